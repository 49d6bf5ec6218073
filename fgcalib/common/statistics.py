"""Covariances."""

from statistics import NormalDist

import numpy as np

from fgcalib.common.geometry import Array

REGION_95 = 2.7955
"""The radius, in standard deviations, that holds 95% of a three-dimensional Gaussian."""


def chi_square_limit(freedom: float, false_alarm: float) -> float:
    """The value that a chi-square exceeds with this probability, to about 2%.

    It is Wilson and Hilferty's approximation: importing scipy takes longer than a quick solve.
    """
    variance = 2.0 / (9.0 * freedom)
    normal = -NormalDist().inv_cdf(false_alarm)
    return float(freedom * max(1.0 - variance + normal * variance**0.5, 0.0) ** 3)


def student_limit(freedom: float, false_alarm: float) -> float:
    """The value that Student's t exceeds in size with this probability.

    It is Wallace's approximation, good to a few percent from five degrees of freedom.
    """
    normal = NormalDist().inv_cdf(false_alarm / 2.0) * (8.0 * freedom + 3.0) / (8.0 * freedom + 1.0)
    return float(np.sqrt(freedom * np.expm1(normal**2 / freedom)))


def smallest_detectable(information: Array, limit: float) -> tuple[float, float]:
    """The rotation and the translation that, in any direction, pass a χ² `limit` 9 times in 10."""
    needed = limit**0.5 + NormalDist().inv_cdf(0.9)
    weakest = [np.linalg.eigvalsh(information[part, part])[0] for part in (slice(3), slice(3, 6))]
    return float(needed / weakest[0] ** 0.5), float(needed / weakest[1] ** 0.5)


def per_axis_sigmas(covariance: Array) -> tuple[float, float]:
    """The root mean square σ of a pose's rotation and of its translation."""
    rotation, translation = np.sqrt(np.diag(covariance).reshape(2, 3).mean(axis=1)).tolist()
    return rotation, translation


def isotropic(rotation: float, translation: float) -> Array:
    """A pose's covariance from its σ about and along each axis."""
    return np.diag(np.repeat([rotation, translation], 3) ** 2)


def worst_direction(covariance: Array) -> tuple[float, Array]:
    """The largest standard deviation of a 3×3 covariance, and its direction."""
    variances, axes = np.linalg.eigh(covariance)
    return float(np.sqrt(max(variances[-1], 0.0))), axes[:, -1]


def whitening_of(covariance: Array) -> Array:
    """The upper triangle R with ``R.T @ R == inv(covariance)``, whatever the variables' scales."""
    sigmas = np.sqrt(np.diag(covariance))
    information = np.linalg.inv(covariance / np.outer(sigmas, sigmas))
    whitening: Array = np.linalg.cholesky(information).T / sigmas
    return whitening


def root_of(covariance: Array) -> Array:
    """A matrix R with ``R @ R.T == covariance``, which may be singular."""
    variances, axes = np.linalg.eigh(covariance)
    root: Array = axes * np.sqrt(np.maximum(variances, 0.0))
    return root
