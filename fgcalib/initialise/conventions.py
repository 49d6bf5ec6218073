"""Choosing, from the data, what the numbers in the pose files mean.

Every reading of the files is fitted to what the camera saw. One is used only if it clearly
wins; one that the user declared is refused, never overridden, if another fits clearly better.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fgcalib.common.geometry import Array, invert, make_pose, rotation_angle
from fgcalib.common.sampling import spread_subset
from fgcalib.data.recording import PLAUSIBLE_REACH, PoseFile, Reading, Recording, reported_poses
from fgcalib.errors import InputError, Notice
from fgcalib.initialise.closed_form import Loop, LoopFit, fit_loop
from fgcalib.initialise.motion import rotation_spread
from fgcalib.initialise.pairing import pairing_error
from fgcalib.initialise.pairs import Pair
from fgcalib.initialise.refusals import (
    ambiguous_readings,
    contradicted_reading,
    inconsistent,
    mirrored_rig,
    wrong_scale,
)
from fgcalib.initialise.rig import motion_problem
from fgcalib.initialise.thresholds import MISFIT

_VIEWS = 60
_FITTED_READINGS = 48


@dataclass(frozen=True, eq=False)
class Trial:
    """One reading of the robot's poses and one of the sensor's, fitted together."""

    robot: Reading
    sensor: Reading | None
    pair: Pair

    @cached_property
    def loop(self) -> Loop:
        return self.pair.loop(self.robot.poses)

    @cached_property
    def fit(self) -> LoopFit:
        return fit_loop(self.loop)

    @cached_property
    def scaled_fit(self) -> LoopFit:
        """With the scale free, so that a wrong unit or size does not hide a right reading."""
        return self.fit if self.loop.free_scale else fit_loop(replace(self.loop, free_scale=True))

    @property
    def misfit(self) -> float:
        return self.scaled_fit.misfit

    @property
    def scale(self) -> float:
        """What the camera's lengths must be multiplied by; 1 unless the data say otherwise."""
        clear = self.fit.misfit > 2.0 * self.scaled_fit.misfit + MISFIT.rounding
        return self.scaled_fit.scale if clear else 1.0

    @property
    def offsets(self) -> tuple[float, float]:
        """The distances of whatever rides on the tool, and of whatever stands still."""
        fit = self.fit if self.scale == 1.0 else self.scaled_fit
        camera, target = (float(np.linalg.norm(pose[:3, 3])) for pose in (fit.x, fit.z))
        return (camera, target) if self.pair.robot_direction > 0 else (target, camera)

    @property
    def readings(self) -> list[Reading]:
        return [self.robot] if self.sensor is None else [self.robot, self.sensor]


def settle_conventions(recording: Recording, pairs: Sequence[Pair]) -> Recording:
    """The recording with its poses read in the way that fits. Raises if no one way does."""
    moving = [pair for pair in pairs if pair.robot_direction]
    settled: set[int] = set()
    for pair in moving:
        recording = _settle(recording, pair, settled)
        settled.add(pair.camera)
    return recording


