"""How to calibrate."""

from dataclasses import dataclass
from math import inf

from fgcalib.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Options:
    """The choices of a calibration that are not facts about the rig."""

    quick: bool = False
    """Solve only: no held-out validation, and no resampling to check the covariance."""
    error_map: bool = True
    """Learn the robot's systematic error, and keep it if held-out views gain from it."""
    trust_robot: bool = False
    """Hold the robot poses as reported. The covariance then ignores the robot's error."""
    trust_scale: bool = False
    """Take each board's declared size as exact, unless the motion contradicts it by 10%."""
    pixel_noise: float | None = None
    """Hold this standard deviation, in pixels, instead of estimating it."""
    robot_rotation_noise: float | None = None
    """Likewise, in radians about each axis."""
    robot_translation_noise: float | None = None
    """Likewise, in metres along each axis."""
    translation_tolerance: float | None = None
    """Metres. The result says whether each camera's 95% region lies within it."""
    rotation_tolerance: float | None = None
    """Likewise, in radians."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            is_size = name.endswith(("_noise", "_tolerance"))
            if is_size and value is not None and not 0 < value < inf:
                raise InputError(f"{name} must be a positive number, but {value} came.")
