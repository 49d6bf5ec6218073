"""Depth images, in metres."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.data.image import ImageSource
from fgcalib.errors import InputError
from fgcalib.read.formats.binary import load_array
from fgcalib.read.formats.text import read_bytes
from fgcalib.read.images import IMAGE_SUFFIXES, decode_image, list_images

_SATURATED = 2**16 - 1
_LARGEST_METRES = 20.0  # a typical depth beyond it is in millimetres


def list_depth_images(source: str | Sequence[str]) -> list[Path]:
    return list_images(source, IMAGE_SUFFIXES | {".npy"})


def load_depth(source: ImageSource | str, unit: float | None = None) -> Array:
    """The z of each pixel, and NaN where there is none.

    `unit` is in metres. Without it, whole numbers are millimetres, as are large ones.
    """
    name = str(source) if isinstance(source, str | os.PathLike) else "A depth array"
    values = np.squeeze(_values(source))
    if values.ndim != 2 or values.dtype.kind not in "uif" or values.dtype.itemsize == 1:
        raise InputError(
            f"{name}: it has the shape {values.shape} and the type {values.dtype}, so it is a "
            "picture and no depth image. Save the raw depths: 16-bit PNG or TIFF, float TIFF or "
            ".npy.",
            code="unreadable-image",
        )
    depths = np.where(np.isfinite(values) & (values > 0) & (values != _SATURATED), values, np.nan)
    if unit is None:
        is_large = np.isfinite(depths).any() and np.nanmedian(depths) > _LARGEST_METRES
        unit = 0.001 if values.dtype.kind != "f" or is_large else 1.0
    return np.asarray(depths.astype(float) * unit)


def _values(source: ImageSource | str) -> Array:
    if not isinstance(source, str | os.PathLike):
        return np.asarray(source() if callable(source) else source)
    if Path(source).suffix.lower() != ".npy":
        return decode_image(Path(source))
    return load_array(read_bytes(source), source)
