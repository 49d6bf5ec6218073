"""The rule for points that are outliers."""

from collections import defaultdict

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask, invert
from fgcalib.graph.keys import State, landmark_key
from fgcalib.graph.model import Model
from fgcalib.graph.noise import NoiseGroup, NoiseLevels
from fgcalib.graph.predict import pixel_residuals, predicted_pose, target_points
from fgcalib.solve.thresholds import OUTLIERS

_MEDIAN_DISTANCE = np.sqrt(2.0 * np.log(2.0))  # of unit Gaussian noise in two dimensions


def outlier_limit(sigma: float) -> float:
    """The pixel distance beyond which a point is an outlier, at this noise level."""
    return max(OUTLIERS.point_sigmas * sigma, OUTLIERS.min_point_distance)


def robust_outlier_limit(distances: Array, sigma: float = 0.0) -> float:
    """`outlier_limit` where the fit is rough, so that the distances may show more noise."""
    return outlier_limit(max(sigma, float(np.nanmedian(distances)) / _MEDIAN_DISTANCE))


def median_pixel_noise(distances: list[Array]) -> float:
    """The noise per axis from each view's pixel distances, allowing for what its pose absorbs."""
    joined = np.concatenate(distances)
    unabsorbed = max(1.0 - 3.0 * len(distances) / len(joined), 0.1)
    return float(np.nanmedian(joined) / _MEDIAN_DISTANCE / np.sqrt(unabsorbed))


def find_outliers(model: Model, state: State, noise: NoiseLevels) -> dict[int, Mask]:
    """By view, the points that are too far from where the state has them."""
    distances: dict[int, dict[int, Array]] = defaultdict(dict)
    for index, view in model.views.items():
        if view.pixels is not None:
            distances[view.camera][index] = np.hypot(*pixel_residuals(model, state, index).T)
    outliers: dict[int, Mask] = {}
    for camera, by_view in distances.items():
        # The estimated level is finer, but only the median is robust to outliers.
        typical = median_pixel_noise(list(by_view.values()))
        sigma = np.clip(noise[NoiseGroup("pixel", camera)], typical, 3.0 * typical)
        limit = outlier_limit(sigma)
        outliers |= {index: ~(lengths <= limit) for index, lengths in by_view.items()}
    _drop_unsupported(model, state, outliers)
    return {index: mask for index, mask in outliers.items() if mask.any()}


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


def _drop_unsupported(model: Model, state: State, outliers: dict[int, Mask]) -> None:
    keys, directions = {}, []
    for index, view in model.views.items():
        if model.is_scene(view) and view.point_ids is not None:
            keys[index] = landmark_key(view.target, 0) + view.point_ids
            centre = invert(predicted_pose(model, state, index))[:3, 3]
            rays = target_points(model, state, view, view.point_ids) - centre
            directions.append(rays / np.linalg.norm(rays, axis=1, keepdims=True))
    if keys:
        views = np.repeat(list(keys), [len(view_keys) for view_keys in keys.values()])
        tracks = np.unique(np.concatenate(list(keys.values())), return_inverse=True)[1]
        fitting = ~np.concatenate([outliers[index] for index in keys])
        kept = supported_observations(
            views, tracks, np.vstack(directions), fitting, OUTLIERS.min_parallax
        )
        outliers |= {index: ~kept[views == index] for index in keys}


def corrupt_views(model: Model) -> dict[int, str]:
    """The views with too many outliers to trust their other points, with the reason."""
    corrupt = {}
    for index, mask in model.outliers.items():
        needed = OUTLIERS.min_view_points if model.is_scene(model.views[index]) else len(mask) / 2
        if (~mask).sum() < max(needed, OUTLIERS.min_view_points):
            corrupt[index] = f"{mask.sum()} of its {len(mask)} points do not fit"
    return corrupt
