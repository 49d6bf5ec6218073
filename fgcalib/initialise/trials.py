"""Fitting the readings of the pose files on a loop to each other, and ranking them.

A rank must not depend on a reading's own units: angles that are read too small agree well, and so
do lengths. So each gap is measured against the size of what it is a gap in. Readings that differ
only in their length unit are fitted once, and `units.py` chooses among them.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product
from typing import TypeVar

import numpy as np

from fgcalib.common.geometry import Array, Indices, invert, scale_positions
from fgcalib.common.sampling import spread_subset
from fgcalib.data.recording import Reading, Recording
from fgcalib.initialise.closed_form import rough_gaps
from fgcalib.initialise.loop import Loop, LoopFit, distance_of
from fgcalib.initialise.motion import rotation_spread
from fgcalib.initialise.pairs import Pair, Reports
from fgcalib.initialise.seeds import fit_loop
from fgcalib.initialise.thresholds import MISFIT, MOTION
from fgcalib.initialise.travel import ScaleEstimate, estimate_scale

_VIEWS = 60
_FITTED = 24
_SCREENED = 1200
_SCREENED_VIEWS = 12
_SCREEN_RATIO = 6.0
_USUAL = 4
_REPEATS = 3

_Read = TypeVar("_Read")


@dataclass(frozen=True, eq=False)
class LinkReadings:
    """One reading of each reported link on a path."""

    by_child: Mapping[str, Reading]

    @property
    def reports(self) -> Reports:
        return {child: reading.poses for child, reading in self.by_child.items()}

    @property
    def unit(self) -> float:
        return next(iter(self.by_child.values())).unit

    @property
    def inverted(self) -> bool:
        return any(reading.inverted for reading in self.by_child.values())

    def kind(self, turned: bool = False) -> Hashable:
        """Equal for readings that differ only by one factor on all lengths."""
        readings = self.by_child.values()
        return tuple((_kind(r, turned), round(np.log(r.unit / self.unit), 3)) for r in readings)


@dataclass(frozen=True, eq=False)
class Trial:
    """One reading of the links' poses and one of the sensor's, fitted together."""

    robots: Sequence[LinkReadings]
    """The reading, then the same in its other length units."""
    sensors: Sequence[Reading | None]
    """Likewise. None for a camera that sees pixels."""
    pair: Pair
    rows: Indices
    """Of the sensor's readings, for each view."""

    @property
    def robot(self) -> LinkReadings:
        return self.robots[0]

    @property
    def sensor(self) -> Reading | None:
        return self.sensors[0]

    @property
    def readings(self) -> list[Reading]:
        return [*self.robot.by_child.values(), *([self.sensor] if self.sensor else [])]

    @property
    def seen(self) -> Array:
        return self.pair.seen if self.sensor is None else self.sensor.poses[self.rows, None]

    @cached_property
    def loop(self) -> Loop:
        return replace(self.pair, seen=self.seen).loop(self.robot.reports)

    @cached_property
    def fit(self) -> LoopFit:
        """With the scale as read, unless it was declared unknown."""
        return fit_loop(self.loop)

    @cached_property
    def _free_fit(self) -> LoopFit:
        loop = self.loop
        if loop.free_scale or not loop.tells_length:
            return self.fit
        if loop.has_closed_form and estimate_scale(loop, self.fit).is_near_one:
            return self.fit
        return fit_loop(replace(loop, free_scale=True))

    @cached_property
    def scale(self) -> ScaleEstimate:
        return estimate_scale(self.loop, self._free_fit)

    @property
    def best_fit(self) -> LoopFit:
        """At the scale that the data show, so that a wrong size does not hide a right reading."""
        is_free = not self.loop.has_closed_form or self.scale.differs()  # one search is enough
        return self._free_fit if is_free else self.fit

    @cached_property
    def disagreement(self) -> float:
        """The gaps' product, each relative to its size. It ranks as the likelihood does."""
        fit = self.best_fit
        share = fit.distance / fit.scale / _length(self.pair, self.seen)
        return float(_disagreement(fit.angle, self.loop.variety, share))

    @property
    def offsets(self) -> tuple[float, float]:
        """The distances of whatever rides on the tool, and of whatever stands still."""
        fit = self.best_fit
        camera, target = (float(np.linalg.norm(pose[:3, 3])) for pose in (fit.x, fit.z))
        return (camera, target) if self.pair.robot_direction > 0 else (target, camera)

    def in_each_unit(self) -> Iterator[tuple["Trial", float]]:
        """With how much longer the sensor's lengths then are, against the robot's."""
        for robot, sensor in product(self.robots, self.sensors):
            growth = self.robot.unit / robot.unit
            growth *= sensor.unit / self.sensor.unit if sensor and self.sensor else 1.0
            is_same = robot is self.robot and sensor is self.sensor
            yield (self if is_same else replace(self, robots=[robot], sensors=[sensor])), growth

    @property
    def needs_other_unit(self) -> bool:
        """Whether the data show a scale that none of the allowed units gives."""
        if self.pair.free_scale or not self.scale.is_clear:
            return False
        gaps = [abs(np.log(self.scale.value / growth)) for _, growth in self.in_each_unit()]
        return bool(min(gaps) > np.log(MISFIT.other_unit_scale))


