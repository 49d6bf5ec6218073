"""The one place that may widen a covariance: where resampling scatters more than the model says.

Leaving out a block of the data moves the estimate, and the model predicts by how much. Errors
that a block shares, or that the model lacks, move it further. The blocks are regions of a scene,
or else stretches of the recording.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, adjoint, invert
from fgcalib.common.significance import SIGNIFICANCE
from fgcalib.common.statistics import chi_square_limit
from fgcalib.data.posterior import Posterior
from fgcalib.estimate.continuity import is_continuous
from fgcalib.estimate.validation import time_ranks
from fgcalib.graph.keys import MOMENT_KINDS, Key, kind_of
from fgcalib.graph.model import Model
from fgcalib.graph.predict import floor_covariance
from fgcalib.scene.regions import scene_regions
from fgcalib.solve.jackknife import Jackknife, Scatter, jackknife
from fgcalib.solve.problem import Solution

_STRETCHES, _MIN_STRETCHES = 10, 5


def has_known_correlations(solution: Solution) -> bool:
    """Whether the model is known to lack shared errors, so that even a quick run is resampled."""
    model = solution.model
    has_scale = any(camera.unknown_scale for camera in model.cameras)
    is_correlated = has_scale or model.flexible or is_continuous(model)
    return is_correlated or any(map(model.has_landmarks, model.views.values()))


class Widening(NamedTuple):
    posterior: Posterior[int]
    factor: float = 1.0
    """On the standard deviation of a camera that grew most."""
    ratio: float = 1.0
    """On the variance of a camera's repeatability, as a mean over its directions."""


def widening_of(solution: Solution) -> Widening:
    posterior, widest = solution.posterior, Widening(solution.posterior)
    covariance, cameras = posterior.shared_covariance, _parts(solution, Key.CAMERA)
    repeatability = covariance - floor_covariance(solution.model, posterior)
    regions = scene_regions(solution)
    # Along a path the robot's errors are slow too, and regions of a scene do not show that.
    stretches = _stretches(solution) if not regions or is_continuous(solution.model) else ()
    for blocks in filter(None, [regions, *stretches]):
        if resampled := jackknife(solution.linear, blocks):
            if blocks is regions:
                excess = _excess_of_regions(solution, resampled)
            else:
                excess = _excess_of_stretches(solution, resampled, repeatability)
                excess = excess + _excess_of_baselines(solution, resampled, covariance + excess)
            growths = [np.diag(excess)[part] / np.diag(covariance)[part] for part in cameras]
            ratios = [
                np.diag(excess)[part] / (np.diag(repeatability)[part] + 1e-30) for part in cameras
            ]
            if (factor := float(np.sqrt(1.0 + np.max(growths)))) > widest.factor:
                wider = replace(posterior, shared_covariance=covariance + excess)
                widest = Widening(wider, factor, 1.0 + float(np.mean(ratios, axis=1).max()))
    return widest


def widen(solution: Solution) -> tuple[Solution, Widening]:
    """The solution with its covariance widened if need be."""
    widening = widening_of(solution)
    return replace(solution, posterior=widening.posterior), widening


def widened_by(ratio: float, model: Model, posterior: Posterior[int]) -> Posterior[int]:
    """A stream's posterior between two reviews, with the `ratio` that the last one found."""
    if ratio == 1.0:
        return posterior
    covariance = posterior.shared_covariance
    excess = (ratio - 1.0) * (covariance - floor_covariance(model, posterior))
    return replace(posterior, shared_covariance=covariance + excess)


def _parts(solution: Solution, *kinds: Key) -> list[slice]:
    return [part for key, part in solution.posterior.slices.items() if kind_of(key) in kinds]


def _excess_of_stretches(solution: Solution, resampled: Jackknife, repeatability: Array) -> Array:
    """The floor does not move with the data, so resampling says nothing about it."""
    ratio, freedom, predicted = max(
        resampled.scatter(part, repeatability[part, part]) for part in _parts(solution, Key.CAMERA)
    )
    # Samples of a trajectory are known to be correlated, so they need no proof of it.
    is_timed = is_continuous(solution.model)
    if ratio <= (1.0 if is_timed else _chance_ratio(freedom)):
        return np.zeros_like(repeatability)
    moves = resampled.moves()
    for part in _parts(solution, *MOMENT_KINDS, Key.EARLIER):  # they move as their data went
        moves[:, part] = 0.0
    return _excess(Scatter(ratio, freedom, predicted), moves, repeatability)


