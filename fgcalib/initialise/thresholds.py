"""The limits by which the first estimate accepts or refuses a recording."""

from dataclasses import dataclass
from math import radians


@dataclass(frozen=True)
class MotionLimits:
    """What the robot's motion must have to determine a calibration."""

    min_spread: float = radians(0.5)
    """Radians of rotation about each axis. Less is within the errors of a poor robot."""
    min_spread_over_noise: float = 4.0
    """Tilt that is not well above the robot's noise may be that noise."""
    max_planar_tilt: float = radians(3.0)
    """Radians. An uneven floor tilts a mobile base by less; more means that it is not planar."""
    min_planar_travel: float = 0.005
    """Metres, beside turning about one line. Less is within the errors of a poor robot."""
    min_speed_correlation: float = 0.5
    """Between the robot's and the sensor's angular speed. With less, a peak may be chance."""


@dataclass(frozen=True)
class MisfitLimits:
    """For the hand-eye equation. A misfit is radians plus metres per metre of working distance."""

    inconsistent: float = 0.15
    """A typical misfit that no noise explains."""
    outlier_ratio: float = 5.0
    """Times the typical misfit. Views within it are left for the graph to judge."""
    min_outlier: float = 0.03
    """So are views within this, since the closed form is itself rough."""
    good: float = 0.004
    """What a sound arm with a board reaches. No other reading of the files is then tried."""
    rounding: float = 0.001
    """What rounded numbers in a pose file can cause. Smaller differences decide nothing."""
    clearly_better: float = 2.5
    """Another reading must have a misfit this many times smaller to contradict a declared one."""
    few_views: int = 5
    """Fewer views let a wrong reading fit well by chance, so the ratio above grows."""
    out_of_step_share: float = 0.01
    """Of the robot's rotation. Views that are out of step have a misfit in proportion to it."""
    other_unit_scale: float = 2.5
    """A scale further from 1 than this is another unit, such as inches for centimetres."""
    max_scale_error: float = 0.1
    """Printers scale a page by less. A larger error is a wrong input, and is refused."""
    min_scale_views: int = 8
    """Fewer views give too rough a distance for that refusal, so the graph judges instead."""
    paired_ratio: float = 4.0
    """Times the typical misfit: within it, a view fits a robot pose."""
    min_paired: float = 0.005
    """So it does within this, however good the typical view is."""
    max_other_pairing: float = 0.05
    """Another pairing of views and poses is named only if it fits this well."""
    max_out_of_step_share: float = 1.0 / 3.0
    """Of the views. If more are out of step, the user gains by putting them in order."""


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


MOTION = MotionLimits()
MISFIT = MisfitLimits()
LENS_FIT = LensFitLimits()
