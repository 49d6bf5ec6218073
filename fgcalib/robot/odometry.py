"""A reported link that drifts: wheel odometry, or any pose that is summed up from motions.

The link has a variable at each stop, and only the steps between stops are measured. A step's noise
grows with the distance and the turning along its path, and the wheels add a systematic error.
"""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import gtsam
import numpy as np

from fgcalib.common.geometry import (
    Array,
    Mask,
    adjoint,
    exp_pose,
    invert,
    log_pose,
    pose_difference,
)
from fgcalib.robot.station import Predictor

Driving: TypeAlias = Literal["shortest", "forward", "sideways"]
"""How a base gets to a stop that no arc leads to: it turns towards it, drives there and turns
again, either reversing where that turns less or always forward; or its wheels move it sideways."""

WHEEL_SIGMAS = np.array([0.02, 0.03, 0.02, 0.001])
"""The prior on the wheels' errors: shares of the distance and of the turning, the turn in each
metre of straight driving, and the shift ahead in each radian of turning on the spot. The last is
what unequal wheels do. It equals a camera that is mounted further to one side, so no motion shows
it, and it only adds to the covariance."""

ON_FLOOR = [2, 3, 4]
"""The entries of a tangent vector that drift on a floor: the heading, x and y."""

# A report that changes by less has not moved, or has not left the floor. Radians and metres.
_STILL = 1e-4
_ARC = 0.02  # metres sideways, up to which a step is one arc
_SCRUB = 0.1  # metres of travel that a radian of turning is as noisy as
_LEAST_TRAVEL = 0.01  # starting and stopping is never exact
_SAME_FLOOR = 0.2  # metres, about half the size of a base


class OdometryStep(NamedTuple):
    """The motion between two stops, for some errors of the wheels."""

    motion: Array
    by_wheels: Array
    """6×4: the derivative of its right perturbation."""
    noises: Array
    """(2, 6, 6): its covariance for a unit noise level of the turning, and of the travel."""

    def covariance(self, rotation: float, translation: float) -> Array:
        return np.asarray(rotation**2 * self.noises[0] + translation**2 * self.noises[1])

    def whitening(self, rotation: float, translation: float, on_floor: bool) -> Array:
        """Of the entries that drift. The heading is first, so each row has mostly one noise."""
        rows = drifting_rows(on_floor)
        covariance = rows @ self.covariance(rotation, translation) @ rows.T
        return np.asarray(np.linalg.solve(np.linalg.cholesky(covariance), rows))

    def predictor(self, near: Array) -> Predictor:
        """For errors of the wheels `near` those that it was made with."""
        return lambda wheels: (
            self.motion @ exp_pose(self.by_wheels @ (wheels - near)),
            self.by_wheels,
        )


def drifting_rows(on_floor: bool) -> Array:
    """What picks the entries of a tangent vector that drift."""
    return np.eye(6)[ON_FLOOR] if on_floor else np.eye(6)


def is_on_floor(poses: Array) -> bool:
    """Whether these reports (N, 4, 4) say nothing of tilt and height."""
    is_upright = np.abs(poses[:, 2, :3] - (0.0, 0.0, 1.0)).max() < _STILL
    return bool(is_upright and np.ptp(poses[:, 2, 3]) < _STILL)


def odometry_step(poses: Array, wheels: Array, driving: Driving, on_floor: bool) -> OdometryStep:
    """From the first of these reports (N, 4, 4) to the last, by way of the others."""
    twists = _twists(invert(poses[:-1]) @ poses[1:], driving if on_floor else "sideways")
    design = np.zeros((len(twists), 6, 4))
    design[:, 3:, 0] = twists[:, 3:]
    design[:, 2, 1] = design[:, 3, 3] = twists[:, 2]
    design[:, 2, 2] = twists[:, 3]
    true_twists = twists + design @ wheels
    halves = exp_pose(true_twists / 2.0)
    # An error is taken to happen half-way through its twist, and is carried to the end from there.
    motion, tails = np.eye(4), np.empty_like(halves)
    for number in reversed(range(len(halves))):
        tails[number] = halves[number] @ motion
        motion = halves[number] @ tails[number]
    carried = adjoint(invert(tails))
    turns, travels = np.linalg.norm(twists.reshape(-1, 2, 3), axis=2).T + _LEAST_TRAVEL / len(tails)
    columns = (
        carried[:, :, 2 * on_floor : 3] * np.sqrt(turns + travels)[:, None, None],
        carried[:, :, 3 : 6 - on_floor] * np.sqrt(travels + _SCRUB * turns)[:, None, None],
    )
    noises = np.array([np.einsum("nik,njk->ij", part, part) for part in columns])
    along = adjoint(halves) @ np.array(list(map(gtsam.Pose3.ExpmapDerivative, true_twists)))
    return OdometryStep(motion, (carried @ along @ design).sum(axis=0), noises)


