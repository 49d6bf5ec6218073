"""Which views to match: a fixed number for each, however long the sequence."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from fgcalib.common.geometry import Array, Indices

_NEAREST = 6
_FARTHER = 4  # they give the long baselines that a dense sequence's neighbours lack
_MAX_RANK = 200


def overlapping_pairs(base_from_tool: Array, cameras: Indices) -> list[tuple[int, int]]:
    """Pairs of views, from each one's robot pose (N, 4, 4) and camera.

    The pose format may still be wrong. Positions and rotations are therefore divided by their
    spread, so that units do not matter, and neighbours in the sequence are always paired.
    """
    places = np.hstack([_unit_spread(base_from_tool[:, :3, part]) for part in (3, slice(3))])
    pairs: set[tuple[Any, Any]] = set()
    for camera in np.unique(cameras):
        camera_views = np.flatnonzero(cameras == camera)
        pairs |= {
            pair for step in (1, 2) for pair in zip(camera_views, camera_views[step:], strict=False)
        }
        ranks = set(range(1, _NEAREST + 2))
        farthest = np.clip(0.6 * len(camera_views), _NEAREST + _FARTHER + 1, _MAX_RANK)
        ranks |= set(
            np.geomspace(_NEAREST + 1, farthest, _FARTHER + 1).round().astype(int).tolist()
        )
        _, found = KDTree(places[camera_views]).query(
            places, sorted(k for k in ranks if k <= len(camera_views))
        )
        for view, others in enumerate(camera_views[found]):
            pairs |= {(view, other) for other in others[:: 1 if cameras[view] == camera else 3]}
    return sorted({(int(min(pair)), int(max(pair))) for pair in pairs if pair[0] != pair[1]})


def _unit_spread(values: Array) -> Array:
    centred = (values - values.mean(axis=0)).reshape(len(values), -1)
    scaled: Array = centred / max(float(np.median(np.linalg.norm(centred, axis=1))), 1e-9)
    return scaled
