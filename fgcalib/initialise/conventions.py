"""Choosing, from the data, what the numbers in the pose files mean.

Every reading of the files is fitted to what the camera saw. One is used only if it clearly
wins; one that the user declared is refused, never overridden, if another fits clearly better.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import invert, rotation_angle
from fgcalib.common.messages import millimetres
from fgcalib.data.recording import PoseFile, Recording
from fgcalib.errors import CalibrationError, Notice
from fgcalib.initialise.contradictions import (
    alone,
    inverted_error,
    refuse_better_explanation,
    refuse_disagreement,
    refuse_small_angles,
)
from fgcalib.initialise.disagreement import is_inconsistent, refuse_frozen_poses
from fgcalib.initialise.motion import MIN_VIEWS, rotation_spread
from fgcalib.initialise.pairs import (
    Pair,
    across_drift,
    is_strong,
    least_views,
    motion_problem,
    reports_of,
)
from fgcalib.initialise.pose_files import (
    allowed_trials,
    files_of,
    usual_trial,
    with_link_reading,
    with_reading_noted,
    with_sensor_reading,
)
from fgcalib.initialise.refusals import (
    ambiguous_readings,
    no_scale,
    wrong_scale,
)
from fgcalib.initialise.thresholds import MISFIT, MOTION, PLAUSIBLE
from fgcalib.initialise.trials import (
    LinkReadings,
    Trial,
    leader,
    winners,
)
from fgcalib.initialise.units import assumed_unit_notices, choose_units
from fgcalib.initialise.wheels import fitting_the_steps, refuse_missed_turns

_VOTING_PAIRS = 3
_JUDGED_PAIRS = 8  # of one camera. Its further targets are judged in the whole rig alone.


def settle_conventions(recording: Recording, pairs: Sequence[Pair]) -> Recording:
    """The recording with its poses read in the way that fits. Raises if no one way does.

    A strong pair settles the poses of its links. Whether a later pair fits at all is judged in
    the whole rig, where the others help to place it.
    """
    reports = reports_of(recording)
    moving = [pair for pair in across_drift(recording, pairs) if pair.reported]
    strong = [pair for pair in moving if is_strong(recording, pair, reports)]
    settled: set[str | int] = set()
    trials: dict[int, Trial] = {}
    firsts, judged = [], Counter[int]()
    for pair in (*strong, *(pair for pair in moving if pair not in strong)):
        if not settled.issuperset(pair.reported):
            voters = [other for other in strong if other.reported == pair.reported] or [pair]
            first, trial = _first_settled(recording, voters, settled)
            recording = _adopt(recording, trial, files_of(recording, first, settled))
            trials[first.camera] = trial
            settled |= {*first.reported, first.camera}
            firsts.append(first)
        judged[pair.camera] += 1
        is_telling = pair in strong and not pair.measured and judged[pair.camera] <= _JUDGED_PAIRS
        if pair not in firsts and (is_telling or pair.camera not in settled):
            files = files_of(recording, pair, settled)
            trials[pair.camera] = _settle_later(recording, pair, files, trials, pair in strong)
            recording = _adopt(recording, trials[pair.camera], files)
            settled.add(pair.camera)
    drifting = [t for t in trials.values() if t.pair.sensor_drifts and t.pair.is_reversible]
    return recording.with_warnings(
        *(n for t in drifting for n in _direction_warnings(recording, t))
    )


def _first_settled(
    recording: Recording, strong: Sequence[Pair], settled: Collection[str | int]
) -> tuple[Pair, Trial]:
    """One marker's slow errors can favour a wrong reading, so a refusal takes several pairs."""
    errors = []
    for pair in strong[: _VOTING_PAIRS if strong[0].measured else 1]:
        try:
            return pair, _settle(recording, pair, files_of(recording, pair, settled))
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
    if usual := _without_turning(recording, pair, files) if not pair.has_closed_form else None:
        return usual
    trials = allowed_trials(recording, pair, files)
    known = {trial.sensor.flags for trial in settled.values() if trial.sensor}
    options = [option for trial in trials for option, _ in trial.in_each_unit()]
    alike = [
        alone(o) for o in options if len(options) == 1 or (o.sensor and o.sensor.flags in known)
    ]
    if alike and not is_judged and (len(options) == 1 or len(pair.views) <= MIN_VIEWS):
        return alike[0]
    if alike and pair.measured and not is_inconsistent(alike[0].loop, alike[0].fit):
        return alike[0]
    try:
        return _settle(recording, pair, files)
    except CalibrationError as error:
        if error.code != "inconsistent-poses" and (is_judged or not alike):
            raise
        return (alike or trials)[0]


