"""Testing whether a robot errs about a remote centre of motion, and not about its tool."""

from dataclasses import replace

import numpy as np

from fgcalib.estimate.thresholds import MODEL_CHOICE
from fgcalib.graph.noise import ROBOT_GROUPS, ROBOT_ROTATION
from fgcalib.robot.remote_centre import RemoteCentre, find_remote_centre
from fgcalib.solve.batch import solve_again, with_anisotropy
from fgcalib.solve.problem import Solution


def with_remote_centre(solution: Solution) -> Solution:
    """The solution with the robot's noise at the centre, if that explains the views much better.

    The poses alone do not tell: any arm that aims its camera at one point has the same geometry.
    """
    (model, problem), centre = (solution.model, solution.problem), _centre_of(solution)
    stations = model.used_stations()
    if centre is None:
        return solution
    other = solve_again(replace(problem, model=replace(model, remote_centre=centre)))
    ratios = [problem.noise[group] / other.problem.noise[group] for group in ROBOT_GROUPS]
    gain = 3.0 * (len(stations) - 2) * np.log(ratios).sum()
    needed = MODEL_CHOICE.min_centre_evidence * (-1.0 if _errs_much(solution) else 1.0)
    return with_anisotropy(other) if gain > needed else solution


def travels_by_insertion(solution: Solution) -> bool:
    """Whether the only travel is a poor joint's, along the shaft. That cannot check a size."""
    return _errs_much(solution) and _centre_of(solution) is not None


def _errs_much(solution: Solution) -> bool:
    """No ordinary arm does. The views then need only not speak against the centre."""
    return solution.problem.noise[ROBOT_ROTATION] > MODEL_CHOICE.centre_rotation


def _centre_of(solution: Solution) -> RemoteCentre | None:
    model = solution.model
    is_given = set(ROBOT_GROUPS) & {*solution.problem.held_noise, *model.declared_noise}
    if model.robot_poses != "uncertain" or model.clock or is_given or not model.sees_whole_poses:
        return None
    poses = [model.stations[station].base_from_tool for station in model.used_stations()]
    return find_remote_centre(np.array(poses))
