"""Fitting the readings of two pose files to each other, and ranking them.

A rank must not depend on a reading's own units: angles that are read too small agree well, and so
do lengths. So each gap is measured against the size of what it is a gap in. Readings that differ
only in their length unit are fitted once, and `units.py` chooses among them.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from fgcalib.common.geometry import Array, Indices, invert, scale_positions
from fgcalib.common.sampling import spread_subset
from fgcalib.data.recording import Reading, Recording
from fgcalib.initialise.closed_form import fit_loop, rough_gaps
from fgcalib.initialise.loop import Loop, LoopFit
from fgcalib.initialise.motion import rotation_spread
from fgcalib.initialise.pairs import Pair
from fgcalib.initialise.thresholds import MISFIT
from fgcalib.initialise.travel import ScaleEstimate, estimate_scale

_VIEWS = 60
_FITTED = 24
_SCREENED = 1200
_SCREENED_VIEWS = 12
_SCREEN_RATIO = 6.0


@dataclass(frozen=True, eq=False)
class Trial:
    """One reading of the robot's poses and one of the sensor's, fitted together."""

    robots: Sequence[Reading]
    """The reading, then the same in its other length units."""
    sensors: Sequence[Reading | None]
    """Likewise. None for a camera that sees pixels."""
    pair: Pair
    rows: Indices
    """Of the sensor's readings, for each view."""

    @property
    def robot(self) -> Reading:
        return self.robots[0]

    @property
    def sensor(self) -> Reading | None:
        return self.sensors[0]

    @property
    def readings(self) -> list[Reading]:
        return [self.robot] if self.sensor is None else [self.robot, self.sensor]

    @property
    def seen(self) -> Array:
        return self.pair.seen if self.sensor is None else self.sensor.poses[self.rows, None]

    @cached_property
    def loop(self) -> Loop:
        return replace(self.pair, seen=self.seen).loop(self.robot.poses)

    @cached_property
    def fit(self) -> LoopFit:
        """With the scale as read, unless it was declared unknown."""
        return fit_loop(self.loop)

    @cached_property
    def _free_fit(self) -> LoopFit:
        fit = self.fit
        if self.loop.free_scale or estimate_scale(self.loop, fit).is_near_one:
            return fit
        return fit_loop(replace(self.loop, free_scale=True))

    @cached_property
    def scale(self) -> ScaleEstimate:
        return estimate_scale(self.loop, self._free_fit)

    @property
    def best_fit(self) -> LoopFit:
        """At the scale that the data show, so that a wrong size does not hide a right reading."""
        return self._free_fit if self.scale.differs() else self.fit

    @cached_property
    def disagreement(self) -> float:
        """The gaps' product, each relative to its size. It ranks as the likelihood does."""
        fit = self.best_fit
        share = fit.distance / fit.scale / _length(self.pair, self.seen[:, 0])
        return float(_disagreement(fit.angle, self.loop.turning, share))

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
    """The size of a sensor's positions (N, 4, 4). It is the same for the inverted poses."""
    sides = [pair.sensor_side(poses) for poses in (seen, invert(seen))[: 1 + pair.motions]]
    return min(float(np.median(np.linalg.norm(side[:, :3, 3], axis=1))) for side in sides) + 1e-12


def _disagreement(angle: Array | float, turning: Array | float, share: Array | float) -> Array:
    floor = MISFIT.rounding / 2.0
    return np.asarray((angle + floor) / (turning + floor) * (share + floor))


def chance_ratio(trial: Trial) -> float:
    """How much less a wrong reading may disagree by chance, with so few views."""
    freedom = max(3 * len(trial.loop) - (3 if trial.pair.motions else 6), 1)
    return float(np.exp(MISFIT.chance_evidence / freedom))


