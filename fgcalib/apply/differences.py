"""How far two results are apart."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import special

from fgcalib.apply.thresholds import VALIDITY
from fgcalib.common.geometry import Array, adjoint, invert, pose_difference
from fgcalib.common.messages import listing
from fgcalib.common.sampling import spread_subset
from fgcalib.common.significance import SIGNIFICANCE
from fgcalib.common.singular import refusing_singular
from fgcalib.common.statistics import isotropic, per_axis_sigmas, smallest_detectable
from fgcalib.data.result import CameraResult, Result
from fgcalib.errors import InputError
from fgcalib.robot.error_map import rigid_fit_gains

_REGION_POSES = 100


@dataclass(frozen=True, kw_only=True)
class Difference:
    """Between two estimates of one camera's pose."""

    camera: str
    translation: float
    """Metres; without any direction that a result did not estimate."""
    rotation: float
    """Radians."""
    chi_square: float
    """Against the sum of both repeatabilities, which takes the results as of different views."""
    dimensions: int
    probability: float
    """Of so large a difference arising by chance."""
    agrees: bool
    """Whether it lies within the joint 99% region."""
    detectable_translation: float | None = None
    """The smallest knock in any direction that would make them differ 9 times in 10."""
    detectable_rotation: float | None = None


@refusing_singular()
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
    # With kinematics the poses are for the corrected arm, so the floor does not cancel.
    floor_cancels = (
        len({tuple(c for c, k in r.moving_links.items() if k.kinematics) for r in (first, second)})
        == 1
    )
    offsets: dict[str, Array] = defaultdict(lambda: np.zeros((6, 6)))
    for child in first.moving_links.keys() & second.moving_links.keys():
        both = _offsets_between_regions(first, second, child)
        offsets[child] += both[:6, :6]
        offsets[first.moving_links[child].parent] += both[6:, 6:]
    # A learned map's size is only roughly known, which gives the difference long tails.
    margin = VALIDITY.variance_margin if any(map(np.any, offsets.values())) else 1.0
    return [
        _difference(c, others[c.name], offsets[c.parent], floor_cancels, margin) for c in common
    ]


def _offsets_between_regions(first: Result, second: Result, child: str) -> Array:
    """The 12×12 covariance by which a link's child and parent seem to differ between the two.

    Each result absorbs the link's mean error over its own poses.
    """
    links = [result.moving_links[child] for result in (first, second)]
    maps = [k.error_model.error_map for k in links if k.error_model and k.error_model.error_map]
    poses, gains = [], []
    for sign, result, link in zip((1.0, -1.0), (first, second), links, strict=True):
        reports = (
            {"tool": v.reported_base_from_tool, **v.reported_links} for v in result.views if v.used
        )
        used, sigmas = [poses[child] for poses in reports], per_axis_sigmas(link.whole_noise)
        if not (maps and used and sigmas[0]):
            return np.zeros((12, 12))
        poses.append(np.array(used)[spread_subset(len(used), _REGION_POSES)])
        noise = isotropic(*sigmas)
        gains += list(sign * rigid_fit_gains(poses[-1], np.diag(1.0 / np.diag(noise))))
    every, gain = np.concatenate(poses), np.hstack(gains)
    covariances = [gain @ fit.kernel.covariance(every, every) @ gain.T for fit in maps]
    # Each repeatability already has the part that other poses in its own region would change.
    return np.asarray(np.mean(covariances, axis=0) - sum(fit.sampling_covariance for fit in maps))


def _difference(
    first: CameraResult, second: CameraResult, offsets: Array, floor_cancels: bool, margin: float
) -> Difference:
    if first.parent != second.parent:
        raise InputError(
            f"{first.name} is fixed to the {first.parent} in one result and to the "
            f"{second.parent} in the other, so its poses cannot be compared."
        )
    pose, other = first.parent_from_camera, second.parent_from_camera.copy()
    kept = np.eye(6)
    axes = max(first.held_axes, second.held_axes, key=len)
    if len(axes):
        other[:3, 3] += axes.T @ axes @ (pose[:3, 3] - other[:3, 3])
        kept = np.linalg.svd(np.hstack([np.zeros_like(axes), axes @ pose[:3, :3]]))[2][len(axes) :]
    gap, carried = pose_difference(pose, other), adjoint(invert(pose) @ other)
    spreads = [
        camera.repeatability
        if floor_cancels and camera.repeatability is not None
        else camera.covariance
        for camera in (first, second)
    ]
    to_camera = adjoint(invert(pose))
    regions = to_camera @ offsets @ to_camera.T
    covariance = margin * kept @ (spreads[0] + carried @ spreads[1] @ carried.T + regions) @ kept.T
    # A held direction cannot show a knock, and is not counted.
    information = kept.T @ np.linalg.solve(covariance, kept) + 1e14 * (np.eye(6) - kept.T @ kept)
    limit = float(special.chdtri(len(kept), SIGNIFICANCE.difference))
    detectable_rotation, detectable_translation = smallest_detectable(information, limit)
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
        detectable_translation=detectable_translation,
        detectable_rotation=detectable_rotation,
    )
