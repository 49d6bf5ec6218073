"""The limits by which a stored result is judged to apply."""

from dataclasses import dataclass
from math import radians


@dataclass(frozen=True)
class ValidityLimits:
    """For new views, and for new robot poses."""

    variance_margin: float = 2.0
    """Real robots have longer tails than their estimated noise, so the χ² limit is widened."""
    max_detectable: float = 0.5
    """Radians and metres. If a knock must be larger to show, one direction does not show at all."""
    min_explained_share: float = 0.5
    """Of the error map's variance at a pose. With less, most of the error stays uncorrected."""
    far_angle: float = radians(60.0)
    """From the nearest calibrated pose. A wrong order or unit of angles mostly gives more."""
    joint_margin: float = 0.5
    """Of each joint's calibrated range, beyond its ends. Link errors extrapolate about so far."""


VALIDITY = ValidityLimits()
