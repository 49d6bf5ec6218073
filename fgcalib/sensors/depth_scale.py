"""Testing whether a pose sensor's depths have a scale of their own.

A marker's pose from a wrong focal length has the right x and y, and a z that is too long by the
same share. At one distance, that looks exactly like another camera position.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from fgcalib.common.messages import millimetres
from fgcalib.common.significance import SIGNIFICANCE
from fgcalib.common.statistics import student_limit
from fgcalib.errors import Notice
from fgcalib.graph.build import build_graph
from fgcalib.graph.keys import Key
from fgcalib.graph.model import Model
from fgcalib.sensors.poses import PoseSensor
from fgcalib.sensors.thresholds import SENSORS
from fgcalib.solve.batch import solve
from fgcalib.solve.linear import LinearSystem
from fgcalib.solve.noise import estimate_noise
from fgcalib.solve.problem import Finding, Problem, Solution


def with_needed_depth_scales(solution: Solution) -> tuple[Solution, list[Finding]]:
    """The solution with a depth scale for each sensor whose poses clearly have one."""
    notices: list[Finding] = []
    for sensor in solution.model.cameras:
        if not isinstance(sensor, PoseSensor) or not _looks_along_z(solution.model, sensor):
            continue
        freed = _with_depth_scale(solution.problem, sensor)
        error, sigma = _measured(freed, sensor.index)
        limit = student_limit(len(freed.model.views_of(sensor.index)) - 4, SIGNIFICANCE.wrong_scale)
        if abs(error) > max(limit * sigma, SENSORS.min_depth_scale_error) + _bias(solution, sensor):
            notices.append(partial(_notice, solution, sensor))
            solution = solve(freed)
    return solution, notices


def _looks_along_z(model: Model, sensor: PoseSensor) -> bool:
    views = [model.views[index] for index in model.views_of(sensor.index)]
    is_plain = not (sensor.drifts or sensor.unknown_scale or model.orientation_only or model.clock)
    if (
        not is_plain
        or len(views) < SENSORS.min_depth_scale_views
        or not model.stations_of(views[0])
    ):
        return False
    positions = np.array([view.camera_from_target for view in views])[:, :3, 3]
    return bool((positions[:, 2] > np.linalg.norm(positions[:, :2], axis=1)).mean() > 0.9)


def _with_depth_scale(problem: Problem, sensor: PoseSensor) -> Problem:
    model = problem.model.with_camera(replace(sensor, has_depth_scale=True))
    return replace(
        problem, model=model, state={**problem.state, Key.STRETCH(sensor.index): np.zeros(1)}
    )


def _measured(freed: Problem, camera: int) -> tuple[float, float]:
    """The error and its σ. The whole scale is free too, or a marker's size would pass for it."""
    model = freed.model.with_camera(replace(freed.model.cameras[camera], unknown_scale=True))
    graph = build_graph(model, {**freed.state, Key.SCALE(camera): np.ones(1)}, freed.noise)
    linear, key = estimate_noise(LinearSystem(graph))[1], Key.STRETCH(camera)
    # The sensor's noise may all lie along its line of sight.
    return float(linear.steps()[key][0]), float(np.sqrt(3.0 * linear.posterior.marginal(key)[0, 0]))


def _bias(solution: Solution, sensor: PoseSensor) -> float:
    """The most by which noise in the depths shrinks their scale: a shorter z has less of it."""
    model, noise = solution.model, solution.problem.noise
    depths = np.array([model.views[n].camera_from_target for n in model.views_of(sensor.index)])[
        :, 2, 3
    ]
    variance = sum(level**2 for group, level in noise.items() if group.kind.endswith("translation"))
    return float(3.0 * variance / (depths.var() + 1e-18))


def _notice(before: Solution, sensor: PoseSensor, after: Solution) -> Notice:
    key, camera = Key.STRETCH(sensor.index), Key.CAMERA(sensor.index)
    share, sigma = after.state[key][0], np.sqrt(after.posterior.marginal(key)[0, 0])
    moved = float(np.linalg.norm((after.state[camera] - before.state[camera])[:3, 3]))
    message = (
        f"{sensor.name}: the true z of its poses is {1.0 + share:.3f} ± {sigma:.3f} times what it "
        "reports, while x and y are right. A wrong focal length does that. The result is for the "
        f"true z, which moves it by {millimetres(moved)}. Calibrate the lens, or give the images."
    )
    return Notice("depth-scale-corrected", message)
