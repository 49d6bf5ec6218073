"""Naming a mistake in a base's odometry. An arm's motions between the stops would hide it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask, invert, make_pose, rotation_vector
from fgcalib.common.messages import degrees
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import PoseFile, Recording
from fgcalib.errors import InputError
from fgcalib.initialise.closed_form import best_hypothesis
from fgcalib.initialise.disagreement import is_inconsistent
from fgcalib.initialise.loop import Loop, LoopFit
from fgcalib.initialise.pairs import Pair, Reports
from fgcalib.initialise.pose_files import usual_trial
from fgcalib.initialise.search import search_loop
from fgcalib.initialise.thresholds import MISFIT, MOTION, SEARCH
from fgcalib.initialise.trials import LinkReadings, Trial, angles_between
from fgcalib.robot.odometry import is_on_floor

_MIN_STEPS = 3
_TURN_SECONDS = 4.0
_TURN_OVER_NOISE = (
    8.0  # of a low quantile of the gap between the two angles from one view to the next
)


def drifting_child(recording: Recording, pair: Pair) -> str:
    tree = FrameTree.of(recording)
    children = (tree.links[number].child for number in tree.numbers("odometry"))
    return next(child for child in children if child in pair.reported)


def driven(pair: Pair, reports: Reports, child: str) -> Mask:
    """The pair's motions during which this link moved."""
    earlier, later = reports[child][np.take(pair.stations, pair.motion_ends)]
    return np.asarray(np.abs(later - earlier).max(axis=(1, 2)) > MISFIT.rounding)


def refitted_to_steps(loop: Loop, fit: LoopFit, steps: Mask) -> LoopFit:
    """With an arm's mount fitted to the steps alone. Beside the arm's motions they seem stray."""
    if not loop.terms or not _MIN_STEPS <= steps.sum() < len(steps):
        return fit
    links = search_loop(loop.subset(steps), x=fit.x).links
    whole = best_hypothesis(loop.with_links_of(replace(fit, links=links)), *fit.hypothesis)
    return replace(whole, links={**fit.links, **links}, rival_angle=fit.rival_angle)


def _step_misfit(recording: Recording, trial: Trial) -> float:
    """Of nearly the worst step. It is zero for too few to tell."""
    steps = driven(trial.pair, trial.robot.reports, drifting_child(recording, trial.pair))
    if steps.sum() < _MIN_STEPS:
        return 0.0
    return float(np.quantile(refitted_to_steps(trial.loop, trial.fit, steps).misfits[steps], 0.8))


def fitting_the_steps(
    recording: Recording, best: list[Trial], files: Sequence[PoseFile]
) -> list[Trial]:
    """Those of the `best` trials whose steps fit too. Raises if a mistake fits them far better."""
    misfits = {trial: _step_misfit(recording, trial) for trial in best}
    limit = MISFIT.clearly_better * min(misfits.values())
    best = [trial for trial in best if misfits[trial] <= limit]
    if min(misfits.values()) > SEARCH.good_step:
        usual = usual_trial(recording, best[0].pair, list(files))
        for poses, error in _mistakes(recording, usual, files):
            child = drifting_child(recording, usual.pair)
            readings = {
                **best[0].robot.by_child,
                child: replace(usual.robot.by_child[child], poses=poses),
            }
            other = _step_misfit(recording, replace(best[0], robots=[LinkReadings(readings)]))
            if other < min(min(misfits.values()) / MISFIT.clearly_better, MISFIT.inconsistent):
                raise error
    return best


