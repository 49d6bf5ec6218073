"""Choosing, from the data, what the numbers in the pose files mean.

Every reading of the files is fitted to what the camera saw. One is used only if it clearly
wins; one that the user declared is refused, never overridden, if another fits clearly better.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from fgcalib.common.geometry import Array, invert, make_pose, rotation_angle
from fgcalib.common.messages import millimetres
from fgcalib.data.recording import PoseFile, Reading, Recording, reported_poses
from fgcalib.errors import CalibrationError, InputError, Notice
from fgcalib.initialise.disagreement import inconsistent, is_inconsistent, refuse_frozen_poses
from fgcalib.initialise.motion import MIN_VIEWS, rotation_spread
from fgcalib.initialise.pairing import SHIFTS, pairing_error
from fgcalib.initialise.pairs import Pair, is_strong
from fgcalib.initialise.refusals import (
    ambiguous_readings,
    ambiguous_units,
    contradicted_reading,
    inverted_rig,
    left_handed,
    no_scale,
    wrong_scale,
)
from fgcalib.initialise.rig import motion_problem
from fgcalib.initialise.thresholds import MISFIT, MOTION, PLAUSIBLE
from fgcalib.initialise.trials import (
    Trial,
    chance_ratio,
    leader,
    mirrored,
    rows_of,
    trials_of,
    winners,
)
from fgcalib.initialise.units import choose_units, plausible_units

_ADVISED = 6
_VOTING_PAIRS = 3


def settle_conventions(recording: Recording, pairs: Sequence[Pair]) -> Recording:
    """The recording with its poses read in the way that fits. Raises if no one way does.

    A strong pair settles the robot's poses. Whether a later pair fits at all is judged in the
    whole rig, where the others help to place it.
    """
    moving = [pair for pair in pairs if pair.robot_direction]
    strong = [pair for pair in moving if is_strong(recording, pair)] or moving[:1]
    if not strong:
        return recording
    first, trial = _first_settled(recording, strong)
    settled = {first.camera: trial}
    recording = _adopt(recording, trial, files_of(recording, first))
    for pair in (*strong, *(pair for pair in moving if pair not in strong)):
        if pair is first or (pair.camera in settled and (pair.measured or pair not in strong)):
            continue
        files = files_of(recording, pair, is_first=False)
        settled[pair.camera] = _settle_later(recording, pair, files, settled, pair in strong)
        recording = _adopt(recording, settled[pair.camera], files)
    drifting = [trial for trial in settled.values() if trial.pair.motions]
    return recording.with_warnings(
        *(n for t in drifting for n in _direction_warnings(recording, t))
    )


def _first_settled(recording: Recording, strong: Sequence[Pair]) -> tuple[Pair, Trial]:
    """One marker's slow errors can favour a wrong reading, so a refusal takes several pairs."""
    errors = []
    for pair in strong[: _VOTING_PAIRS if strong[0].measured else 1]:
        try:
            return pair, _settle(recording, pair, files_of(recording, pair))
        except CalibrationError as error:
            errors.append(error)
    raise errors[0]


def _settle_later(
    recording: Recording,
    pair: Pair,
    files: list[PoseFile],
    settled: dict[int, Trial],
    is_judged: bool,
) -> Trial:
    """A sensor's file is read as another sensor's was, if that fits."""
    trials = allowed_trials(recording, pair, files)
    known = {trial.sensor.flags for trial in settled.values() if trial.sensor}
    options = [option for trial in trials for option, _ in trial.in_each_unit()]
    alike = [
        _alone(o) for o in options if len(options) == 1 or (o.sensor and o.sensor.flags in known)
    ]
    if alike and not is_judged and (len(options) == 1 or len(pair.views) <= MIN_VIEWS):
        return alike[0]
    if alike and pair.measured and not is_inconsistent(alike[0].loop, alike[0].fit):
        return alike[0]
    try:
        return _settle(recording, pair, files)
    except CalibrationError as error:
        if error.code != "inconsistent-poses" and is_judged:
            raise
        return (alike or trials)[0]


