"""The rule for views whose poses are outliers."""

import numpy as np

from fgcalib.common.geometry import Array, Indices
from fgcalib.common.significance import SIGNIFICANCE
from fgcalib.common.statistics import pose_chi_square_limit
from fgcalib.graph.model import Model
from fgcalib.graph.noise import NoiseGroup, NoiseLevels, link_groups, odometry_groups
from fgcalib.solve.linear import LinearSolution
from fgcalib.solve.noise import estimate_noise
from fgcalib.solve.thresholds import OUTLIERS

_MEDIAN_CHI_SQUARE = 5.348  # six degrees of freedom


def pose_outlier_limit(count: int) -> float:
    """The chi-square past which a pose is an outlier among `count`, in batch and online."""
    # The noise level of few poses is itself uncertain, like a variance from fewer still.
    freedom = 2.0 * max(count - 3, 1)
    limit = pose_chi_square_limit(freedom, SIGNIFICANCE.pose_outlier / max(count, 1))
    return max(float(limit), OUTLIERS.min_pose_chi_square)


def outlier_views(model: Model, solution: LinearSolution) -> dict[int, str]:
    """The views whose pose the others contradict most, if any, with the reason."""
    if found := _outliers(solution, "pose") or _flexed_views(model, solution):
        return _reasons(found)
    reasons: dict[int, str] = {}
    for link in model.moving_links:
        stations = _reasons(_outliers(solution, "report", link_groups(link.number)[0]))
        reasons |= {
            index: stations[station]
            for index, view in (model.views.items() if stations else ())
            for station in model.stations_of(view)
            if station in stations and link in model.links_of(view)
        }
    return reasons


def _flexed_views(model: Model, solution: LinearSolution) -> dict[int, float]:
    """A flex that is an outlier takes all views with it that share it."""
    if not (found := _outliers(solution, "flex")):
        return found
    flexes = {n: model.cameras[v.camera].flex_key(model, v) for n, v in model.views.items()}
    by_flex = {flexes[index]: chi_square for index, chi_square in found.items()}
    return {index: by_flex[key] for index, key in flexes.items() if key in by_flex}


def with_slips(model: Model, solution: LinearSolution) -> Model | None:
    """The model without odometry's steps that the views contradict most. None if there are none."""
    slipped = model
    for link in model.moving_links:
        if found := _outliers(solution, "odometry", odometry_groups(link.number)[0]):
            slipped = slipped.with_link(link.without_steps(found))
    return None if slipped is model else slipped


def _reasons(chi_squares: dict[int, float]) -> dict[int, str]:
    return {
        subject: f"its pose is {np.sqrt(chi_square):.0f} σ from what the other views predict"
        for subject, chi_square in chi_squares.items()
    }


def _outliers(
    solution: LinearSolution, kind: str, group: NoiseGroup | None = None
) -> dict[int, float]:
    """The chi-squares of the worst factors of this kind, by their subject."""
    labels = solution.system.graph.labels
    factors = [
        number
        for number, label in enumerate(labels)
        if label.kind == kind and (group is None or group in label.groups)
    ]
    if len(factors) < 5:
        return {}
    chi_squares = _trimmed_chi_squares(solution, np.array(factors))
    if chi_squares.max() <= OUTLIERS.min_pose_chi_square:
        return {}
    # A bad view raises its neighbours' chi-squares too, so only the worst go in one round.
    limit = max(pose_outlier_limit(len(factors)), float(chi_squares.max()) / 4.0)
    return {
        labels[number].subject: float(chi_square)
        for number, chi_square in zip(factors, chi_squares, strict=True)
        if chi_square > limit
    }


def _trimmed_chi_squares(solution: LinearSolution, factors: Indices) -> Array:
    """Chi-squares against a fit without the worst few, which would otherwise hide each other."""
    chi_squares = _relative(solution.innovations(factors.tolist()).chi_squares)
    worst: set[int] = set()
    levels: NoiseLevels = solution.noise
    suspicious = chi_squares.max() > OUTLIERS.refit_chi_square + 2.0 * np.log(len(factors))
    for _ in range(2 if suspicious else 0):
        previous = worst
        worst = set(
            factors[np.argsort(-chi_squares)[: int(OUTLIERS.trimmed_share * len(factors))]].tolist()
        )
        if worst == previous:
            break
        levels, trimmed = estimate_noise(solution.system, left_out=worst, start=levels)
        chi_squares = _relative(trimmed.innovations(factors.tolist()).chi_squares)
    return chi_squares


def _relative(chi_squares: Array) -> Array:
    """Scaled so that the median is as expected: the noise levels include the bad views."""
    return chi_squares * _MEDIAN_CHI_SQUARE / max(float(np.median(chi_squares)), 1e-3)
