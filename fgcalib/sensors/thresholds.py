"""The limits by which a sensor's lens and the model of its errors are chosen."""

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
    min_depth_scale_views: int = 10
    """Fewer poses cannot tell a scale of their depth from noise."""
    min_depth_scale_error: float = 0.015
    """A robot's own lengths and the sensor's noise can make less."""
    max_depth_ratio: float = 1.8
    """Between depths and a board's distance. A first focal length errs by less, a unit by more."""
    typical_depth_noise: float = 0.001
    """Metres, at a distance of 1 m. It is the centre of a wide prior."""


@dataclass(frozen=True)
class LensFitLimits:
    """For intrinsics and single views. A residual is the median pixel distance."""

    good_residual: float = 0.15
    """What a sharp board gives with the right lens model. Nothing else is then tried."""
    poor_residual: float = 0.4
    """Past it, the wider lens models are tried."""
    better_ratio: float = 0.7
    """Of residuals. More coefficients always fit a little better, so the gain must be clear."""
    mismatch_chi_square: float = 60.0
    """Against the prior on supplied intrinsics. That prior is a guess, so this is lenient."""
    bad_view_ratio: float = 10.0
    """A view that fits this much worse than the typical one is a wrong detection."""
    min_bad_view_residual: float = 2.0
    """The first intrinsics are rough, and can cause this much in a good view."""


SENSORS = SensorLimits()
LENS_FIT = LensFitLimits()
