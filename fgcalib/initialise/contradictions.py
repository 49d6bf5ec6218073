"""Finding the mistake where the allowed readings fit poorly: another reading, a mirror, a slip."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, product

import numpy as np

from fgcalib.common.geometry import invert
from fgcalib.data.recording import PoseFile, Recording
from fgcalib.errors import InputError
from fgcalib.initialise.disagreement import inconsistent, is_inconsistent, refuse_frozen_poses
from fgcalib.initialise.motion import MIN_VIEWS
from fgcalib.initialise.pairing import SHIFTS, pairing_error
from fgcalib.initialise.pairs import Pair, motion_problem
from fgcalib.initialise.pose_files import all_trials, allowed_readings, allowed_trials, usual_trial
from fgcalib.initialise.refusals import (
    ambiguous_units,
    contradicted_reading,
    inverted_link,
    inverted_rig,
    left_handed,
    wrong_mount,
)
from fgcalib.initialise.thresholds import MISFIT, MOTION
from fgcalib.initialise.trials import (
    LinkReadings,
    Trial,
    chance_ratio,
    leader,
    mirrored,
    rows_of,
    winners,
)
from fgcalib.initialise.units import plausible_units

_ADVISED = 6


def refuse_better_explanation(
    recording: Recording, pair: Pair, files: list[PoseFile], allowed: list[Trial], best: Trial
) -> None:
    """Raise if the other mounting, a mirror image or a ruled-out reading fits clearly better."""
    others, given = [best], allowed_readings(pair, files)
    if any(len(file.all_readings()) > len(r) for file, r in zip(files, given, strict=True)):
        others = winners(all_trials(recording, pair, files))
    # Among equals, the other mounting is the likelier cause. In a reversible loop it is a reading.
    if not (pair.is_reversible or pair.sensor_drifts) and len(pair.swapped().views) > MIN_VIEWS:
        swapped = leader(winners(allowed_trials(recording, pair.swapped(), files)))
        if _beats(swapped, best) and not _beats(leader(others), swapped):
            raise wrong_mount(recording, pair)
    # A mirror fits only if it explains a travel that the poses as they stand do not.
    if best.loop.tells_length and best.scale.margin > MISFIT.max_scale_error:
        mirror = winners(mirrored(allowed))[0]
        is_likelier = MISFIT.equally_good * mirror.disagreement < others[0].disagreement
        if is_likelier and _beats(mirror, best):
            raise left_handed(recording.cameras[pair.camera].name, are_poses=pair.measured)
    if pair.measured and pair.is_reversible and not pair.motions and not _fits(others[0]):
        _refuse_base_frame(recording, pair, files, best)
    is_other_unit = best.needs_other_unit and not others[0].needs_other_unit
    if _beats(others[0], best) or (is_other_unit and _fits(others[0])):
        _refuse_other_reading(recording, files, best, others)


def _refuse_base_frame(
    recording: Recording, pair: Pair, files: list[PoseFile], best: Trial
) -> None:
    """A node that looks the marker up in TF gets it through the robot and the camera's old pose."""
    usual = usual_trial(recording, pair, files)
    assert usual.sensor is not None
    poses = usual.sensor.poses.copy()
    poses[usual.rows] = invert(usual.loop.robot) @ poses[usual.rows]
    if _beats(replace(usual, sensors=[replace(usual.sensor, poses=poses)]), best):
        camera, target = recording.cameras[pair.camera], recording.targets[pair.target]
        raise InputError(
            f"{files[-1].name}: its poses are in the {target.parent} frame, and not in the "
            f"camera's. They already contain the robot's motion and a guess for {camera.name}'s "
            "pose. Record the target's pose in the camera's optical frame.",
            code="inconsistent-poses",
        )


def _beats(other: Trial, best: Trial) -> bool:
    """Whether it fits, and clearly better. A search has more unknowns, so it must gain more."""
    ratio = MISFIT.clearly_better * chance_ratio(best)
    gains = MISFIT.clearly_better * other.best_fit.misfit < best.best_fit.misfit
    return (
        ratio * other.disagreement < best.disagreement
        and (gains or best.loop.has_closed_form)
        and _fits(other)
    )


def _fits(trial: Trial) -> bool:
    """Whether it is good enough to be advised."""
    is_close = trial.loop.has_closed_form or trial.best_fit.misfit < MISFIT.inconsistent
    return is_close and not is_inconsistent(trial.loop, trial.best_fit)


