"""Choosing how a mobile base got from stop to stop, which its poses there do not say."""

from dataclasses import replace
from itertools import pairwise
from typing import get_args

import numpy as np

from fgcalib.estimate.thresholds import MODEL_CHOICE
from fgcalib.graph.keys import Key
from fgcalib.graph.noise import odometry_groups
from fgcalib.robot.odometry import ON_FLOOR, Driving
from fgcalib.solve.batch import solve
from fgcalib.solve.problem import Solution


def with_likeliest_driving(solution: Solution) -> Solution:
    """The solution in which the wheels' errors explain most of each link's drift."""
    for link, odometry in solution.model.odometry.items():
        stops = odometry.stops_for(solution.model.used_stations())
        if not odometry.on_floor or len(stops) < MODEL_CHOICE.min_driving_stops:
            continue
        usual = solution
        for driving in get_args(Driving)[1:]:
            links = {**usual.model.odometry, link: replace(odometry, driving=driving, slips=())}
            problem = replace(usual.problem, model=replace(usual.model, odometry=links))
            other = solve(problem, near=True)
            gain = _cost(solution, link) - _cost(other, link)
            solution = other if gain > MODEL_CHOICE.min_driving_evidence else solution
    return solution


def _cost(solution: Solution, link: int) -> float:
    """The steps' negative log likelihood, without the residuals: at estimated levels, those add
    the same whatever the driving.
    """
    odometry, wheels = solution.model.odometry[link], solution.state[Key.WHEELS(link)]
    levels = [solution.problem.noise[group] for group in odometry_groups(link)]
    stops = odometry.stops_for(solution.model.used_stations())
    covariances = np.array(
        [odometry.step(*ends, wheels).covariance(*levels) for ends in pairwise(stops)]
    )
    volume = np.linalg.slogdet(covariances[:, ON_FLOOR][:, :, ON_FLOOR])[1].sum()
    return 0.5 * float(volume) + MODEL_CHOICE.slip_cost * len(odometry.slips)
