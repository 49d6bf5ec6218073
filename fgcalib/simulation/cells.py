"""Simulated work cells: a gantry, an arm with a 3D camera or a single point, and a gimbal."""

from dataclasses import dataclass, field, replace

import numpy as np

from fgcalib.common.geometry import Array, invert, make_pose, scale_positions
from fgcalib.data.recording import (
    CAMERA_PARENT,
    OTHER_PARENT,
    Camera,
    Mount,
    Recording,
    Target,
    View,
)
from fgcalib.robot.station import Station
from fgcalib.simulation.sights import Sight, SimulatedRig, noisy, orbit, pose
from fgcalib.targets import parse_target

_DOWN = pose(np.zeros(3), [180, 0, 0])


def _rig(
    mount: Mount,
    spec: str,
    sight: Sight,
    poses: tuple[Array, Array],
    frames: tuple[Array, Array],
    rng: np.random.Generator,
) -> SimulatedRig:
    """`poses` are the robot's true and reported ones, and `frames` the camera and the target."""
    (true, reported), (camera, target) = poses, frames
    board, parent = parse_target(spec), CAMERA_PARENT[mount]
    seen = invert((true if parent == "tool" else invert(true)) @ camera) @ target
    recording = Recording(
        [sight.camera(parent)],
        [Target(parent=OTHER_PARENT[parent], board=None if sight.sensor == "poses" else board)],
        list(map(Station, reported)),
        [sight.view(station, each, board.points, rng) for station, each in enumerate(seen)],
    )
    return SimulatedRig(recording, {"camera": camera, "target": target})


@dataclass(frozen=True, kw_only=True)
class Gantry:
    """A robot that never turns, with a camera that looks down. What it carries is at its origin."""

    views: int = 24
    """On a plane they are a square grid, so nine give the nine-point calibration."""
    mount: Mount = "eye-to-hand"
    target: str = "point"
    height: float = 0.15
    """The range of z. Zero keeps it on a plane."""
    noise: float = 0.00005
    out_of_square: float = 0.0001
    """Radians between its axes."""
    sight: Sight = field(default_factory=Sight)

    def simulate(self, rng: np.random.Generator) -> SimulatedRig:
        places = rng.uniform(-0.5, 0.5, (self.views, 3))
        if not self.height:
            side = np.linspace(-0.5, 0.5, round(self.views**0.5))
            places = np.array([(x, y, 0.0) for y in side for x in side])
        places = places * (0.3, 0.24, self.height)
        skewed = places @ (np.eye(3) + np.triu(rng.normal(0.0, self.out_of_square, (3, 3)), 1))
        true = noisy(make_pose(np.eye(3), skewed), (self.noise, self.noise), rng)
        turn, centre = (
            _DOWN @ pose(np.zeros(3), rng.normal(size=3) * (3, 3, 40)),
            parse_target(self.target).points.mean(axis=0),
        )
        frames = pose([0.02, -0.03, 0.6]) @ turn, _DOWN if centre.any() else np.eye(4)
        if self.mount == "eye-in-hand":
            frames = turn, pose([0.02, -0.03, -0.6]) @ frames[1] @ pose(-centre)
        rig = _rig(
            self.mount, self.target, self.sight, (true, make_pose(np.eye(3), places)), frames, rng
        )
        return replace(rig, recording=replace(rig.recording, robot_type="cartesian"))


@dataclass(frozen=True, kw_only=True)
class Cell:
    """An arm that turns freely, with any sensor, and with a board or a single point."""

    views: int = 24
    mount: Mount = "eye-in-hand"
    target: str = "chessboard:9x6:40mm"
    noise: tuple[float, float] = (np.radians(0.04), 0.0003)
    sight: Sight = field(default_factory=Sight)

    def simulate(self, rng: np.random.Generator) -> SimulatedRig:
        points = parse_target(self.target).points
        rider, standing = (
            pose(rng.normal(0, 0.06, 3), rng.normal(0, 20, 3)),
            pose([0.6, 0.1, 0.0]) @ _DOWN,
        )
        aims = np.array(
            [orbit(points.mean(axis=0), 0.7, 30.0, 60.0, rng) for _ in range(self.views)]
        )
        if len(points) == 1:  # it must cover the image by itself
            aims = aims @ pose(np.zeros(3), rng.uniform(-16, 16, (self.views, 3)))
        true, frames = standing @ aims @ invert(rider), (rider, standing)
        if self.mount == "eye-to-hand":
            frames = pose([0.6, 0.1, 1.0]) @ _DOWN, rider
            true = frames[0] @ invert(aims) @ invert(rider)
        return _rig(
            self.mount, self.target, self.sight, (true, noisy(true, self.noise, rng)), frames, rng
        )


@dataclass(frozen=True, kw_only=True)
class Gimbal:
    """An IMU on a gimbal. Both give orientations alone."""

    views: int = 24
    noise: float = np.radians(0.2)
    heading_drift: float = 0.0
    """Radians over the whole recording, at a steady rate."""

    def simulate(self, rng: np.random.Generator) -> SimulatedRig:
        sensor, world = pose(np.zeros(3), rng.normal(0, 60, (2, 3)))
        true = pose(np.zeros(3), rng.uniform(-45, 45, (self.views, 3)))
        drift = np.degrees(np.outer(np.linspace(0.0, self.heading_drift, self.views), (0, 0, 1)))
        seen = (
            noisy(invert(true @ sensor), (self.noise, 0.0), rng) @ world @ pose(np.zeros(3), drift)
        )
        recording = Recording(
            [Camera(drifts=bool(self.heading_drift))],
            [Target()],
            list(map(Station, scale_positions(noisy(true, (self.noise / 4.0, 0.0), rng), 0.0))),
            [View(f"view {n}", n, camera_from_target=each) for n, each in enumerate(seen)],
            orientation_only=True,
        )
        return SimulatedRig(recording, {"camera": sensor, "target": world})
