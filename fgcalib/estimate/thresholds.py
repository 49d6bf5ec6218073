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
    hidden_delay_share: float = 0.5
    """Of the variance of a camera's rotation or position. A varied motion leaves a few percent."""
    max_false_information: float = 0.05
    """The share of what is known of a hidden delay that may come from noise in the velocities.

    Where all of it does, the estimate of that share can be as low as 0.15.
    """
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
    doubtful_point_gap: float = 0.5
    """Pixels. If single points typically miss by more, their mirror image is solved too."""
    mirror_gain: float = 1.3
    """It is named if its gaps, each with the typical one added, are this many times smaller."""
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
    max_free_scale_sigma: float = 0.05
    """Of a size that was declared unknown. With more, the noise could pass for the travel."""
    min_drifting_seconds: float = 100.0
    """In a shorter recording, an ordinary clock drifts by less than its stamps jitter."""
    min_continuous_stations: int = 100
    """Fewer are seldom a sampled path."""
    continuous_step_share: float = 0.15
    """Of the turn between distant stations. Neighbours that turn less share their errors."""
    min_anisotropic_gain: float = 1.5
    """In the noise's mean σ over all directions, where there is a robot model too. With less,
    the shape's estimate adds as much error as it removes.
    """
    min_correction_gain: float = 0.05
    """Of the held-out error. A smaller gain may be chance, and is not worth applying."""
    max_refitted_stations: int = 150
    """With more, the folds keep the noise levels and the kernel, which are a dozen numbers.

    At 90 real poses, that made the held-out error up to 8% too small.
    """
    min_validated_stations: int = 5
    """One for each fold."""


@dataclass(frozen=True)
class ChangeLimits:
    """When a camera or a target is taken to have moved in its mount."""

    min_evidence: float = 4.0
    """The log of a Bayes factor. On a still rig, chance reaches it in under 2% of searches."""
    max_masking_stations: int = 30
    """With more, a motion shows even at the noise level that it has raised."""
    min_trial_evidence: float = -0.5
    """Past it, such a jump is tried. About one still rig in twenty reaches it."""
    min_unmasked_evidence: float = 30.0
    """At the noise level that is left with the motion. That level favours it, so more is needed."""
    rival_evidence: float = 3.0
    """A frame whose creep explains the views within this of the best one may creep too."""
    jump_handicap: float = 3.0
    """Steady creep fits a jump half-way almost as well, so a jump must be this much better."""
    max_distance: float = 100.0
    """Metres. A target further away is a map's origin, whose lever makes the search inexact."""
    max_changes: int = 4
    """Further motion counts as noise, which widens the covariance."""
    min_jump_stations: int = 3
    """On each side of a jump. Fewer cannot be told from outliers."""
    min_creep_stations: int = 8
    """Fewer cannot tell a random walk from noise."""
    min_restored_share: float = 0.7
    """Of a stretch of rejected views, which a jump must explain."""
    max_noise_growth: float = 2.0
    """Of the poses' σ. Views that need more noise than this do not fit even with a jump."""


@dataclass(frozen=True)
class KnockLimits:
    """When a camera is taken to have jumped on a rig whose errors are slow."""

    min_chi_square: float = 33.0
    """Over the views' noise and the links' slow errors. Chance reaches it once in 100,000 tests."""
    min_stations: int = 5
    """After the jump. Fewer may all have misread a marker, or stand on one bump of the floor."""
    least_information: float = 1e-5
    """As a share of a tie's. A direction that the views show less is rounding."""


@dataclass(frozen=True)
class PivotLimits:
    """For a tool that is turned about its tip. A swing is a root mean square, in radians."""

    min_poses: int = 5
    """Three always fit, and a fourth cannot tell which one is wrong."""
    min_swing: float = radians(3.0)
    """With less, each millimetre that the tip slips can move the result by twenty."""
    weak_swing: float = radians(6.0)
    """With less, the user is warned."""
    max_length: float = 0.8
    """Metres from the origin to the tip. Longer tools are rare, and the user is warned."""
    usual_length: float = 0.25
    """So is the user for a longer tool than this, if the pivot is nearer to the base's origin."""
    max_gap_sigmas: float = 5.0
    """Between the tips of two noise models. Noise alone gives about 2."""
    max_scatter_share: float = 0.15
    """Of the tool's travel. A tip that moves more, and by more than the next, was not in place."""
    max_scatter: float = 0.003
    """Metres. A tool whose origin is its tip hardly travels at all."""


PIVOT = PivotLimits()
CHANGES = ChangeLimits()
KNOCKS = KnockLimits()
DETERMINED = DeterminedLimits()
MODEL_CHOICE = ModelChoiceLimits()
