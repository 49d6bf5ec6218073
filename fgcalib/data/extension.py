"""A user's own factors and variables, to be solved together with the calibration."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import gtsam


@dataclass(frozen=True, eq=False)
class Extension:
    """GTSAM factors of your own, under keys of your own. docs/extending.md has an example."""

    factors: gtsam.NonlinearFactorGraph | Sequence[gtsam.NonlinearFactor]
    keys: Mapping[str, int]
    """Your key for each named variable, as in ``{"target:door": L(0)}``."""
    values: gtsam.Values | None = None
    """A first value for each new variable: a `gtsam.Pose3` or a vector. `keys` may give it a name.
    Otherwise it is named as GTSAM prints its key, such as "x0".
    """
