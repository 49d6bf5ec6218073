"""Testing whether an arm errs about a remote centre of motion, and not about its tool."""

from dataclasses import replace

import numpy as np

from fgcalib.links.reported import ReportedLink, measured_links
from fgcalib.links.thresholds import LINKS
from fgcalib.robot.remote_centre import RemoteCentre, find_remote_centre
from fgcalib.solve.batch import solve_again, with_anisotropy
from fgcalib.solve.problem import Solution


def with_remote_centres(solution: Solution) -> Solution:
    """The solution with each arm's noise at its centre, if that explains the views much better.

    The poses alone do not tell: any arm that aims its camera at one point has the same geometry.
    """
    for link in measured_links(solution.model):
        if link.kinematics or (centre := _centre_of(solution, link)) is None:
            continue
        model, problem = solution.model, solution.problem
        centred = model.with_link(replace(link, remote_centre=centre))
        other = solve_again(replace(problem, model=centred))
        ratios = [problem.noise[group] / other.problem.noise[group] for group in link.groups]
        gain = 3.0 * (len(link.stations(model)) - 2) * np.log(ratios).sum()
        needed = LINKS.min_centre_evidence * (-1.0 if _errs_much(solution, link) else 1.0)
        solution = with_anisotropy(other) if gain > needed else solution
    return solution


def travels_by_insertion(solution: Solution) -> bool:
    """Whether the only travel is a poor joint's, along the shaft. That checks only a gross size."""
    links = measured_links(solution.model)
    return any(_errs_much(solution, link) and _centre_of(solution, link) for link in links)


def _errs_much(solution: Solution, link: ReportedLink) -> bool:
    """No ordinary arm does. The views then need only not speak against the centre."""
    return solution.problem.noise[link.groups[0]] > LINKS.centre_rotation


def _centre_of(solution: Solution, link: ReportedLink) -> RemoteCentre | None:
    model = solution.model
    is_given = set(link.groups) & {*solution.problem.held_noise, *model.declared_noise}
    if model.clock or is_given or not model.sees_whole_poses:
        return None
    return find_remote_centre(link.reports(model, link.stations(model)))
