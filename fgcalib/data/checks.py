"""Checking arrays, poses and covariances that come from outside."""

import numpy as np

from fgcalib.common.geometry import Array, make_pose, nearest_rotation
from fgcalib.common.schema import Shaped, is_rigid
from fgcalib.data.recording import PosePrior
from fgcalib.errors import InputError

MAX_POINT_ID = 2**40 - 1


def checked_array(value: object, shape: tuple[int | None, ...], what: str) -> Array:
    try:
        return Shaped(shape).check(value)
    except ValueError as error:
        raise InputError(f"{what}: {error}.") from None


def checked_pose(value: object, what: str) -> Array:
    """The pose with its rounding removed."""
    pose = checked_array(value, (4, 4), what)
    rotation = pose[:3, :3]
    exact = np.abs(pose).max() < 1e9 and np.abs(rotation @ rotation.T - np.eye(3)).max() < 1e-12
    cleaned = make_pose(rotation if exact else nearest_rotation(rotation), pose[:3, 3])
    if np.abs(cleaned - pose).max() > 0.01 or not (
        np.linalg.det(rotation) > 0 if exact else is_rigid(cleaned)
    ):
        raise InputError(
            f"{what}: expected a rigid transform, with a rotation at the upper left, the "
            "translation in the last column and 0 0 0 1 in the last row. Is it transposed?"
        )
    return cleaned


def checked_covariance(value: object, size: int, what: str) -> Array:
    covariance = checked_array(value, (size, size), what)
    variances = np.diag(covariance)
    if (variances > 1e-40).all() and np.abs(covariance).max() < 1e40:
        correlation = covariance / np.sqrt(np.outer(variances, variances))
        if (
            np.allclose(correlation, correlation.T, atol=1e-4)
            and np.linalg.eigvalsh(correlation)[0] > 1e-14
        ):
            return (covariance + covariance.T) / 2.0
    raise InputError(f"{what}: a covariance must be symmetric and positive definite.")


def checked_prior(prior: PosePrior | None, name: str) -> PosePrior | None:
    if prior is None:
        return None
    what = f"the prior of {name}"
    return PosePrior(checked_pose(prior.pose, what), checked_covariance(prior.covariance, 6, what))
