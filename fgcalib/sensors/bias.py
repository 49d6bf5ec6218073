"""Testing whether odometry errs systematically, and giving it variables for that."""

from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array, log_pose
from fgcalib.graph.build import build_graph
from fgcalib.graph.keys import Key
from fgcalib.graph.noise import sensor_groups
from fgcalib.graph.predict import predicted_pose
from fgcalib.robot.odometry_bias import OdometryBias
from fgcalib.sensors.poses import PoseSensor
from fgcalib.sensors.thresholds import SENSORS
from fgcalib.solve.batch import solve_again
from fgcalib.solve.linear import LinearSystem
from fgcalib.solve.problem import Problem, Solution

_TRIED_SHARES = 12


def with_needed_biases(solution: Solution) -> Solution:
    """The solution with a bias for each odometry whose errors follow its motion."""
    for camera in range(len(solution.model.cameras)):
        if bias := _as_large_as_noise(solution.problem, camera):
            shares = np.geomspace(*SENSORS.bias_shares, _TRIED_SHARES)
            gains = _gains(_with_bias(solution.problem, camera, bias), camera, bias.sigmas, shares)
            if gains.max() > SENSORS.min_bias_evidence:
                share = np.average(shares**2, weights=np.exp(gains - gains.max())) ** 0.5
                bias = replace(bias, sigmas=share * bias.sigmas)
                solution = solve_again(_with_bias(solution.problem, camera, bias))
    return solution


def _as_large_as_noise(problem: Problem, camera: int) -> OdometryBias | None:
    """A bias that errs in a typical step as much as the noise does. None if none could show."""
    model = problem.model
    views = [
        index
        for index, view in model.views.items()
        if view.camera == camera and view.earlier_station is not None
    ]
    if len(views) < SENSORS.min_bias_steps or model.is_trusted:
        return None
    # As the robot reports them: a measured step contains the error that it is to explain.
    reported = model.as_reported()
    steps = log_pose(np.array([predicted_pose(reported, problem.state, n) for n in views]))
    sizes = np.sqrt(np.mean(steps.reshape(-1, 2, 3) ** 2, axis=(0, 2))) + 1e-9
    noise = np.array([problem.noise[group] for group in sensor_groups(camera)])
    if model.cameras[camera].unknown_scale:
        noise[1] /= problem.state[Key.SCALE(camera)][0]
    sigmas = np.repeat(np.outer(1.0 / sizes, noise), 12)
    return OdometryBias(dict(zip(views, steps, strict=True)), sigmas)


def _with_bias(problem: Problem, camera: int, bias: OdometryBias) -> Problem:
    sensor = problem.model.cameras[camera]
    assert isinstance(sensor, PoseSensor)
    model = problem.model.with_camera(replace(sensor, bias=bias))
    state = {**problem.state, Key.BIAS(camera): np.zeros(len(bias.sigmas))}
    return replace(problem, model=model, state=state)


def _gains(trial: Problem, camera: int, sigmas: Array, shares: Array) -> Array:
    """The log likelihood over that without a bias, for each share of the trial's size."""
    key = Key.BIAS(camera)
    linear = LinearSystem(build_graph(trial.model, trial.state, trial.noise)).solve(trial.noise)
    variances, axes = np.linalg.eigh(linear.posterior.marginal(key) / np.outer(sigmas, sigmas))
    pulls = axes.T @ (linear.steps()[key] / sigmas) / variances
    growth = 1.0 + np.outer(shares**2, np.maximum(1.0 / variances - 1.0, 0.0))
    return np.asarray(0.5 * (np.outer(shares, pulls) ** 2 / growth - np.log(growth)).sum(axis=1))
