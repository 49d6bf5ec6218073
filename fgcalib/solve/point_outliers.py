"""The rule for points that are outliers."""

from collections.abc import Mapping

import numpy as np

from fgcalib.common.geometry import Array, Mask
from fgcalib.graph.keys import State
from fgcalib.graph.model import Model
from fgcalib.graph.noise import NoiseLevels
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


def judging_noise(estimated: float, typical: float) -> float:
    """The estimated level is finer, but only the `typical` one is robust to outliers."""
    return float(np.clip(estimated, typical, 3.0 * typical))


def find_outliers(model: Model, state: State, noise: NoiseLevels) -> dict[int, Mask]:
    """By view, the points that are too far from where the state has them."""
    outliers: Mapping[int, Mask] = {
        index: mask
        for sensor in model.cameras
        for index, mask in sensor.outliers(model, state, noise).items()
    }
    for target in model.targets:
        outliers = target.supported(model, state, outliers)
    return {index: mask for index, mask in outliers.items() if mask.any()}


def corrupt_views(model: Model) -> dict[int, str]:
    """The views with too many outliers to trust their other points, with the reason."""
    corrupt = {}
    for index, mask in model.outliers.items():
        view = model.views[index]
        if (~mask).sum() < model.cameras[view.camera].least_points(model, view):
            corrupt[index] = f"{mask.sum()} of its {len(mask)} points do not fit"
    return corrupt
