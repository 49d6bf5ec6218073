"""Validation: solving again without each fold of views, and predicting that fold."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from fgcalib.common.progress import Progress
from fgcalib.common.workers import computed_aside
from fgcalib.data.result import HeldOutError, Validation
from fgcalib.errors import UndeterminedError
from fgcalib.estimate.continuity import is_continuous
from fgcalib.estimate.determined import check_cameras
from fgcalib.estimate.held_out import held_out_errors, pooled
from fgcalib.estimate.selection import ChosenModel, with_robot
from fgcalib.estimate.thresholds import MODEL_CHOICE
from fgcalib.graph.keys import retracted
from fgcalib.graph.model import Model
from fgcalib.graph.sensor import PredictionError
from fgcalib.links.reported import reported_links
from fgcalib.links.systematic import ErrorChoices
from fgcalib.solve.batch import solve_again
from fgcalib.solve.point_outliers import find_outliers
from fgcalib.solve.problem import Solution

FOLDS = 5
_Errors: TypeAlias = dict[int, PredictionError]


def folds_of(model: Model) -> list[list[int]]:
    """Views by the order of their stations, modulo 5; along a trajectory, in stretches of time.

    Views at one pose stay together, or each would give away the others' robot error.
    """
    folds: list[list[int]] = [[] for _ in range(FOLDS)]
    ranks = time_ranks(model)
    # Across a whole stretch, the odometry's drift would be all that is measured.
    places, in_stretches = max(ranks.values()) + 1, is_continuous(model) and not model.drifts
    for index, view in model.views.items():
        station = view.station or 0
        if in_stretches:
            folds[ranks[station] * FOLDS // places].append(index)
        else:
            folds[ranks[station] % FOLDS].append(index)
    return [fold for fold in folds if fold]


def time_ranks(model: Model) -> dict[int, int]:
    """For each view's station, its pose's place in the order of recording."""
    stations = {view.station or 0 for view in model.views.values()}
    places = sorted(
        set(map(model.first_visit, stations)), key=lambda n: (model.stations[n].time or 0.0, n)
    )
    ranks = {place: rank for rank, place in enumerate(places)}
    return {station: ranks[model.first_visit(station)] for station in stations}


@dataclass(frozen=True, eq=False)
class Validated:
    validation: Validation
    view_errors: Mapping[int, PredictionError]
    """By view, of the result as it is best used."""
    gains: bool
    """Whether the corrections make the errors clearly smaller."""


def validate(
    plain: Solution,
    chosen: ChosenModel,
    choice: ErrorChoices,
    everything: Model,
    progress: Progress,
) -> Validated:
    """`everything` is the final model, whose links say which corrections are on offer.

    Raises `UndeterminedError` if the views without a fold determine no calibration.
    """
    folds = folds_of(everything)
    offered = [link for link in reported_links(everything) if link.corrects]
    corrects = {link.number for link in offered}
    choice = {
        number: replace(options, min_map_evidence=-np.inf)
        for number, options in choice.items()
        if everything.links[number].errors
    }
    is_large = _is_large(plain.model)

    def errors_of(number: int) -> tuple[_Errors, _Errors, _Errors]:
        fold = folds[number]
        if is_large:
            plain_refit, final = (_stepped_without(s, fold) for s in (plain, chosen.final))
        else:
            plain_refit = refit_without(plain, fold)
            base = plain_refit if chosen.base is plain else refit_without(chosen.base, fold)
            final = with_robot(base, choice).final
        # The plain model may lack views that only a jump explains.
        in_plain = [index for index in fold if index in plain.model.views]
        return (
            held_out_errors(plain_refit, plain.model, in_plain),
            held_out_errors(final, everything, fold),
            held_out_errors(final, everything, fold, corrects) if corrects else {},
        )

    of_plain, uncorrected, corrected = _Errors(), _Errors(), _Errors()
    is_slow = everything.has_link_errors and not is_large  # else a fork costs as much as it gains
    with computed_aside(errors_of, len(folds), may_fork=is_slow) as answers:
        progress("Validating", 0, len(folds))
        for number, errors in enumerate(answers, 1):
            for known, new in zip((of_plain, uncorrected, corrected), errors, strict=True):
                known.update(new)
            progress("Validating", number, len(folds))
    needed = (1.0 - MODEL_CHOICE.min_correction_gain) * _size(pooled(uncorrected))
    gains = bool(corrects) and _size(pooled(corrected)) < needed
    is_applied = gains or any(link.kinematics for link in offered)
    validation = Validation(
        folds=len(folds),
        without_correction=pooled(uncorrected),
        with_correction=pooled(corrected) if is_applied else None,
        plain_model=pooled(of_plain),
    )
    return Validated(validation, corrected if is_applied else uncorrected, gains)


def _is_large(model: Model) -> bool:
    """Whether a fold hardly changes the noise levels and the kernel, or the linearisation."""
    has_landmarks = any(map(model.has_landmarks, model.views.values()))
    is_plain = not (has_landmarks or model.drifts or model.clock)
    return is_plain and len(set(time_ranks(model).values())) > MODEL_CHOICE.max_refitted_stations


def _stepped_without(solution: Solution, views: Sequence[int]) -> Solution:
    """Every variable estimated again, by one step of the linear system at hand."""
    graph, gone = solution.linear.system.graph, set(views)
    factors = [n for n, f in enumerate(graph.labels) if f.is_of_view and f.subject in gone]
    linear = solution.linear.system.solve(solution.linear.noise, factors)
    state = {**solution.state, **retracted(graph.state, linear.steps())}
    problem = replace(solution.problem, model=solution.model.without_views(views), state=state)
    refit = Solution(problem, linear, linear.posterior, converged=True)
    check_cameras(refit)
    return refit


def refit_without(solution: Solution, views: Sequence[int]) -> Solution:
    """Everything estimated again, noise levels too. Only the start is inherited."""
    problem = solution.problem
    model = problem.model.without_views(views)
    if any(map(model.is_scene, model.views.values())):  # some landmarks have lost their depth
        model = replace(model, outliers=find_outliers(model, problem.state, problem.noise))
    if len(model.used_stations()) < MODEL_CHOICE.min_validated_stations - 1:
        raise UndeterminedError("too few views remain")
    refit = solve_again(replace(problem, model=model))
    check_cameras(refit)
    return refit


def _size(error: HeldOutError) -> float:
    if error.radians is not None:
        return error.radians
    return error.metres if error.pixels is None else error.pixels
