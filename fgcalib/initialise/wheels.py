"""Naming a mistake in a base's odometry. An arm's motions between the stops would hide it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array, Mask, invert, make_pose
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import PoseFile, Recording
from fgcalib.errors import InputError
from fgcalib.initialise.closed_form import best_hypothesis
from fgcalib.initialise.loop import Loop, LoopFit
from fgcalib.initialise.pairs import Pair, Reports
from fgcalib.initialise.pose_files import usual_trial
from fgcalib.initialise.search import search_loop
from fgcalib.initialise.thresholds import MISFIT, SEARCH
from fgcalib.initialise.trials import LinkReadings, Trial

_MIN_STEPS = 3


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