def mirrored(trials: Sequence[Trial]) -> list[Trial]:
    """As if one side were left-handed. Any mirror is a half turn and negated positions."""
    given = {trial.sensor for trial in trials}
    sensors = {
        sensor: sensor and replace(sensor, poses=scale_positions(sensor.poses, -1.0))
        for sensor in given
    }
    pair = replace(trials[0].pair, seen=scale_positions(trials[0].pair.seen, -1.0))
    return [replace(trial, sensors=[sensors[trial.sensor]], pair=pair) for trial in trials]


def _length(pair: Pair, seen: Array) -> float:
    """The size of a sensor's positions. It is the same for the inverted poses."""
    sides = (
        [pair.sensor_side(seen), pair.sensor_side(invert(seen))] if pair.sensor_drifts else [seen]
    )
    return min(map(distance_of, sides)) + 1e-12


def _disagreement(angle: Array | float, turning: Array | float, share: Array | float) -> Array:
    floor = MISFIT.rounding / 2.0
    return np.asarray((angle + floor) / (turning + floor) * (share + floor))


def chance_ratio(trial: Trial) -> float:
    """How much less a wrong reading may disagree by chance, with so few views."""
    numbers = (2 if trial.pair.measures == "direction" else 3) * len(trial.loop)
    freedom = max(numbers - (3 if trial.pair.motions else 6), 1)
    return float(np.exp(MISFIT.chance_evidence / freedom))


def winners(trials: Sequence[Trial]) -> list[Trial]:
    """The trials that no other clearly beats, the most conventional first."""
    # With both files inverted the equation is the same, so one fit stands for both.
    kinds = {(trial.robot.kind(), _kind(trial.sensor)): trial for trial in trials}
    twins = {
        trial: twin
        for trial in trials
        if trial.pair.is_reversible and _is_unusual_way(trial)
        if (twin := kinds.get((trial.robot.kind(True), _kind(trial.sensor, True))))
    }
    fitted, spare = _screened([trial for trial in trials if trial not in twins])
    if min(trial.disagreement for trial in fitted) > MISFIT.rough_disagreement:
        fitted = spare
    limit = min(t.disagreement for t in fitted) * max(MISFIT.equally_good, chance_ratio(fitted[0]))
    best = [trial for trial in fitted if trial.disagreement <= limit]
    best = [trial for trial in best if not trial.needs_other_unit] or best
    return best + [t for t, twin in twins.items() if twin in best and not t.pair.motions]


def _is_unusual_way(trial: Trial) -> bool:
    """Odometry is often written as target_from_camera, so there the robot's file decides."""
    if trial.sensor is None:
        return False
    return trial.robot.inverted if trial.pair.sensor_drifts else trial.sensor.inverted


def leader(best: Sequence[Trial]) -> Trial:
    """The one of the `winners` that fits best. An inverted twin needs no fit of its own."""
    usual = [trial for trial in best if not _is_unusual_way(trial)]
    return min(usual or best, key=lambda trial: trial.disagreement)


