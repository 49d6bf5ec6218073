"""The limits by which a stream accepts views, and by which it finds a bump."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrackingLimits:
    """When an estimate begins, and when a view or the estimate is given up."""

    min_views: int = 5
    """Fewer views fit a wrong mounting or a bad view as well as the truth."""
    min_scene_views: int = 10
    """Likewise for a scene, whose scale and landmarks are unknown too."""
    min_outlier_chi_square: float = 60.0
    """Real robots have longer tails than a Gaussian."""
    gross_ratio: float = 100.0
    """Times the gate. A view past it is rejected without solving all views again."""
    lost_views: int = 10
    """So many recent rejections put the estimate in doubt, and are enough to fit another."""
    same_noise_ratio: float = 10.0
    """Of variances. Rejected views that agree within it show that the rig has changed."""
    refusals: int = 3
    """Batch refits must fail so often in a row, since one of few views can fail by chance."""
    retried_share: float = 0.2
    """Of the used views. More rejected ones would raise the noise level and hide each other."""
    correlated_widening: float = 1.7
    """The factor on σ at which successive innovations correlate by about a half."""
    max_focal_share: float = 0.01
    """The focal length's σ over its value, up to which views may be marginalised."""
    max_position_share: float = 0.002
    """Likewise for the position's σ over the working distance, if the motion is weak."""


@dataclass(frozen=True)
class BumpLimits:
    """When a run of large innovations is a bump. One view's χ² averages 6."""

    suspect_chi_square: float = 14.0
    """The 97th percentile. A view past it starts or extends a run."""
    min_chi_square: float = 45.0
    """The run's median. A real robot has similar errors at nearby poses, which can look like less.
    """
    min_steady_chi_square: float = 22.0
    """It replaces that one where the errors have so far been independent noise."""
    min_steady_views: int = 7
    """So small a bump needs a run of this length."""
    far_allowance: float = 2.5
    """Of `Region.allowance`. Past it, the arm may be in another configuration, with other errors.
    """
    min_far_chi_square: float = 2000.0
    """What a bump must reach there. It was set from one real recording."""
    consistent_chi_square: float = 15.0
    """For each view, once the bump is fitted: about the 98th percentile."""
    margin_chi_square: float = 30.0
    """By which "the camera moved" must beat "the target moved", or the reverse."""
    min_views: int = 5
    """Fewer cannot tell a bump from outliers."""
    undecided_views: int = 9
    """After so many without a clear winner, the calibration starts again."""
    max_views: int = 10
    """A run ends here. So many views stay unmarginalised, to be reused after a bump."""
    calm_views: int = 2
    """So many ordinary views in a row end a run."""


TRACKING = TrackingLimits()
BUMPS = BumpLimits()
