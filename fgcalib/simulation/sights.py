"""What simulated rigs have in common: aiming a camera, what it then measures, and their truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fgcalib.common.geometry import Array, exp_pose, make_pose, rotation_matrix, transform
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import Camera, Recording, View

RigSensor: TypeAlias = Literal["pixels", "poses", "positions", "depths"]

LENS = Intrinsics("opencv5", 1280, 1024, 1100.0, 1100.0, 645.0, 502.0, (-0.1, 0.05, 0, 0, 0))


@dataclass(frozen=True, eq=False)
class SimulatedRig:
    recording: Recording
    truth: Mapping[str, Array]
    """The pose of each camera, target and fixed link in its parent frame, by its name."""


@dataclass(frozen=True, kw_only=True)
class Sight:
    """A sensor and its errors. Those of a depth are for a distance of 1 m."""

    sensor: RigSensor = "pixels"
    pixel_noise: float = 0.15
    pose_noise: tuple[float, float] = (np.radians(0.15), 0.0007)
    depth_noise: float = 0.002
    depth_waves: float = 0.001
    """The amplitude of an error that is smooth over the image, and differs from view to view."""
    depth_scale: float = 1.0
    depth_offset: float = 0.0

    def camera(self, parent: str) -> Camera:
        has_lens = self.sensor in ("pixels", "depths")
        return Camera(parent=parent, image_size=(LENS.width, LENS.height) if has_lens else None)

    def view(
        self, station: int, camera_from_target: Array, points: Array, rng: np.random.Generator
    ) -> View:
        name = f"view {station}"
        if self.sensor == "poses":
            return View(
                name, station, camera_from_target=noisy(camera_from_target, self.pose_noise, rng)
            )
        seen = transform(camera_from_target, points)
        ids = np.flatnonzero(in_view(seen))
        pixels = LENS.project(seen[ids]) + rng.normal(0.0, self.pixel_noise, (len(ids), 2))
        if self.sensor == "pixels":
            return View(name, station, point_ids=ids, pixels=pixels)
        z, phases = seen[ids, 2], rng.uniform(0.0, 2.0 * np.pi, 2)
        waves = self.depth_waves * np.sin(pixels / 300.0 + phases).sum(axis=1)
        errors = (waves + rng.normal(0.0, self.depth_noise, len(ids))) * z**2
        depths = self.depth_scale * z + self.depth_offset + errors
        if self.sensor == "depths":
            return View(name, station, point_ids=ids, pixels=pixels, depths=depths)
        return View(
            name, station, point_ids=ids, positions=LENS.unproject(pixels) * depths[:, None]
        )


def in_view(points: Array) -> Array:
    """Which points (N, 3) of the camera frame lie within the image."""
    is_ahead = np.linalg.norm(points[:, :2], axis=1) < 0.9 * points[:, 2]
    pixels = LENS.project(np.where(is_ahead[:, None], points, (0.0, 0.0, 1.0)))
    is_inside = ((pixels > 0) & (pixels < (LENS.width - 1, LENS.height - 1))).all(axis=1)
    return np.asarray(is_ahead & is_inside)


def pose(position: ArrayLike, degrees: ArrayLike = (0.0, 0.0, 0.0)) -> Array:
    """From a position and a rotation vector."""
    return make_pose(rotation_matrix(np.radians(np.asarray(degrees, float))), position)


def noisy(poses: Array, sigmas: Sequence[float], rng: np.random.Generator) -> Array:
    """With errors of these sizes about and along each axis."""
    return poses @ exp_pose(rng.normal(size=(*poses.shape[:-2], 6)) * np.repeat(sigmas, 3))


def orbit(
    centre: Array, distance: float, tilt: float, roll: float, rng: np.random.Generator
) -> Array:
    """A random target_from_camera that looks at a point from about this distance, along z.

    `tilt` and `roll` are the largest turns, in degrees.
    """
    swing = pose(centre, [*rng.uniform(-tilt, tilt, 2), 0.0])
    aside = rng.uniform(-0.1, 0.1, 2) * distance
    return swing @ pose(
        [*aside, -distance * rng.uniform(0.8, 1.25)], [0, 0, rng.uniform(-roll, roll)]
    )
