"""The batch solver."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from fgcalib.graph.build import build_graph
from fgcalib.graph.keys import retracted
from fgcalib.solve.anisotropy import estimate_anisotropy
from fgcalib.solve.linear import LinearSolution, LinearSystem
from fgcalib.solve.noise import estimate_noise
from fgcalib.solve.optimise import optimise
from fgcalib.solve.point_outliers import corrupt_views, find_outliers
from fgcalib.solve.pose_outliers import outlier_views, with_slips
from fgcalib.solve.problem import Problem, Solution
from fgcalib.solve.thresholds import OUTLIERS
from fgcalib.solve.view_noise import noisier_views

_ROUNDS = 15
_QUICK_ROUNDS = 4
_FIRST_POINTS = 70  # of each view: enough to get near the minimum
# Steps, in standard deviations. A small one ends a solve, and a large one needs the optimiser.
_SMALL_STEP, _LARGE_STEP = 1.0, 60.0
# One in between ends it too if it turns nothing by more than this: it is then all but exact.
_LINEAR_ANGLE = 2e-3
# Near a solution, a step up to this angle is taken however many standard deviations it is.
_SAFE_ANGLE = 0.02
_NOISE_CHANGE = 0.1
_NOISE_FALL = 1.5


def solve(problem: Problem, *, near: bool = False) -> Solution:
    """Alternate between the variables, the outliers and the noise levels until none moves.

    `near` says that the state is the solution of a similar problem.
    """
    is_far = not near
    for attempt in range(_ROUNDS):
        is_first = not (attempt or near)
        # Near the minimum, the linear system's own step is a Gauss-Newton iteration for free.
        if is_far or attempt >= _QUICK_ROUNDS * (1 + near):
            model = problem.model.thinned(_FIRST_POINTS) if is_first else problem.model
            graph = build_graph(model, problem.state, problem.noise)
            state = optimise(graph, relative_tolerance=0.3 if is_first else 1e-6)
            problem = replace(problem, state=state)
        outliers = find_outliers(problem.model, problem.state, problem.noise)
        model = replace(problem.model, outliers=outliers)
        corrupt = corrupt_views(model)
        if corrupt and is_first:  # the first estimate is too rough to reject a view
            continue
        problem = replace(problem, model=model).rejecting(corrupt, "bad-view")
        solution, is_far = _linear_round(problem, near)
        falls = [
            problem.noise[g] / level
            for g, level in solution.problem.noise.items()
            if g.shapes_its_factors
        ]
        problem = solution.problem
        if (
            max(falls, default=1.0) > _NOISE_FALL
        ):  # points that it hid would count against their views
            continue
        if not (near and is_far) and (found := outlier_views(problem.model, solution.linear)):
            if weighed := _with_view_noise(solution, found):
                problem = weighed
            else:
                problem, is_far = problem.rejecting(found, "pose-mismatch"), not near
        elif not is_far and (slipped := with_slips(problem.model, solution.linear)):
            problem, is_far = replace(problem, model=slipped), True
        elif solution.converged:
            return solution
    return replace(solution, converged=False)


def _with_view_noise(solution: Solution, suspects: Collection[int]) -> Problem | None:
    """A view with noisier pixels has a worse pose, and that alone makes it no outlier."""
    ratios = {} if solution.model.view_noise else noisier_views(solution.linear)
    if all(ratios.get(view, 1.0) < OUTLIERS.noisier_view for view in suspects):
        return None
    return replace(solution.problem, model=replace(solution.model, view_noise=ratios))


def solve_again(problem: Problem) -> Solution:
    """Solve a slightly changed problem from the earlier solution, keeping its outliers."""
    for _ in range(_QUICK_ROUNDS):
        solution, is_far = _linear_round(problem, near=True)
        problem = solution.problem
        if solution.converged:
            break
        if is_far:
            graph = build_graph(problem.model, problem.state, problem.noise)
            problem = replace(problem, state=optimise(graph))
    return solution


def with_anisotropy(solution: Solution) -> Solution:
    """The solution with noise that may differ by direction."""
    problem = replace(solution.problem, model=replace(solution.model, anisotropic=True))
    linear = estimate_anisotropy(solution.linear, problem.held_noise)
    if linear is solution.linear:
        return replace(solution, problem=problem)
    # Its step starts where the system was linearised, which may be a step before the solution.
    shaped = _stepped(replace(problem, state=linear.system.graph.state), linear, near=True)[0]
    return shaped if shaped.converged else solve_again(shaped.problem)


def _linear_round(problem: Problem, near: bool) -> tuple[Solution, bool]:
    """Linearise and estimate the noise, then `_stepped`."""
    system = LinearSystem(build_graph(problem.model, problem.state, problem.noise))
    linear = estimate_noise(system, problem.held_noise)[1]
    if problem.model.anisotropic:
        linear = estimate_anisotropy(linear, problem.held_noise)
    return _stepped(problem, linear, near)


def _stepped(problem: Problem, linear: LinearSolution, near: bool) -> tuple[Solution, bool]:
    """The solution after the step, and whether that was too large to take."""
    steps, length, noise = linear.steps(), linear.step_length, linear.noise
    turn = np.abs([step[:3] for key, step in steps.items() if problem.state[key].ndim == 2]).max()
    is_far = bool(length > _LARGE_STEP and not (near and turn < _SAFE_ANGLE))
    arrived = length < _SMALL_STEP or (not is_far and turn < _LINEAR_ANGLE)
    changes = [abs(np.log(noise[g] / problem.noise[g])) for g in noise if g.shapes_its_factors]
    problem = replace(
        problem,
        model=replace(problem.model, noise_shapes=linear.system.shapes),
        state=problem.state if is_far else retracted(problem.state, steps),
        noise=noise,
    )
    converged = bool(arrived and max(changes, default=0.0) < _NOISE_CHANGE)
    return Solution(problem, linear, linear.posterior, converged), is_far
