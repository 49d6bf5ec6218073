"""Whether a camera would see a target well from a pose."""

from functools import lru_cache

import numpy as np

from fgcalib.common.geometry import Array, Mask, transform
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.targets import Board
from fgcalib.targets.grids import Chessboard, DotGrid

_LEAST_SHARE = 0.5
_WIDEST_ANGLE = 1.5
MARGIN = 0.02  # of the image
STEEPEST = np.radians(60.0)  # between a target's normal and the line of sight


def needed_share(board: Board | None) -> float:
    """Of its points. A plain grid must be wholly in view."""
    return 1.0 if isinstance(board, Chessboard | DotGrid) else _LEAST_SHARE


def in_image(lens: Intrinsics, in_camera: Array, margin: float) -> tuple[Array, Mask]:
    """The pixels of points (..., 3), and which lie inside by this share of the image."""
    ahead = np.linalg.norm(in_camera[..., :2], axis=-1) < in_camera[..., 2] * _widest_slope(lens)
    pixels = np.full((*ahead.shape, 2), -1.0)
    if ahead.any():
        pixels[ahead] = lens.project(in_camera[ahead])
    offsets = np.abs(pixels / (lens.width - 1, lens.height - 1) - 0.5)
    return pixels, ahead & (offsets < 0.5 - margin).all(axis=-1)


@lru_cache(64)  # a ranking asks once for each of hundreds of poses
def _widest_slope(lens: Intrinsics) -> float:
    """Further off the axis, the distortion curve folds back into the image."""
    slopes = np.tan(np.linspace(0.0, _WIDEST_ANGLE, 100))
    radii = lens.project(np.column_stack([slopes, 0.0 * slopes, np.ones(100)]))[:, 0] - lens.cx
    is_over = ~(np.diff(radii) > 0.0) | (radii[:-1] > np.hypot(lens.width, lens.height))
    return float(slopes[np.argmax(np.append(is_over, True))])


def facing(camera_from_target: Array, points: Array) -> Array:
    """The cosine between a flat target's z axis and the line of sight, for poses (..., 4, 4)."""
    centre = transform(camera_from_target, points.mean(axis=0)[None])[..., 0, :]
    along = np.sum(camera_from_target[..., :3, 2] * centre, axis=-1)
    return np.asarray(along / np.linalg.norm(centre, axis=-1))