def _settle(recording: Recording, pair: Pair, settled: set[int]) -> Recording:
    """`settled` has the cameras of earlier pairs, which have settled the robot's poses too."""
    robot_file = recording.robot_pose_file
    if robot_file is None or settled:
        robot_file = _as_file("The robot poses", reported_poses(recording))
    sensor_file = None if pair.camera in settled else recording.target_pose_files.get(pair.camera)
    camera_views = [view for view in recording.views if view.camera == pair.camera]
    if sensor_file is None and all(v.pixels is None and v.image is None for v in camera_views):
        sensor_file = _as_file(
            "The target poses", np.array([v.camera_from_target for v in camera_views])
        )
    files = [robot_file, sensor_file] if sensor_file else [robot_file]

    allowed = _trials(
        recording, pair, robot_file.readings, sensor_file.readings if sensor_file else None
    )
    if motion_problem(recording, pair, allowed[0].loop):
        _refuse_small_angles(recording, allowed[0], files)
        return _adopt(recording, allowed[0], files)  # placing the rig will say what is missing
    only = len(allowed) == 1 and all(len(file.readings) == 1 for file in files)
    if only and allowed[0].fit.misfit < MISFIT.good and allowed[0].fit.inliers.all():
        return _adopt(recording, allowed[0], files)

    winners = _winners(allowed)
    best = winners[0]
    is_doubtful = best.misfit > MISFIT.good or _is_other_unit(best)
    if is_doubtful and any(len(file.all_readings()) > len(file.readings) for file in files):
        others = _winners(_all_trials(recording, pair, files))
        margin = MISFIT.clearly_better * max(MISFIT.few_views / len(pair.views), 1.0) ** 2
        if margin * others[0].misfit + MISFIT.rounding < best.misfit or (
            _is_other_unit(best) and not _is_other_unit(others[0])
        ):
            _refuse_other_reading(recording, files, best, others)
    turning = rotation_spread(best.loop.robot, pair.motions)[0][2]
    is_inconsistent = best.misfit > min(MISFIT.inconsistent, max(turning, 0.03))
    if not pair.motions and recording.views[pair.views[0]].time is None:
        # Views out of step have a misfit in proportion to the robot's motion.
        outliers = np.count_nonzero(~best.scaled_fit.inliers)
        doubtful = (
            best.misfit > max(MISFIT.good, MISFIT.out_of_step_share * turning) or outliers > 1
        )
        whole = replace(pair, seen=_seen(recording, pair, best.sensor))
        whole = replace(whole, free_scale=pair.free_scale or best.scale != 1.0)
        if doubtful and (
            error := pairing_error(
                recording, whole, best.robot.poses, is_inconsistent=is_inconsistent
            )
        ):
            raise error
    if is_inconsistent:
        raise inconsistent(recording, pair, best.misfit)
    best = _by_direction(recording, files, winners)
    # Few views or a guessed focal length give too rough a distance; the graph will judge.
    is_rough = (
        len(pair.views) < MISFIT.min_scale_views or recording.cameras[pair.camera].focal_length
    )
    is_judged = not is_rough or _is_other_unit(best)
    if is_judged and abs(best.scale - 1.0) > MISFIT.max_scale_error and not pair.free_scale:
        raise wrong_scale(recording, pair.camera, pair.target, best.scale)
    return _adopt(recording, best, files)


def _as_file(name: str, poses: Array) -> PoseFile:
    """Poses that came as arrays have one reading, but can be mistaken in the same ways."""
    given = Reading(poses, "", "as given")

    def all_readings() -> list[Reading]:
        small = make_pose(poses[:, :3, :3], poses[:, :3, 3] / 1e3)
        return [
            given,
            Reading(small, "", "in millimetres rather than metres"),
            Reading(invert(poses), "", "the other way round", inverted=True),
            Reading(invert(small), "", "the other way round and in millimetres", inverted=True),
        ]

    return PoseFile(name, [given], all_readings)


def _seen(recording: Recording, pair: Pair, sensor: Reading | None) -> Array:
    if sensor is None:
        return pair.seen
    indices = [index for index, view in enumerate(recording.views) if view.camera == pair.camera]
    return sensor.poses[np.searchsorted(indices, pair.views), None]


