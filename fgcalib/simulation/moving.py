"""Simulated rigs that never stand still. Their cameras have a late clock and a rolling shutter."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, Indices, exp_pose, invert, transform
from fgcalib.data.image import Image
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import OTHER_PARENT, Camera, Recording, Target, View
from fgcalib.robot.kinematics import from_dh
from fgcalib.robot.station import Station
from fgcalib.robot.trajectory import Trajectory
from fgcalib.simulation.arms import ARMS, reached_poses
from fgcalib.simulation.mobile import FORWARD, Wheels
from fgcalib.simulation.scenario import REAL_ARM, Scenario
from fgcalib.simulation.sights import LENS, SimulatedRig, in_view, pose
from fgcalib.targets import Board, parse_target

_MARGIN = 0.3  # seconds by which the robot's log is longer at each end
_BLUR_STEPS = 7
_WHEEL_RATE = 50.0  # hertz


@dataclass(frozen=True, kw_only=True)
class Shutter:
    """When a camera exposes its rows, and what it writes down. Times are in seconds."""

    rate: float = 30.0
    """Frames a second."""
    clock_offset: float = 0.04
    """Robot time minus camera time, half-way through."""
    clock_drift: float = 0.0
    readout: float = 0.025
    jitter: float = 0.001
    exposure: float = 0.004
    """A point's noise grows with how far it moves meanwhile."""
    pixel_noise: float = 0.15

    def frames(self, seconds: float, rng: np.random.Generator) -> Iterator[tuple[float, float]]:
        """Each frame's true time, and its stamp."""
        times = np.arange(_MARGIN, seconds - _MARGIN, 1.0 / self.rate)
        late = self.clock_offset + self.clock_drift * (times - seconds / 2.0)
        stamps = times - late + rng.normal(0.0, self.jitter, len(times))
        return zip(times.tolist(), stamps.tolist(), strict=True)

    def seen(
        self,
        camera_from_target: Callable[[Array], Array],
        time: float,
        points: Array,
        rng: np.random.Generator,
    ) -> tuple[Indices, Array]:
        """The points in view and their pixels, each at the time of its own row."""
        ids = np.flatnonzero(in_view(transform(camera_from_target(np.array(time)), points)))

        def pixels_at(times: Array) -> Array:
            poses = camera_from_target(times)
            return LENS.project(
                np.einsum("nij,nj->ni", poses[:, :3, :3], points[ids]) + poses[:, :3, 3]
            )

        times = np.full(len(ids), time)
        for _ in range(3):
            times = time + self.readout * (pixels_at(times)[:, 1] / (LENS.height - 1) - 0.5)
        pixels = pixels_at(times)
        blur = pixels_at(times + self.exposure) - pixels
        noise = rng.normal(0.0, self.pixel_noise, pixels.shape)
        return ids, pixels + noise + 0.1 * blur * rng.normal(size=(len(ids), 1))

    def image(
        self,
        camera_from_target: Callable[[Array], Array],
        time: float,
        board: Board,
        lens: Intrinsics,
        rng: np.random.Generator,
    ) -> Image:
        """All of it is blurred as the board's centre is."""
        import cv2

        from fgcalib.simulation.render import render_view

        rows = camera_from_target(time + self.readout * np.array([-0.5, 0.5]))
        exposed = camera_from_target(time + self.exposure * np.linspace(-0.5, 0.5, _BLUR_STEPS))
        trail = lens.project(exposed[:, :3] @ [*board.points.mean(axis=0), 1.0])
        cells = np.arange(-_BLUR_STEPS, _BLUR_STEPS + 1)
        across, down = np.maximum(
            1.0 - np.abs((trail - trail.mean(axis=0)).T[..., None] - cells), 0.0
        )
        blur = down.T @ across
        return np.asarray(
            cv2.filter2D(render_view(board, lens, rows, rng, noise=2.0), -1, blur / blur.sum()),
            np.uint8,
        )


class Knock(NamedTuple):
    """A sudden change of the camera's pose in its mount."""

    time: float = np.inf
    tangent: Sequence[float] = (0.0,) * 6

    def after(self, camera: Array) -> Array:
        return np.asarray(camera @ exp_pose(self.tangent))

    def seen(self, times: Array, unknocked: Array) -> Array:
        """camera_from_target at these times, from what it would be without the knock."""
        return (
            np.where(
                (times >= self.time)[..., None, None], exp_pose(-np.array(self.tangent)), np.eye(4)
            )
            @ unknocked
        )


