"""Levenberg-Marquardt for the published costs that the graph does not have."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from fgcalib.baselines.sample import MethodError
from fgcalib.common.geometry import Array, exp_pose


def minimise(residuals: Callable[[Array], Array], start: Array) -> Array:
    """The parameters near `start` with the least sum of squared residuals."""

    def flat(parameters: Array) -> Array:
        return residuals(parameters).ravel()

    if len(flat(start)) < len(start):
        raise MethodError("there are fewer equations than unknowns")
    found = least_squares(flat, start, method="lm", x_scale="jac")
    if not found.success:
        raise MethodError("its optimisation does not converge")
    return np.asarray(found.x)


def minimise_cost(residuals: Callable[..., Array], *start: Array) -> list[Array]:
    """The poses near `start` with the least sum of squares of ``residuals(*poses)``."""

    # MINPACK's differences are relative to each parameter, so the steps are centred on 1.
    def moved(steps: Array) -> list[Array]:
        return list(np.array(start) @ exp_pose(steps.reshape(-1, 6) - 1.0))

    return moved(minimise(lambda steps: residuals(*moved(steps)), np.ones(6 * len(start))))
