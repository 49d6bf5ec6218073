"""Choosing the model: each source of error that the views show becomes variables with a prior.

Full, quick and online calibrations all choose it here.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fgcalib.common.statistics import isotropic, per_axis_sigmas
from fgcalib.estimate.change_search import Candidate, candidates
from fgcalib.estimate.changes import (
    can_move,
    partners,
    unmoved_frames,
    with_creep,
    with_jump,
    with_rejected_stretch,
    without_jump,
)
from fgcalib.estimate.continuity import is_continuous
from fgcalib.estimate.delay import with_needed_drift
from fgcalib.estimate.thresholds import CHANGES, MODEL_CHOICE
from fgcalib.graph.noise import noise_covariance
from fgcalib.graph.predict import working_distance
from fgcalib.links.driving import with_likeliest_driving
from fgcalib.links.learn_map import LearnedMap
from fgcalib.links.remote_centre import with_remote_centres
from fgcalib.links.systematic import ErrorChoices, with_link_errors
from fgcalib.sensors.bias import with_needed_biases
from fgcalib.solve.batch import solve_again, with_anisotropy
from fgcalib.solve.problem import Solution
from fgcalib.targets.warp import with_needed_warps


@dataclass(frozen=True, eq=False)
class ChosenModel:
    base: Solution
    """With the boards' shapes and the motions in time, but no model of the links' errors."""
    isotropic: Solution
    """With that model, before the noise differs by direction, which could hide a motion."""
    learned: Mapping[int, LearnedMap]
    """By link."""

    @cached_property
    def final(self) -> Solution:
        shaped = with_anisotropy(self.isotropic)
        if not self.isotropic.model.has_link_errors or _is_far_from_isotropic(shaped):
            return shaped
        return self.isotropic


def choose_model(plain: Solution, choice: ErrorChoices) -> ChosenModel:
    """From the solution with a perfect board, a still rig and independent, isotropic errors."""
    base = with_needed_biases(with_needed_warps(with_likeliest_driving(with_needed_drift(plain))))
    base = with_remote_centres(base)
    if not can_move(base.model):
        return with_robot(base, choice)
    chosen = with_robot(with_rejected_stretch(base), choice)
    # Along a path, a sensor's slow errors would pass for creep.
    is_far = working_distance(base.model, base.state) > CHANGES.max_distance
    return chosen if is_far or is_continuous(base.model) else with_changes(chosen, choice)


def with_changes(chosen: ChosenModel, choice: ErrorChoices, prior_age: float = 0.0) -> ChosenModel:
    """Add the jumps and the creep that the views show, the most probable first."""
    for _ in range(CHANGES.max_changes):
        found = candidates(chosen.isotropic.problem, chosen.isotropic.linear, prior_age)
        if len(chosen.base.model.used_stations()) <= CHANGES.max_masking_stations:
            found = _unmasked(chosen, found, choice, prior_age)
        if _evidence(found) < CHANGES.min_evidence:
            break
        moved = _with_change(chosen, found, choice, prior_age)
        # Noise that is large in one direction can look like a motion, if it is taken as isotropic.
        if moved.final.model.noise_shapes and (
            _evidence(_at_noise(chosen.isotropic, moved.final, prior_age)) < CHANGES.min_evidence
        ):
            break
        chosen = moved
    return chosen


def with_robot(
    base: Solution, choice: ErrorChoices, earlier: Mapping[int, LearnedMap] | None = None
) -> ChosenModel:
    """Add the links' systematic errors. `earlier` maps of the same views are a start."""
    return ChosenModel(base, *with_link_errors(base, choice, earlier or {}))


def _is_far_from_isotropic(solution: Solution) -> bool:
    """Whether the shapes are worth having beside a robot model, which was learned without them."""
    levels, shapes = solution.problem.noise, solution.model.noise_shapes
    covariances = [noise_covariance(groups, levels, shapes) for groups in shapes]
    volumes = [
        np.linalg.det(np.linalg.solve(c, isotropic(*per_axis_sigmas(c)))) for c in covariances
    ]
    return bool(max(volumes, default=1.0) ** (1 / 12) > MODEL_CHOICE.min_anisotropic_gain)


def _with_change(
    chosen: ChosenModel, found: list[Candidate], choice: ErrorChoices, prior_age: float
) -> ChosenModel:
    """Add the best candidate, for each frame that the views cannot rule out.

    Of those, a frame that is known to move is taken alone: one loose mount is likelier than two.
    """
    best, problem = found[0], chosen.base.problem
    rivals = [
        rival
        for rival in found
        if rival.station == best.station and rival.evidence > best.evidence - CHANGES.rival_evidence
    ]
    known = [rival for rival in rivals if rival.frame in problem.model.steps]
    if best.station is None:
        for rival in known or rivals:
            problem = with_creep(problem, rival, prior_age)
        return with_robot(solve_again(problem), choice, chosen.learned)
    frames = [rival.frame for rival in known] or partners(problem.model, best.frame)
    problem = with_jump(problem, frames, best.station, best.sigmas)
    moved = with_robot(solve_again(problem), choice, chosen.learned)
    if unmoved := unmoved_frames(moved.isotropic, best.station):
        problem = without_jump(moved.base.problem, unmoved, best.station)
        return with_robot(solve_again(problem), choice, moved.learned)
    return moved


def _evidence(found: list[Candidate]) -> float:
    return max((candidate.evidence for candidate in found), default=-np.inf)


def _unmasked(
    chosen: ChosenModel, found: list[Candidate], choice: ErrorChoices, prior_age: float
) -> list[Candidate]:
    """Among few stations a jump hides in the noise that it makes, so search again without it."""
    jumps = [candidate for candidate in found if candidate.station is not None]
    if _evidence(jumps) < CHANGES.min_trial_evidence:
        return found
    trial = _with_change(chosen, jumps, choice, prior_age)
    again = _at_noise(chosen.isotropic, trial.isotropic, prior_age)
    return again if _evidence(again) > CHANGES.min_unmasked_evidence else found


def _at_noise(still: Solution, moved: Solution, prior_age: float) -> list[Candidate]:
    """The motions that `still` would suggest if its noise were that of `moved`."""
    levels = {g: level for g, level in moved.problem.noise.items() if "creep" not in g.kind}
    levels = {**still.problem.noise, **levels}
    linear = still.linear.system.rewhitened(levels, moved.model.noise_shapes).solve(levels)
    return candidates(still.problem, linear, prior_age)
