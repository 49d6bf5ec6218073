"""The limits by which a link's model of its errors is chosen, and past which it gets a warning."""

from dataclasses import dataclass
from math import radians


@dataclass(frozen=True)
class LinkLimits:
    """When a link gains a map, a remote centre or another way of driving, or a warning."""

    min_driving_stops: int = 8
    """Fewer cannot tell whether a base reverses, or moves sideways."""
    min_driving_evidence: float = 3.0
    """The log likelihood ratio for another way of driving than the shortest."""
    slip_cost: float = 8.0
    """What a step that is left out counts against a way of driving, in the same unit."""
    centre_rotation: float = radians(0.15)
    """An arm with that geometry and more noise than this is most likely driven by cables."""
    min_centre_evidence: float = 10.0
    """The log likelihood ratio for noise about a remote centre. An ordinary arm's is negative."""
    max_length_error: float = 0.003
    """The σ of a mapped arm's lengths, as a share. Play in its joints does not raise it further."""
    min_map_stations: int = 6
    """Fewer distinct poses say next to nothing about how the robot's errors correlate."""
    few_map_stations: int = 20
    """Up to so many, any gain in likelihood counts: a needless map only widens the covariance."""
    map_evidence_per_doubling: float = 1.3
    """The log likelihood ratio that is needed beyond. Many poses would show a real map clearly."""
    hidden_map_odds: float = 4.0
    """That a robot errs systematically, before the views. Nearly all real ones do."""
    max_hidden_map: tuple[float, float] = (radians(0.1), 0.001)
    """Radians and metres. An arm's links err by no more, however noisy the sensor is."""
    min_map_chance: float = 0.1
    """A map that is less probable would hardly change the covariance."""
    min_correction_evidence: float = 3.0
    """To offer the map as a correction. Independent errors almost never reach it."""
    accurate_robot_rotation: float = radians(0.25)
    """An arm has less. Its poses may be used as reported, and isotropic weights fit those best.
    For a robot with more, weights by direction put the camera nearer to the truth.
    """
    coarse_robot_rotation: float = radians(0.5)
    """A robot with more noise is one of hobby servos or cables, whose joints are never zeroed."""
    coarse_ratio: float = 1.5
    """Over a sensor's noise. With less, the noise may be the sensor's."""
    upward_angle: float = radians(45.0)
    """From the vertical, for a camera that looks up or a frame that hangs upside down."""
    wheel_scale_error: float = 0.03
    """Wear and load change a wheel's radius by less."""
    odometry_jump: tuple[float, float] = (radians(6.0), 0.1)
    """Radians and metres. Turning the other way round, or a detour, makes less of a difference."""
    declared_noise_growth: float = 2.0
    """Over the σ that reports declare. Chance and a tracker's optimism give less."""


@dataclass(frozen=True)
class TypicalNoise:
    """The centres of wide priors on noise levels, in radians and metres. Data outweigh them."""

    pose: tuple[float, float] = (radians(0.07), 0.0003)
    """Of an arm, or of an optically tracked marker."""
    odometry: tuple[float, float] = (radians(0.3), 0.004)
    """After a metre of driving."""
    floor: tuple[float, float] = (radians(0.05), 0.0005)
    """The tilt and the height of a base, from one stop to another."""


LINKS = LinkLimits()
TYPICAL_NOISE = TypicalNoise()
