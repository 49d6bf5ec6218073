"""The limits that decide whether detection refuses a recording."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class DetectionThresholds:
    """Constants that only tune a detector are in that detector's module."""

    min_found_share: float = 1 / 3
    """Share of a camera's images in which the board is found. Below it, `target-not-found` is
    raised if no image shows the board or if another board fits better. A rule of thumb: a wrongly
    declared board is seldom found, and the search for another board is slow."""

    better_board_factor: float = 1.5
    """Ratio of detected points. Another board fits better if it gives more than this many times
    the points of the declared one. A rule of thumb, so that a few more points do not decide."""

    max_ignored_marker_share: float = 0.2
    """Number of images that show a marker, as a share of that of the commonest marker. If the
    target has no id, a second marker above this raises `ambiguous-marker`. A rule of thumb: a
    marker that is seldom seen is probably in the background, or a wrong reading."""


DETECTION_THRESHOLDS = DetectionThresholds()
