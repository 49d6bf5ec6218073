"""The limits past which a solution gets a warning."""

from dataclasses import dataclass
from math import radians


@dataclass(frozen=True)
class WarningLimits:
    """Rules of thumb, each several times what a sound rig has."""

    robot_rotation_noise: float = radians(1.0)
    """Radians. Industrial arms give up to about 0.1°."""
    robot_translation_noise: float = 0.01
    """Metres. Industrial arms give up to about a millimetre."""
    creep_sigmas: float = 3.0
    """A smaller creep, over its own σ, may be none."""
    floor_share: float = 0.8
    """Of a 95% region's reach. If the floor alone reaches so far, more views are not advised."""
    creep_over_robot_error: float = 1.0
    """At the working distance. Less creep does not matter beside the robot's error per axis."""
    path_share: float = 0.75
    """Of the steps that go on in the direction of the one before. Random poses give a fifth."""
    min_path_stations: int = 10
    """Fewer can follow each other so by chance."""
    drift_noise: float = 0.003
    """Metres. A base whose absolute poses err by more may be reporting odometry."""


WARNINGS = WarningLimits()
