"""The limits past which a solution gets a warning."""

from dataclasses import dataclass
from math import radians


@dataclass(frozen=True)
class WarningLimits:
    """Rules of thumb, each several times what a sound rig has."""

    pixel_noise: float = 1.0
    """Pixels. Sharp boards give 0.05 to 0.3."""
    robot_rotation_noise: float = radians(1.0)
    """Radians. Industrial arms give up to about 0.1°."""
    robot_translation_noise: float = 0.01
    """Metres. Industrial arms give up to about a millimetre."""
    shared_noise: float = 0.003
    """Metres, for each of a pose sensor and its robot. Less is ordinary for either."""
    creep_sigmas: float = 3.0
    """A smaller creep, over its own σ, may be none."""
    floor_share: float = 0.8
    """Of a 95% region's reach. If the floor alone reaches so far, more views are not advised."""
    creep_over_robot_error: float = 1.0
    """At the working distance. Less creep does not matter beside the robot's error per axis."""
    distance_from_tool: float = 0.5
    """Metres. Few cameras or boards are mounted further from the tool."""
    body_frame_angle: float = radians(30.0)
    """A target so near the x axis is 60° or more off the z axis, where few lenses see."""
    upward_angle: float = radians(45.0)
    """From the base's z axis, for a camera that looks up."""
    height_range: float = 0.005
    """Metres. With more, a mirror image would not have fitted."""
    wheel_scale_error: float = 0.03
    """Wear and load change a wheel's radius by less."""
    drift_noise: float = 0.003
    """Metres. A base whose absolute poses err by more may be reporting odometry."""
    odometry_jump: tuple[float, float] = (radians(6.0), 0.1)
    """Radians and metres. Turning the other way round, or a detour, makes less of a difference."""
    declared_noise_growth: float = 2.0
    """Over the σ that reports declare. Chance and a tracker's optimism give less."""
    depth_error_share: float = 0.002
    """Of the working distance. A good 3D camera's depth is this true."""
    depth_noise_share: float = 0.005
    """Likewise, for what differs from view to view."""
    min_edge_points: int = 3
    """In one view. A board's outer edge can pass for fewer corners."""


WARNINGS = WarningLimits()
