"""Saying in what a robot's poses and a camera's views disagree."""

from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array, Mask, invert, make_pose, scale_positions
from fgcalib.common.messages import degrees, direction, listing, millimetres
from fgcalib.data.recording import Recording
from fgcalib.errors import CalibrationError, InputError, UndeterminedError
from fgcalib.initialise.loop import Loop, LoopFit
from fgcalib.initialise.pairs import Pair, is_across_robot
from fgcalib.initialise.thresholds import MISFIT, MOTION, SEARCH
from fgcalib.initialise.trials import angles_between
from fgcalib.sensors.mounting import viewing_direction

_ONE_DIRECTION = 0.7  # of the gaps' variance


def _limit(loop: Loop) -> float:
    """A gap as large as the motion itself explains nothing, however small it is."""
    if loop.has_closed_form:
        return min(MISFIT.inconsistent, max(loop.turning, MISFIT.min_outlier))
    # Past small markers the first lens is rough, and its misfit grows with the motion.
    is_long = loop.variety > 1.0 or loop.in_passing
    most = MISFIT.inconsistent_motion if is_long else MISFIT.inconsistent
    return min(most, max(SEARCH.hopeless_share * loop.variety, MISFIT.good))


def is_inconsistent(loop: Loop, fit: LoopFit) -> bool:
    """Whether the typical view is further off than any noise explains."""
    loop = loop.with_links_of(fit)
    if not (loop.measured and loop.has_closed_form):
        return fit.misfit > _limit(loop)
    # A motion's reach is only its own length.
    allowed = MISFIT.inconsistent_motion if loop.motions else _limit(loop)
    is_tilt_noise = _limit(loop) < fit.angle < loop.turning / 2.0 and _has_poor_tilt(loop, fit)
    return (fit.angle > _limit(loop) and not is_tilt_noise) or fit.distance_share > allowed


def inconsistent(recording: Recording, pair: Pair, loop: Loop, fit: LoopFit) -> CalibrationError:
    name, turn, shift = recording.cameras[pair.camera].name, fit.angle, fit.distance
    loop = loop.with_links_of(fit)
    if _has_poor_tilt(loop, fit):
        return UndeterminedError(
            f"{name}: the marker's tilt is off by {degrees(turn)} in the typical view, far more "
            f"than its position ({millimetres(shift)}), and the robot turns it by only about "
            f"{degrees(loop.turning)}. The tilt of a small marker that faces the camera is noisy, "
            "and flips between two solutions. Use a larger marker or a board, move it closer, and "
            "tilt it by 30° or more.",
            code="tilt-flipped",
        )
    fix = (
        "Check that views and poses come from the same run in the same order, that the poses "
        "are the tool's, and that neither camera nor target moved in its mount. Give the poses "
        "of a target that is tracked with --reference-poses, and --robot-odometry if the "
        "robot's poses drift."
    )
    if not loop.has_closed_form:
        gap = f" or {millimetres(fit.misfit * fit.reach)}" * loop.tells_length
        evidence = f"the gap is {degrees(fit.misfit)}{gap}"
        fix = (
            "Check that all files come from the same run in the same order, which frame each is of "
            "and in, and that nothing moved in its mount. Declare the format of poses with angles."
        )
    elif turn < min(_limit(loop), fit.distance_share) / 3.0:
        evidence = (
            f"the rotations agree to {degrees(turn)}, but the positions are off by "
            f"{millimetres(shift)}{_direction_of_gaps(pair, loop, fit)}"
        )
        fix = (
            "Check the position columns of both files for a wrong, repeated or stale one, and that "
            "all robot poses are of one tool frame in one base frame."
        )
    else:
        evidence = f"the rotations are off by {degrees(turn)}, and the robot turns by about "
        evidence += degrees(loop.turning)
    poses = (
        "robot poses" if pair.reported in ([], ["tool"]) else f"poses of {listing(pair.reported)}"
    )
    return InputError(
        f"The views of {name} do not agree with the {poses}: in the typical view {evidence}. "
        f"No other pose format, mounting or pairing fits. {fix}",
        code="inconsistent-poses",
    )


