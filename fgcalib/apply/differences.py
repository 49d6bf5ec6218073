"""How far two results are apart."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fgcalib.common.geometry import adjoint, invert, pose_difference
from fgcalib.common.messages import listing
from fgcalib.common.significance import SIGNIFICANCE
from fgcalib.data.result import CameraResult, Result
from fgcalib.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Difference:
    """Between two estimates of one camera's pose."""

    camera: str
    translation: float
    """Metres; without any direction that a result did not estimate."""
    rotation: float
    """Radians."""
    chi_square: float
    """Against the sum of both covariances, which takes the results as independent."""
    dimensions: int
    probability: float
    """Of so large a difference arising by chance."""
    agrees: bool
    """Whether it lies within the joint 99% region."""


def diff(first: Result, second: Result) -> list[Difference]:
    """For each camera that both results have. Two results of one camera each always match."""
    others = {camera.name: camera for camera in second.cameras}
    if len(first.cameras) == len(second.cameras) == 1:
        others = {first.camera.name: second.camera}
    common = [camera for camera in first.cameras if camera.name in others]
    if not common:
        raise InputError(
            "The results share no camera: one has "
            f"{listing(camera.name for camera in first.cameras)}, the other {listing(others)}."
        )
    return [_difference(camera, others[camera.name]) for camera in common]


def _difference(first: CameraResult, second: CameraResult) -> Difference:
    if first.parent != second.parent:
        raise InputError(
            f"{first.name} is fixed to the {first.parent} in one result and to the "
            f"{second.parent} in the other, so its poses cannot be compared."
        )
    pose, other = first.parent_from_camera, second.parent_from_camera.copy()
    kept = np.eye(6)
    axis = second.unestimated_axis if first.unestimated_axis is None else first.unestimated_axis
    if axis is not None:
        other[:3, 3] += axis * (axis @ (pose[:3, 3] - other[:3, 3]))
        kept = np.linalg.svd(np.concatenate([np.zeros(3), axis @ pose[:3, :3]])[None])[2][1:]
    gap, carried = pose_difference(pose, other), adjoint(invert(pose) @ other)
    covariance = kept @ (first.covariance + carried @ second.covariance @ carried.T) @ kept.T
    chi_square = float(kept @ gap @ np.linalg.solve(covariance, kept @ gap))
    probability = float(special.chdtrc(len(kept), chi_square))
    return Difference(
        camera=first.name,
        translation=float(np.linalg.norm(other[:3, 3] - pose[:3, 3])),
        rotation=float(np.linalg.norm(gap[:3])),
        chi_square=chi_square,
        dimensions=len(kept),
        probability=probability,
        agrees=probability > SIGNIFICANCE.difference,
    )