def _direction_warnings(recording: Recording, trial: Trial) -> Iterator[Notice]:
    """With both files inverted, odometry fits too, and gives the pose between the two origins."""
    offset = trial.offsets[0] if len(trial.loop) >= MIN_VIEWS else 0.0
    if trial.sensor and offset > PLAUSIBLE.usual_on_tool:
        robot, sensor = (replace(r, poses=invert(r.poses)) for r in trial.readings)
        robots = [LinkReadings(dict.fromkeys(trial.pair.reported, robot))]
        twin = replace(trial, robots=robots, sensors=[sensor])
        fits = twin.disagreement < MISFIT.equally_good * trial.disagreement
        if fits and twin.offsets[0] < offset / 2.0:
            yield Notice(
                "implausible-mount",
                f"{recording.cameras[trial.pair.camera].name} is {millimetres(offset)} from the "
                f"tool. If it is about {millimetres(twin.offsets[0])} from it, the robot's poses "
                "are inverted, which fits as well: add --invert-poses.",
            )


def _settle(recording: Recording, pair: Pair, files: list[PoseFile]) -> Trial:
    if usual := _without_turning(recording, pair, files):
        return usual
    allowed = allowed_trials(recording, pair, files)
    first = allowed[0]
    # Whether a planar robot circles one line depends on the reading. Its turning does not.
    problem = motion_problem(recording, pair, first.loop)
    if problem and (problem.code != "one-pivot" or len(allowed) == 1):
        refuse_small_angles(recording, first, files)
        if problem.code == "no-rotation":
            refuse_frozen_poses(recording, first.pair, first.loop, files[0].name)
        return first  # placing the rig will say what is missing
    if np.allclose(first.loop.robot, first.loop.robot[0], atol=1e-9):
        refuse_frozen_poses(recording, first.pair, first.loop, files[0].name)
    is_only = all(len(file.readings) == 1 for file in files) and not pair.free_scale
    if (
        is_only
        and not pair.targets
        and first.fit.misfit < first.loop.good_misfit
        and first.fit.inliers.all()
    ):
        return first

    best = winners(allowed)
    if all(motion_problem(recording, pair, trial.loop) for trial, _ in best[0].in_each_unit()):
        return best[0]
    top = leader(best)
    if top.best_fit.misfit > top.loop.good_misfit or top.needs_other_unit:
        refuse_better_explanation(recording, pair, files, allowed, top)
    if pair.targets:
        best = fitting_the_steps(recording, best, files)
        refuse_missed_turns(recording, [first, top], files)
    refuse_disagreement(recording, pair, files, top)
    if pair.free_scale and pair.measured and pair.has_closed_form and not top.scale.is_clear:
        raise no_scale(recording.cameras[pair.camera].name, is_declared=True)
    chosen = _chosen(recording, files, best)
    # Few views or a guessed focal length give too rough a distance; the graph will judge.
    is_rough = (
        len(pair.views) < MISFIT.min_scale_views or recording.cameras[pair.camera].focal_length
    )
    is_wrong = chosen.needs_other_unit or (not is_rough and _has_wrong_scale(chosen))
    if is_wrong and not pair.free_scale:
        scale, share = chosen.scale.value, chosen.scale.margin / 3.0
        readings = chosen.readings if pair.reported == ["tool"] else ()
        raise wrong_scale(recording, pair.camera, pair.target, scale, share, readings)
    return chosen


def _has_wrong_scale(trial: Trial) -> bool:
    """A rough focal length changes a board's distance too, so there the gain must be large."""
    is_gross = abs(trial.scale.value - 1.0) > MISFIT.max_scale_error
    gains = trial.fit.misfit > 2.0 * trial.best_fit.misfit + MISFIT.rounding
    is_certain = trial.pair.measured and trial.scale.differs(MISFIT.max_scale_error)
    return is_gross and (gains or is_certain)


def _without_turning(recording: Recording, pair: Pair, files: list[PoseFile]) -> Trial | None:
    """The usual readings, for too few views or if neither file turns.

    Both files' positions would pass for angles too.
    """
    usual = usual_trial(recording, pair, files)
    if len(pair.views) < least_views(pair) or not len(usual.loop):
        return usual
    if not (pair.measured and pair.has_closed_form) or any(len(f.readings) == 1 for f in files):
        return None
    turning = rotation_spread(usual.seen[:, 0])[0][2]
    is_still = usual.loop.turning < MOTION.min_spread and turning < MOTION.min_strong_spread
    return usual if is_still else None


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
        raise inverted_error(recording, files, best)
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


def _adopt(recording: Recording, trial: Trial, files: list[PoseFile]) -> Recording:
    for child, reading in trial.robot.by_child.items():
        recording = with_link_reading(recording, child, reading)
    if trial.sensor is not None:
        recording = with_sensor_reading(recording, trial.pair.camera, trial.sensor)
    for file, reading in zip(files, trial.readings, strict=True):
        open_direction = not all(other.inverted for other in file.readings)
        recording = with_reading_noted(
            recording,
            file,
            reading,
            pins=reading is not trial.sensor or len(recording.cameras) == 1,
            is_guess=reading.inverted and open_direction and not trial.pair.motions,
        )
    return recording.with_warnings(*assumed_unit_notices(trial, files))
