"""The limits for a sensor's lens, for the model of its errors, and for warnings about it."""

from dataclasses import dataclass
from math import radians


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
    max_view_angle: float = radians(45.0)
    """Most views of a target that a camera looks at lie within this of their middle."""
    max_distance_ratio: float = 5.0
    """And their distances differ by less than this."""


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
    max_focal_share: float = 0.08
    """The focal length's σ over its value. With more, the views do not determine it."""


@dataclass(frozen=True)
class SensorWarnings:
    """Rules of thumb, each several times what a sound rig has."""

    pixel_noise: float = 1.0
    """Pixels. Sharp boards give 0.05 to 0.3."""
    shared_noise: float = 0.003
    """Metres, for each of a pose sensor and its robot. Less is ordinary for either."""
    distance_from_tool: float = 0.5
    """Metres. Few cameras or boards are mounted further from the tool."""
    body_frame_angle: float = radians(30.0)
    """A target so near the x axis is 60° or more off the z axis, where few lenses see."""
    height_range: float = 0.005
    """Metres. With more, a mirror image would not have fitted."""
    depth_error_share: float = 0.002
    """Of the working distance. A good 3D camera's depth is this true."""
    depth_noise_share: float = 0.005
    """Likewise, for what differs from view to view."""


@dataclass(frozen=True)
class MarkerPoseLimits:
    """When a few views settle the pose of a small marker."""

    min_views: int = 3
    """A misread id seldom comes back so often at one place."""
    same_place: float = 0.2
    """As a share of the distance. A marker's size and odometry place it better than that."""
    max_tilt_sigma: float = 0.06
    """Radians. With more, the projection is too far from linear for an incremental solver."""
    flip_chi_square: float = 12.0
    """By so much the flipped pose must fit worse. Chance does that once in 2,000 times."""


MARKER_POSE = MarkerPoseLimits()
SENSORS = SensorLimits()
LENS_FIT = LensFitLimits()
WARNINGS = SensorWarnings()
