"""The limits by which a sensor's model of its errors is chosen."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SensorLimits:
    """When a sensor gains a bias or a flex."""

    min_bias_steps: int = 20
    """Fewer steps of odometry cannot tell a systematic error from noise."""
    min_bias_evidence: float = 3.0
    """The log likelihood ratio for such an error. Noise reaches it about once in a hundred."""
    bias_shares: tuple[float, float] = (0.02, 0.3)
    """Its size, over the noise of a step. More would be far beyond a working odometry's."""
    flex_sigmas: float = 4.0
    """How far a rigid rig's cost may exceed a flexible one's, in σ of that excess."""
    min_flex_points: int = 13
    """Smaller targets cannot show a flex of their own, so a camera has one for all of them."""
    typical_depth_noise: float = 0.001
    """Metres, at a distance of 1 m. It is the centre of a wide prior."""


SENSORS = SensorLimits()
