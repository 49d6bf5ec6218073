"""Learning an error map from a solution that took a link's errors as independent."""

from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, Indices
from fgcalib.graph.noise import NoiseLevels
from fgcalib.links.map_likelihood import MapLikelihood
from fgcalib.links.reported import ReportedLink
from fgcalib.robot.error_map import (
    Kernel,
    squared_distances,
)
from fgcalib.solve.problem import Solution

# This bounds the cost, however many views there are.
MAX_ANCHORS = 100
# A joint's error changes over about a radian of its travel, which moves the tool by about the
# arm's reach. The priors are log-normal around that, and around the plain noise levels.
_LOG_SIGMAS = np.array([0.6, 0.6, 1.0, 1.0, 1.0, 1.0, 1.0, 1.5, 1.5])
_REACH_SHARE = 0.7
_ROTATION_SCALE = 1.0
_SHOULDER = 0.5
_UNCORRELATED = 1e-4  # a length scale
_CLEAR_EVIDENCE = 3.0  # for each station: more than noise that differs by direction gives
_ROUNDS = 20
_SETTLED_GAIN = 0.05


class LearnedMap(NamedTuple):
    kernel: Kernel
    anchors: Array
    noise: NoiseLevels
    """Of the robot's error that remains independent."""
    evidence: float
    """The log of the likelihood's gain over independent errors."""
    base_share: float = 1.0
    """Of the variance that an arm's first links add to the base frame."""


def learn_map(
    solution: Solution, link: ReportedLink, start: LearnedMap | None = None
) -> LearnedMap:
    """The most probable kernel."""
    model, linear = solution.model, solution.linear
    stations = link.distinct_stations(model)
    poses = link.reports(model, stations)
    reach = max(float(np.linalg.norm(poses[:, :3, 3], axis=1).mean()), 0.3)
    chosen = _spread_out(poses, reach)
    likelihood = MapLikelihood(linear, link, [stations[number] for number in chosen])
    levels = np.array([linear.noise[group] for group in link.groups])
    shoulder = _SHOULDER * min(levels[0], 4.0 * levels[1] / reach)
    shoulder = levels[0] if link.remote_centre else shoulder
    scales = _REACH_SHARE * reach, _ROTATION_SCALE
    centre = np.log([*scales, *levels, *levels, shoulder, *(0.4 * levels)])
    first = np.log([*start.kernel.values, *start.noise.values()]) if start else centre
    values, evidence = _most_probable(likelihood, centre, first)
    if 0.0 < evidence < (np.inf if link.remote_centre else _CLEAR_EVIDENCE * len(chosen)):
        # Noisy joints give errors that differ by pose and direction, but do not correlate.
        white = [
            np.concatenate([np.log([_UNCORRELATED] * 2), logs[2:]])
            for logs in (centre, np.log(values))
        ]
        evidence -= max(_most_probable(likelihood, *white)[1], 0.0)
    noise = dict(zip(link.groups, values[-2:].tolist(), strict=True))
    return LearnedMap(Kernel.of(values[:-2], link.remote_centre), poses[chosen], noise, evidence)


def _most_probable(likelihood: MapLikelihood, centre: Array, first: Array) -> tuple[Array, float]:
    """The parameters and their log posterior, by Newton's method in units of the prior's σ."""
    best, best_gain, step = (first - centre) / _LOG_SIGMAS, -np.inf, np.zeros(len(centre))
    for _ in range(_ROUNDS):
        trial = np.clip(best + step, -4.0, 4.0)
        gain, gradient, information = likelihood.evaluate(centre + _LOG_SIGMAS * trial)
        gain -= 0.5 * float(trial @ trial)
        if gain < best_gain:
            step /= 3.0
            continue
        best, best_gain, gradient = trial, gain, _LOG_SIGMAS * gradient - trial
        curvature = information * np.outer(_LOG_SIGMAS, _LOG_SIGMAS) + np.eye(len(centre))
        step = np.linalg.solve(curvature, gradient)
        if 0.5 * gradient @ (np.clip(best + step, -4.0, 4.0) - best) < _SETTLED_GAIN:
            break
        step /= max(np.abs(step * _LOG_SIGMAS).max(), 1.0)
    return np.exp(centre + _LOG_SIGMAS * best), best_gain


def _spread_out(poses: Array, reach: float) -> Indices:
    """Up to the allowed number of poses, each the furthest from those before it."""
    if len(poses) <= MAX_ANCHORS:
        return np.arange(len(poses))
    chosen, nearest = [0], np.full(len(poses), np.inf)
    while len(chosen) < MAX_ANCHORS:
        positions, rotations = squared_distances(poses, poses[chosen[-1:]])
        nearest = np.minimum(nearest, (positions / reach**2 + rotations)[:, 0])
        nearest[chosen[-1]] = -1.0
        chosen.append(int(nearest.argmax()))
    return np.sort(chosen)