@dataclass(frozen=True, kw_only=True)
class WavedArm:
    """A UR5e with a real arm's errors, guided by hand at about 0.15 m/s and 20°/s."""

    views: int = 30
    """Seconds."""
    shutter: Shutter = field(default_factory=Shutter)
    camera_parent: str = "tool"
    robot_rate: float = 100.0
    lens: Intrinsics | None = None
    """If it is given, the views are images through it, and not points."""
    stops: int = 0
    """If not zero, it stops for so many views along the same path, and has no other."""
    knock: Knock = field(default_factory=Knock)

    def motion(self, rng: np.random.Generator) -> tuple[list[Station], Trajectory, Array, Array]:
        """Its reports, its true poses, and the poses of the camera and of the board's centre."""
        table, home = ARMS["ur5e"]
        nominal, start = from_dh(table), np.array(home)
        mounted = pose(rng.normal(0.0, 0.05, 3), rng.normal(0.0, 8.0, 3))
        centre = nominal.forward(start) @ mounted @ pose([0.0, 0.0, 0.45])
        knots = np.arange(0.0, self.views + 0.4, 0.2)
        rates = rng.uniform(0.7, 1.3, (2, 6)) * [[0.55], [1.3]]
        waves = np.sin(knots[:, None, None] * rates + rng.uniform(0.0, 2.0 * np.pi, (2, 6)))
        moves = exp_pose((waves * [[1.0], [0.3]]).sum(axis=1) * (0.33, 0.33, 0.6, 0.06, 0.05, 0.06))
        joints = [start]
        for tool in centre @ moves @ invert(centre) @ nominal.forward(start):
            reached = nominal.reach(tool, joints[-1])
            joints.append(joints[-1] if reached is None else reached)
        from scipy.interpolate import CubicSpline

        times = np.arange(0.0, self.views, 1.0 / self.robot_rate)
        values = CubicSpline(knots, joints[1:])(times)
        true = reached_poses(
            Scenario(robot="ur5e", joint_noise=0.0, **REAL_ARM), nominal, values, rng
        )
        stations = list(map(Station, nominal.forward(values), values, times.tolist()))
        if self.camera_parent == "tool":
            return stations, Trajectory(times, true), mounted, centre
        # A fixed camera sees the same motion if the board rides where it turns.
        riding = invert(nominal.forward(start)) @ centre
        return stations, Trajectory(times, true), centre @ pose([0.0, 0.0, -0.6]), riding

    def simulate(self, rng: np.random.Generator) -> SimulatedRig:
        board = parse_target("charuco:10x7:30mm:22mm:DICT_5X5_250")
        stations, true, camera, centre = self.motion(rng)
        target = centre @ pose(-board.points.mean(axis=0))

        def camera_from_target(times: Array) -> Array:
            robot = invert(true.at(times)) if self.camera_parent == "tool" else true.at(times)
            return self.knock.seen(times, invert(camera) @ robot @ target)

        if self.stops:
            still = replace(self.shutter, readout=0.0, exposure=0.0)
            stations = [
                stations[n] for n in np.linspace(0, len(stations) - 1, self.stops, dtype=int)
            ]
            seen = (
                still.seen(camera_from_target, s.time or 0.0, board.points, rng) for s in stations
            )
            views = [View(f"view {n}", n, 0, 0, None, *points) for n, points in enumerate(seen)]
        elif self.lens:
            image = partial(
                self.shutter.image, camera_from_target, board=board, lens=self.lens, rng=rng
            )
            views = [
                View(f"view {number}", None, image=partial(image, time), time=stamp)
                for number, (time, stamp) in enumerate(self.shutter.frames(self.views, rng))
            ]
        else:
            views = [
                View(
                    f"view {number}",
                    None,
                    0,
                    0,
                    None,
                    *self.shutter.seen(camera_from_target, time, board.points, rng),
                    time=stamp,
                )
                for number, (time, stamp) in enumerate(self.shutter.frames(self.views, rng))
            ]
        recording = Recording(
            [Camera(parent=self.camera_parent, image_size=(LENS.width, LENS.height))],
            [Target(parent=OTHER_PARENT[self.camera_parent], board=board)],
            stations,
            views,
        )
        return SimulatedRig(recording, {"camera": self.knock.after(camera), "target": target})


