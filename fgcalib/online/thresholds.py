"""The limits by which a stream accepts views, and by which it finds a bump."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrackingLimits:
    """When an estimate begins, and when a view or the estimate is given up."""

    min_views: int = 5
    """Fewer views fit a wrong mounting or a bad view as well as the truth."""
    min_scene_views: int = 10
    """Likewise for a scene, whose scale and landmarks are unknown too."""
    min_timed_frames: int = 14
    """Likewise on the move, where the clock offset and the readout are unknown too."""
    gross_ratio: float = 100.0
    """Times the gate. A view past it is rejected without solving all views again."""
    lost_views: int = 10
    """So many recent rejections put the estimate in doubt, and are enough to fit another."""
    lost_frames: int = 30
    """Likewise on the move."""
    doubted_frames: int = 5
    """On the move, so many rejected ones among the latest seven withdraw `within_tolerance`."""
    marker_misses: int = 5
    """A marker that is rejected so often in a row, beside others that fit, is placed anew."""
    same_noise_ratio: float = 10.0
    """Of variances. Rejected views that agree within it show that the rig has changed."""
    refusals: int = 3
    """Batch refits must fail so often in a row, since one of few views can fail by chance."""
    retried_share: float = 0.2
    """Of the used views. More rejected ones would raise the noise level and hide each other."""
    correlated_widening: float = 1.7
    """The factor on σ at which successive innovations correlate by about a half."""
    noise_growth: float = 1.5
    """Of a variance, beyond chance. Past it, the marginalised views are weighted down."""
    min_explained_share: float = 0.8
    """If the error map accounts for less at most new poses, the robot works elsewhere by now."""
    measured_scale: float = 0.002
    """The σ of the wheels' scale. With more, it rests on a prior, as that on a print's size."""
    max_focal_share: float = 0.01
    """The focal length's σ over its value, up to which views may be marginalised."""
    max_position_share: float = 0.002
    """Likewise for the position's σ over the working distance, if the motion is weak."""


@dataclass(frozen=True)
class WaitingLimits:
    """For views along a path. A motion is the links' turning plus their way: radians and metres."""

    path_step: float = 0.1
    """Views that are nearer to each other on average were not taken at chosen poses."""
    first_motion: float = 1.5
    """With less, a batch run fails nearly always, and takes long to do so."""
    telling_motion: float = 15.0
    """With less, views that seem to contradict each other may only be too alike."""


@dataclass(frozen=True)
class BumpLimits:
    """When a run of large innovations may be a bump. One view's χ² averages 6."""

    suspect_chi_square: float = 14.0
    """The 97th percentile. A view past it starts or extends a run."""
    min_chi_square: float = 22.0
    """A run with this median has the model chosen again at once, not at the next review."""
    min_views: int = 5
    """After a jump, before it is reported. Fewer seldom tell the camera from the target."""
    undecided_views: int = 9
    """After so many without a clear answer, both are taken to have moved."""
    calm_views: int = 2
    """So many ordinary views in a row end a run."""
    watched_every: int = 4
    """Frames between two searches for a knock, on a rig whose errors are slow."""
    watched_stations: int = 24
    """A knock is tried on so many of the latest, over a prior from the others."""


TRACKING = TrackingLimits()
WAITING = WaitingLimits()
BUMPS = BumpLimits()
