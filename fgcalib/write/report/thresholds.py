"""The limits that decide the report's verdict. docs/report.md states them for users."""

from dataclasses import dataclass
from math import radians


@dataclass(frozen=True, kw_only=True)
class VerdictThresholds:
    """A figure is good up to its `good_` limit, and poor beyond its `usable_` limit.

    All are rules of thumb for an arm with a camera, and come from no standard. The user's
    tolerances replace the limits on the camera's pose, and the good limit on the held-out error.
    """

    good_error_share: float = 0.003
    """Held-out error, as a share of the working distance, because an angular error grows with
    distance. A rule of thumb: 1.5 mm at half a metre."""

    usable_error_share: float = 0.01
    """Held-out error, as a share of the working distance. A rule of thumb: 5 mm at half a metre."""

    good_position_share: float = 0.008
    """Longest half-axis of the camera position's 95% region, as a share of the working distance.
    That region reaches 2.8 σ, so this allows a σ of about `good_error_share`."""

    usable_position_share: float = 0.025
    """As `good_position_share`. It allows a σ of about `usable_error_share`."""

    good_orientation: float = radians(0.5)
    """Radians: longest half-axis of the camera orientation's 95% region. A rule of thumb. It moves
    a point by 0.9% of its distance, which is close to `good_position_share`."""

    usable_orientation: float = radians(1.5)
    """Radians, as `good_orientation`. It moves a point by 2.6% of its distance, which is close to
    `usable_position_share`."""

    min_distance: float = 0.5
    """Metres. A shorter working distance counts as this one, because the robot's error does not
    shrink when the camera is close to the target. The value is a rule of thumb."""

    max_distance_for_position: float = 1.0
    """Metres. For the position limits, a longer working distance counts as this one, so that a
    distant scene does not allow a very uncertain camera position. The value is a rule of thumb."""

    coarse_factor: float = 3.0
    """On the held-out limits, for odometry and for orientations alone. Their own noise is most of
    that error.
    """
    max_outlier_share: float = 0.01
    """Outliers, as a share of the points of the used views. Up to this, `stray-points` is only a
    note, because good recordings have a few outliers too. The value is a rule of thumb."""

    max_missing_share: float = 0.25
    """Share of the images without a detection, or of the views without a robot pose. Up to this,
    `not-detected` or `no-robot-pose` is only a note, because a missing view does not make the
    others wrong. The value is a rule of thumb."""


VERDICT_THRESHOLDS = VerdictThresholds()