def _twists(motions: Array, driving: Driving) -> Array:
    twists = log_pose(motions)
    if driving == "sideways":
        return twists
    x, y = motions[:, :2, 3].T
    ahead = np.where((x < 0) & (driving == "shortest"), -1.0, 1.0)
    towards = np.arctan2(ahead * y, ahead * x)
    parts = np.zeros((len(motions), 3, 6))
    parts[:, 0, 2], parts[:, 1, 3] = towards, ahead * np.hypot(x, y)
    parts[:, 2, 2] = (twists[:, 2] - towards + np.pi) % (2.0 * np.pi) - np.pi
    is_arc = _is_arc(twists, ahead)
    parts[is_arc] = 0.0
    parts[is_arc, 1] = twists[is_arc]
    return parts.reshape(-1, 6)


def _is_arc(twists: Array, ahead: Array | float) -> Mask:
    return np.asarray((np.abs(twists[:, 4]) < _ARC) & (ahead * twists[:, 3] > -_ARC))


@dataclass(frozen=True, eq=False)
class Odometry:
    """The stops of one link. Each is named by the first station at it."""

    reports: Mapping[int, Array]
    """By stop, in order of time. Those without views still tell the path."""
    on_floor: bool
    """Then only the heading, x and y drift. Tilt and height stay near the floor's."""
    driving: Driving = "shortest"
    is_anchored: bool = True
    """Whether the first stop is held at its report. Otherwise the model's prior has it."""
    slips: Collection[int] = frozenset()
    """The stops whose step from the one before is an outlier."""

    @classmethod
    def of(cls, poses: Array) -> "Odometry":
        """From the report (N, 4, 4) at each station."""
        moves = np.abs(pose_difference(poses[:-1], poses[1:])).max(axis=1) >= _STILL
        stops = np.flatnonzero(np.concatenate([[True], moves])).tolist()
        return cls({stop: poses[stop] for stop in stops}, is_on_floor(poses))

    @cached_property
    def _stops(self) -> list[int]:
        return list(self.reports)

    @property
    def shows_its_path(self) -> bool:
        """Whether an arc leads forward to each stop, so that the way of driving does not matter."""
        poses = np.array(list(self.reports.values()))
        return bool(_is_arc(pose_difference(poses[:-1], poses[1:]), 1.0).all())

    def stop_at(self, station: int) -> int:
        return self._stops[max(bisect_right(self._stops, station) - 1, 0)]

    def stops_for(self, stations: Iterable[int]) -> list[int]:
        """Those that have a variable, if there are views at these stations."""
        return sorted({*self._stops[:1], *map(self.stop_at, stations)})

    def floor_weights(self, stops: Sequence[int]) -> Array:
        """Stops close together stand on the same unevenness, so they share one weight."""
        places = np.array([self.reports[stop][:2, 3] for stop in stops]) / _SAME_FLOOR
        squares = np.sum((places[:, None] - places) ** 2, axis=2)
        return np.asarray(1.0 / np.exp(-squares / 2.0).sum(axis=1))

    def path(self, earlier: int, later: int) -> Array:
        """The reports (N, 4, 4) from one stop to another."""
        first, last = (bisect_right(self._stops, stop) for stop in (earlier, later))
        return np.array([self.reports[stop] for stop in self._stops[first - 1 : last]])

    def step(self, earlier: int, later: int, wheels: Array) -> OdometryStep:
        return odometry_step(self.path(earlier, later), wheels, self.driving, self.on_floor)

    def including(self, station: int, report: Array) -> "Odometry":
        """With a stop at this station, unless the base still stands at the one before."""
        if self.reports:
            stop = self.stop_at(station)
            if (
                stop >= station  # so none comes before the first
                or np.abs(pose_difference(self.reports[stop], report)).max() < _STILL
            ):
                return self
        return replace(self, reports=dict(sorted({**self.reports, station: report}.items())))

    def since(self, stop: int) -> "Odometry":
        """Without the earlier stops, which a prior on this one replaces."""
        reports = {later: pose for later, pose in self.reports.items() if later >= stop}
        slips = frozenset(later for later in self.slips if later > stop)
        return replace(self, reports=reports, is_anchored=False, slips=slips)
