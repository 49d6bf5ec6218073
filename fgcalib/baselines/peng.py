"""The refinement of Peng, Ren, Gao and Fan (2023) against a point that the robot has touched."""

from typing import Any

import numpy as np
from scipy.optimize import minimize

from fgcalib.baselines.metrics import point_residuals
from fgcalib.baselines.opencv_methods import closed_form
from fgcalib.baselines.sample import Estimate, MethodError, Sample
from fgcalib.common.geometry import Array, make_pose


def touched_point(sample: Sample) -> Estimate:
    """Tsai's solution, with the translation that minimises the point's reprojection error."""
    if not sample.target.surveyed_points:
        raise MethodError("it needs a touched point: give surveyed_points in recording.yaml")
    point, start = sample.target.surveyed_points[0], closed_form("Tsai", sample)
    z = make_pose(start.z[:3, :3], point.in_parent - start.z[:3, :3] @ point.in_target)

    def moved(millimetres: Array) -> Estimate:
        return sample.estimate(make_pose(np.eye(3), millimetres / 1e3) @ start.x, z)

    def mean_residual(millimetres: Array) -> float:
        predicted = moved(millimetres).predicted(sample)
        return float(point_residuals(sample, predicted, point.in_target).mean())

    # The mean distance has kinks. The paper searches a grid; a simplex finds its minimum too.
    simplex: Any = {"initial_simplex": np.eye(4, 3, -1), "xatol": 1e-3, "fatol": 1e-4}
    return moved(minimize(mean_residual, np.zeros(3), method="Nelder-Mead", options=simplex).x)