def _trials(
    recording: Recording, pair: Pair, robots: Sequence[Reading], sensors: Sequence[Reading] | None
) -> list[Trial]:
    """The readings worth fitting: those under which robot and camera turn by the same angles."""
    if pair.motions:
        pair = pair.subset(range(min(len(pair.views), 4 * _VIEWS)))
    else:
        pair = pair.subset(spread_subset(len(pair.views), _VIEWS).tolist())
    choices: Sequence[Reading | None] = sensors if sensors else (None,)
    pairs = [(sensor, replace(pair, seen=_seen(recording, pair, sensor))) for sensor in choices]
    count = len(pair.views)
    first = np.tile(np.arange(count), 2)
    second = (first + np.repeat([1, 2 if pair.motions else count // 2], count)) % count
    stations = np.array(pair.stations)
    robot_angles = [
        rotation_angle(invert(robot.poses[stations[first]]) @ robot.poses[stations[second]])
        for robot in robots
    ]
    seen_angles = np.array(
        [
            rotation_angle(invert(trial_pair.seen[first, :1]) @ trial_pair.seen[second])
            for _, trial_pair in pairs
        ]
    )
    gaps = np.array(
        [np.abs(seen_angles - angles[:, None]).min(axis=2) for angles in robot_angles], np.float32
    )
    gaps = np.quantile(gaps, 0.4, axis=2)
    close = np.argwhere(gaps <= 3.0 * gaps.min() + MISFIT.good)
    if len(close) > _FITTED_READINGS:
        close = close[np.sort(np.argsort(gaps[tuple(close.T)], kind="stable")[:_FITTED_READINGS])]
    return [Trial(robots[robot], *pairs[sensor]) for robot, sensor in close]


def _all_trials(recording: Recording, pair: Pair, files: list[PoseFile]) -> list[Trial]:
    sensors = files[1].all_readings() if len(files) > 1 else None
    return _trials(recording, pair, files[0].all_readings(), sensors)


def _is_other_unit(trial: Trial) -> bool:
    return not trial.pair.free_scale and abs(np.log(trial.scale)) > np.log(MISFIT.other_unit_scale)


def _winners(trials: Sequence[Trial]) -> list[Trial]:
    """The trials that no other clearly beats, the most conventional first."""
    best = min(trial.misfit for trial in trials)
    winners = [trial for trial in trials if trial.misfit <= 2.0 * best + MISFIT.rounding]
    winners = [trial for trial in winners if not _is_other_unit(trial)] or winners
    low, high = PLAUSIBLE_REACH
    return [t for t in winners if low <= np.abs(t.robot.poses[:, :3, 3]).max() < high] or winners


def _by_direction(recording: Recording, files: list[PoseFile], winners: list[Trial]) -> Trial:
    """Inverted poses fit exactly like the other mounting, so physical sense has to decide."""

    def guessed(trial: Trial) -> list[bool]:
        readings = zip(trial.readings, files, strict=True)
        return [r.inverted and not all(o.inverted for o in f.readings) for r, f in readings]

    def plausible(trial: Trial) -> bool:
        on_tool, standing = trial.offsets
        return trial.pair.motions or (not any(guessed(trial)[1:]) and on_tool < 0.7 * standing)

    chosen = [t for t in winners if not any(guessed(t))] or [t for t in winners if plausible(t)]
    if not chosen:
        raise _mirror_error(recording, files, winners)
    distinct: list[Trial] = []
    for trial in chosen:
        if not any(_same_result(trial.fit, other.fit) for other in distinct):
            distinct.append(trial)
    if len(distinct) > 1:
        raise ambiguous_readings(files, [trial.readings for trial in distinct])
    return distinct[0]


def _same_result(first: LoopFit, second: LoopFit) -> bool:
    return bool(np.abs(first.x - second.x).max() < max(0.1 * first.misfit, 1e-5))


def _mirror_error(recording: Recording, files: list[PoseFile], winners: list[Trial]) -> InputError:
    return mirrored_rig(
        recording.cameras[winners[0].pair.camera],
        files,
        [(trial.readings, trial.offsets) for trial in winners],
    )


def _refuse_other_reading(
    recording: Recording, files: list[PoseFile], declared: Trial, others: list[Trial]
) -> None:
    def only_inverted(trial: Trial) -> bool:
        return all(
            np.allclose(given.poses, other.poses) or np.allclose(given.poses, invert(other.poses))
            for given, other in zip(declared.readings, trial.readings, strict=True)
        )

    mirrored = [trial for trial in others if only_inverted(trial)]
    if mirrored and not declared.pair.motions:
        raise _mirror_error(recording, files, mirrored)
    raise contradicted_reading(files, declared.readings, [trial.readings for trial in others])


def _refuse_small_angles(recording: Recording, trial: Trial, files: list[PoseFile]) -> None:
    """Radians read as degrees look like a robot that never turns; the camera knows better."""
    if len(trial.loop) >= 3:
        wider = _all_trials(recording, trial.pair, files)
        if not any(motion_problem(recording, other.pair, other.loop) for other in wider):
            others = _winners(wider)
            if others[0].misfit < MISFIT.inconsistent:
                raise contradicted_reading(files, trial.readings, [t.readings for t in others])


def _adopt(recording: Recording, trial: Trial, files: list[PoseFile]) -> Recording:
    stations = zip(recording.stations, trial.robot.poses, strict=True)
    recording = replace(recording, stations=[replace(s, base_from_tool=p) for s, p in stations])
    if trial.sensor is not None:
        poses = iter(trial.sensor.poses)
        views = [
            replace(view, camera_from_target=next(poses))
            if view.camera == trial.pair.camera
            else view
            for view in recording.views
        ]
        recording = replace(recording, views=views)
    for file, reading in zip(files, trial.readings, strict=True):
        if reading is trial.robot or len(recording.cameras) == 1:
            recording = replace(recording, inputs={**recording.inputs, **reading.keys})
        if len(file.readings) > 1:
            open_direction = not all(other.inverted for other in file.readings)
            guess = (
                " The inversion is a guess from the camera's position: the other mounting would "
                "fit as well."
                if reading.inverted and open_direction and not trial.pair.motions
                else ""
            )
            message = (
                f"{file.name}: read as {reading.description}.{guess} Pin it with {reading.flags}"
            )
            code = "direction-guessed" if guess else "format-inferred"
            recording = recording.with_warnings(Notice(code, message))
    return recording
