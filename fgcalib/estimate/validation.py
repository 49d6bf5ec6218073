"""Folds of views, and solving again without one."""

from collections.abc import Sequence
from dataclasses import replace

from fgcalib.errors import UndeterminedError
from fgcalib.estimate.determined import check_camera
from fgcalib.estimate.extensions import ModelStages, RobotModelChoice, with_robot
from fgcalib.estimate.thresholds import MODEL_CHOICE
from fgcalib.graph.model import Model
from fgcalib.graph.predict import working_distance
from fgcalib.robot.clock import Clock
from fgcalib.solve.batch import solve_again
from fgcalib.solve.point_outliers import find_outliers
from fgcalib.solve.problem import Solution

FOLDS = 5


def folds_of(model: Model) -> list[list[int]]:
    """Views by their station's index modulo 5; along a trajectory, in stretches of time.

    Views at one pose stay together, or each would give away the others' robot error.
    """
    folds: list[list[int]] = [[] for _ in range(FOLDS)]
    ranks = time_ranks(model)
    places = max(ranks.values()) + 1
    for index, view in model.views.items():
        station = view.station or 0
        if isinstance(model.robot, Clock):
            folds[ranks[station] * FOLDS // places].append(index)
        else:
            folds[(ranks[station] if model.first_visits else station) % FOLDS].append(index)
    return [fold for fold in folds if fold]


def time_ranks(model: Model) -> dict[int, int]:
    """For each view's station, its pose's place in the order of recording."""
    stations = {view.station or 0 for view in model.views.values()}
    places = sorted(
        set(map(model.first_visit, stations)), key=lambda n: (model.stations[n].time or 0.0, n)
    )
    ranks = {place: rank for rank, place in enumerate(places)}
    return {station: ranks[model.first_visit(station)] for station in stations}


def refit_without(
    stages: ModelStages, choice: RobotModelChoice, views: Sequence[int]
) -> ModelStages:
    """Everything estimated again, noise levels and kernel too. Only the start is inherited."""

    def without(solution: Solution) -> Solution:
        problem = solution.problem
        model = problem.model.without_views(views)
        if any(map(model.is_scene, model.views.values())):  # some landmarks have lost their depth
            model = replace(model, outliers=find_outliers(model, problem.state, problem.noise))
        if len(model.used_stations()) < MODEL_CHOICE.min_validated_stations - 1:
            raise UndeterminedError("too few views remain")
        return solve_again(replace(problem, model=model))

    plain = without(stages.plain)
    distance = working_distance(plain.model, plain.state)
    for camera in range(len(plain.model.cameras)):
        check_camera(plain.model, plain.state, plain.posterior, camera, distance)
    warped = plain if stages.warped is stages.plain else without(stages.warped)
    return ModelStages(plain, warped, with_robot(warped, choice))