@dataclass(frozen=True, kw_only=True)
class DrivingBase:
    """A differential drive that roams a room of 7 by 6 m, with markers on its walls."""

    views: int = 90
    """Seconds."""
    markers: int = 24
    shutter: Shutter = field(default_factory=lambda: Shutter(rate=15.0, pixel_noise=0.3))
    wheels: Wheels = field(default_factory=Wheels)
    false_ids: float = 0.005
    """The share of sightings that get a random id, at times that of another marker on the walls."""
    knock: Knock = field(default_factory=Knock)
    lens: Intrinsics | None = None
    """If it is given, the room has no markers, and the views are its images through this lens."""

    def simulate(self, rng: np.random.Generator) -> SimulatedRig:
        board = parse_target("markers:36h11:160mm")
        camera = pose(rng.normal((0.2, 0.05, 0.5), 0.03), rng.normal(0, 4, 3)) @ FORWARD
        times = np.arange(0.0, self.views, 1.0 / _WHEEL_RATE)
        along = (
            0.2 * times + 0.25 * np.sin(0.4 * times + rng.uniform(0.0, 6.0)) + rng.uniform(0.0, 6.0)
        )
        x, y = 1.9 * np.sin(along), 1.2 * np.sin(2.0 * along)
        headings = np.unwrap(np.arctan2(np.gradient(y), np.gradient(x)))
        true, reported = self.wheels.roll(np.column_stack([x, y, headings]), rng)
        path, walls = Trajectory(times, true @ camera), self._on_walls(rng)
        corners = board.points[:4] - board.points[:4].mean(axis=0)

        def seen_at(at: Array) -> Array:
            return self.knock.seen(at, invert(path.at(at)))

        lens, truth = self.lens or LENS, {"camera": self.knock.after(camera)}
        if self.lens:
            views = self._images(seen_at, self.lens, rng)
        else:
            views = self._sightings(seen_at, corners, walls, rng)
            truth |= {f"marker{n}": marker @ pose(corners[0]) for n, marker in enumerate(walls)}
        recording = Recording(
            [Camera(image_size=(lens.width, lens.height))],
            [Target(board=None if self.lens else board)],
            [
                Station(report, time=time)
                for report, time in zip(reported, times.tolist(), strict=True)
            ],
            views,
            robot_odometry=True,
        )
        return SimulatedRig(recording, truth)

    def _images(
        self, seen_at: Callable[[Array], Array], lens: Intrinsics, rng: np.random.Generator
    ) -> list[View]:
        from fgcalib.simulation.room import Room

        room, shutter = Room(lens, rng), self.shutter
        delays = shutter.readout * np.linspace(
            -0.5, 0.5, lens.height
        ) + shutter.exposure * np.array([[-0.25], [0.25]])

        def image(time: float) -> Image:
            return room.image(invert(seen_at(time + delays)))

        return [
            View(f"view {number}", None, image=partial(image, time), time=stamp)
            for number, (time, stamp) in enumerate(shutter.frames(self.views, rng))
        ]

    def _sightings(
        self,
        seen_at: Callable[[Array], Array],
        corners: Array,
        walls: Array,
        rng: np.random.Generator,
    ) -> list[View]:
        points = np.concatenate([transform(marker, corners) for marker in walls])
        views = []
        for number, (time, stamp) in enumerate(self.shutter.frames(self.views, rng)):
            ids, pixels = self.shutter.seen(seen_at, time, points, rng)
            rays = walls[:, :3, 3] - invert(seen_at(np.array(time)))[:3, 3]
            distances = np.linalg.norm(rays, axis=1)
            is_legible = (distances < 4.0) & (
                np.sum(rays * walls[:, :3, 2], axis=1) > 0.4 * distances
            )
            kept = (is_legible & (np.bincount(ids // 4, minlength=len(walls)) == 4))[ids // 4]
            read = np.arange(len(walls))
            misread = rng.random(len(walls)) < self.false_ids
            read[misread] = rng.integers(2 * len(walls), size=misread.sum())
            ids, first = np.unique(4 * read[ids[kept] // 4] + ids[kept] % 4, return_index=True)
            if len(ids):
                views.append(
                    View(f"view {number}", None, 0, 0, None, ids, pixels[kept][first], time=stamp)
                )
        return views

    def _on_walls(self, rng: np.random.Generator) -> Array:
        """The poses of the markers' centres."""
        bearings = (np.arange(self.markers) + rng.uniform(0.2, 0.8, self.markers)) / self.markers
        outwards = np.column_stack([np.cos(2.0 * np.pi * bearings), np.sin(2.0 * np.pi * bearings)])
        shares = np.abs(outwards) / (3.5, 3.0)
        places = outwards / shares.max(axis=1, keepdims=True)
        facing = np.where(
            shares.argmax(axis=1) == 0,
            90.0 - 90.0 * np.sign(places[:, 0]),
            90.0 * np.sign(places[:, 1]),
        )
        heights = rng.uniform(0.3, 1.1, self.markers)
        return pose(np.column_stack([places, heights]), np.outer(facing, (0.0, 0.0, 1.0))) @ FORWARD
