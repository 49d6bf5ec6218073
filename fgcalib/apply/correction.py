"""Applying a result's correction to poses that were never calibrated."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fgcalib.apply.thresholds import VALIDITY
from fgcalib.common.geometry import Array, exp_pose, invert, pose_difference, rotation_angle
from fgcalib.common.messages import degrees, listing, millimetres
from fgcalib.data.checks import checked_array, checked_pose
from fgcalib.data.result import Correction, KinematicCalibration, LinkResult, Result
from fgcalib.errors import InputError, Notice, UndeterminedError
from fgcalib.robot.error_map import squared_distances

_SEEDS = 5


@dataclass(frozen=True, eq=False)
class CorrectedPose:
    """Where the robot really is, given what it reports."""

    base_from_tool: Array
    covariance: Array
    """6×6, ``[rx ry rz tx ty tz]``, right perturbation."""
    reported_base_from_tool: Array
    """The pose that the robot reports, or is to be commanded."""
    joints: Array | None
    """The joint values that go with it, if the kinematics were calibrated."""
    warnings: tuple[Notice, ...] = ()


@dataclass(frozen=True, eq=False)
class RobotBelief:
    """A corrected pose with its error split into the calibration's part and the robot's noise."""

    pose: CorrectedPose
    jacobian: Array | None
    """6×K, by the parameters of the link's errors."""
    noise_covariance: Array


def correct(
    result: Result,
    base_from_tool: ArrayLike | None = None,
    *,
    joints: ArrayLike | None = None,
    link: str = "tool",
) -> CorrectedPose:
    """The true pose for a reported `base_from_tool` (4×4), or for `joints` in radians and metres.

    A result without a correction returns the pose itself, with the robot's estimated accuracy.
    `link` names the child of another reported link, such as a second arm's tool.
    """
    return robot_belief(result, moving_link(result, link), base_from_tool, joints).pose


def command_for(result: Result, base_from_tool: ArrayLike, *, link: str = "tool") -> CorrectedPose:
    """The inverse of `correct`: what to command so that the tool truly reaches this pose.

    The command is the answer's `reported_base_from_tool`, or its `joints`.
    """
    wanted = checked_pose(base_from_tool, "base_from_tool")
    if kinematics := moving_link(result, link).kinematics:
        return correct(result, joints=_joints_for(kinematics, wanted, corrected=True), link=link)
    reached = correct(result, wanted, link=link)
    for _ in range(20):
        if np.abs(pose_difference(reached.base_from_tool, wanted)).max() < 1e-11:
            break
        reached = correct(
            result,
            wanted @ invert(reached.base_from_tool) @ reached.reported_base_from_tool,
            link=link,
        )
    return reached


def moving_link(result: Result, child: str) -> LinkResult:
    if child not in result.moving_links:
        raise InputError(
            f"No reported link leads to {child!r}. There are: {listing(result.moving_links)}."
        )
    return result.moving_links[child]


def kinematics_of(link: LinkResult) -> KinematicCalibration:
    if link.kinematics is None:
        raise InputError(
            "This result has no kinematics, so it takes poses, not joint values. Calibrate with "
            "--joints and --robot-model to get them."
        )
    return link.kinematics


