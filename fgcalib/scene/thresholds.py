"""The limits by which a scene is accepted, warned about or refused."""

from dataclasses import dataclass
from math import radians


@dataclass(frozen=True)
class SceneLimits:
    """A scale risk is the share by which the robot's systematic errors could change the size."""

    min_parallax: float = radians(1.5)
    """Radians, to start a landmark. It is above the limit for keeping one, so few drop out later.
    """
    min_landmarks: int = 5
    """Fewer do not determine the relative pose of two views."""
    good_flow_misfit: float = 0.03
    """Of how far timed tracks move. With less, no other reading of the robot's file is tried."""
    max_flow_misfit: float = 0.25
    """Likewise. With more, the tracks are reconstructed without the robot, to name the mistake."""
    max_ray_misfit: float = radians(0.3)
    """So they are if the typical ray then misses its landmark by more. That is a few pixels."""
    min_travel_ratio: float = 1.5
    """The robot's travel over the part that the scene does not explain. With less, the scale would
    be fitted to noise.
    """
    min_travel: float = 1e-4
    """Metres, beside turning about one point. Less is rounding."""
    negligible_scale_risk: float = 0.01
    """Below it, independent noise describes the robot well enough."""
    weak_scale_risk: float = 0.02
    """Past it, the risk is larger than a printed board's, and the user is warned."""
    max_scale_risk: float = 0.25
    """Past it, the result would be no measurement, and is refused."""
    scale_bar_sigmas: float = 4.0
    """A scale bar further off is reported. Chance does that once in 16,000 bars."""


SCENE = SceneLimits()
