"""Whether the robot's motion can determine a hand-eye pose, and what it lacks if not."""

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.messages import counted, degrees, direction
from fgcalib.data.recording import Parent
from fgcalib.errors import InputError, UndeterminedError
from fgcalib.initialise.thresholds import MOTION

MIN_VIEWS = 3


def rotation_spread(robot: Array, motions: bool = False) -> tuple[Array, Array]:
    """How far the poses (N, 4, 4) swing three directions, in radians, the least swung first.

    A camera's position along a direction shows only as far as that direction is swung.
    Returns the spreads and the directions as rows.
    """
    rotations = robot[:, :3, :3]
    swings = rotations - (np.eye(3) if motions else rotations.mean(axis=0))
    variances, axes = np.linalg.eigh(np.einsum("nij,nik->jk", swings, swings) / len(robot))
    axes = axes.T * np.sign(axes.T[np.arange(3), np.abs(axes).argmax(axis=0)])[:, None]
    return np.sqrt(np.maximum(variances, 0.0)), axes


def missing_motion(
    robot: Array,
    parent: Parent,
    *,
    planar: bool = False,
    motions: bool = False,
    rotation_noise: float = 0.0,
) -> UndeterminedError | None:
    """Why these poses cannot determine a camera fixed to `parent`, or None if they can.

    `robot` maps from that frame to the target's parent frame.
    """
    views = len(robot) + int(motions)
    if views < MIN_VIEWS:
        return UndeterminedError(
            f"Only {counted(views, 'view')} can be used. At least {MIN_VIEWS} are needed, with "
            "the tool turned about two different axes between them; 15 or more are advisable.",
            code="too-few-views",
        )
    spreads, axes = rotation_spread(robot, motions)
    needed = max(MOTION.min_spread, MOTION.min_spread_over_noise * rotation_noise)
    if spreads[1] < needed:
        turn = "about its axis" if planar else "about two different axes"
        return UndeterminedError(
            f"The tool only translates (its orientation varies by {degrees(spreads[2])}), so the "
            "camera's position is undetermined in every direction. Add views with the tool "
            f"rotated by 20° or more {turn}. If the robot cannot turn, declare --robot-type "
            "cartesian, and give the target's place as a target_prior or a surveyed point if you "
            "know it.",
            code="no-rotation",
        )
    axis = direction(axes[0], parent)
    if planar and _travel_off_pivot(robot, axes[0], motions) < MOTION.min_planar_travel:
        return UndeterminedError(
            f"The tool only turns about one fixed line, so the camera's rotation about {axis} is "
            "undetermined. Add views with the tool moved sideways by 10 cm or more.",
            code="one-pivot",
        )
    if not planar and spreads[0] < needed:
        return UndeterminedError(
            f"The tool rotates about one axis only, {axis} (it tilts by {degrees(spreads[0])}), "
            "so the camera's translation along that axis is undetermined. Add views with the "
            "tool tilted by 20° or more about another axis. If the robot cannot tilt, declare "
            "it with --robot-type scara or --robot-type planar.",
            code="one-rotation-axis",
        )
    return None


def planar_axis(robot: Array, motions: bool) -> Array:
    """The axis of a robot that was declared to have only one, in the camera's parent frame."""
    spreads, axes = rotation_spread(robot, motions)
    if spreads[0] > MOTION.max_planar_tilt:
        raise InputError(
            f"The robot was declared to turn about one axis only, but its poses tilt by "
            f"{degrees(spreads[0])}. Leave out --robot-type: this motion determines the pose.",
            code="not-planar",
        )
    axis: Array = axes[0]
    return axis


def _travel_off_pivot(robot: Array, axis: Array, motions: bool) -> float:
    """How far the tool moves across the axis, beyond circling the best-fitting fixed line."""
    rotations, positions = robot[:, :3, :3], robot[:, :3, 3]
    normal = rotations[0] @ axis
    swings = rotations - (np.eye(3) if motions else rotations.mean(axis=0))
    shifts = positions - (0.0 if motions else positions.mean(axis=0))
    shifts = shifts - np.outer(shifts @ normal, normal)
    pivot = np.linalg.lstsq(swings.reshape(-1, 3), shifts.ravel(), rcond=0.05)[0]
    return float(np.sqrt(np.mean(np.sum((swings @ pivot - shifts) ** 2, axis=1))))
