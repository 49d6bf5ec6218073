"""What the detectors of every kind of board share: their answer, and their image pyramid."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import cv2
import numpy as np

from fgcalib.common.geometry import Array, Indices
from fgcalib.data.image import Image

_USUAL_SIDE = 1000
_LARGEST_SIDE = 4200
_SMALLEST_SIDE = 200


@dataclass(frozen=True, eq=False)
class Found:
    """A detector's answer for one image."""

    point_ids: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    pixels: Array = field(default_factory=lambda: np.empty((0, 2)))
    problem: str | None = None
    larger_grid: bool = False
    """Whether the image shows more rows or columns than were declared."""


def pyramid(grey: Image, first_side: int = _USUAL_SIDE) -> Iterator[tuple[Image, float]]:
    """Versions of the image in the order of the search, each with its pixel's size.

    One no longer than `first_side` comes first because it is quick, then finer ones for small
    boards, then coarser ones for blurred boards.
    """
    levels = [grey]
    while max(levels[-1].shape) > first_side and min(levels[-1].shape) > 1:
        levels.append(_halve(levels[-1]))
    for index in reversed(range(len(levels))):
        if max(levels[index].shape) <= _LARGEST_SIDE:
            yield levels[index], 2.0**index
    if max(grey.shape) <= _USUAL_SIDE:
        yield np.asarray(cv2.resize(grey, None, fx=2, fy=2, interpolation=cv2.INTER_CUBIC)), 0.5
    while max(levels[-1].shape) >= 2 * _SMALLEST_SIDE and min(levels[-1].shape) > 1:
        levels.append(_halve(levels[-1]))
        yield levels[-1], 2.0 ** (len(levels) - 1)


def _halve(grey: Image) -> Image:
    height, width = (side // 2 for side in grey.shape)
    even = grey[: 2 * height, : 2 * width]
    return np.asarray(cv2.resize(even, (width, height), interpolation=cv2.INTER_AREA))


def at_full_size(pixels: Array, scale: float) -> Array:
    """Pixels of a level of `pyramid` in the image itself."""
    return (pixels + 0.5) * scale - 0.5


def sample(image: np.ndarray, pixels: Array) -> Array:
    """The image's values at `pixels` (..., 2), interpolated; NaN outside it."""
    height, width = image.shape
    x, y = pixels[..., 0], pixels[..., 1]
    inside = (x >= 0) & (y >= 0) & (x < width - 1) & (y < height - 1)
    x, y = np.where(inside, x, 0.0), np.where(inside, y, 0.0)
    left, top = x.astype(np.intp), y.astype(np.intp)
    x, y, at, flat = x - left, y - top, top * width + left, image.ravel()
    upper = flat[at] * (1.0 - x) + flat[at + 1] * x
    lower = flat[at + width] * (1.0 - x) + flat[at + width + 1] * x
    return np.where(inside, upper * (1.0 - y) + lower * y, np.nan)
