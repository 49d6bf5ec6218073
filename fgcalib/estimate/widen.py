"""The one place that may widen a covariance: where resampling scatters more than the model says.

Leaving out a block of the data moves the estimate, and the model predicts by how much. Errors
that a block shares, or that the model lacks, move it further. The blocks are regions of a scene,
or else stretches of the recording. One error moves no block: that of an estimated scale, which the
robot gives to all of them alike. Its worst case is added.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array, adjoint, invert
from fgcalib.common.significance import SIGNIFICANCE
from fgcalib.common.statistics import chi_square_limit
from fgcalib.data.posterior import Posterior
from fgcalib.estimate.continuity import is_continuous
from fgcalib.estimate.validation import time_ranks
from fgcalib.graph.keys import MOMENT_KINDS, Key, kind_of
from fgcalib.graph.noise import sensor_groups
from fgcalib.graph.predict import floor_covariance
from fgcalib.scene.regions import scene_regions
from fgcalib.scene.scale_risk import scale_risks
from fgcalib.scene.thresholds import SCENE
from fgcalib.solve.jackknife import Jackknife, Scatter, jackknife
from fgcalib.solve.problem import Problem, Solution

_STRETCHES, _MIN_STRETCHES = 10, 5
_WORST_CASE_SIGMAS = 2.0


def has_known_correlations(solution: Solution) -> bool:
    """Whether the model is known to lack shared errors, so that even a quick run is resampled."""
    model = solution.model
    has_scale = any(camera.unknown_scale for camera in model.cameras)
    is_correlated = has_scale or model.flexible or is_continuous(model)
    return is_correlated or any(map(model.has_landmarks, model.views.values()))


def widen(solution: Solution, plain: Solution) -> tuple[Solution, float]:
    """The solution with its covariance widened if need be, and by what factor in σ at most.

    `plain` took the robot's errors as independent.
    """
    widened, factor = _resampled(solution)
    covariance, slices = widened.posterior.shared_covariance, widened.posterior.slices
    covariance = covariance + _excess_of_baselines(solution, covariance)
    for risk in scale_risks(plain):
        if risk.share > SCENE.negligible_scale_risk:
            shift = np.zeros(len(covariance))
            for key in slices.keys() & plain.posterior.slices.keys():
                part = risk.shift[plain.posterior.slices[key]]
                shift[slices[key]][: len(part)] = part / _WORST_CASE_SIGMAS
            onset = 1.0 - (SCENE.negligible_scale_risk / risk.share) ** 2
            covariance = covariance + onset * np.outer(shift, shift)
    for shift in _one_sided_shifts(solution):
        covariance = covariance + np.outer(shift, shift)
    posterior = replace(widened.posterior, shared_covariance=covariance)
    return replace(widened, posterior=posterior), factor


def covering_declared(problem: Problem, posterior: Posterior[int]) -> Posterior[int]:
    """With an even chance that each doubtful scale is as declared, and its estimate is wrong."""
    covariance = widened = posterior.shared_covariance
    for key in (key for key in problem.model.doubtful_scales if key in posterior):
        column = posterior.slices[key].start
        change = problem.state[key][0] - (kind_of(key) is Key.SCALE)
        shift = covariance[:, column] / covariance[column, column] * change
        widened = widened + np.outer(shift, shift) / 2.0
    return posterior if widened is covariance else replace(posterior, shared_covariance=widened)


def _one_sided_shifts(solution: Solution) -> Iterator[Array]:
    """How each sensor's scale would move the rest if all translation noise were on one side.

    The views cannot tell the robot's from the sensor's, so the fit splits it evenly.
    """
    model, posterior = solution.model, solution.posterior
    for camera in range(len(model.cameras)):
        key, group = Key.SCALE(camera), sensor_groups(camera)[1]
        count = solution.linear.system.observations.get(group, 0.0)
        if (
            key in posterior
            and not model.orientation_only
            and not model.is_trusted
            and not model.cameras[camera].drifts
        ):
            slope = count / 2.0 / solution.state[key][0]  # of the cost
            yield posterior.shared_covariance[:, posterior.slices[key].start] * slope


def _resampled(solution: Solution) -> tuple[Solution, float]:
    if regions := scene_regions(solution):
        trials = [(regions, _excess_of_regions)]
    else:
        # Along a trajectory errors can stay similar for longer than a tenth of it.
        counts = [_STRETCHES] + [_STRETCHES // 2] * is_continuous(solution.model)
        trials = [(_stretches(solution, count), _excess_of_stretches) for count in counts]
    posterior, widest = solution.posterior, (solution, 1.0)
    cameras = np.r_[tuple(_parts(solution, Key.CAMERA))]
    for blocks, excess_of in trials:
        if resampled := blocks and jackknife(solution.linear, blocks):
            widened = posterior.shared_covariance + excess_of(solution, resampled)
            growth = np.diag(widened)[cameras] / np.diag(posterior.shared_covariance)[cameras]
            if (factor := float(np.sqrt(growth.max()))) > widest[1]:
                wider = replace(posterior, shared_covariance=widened)
                widest = replace(solution, posterior=wider), factor
    return widest


def _parts(solution: Solution, *kinds: Key) -> list[slice]:
    return [part for key, part in solution.posterior.slices.items() if kind_of(key) in kinds]


def _excess_of_stretches(solution: Solution, resampled: Jackknife) -> Array | float:
    # The floor does not move with the data, so resampling says nothing about it.
    covariance = solution.posterior.shared_covariance
    repeatability = covariance - floor_covariance(solution.model, solution.posterior)
    ratio, freedom, predicted = max(
        resampled.scatter(part, repeatability[part, part]) for part in _parts(solution, Key.CAMERA)
    )
    # Samples of a trajectory are known to be correlated, so they need no proof of it.
    is_timed = is_continuous(solution.model)
    if ratio <= (1.0 if is_timed else _chance_ratio(freedom)):
        return 0.0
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


def _excess_of_baselines(solution: Solution, widened: Array) -> Array:
    """For the poses of cameras relative to the first, beyond what is `widened` already.

    The robot's noise cancels in those, so they rest on the pixels and the lenses alone. Errors
    that all points of a view share, as a poor print's do, show there long before they matter to
    the cameras' own poses.
    """
    model, posterior = solution.model, solution.posterior
    covariance, first = posterior.shared_covariance, Key.CAMERA(0)
    excess, cameras = np.zeros_like(covariance), range(1, len(model.cameras))
    others = [Key.CAMERA(n) for n in cameras if model.cameras[n].parent == model.cameras[0].parent]
    if not others or not all(sensor.sees_points for sensor in model.cameras):
        return excess
    count = min(max(time_ranks(model).values()) + 1, _STRETCHES)
    blocks = (
        [] if any(map(model.has_landmarks, model.views.values())) else _stretches(solution, count)
    )
    resampled = jackknife(solution.linear, blocks) if len(blocks) >= _MIN_STRETCHES else None
    for key in others if resampled else ():
        assert resampled is not None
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


def _excess_of_regions(solution: Solution, resampled: Jackknife) -> Array | float:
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


def _stretches(solution: Solution, count: int) -> list[list[int]]:
    """The factors of each stretch of consecutive stations. Empty if there are too few."""
    model, ranks = solution.model, time_ranks(solution.model)
    places = max(ranks.values()) + 1
    stretches: dict[int, list[int]] = {}
    for number, label in enumerate(solution.linear.system.graph.labels):
        if label.is_of_view or label.is_of_station:
            station = label.subject if label.is_of_station else model.views[label.subject].station
            if station in ranks:
                stretches.setdefault(ranks[station] * count // places, []).append(number)
    return list(stretches.values()) if len(stretches) == count else []
