"""A result's frames and links at one moment, with their uncertainty."""

from collections.abc import Mapping

import numpy as np

from fgcalib.apply.correction import RobotBelief
from fgcalib.apply.linear import Linear
from fgcalib.common.geometry import Array, make_pose, rotation_matrix
from fgcalib.common.messages import listing
from fgcalib.common.statistics import root_of
from fgcalib.data.result import LinkResult, OdometryResult, Result
from fgcalib.errors import InputError
from fgcalib.robot.odometry import ON_FLOOR, odometry_step


class Links:
    """The fixed poses of a result. Given the reported ones too, it joins any two frames."""

    def __init__(self, result: Result) -> None:
        self.tree = result.tree
        self._mounted = {
            c.name: (c.parent, _variable(c.parent_from_camera, f"camera:{c.name}"))
            for c in result.cameras
        }
        self._mounted |= {
            t.name: (t.parent, _variable(t.parent_from_target, f"target:{t.name}"))
            for t in result.targets
        }
        self._fixed = {
            link.child: _variable(link.parent_from_child, f"link:{link.child}")
            for link in result.links
            if link.parent_from_child is not None
        }

    @property
    def names(self) -> list[str]:
        return [*self.tree.frames, *self._mounted]

    def parent_of(self, name: str) -> str:
        """The frame of the rig that a camera or a target is fixed to. A frame is its own."""
        if name not in self.names:
            raise InputError(f"There is no frame {name!r}. The frames are: {listing(self.names)}.")
        return self._mounted[name][0] if name in self._mounted else name

    def chain(self, to: str, source: str, reported: Mapping[str, Linear]) -> Linear:
        """``to_from_source``. `reported` has links by their child's name."""
        chain, ends = Linear(np.eye(4), {}), (self.parent_of(to), self.parent_of(source))
        if to == source:
            return chain

        def pose_of(number: int) -> Linear:
            link = self.tree.links[number]
            if (pose := {**self._fixed, **reported}.get(link.child)) is None:
                raise _missing(link.child, link.kind == "fixed", to, source)
            return pose

        start = self._mounted[to][1].inverse() if to in self._mounted else chain
        chain = self.tree.walk(start, *ends, pose_of)
        return chain @ self._mounted[source][1] if source in self._mounted else chain


def _variable(pose: Array, name: str) -> Linear:
    return Linear(pose, {name: np.eye(6)})


def _missing(child: str, is_fixed: bool, to: str, source: str) -> InputError:
    if is_fixed:
        return InputError(f"No view showed where the {child} is, so {source} has no pose in {to}.")
    if child == "tool":
        return InputError(
            f"The robot moves {source} relative to {to}. Give its base_from_tool to Frames.",
            code="pose-needed",
        )
    return InputError(
        f"The {child} moves {source} relative to {to}. Give its pose to Frames, in `links`.",
        code="pose-needed",
    )


def noise_name(child: str, station: object = "") -> str:
    """Of the error that a link's report has at a station."""
    return f"noise of {child} {station}"


def believed_link(link: LinkResult, belief: RobotBelief, noise: Mapping[str, Array]) -> Linear:
    slopes = {} if belief.jacobian is None else {link.error_variable: belief.jacobian}
    return Linear(belief.pose.base_from_tool, {**slopes, **noise})


def last_stop(child: str, odometry: OdometryResult) -> Linear:
    """Where the calibration left a link that drifts, without the floor's bump there."""
    pose, name = odometry.last_pose, f"stop:{child}:{odometry.last_station}"
    if odometry.floor_noise is None:
        return _variable(pose, name)
    heading = rotation_matrix([0.0, 0.0, np.arctan2(pose[1, 0], pose[0, 0])])
    level = make_pose(heading, [*pose[:2, 3], odometry.last_report[2, 3]])
    return Linear(level, {name: np.diag(np.isin(range(6), ON_FLOOR)).astype(float)})


def driven(child: str, odometry: OdometryResult, reports: Array, moment: object = "") -> Linear:
    """The motion along these reports (N, 4, 4), without the wheels' errors."""
    on_floor = odometry.floor_noise is not None
    step = odometry_step(reports, odometry.parameters, odometry.driving, on_floor)
    noise = root_of(step.covariance(odometry.rotation_noise, odometry.translation_noise))
    return Linear(
        step.motion, {f"wheels:{child}": step.by_wheels, f"step of {child} {moment}": noise}
    )


def bump(child: str, odometry: OdometryResult, moment: object = "") -> Linear:
    """What the floor adds to a level pose at one stop."""
    tilt, height = odometry.floor_noise or (0.0, 0.0)
    return Linear(np.eye(4), {f"floor of {child} {moment}": np.diag([tilt, tilt, 0, 0, 0, height])})
