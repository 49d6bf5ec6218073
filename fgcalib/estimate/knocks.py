"""Finding a knock on a rig whose errors are slow: one with odometry, a scene, or no stops.

The search for changes would take such errors for creep. So only jumps are sought here, and only
those that are large beside the links' own errors.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.statistics import isotropic
from fgcalib.estimate.changes import unmoved_frames, with_jump, with_steps, without_jump
from fgcalib.estimate.thresholds import KNOCKS
from fgcalib.graph.build import build_graph
from fgcalib.graph.keys import Key
from fgcalib.graph.labels import FactorLabel
from fgcalib.graph.model import Model, Step
from fgcalib.graph.predict import frame_motion
from fgcalib.solve.batch import solve_again
from fgcalib.solve.linear import LinearSystem
from fgcalib.solve.problem import Problem, Solution

_HELD = 1e-4  # radians and metres: far less than a knock, and far more than rounding
_TIE = _HELD, _HELD
_SIZE = 0.02, 0.02  # of a usual knock, in radians and metres


class Knock(NamedTuple):
    camera: int
    station: int
    """The first one after it."""


def _slow_errors(problem: Problem) -> Array:
    """The covariance of what the links' errors may feign of a camera's pose."""
    sigmas = [link.slow_errors(problem) for link in problem.model.moving_links]
    return isotropic(*np.linalg.norm([*sigmas, (_HELD, _HELD)], axis=0))


def likeliest_knock(problem: Problem) -> Knock | None:
    """Where a camera's jump would explain the views best, if it is worth a trial.

    The camera gets a pose for each station, tied to the one before. A tie that all other factors
    contradict is a jump.
    """
    model, trial = problem.model, problem
    for camera in range(len(model.cameras)):
        steps = {n: Step(n, jump_sigmas=_TIE) for n in _stations_of(model, camera)[1:]}
        steps |= {step.station: step for step in model.steps.get(Key.CAMERA(camera), ())}
        trial = with_steps(trial, Key.CAMERA(camera), sorted(steps.values()))
    graph = build_graph(trial.model, trial.state, trial.noise)
    knocks: dict[int, Knock] = {}
    for camera in range(len(model.cameras)):
        label = FactorLabel("step", Key.CAMERA(camera))
        factors = (number for number, other in enumerate(graph.labels) if other[:2] == label[:2])
        for number, step in zip(factors, trial.model.steps.get(label.subject, ()), strict=True):
            knocks |= {number: Knock(camera, step.station)} if step.jump_sigmas == _TIE else {}
    if not (ties := list(knocks)):
        return None
    linear = LinearSystem(graph).solve(trial.noise)
    # A tie's residual is its pull, and what the fit leaves of its noise is the views' information.
    pulls, information = linear.residuals_of(ties), np.eye(6) - linear.hat_blocks(ties)
    slow = _slow_errors(problem) / _HELD**2
    spread = information + information @ slow @ information + KNOCKS.least_information * np.eye(6)
    chi_squares = np.einsum("ni,ni->n", pulls, np.linalg.solve(spread, pulls[..., None])[..., 0])
    best = knocks[ties[chi_squares.argmax()]]
    is_old_enough = best.station <= _stations_of(model, best.camera)[-KNOCKS.min_stations :][0]
    return best if is_old_enough and chi_squares.max() > KNOCKS.min_chi_square else None


def _stations_of(model: Model, camera: int) -> list[int]:
    return sorted({model.views[index].station or 0 for index in model.views_of(camera)})


def with_knock(problem: Problem, knock: Knock) -> Problem:
    """The camera may jump then, and so may its targets, unless odometry would hide that."""
    return with_jump(problem, _suspects(problem.model, knock), knock.station, _SIZE)


def _suspects(model: Model, knock: Knock) -> Sequence[int]:
    views = [model.views[index] for index in model.views_of(knock.camera)]
    targets = {view.target for view in views if not model.has_landmarks(view)}
    is_alone = len(targets) == 1 and not model.drifts
    return [Key.CAMERA(knock.camera), *(map(Key.TARGET, targets) if is_alone else ())]


def confirmed(solution: Solution, knock: Knock) -> Solution | None:
    """Of a solution `with_knock`: the one with the frames that did jump. None if none did."""
    if unmoved := unmoved_frames(solution, knock.station):
        solution = solve_again(without_jump(solution.problem, unmoved, knock.station))
    frames = [key for key in _suspects(solution.model, knock) if key not in unmoved]
    alone = solution
    if len(frames) > 1:  # each could stand in for the other, so neither jump is sure by itself
        held = replace(solution.problem, held_noise=frozenset(solution.problem.noise))
        alone = solve_again(without_jump(held, frames[1:], knock.station))
    ends = [alone.model.frame_at(frames[0], knock.station + step) for step in (-1, 0)]
    if not all(key in alone.posterior for key in ends):
        return None
    motion, covariance = frame_motion(alone.state, alone.posterior, *ends)
    chi_square = motion @ np.linalg.solve(covariance + _slow_errors(alone.problem), motion)
    return solution if chi_square > KNOCKS.min_chi_square else None