def rows_of(recording: Recording, pair: Pair) -> Indices:
    """The place of each of the pair's views among its camera's."""
    indices = [index for index, view in enumerate(recording.views) if view.camera == pair.camera]
    return np.searchsorted(indices, pair.views)


def _kind(reading: Reading | None, turned: bool = False) -> Hashable:
    return reading and (reading.layout or reading, reading.inverted != turned)


def _grouped(readings: Sequence[_Read], kind: Callable[[_Read], Hashable]) -> list[list[_Read]]:
    groups: dict[Hashable, list[_Read]] = {}
    for reading in readings:
        groups.setdefault(kind(reading), []).append(reading)
    return list(groups.values())


def trials_of(
    recording: Recording,
    pair: Pair,
    robots: Sequence[LinkReadings],
    sensors: Sequence[Reading] | None,
) -> list[Trial]:
    """The readings worth fitting: those under which robot and camera turn by the same angles."""
    if pair.motions:
        pair = pair.subset(range(min(len(pair.views), 4 * _VIEWS)))
    else:
        pair = _mostly_turned(pair.subset(spread_subset(len(pair.views), _VIEWS).tolist()))
    rows, robot_groups = rows_of(recording, pair), _grouped(robots, LinkReadings.kind)
    sensor_groups: list[Sequence[Reading | None]] = [[None]]
    seen = pair.seen[None]
    if sensors:
        groups = _grouped(sensors, _kind)
        # An unknown scale is per unit of the file's numbers.
        sensor_groups = [[max(g, key=lambda r: r.unit)] if pair.free_scale else g for g in groups]
        seen = np.array([group[0].poses[rows, None] for group in groups])
    chosen = [(0, 0)]
    if len(robot_groups) * len(sensor_groups) > 1:
        poses = np.array([pair.robot_poses(group[0].reports)[:, None] for group in robot_groups])
        chosen = _worth_fitting(poses, seen, pair)
    return [
        Trial(robot_groups[robot], sensor_groups[sensor], pair, rows) for robot, sensor in chosen
    ]


def angles_between(first: Array, second: Array) -> Array:
    """Of poses that broadcast against each other."""
    traces = np.einsum("...ij,...ij->...", first[..., :3, :3], second[..., :3, :3])
    return np.asarray(np.arccos(np.clip((traces - 1.0) / 2.0, -1.0, 1.0)))


def _mostly_turned(pair: Pair) -> Pair:
    """With few views at any one orientation. Those fit every reading of the angles alike."""
    if not pair.has_closed_form or pair.measured:
        return pair
    angles = angles_between(pair.seen[:, None, :1], pair.seen[None]).min(axis=2)
    repeats = np.tril(angles < MOTION.same_orientation, -1).sum(axis=1)
    kept = np.flatnonzero(repeats < _REPEATS)
    return pair.subset(kept.tolist()) if np.sum(repeats == 0) >= MOTION.min_strong_views else pair


def _worth_fitting(robots: Array, seens: Array, pair: Pair) -> list[tuple[int, int]]:
    """A point shows no turning, and an unknown link changes it. The usual readings then stay."""
    usual = list(islice(product(range(len(robots)), range(len(seens))), _FITTED))
    if pair.measures in ("position", "direction"):
        return usual
    alike = _turning_alike(robots, seens, pair)
    return alike if pair.has_closed_form else sorted({*alike, *usual[:_USUAL]})