def _refuse_other_reading(
    recording: Recording, files: list[PoseFile], declared: Trial, others: list[Trial]
) -> None:
    def only_inverted(trial: Trial) -> bool:
        return all(
            np.allclose(given.poses, other.poses) or np.allclose(given.poses, invert(other.poses))
            for given, other in zip(declared.readings, trial.readings, strict=True)
        )

    others = _in_fitting_units(others)
    if not _fits(declared):  # the best of several readings that do not fit means nothing
        declared = (
            usual_trial(recording, declared.pair, files)
            if len(declared.pair.reported) > 1
            else declared
        )
    inverted = [trial for trial in others if only_inverted(trial)]
    pair = declared.pair
    if inverted and pair.is_reversible and not pair.motions:
        raise inverted_error(recording, files, [alone(trial) for trial in inverted])
    if inverted and len(pair.reported) > 1:
        raise inverted_link(files, declared.readings, inverted[0].readings)
    if pair.targets and any(trial.robot.inverted for trial in inverted):  # odometry seldom is
        raise wrong_mount(recording, pair)
    raise contradicted_reading(files, declared.readings, [trial.readings for trial in others])


def refuse_small_angles(recording: Recording, trial: Trial, files: list[PoseFile]) -> None:
    """Radians read as degrees look like a robot that never turns; the camera knows better."""
    if len(trial.loop) >= MIN_VIEWS:
        wider = all_trials(recording, trial.pair, files)
        if not motion_problem(recording, wider[0].pair, wider[0].loop):
            others = winners(wider)
            is_turning = not motion_problem(recording, others[0].pair, others[0].loop)
            if is_turning and not is_inconsistent(others[0].loop, others[0].best_fit):
                readings = [other.readings for other in _in_fitting_units(others)]
                raise contradicted_reading(files, trial.readings, readings)


def refuse_disagreement(
    recording: Recording, pair: Pair, files: list[PoseFile], best: Trial
) -> None:
    fit, is_hopeless = best.best_fit, is_inconsistent(best.loop, best.best_fit)
    if is_hopeless and pair.measures == "pose" and best.loop.turning < MOTION.min_spread:
        refuse_frozen_poses(recording, best.pair, best.loop, files[0].name)
    if not pair.sensor_drifts and recording.views[pair.views[0]].time is None:
        # Views out of step have a misfit in proportion to the robot's motion.
        limit = max(best.loop.good_misfit, MISFIT.out_of_step_share * best.loop.turning)
        if fit.misfit > limit or np.count_nonzero(~fit.inliers) > 1:
            others = _best_out_of_step(recording, pair, files) if is_hopeless else ()
            for trial in chain([best], others):
                seen = pair.seen
                if trial.sensor:
                    seen = trial.sensor.poses[rows_of(recording, pair), None]
                is_free = pair.free_scale or trial.scale.differs()
                whole, poses = replace(pair, seen=seen, free_scale=is_free), trial.robot.reports
                if error := pairing_error(recording, whole, poses, is_inconsistent=is_hopeless):
                    raise error
    if is_hopeless and len(pair.reported) > 1:
        _refuse_one_link_out_of_step(recording, pair, files)
    if is_hopeless:
        # The usual units leave a gap that others may not: a tool in millimetres that hardly moves.
        units = [trial for trial, _ in best.in_each_unit() if trial is not best]
        if fitting := [trial for trial in units if trial.fit.misfit < MISFIT.min_outlier]:
            raise ambiguous_units(files, [(trial.readings, trial.offsets[0]) for trial in fitting])
        raise inconsistent(recording, best.pair, best.loop, fit)


def _refuse_one_link_out_of_step(recording: Recording, pair: Pair, files: list[PoseFile]) -> None:
    usual = usual_trial(recording, pair, files)
    for (child, file), shift in product(zip(pair.reported, files, strict=False), SHIFTS[:2]):
        reading = usual.robot.by_child[child]
        rolled = replace(reading, poses=np.roll(reading.poses, -shift, axis=0))
        if _beats(
            replace(usual, robots=[LinkReadings({**usual.robot.by_child, child: rolled})]), usual
        ):
            raise InputError(
                f"{file.name} is out of step with the views and the other poses: each view fits "
                f"its {'next' if shift > 0 else 'previous'} row. Look for a missing or extra row, "
                "or for poses that were read at another moment than the others.",
                code="out-of-step",
            )


def _best_out_of_step(recording: Recording, pair: Pair, files: list[PoseFile]) -> Iterator[Trial]:
    """While views are out of step no reading fits, so the best one means nothing."""
    if all(len(file.readings) == 1 for file in files):
        return
    yield usual_trial(recording, pair, files)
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


def inverted_error(recording: Recording, files: list[PoseFile], best: list[Trial]) -> InputError:
    return inverted_rig(
        recording,
        best[0].pair,
        files,
        [(trial.readings, trial.offsets) for trial in _in_fitting_units(best)],
    )


def _in_fitting_units(trials: list[Trial]) -> list[Trial]:
    """For advice. Where the units stay open, each that fits is named."""
    return [option for trial in trials[:_ADVISED] for option in plausible_units(trial)]


def alone(trial: Trial) -> Trial:
    return replace(trial, robots=trial.robots[:1], sensors=trial.sensors[:1])