def robot_belief(
    result: Result,
    link: LinkResult,
    base_from_tool: ArrayLike | None,
    joints: ArrayLike | None,
    *,
    apply: bool = True,
) -> RobotBelief:
    """Without `apply` the pose stays as reported, and the covariance covers the robot's error."""
    if (base_from_tool is None) == (joints is None):
        raise InputError("Give either the robot's base_from_tool or its joints.")
    if link.kind == "odometry" and not link.odometry:
        raise InputError(
            f"No view depended on the odometry of the {link.child}, so its drift is not known."
        )
    if link.odometry:
        raise InputError(
            "This robot's poses drift, so no single one can be corrected. The result gives the "
            "wheels' errors, and Frames goes on from the last stop."
        )
    kinematics, values = link.kinematics, None
    if joints is None:
        reported = checked_pose(base_from_tool, "base_from_tool")
    else:
        nominal = kinematics_of(link).nominal
        values = checked_array(joints, (len(nominal.joints),), "joints")
        reported = nominal.forward(values)
    applies, correction = apply and link.correction is not None, link.error_model
    far = _far_notices(result, link, reported)
    if correction is None or (kinematics and not applies):
        noise = link.whole_noise
        return RobotBelief(CorrectedPose(reported, noise, reported, values, far), None, noise)
    noise = link.remaining_noise
    if kinematics:
        from fgcalib.robot.link_errors import LinkErrors

        values = _joints_for(kinematics, reported, corrected=False) if values is None else values
        links = LinkErrors.named(kinematics.nominal, kinematics.errors)
        pose, jacobian = links.pose_and_jacobian(values, correction.parameters)
        low, high = kinematics.joint_values.min(axis=0), kinematics.joint_values.max(axis=0)
        outside = bool(
            (
                np.abs(values - (low + high) / 2)
                > (0.5 + VALIDITY.joint_margin) * (high - low) + 0.01
            ).any()
        )
    else:
        assert correction.error_map is not None
        jacobian = correction.error_map.features(reported[None])[0]
        pose = reported @ exp_pose(jacobian @ correction.parameters)
        noise = noise + correction.error_map.unexplained(reported)
        outside = (
            applies
            and correction.error_map.explained_shares(reported[None])[0]
            < VALIDITY.min_explained_share
        )
        if not applies:  # the error that the map knows is then left in the pose
            known = jacobian @ correction.parameters
            pose, noise = reported, noise + np.outer(known, known)
    covariance = jacobian @ result.posterior.marginal(link.error_variable) @ jacobian.T + noise
    warnings = far or ((_outside_notice(correction),) if outside else ())
    return RobotBelief(CorrectedPose(pose, covariance, reported, values, warnings), jacobian, noise)


def _far_notices(result: Result, link: LinkResult, pose: Array) -> tuple[Notice, ...]:
    """A pose that was read in another unit or order is mostly far from all calibrated ones."""
    if (reports := result.calibrated_reports.get(link.child)) is None:
        return ()
    angle = float(rotation_angle(invert(reports) @ pose).min())
    distance = float(np.linalg.norm(reports[:, :3, 3] - pose[:3, 3], axis=1).min())
    size = max(float(np.ptp(reports[:, :3, 3], axis=0).max()), result.working_distance / 2.0)
    if angle < VALIDITY.far_angle and (distance < size or result.orientation_only):
        return ()
    message = (
        f"The pose of the {link.child} is at least {millimetres(distance)} and {degrees(angle)} "
        "from each one that was calibrated. Check its format and its units. If it is right, the "
        "robot may err more there than the covariance says."
    )
    return (Notice("outside-calibrated-region", message),)


def _outside_notice(correction: Correction) -> Notice:
    effect = "is extrapolated" if correction.kinematics else "fades"
    return Notice(
        "outside-calibrated-region",
        f"The pose is far from those that were calibrated, so the correction {effect} and its "
        "covariance grows. Calibrate with views from where the robot works.",
    )


def _joints_for(kinematics: KinematicCalibration, pose: Array, *, corrected: bool) -> Array:
    """Joint values for a pose, in the arm configuration of the nearest calibrated station."""
    model = kinematics.corrected if corrected else kinematics.nominal
    distances = sum(squared_distances(model.forward(kinematics.joint_values), pose[None]))
    for seed in kinematics.joint_values[np.argsort(np.ravel(distances))[:_SEEDS]]:
        if (values := model.reach(pose, seed)) is not None:
            return values
    raise UndeterminedError(
        "The robot's model reaches this pose from none of the calibrated configurations. Check "
        "that it is base_from_tool in the model's frames, or give joint values.",
        code="unreachable",
    )
