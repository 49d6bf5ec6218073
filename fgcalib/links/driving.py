"""Choosing how a mobile base got from stop to stop, which its poses there do not say."""

from dataclasses import replace
from itertools import pairwise
from typing import get_args

import numpy as np

from fgcalib.graph.keys import Key
from fgcalib.graph.noise import odometry_groups
from fgcalib.links.odometry import drifting_links
from fgcalib.links.thresholds import LINKS
from fgcalib.robot.odometry import ON_FLOOR, Driving
from fgcalib.solve.batch import solve
from fgcalib.solve.problem import Solution


def with_likeliest_driving(solution: Solution) -> Solution:
    """The solution in which the wheels' errors explain most of each link's drift."""
    for link in drifting_links(solution.model):
        usual = solution
        if not link.odometry.on_floor or len(link.stops(usual.model)) < LINKS.min_driving_stops:
            continue
        for driving in () if link.odometry.shows_its_path else get_args(Driving)[1:]:
            tried = replace(link, odometry=replace(link.odometry, driving=driving, slips=()))
            other = solve(replace(usual.problem, model=usual.model.with_link(tried)), near=True)
            gain = _cost(solution, link.number) - _cost(other, link.number)
            solution = other if gain > LINKS.min_driving_evidence else solution
    return solution


def _cost(solution: Solution, number: int) -> float:
    """The steps' negative log likelihood, without the residuals: at estimated levels, those add
    the same whatever the driving.
    """
    link = next(link for link in drifting_links(solution.model) if link.number == number)
    levels = [solution.problem.noise[group] for group in odometry_groups(number)]
    wheels, steps = solution.state[Key.WHEELS(number)], pairwise(link.stops(solution.model))
    covariances = np.array(
        [link.odometry.step(*ends, wheels).covariance(*levels) for ends in steps]
    )
    volume = np.linalg.slogdet(covariances[:, ON_FLOOR][:, :, ON_FLOOR])[1].sum()
    return 0.5 * float(volume) + LINKS.slip_cost * len(link.odometry.slips)