def _direction_warnings(recording: Recording, trial: Trial) -> Iterator[Notice]:
    """With both files inverted, odometry fits too, and gives the pose between the two origins."""
    offset = trial.offsets[0] if len(trial.loop) >= MIN_VIEWS else 0.0
    if trial.sensor and offset > PLAUSIBLE.usual_on_tool:
        robot, sensor = (replace(r, poses=invert(r.poses)) for r in (trial.robot, trial.sensor))
        twin = replace(trial, robots=[robot], sensors=[sensor])
        fits = twin.disagreement < MISFIT.equally_good * trial.disagreement
        if fits and twin.offsets[0] < offset / 2.0:
            yield Notice(
                "implausible-mount",
                f"{recording.cameras[trial.pair.camera].name} is {millimetres(offset)} from the "
                f"tool. If it is about {millimetres(twin.offsets[0])} from it, the robot's poses "
                "are inverted, which fits as well: add --invert-poses.",
            )


def files_of(recording: Recording, pair: Pair, *, is_first: bool = True) -> list[PoseFile]:
    """The robot's poses, and the sensor's if it measures poses."""
    robot_file = recording.robot_pose_file
    if robot_file is None or not is_first:
        robot_file = _as_file("The robot poses", reported_poses(recording))
    if not pair.measured:
        return [robot_file]
    seen = [view.camera_from_target for view in recording.views if view.camera == pair.camera]
    sensor_file = recording.target_pose_files.get(pair.camera)
    return [robot_file, sensor_file or _as_file("The target poses", np.array(seen))]


def allowed_trials(recording: Recording, pair: Pair, files: list[PoseFile]) -> list[Trial]:
    sensors = files[1].readings if len(files) > 1 else None
    return trials_of(recording, pair, files[0].readings, sensors)


def _all_trials(recording: Recording, pair: Pair, files: list[PoseFile]) -> list[Trial]:
    sensors = files[1].all_readings() if len(files) > 1 else None
    return trials_of(recording, pair, files[0].all_readings(), sensors)


def _settle(recording: Recording, pair: Pair, files: list[PoseFile]) -> Trial:
    if usual := _without_turning(recording, pair, files):
        return usual
    allowed = allowed_trials(recording, pair, files)
    first = allowed[0]
    # Whether a planar robot circles one line depends on the reading. Its turning does not.
    problem = motion_problem(recording, pair, first.loop)
    if problem and (problem.code != "one-pivot" or len(allowed) == 1):
        _refuse_small_angles(recording, first, files)
        if problem.code == "no-rotation":
            refuse_frozen_poses(recording, first.pair, first.loop, files[0].name)
        return first  # placing the rig will say what is missing
    is_only = all(len(file.readings) == 1 for file in files) and not pair.free_scale
    if is_only and first.fit.misfit < MISFIT.good and first.fit.inliers.all():
        return first

    best = winners(allowed)
    if all(motion_problem(recording, pair, trial.loop) for trial, _ in best[0].in_each_unit()):
        return best[0]
    top = leader(best)
    if top.best_fit.misfit > MISFIT.good or top.needs_other_unit:
        _refuse_better_explanation(recording, pair, files, allowed, top)
    _refuse_disagreement(recording, pair, files, top)
    if pair.free_scale and pair.measured and not top.scale.is_clear:
        raise no_scale(recording.cameras[pair.camera].name, is_declared=True)
    chosen = _chosen(recording, files, best)
    # Few views or a guessed focal length give too rough a distance; the graph will judge.
    is_rough = (
        len(pair.views) < MISFIT.min_scale_views or recording.cameras[pair.camera].focal_length
    )
    is_wrong = chosen.needs_other_unit or (not is_rough and _has_wrong_scale(chosen))
    if is_wrong and not pair.free_scale:
        scale = chosen.scale
        raise wrong_scale(recording, pair.camera, pair.target, scale.value, scale.margin / 3.0)
    return chosen


def _has_wrong_scale(trial: Trial) -> bool:
    """A rough focal length changes a board's distance too, so there the gain must be large."""
    is_gross = abs(trial.scale.value - 1.0) > MISFIT.max_scale_error
    gains = trial.fit.misfit > 2.0 * trial.best_fit.misfit + MISFIT.rounding
    is_certain = trial.pair.measured and trial.scale.differs(MISFIT.max_scale_error)
    return is_gross and (gains or is_certain)


