"""The limits by which a live run takes views, and gives up on a source."""

from dataclasses import dataclass
from math import radians


@dataclass(frozen=True)
class CaptureLimits:
    """When a view is taken. The first five are flags."""

    still_seconds: float = 1.0
    still_distance: float = 0.2e-3
    """Beyond the noise of the poses, as is `still_angle`."""
    still_angle: float = radians(0.03)
    still_pixels: float = 0.5
    """The mean motion of the target's points. In images over 2,000 pixels wide it grows."""
    max_blur: float | None = None
    """The σ of an edge in pixels. By default 2.5, or 1/500 of the width. Sharp images have 1."""
    max_noise_ratio: float = 10.0
    """Of those two limits. Poses that scatter more are vibrating, not noisy."""
    settling_seconds: float = 0.25
    """An image from so soon after the stop may have been exposed before it."""
    confirming_seconds: float = 0.2
    """A later image and a later pose must show that nothing had begun to move."""
    max_delay: float = 3.0
    """Images whose stamps are further from the poses' are taken to be on another clock."""
    new_angle: float = radians(3.0)
    """From every pose so far. Nearer poses share the robot's error, so they would add little."""
    new_distance: float = 0.02
    new_image_share: float = 0.1
    """A smaller step is new too if it moves the target by this share of the image's width."""
    button_ratio: float = 5.0
    """The button accepts so much more motion, as of an instrument in a hand."""
    button_seconds: float = 3.0
    """How long the button waits for that."""
    check_seconds: float = 5.0
    """While watching, between two checks of a robot that stays where it is."""


@dataclass(frozen=True)
class SourceLimits:
    silent_seconds: float = 2.0
    """Without a message. A slow source gets three of its usual intervals."""
    clock_jump: float = 1.0
    """Seconds by which a stamp goes back, or runs ahead of the time that has passed."""
    first_message_seconds: float = 5.0
    """A topic that is published but has sent nothing for so long gets a warning."""
    discovery_seconds: float = 2.0
    """After the last new topic or device, before a single candidate is taken for the only one."""


@dataclass(frozen=True)
class EnoughLimits:
    """When a calibration is good enough to stop."""

    min_views: int = 12
    """With fewer, the noise levels and so the σ are themselves uncertain."""
    recent_views: int = 5
    min_recent_gain: float = 0.12
    """Without a tolerance: if the recent views shrank σ by less, more are hardly worth the time."""


SOURCES = SourceLimits()
ENOUGH = EnoughLimits()
