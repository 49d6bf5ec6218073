"""The limits by which a solution is refused, and by which its model is chosen."""

from dataclasses import dataclass
from math import radians


@dataclass(frozen=True)
class DeterminedLimits:
    """When a solution is a calibration, and when it is a weak one."""

    max_rotation_sigma: float = radians(4.0)
    """Radians. Past this and the next two, the problem is too nonlinear for a covariance."""
    max_translation_share: float = 0.2
    """The position's σ over the working distance."""
    max_focal_share: float = 0.08
    """The focal length's σ over its value."""
    weak_focal_share: float = 0.02
    """Past it, the user is warned: it moves the camera by that share of the working distance."""
    weak_spread: float = radians(4.0)
    """Radians of rotation. With less, the position is over ten times as uncertain as the poses."""
    max_rotation_noise: float = radians(1.0)
    """Radians. A higher level comes from a wrong fit, so motion is not measured against it."""
    few_views: int = 8
    """With fewer distinct poses, the noise levels are rough and an outlier may go unnoticed."""
    min_used_share: float = 0.5
    """Of the views. A minority that agrees may be the wrong part."""
    sound_pixel_noise: float = 1.0
    """Sound rigs stay below this and the next two. Past them, other intrinsics are tried."""
    sound_rotation_noise: float = radians(0.4)
    """Of the robot, in radians."""
    sound_translation_noise: float = 0.004
    """Of the robot, in metres."""
    survey_sigmas: float = 20.0
    """For a prior or a surveyed point. A robot's systematic error alone can give several σ."""
    survey_distance: float = 10.0
    """Metres. So far off, even a factor with almost no weight would distort the test's fit."""


@dataclass(frozen=True)
class ModelChoiceLimits:
    """When the model gains variables.

    A worst bias is the most that the robot's systematic errors could change a measured scale.
    """

    min_scale_error: float = 0.005
    """A robot's lengths can be wrong by less than this, so the declared size is then kept."""
    small_worst_bias: float = 0.01
    """Up to it, any significant scale error is corrected."""
    large_worst_bias: float = 0.03
    """Past it, the measured scale is too poor to use, so a wrong size is refused instead."""
    min_warp_points: int = 12
    """A board with fewer points cannot show five deformations beside its pose."""
    flex_sigmas: float = 4.0
    """How far a rigid rig's cost may exceed a flexible one's, in σ of that excess."""
    min_map_stations: int = 10
    """Fewer distinct poses cannot determine the error map's eight hyperparameters."""
    min_map_evidence: float = 3.0
    """A log likelihood ratio that independent errors almost never reach."""
    min_correction_gain: float = 0.05
    """Of the held-out error. A smaller gain may be chance, and is not worth applying."""
    min_validated_stations: int = 5
    """One for each fold."""


DETERMINED = DeterminedLimits()
MODEL_CHOICE = ModelChoiceLimits()
