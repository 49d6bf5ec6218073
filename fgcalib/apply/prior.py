"""A calibration as a prior in the user's own GTSAM graph."""

from collections.abc import Mapping
from dataclasses import replace

import gtsam
import numpy as np
from numpy.typing import ArrayLike

from fgcalib.apply.correction import moving_link, robot_belief
from fgcalib.common.geometry import Array
from fgcalib.common.messages import listing
from fgcalib.common.singular import refusing_singular
from fgcalib.common.statistics import whitening_of
from fgcalib.data.checks import checked_array, checked_pose
from fgcalib.data.result import Result
from fgcalib.errors import InputError
from fgcalib.factors import Chain, PoseModel, pose_factor
from fgcalib.graph.gaussian import GaussianPrior
from fgcalib.graph.keys import to_values
from fgcalib.links.fixed import HELD_SIGMA, UNKNOWN_OFFSET
from fgcalib.links.stored import robot_model_of
from fgcalib.robot.odometry import odometry_step
from fgcalib.robot.station import Station

_HELD_VARIANCE = (100.0 * HELD_SIGMA) ** 2  # resampling may have widened it


@refusing_singular()
def gtsam_prior(
    result: Result, keys: Mapping[str, int]
) -> tuple[gtsam.Values, gtsam.NonlinearFactor]:
    """Values for some of a result's variables, and one prior factor with their joint covariance.

    Args:
        keys: your key for each variable, as in ``{"camera:camera": X(0), "target:target": L(0)}``.
            Cameras, targets and stations are `gtsam.Pose3`. Intrinsics are the vector
            ``[fx, fy, cx, cy, *distortion]`` that `fgcalib.factors` takes, and landmarks points.
            "robot" is the vector that `robot_pose_factor` needs.

    A position that was held is unknown in this prior, and so is all that follows it.
    """
    means = _means(result)
    # A link whose errors are independent needs no variable.
    needless = {link.error_variable for link in result.moving_links.values()} - means.keys()
    keys = {name: key for name, key in keys.items() if name not in needless}
    if unknown := [name for name in keys if name not in means or name not in result.posterior]:
        usable = [name for name in means if name in result.posterior]
        raise InputError(f"There is no variable {unknown[0]!r}. Use some of: {listing(usable, 6)}.")
    if len(set(keys.values())) < len(keys):
        raise InputError("Each variable needs a key of its own.")
    state = {int(key): means[name] for name, key in keys.items()}
    prior = GaussianPrior.from_covariance(state, _with_holds_released(result, list(keys)))
    return to_values(state, state), prior.factor()


def _with_holds_released(result: Result, names: list[str]) -> Array:
    """The joint covariance, with a wide variance along each offset that the calibration held."""
    axes = {f"camera:{c.name}": c.held_axes for c in result.cameras}
    axes |= {
        f"target:{t.name}": t.unestimated_axes
        for t in result.targets
        if t.unestimated_axes is not None
    }
    axes |= {
        f"link:{k.child}": k.unestimated_axes
        for k in result.links
        if k.unestimated_axes is not None
    }
    frames = [name for name in axes if len(axes[name])]
    covariance = result.joint_covariance([*frames, *names])
    for place in range(len(frames)):
        position = slice(6 * place + 3, 6 * place + 6)
        variances, directions = np.linalg.eigh(covariance[position, position])
        # A frame that only follows a held one has a real variance there.
        is_held = variances < _HELD_VARIANCE
        follows = covariance[:, position] @ directions[:, is_held] / variances[is_held]
        covariance = covariance + UNKNOWN_OFFSET**2 * follows @ follows.T
    return covariance[6 * len(frames) :, 6 * len(frames) :]


