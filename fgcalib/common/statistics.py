"""Reading covariances."""

import numpy as np

from fgcalib.common.geometry import Array

REGION_95 = 2.7955
"""The radius, in standard deviations, that holds 95% of a three-dimensional Gaussian."""


def worst_direction(covariance: Array) -> tuple[float, Array]:
    """The largest standard deviation of a 3×3 covariance, and its direction."""
    variances, axes = np.linalg.eigh(covariance)
    return float(np.sqrt(max(variances[-1], 0.0))), axes[:, -1]