def _turning_alike(robots: Array, seens: Array, pair: Pair) -> list[tuple[int, int]]:
    """Indices into the readings (R, N, 1, 4, 4) and (S, N, K, 4, 4), in order."""
    count = robots.shape[1]
    steps = [pair.span, 2 * pair.span] if pair.motions else [1, count // 2]
    first = np.tile(spread_subset(count, _VIEWS // 2), 2)
    second = (first + np.repeat(steps, len(first) // 2)) % count
    is_near, targets = np.arange(len(first)) < len(first) // 2, np.resize(pair.targets, count)
    if (is_one := targets[first] == targets[second]).any():  # else pooled targets are compared
        first, second, is_near = first[is_one], second[is_one], is_near[is_one]
    # Most readings turn as several others do, such as an inverse, so each is compared once.
    (ours, our_kinds), (theirs, their_kinds) = (
        _distinct(angles_between(poses[:, first, :1], poses[:, second]))
        for poses in (robots, seens)
    )
    gaps = np.abs(theirs - ours[:, None]).min(axis=3)
    turning = np.maximum(ours.mean(axis=(1, 2))[:, None], theirs[..., 0].mean(axis=1))
    # Neighbours survive a slip in the pairing, but if one angle is jogged, any order fits them.
    halves = [gaps[..., chosen] for chosen in (is_near, ~is_near) if chosen.any()]
    shares = np.mean([np.quantile(half, 0.4, axis=2, method="lower") for half in halves], axis=0)
    shares += MISFIT.rounding
    shares /= turning + 1e-9 if pair.turns else 1.0
    shares = shares[np.ix_(our_kinds, their_kinds)]
    close = np.argwhere(shares <= 3.0 * shares.min() + MISFIT.good)
    limit = _SCREENED if pair.measured and pair.has_closed_form else _FITTED
    close = close[np.sort(np.argsort(shares[tuple(close.T)], kind="stable")[:limit])]
    return [(robot, sensor) for robot, sensor in close.tolist()]


def turning_differently(readings: Sequence[Reading]) -> list[Array]:
    """The poses of the first reading of each kind that turns by other angles than the rest."""
    rows = spread_subset(len(readings[0].poses), _SCREENED_VIEWS)
    poses = np.array([reading.poses[rows] for reading in readings])
    kinds = _distinct(angles_between(poses[:, 1:], poses[:, :-1]))[1]
    return [readings[n].poses for n in np.sort(np.unique(kinds, return_index=True)[1])]


def _distinct(angles: Array) -> tuple[Array, Indices]:
    sums = np.round(angles.reshape(len(angles), -1) @ np.sqrt(1.0 + np.arange(angles[0].size)), 4)
    _, firsts, kinds = np.unique(sums, return_index=True, return_inverse=True)
    return angles[firsts], kinds


def _screened(trials: Sequence[Trial]) -> tuple[list[Trial], list[Trial]]:
    """Those that a rough fit of all at once leaves, and a longer list for data that are noisy."""
    first, pair = trials[0], trials[0].pair
    if len(trials) <= 2 or not (pair.measured and pair.has_closed_form):
        return list(trials), list(trials)
    views = _sound_views(first.loop)
    robots = {trial.robot for trial in trials}
    ours = {robot: pair.loop(robot.reports).robot[views] for robot in robots}
    turnings = {robot: rotation_spread(ours[robot], pair.motions)[0][2] for robot in robots}
    seen = {trial.sensor: trial for trial in trials}
    theirs = {sensor: pair.sensor_side(trial.seen)[views, 0] for sensor, trial in seen.items()}
    lengths = {sensor: _length(pair, trial.seen) for sensor, trial in seen.items()}
    angles, distances = rough_gaps(
        first.loop,
        np.array([ours[trial.robot] for trial in trials]),
        np.array([theirs[trial.sensor] for trial in trials]),
    )
    shares = distances / [lengths[trial.sensor] for trial in trials]
    scores = _disagreement(angles, np.array([turnings[trial.robot] for trial in trials]), shares)
    best = np.sort(np.argsort(scores, kind="stable")[:_FITTED])
    close = best[scores[best] <= _SCREEN_RATIO * chance_ratio(first) * scores.min()]
    return [trials[n] for n in close], [trials[n] for n in best]


def _sound_views(loop: Loop) -> Indices:
    """Varied views that turn as the robot does. No reading that is left changes those angles."""
    views = spread_subset(len(loop), 2 * _SCREENED_VIEWS)
    robot, seen = loop.robot[views], loop.seen[views, 0]
    gaps = np.abs(angles_between(robot[:, None], robot) - angles_between(seen[:, None], seen))
    scores = np.quantile(gaps, 0.35, axis=1)
    sound = views[scores <= 4.0 * np.quantile(scores, 0.35) + MISFIT.rounding]
    views = sound if len(sound) >= 5 else views
    return views[spread_subset(len(views), _SCREENED_VIEWS)]
