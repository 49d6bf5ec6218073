"""Array types that say their shape, so that one dataclass both is a result and checks its file."""

import base64
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from typing import Annotated, Any, TypeAlias

import numpy as np

from fgcalib.common.geometry import Array

_MAX_PACKED_ENTRIES = 100_000_000
_RIGID_TOLERANCE = 1e-3


def pack(array: Array) -> dict[str, Any]:
    """A large array for JSON: little-endian doubles in row-major order, zlib, base64."""
    data = zlib.compress(np.ascontiguousarray(array, "<f8").tobytes(), 1)
    return {"shape": list(array.shape), "zlib_base64": base64.b64encode(data).decode()}


def _unpack(packed: dict[str, Any]) -> Array:
    shape = [int(size) for size in packed["shape"]]
    if min(shape) < 0 or prod(shape) > _MAX_PACKED_ENTRIES:
        raise ValueError(f"the shape {shape} is impossible")
    data = base64.b64decode(packed["zlib_base64"], validate=True)
    content = zlib.decompressobj().decompress(data, 8 * prod(shape) + 1)
    return np.frombuffer(content, "<f8").reshape(shape).astype(float)


def is_rigid(poses: Array) -> bool:
    """Whether 4×4 matrices are rotations with translations, up to rounding."""
    rotations = poses[..., :3, :3]
    return bool(
        np.abs(poses).max(initial=0.0) < 1e12
        and np.allclose(rotations @ rotations.swapaxes(-1, -2), np.eye(3), atol=_RIGID_TOLERANCE)
        and np.allclose(poses[..., 3, :], (0, 0, 0, 1), atol=_RIGID_TOLERANCE)
        and (np.linalg.det(rotations) > 0).all()
    )


@dataclass(frozen=True)
class Parsed:
    """Marks a field whose value comes from a function, without importing pydantic to say so."""

    parse: Callable[[object], object]

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic_core import core_schema

        return core_schema.no_info_plain_validator_function(self.parse)


@dataclass(frozen=True)
class Shaped:
    """Marks an array's shape. None is any length; no shape at all is any array, stored packed."""

    shape: tuple[int | None, ...] | None = None
    rigid: bool = False

    def check(self, value: object) -> Array:
        try:
            array = _unpack(value) if isinstance(value, dict) else np.array(value, float)
        except (KeyError, TypeError, OverflowError, zlib.error) as error:
            raise ValueError(f"expected an array of numbers ({error})") from None
        if self.shape is not None:
            wanted = tuple(-1 if size is None else size for size in self.shape)
            array = array.reshape(0, *wanted[1:]) if not array.size and wanted[0] < 0 else array
            sizes = zip(array.shape, wanted, strict=False)
            if array.ndim != len(wanted) or any(
                actual != size for actual, size in sizes if size >= 0
            ):
                expected = "×".join("N" if size is None else str(size) for size in self.shape)
                raise ValueError(f"expected {expected} numbers, got shape {array.shape}")
        if not np.isfinite(array).all():
            raise ValueError("expected finite numbers")
        if self.rigid and not is_rigid(array):
            raise ValueError("expected a rigid transform: a rotation, a translation and 0 0 0 1")
        return array

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        return Parsed(self.check).__get_pydantic_core_schema__(source, handler)


Pose: TypeAlias = Annotated[Array, Shaped((4, 4), rigid=True)]
Poses: TypeAlias = Annotated[Array, Shaped((None, 4, 4), rigid=True)]
PoseCovariance: TypeAlias = Annotated[Array, Shaped((6, 6))]
Point: TypeAlias = Annotated[Array, Shaped((3,))]
Points: TypeAlias = Annotated[Array, Shaped((None, 3))]
Vector: TypeAlias = Annotated[Array, Shaped((None,))]
Matrix: TypeAlias = Annotated[Array, Shaped((None, None))]
Packed: TypeAlias = Annotated[Array, Shaped()]
