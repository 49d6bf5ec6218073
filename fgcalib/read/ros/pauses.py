"""Choosing an image for each time that the robot stands still, and its images do too."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, Indices
from fgcalib.read.ros.motion import Track

_SAME_STATION = 5.0  # pauses in a row that are within this many tolerances of each other
_NEIGHBOURS = 0.6  # seconds. Images that are further apart say nothing of each other's stillness.
_NOISE_RATIO, _LEAST_CHANGE = 3.0, 1.0
_AHEAD = 0.5  # seconds by which a stamp may seem later than its arrival
_PATH_STEP = 0.05  # metres and radians


@dataclass(frozen=True)
class Stillness:
    seconds: float = 0.4
    distance: float = 0.2e-3
    angle: float = np.radians(0.03)
    grey_levels: float | None = None
    """The mean change from one image to the next. By default, a few times that of most pauses."""


class Glimpse(NamedTuple):
    """An image, without its pixels."""

    number: int
    stamped: float
    recorded: float
    change: float
    """In grey levels, since the glimpse before."""


def still_periods(track: Track, limits: Stillness) -> Array:
    """Start and end times (N, 2), one period for each station."""
    # In these units, the largest change of an entry is about the motion in tolerances.
    scale = np.array([limits.angle] * 3 + [limits.distance])
    states = (track.poses[:, :3] / scale).reshape(-1, 12)
    gaps = np.diff(track.times, append=np.inf) > track.longest_step
    periods: list[tuple[int, int]] = []

    def seconds(period: tuple[int, int]) -> float:
        return float(track.times[period[1]] - track.times[period[0]])

    first = 0
    for last in range(len(states)):
        if not gaps[last] and np.abs(states[last + 1] - states[first]).max() <= 1.0:
            continue
        if seconds((first, last)) >= limits.seconds:
            if periods and np.abs(states[first] - states[periods[-1][0]]).max() <= _SAME_STATION:
                periods[-1] = max(periods[-1], (first, last), key=seconds)
            else:
                periods.append((first, last))
        first = last + 1
    return track.times[np.array(periods, np.intp).reshape(-1, 2)]


def still_images(
    glimpses: Sequence[Glimpse], periods: Array, latency: float, limits: Stillness
) -> tuple[dict[int, float], list[float]]:
    """The chosen images' times on the robot's clock by number, and the pauses that have none."""
    if not glimpses or not len(periods):
        return {}, []
    numbers, stamped, recorded, changes = np.array(glimpses).T
    changes = np.where(np.diff(recorded, prepend=-np.inf) < _NEIGHBOURS, changes, 0.0)
    changes = np.maximum(changes, np.append(changes[1:], 0.0))
    times = _likelier_clock(stamped, recorded - latency, changes, periods)
    within = _period_of(times, periods)
    groups = [np.flatnonzero(within == period) for period in np.unique(within[within >= 0])]
    usual = np.median([changes[group].min() for group in groups]) if groups else 0.0
    limit = limits.grey_levels or max(_NOISE_RATIO * float(usual), _LEAST_CHANGE)
    chosen, restless = {}, []
    for group in groups:
        start, end = periods[within[group[0]]]
        motions = np.concatenate([[start, end], times[group[changes[group] > limit]]])
        if len(still := group[changes[group] <= limit]):
            best = still[np.abs(times[still, None] - motions).min(axis=1).argmax()]
            chosen[int(numbers[best])] = float(times[best])
        else:
            restless.append(float(start))
    return chosen, restless


def _period_of(times: Array, periods: Array) -> Indices:
    """-1 for none."""
    period = np.searchsorted(periods[:, 0], times, side="right") - 1
    return np.asarray(np.where((period >= 0) & (times <= periods[period, 1]), period, -1))


def _likelier_clock(stamped: Array, arrived: Array, changes: Array, periods: Array) -> Array:
    """The camera's stamps, unless its images are far stiller in the pauses by their arrival."""
    if np.median(stamped - arrived) > _AHEAD:
        return arrived

    def unrest(times: Array) -> float:
        during = changes[_period_of(times, periods) >= 0]
        return float(during.mean()) if len(during) else np.inf

    return arrived if unrest(arrived) < unrest(stamped) / 2.0 else stamped


def path_times(track: Track, start: float, end: float) -> Array:
    """Of enough poses between two stops to tell the way."""
    between = (track.times > start) & (track.times < end)
    steps = np.abs(
        np.diff(track.poses[between, :3], axis=0, prepend=track.nearest(np.array([start]))[:, :3])
    )
    travelled = np.cumsum(steps.max(axis=(1, 2), initial=0.0)) // _PATH_STEP
    return np.asarray(track.times[between][np.diff(travelled, prepend=0.0) > 0])
