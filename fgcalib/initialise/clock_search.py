"""The clock offsets at which a sensor turns as the robot does.

No mounting changes the angle between two poses. So pairs of the sensor's samples are compared with
the robot's poses at their times, for every offset. Pairs that lie seconds apart rise above the
noise, bridge the gaps between bursts, and need no interpolation of a sensor that has outliers.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, Indices, rotation_vector
from fgcalib.common.sampling import spread_subset
from fgcalib.errors import InputError
from fgcalib.initialise.thresholds import CLOCK
from fgcalib.robot.trajectory import Trajectory

_PAIRS = 240
_SPANS = (0.2, 6.0)  # seconds. Odometry drifts too much over longer ones.
_STEP = 0.04  # seconds
_FINE_STEPS = 10
_PEAKS = 5
_PEAK_WIDTH = 0.3  # seconds
_MIN_OVERLAP = 0.3  # of the largest
_MAX_GRID = 2_000_000
_CHUNK = 2000  # offsets


class Peak(NamedTuple):
    offset: float
    """Robot time minus sensor time."""
    gain: float
    """The mean logarithm of how much better the pairs match there than at a typical offset."""


def find_peaks(robot: Trajectory, seen: Sequence[Trajectory], near: float | None) -> list[Peak]:
    """The best offset and its rivals, the best first. Empty if the two never overlap.

    The sensor has `seen` one trajectory for each target.
    """
    match, times = _Match(robot, seen), np.concatenate([sensor.times for sensor in seen])
    ends = robot.times[[0, -1]] - (times.max(), times.min())
    everywhere = np.arange(ends[0], ends[1], match.step)
    typical = match.typical(everywhere[spread_subset(len(everywhere), 200)])
    offsets = everywhere
    if near is not None:
        reach = np.ceil(CLOCK.search_radius / match.step)
        offsets = near + match.step * np.arange(-reach, reach + 1)
    parts = [match.gains(offsets[n : n + _CHUNK], typical) for n in range(0, len(offsets), _CHUNK)]
    gains, counts = np.concatenate(parts, axis=1)
    if not counts.any():
        return []
    # A short overlap matches more easily by chance.
    scores = gains * np.sqrt(counts / counts.max())
    scores[counts < _MIN_OVERLAP * counts.max()] = -np.inf
    best, peaks = scores.max(), list[Peak]()
    for _ in range(_PEAKS):
        top = int(scores.argmax())
        if peaks and scores[top] <= CLOCK.rival_share * abs(best):
            break
        fine = offsets[top] + match.step * np.linspace(-1.0, 1.0, 2 * _FINE_STEPS + 1)
        fine_gains = match.gains(fine, typical, exact=True)[0]
        peaks.append(Peak(float(fine[fine_gains.argmax()]), float(gains[top])))
        scores[_hill(scores, top, round(_PEAK_WIDTH / match.step))] = -np.inf
    return peaks


def _hill(scores: Array, top: int, width: int) -> slice:
    """The offsets about a peak, as far as they are nearly as good."""
    low = np.flatnonzero(scores < CLOCK.rival_share * scores[top])
    first, last = low[low < top].max(initial=0), low[low > top].min(initial=len(scores))
    return slice(max(min(first, top - width), 0), max(last, top + width) + 1)


class _Match:
    def __init__(self, robot: Trajectory, seen: Sequence[Trajectory]) -> None:
        self.robot, self.step = robot, max(_STEP, robot.interval / 4.0)
        span = max(float(np.ptp(trajectory.times)) for trajectory in (robot, *seen))
        if span / self.step > _MAX_GRID:
            raise InputError(
                f"The timestamps span {span:.3g} s with a sample every {robot.interval:.3g} s. "
                "Remove the rows with wrong times, such as 0."
            )
        counts = [len(sensor.times) for sensor in seen]
        first, second = np.hstack(
            [
                np.add(_sample_pairs(sensor.times, -(-_PAIRS * count // sum(counts))), start)
                for sensor, count, start in zip(seen, counts, np.cumsum([0, *counts]), strict=False)
            ]
        )
        times = np.concatenate([sensor.times for sensor in seen])
        turns = _quaternions(np.concatenate([sensor.poses for sensor in seen]))
        self.times, self.angles = (
            (times[first], times[second]),
            _angles(turns[first], turns[second]),
        )
        self.spacing = self.step / 2.0
        grid = np.arange(robot.times[0], robot.times[-1], self.spacing)
        self.grid, self.covered = _quaternions(robot.at(grid)), robot.covers(grid, grid)
        # Half a step from the true offset, angles still differ by this much.
        speeds = _angles(self.grid[:-10], self.grid[10:]) / (10.0 * self.spacing)
        self.floor = 0.25 * self.step * float(np.mean(speeds) if len(speeds) else 0.0) + 1e-4

    def _costs(self, offsets: Array, exact: bool = False) -> Array:
        """(offsets, pairs). A logarithm lets no outlier count much. NaN outside the trajectory."""
        ends, is_known = [], np.ones((len(offsets), len(self.angles)), bool)
        for times in self.times:
            moments = times + offsets[:, None]
            cells = np.rint((moments - self.robot.times[0]) / self.spacing).astype(np.intp)
            inside = np.clip(cells, 0, len(self.grid) - 1)
            is_known &= (cells == inside) & self.covered[inside]
            ends.append(_quaternions(self.robot.at(moments)) if exact else self.grid[inside])
        costs = np.log(np.abs(_angles(*ends) - self.angles) + self.floor)
        return np.where(is_known, costs, np.nan)

    def typical(self, offsets: Array) -> Array:
        """Each pair's mean cost. One that matches anywhere, as at rest, thus gains nothing."""
        costs = self._costs(offsets)
        return np.asarray(np.nansum(costs, axis=0) / np.maximum(np.isfinite(costs).sum(axis=0), 1))

    def gains(self, offsets: Array, typical: Array, exact: bool = False) -> Array:
        """(2, offsets): the mean gain, and the number of pairs that overlap."""
        gains = typical - self._costs(offsets, exact)
        counts = np.isfinite(gains).sum(axis=1)
        return np.array([np.nansum(gains, axis=1) / np.maximum(counts, 1), counts])


def _sample_pairs(times: Array, count: int) -> tuple[Indices, Indices]:
    first = np.resize(spread_subset(len(times) - 1, count), count)
    longest = min(_SPANS[1], max((times[-1] - times[0]) / 3.0, _SPANS[0]))
    spans = np.random.default_rng(0).permutation(np.geomspace(_SPANS[0], longest, count))
    return first, np.searchsorted(times, times[first] + spans).clip(max=len(times) - 1)


def _quaternions(poses: Array) -> Array:
    vectors = rotation_vector(poses)
    angles = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.concatenate([vectors * np.sinc(angles / (2.0 * np.pi)) / 2.0, np.cos(angles / 2)], -1)


def _angles(first: Array, second: Array) -> Array:
    cosines = np.abs(np.einsum("...i,...i->...", first, second))
    return np.asarray(2.0 * np.arccos(np.minimum(cosines, 1.0)))
