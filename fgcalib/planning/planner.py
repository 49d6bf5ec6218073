"""A plan: the poses to record, in order, and the uncertainty that they will leave."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from math import radians

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from fgcalib.common.geometry import Array, Mask, invert, rotation_angle, rotation_vector, transform
from fgcalib.common.singular import refusing_singular
from fgcalib.data.checks import checked_array, checked_pose
from fgcalib.data.recording import Parent, Recording
from fgcalib.data.result import Result
from fgcalib.errors import InputError, Notice, UndeterminedError
from fgcalib.planning.candidates import candidate_poses, central_pose
from fgcalib.planning.cell import Cell, cell_of_result, cell_of_view
from fgcalib.planning.choice import most_informative, short_order
from fgcalib.planning.reach import Arm
from fgcalib.planning.rehearsal import information_of, predicted_covariance
from fgcalib.read.robot.model import read_joint_limits, read_robot_model

_LEAST_LIMIT = 5.0  # degrees. Less is likely meant as radians.
_NO_TURN = "--max-turn", 0.0
_CANDIDATES = 1500
# Nearer poses share the robot's systematic error, which the cost takes as independent.
_NEAR_ANGLE, _NEAR_SHARE = radians(12.0), 0.15  # the latter of the working distance
_SAME_MODEL = 0.02  # radians and metres
_COLLISIONS = Notice(
    "collisions-unchecked",
    "fgcalib knows nothing of the cell. Check every pose and every motion between them for "
    "collisions, cables and occlusion, and go through them slowly first.",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan:
    """Robot poses that are worth a view."""

    base_from_tool: Array
    """(N, 4, 4), in the order to visit them."""
    joints: Array | None
    """(N, J), if there was a robot model."""
    parent: Parent
    parent_from_camera: Array
    """The rough pose that the plan rests on."""
    covariance: Array
    """6×6: what a calibration from these poses alone is expected to report for the camera."""
    unestimated_axis: Array | None
    """As in a result: for a robot with one axis, whose covariance is zero along it."""
    warnings: Sequence[Notice]


@refusing_singular()
def plan(
    start: Result | Recording,
    count: int = 20,
    *,
    camera: str | None = None,
    max_tilt: float = radians(45.0),
    max_turn: float = radians(90.0),
    mounted_at: ArrayLike | None = None,
    robot_model: str | os.PathLike[str] | None = None,
    base_frame: str | None = None,
    tool_frame: str | None = None,
    joints: ArrayLike | None = None,
) -> Plan:
    """The most informative poses that keep the target in view. Collisions are not checked.

    Args:
        start: a rough result, or a recording with one view of the board.
        camera: its name, if the result has several.
        max_tilt: radians between the target's normal and the line of sight.
        max_turn: radians about the line of sight, either way.
        mounted_at: with one view: a rough 4×4 pose in the tool frame, of the camera or, for a fixed
            camera, of the board's centre.
        robot_model: a URDF or a DH table. Only poses that it reaches are kept. A result with
            calibrated kinematics has its own.
        base_frame: in the URDF, as is `tool_frame`.
        joints: values at or near a visited pose. They tell the arm's configuration.

    Raises:
        UndeterminedError: too few poses keep the target in view, or can be reached.
    """
    if not 6 <= count <= 100:
        raise InputError(f"A plan has 6 to 100 poses, and --count is {count}.")
    for flag, angle, most in (("--max-tilt", max_tilt, 70.0), ("--max-turn", max_turn, 180.0)):
        if not radians(_LEAST_LIMIT) <= angle <= radians(most) and (flag, angle) != _NO_TURN:
            raise InputError(
                f"{flag} is {np.degrees(angle):.3g}°. Give {_LEAST_LIMIT:.0f}° to {most:.0f}°."
            )
    rng = np.random.default_rng(0)
    cell = _cell(start, camera, mounted_at, rng)
    arm, hints = _arm(start, robot_model, base_frame, tool_frame, joints)
    with threadpool_limits(1, "blas"):
        home = arm.joints_at(central_pose(cell), hints, rng) if arm else None
        poses = candidate_poses(cell, _CANDIDATES, max_tilt, max_turn, rng)

        @cache
        def joints_for(index: int) -> Array | None:
            return None if arm is None or home is None else arm.reach(poses[index], home)

        chosen = _chosen(cell, poses, count, lambda n: arm is None or joints_for(n) is not None)
        if len(chosen) < count:
            raise UndeterminedError(
                f"Only {len(chosen)} distinct poses surely keep the target in view"
                f"{' and can be reached' if arm else ''}, and {count} are wanted. Start further "
                "from the target with it in the middle of the image, or raise --max-tilt or "
                "--max-turn."
                + " With --mounted-at and --intrinsics, far more poses are sure."
                * isinstance(start, Recording),
                code="cannot-plan",
            )
        values = None if arm is None else np.array([joints_for(index) for index in chosen])
        places = _places(cell, poses[chosen]) if values is None else values - home
        order = short_order(places, np.zeros(places.shape[1]))
        covariance = predicted_covariance(cell, poses[chosen][order], rng)
    return Plan(
        base_from_tool=poses[chosen][order],
        joints=None if values is None else values[order],
        parent=cell.rig.cameras[0].parent,
        parent_from_camera=cell.geometry.parent_from_camera,
        covariance=covariance,
        unestimated_axis=cell.axis,
        warnings=[*cell.warnings, *_reach_notices(arm, hints, cell), _COLLISIONS],
    )


def _cell(
    start: Result | Recording,
    camera: str | None,
    mounted_at: ArrayLike | None,
    rng: np.random.Generator,
) -> Cell:
    if isinstance(start, Recording):
        return cell_of_view(
            start, None if mounted_at is None else checked_pose(mounted_at, "mounted_at"), rng
        )
    if mounted_at is not None:
        raise InputError("A result tells where the camera is. Leave out --mounted-at.")
    return cell_of_result(start, camera, rng)


def _arm(
    start: Result | Recording,
    path: str | os.PathLike[str] | None,
    base_frame: str | None,
    tool_frame: str | None,
    joints: ArrayLike | None,
) -> tuple[Arm | None, Array]:
    """And joint values (N, J) at which the robot has stood."""
    if isinstance(start, Recording):
        kinematics, known = (
            start.kinematics,
            [s.joints for s in start.stations if s.joints is not None],
        )
    elif calibrated := start.correction and start.correction.kinematics:
        kinematics, known = calibrated.nominal, list(calibrated.joint_values)
    else:
        kinematics, known = None, []
    kinematics = read_robot_model(path, base_frame, tool_frame) if path else kinematics
    if kinematics is None:
        if joints is not None:
            raise InputError("Joint values need --robot-model.")
        return None, np.empty((0, 0))
    size = len(kinematics.joints)
    hints = known if joints is None else [checked_array(joints, (size,), "joints")]
    hints = [hint for hint in hints if len(hint) == size]
    return Arm(kinematics, read_joint_limits(path, kinematics)), np.reshape(hints, (-1, size))


def _chosen(cell: Cell, poses: Array, count: int, is_usable: Callable[[int], bool]) -> list[int]:
    if not len(poses):
        return []
    distance = _working_distance(cell)

    @cache
    def is_near(index: int) -> Mask:
        motions = invert(poses[index]) @ poses
        shares = np.linalg.norm(motions[:, :3, 3], axis=1) / distance
        return np.asarray(
            np.hypot(rotation_angle(motions) / _NEAR_ANGLE, shares / _NEAR_SHARE) < 1.0
        )

    return most_informative(*information_of(cell, poses), count, is_near, is_usable)


def _working_distance(cell: Cell) -> float:
    centres = transform(cell.seen_from(cell.visited), cell.points.mean(axis=0)[None])
    return float(np.median(np.linalg.norm(centres, axis=2)))


def _places(cell: Cell, poses: Array) -> Array:
    """Relative to the central pose, so that no step winds the wrist the long way round."""
    motions = invert(central_pose(cell)) @ poses
    return np.hstack([rotation_vector(motions), motions[:, :3, 3] / _working_distance(cell)])


def _reach_notices(arm: Arm | None, hints: Array, cell: Cell) -> list[Notice]:
    if arm is None:
        return [Notice("reach-unchecked", "Without --robot-model, some poses may be out of reach.")]
    doubts = [] if len(hints) else ["The arm's configuration was guessed; give --joints."]
    if len(hints):
        motions = invert(arm.kinematics.forward(hints[:50]))[:, None] @ cell.visited
        gaps = np.hypot(rotation_angle(motions), np.linalg.norm(motions[..., :3, 3], axis=-1))
        if gaps.min() > _SAME_MODEL:
            doubts.append(
                "For the given joints, the model puts the tool at no visited pose. If they are of "
                "one, the model has another base or tool frame, and its reach means nothing."
            )
    doubts += (
        [] if np.isfinite(arm.limits).any() else ["The model has no joint limits; a URDF would."]
    )
    return [Notice("reach-unchecked", " ".join(doubts))] if doubts else []
