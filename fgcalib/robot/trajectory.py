"""Timestamped poses, and the pose at any time between them."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask, exp_pose, pose_difference
from fgcalib.common.sampling import spread_subset

_GAP_RATIO = 5.0  # of the usual interval between samples

VELOCITY_WINDOW = 0.05  # seconds to either side, at least
_WIDENINGS = 2.0 ** np.arange(0.0, 4.5, 0.5)
_TRIED_MOMENTS = 100
_TICK = 0.001  # seconds, in which no velocity changes much
# The slope in the middle of a cubic through evenly spaced poses, over a window from -1 to 1.
_PLACES = np.linspace(-1.0, 1.0, 16)
_SLOPE = np.linalg.pinv(np.vander(_PLACES, 4, increasing=True))[1]


def increasing(times: Array) -> Indices:
    """The samples to keep, in order of time: sorted, and the first of equal timestamps."""
    return np.unique(times, return_index=True)[1]


class Trajectory:
    """Poses (N, 4, 4) at times in any order, joined by motions of constant screw.

    A piece of a longer one is given that one's `smoothing`, since it is too short to tell its own.
    """

    def __init__(
        self, times: Array, poses: Array, usable: Mask | None = None, smoothing: float | None = None
    ) -> None:
        self._given_smoothing = smoothing
        kept = increasing(times)
        kept = kept if usable is None else kept[usable[kept]]
        self.times, self.poses, self.samples = times[kept], poses[kept], kept
        self._steps = pose_difference(self.poses[:-1], self.poses[1:])
        self._intervals = np.diff(self.times)
        self.interval = float(np.median(self._intervals))
        self._gaps_before = np.concatenate(
            [[0], np.cumsum(self._intervals > _GAP_RATIO * self.interval)]
        )

    def with_poses(self, poses: Array) -> "Trajectory":
        """The same samples with other poses, one for each of `times`."""
        other = Trajectory(self.times, poses)
        other.samples = self.samples
        return other

    def between(self, start: float, end: float) -> "Trajectory":
        """The piece that covers these times."""
        first, last = self._segments(np.array([start, end]))
        times, poses = self.times[first : last + 2], self.poses[first : last + 2]
        return Trajectory(times, poses, smoothing=self.smoothing)

    def _segments(self, times: Array) -> Indices:
        return np.clip(np.searchsorted(self.times, times, "right") - 1, 0, len(self._steps) - 1)

    def at(self, times: Array) -> Array:
        """Interpolated poses; the first or last one outside the trajectory."""
        segments = self._segments(times)
        shares = np.clip((times - self.times[segments]) / self._intervals[segments], 0.0, 1.0)
        return self.poses[segments] @ exp_pose(shares[..., None] * self._steps[segments])

    def nearest(self, times: Array) -> Indices:
        """The closest samples, as indices into the poses that were given."""
        segments = self._segments(times)
        later = times - self.times[segments] > self._intervals[segments] / 2.0
        return self.samples[segments + later]

    def covers(self, starts: Array, ends: Array) -> Mask:
        """Whether each span lies within the trajectory and crosses no gap."""
        gaps = (
            self._gaps_before[self._segments(ends) + 1] - self._gaps_before[self._segments(starts)]
        )
        covered: Mask = (starts >= self.times[0]) & (ends <= self.times[-1]) & (gaps == 0)
        return covered

    def twists(self, times: Array, narrowing: float = 1.0) -> Array:
        """(N, 6): the velocities at these times, smoothed as far as the poses' noise needs."""
        ticks, known = np.round(times / _TICK).tolist(), self._known_twists[narrowing]
        if missing := sorted(set(ticks) - known.keys()):
            times = _TICK * np.array(missing)
            wide = self.covers(times - self.smoothing, times + self.smoothing)
            windows = np.where(wide, self.smoothing, self._narrowest) / narrowing
            known.update(zip(missing, self._twists(times, windows), strict=True))
        return np.array([known[tick] for tick in ticks])

    @cached_property
    def _known_twists(self) -> defaultdict[float, dict[float, Array]]:
        """By narrowing and tick. A solver asks for nearly the same times again and again."""
        return defaultdict(dict)

    @property
    def _narrowest(self) -> float:
        return max(VELOCITY_WINDOW, self.interval)

    def _twists(self, times: Array, windows: Array) -> Array:
        near = pose_difference(self.at(times), self.at(times + np.outer(_PLACES, windows)))
        return np.asarray(np.tensordot(_SLOPE, near, 1) / windows[:, None])

    @cached_property
    def smoothing(self) -> float:
        """The seconds to either side over which a velocity is taken.

        Noise makes narrow windows disagree with each other, and the motion's bends wide ones.
        """
        if self._given_smoothing is not None:
            return self._given_smoothing
        windows = self._narrowest * _WIDENINGS
        times = self.times[self.covers(self.times - windows[-1], self.times + windows[-1])]
        if not len(times):
            return self._narrowest
        times = times[spread_subset(len(times), _TRIED_MOMENTS)]
        twists = np.array([self._twists(times, np.full(len(times), window)) for window in windows])
        changes = np.sqrt(
            np.mean(np.diff(twists, axis=0).reshape(len(windows) - 1, -1, 2, 3) ** 2, axis=(1, 3))
        )
        return float(windows[np.log(changes + 1e-12).sum(axis=1).argmin()])
