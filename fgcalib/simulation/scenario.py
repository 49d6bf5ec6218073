"""The settings of a simulation, and its output."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import radians
from typing import Literal, TypeAlias

from fgcalib.common.geometry import Array
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import Mount, Recording
from fgcalib.errors import InputError

Robot: TypeAlias = Literal["free", "planar", "puma560", "ur5e", "scara"]
Sensor: TypeAlias = Literal["pixels", "images", "scene", "poses", "odometry", "trajectory"]

# Ulrich and Hillemann's: an 8 mm lens with kappa = 2000/m² on pixels of 5.21 by 5.2 µm.
PAPER_CAMERA = Intrinsics("division", 1280, 1024, 8 / 5.21e-3, 8 / 5.2e-3, 645.0, 502.0, (0.128,))


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """The defaults are the simulation of Ulrich and Hillemann. Noise is per axis."""

    views: int = 40
    """Stations; for a trajectory, seconds."""
    mount: Mount = "eye-in-hand"
    robot: Robot = "free"
    """ "free" reaches any pose and "planar" any that turns about z; the others are arms."""
    sensor: Sensor = "pixels"
    cameras: int = 1
    target: str | None = None
    """By default 8 × 5 corners: 120 mm apart, or 40 mm for an arm."""
    intrinsics: Intrinsics = PAPER_CAMERA
    pixel_noise: float = 0.1
    stray_share: float = 0.0
    """The share of points that are outliers, placed at random in the image."""
    robot_rotation_noise: float | None = None
    """By default 0.1°, and none for an arm, which has link errors and joint noise instead."""
    robot_translation_noise: float | None = None
    """By default 1 mm, and none for an arm."""
    link_errors: float = 1.0
    """The size of an arm's link errors, where 1 is about 0.5 mm and 0.1° at each joint."""
    joint_noise: float = radians(0.003)
    sensor_rotation_noise: float = radians(0.1)
    sensor_translation_noise: float = 0.001
    clock_offset: float = 0.035
    """Of a trajectory: robot time minus camera time."""

    def __post_init__(self) -> None:
        sizes = [v for k, v in vars(self).items() if k.endswith(("_noise", "_errors")) and v]
        if min(self.views, self.cameras) < 1 or not all(0 <= size < 1e3 for size in sizes):
            raise InputError("A scenario needs a view, a camera, and noise that is not negative.")


@dataclass(frozen=True, eq=False)
class Truth:
    parent_from_cameras: Sequence[Array]
    parent_from_target: Array
    intrinsics: Intrinsics
    base_from_tool: Array
    """(N, 4, 4): where the robot really was."""
    points: Array
    """In the target frame."""


@dataclass(frozen=True, eq=False)
class Simulation:
    scenario: Scenario
    recording: Recording
    truth: Truth
