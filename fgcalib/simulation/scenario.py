"""The settings of a simulation, and its output."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import radians
from typing import Any, Literal, TypeAlias

from fgcalib.common.geometry import Array
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import Mount, Recording
from fgcalib.errors import InputError

Robot: TypeAlias = Literal["free", "planar", "puma560", "ur5e", "scara"]
Sensor: TypeAlias = Literal["pixels", "images", "scene", "poses", "odometry", "trajectory"]

# Ulrich and Hillemann's: an 8 mm lens with kappa = 2000/m² on pixels of 5.21 by 5.2 µm.
PAPER_CAMERA = Intrinsics("division", 1280, 1024, 8 / 5.21e-3, 8 / 5.2e-3, 645.0, 502.0, (0.128,))

REAL_ARM: Mapping[str, Any] = {
    "gravity_sag": radians(0.03),
    "gear_error": radians(0.008),
    "backlash": radians(0.006),
    "warm_up": 1e-4,
}
"""Fields of a `Scenario` for errors that no model of fgcalib contains, at plausible sizes."""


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
    gravity_sag: float = 0.0
    """Of an arm: the radians by which its most loaded joint yields at the home pose."""
    gear_error: float = 0.0
    """Of an arm: the amplitude, in radians, of each joint's error over a turn."""
    backlash: float = 0.0
    """Of an arm: each joint's play in radians. It ends on the side that the joint came from."""
    warm_up: float = 0.0
    """Of an arm: the share by which its links grow, most of it early in the recording."""
    moving: Literal["camera", "target"] = "target"
    """What creeps and slips, each in a random direction. "camera" is the first camera."""
    creep_translation: float = 0.0
    """Metres, at a steady rate over the recording."""
    creep_rotation: float = 0.0
    slip_translation: float = 0.0
    """Metres, all at once."""
    slip_rotation: float = 0.0
    slip_at: float = 0.5
    """The share of the stations that come before the slip."""
    sensor_rotation_noise: float = radians(0.1)
    sensor_translation_noise: float = 0.001
    clock_offset: float = 0.035
    """Of a trajectory: robot time minus camera time."""

    def __post_init__(self) -> None:
        sizes = [v for k, v in vars(self).items() if k.endswith(("_noise", "_errors")) and v]
        if min(self.views, self.cameras) < 1 or not all(0 <= size < 1e3 for size in sizes):
            raise InputError("A scenario needs a view, a camera, and noise that is not negative.")
        arm_errors = self.gravity_sag, self.gear_error, self.backlash, self.warm_up
        motions = (
            self.creep_translation,
            self.creep_rotation,
            self.slip_translation,
            self.slip_rotation,
        )
        if not all(0 <= size <= 1 for size in (*arm_errors, *motions, self.slip_at)):
            raise InputError("An arm's errors, creep, slip and slip_at must lie between 0 and 1.")
        if any(arm_errors) and self.robot in ("free", "planar"):
            raise InputError("Sag, gear error, backlash and warm-up need an arm, such as ur5e.")
        if any(motions) and self.sensor == "trajectory":
            raise InputError("Creep and slip are simulated at stations, not along a trajectory.")


@dataclass(frozen=True, eq=False)
class Truth:
    """The poses of cameras and target are those at the end of the recording."""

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
