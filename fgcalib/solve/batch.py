"""The batch solver."""

from dataclasses import replace

import numpy as np

from fgcalib.graph.build import build_graph
from fgcalib.graph.keys import retracted
from fgcalib.solve.linear import LinearSystem
from fgcalib.solve.noise import estimate_noise
from fgcalib.solve.optimise import optimise
from fgcalib.solve.point_outliers import corrupt_views, find_outliers
from fgcalib.solve.pose_outliers import outlier_views
from fgcalib.solve.problem import Problem, Solution

_ROUNDS = 15
_QUICK_ROUNDS = 4
_FIRST_POINTS = 70  # of each view: enough to get near the minimum
# Steps, in standard deviations. A small one ends a solve, and a large one needs the optimiser.
_SMALL_STEP, _LARGE_STEP = 1.0, 60.0
# One in between ends it too if it turns nothing by more than this: it is then all but exact.
_LINEAR_ANGLE = 2e-3
_NOISE_CHANGE = 0.1


def solve(problem: Problem) -> Solution:
    """Alternate between the variables, the outliers and the noise levels until none moves."""
    step = np.inf
    for attempt in range(_ROUNDS):
        # Near the minimum, the linear system's own step is a Gauss-Newton iteration for free.
        if step > _LARGE_STEP or attempt >= _QUICK_ROUNDS:
            model = problem.model if attempt else problem.model.thinned(_FIRST_POINTS)
            graph = build_graph(model, problem.state, problem.noise)
            problem = replace(
                problem, state=optimise(graph, relative_tolerance=1e-6 if attempt else 0.3)
            )
        model = replace(
            problem.model, outliers=find_outliers(problem.model, problem.state, problem.noise)
        )
        corrupt = corrupt_views(model)
        if corrupt and not attempt:  # the first estimate is too rough to reject a view
            continue
        solution = _linear_round(replace(problem, model=model).rejecting(corrupt, "bad-view"))
        problem, step = solution.problem, solution.linear.step_length
        if contradicting := outlier_views(problem.model, solution.linear):
            problem, step = problem.rejecting(contradicting, "pose-mismatch"), np.inf
        elif solution.converged:
            return solution
    return replace(solution, converged=False)


def solve_again(problem: Problem) -> Solution:
    """Solve a slightly changed problem from the earlier solution, keeping its outliers."""
    for _ in range(_QUICK_ROUNDS):
        solution = _linear_round(problem)
        problem = solution.problem
        if solution.converged:
            break
        if solution.linear.step_length > _LARGE_STEP:
            problem = replace(
                problem, state=optimise(build_graph(problem.model, problem.state, problem.noise))
            )
    return solution


def _linear_round(problem: Problem) -> Solution:
    """Linearise, estimate the noise levels, and take the step unless it is large."""
    system = LinearSystem(build_graph(problem.model, problem.state, problem.noise))
    noise, linear = estimate_noise(system, problem.held_noise)
    steps, length = linear.steps(), linear.step_length
    turns = [step[:3] for key, step in steps.items() if problem.state[key].ndim == 2]
    arrived = length < _SMALL_STEP or (
        length <= _LARGE_STEP and np.abs(turns).max() < _LINEAR_ANGLE
    )
    # The robust weights depend on the pixel noise, so that must have settled too.
    changes = [
        abs(np.log(noise[group] / problem.noise[group])) for group in noise if group.kind == "pixel"
    ]
    state = retracted(problem.state, steps) if length <= _LARGE_STEP else problem.state
    converged = bool(arrived and max(changes, default=0.0) < _NOISE_CHANGE)
    return Solution(replace(problem, state=state, noise=noise), linear, linear.posterior, converged)
