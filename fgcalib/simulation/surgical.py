"""Simulated surgical rigs: tracked markers, an endoscope on a pivot, and a pointer."""

from dataclasses import dataclass, field, replace

import numpy as np

from fgcalib.common.geometry import Array, invert, rigid_fit, skew, transform
from fgcalib.data.frame_tree import REFERENCE_LINKS
from fgcalib.data.recording import Recording, Target
from fgcalib.robot.station import Station
from fgcalib.simulation.sights import Sight, SimulatedRig, noisy, orbit, pose
from fgcalib.targets import parse_target

_SPHERES = np.array([[-45, -30, 0], [50, -25, 0], [35, 40, 0], [-40, 15, 0]]) / 1e3


@dataclass(frozen=True, kw_only=True)
class Tracker:
    """It locates the four spheres of a marker, and fits the marker to them."""

    noise: float = 0.0001
    """Of a sphere, across the tracker's z axis."""
    depth_ratio: float = 3.0
    distortion: float = 0.0002
    """The amplitude of an error that is smooth over its volume."""
    gives_covariances: bool = False

    def track(self, poses: Array, phases: Array, rng: np.random.Generator) -> Array:
        spheres = transform(poses, _SPHERES)
        spheres = spheres + self.distortion * np.sin(5.0 * np.roll(spheres, 1, axis=-1) + phases)
        spheres += rng.normal(size=spheres.shape) * self._sigmas
        return np.array([rigid_fit(_SPHERES, seen) for seen in spheres])

    @property
    def _sigmas(self) -> Array:
        return np.array([self.noise, self.noise, self.noise * self.depth_ratio])

    def covariance(self, marker: Array) -> Array:
        """Of a tracked pose, from the spheres' noise alone."""
        slopes = marker[:3, :3] @ np.concatenate(
            [-skew(_SPHERES), np.tile(np.eye(3), (4, 1, 1))], 2
        )
        fit = np.linalg.pinv(slopes.reshape(-1, 6)) * np.tile(self._sigmas, 4)
        return np.asarray(fit @ fit.T)


@dataclass(frozen=True, kw_only=True)
class Laparoscope:
    """Scope and board each carry a marker, and both are moved between the views."""

    views: int = 24
    tracker: Tracker = field(default_factory=Tracker)
    sight: Sight = field(default_factory=Sight)
    baseline: float = 0.0
    """A stereo scope has a second eye, this far to the right."""

    def simulate(self, rng: np.random.Generator) -> SimulatedRig:
        board = parse_target("chessboard:12x9:5mm")
        camera = pose(rng.normal((0.0, 0.1, 0.28), 0.01), rng.normal(0, 15, 3))
        target = pose(rng.normal((0.08, 0.0, 0.0), 0.01), rng.normal(0, 5, 3))
        shifts, turns = rng.uniform(-1.0, 1.0, (2, self.views, 3))
        references = pose((0.0, 0.0, 1.6) + 0.1 * shifts, 15.0 * turns)
        aims = np.array([orbit(board.points.mean(axis=0), 0.09, 25.0, 45.0, rng) for _ in turns])
        tools, phases = references @ target @ aims @ invert(camera), rng.uniform(0.0, 6.3, 3)
        stations = []
        for tool, reference in zip(
            *(self.tracker.track(p, phases, rng) for p in (tools, references)), strict=True
        ):
            reports = (
                {"tool": tool, "reference": reference} if self.tracker.gives_covariances else {}
            )
            covariances = {child: self.tracker.covariance(p) for child, p in reports.items()}
            stations.append(Station(tool, links={"reference": reference}, covariances=covariances))
        eyes = {"camera": np.eye(4)}
        if self.baseline:
            eyes = {"left": np.eye(4), "right": pose([self.baseline, 0, 0], [0, -1.0, 0])}
        views = [
            replace(self.sight.view(n, seen, board.points, rng), camera=number)
            for number, eye in enumerate(eyes.values())
            for n, seen in enumerate(invert(aims @ eye))
        ]
        recording = Recording(
            [replace(self.sight.camera("tool"), name=name) for name in eyes],
            [Target(parent="reference", board=None if self.sight.sensor == "poses" else board)],
            stations,
            views,
            links=REFERENCE_LINKS,
        )
        cameras = {name: camera @ eye for name, eye in eyes.items()}
        return SimulatedRig(recording, {**cameras, "target": target})


@dataclass(frozen=True, kw_only=True)
class Endoscope:
    """An arm with a remote centre of motion: it pans, tilts, inserts and rolls about one point."""

    views: int = 24
    swing: float = 20.0
    """The largest pan and tilt, in degrees."""
    joint_error: float = 1.0
    """In degrees. The insertion errs by 1 mm."""
    play: float = 0.0001
    """Of the shaft in its port, in metres."""
    is_systematic: bool = False
    """Whether that error is a smooth function of the joint's value, or new at each view."""
    sight: Sight = field(default_factory=Sight)

    def simulate(self, rng: np.random.Generator) -> SimulatedRig:
        board = parse_target("chessboard:24x20:6mm")
        camera = pose(rng.normal(0, 0.003, 3), rng.normal(0, 3, 3))
        target = pose([0, 0, 0.16], rng.normal(0, 8, 3)) @ pose(-board.points.mean(axis=0))
        shares = rng.uniform(-1.0, 1.0, (self.views, 4))
        joints = shares * (self.swing, self.swing, 45.0, 0.02) + (0.0, 0.0, 0.0, 0.08)
        errors = rng.normal(size=joints.shape)
        if self.is_systematic:
            waves = rng.uniform(0.5, 3.0, 4) * shares + rng.uniform(0.0, 6.3, 4)
            errors = 2**0.5 * np.sin(waves) + 0.1 * errors
        true = _through_pivot(joints + errors * ([self.joint_error] * 3 + [0.001]))
        true = noisy(true, (self.play / 0.2, self.play), rng)
        recording = Recording(
            [self.sight.camera("tool")],
            [Target(board=None if self.sight.sensor == "poses" else board)],
            list(map(Station, _through_pivot(joints))),
            [
                self.sight.view(n, seen, board.points, rng)
                for n, seen in enumerate(invert(true @ camera) @ target)
            ],
        )
        return SimulatedRig(recording, {"camera": camera, "target": target})


def _through_pivot(joints: Array) -> Array:
    pan, tilt, roll = (pose(np.zeros(3), np.outer(joints[:, n], np.eye(3)[n])) for n in range(3))
    return np.asarray(pan @ tilt @ roll @ pose(np.outer(joints[:, 3], (0, 0, 1))))


@dataclass(frozen=True, kw_only=True)
class Pointer:
    """A tracked pointer that is turned about its tip. The "camera" of its truth is the tip."""

    views: int = 40
    swing: float = 30.0
    tracker: Tracker = field(default_factory=Tracker)
    slip: float = 0.0002
    """Of the tip in its divot."""

    def simulate(self, rng: np.random.Generator) -> SimulatedRig:
        tip, pivot = pose(rng.normal((0.0, 0.2, 0.0), 0.02)), pose([0.1, 0.2, 1.5])
        turns = rng.uniform(-self.swing, self.swing, (self.views, 3))
        true = pivot @ pose(rng.normal(0.0, self.slip, (self.views, 3)), turns) @ invert(tip)
        stations = list(map(Station, self.tracker.track(true, rng.uniform(0.0, 6.3, 3), rng)))
        return SimulatedRig(Recording([], [], stations, []), {"camera": tip, "target": pivot})
