"""Timestamped poses, and the pose at any time between them."""

from functools import cached_property

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask, exp_pose, pose_difference
from fgcalib.common.sampling import spread_subset

_GAP_RATIO = 5.0  # of the usual interval between samples

VELOCITY_WINDOW = 0.05  # seconds to either side, at least
_WIDENINGS = 2.0 ** np.arange(0.0, 4.5, 0.5)
_TRIED_MOMENTS = 100
# The slope in the middle of a cubic through evenly spaced poses, over a window from -1 to 1.
_PLACES = np.linspace(-1.0, 1.0, 16)
_SLOPE = np.linalg.pinv(np.vander(_PLACES, 4, increasing=True))[1]


def increasing(times: Array) -> Indices:
    """The samples to keep, in order of time: sorted, and the first of equal timestamps."""
    return np.unique(times, return_index=True)[1]


class Trajectory:
    """Poses (N, 4, 4) at times in any order, joined by motions of constant screw."""

    def __init__(self, times: Array, poses: Array, usable: Mask | None = None) -> None:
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
        wide = self.covers(times - self._window, times + self._window)
        return self._twists(times, np.where(wide, self._window, self._narrowest) / narrowing)

    @property
    def _narrowest(self) -> float:
        return max(VELOCITY_WINDOW, self.interval)

    def _twists(self, times: Array, windows: Array) -> Array:
        near = pose_difference(self.at(times), self.at(times + np.outer(_PLACES, windows)))
        return np.asarray(np.tensordot(_SLOPE, near, 1) / windows[:, None])

    @cached_property
    def _window(self) -> float:
        """Noise makes narrow windows disagree with each other, and the motion's bends wide ones."""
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