def _direction_of_gaps(pair: Pair, loop: Loop, fit: LoopFit) -> str:
    """In the base frame, where a wrong column of the robot's file is one axis."""
    if loop.motions or not is_across_robot(pair):
        return ""
    loop, x, z = (loop, fit.x, fit.z) if loop.x_on_tool else (loop.reversed(), fit.z, fit.x)
    seen = loop.seen[np.arange(len(loop)), fit.choices]
    gaps = (loop.robot @ x @ scale_positions(seen, fit.scale) - z)[:, :3, 3]
    variances, axes = np.linalg.eigh(gaps.T @ gaps)
    is_one = variances[2] > _ONE_DIRECTION * variances.sum()
    return f", mostly along {direction(axes[:, 2], 'base')}" if is_one else ""


def _has_poor_tilt(loop: Loop, fit: LoopFit) -> bool:
    """Whether only a marker's tilt disagrees: not its position, nor its turn about its normal."""
    if not loop.measured or loop.motions or viewing_direction(loop.seen[:, 0]) is None:
        return False
    closed = (invert(fit.z) @ loop.robot @ fit.x @ loop.seen[:, 0])[:, :3, :3]
    tilt = np.median(np.arccos(np.clip(closed[:, 2, 2], -1.0, 1.0)))
    spin = np.median(np.abs(closed[:, 1, 0] - closed[:, 0, 1])) / 2.0
    return bool(tilt > 3.0 * max(spin, fit.distance_share))


def with_tilt_flipped(camera_from_target: Array) -> Array:
    """The other pose in which a flat marker looks nearly the same.

    Its normal, the z axis, is mirrored about the line of sight.
    """
    rotation, position = camera_from_target[..., :3, :3], camera_from_target[..., :3, 3]
    sight = position / np.maximum(np.linalg.norm(position, axis=-1, keepdims=True), 1e-12)
    mirror = np.eye(3) - 2.0 * sight[..., :, None] * sight[..., None, :]
    return make_pose(mirror @ rotation * (1.0, 1.0, -1.0), position)


def flipped_views(loop: Loop, fit: LoopFit) -> Mask:
    """The outliers that fit once their tilt is flipped."""
    if not loop.measured or loop.motions:
        return np.zeros(len(loop), bool)
    flipped = replace(loop, seen=with_tilt_flipped(loop.seen))
    misfits = flipped.misfits(*fit.hypothesis)[0, :, 0]
    return np.asarray(~fit.inliers & (misfits < np.minimum(fit.limit, fit.misfits / 2.0)))


def refuse_frozen_poses(recording: Recording, pair: Pair, loop: Loop, file: str) -> None:
    """For a robot that reports no turning: raise if the camera sees some."""
    seen = pair.seen if loop.motions else loop.seen
    turning = float(np.median(angles_between(seen[:1, :1], seen).min(axis=1)))
    travel = np.ptp(loop.robot[:, :3, 3], axis=0).max()
    is_frozen = travel < MISFIT.rounding * loop.distance
    moved = np.median(np.linalg.norm(seen[:, 0, :3, 3] - seen[0, 0, :3, 3], axis=1))
    sees_motion = max(turning, moved / (loop.distance + 1e-12)) > MISFIT.min_outlier
    if (is_frozen and sees_motion) or turning > MOTION.unexplained_turning:
        turn = f", and turn by about {degrees(turning)}" * bool(turning > MISFIT.rounding)
        what = "pose" if is_frozen else "orientation"
        raise InputError(
            f"{file}: the robot's {what} is the same in every row, but "
            f"{recording.cameras[pair.camera].name} sees it move{turn}. "
            f"The {what} was never updated. Check that the program reads it "
            "anew at each stop, from the tool's frame, and record again.",
            code="frozen-pose",
        )