def winners(trials: Sequence[Trial]) -> list[Trial]:
    """The trials that no other clearly beats, the most conventional first."""
    # With both files inverted the equation is the same, so one fit stands for both.
    kinds = {(_kind(trial.robot), _kind(trial.sensor)): trial for trial in trials}
    twins = {
        trial: twin
        for trial in trials
        if _is_unusual_way(trial)
        if (twin := kinds.get((_kind(trial.robot, True), _kind(trial.sensor, True))))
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
    return bool(trial.sensor and (trial.robot if trial.pair.motions else trial.sensor).inverted)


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


def _by_length_unit(readings: Sequence[Reading]) -> list[list[Reading]]:
    """Groups that differ only in it, in the given order."""
    groups: dict[object, list[Reading]] = {}
    for reading in readings:
        groups.setdefault(_kind(reading), []).append(reading)
    return list(groups.values())


def trials_of(
    recording: Recording, pair: Pair, robots: Sequence[Reading], sensors: Sequence[Reading] | None
) -> list[Trial]:
    """The readings worth fitting: those under which robot and camera turn by the same angles."""
    if pair.motions:
        pair = pair.subset(range(min(len(pair.views), 4 * _VIEWS)))
    else:
        pair = pair.subset(spread_subset(len(pair.views), _VIEWS).tolist())
    rows, robot_groups = rows_of(recording, pair), _by_length_unit(robots)
    sensor_groups: list[Sequence[Reading | None]] = [[None]]
    seen = pair.seen[None]
    if sensors:
        groups = _by_length_unit(sensors)
        # An unknown scale is per unit of the file's numbers.
        sensor_groups = [[max(g, key=lambda r: r.unit)] if pair.free_scale else g for g in groups]
        seen = np.array([group[0].poses[rows, None] for group in groups])
    chosen = [(0, 0)]
    if len(robot_groups) * len(sensor_groups) > 1:
        poses = np.array([group[0].poses[list(pair.stations), None] for group in robot_groups])
        chosen = _turning_alike(poses, seen, pair)
    return [
        Trial(robot_groups[robot], sensor_groups[sensor], pair, rows) for robot, sensor in chosen
    ]


def angles_between(first: Array, second: Array) -> Array:
    """Of poses that broadcast against each other."""
    traces = np.einsum("...ij,...ij->...", first[..., :3, :3], second[..., :3, :3])
    return np.asarray(np.arccos(np.clip((traces - 1.0) / 2.0, -1.0, 1.0)))


def _turning_alike(robots: Array, seens: Array, pair: Pair) -> list[tuple[int, int]]:
    """Indices into the readings (R, N, 1, 4, 4) and (S, N, K, 4, 4), in order."""
    count = robots.shape[1]
    steps = [pair.span, 2 * pair.span] if pair.motions else [1, count // 2]
    first = np.tile(spread_subset(count, _VIEWS // 2), 2)
    second = (first + np.repeat(steps, len(first) // 2)) % count
    # Most readings turn as several others do, such as an inverse, so each is compared once.
    (ours, our_kinds), (theirs, their_kinds) = (
        _distinct(angles_between(poses[:, first, :1], poses[:, second]))
        for poses in (robots, seens)
    )
    gaps = np.abs(theirs - ours[:, None]).min(axis=3)
    rank = int(0.4 * len(first))
    turning = np.maximum(ours.mean(axis=(1, 2))[:, None], theirs[..., 0].mean(axis=1))
    shares = (np.partition(gaps, rank, axis=2)[..., rank] + MISFIT.rounding) / (turning + 1e-9)
    shares = shares[np.ix_(our_kinds, their_kinds)]
    close = np.argwhere(shares <= 3.0 * shares.min() + MISFIT.good)
    limit = _SCREENED if pair.measured else _FITTED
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
    if len(trials) <= 2 or not trials[0].pair.measured:
        return list(trials), list(trials)
    first, pair = trials[0], trials[0].pair
    views = _sound_views(first.loop)
    robots = {trial.robot for trial in trials}
    ours = {robot: pair.robot_side(robot.poses[list(pair.stations)])[views] for robot in robots}
    turnings = {robot: rotation_spread(ours[robot], pair.motions)[0][2] for robot in robots}
    seen = {trial.sensor: trial for trial in trials}
    theirs = {sensor: pair.sensor_side(trial.seen[:, 0])[views] for sensor, trial in seen.items()}
    lengths = {sensor: _length(pair, trial.seen[:, 0]) for sensor, trial in seen.items()}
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
