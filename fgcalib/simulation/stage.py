"""A simulated rig, and robot poses from which its camera sees the target."""

from collections.abc import Iterator

import numpy as np

from fgcalib.common.geometry import (
    Array,
    Mask,
    exp_pose,
    invert,
    make_pose,
    rotation_matrix,
    transform,
)
from fgcalib.errors import InputError
from fgcalib.simulation.scenario import Scenario

_TOOL_DOWN = make_pose(np.diag([1.0, -1.0, -1.0]), [0.5, 0.0, 0.5])
_TRIES = 500


class Stage:
    """Cameras and a target, arranged around the robot's home pose."""

    def __init__(
        self, scenario: Scenario, points: Array, home: Array | None, rng: np.random.Generator
    ) -> None:
        self.scenario, self.points, self.rng = scenario, points, rng
        self.home = _TOOL_DOWN if home is None else home
        self.on_tool = scenario.mount == "eye-in-hand"
        self.planar = scenario.robot in ("planar", "scara")
        self.centre = points.mean(axis=0)
        lens = scenario.intrinsics
        self.distance = lens.fx * np.linalg.norm(np.ptp(points, axis=0)) / (0.8 * lens.width)
        self.distance *= max(1.0, 0.8 * lens.width / lens.height)
        self.distance *= 3.0 if len(points) <= 4 else 1.2 if self.planar else 1.0

        offset = rng.normal(size=3)
        turn = rng.normal(size=3) * (1.5 if scenario.robot == "free" else 0.1)
        tool_from_mounted = make_pose(rotation_matrix(turn), 0.1 * offset / np.linalg.norm(offset))
        if not self.on_tool:
            tool_from_mounted = (
                tool_from_mounted
                @ exp_pose([np.pi, 0, 0, 0, 0, 0])
                @ make_pose(np.eye(3), -self.centre)
            )
        # A robot that cannot tilt needs a tilted view to show the focal length.
        viewpoint = np.array([0.0, 0.5 if self.planar else 0.0, -1.0]) * self.distance
        seen = self._look_at(viewpoint, np.zeros(3), 0.0)
        first = tool_from_mounted if self.on_tool else self.home @ tool_from_mounted @ invert(seen)
        self.parent_from_target = (
            self.home @ tool_from_mounted @ seen if self.on_tool else tool_from_mounted
        )
        self.parent_from_cameras = [
            first @ self._first_from_camera(n) for n in range(scenario.cameras)
        ]
        self._end_from_earlier = np.eye(4)
        """At each station, where the moving frame was relative to its final pose."""

    def disturb(self) -> None:
        """Let the camera or the target creep and slip, so that it ends where it stands now."""
        scenario = self.scenario
        sizes = [
            (scenario.creep_rotation, scenario.creep_translation),
            (scenario.slip_rotation, scenario.slip_translation),
        ]
        if np.any(sizes):
            directions = self.rng.normal(size=(2, 2, 3))
            directions /= np.linalg.norm(directions, axis=2, keepdims=True)
            creep, slip = (directions * np.array(sizes)[..., None]).reshape(2, 6)
            to_come = np.linspace(1.0, 0.0, scenario.views)[:, None]
            before_slip = np.arange(scenario.views) < round(scenario.slip_at * scenario.views)
            self._end_from_earlier = exp_pose(-to_come * creep - before_slip[:, None] * slip)

    def seen_at_stations(self, base_from_tool: Array, camera: int) -> Array:
        """camera_from_target at all stations in order, with creep and slip."""
        seen = self.camera_from_target(base_from_tool, camera)
        if self.scenario.moving == "target":
            return seen @ self._end_from_earlier
        return invert(self._end_from_earlier) @ seen if camera == 0 else seen

    def _first_from_camera(self, number: int) -> Array:
        """A further camera in the first one's frame, turned towards the target."""
        angle = 0.12 * ((number + 1) // 2) * (-1) ** number
        around = make_pose(np.eye(3), [0.0, 0.0, self.distance])
        return around @ exp_pose([0.0, angle, 0.1 * number, 0, 0, 0]) @ invert(around)

    def _look_at(self, position: Array, aim: Array, roll: float) -> Array:
        """camera_from_target, with both places relative to the target's centre."""
        forward = (aim - position) / np.linalg.norm(aim - position)
        right = np.cross([0.0, 1.0, 0.0], forward)
        right /= np.linalg.norm(right)
        rotation = np.column_stack([right, np.cross(forward, right), forward])
        return invert(make_pose(rotation @ rotation_matrix([0, 0, roll]), self.centre + position))

    def camera_from_target(self, base_from_tool: Array, camera: int = 0) -> Array:
        robot = invert(base_from_tool) if self.on_tool else base_from_tool
        return invert(self.parent_from_cameras[camera]) @ robot @ self.parent_from_target

    def base_from_tool(self, camera_from_target: Array) -> Array:
        robot = self.parent_from_cameras[0] @ camera_from_target @ invert(self.parent_from_target)
        return invert(robot) if self.on_tool else robot

    def project(self, camera_from_target: Array) -> tuple[Array, Mask]:
        """All points' pixels, and which of them are in the image."""
        lens, in_camera = self.scenario.intrinsics, transform(camera_from_target, self.points)
        pixels = lens.project(in_camera)
        margin = 0.07 if self.scenario.sensor == "images" else 0.0
        inside = (np.abs(pixels / (lens.width - 1, lens.height - 1) - 0.5) < 0.5 - margin).all(
            axis=1
        )
        # Far off the axis a distortion curve folds back into the image.
        near_axis = np.hypot(*in_camera.T[:2]) < in_camera[:, 2] * 2.0 * lens.width / lens.fx
        return pixels, inside & near_axis

    def poses(self) -> Iterator[Array]:
        """Random tool poses that show enough of the target."""
        needed = {"images": 1.0, "scene": 0.5}.get(self.scenario.sensor, 0.9)
        for _ in range(_TRIES * self.scenario.views):
            pose = self._planar_pose() if self.planar else self._free_pose()
            if self.project(self.camera_from_target(pose))[1].mean() >= needed:
                yield pose
        raise InputError("The simulated robot cannot show this target. Choose another size.")

    def _free_pose(self) -> Array:
        position = (self.rng.uniform(-0.35, 0.35, 3) + np.array([0.0, 0.0, -1.2])) * self.distance
        if self.scenario.sensor == "images":
            position *= (1.6, 1.6, 1.1)
        aim = self.rng.uniform(-0.12, 0.12, 3) * (self.distance, self.distance, 0.0)
        roll = self.rng.uniform(-1.0, 1.0) * (np.pi if self.scenario.robot == "free" else 1.3)
        return self.base_from_tool(self._look_at(position, aim, roll))

    def _planar_pose(self) -> Array:
        base_from_target = self.parent_from_target
        if not self.on_tool:
            base_from_target = self.home @ base_from_target
        pivot = transform(base_from_target, self.centre[None])[0]
        lift = 0.2 if self.scenario.robot == "scara" else 0.0
        shift = self.rng.uniform(-1.0, 1.0, 3) * (0.25, 0.25, lift) * self.distance
        turn = rotation_matrix([0.0, 0.0, self.rng.uniform(-1.5, 1.5)])
        return make_pose(turn, pivot - turn @ pivot + shift) @ self.home

    def sweep(self, times: Array, phases: Array) -> Array:
        """Tool poses of a smooth motion about the target. `phases` is (2, 6)."""
        rates = np.array([[0.9, 1.3, 0.7, 0.5, 1.1, 0.8], [2.3, 1.9, 2.9, 1.7, 2.1, 2.7]])
        waves = np.sin(times[:, None, None] * rates + phases) * [[1.0], [0.3]]
        sizes = np.array([0.35, 0.35, 0.7, *[0.12 * self.distance] * 3])
        about = make_pose(np.eye(3), self.centre)
        moved = about @ exp_pose(waves.sum(axis=1) * sizes) @ invert(about)
        return self.base_from_tool(self.camera_from_target(self.home) @ moved)
