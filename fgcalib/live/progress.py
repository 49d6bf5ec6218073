"""How far a live calibration has come: what its views cover, and whether they are enough."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, invert, mean_pose, rotation_vector
from fgcalib.common.statistics import worst_direction
from fgcalib.live.store import TakenView
from fgcalib.live.thresholds import ENOUGH
from fgcalib.online.update import Update

GRID = 8, 6
_SHOWN = 200
_DOUBTS = ("weak-", "correlated-views", "persistent-mismatch", "scale-doubtful", "moved-during")


class Sigmas(NamedTuple):
    """Of the hand-eye pose after so many views, in its worst direction."""

    views: int
    position: float
    rotation: float


def with_sigmas(history: Sequence[Sigmas], update: Update) -> list[Sigmas]:
    earlier = [sigmas for sigmas in history[-_SHOWN:] if sigmas.views < update.views]
    if not update.cameras:
        return []
    covariance = update.cameras[0].covariance
    sizes = (worst_direction(covariance[part, part])[0] for part in (slice(3, 6), slice(0, 3)))
    return [*earlier, Sigmas(update.views, *sizes)]


def is_enough(update: Update, history: Sequence[Sigmas], used: int) -> bool:
    if used < ENOUGH.min_views or any(n.code.startswith(_DOUBTS) for n in update.warnings):
        return False
    if update.within_tolerance is not None:
        return update.within_tolerance
    if len(history) <= ENOUGH.recent_views:
        return False
    now, before = history[-1], history[-1 - ENOUGH.recent_views]
    ratios = now.position / before.position, now.rotation / before.rotation
    return all(
        1.0 - ENOUGH.min_recent_gain < ratio < 1.0 + ENOUGH.min_recent_gain for ratio in ratios
    )


def image_coverage(views: Sequence[TakenView], size: tuple[int, int]) -> list[list[int]]:
    """For each cell of the image, row by row: in how many views it held a point."""
    counts = np.zeros(GRID[::-1], int)
    for view in (view for view in views if view.is_used):
        columns, rows = (view.pixels * GRID // size).astype(int).clip(0, np.subtract(GRID, 1)).T
        counts[rows, columns] += 1  # an index that repeats counts once
    return list(counts.tolist())


def turns_of(views: Sequence[TakenView]) -> tuple[Array, Array]:
    """The mean pose, and each view's rotation vector from it in the tool frame."""
    poses = np.array([view.station.base_from_tool for view in views if view.is_used][-_SHOWN:])
    if not len(poses):
        return np.eye(4), np.empty((0, 3))
    centre = mean_pose(poses)
    return centre, rotation_vector(invert(centre) @ poses)
