"""Choosing a stream's keyframes as its timed views come. The others would add little but time."""

from collections import deque
from statistics import median

import numpy as np

from fgcalib.read.jitter import STAMPS_NEEDED, latest_jitter
from fgcalib.read.journal import JournalEntry

# Seconds after a keyframe. Frames that are closer share most of the robot's error.
_EARLIEST, _LATEST = 0.55, 0.8
_BETWEEN_LOOKS = 0.08  # to judge an image takes a third as long as to detect in it
_CLOCK_JUMP = 5.0  # seconds. A view that is older is of a clock that was set back.
_JUDGED = 9  # frames that a new one is compared with


class KeyframeChoice:
    """For one camera. It takes the first frame that is due and as good as its recent ones are."""

    def __init__(self) -> None:
        self._stamps: deque[float] = deque(maxlen=2 * STAMPS_NEEDED)
        self._qualities: deque[float] = deque(maxlen=_JUDGED)
        self._chosen = self._judged = -np.inf
        self._jitter = 0.0

    def is_chosen(self, time: float) -> bool:
        """Whether this is the time of the latest keyframe, as for a view of another target."""
        return time == self._chosen

    def is_latest(self, time: float) -> bool:
        """Whether no later frame has come."""
        return not self._stamps or not 0.0 <= max(self._stamps) - time < _CLOCK_JUMP

    def is_due(self, time: float) -> bool:
        """Whether a frame at this time is worth judging."""
        is_late = time >= max(self._chosen + _EARLIEST, self._judged + _BETWEEN_LOOKS)
        return (is_late and self.is_latest(time)) or time < self._chosen - _CLOCK_JUMP

    def is_good(self, time: float, quality: float) -> bool:
        """`quality` is an image's sharpness, or the number of points."""
        is_last_chance = abs(time - self._chosen) >= _LATEST
        return is_last_chance or quality >= median(self._qualities or [0.0])

    def jitter(self, time: float) -> float:
        """How much later than the camera's steady rate this stamp is."""
        if self.is_chosen(time):
            return self._jitter
        earlier = sorted(stamp for stamp in self._stamps if stamp < time)
        return latest_jitter(np.array([*earlier, time]))

    def note(self, entry: JournalEntry) -> None:
        assert entry.time is not None
        if entry.time not in self._stamps:
            self._stamps.append(entry.time)
        if entry.quality is not None:
            self._judged = entry.time
            self._qualities.append(entry.quality)
        if not entry.skipped:
            self._chosen, self._jitter = entry.time, entry.jitter or 0.0
