"""A serial robot's geometry."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, adjoint, exp_pose, invert, pose_difference
from fgcalib.common.schema import Point, Pose

_CLOSE = 0.01  # radians and metres


@dataclass(frozen=True, eq=False)
class Joint:
    name: str
    kind: Literal["revolute", "prismatic"]
    origin: Pose
    """The joint's frame in that of the joint before it, or of the base, as in URDF."""
    axis: Point
    """A unit vector in the joint's frame."""

    @property
    def twist(self) -> Array:
        parts = [self.axis, np.zeros(3)]
        return np.concatenate(parts if self.kind == "revolute" else parts[::-1])


@dataclass(frozen=True, eq=False)
class Kinematics:
    """The joints from base to tool."""

    joints: Sequence[Joint]
    tip: Pose
    """The tool frame in the last joint's."""
    ends: Sequence[str] = ()
    """The model's own names for the base frame and the tool frame, if it has any."""

    def forward(self, values: Array) -> Array:
        """base_from_tool for joint values (..., J) in radians and metres."""
        return self.tails(values)[0]

    def tails(self, values: Array) -> list[Array]:
        """The tool in the base frame, then in each joint's frame before its motion."""
        twists = np.array([joint.twist for joint in self.joints])
        motions = np.moveaxis(exp_pose(np.asarray(values, float)[..., None] * twists), -3, 0)
        tails, tail = [], self.tip
        for joint, motion in zip(self.joints[::-1], motions[::-1], strict=True):
            tails.append(motion @ tail)
            tail = joint.origin @ tails[-1]
        return [tail, *tails[::-1]]

    def reach(self, base_from_tool: Array, near: Array) -> Array | None:
        """The joint values nearest to `near` that give this pose, or None if none are found.

        An arm of fewer than six joints comes as close as it can, if that is close.
        """
        values = np.array(near, float)
        twists = np.array([joint.twist for joint in self.joints])
        for _ in range(40):
            pose, *tails = self.tails(values)
            gap = pose_difference(pose, base_from_tool)
            jacobian = (adjoint(invert(np.array(tails))) @ twists[..., None])[..., 0].T
            step = np.linalg.lstsq(jacobian, gap, rcond=1e-4)[0]
            if np.abs(step).max() < 1e-10:
                return (
                    values if np.abs(gap).max() < (1e-8 if len(values) >= 6 else _CLOSE) else None
                )
            values += step * min(1.0, 0.5 / max(np.abs(step).max(), 1e-12))
        return None

    def interpolated(self, wanted: Array, times: Array, values: Array) -> Array:
        """The joint values (N, J) at these ascending `times`, at the `wanted` ones."""
        return np.column_stack(
            [
                np.interp(wanted, times, np.unwrap(column) if joint.kind == "revolute" else column)
                for joint, column in zip(self.joints, values.T, strict=True)
            ]
        )


class DhRow(NamedTuple):
    a: float
    alpha: float
    d: float
    theta: float = 0.0
    kind: Literal["revolute", "prismatic"] = "revolute"
    name: str = ""


def from_dh(rows: Sequence[DhRow], modified: bool = False) -> Kinematics:
    """From a Denavit-Hartenberg table: the standard convention, or Craig's modified one."""
    joints, pending = [], np.eye(4)
    for number, row in enumerate(rows, start=1):
        about_x = exp_pose([row.alpha, 0, 0, row.a, 0, 0])
        about_z = exp_pose([0, 0, row.theta, 0, 0, row.d])
        origin = (about_x if modified else pending) @ about_z
        pending = np.eye(4) if modified else about_x
        joints.append(Joint(row.name or f"joint{number}", row.kind, origin, np.eye(3)[2]))
    return Kinematics(joints, pending)