def _without_turning(recording: Recording, pair: Pair, files: list[PoseFile]) -> Trial | None:
    """The usual readings, if neither turns. Both files' positions would pass for angles too."""
    if len(files) == 1:
        return None
    rows = rows_of(recording, pair)
    usual = Trial(files[0].readings[:1], files[1].readings[:1], pair, rows)
    turning = rotation_spread(files[1].readings[0].poses[rows])[0][2]
    is_still = usual.loop.turning < MOTION.min_spread and turning < MOTION.min_strong_spread
    is_open = all(len(file.readings) > 1 for file in files)
    return usual if is_still and is_open else None


def _refuse_better_explanation(
    recording: Recording, pair: Pair, files: list[PoseFile], allowed: list[Trial], best: Trial
) -> None:
    """Raise if a reading that was ruled out, or a mirror image, fits clearly better."""
    limit = best.disagreement / (MISFIT.clearly_better * chance_ratio(best))
    others = [best]
    if any(len(file.all_readings()) > len(file.readings) for file in files):
        others = winners(_all_trials(recording, pair, files))
    # A mirror fits only if it explains a travel that the poses as they stand do not.
    if not best.scale.is_clear or best.scale.margin > MISFIT.max_scale_error:
        mirror = winners(mirrored(allowed))[0]
        is_better = mirror.disagreement < min(limit, MISFIT.equally_good * others[0].disagreement)
        is_like_other = others[0].disagreement < min(
            limit, MISFIT.equally_good * mirror.disagreement
        )
        if is_better and not is_like_other and not is_inconsistent(mirror.loop, mirror.best_fit):
            raise left_handed(recording.cameras[pair.camera].name, are_poses=pair.measured)
    is_other_unit = best.needs_other_unit and not others[0].needs_other_unit
    fits = not is_inconsistent(others[0].loop, others[0].best_fit)
    if fits and (others[0].disagreement < limit or is_other_unit):
        _refuse_other_reading(recording, files, best, others)


def _refuse_disagreement(
    recording: Recording, pair: Pair, files: list[PoseFile], best: Trial
) -> None:
    fit, is_hopeless = best.best_fit, is_inconsistent(best.loop, best.best_fit)
    if not pair.motions and recording.views[pair.views[0]].time is None:
        # Views out of step have a misfit in proportion to the robot's motion.
        limit = max(MISFIT.good, MISFIT.out_of_step_share * best.loop.turning)
        if fit.misfit > limit or np.count_nonzero(~fit.inliers) > 1:
            others = _best_out_of_step(recording, pair, files) if is_hopeless else ()
            for trial in chain([best], others):
                seen = pair.seen
                if trial.sensor:
                    seen = trial.sensor.poses[rows_of(recording, pair), None]
                is_free = pair.free_scale or trial.best_fit is not trial.fit
                whole, poses = replace(pair, seen=seen, free_scale=is_free), trial.robot.poses
                if error := pairing_error(recording, whole, poses, is_inconsistent=is_hopeless):
                    raise error
    if is_hopeless:
        # The usual units leave a gap that others may not: a tool in millimetres that hardly moves.
        units = [trial for trial, _ in best.in_each_unit() if trial is not best]
        if fitting := [trial for trial in units if trial.fit.misfit < MISFIT.min_outlier]:
            raise ambiguous_units(files, [(trial.readings, trial.offsets[0]) for trial in fitting])
        raise inconsistent(recording, best.pair, best.loop, fit)


def _best_out_of_step(recording: Recording, pair: Pair, files: list[PoseFile]) -> Iterator[Trial]:
    """While views are out of step no reading fits, so the best one means nothing."""
    if all(len(file.readings) == 1 for file in files):
        return
    sensors = files[1].readings[:1] if len(files) > 1 else [None]
    yield Trial(files[0].readings[:1], sensors, pair, rows_of(recording, pair))
    stations = np.array(pair.stations)
    for shift in SHIFTS:
        kept = np.flatnonzero(
            (stations + shift >= 0) & (stations + shift < len(recording.stations))
        )
        if len(kept) > MIN_VIEWS:
            shifted = replace(pair, stations=(stations + shift).tolist()).subset(kept.tolist())
            trial = winners(allowed_trials(recording, shifted, files))[0]
            if not is_inconsistent(trial.loop, trial.best_fit):
                yield trial


