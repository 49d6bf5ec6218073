"""Testing whether a board is bent or sheared, and giving it variables for that."""

from dataclasses import replace

import numpy as np

from fgcalib.common.significance import SIGNIFICANCE
from fgcalib.common.statistics import chi_square_limit
from fgcalib.graph.build import build_graph
from fgcalib.graph.keys import Key, retracted
from fgcalib.solve.batch import solve, solve_again
from fgcalib.solve.linear import LinearSystem
from fgcalib.solve.noise import estimate_noise
from fgcalib.solve.point_outliers import find_outliers
from fgcalib.solve.problem import Problem, Solution
from fgcalib.targets.kinds import RigidBoard
from fgcalib.targets.shape import board_shape
from fgcalib.targets.thresholds import TARGETS

_TRIAL_POINTS = 120  # of each view
_STRONG_BEND = 1.5  # times the pixel noise


def with_needed_warps(solution: Solution) -> Solution:
    """The solution with a shape for each board whose views show that it is not as drawn."""
    model = solution.model
    seen = {v.target for v in model.views.values() if model.cameras[v.camera].sees_points}
    flat = [
        index
        for index, target in enumerate(model.targets)
        if index in seen
        and type(target) is RigidBoard
        and len(target.drawing) >= TARGETS.min_warp_points
        and not target.drawing[:, 2].any()
    ]
    if not flat:
        return solution
    trial = with_warps(solution.problem, flat)
    system = LinearSystem(build_graph(trial.model.thinned(_TRIAL_POINTS), trial.state, trial.noise))
    linear = estimate_noise(system, trial.held_noise)[1]
    steps, warped = linear.steps(), []
    for index in flat:
        shape = trial.model.targets[index].shape
        is_warp = np.array([name != "scale" for name in (shape.names if shape else ())])
        step, covariance = (
            steps[Key.SHAPE(index)][is_warp],
            linear.posterior.marginal(Key.SHAPE(index)),
        )
        chi_square = step @ np.linalg.solve(covariance[np.ix_(is_warp, is_warp)], step)
        warped += (
            [index] if chi_square > chi_square_limit(len(step), SIGNIFICANCE.board_warp) else []
        )
    if not warped:
        return solution
    problem = with_warps(solution.problem, warped)
    if warped == flat:  # a head start
        problem = replace(problem, state=retracted(problem.state, steps), noise=linear.noise)
    bent = solve_again(_with_points_restored(problem))
    pixels = [group for group in problem.noise if group.kind == "pixel"]
    # A strong bend hides outliers in its noise.
    if any(solution.problem.noise[g] > _STRONG_BEND * bent.problem.noise[g] for g in pixels):
        return solve(bent.problem, near=True)
    return bent


def _with_points_restored(problem: Problem) -> Problem:
    """Without the outliers that only the flat board made."""
    model = problem.model
    found = find_outliers(model, problem.state, problem.noise) if model.outliers else {}
    both = {n: mask & found[n] for n, mask in model.outliers.items() if n in found}
    outliers = {n: mask for n, mask in both.items() if mask.any()}
    return replace(problem, model=replace(model, outliers=outliers))


def with_warps(problem: Problem, targets: list[int]) -> Problem:
    model, state = problem.model, dict(problem.state)
    for target in (model.targets[index] for index in targets):
        assert target.board is not None
        key, shape = (
            Key.SHAPE(target.index),
            board_shape(target.board.points, scale=bool(target.shape), warp=True),
        )
        scale = state[key] if target.shape else np.empty(0)
        if target.shape:
            shape.sigmas[0] = target.shape.sigmas[0]
        model = model.with_target(replace(target, shape=shape))
        state[key] = np.pad(scale, (0, len(shape.names) - len(scale)))
    return replace(problem, model=model, state=state)
