"""Simulated mobile bases. Their odometry is summed up from two imperfect wheels."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np

from fgcalib.common.geometry import Array, invert, make_pose, transform
from fgcalib.data.frame_tree import mobile_base_links
from fgcalib.data.recording import Recording, Target
from fgcalib.robot.station import Station
from fgcalib.simulation.sights import Sight, SimulatedRig, in_view, noisy, orbit, pose
from fgcalib.targets import parse_target

FORWARD = make_pose([[0, 0, 1], [-1, 0, 0], [0, -1, 0]], np.zeros(3))
_TICKS = 20  # of each turn and each drive


@dataclass(frozen=True, kw_only=True)
class Wheels:
    """A differential drive. Each error's size is fixed, and its sign is random."""

    baseline: float = 0.4
    radius_error: float = 0.005
    baseline_error: float = 0.01
    slip: float = 0.001
    """Of each wheel, in metres after a metre."""
    bumps: float = 0.0005
    """The height of the floor's waves. They tilt the base too."""
    driving: Literal["shortest", "forward", "detours"] = "shortest"
    """With "detours" it passes a random point on each way, which no report shows."""

    def drive(self, places: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """The true and the reported poses at these stops (N, 3) of x, y and heading.

        Both are in the frame of the floor, in which the odometry starts without an error.
        """
        errors = self._errors(rng)
        reported = [places[0]]
        for start, end in pairwise(places):
            by = (start + end) / 2.0 + rng.normal(size=3) * 0.2
            legs = [(start, by), (by, end)] if self.driving == "detours" else [(start, end)]
            moves = np.repeat([move for leg in legs for move in self._moves(*leg)], _TICKS, axis=0)
            reported.append(self._counted(reported[-1], moves / _TICKS, errors, rng)[-1])
        return _on_floor(places) @ self._unevenness(places, rng), _on_floor(np.array(reported))

    def roll(self, places: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """`drive`, along a dense path on which the base always heads forward."""
        steps = np.diff(places, axis=0)
        moves = np.column_stack([np.hypot(*steps[:, :2].T), steps[:, 2]])
        reported = np.vstack([places[0], self._counted(places[0], moves, self._errors(rng), rng)])
        return _on_floor(places) @ self._unevenness(places, rng), _on_floor(reported)

    def _errors(self, rng: np.random.Generator) -> Array:
        """The true over the assumed size of both wheels, and of the baseline."""
        sizes = self.radius_error, self.radius_error, self.baseline_error
        return np.asarray(1.0 + rng.choice([-1.0, 1.0], 3) * sizes)

    def _counted(
        self, start: Array, moves: Array, errors: Array, rng: np.random.Generator
    ) -> Array:
        """The reported x, y and heading after each of these small distances and turns."""
        rolled = moves[:, :1] + moves[:, 1:] * self.baseline * errors[2] * (-0.5, 0.5)
        slips = rng.normal(size=rolled.shape) * self.slip * np.abs(rolled) ** 0.5
        counted = (rolled + slips) / errors[:2]
        turns = np.diff(counted)[:, 0] / self.baseline
        headings = start[2] + np.cumsum(turns) - turns / 2.0
        shifts = counted.mean(axis=1)[:, None] * np.column_stack(
            [np.cos(headings), np.sin(headings)]
        )
        return np.asarray(start + np.cumsum(np.column_stack([shifts, turns]), axis=0))

    def _moves(self, start: Array, end: Array) -> list[tuple[float, float]]:
        """Each as a distance and a turn."""
        (x, y), ahead = end[:2] - start[:2], 1.0
        if self.driving != "forward" and x * np.cos(start[2]) + y * np.sin(start[2]) < 0:
            ahead = -1.0
        towards = np.arctan2(ahead * y, ahead * x)
        first, last = (np.array([towards - start[2], end[2] - towards]) + np.pi) % (
            2 * np.pi
        ) - np.pi
        return [(0.0, first), (ahead * np.hypot(x, y), 0.0), (0.0, last)]

    def _unevenness(self, places: Array, rng: np.random.Generator) -> Array:
        waves = np.sin(places[:, :2] @ rng.normal(0.0, 8.0, (2, 3)) + rng.uniform(0.0, 6.3, 3))
        tilts = np.degrees(waves * (1.0, 1.0, 0.0) * self.bumps / self.baseline)
        return pose(waves * (0.0, 0.0, self.bumps), tilts)


def _on_floor(places: Array) -> Array:
    return pose(places * (1.0, 1.0, 0.0), np.degrees(places * (0.0, 0.0, 1.0)))


@dataclass(frozen=True, kw_only=True)
class MobileBase:
    """A camera on a base that stops 1 to 2 m in front of a board on a wall."""

    views: int = 24
    wheels: Wheels = field(default_factory=Wheels)
    sight: Sight = field(default_factory=Sight)

    def simulate(self, rng: np.random.Generator) -> SimulatedRig:
        board = parse_target("chessboard:9x6:80mm")
        camera = pose(rng.normal((0.2, 0.05, 0.5), 0.03), rng.normal(0, 4, 3)) @ FORWARD
        target = pose([2.5, 0, 0.55]) @ FORWARD @ pose(-board.points.mean(axis=0))
        places: list[Array] = []
        while len(places) < self.views:
            bearing, distance = rng.uniform(-0.8, 0.8), rng.uniform(1.2, 2.2)
            x, y = 2.5 - distance * np.cos(bearing), -distance * np.sin(bearing)
            place = np.array([x, y, bearing + rng.uniform(-0.3, 0.3)])
            seen = transform(invert(_on_floor(place) @ camera) @ target, board.points)
            places += [place] * bool(in_view(seen).all())
        true, reported = self.wheels.drive(np.array(places), rng)
        views = [
            self.sight.view(station, seen, board.points, rng)
            for station, seen in enumerate(invert(true @ camera) @ target)
        ]
        recording = Recording(
            [self.sight.camera("tool")],
            [Target(board=None if self.sight.sensor == "poses" else board)],
            list(map(Station, reported)),
            views,
            robot_odometry=True,
        )
        return SimulatedRig(recording, {"camera": camera, "target": target})


@dataclass(frozen=True, kw_only=True)
class MobileManipulator:
    """An arm on a base that stops at a few places around a board on a table."""

    views: int = 24
    stops: int = 4
    wheels: Wheels = field(default_factory=Wheels)
    sight: Sight = field(default_factory=Sight)
    arm_noise: tuple[float, float] = (np.radians(0.04), 0.0003)
    arm_sag: float = np.radians(0.03)
    """How far the arm bends down for each metre of its reach."""
    is_on_arc: bool = False
    """Whether it parks at one distance from the board and faces it. That leaves its mount open."""

    def simulate(self, rng: np.random.Generator) -> SimulatedRig:
        board = parse_target("chessboard:9x6:30mm")
        camera = pose(rng.normal(0, 0.05, 3), rng.normal(0, 15, 3))
        mount = pose(rng.normal((0.15, 0.0, 0.35), 0.05), rng.normal(size=3) * (0.5, 0.5, 60))
        target = pose([1.0, 0.0, 0.5], [180, 0, 0]) @ pose(-board.points.mean(axis=0))
        bearings = rng.permutation(np.linspace(-1.2, 1.2, self.stops))
        distances = rng.uniform(0.6, 0.9, self.stops)
        places = np.column_stack(
            [
                1.0 - distances * np.cos(bearings),
                -distances * np.sin(bearings),
                bearings + rng.uniform(-0.5, 0.5, self.stops),
            ]
        )
        if self.is_on_arc:
            places = np.column_stack(
                [1.0 - 0.75 * np.cos(bearings), -0.75 * np.sin(bearings), bearings]
            )
        true, reported = self.wheels.drive(places, rng)
        stations, views = [], []
        for station in range(self.views):
            stop = station * self.stops // self.views
            aim = orbit(board.points.mean(axis=0), 0.45, 30.0, 60.0, rng)
            tool = invert(true[stop] @ mount) @ target @ aim @ invert(camera)
            lifted = pose(np.zeros(3), np.degrees(self.arm_sag) * np.cross(tool[:3, 3], (0, 0, 1)))
            report = noisy(lifted @ tool, self.arm_noise, rng)
            stations.append(Station(report, links={"platform": reported[stop]}))
            views.append(self.sight.view(station, invert(aim), board.points, rng))
        recording = Recording(
            [self.sight.camera("tool")],
            [Target(parent="world", board=None if self.sight.sensor == "poses" else board)],
            stations,
            views,
            links=mobile_base_links(),
        )
        return SimulatedRig(recording, {"camera": camera, "target": target, "base": mount})
