"""Running GTSAM's optimisers on a graph."""

import gtsam
import numpy as np

from fgcalib.graph.build import Graph
from fgcalib.graph.keys import State, updated

# The cost is half a chi-square, so this much of it is a step of a seventh of a sigma.
_COST_TOLERANCE = 0.01
_GAUSS_NEWTON_STEPS = 12


# A trial step may overflow a lens model. The optimisers reject such a step.
@np.errstate(over="ignore", invalid="ignore")
def optimise(graph: Graph, *, relative_tolerance: float = 1e-6) -> State:
    """The state at the graph's minimum nearest to its start."""
    start = graph.values()
    values = _gauss_newton(graph.factors, start, relative_tolerance)
    if values is None:
        parameters = gtsam.LevenbergMarquardtParams()
        _configure(parameters, relative_tolerance)
        parameters.setDiagonalDamping(True)
        parameters.setlambdaInitial(1e-6)
        parameters.setMaxIterations(60)
        values = gtsam.LevenbergMarquardtOptimizer(graph.factors, start, parameters).optimize()
    return updated(graph.state, values)


def _configure(parameters: gtsam.NonlinearOptimizerParams, relative_tolerance: float) -> None:
    # GTSAM's Cholesky takes pivots of very different size for a singular system, and pixels,
    # metres and distortion coefficients make them so.
    parameters.setLinearSolverType("MULTIFRONTAL_QR")
    parameters.setAbsoluteErrorTol(_COST_TOLERANCE)
    parameters.setRelativeErrorTol(relative_tolerance)


def _gauss_newton(
    factors: gtsam.NonlinearFactorGraph, start: gtsam.Values, relative_tolerance: float
) -> gtsam.Values | None:
    """Undamped steps, or None if they do not settle.

    Pixels are far stiffer than robot poses, so the minimum lies in a narrow curved valley.
    A full step leaves the valley and the next returns to it, where a method that insists on
    a lower cost at each step crawls.
    """
    parameters = gtsam.GaussNewtonParams()
    _configure(parameters, relative_tolerance)
    optimiser = gtsam.GaussNewtonOptimizer(factors, start, parameters)
    lowest = previous = optimiser.error()
    rises = 0
    for _ in range(_GAUSS_NEWTON_STEPS):
        try:
            optimiser.iterate()
        except RuntimeError:  # singular here; damping copes
            return None
        cost = optimiser.error()
        tolerance = _COST_TOLERANCE + relative_tolerance * lowest
        if abs(previous - cost) < tolerance and cost < lowest + tolerance:
            return optimiser.values()
        rises = 0 if cost < lowest else rises + 1
        if rises > 2:
            return None
        lowest, previous = min(lowest, cost), cost
    return optimiser.values() if rises == 0 else None