def refuse_missed_turns(
    recording: Recording, trials: Sequence[Trial], files: Sequence[PoseFile]
) -> None:
    """Raise if, in each of these readings, the odometry often goes straight as the camera turns."""
    pair = trials[0].pair
    times = np.array([recording.views[index].time for index in pair.views], float)
    if pair.measured or pair.measures != "pose" or np.isnan(times).any():
        return
    is_lost = all(is_inconsistent(trial.loop, trial.best_fit) for trial in trials)
    least = MOTION.clear_turn if is_lost else MOTION.certain_turn
    found = [_turns(pair, times, pair.robot_poses(t.robot.reports), least) for t in trials]
    missed = [[t for t in turns if t.reported < MOTION.missed_turn * t.seen] for turns in found]
    for some, turns in zip(missed, found, strict=True):
        if len(some) < max(MOTION.min_missed_turns, MOTION.max_missed_share * len(turns)):
            return
    child, worst = drifting_child(recording, pair), max(missed[0], key=lambda turn: turn.seen)
    poses = trials[0].robot.reports[child]
    steps = rotation_vector(invert(poses[:-1]) @ poses[1:])[:, 2]
    left, right = steps.clip(0.0).sum(), -steps.clip(max=0.0).sum()
    one_way = (
        f" In all, it turns {degrees(left)} to the left and {degrees(right)} to the right."
        if is_on_floor(poses)
        else ""
    )
    raise InputError(
        f"{files[pair.reported.index(child)].name}: its heading misses {len(missed[0])} of the "
        f"{len(found[0])} turns that {recording.cameras[pair.camera].name} sees. From "
        f"{worst.start:.1f} s to {worst.end:.1f} s the camera turns by {degrees(worst.seen)}, and "
        f"the odometry by {degrees(worst.reported)}.{one_way} No mounting explains that. Check the "
        "encoders or the gyro and how the heading is computed, and that the camera cannot swivel.",
        code="inconsistent-poses",
    )


class _Turn(NamedTuple):
    start: float
    end: float
    seen: float
    reported: float


def _turns(pair: Pair, times: Array, robot: Array, least: float) -> list[_Turn]:
    """The separate stretches in which the camera clearly turns against one target."""

    def angles(first: Indices, second: Indices) -> tuple[Array, Array]:
        """The least that the views allow, since a marker's tilt may flip, and the robot's."""
        seen = angles_between(pair.seen[first, :, None], pair.seen[second, None]).min(axis=(1, 2))
        return seen, angles_between(robot[first], robot[second])

    targets, turns = np.array(pair.targets), list[_Turn]()
    earlier = np.flatnonzero((np.diff(targets) == 0) & (np.diff(times) < _TURN_SECONDS))
    gaps = np.abs(np.subtract(*angles(earlier, earlier + 1)))
    least = max(least, _TURN_OVER_NOISE * float(np.quantile([0.0, *gaps], 0.3)))
    first = 0
    while first < len(times):
        is_near = (targets == targets[first]) & (times < times[first] + _TURN_SECONDS)
        last = int(np.flatnonzero(is_near).max())
        if last - first > 1:
            # It must turn without either end too, so that one stray view makes no turn.
            seen, reported = angles(first + np.array([0, 1, 0]), last - np.array([0, 0, 1]))
            if seen[0] > least and seen.min() > seen[0] / 4.0:
                turns.append(_Turn(times[first], times[last], seen[0], reported[0]))
                first = last
        first += 1
    return turns


def _mistakes(
    recording: Recording, trial: Trial, files: Sequence[PoseFile]
) -> Iterator[tuple[Array, InputError]]:
    """The odometry's poses without each mistake, and its message."""
    child = drifting_child(recording, trial.pair)
    poses, name = trial.robot.reports[child], files[trial.pair.reported.index(child)].name
    flag = {"tool": "--invert-poses", "platform": "--invert-base-poses"}.get(child, "invert_poses")
    message = f"{name}: the steps of the {child} fit only with its poses inverted. Give {flag}."
    yield invert(poses), InputError(message, code="inverted-poses")
    message = (
        f"{name}: its heading runs the other way round than its x and y. Negate the heading, so "
        "that it counts counter-clockwise from x to y. If y points to the right, negate y instead."
    )
    yield (
        make_pose(poses[:, :3, :3].swapaxes(1, 2), poses[:, :3, 3]),
        InputError(message, code="mirrored"),
    )
