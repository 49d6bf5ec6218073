"""How well a solution predicts views that it has not seen."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, transform
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.result import HeldOutError
from fgcalib.graph.keys import Key, landmark_key
from fgcalib.graph.model import Model
from fgcalib.graph.predict import (
    camera_intrinsics,
    expected_robot_pose,
    measured_pose,
    predicted_pose,
    reported_pose,
    target_points,
)
from fgcalib.initialise.pose_refinement import refine_poses
from fgcalib.solve.problem import Solution

_MIN_POINTS = 4


class PredictionError(NamedTuple):
    """One view's mean squared errors."""

    points: int
    pixels: float | None
    metres: float


def held_out_errors(
    solution: Solution, everything: Model, views: Iterable[int], *, corrected: bool
) -> dict[int, PredictionError]:
    """Predict these views of `everything` from their robot poses alone."""
    model = replace(
        solution.model,
        stations=everything.stations,
        views=everything.views,
        outliers=everything.outliers,
        flexible=False,
    )
    state, errors = dict(solution.state), {}
    place = expected_robot_pose if corrected else reported_pose
    for index in views:
        view = model.views[index]
        for station in model.stations_of(view):
            state[Key.STATION(station)] = place(model, solution.state, station)
        predicted = predicted_pose(model, state, index)
        if view.pixels is None:
            gap = predicted[:3, 3] - measured_pose(model, state, index)[:3, 3]
            errors[index] = PredictionError(1, None, float(gap @ gap))
            continue
        ids, pixels = model.points_seen(index)
        if model.is_scene(view):
            known = [
                landmark_key(view.target, point_id) in solution.posterior
                for point_id in ids.tolist()
            ]
            ids, pixels = ids[known], pixels[known]
        if len(ids) >= _MIN_POINTS:
            points = transform(predicted, target_points(model, state, view, ids))
            errors[index] = prediction_error(
                points, pixels, camera_intrinsics(model, state, view.camera)
            )
    return errors


def prediction_error(predicted: Array, pixels: Array, intrinsics: Intrinsics) -> PredictionError:
    """Compare predicted camera-frame points with their pixels, and with where those put them."""
    measured = transform(refine_poses(np.eye(4), predicted, pixels, intrinsics), predicted)
    squares = ((intrinsics.project(predicted) - pixels) ** 2).sum(axis=1)
    return PredictionError(
        len(pixels), float(squares.mean()), float(((measured - predicted) ** 2).sum(axis=1).mean())
    )


def pooled(errors: Mapping[int, PredictionError]) -> HeldOutError:
    seen = [error for error in errors.values() if error.pixels is not None]
    counts = [error.points for error in seen]
    squares = np.average([error.pixels or 0.0 for error in seen], weights=counts) if seen else None
    return HeldOutError(
        pixels=None if squares is None else float(np.sqrt(squares)),
        metres=float(np.sqrt(np.mean([error.metres for error in errors.values()]))),
    )