def _excess(scatter: Scatter, moves: Array, covariance: Array) -> Array:
    """A few moves give the scatter's size well but its shape roughly, so half is the model's."""
    ratio, freedom, predicted = scatter
    caution = freedom / max(freedom - 2.0, 1.0)
    excess: Array = (caution * max(ratio / 2.0, 1.0) - 1.0) * covariance
    return excess + caution * min(0.5, 1.0 - 1.0 / ratio) * moves.T @ moves / predicted


def _excess_of_baselines(solution: Solution, resampled: Jackknife, widened: Array) -> Array:
    """For the poses of cameras relative to the first, beyond what is `widened` already.

    The robot's noise cancels in those, so they rest on the pixels and the lenses alone. Errors
    that all points of a view share, as a poor print's do, show there long before they matter to
    the cameras' own poses.
    """
    model, posterior = solution.model, solution.posterior
    covariance, first = posterior.shared_covariance, Key.CAMERA(0)
    excess, cameras = np.zeros_like(covariance), range(1, len(model.cameras))
    others = [Key.CAMERA(n) for n in cameras if model.cameras[n].parent == model.cameras[0].parent]
    is_by_pixels = all(sensor.sees_points for sensor in model.cameras)
    for key in others if is_by_pixels else ():
        rows = np.zeros((6, len(covariance)))
        rows[:, posterior.slices[first]] = -adjoint(
            invert(solution.state[key]) @ solution.state[first]
        )
        rows[:, posterior.slices[key]] = np.eye(6)
        own = rows @ covariance @ rows.T
        scatter = resampled.scatter(rows, own)
        if scatter.ratio > _chance_ratio(scatter.freedom):
            needed = _excess(scatter, resampled.moves() @ rows.T, own)
            given, wanted = (
                np.trace(np.linalg.solve(own, c)) for c in (rows @ widened @ rows.T - own, needed)
            )
            following = np.linalg.solve(own, rows @ covariance)
            excess += max(1.0 - given / wanted, 0.0) * following.T @ needed @ following
    return excess


def _chance_ratio(freedom: float) -> float:
    return chi_square_limit(freedom, SIGNIFICANCE.widening) / freedom


def _excess_of_regions(solution: Solution, resampled: Jackknife) -> Array:
    """The pixels' part of the covariance, times how much more than it the regions disagree."""
    from_images = any(view.image is not None for view in solution.model.views.values())
    linear, ratio = solution.linear, 1.0
    for part in _parts(solution, Key.CAMERA, Key.INTRINSICS):
        observed, freedom, _ = resampled.scatter(part, resampled.predicted(part).sum(axis=0))
        lower, upper = (
            chi_square_limit(freedom, p) for p in (1 - SIGNIFICANCE.widening, SIGNIFICANCE.widening)
        )
        if from_images:  # image patches always share errors, so take the upper confidence limit
            ratio = max(ratio, observed * freedom / lower)
        elif observed * freedom > upper:
            ratio = max(ratio, observed)
    step = 0.1
    noisier = {
        group: level * np.sqrt(1.0 + step) if group.kind == "pixel" else level
        for group, level in linear.noise.items()
    }
    from_pixels = (linear.system.solve(noisier).shared_covariance - linear.shared_covariance) / step
    excess: Array = (ratio - 1.0) * from_pixels
    return excess


def _stretches(solution: Solution) -> Iterator[list[list[int]]]:
    """The factors of each stretch of consecutive stations, for each length of stretch to try."""
    model, ranks = solution.model, time_ranks(solution.model)
    places, by_place = max(ranks.values(), default=0) + 1, []
    for number, label in enumerate(solution.linear.system.graph.labels):
        if label.is_of_view or label.is_of_station:
            station = label.subject if label.is_of_station else model.views[label.subject].station
            by_place += [(ranks[station], number)] if station in ranks else []
    # Along a trajectory errors can stay similar for longer than a tenth of it.
    counts = [min(places, _STRETCHES)] + [_MIN_STRETCHES] * is_continuous(model)
    for count in counts if places >= _MIN_STRETCHES else ():
        stretches: list[list[int]] = [[] for _ in range(count)]
        for place, number in by_place:
            stretches[place * count // places].append(number)
        yield stretches