def wheel_factor(
    result: Result,
    keys: Mapping[str, int],
    earlier_key: int,
    later_key: int,
    reports: ArrayLike,
    *,
    link: str | None = None,
) -> gtsam.NonlinearFactor:
    """Ties two of your poses of a mobile base to its odometry, with the wheels' errors taken out.

    On a floor it measures x, y and the heading. Add a `floor_factor` for each pose.

    Args:
        keys: those that you gave `gtsam_prior`, with one for "wheels:" and the link's child.
        reports: (N, 4, 4), the odometry's poses from the earlier moment to the later one. Two will
            do, but more tell the way that it took.
        link: the child of the link that drifts, if there are several.
    """
    drifting = {k.child: k.odometry for k in result.links if k.odometry}
    child = next(iter(drifting)) if link is None and len(drifting) == 1 else link
    if child not in drifting:
        raise InputError(
            f"Name a link with odometry. The result has: {listing(drifting) or 'none'}."
        )
    odometry, name = drifting[child], f"wheels:{child}"
    if name not in keys:
        raise InputError(f'Give `gtsam_prior` a key for "{name}" too, and pass the same keys here.')
    poses = [
        checked_pose(pose, "reports") for pose in checked_array(reports, (None, 4, 4), "reports")
    ]
    if len(poses) < 2:
        raise InputError("reports: expected the odometry's poses at both moments.")
    on_floor = odometry.floor_noise is not None
    step = odometry_step(np.array(poses), odometry.parameters, odometry.driving, on_floor)
    return pose_factor(
        Chain(earlier_key).inverse() @ Chain(later_key),
        PoseModel(int(keys[name]), step.predictor(odometry.parameters)),
        step.whitening(odometry.rotation_noise, odometry.translation_noise, on_floor),
    )


def robot_pose_factor(
    result: Result,
    keys: Mapping[str, int],
    pose_key: int,
    base_from_tool: ArrayLike | None = None,
    *,
    joints: ArrayLike | None = None,
    link: str = "tool",
) -> gtsam.NonlinearFactor:
    """Ties your variable for the robot's true pose to the pose that it reports.

    All such factors share the variable "robot", so your graph knows that nearby poses have similar
    errors, and that those errors are correlated with the camera's pose.

    Args:
        keys: those that you gave `gtsam_prior`, with one for "robot".
        pose_key: of a `gtsam.Pose3`. `correct` gives a first value for it.
        joints: instead of `base_from_tool`, for a result with kinematics.
        link: the child of another reported link. Its variable is "robot:" and that name.
    """
    reported = moving_link(result, link)
    model, name = reported.error_model, reported.error_variable
    belief = robot_belief(result, replace(reported, correction=model), base_from_tool, joints)
    if not np.diag(belief.noise_covariance).all():
        raise InputError("This result took the robot for exact. Use its pose as a constant.")
    whitening, pose = whitening_of(belief.noise_covariance), belief.pose
    if model is None:
        return pose_factor(Chain(pose_key), pose.base_from_tool, whitening)
    if name not in keys:
        raise InputError(f'Give `gtsam_prior` a key for "{name}" too, and pass the same keys here.')
    station = Station(pose.reported_base_from_tool, pose.joints)
    predict = robot_model_of(model).predictors([station], model.parameters)[0]
    return pose_factor(Chain(pose_key), PoseModel(int(keys[name]), predict), whitening)


def _means(result: Result) -> dict[str, Array]:
    means = {f"camera:{camera.name}": camera.parent_from_camera for camera in result.cameras}
    means |= {f"target:{target.name}": target.parent_from_target for target in result.targets}
    means |= {
        f"intrinsics:{camera.name}": camera.intrinsics.parameters
        for camera in result.cameras
        if camera.intrinsics
    }
    means |= {f"station:{view.station}": view.base_from_tool for view in result.views}
    means |= {
        f"parameters:{c.name}": c.parameters for c in result.cameras if c.parameters is not None
    }
    means |= result.own_values
    means |= {f"depth:{c.name}": c.depth.parameters for c in result.cameras if c.depth}
    for link in result.links:
        if link.parent_from_child is not None:
            means[f"link:{link.child}"] = link.parent_from_child
        if link.odometry:
            means[f"wheels:{link.child}"] = link.odometry.parameters
    for cloud in result.landmarks:
        points = zip(cloud.ids, cloud.points, strict=True)
        means |= {f"landmark:{cloud.target}:{number}": point for number, point in points}
    for link in result.moving_links.values():
        if link.error_model:
            means[link.error_variable] = link.error_model.parameters
    return means
