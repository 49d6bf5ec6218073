"""The glue between a residual function and `gtsam.CustomFactor`."""

from collections.abc import Callable, Iterable
from typing import TypeAlias

import gtsam
import numpy as np

from .arrays import Array

Jacobians: TypeAlias = list[tuple[int, Array]]
"""Derivatives by key. Entries of the same key add up."""

Residual: TypeAlias = Callable[[gtsam.Values, Jacobians | None], Array]
"""Returns the whitened residual, and fills the list unless it is None."""


def whitened_factor(keys: Iterable[int], rows: int, residual: Residual) -> gtsam.CustomFactor:
    slots = {key: slot for slot, key in enumerate(dict.fromkeys(keys))}

    def error(_: gtsam.CustomFactor, values: gtsam.Values, out: list[Array] | None) -> Array:
        if out is None:
            return residual(values, None)
        jacobians: Jacobians = []
        value = residual(values, jacobians)
        total: dict[int, Array] = {}
        for key, block in jacobians:
            total[key] = total[key] + block if key in total else block
        for key, block in total.items():
            out[slots[key]] = block
        return value

    return gtsam.CustomFactor(gtsam.noiseModel.Unit.Create(rows), list(slots), error)


def key_or_vector(slot: "int | Array") -> "int | Array":
    """A key as a Python integer, also if it came as NumPy's, or a constant as an array."""
    return int(slot) if isinstance(slot, int | np.integer) else np.asarray(slot, float)


def vector_keys(*slots: "int | Array | None") -> list[int]:
    """Those of the arguments that are variables and not constants."""
    return [slot for slot in slots if isinstance(slot, int)]


def vector_at(values: gtsam.Values, slot: "int | Array") -> Array:
    vector: Array = values.atVector(slot) if isinstance(slot, int) else slot
    return vector
