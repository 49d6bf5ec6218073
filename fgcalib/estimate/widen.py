"""Widening the covariance where the views scatter more than the model says they should.

Leaving out a stretch of the recording moves the estimate, and the model predicts by how much.
Errors that neighbouring views share, or that the model lacks, move it further.
"""

from dataclasses import replace

import numpy as np
import scipy  # loads its submodules on first use

from fgcalib.common.significance import SIGNIFICANCE
from fgcalib.estimate.validation import time_ranks
from fgcalib.graph.keys import Key, kind_of
from fgcalib.robot.clock import Clock
from fgcalib.solve.jackknife import jackknife
from fgcalib.solve.problem import Solution

_STRETCHES = 10


def widen(solution: Solution) -> tuple[Solution, float]:
    """The solution with its covariance widened if need be, and by what factor in σ at most."""
    # Along a trajectory errors can stay alike for longer than a tenth of it.
    counts = (
        (_STRETCHES, _STRETCHES // 2) if isinstance(solution.model.robot, Clock) else (_STRETCHES,)
    )
    return max((_widen(solution, count) for count in counts), key=lambda widened: widened[1])


def with_widening_of(earlier: Solution, solution: Solution) -> Solution:
    """`solution`, refined from `earlier`, with what was added to that one's covariance."""
    before, after = earlier.posterior, solution.posterior
    if solution is earlier or before.shared_covariance is earlier.linear.shared_covariance:
        return solution
    keys = [key for key, size in before.shared.items() if after.shared.get(key) == size]
    old, new = (
        np.r_[tuple(posterior.slices[key] for key in keys)] for posterior in (before, after)
    )
    covariance = after.shared_covariance.copy()
    covariance[np.ix_(new, new)] += (before.shared_covariance - earlier.linear.shared_covariance)[
        np.ix_(old, old)
    ]
    return replace(solution, posterior=replace(after, shared_covariance=covariance))


def _widen(solution: Solution, count: int) -> tuple[Solution, float]:
    stretches, posterior = _stretches(solution, count), solution.posterior
    resampled = jackknife(solution.linear, stretches) if len(stretches) == count else None
    if resampled is None:
        return solution, 1.0
    moves = resampled.moves()
    for key, part in posterior.slices.items():
        if kind_of(key) is Key.STATION:  # it moves because its own data went
            moves[:, part] = 0.0

    cameras = [part for key, part in posterior.slices.items() if kind_of(key) is Key.CAMERA]
    ratio, freedom, expected = max(
        resampled.scatter(part, solution.linear.shared_covariance[part, part]) for part in cameras
    )
    # Samples of a trajectory are known to be correlated, so they need no proof of it.
    limit = (
        1.0
        if isinstance(solution.model.robot, Clock)
        else scipy.special.chdtri(freedom, SIGNIFICANCE.widening) / freedom
    )
    if ratio <= limit:
        return solution, 1.0
    # A few moves give the scatter's size well but its shape roughly, so half of it is the model's.
    covariance = posterior.shared_covariance
    caution = freedom / max(freedom - 2.0, 1.0)
    widened = caution * np.maximum(ratio / 2.0, 1.0) * covariance
    widened += caution * min(0.5, 1.0 - 1.0 / ratio) * moves.T @ moves / expected
    factor = max(
        np.sqrt(np.diag(widened)[part] / np.diag(covariance)[part]).max() for part in cameras
    )
    return replace(solution, posterior=replace(posterior, shared_covariance=widened)), float(factor)


def _stretches(solution: Solution, count: int) -> list[list[int]]:
    """The factors of each stretch of consecutive stations."""
    model, ranks = solution.model, time_ranks(solution.model)
    places = max(ranks.values()) + 1
    stretches: dict[int, list[int]] = {}
    for number, label in enumerate(solution.linear.system.graph.labels):
        if label.kind in ("view", "pose", "station"):
            station = (
                label.subject if label.kind == "station" else model.views[label.subject].station
            )
            if station in ranks:
                stretches.setdefault(ranks[station] * count // places, []).append(number)
    return list(stretches.values())
