"""Which observations of a scene's landmarks have enough others to stand on."""

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask
from fgcalib.solve.thresholds import OUTLIERS


def supported_observations(
    views: Indices, tracks: Indices, directions: Array, fitting: Mask, min_parallax: float
) -> Mask:
    """Those of the fitting observations whose landmark and whose view both have enough of them.

    A landmark that is seen from one place has no depth, and one that fits few views has moved.
    `directions` are the unit rays, all in one frame.
    """
    needed = np.maximum(np.bincount(tracks) // 2 + 1, OUTLIERS.min_track_length)
    while True:
        counts = np.bincount(tracks, fitting)
        sums = [
            np.bincount(tracks, np.where(fitting, coordinate, 0.0)) for coordinate in directions.T
        ]
        # The mean of unit rays shortens as they spread. For two, this is the angle between them.
        parallax = 2.0 * np.arccos((np.linalg.norm(sums, axis=0) / counts.clip(1)).clip(max=1.0))
        kept = fitting & ((counts >= needed) & (parallax >= min_parallax))[tracks]
        kept &= (np.bincount(views, kept) >= OUTLIERS.min_view_points)[views]
        if np.array_equal(kept, fitting):
            return fitting
        fitting = kept