def _as_file(name: str, poses: Array) -> PoseFile:
    """Poses that came as arrays have one reading, but can be mistaken in the same ways."""
    given = Reading(poses, "", "as given", layout="given")

    def all_readings() -> list[Reading]:
        small = make_pose(poses[:, :3, :3], poses[:, :3, 3] / 1e3)
        other = Reading(invert(poses), "", "the other way round", True, layout="given")
        both = f"{other.description} and in millimetres"
        return [
            given,
            replace(given, poses=small, description="in millimetres rather than metres", unit=1e-3),
            other,
            replace(other, poses=invert(small), description=both, unit=1e-3),
        ]

    return PoseFile(name, [given], all_readings)


def _chosen(recording: Recording, files: list[PoseFile], best: list[Trial]) -> Trial:
    """Inverted poses fit exactly like the other mounting, so physical sense has to decide."""

    def guessed(trial: Trial) -> list[bool]:
        readings = zip(trial.readings, files, strict=True)
        return [r.inverted and not all(o.inverted for o in f.readings) for r, f in readings]

    def plausible(trial: Trial) -> bool:
        on_tool, standing = trial.offsets
        return trial.pair.motions or (not any(guessed(trial)[1:]) and on_tool < 0.7 * standing)

    chosen = [t for t in best if not any(guessed(t))] or [t for t in best if plausible(t)]
    if not chosen:
        raise _inverted_error(recording, files, best)
    distinct: list[Trial] = []
    for trial in (choose_units(trial, files) for trial in chosen):
        if not any(_same_result(other, trial) for other in distinct):
            distinct.append(trial)
    if len(distinct) > 1:
        raise ambiguous_readings(files, [trial.readings for trial in distinct])
    return distinct[0]


def _same_result(first: Trial, second: Trial) -> bool:
    """Whether their cameras differ by less than the noise leaves open."""
    fit, loop = first.fit, first.loop
    spreads, axes = rotation_spread(loop.robot, loop.motions)
    shift = np.linalg.norm(spreads * (axes @ (second.fit.x - fit.x)[:3, 3])) / fit.reach
    turn = rotation_angle(invert(fit.x) @ second.fit.x)
    return bool(max(shift, turn) < max(fit.misfit / np.sqrt(len(loop)), 1e-5))


def _in_fitting_units(trials: list[Trial]) -> list[Trial]:
    """For advice. Where the units stay open, each that fits is named."""
    return [option for trial in trials[:_ADVISED] for option in plausible_units(trial)]


def _inverted_error(recording: Recording, files: list[PoseFile], best: list[Trial]) -> InputError:
    return inverted_rig(
        recording.cameras[best[0].pair.camera],
        files,
        [(trial.readings, trial.offsets) for trial in _in_fitting_units(best)],
    )


def _refuse_other_reading(
    recording: Recording, files: list[PoseFile], declared: Trial, others: list[Trial]
) -> None:
    def only_inverted(trial: Trial) -> bool:
        return all(
            np.allclose(given.poses, other.poses) or np.allclose(given.poses, invert(other.poses))
            for given, other in zip(declared.readings, trial.readings, strict=True)
        )

    others = _in_fitting_units(others)
    inverted = [trial for trial in others if only_inverted(trial)]
    if inverted and not declared.pair.motions:
        raise _inverted_error(recording, files, [_alone(trial) for trial in inverted])
    raise contradicted_reading(files, declared.readings, [trial.readings for trial in others])


def _alone(trial: Trial) -> Trial:
    return replace(trial, robots=trial.robots[:1], sensors=trial.sensors[:1])


def _refuse_small_angles(recording: Recording, trial: Trial, files: list[PoseFile]) -> None:
    """Radians read as degrees look like a robot that never turns; the camera knows better."""
    if len(trial.loop) >= MIN_VIEWS:
        wider = _all_trials(recording, trial.pair, files)
        if not motion_problem(recording, wider[0].pair, wider[0].loop):
            others = winners(wider)
            is_turning = not motion_problem(recording, others[0].pair, others[0].loop)
            if is_turning and not is_inconsistent(others[0].loop, others[0].best_fit):
                readings = [other.readings for other in _in_fitting_units(others)]
                raise contradicted_reading(files, trial.readings, readings)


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
