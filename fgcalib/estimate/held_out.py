"""How well a solution predicts views that it has not seen."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, invert, rotation_angle, transform
from fgcalib.data.depth import measured_positions
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.result import HeldOutError
from fgcalib.graph.keys import Key, State, landmark_key
from fgcalib.graph.model import Model
from fgcalib.graph.predict import (
    camera_intrinsics,
    expected_state,
    measured_pose,
    predicted_pose,
    target_points,
)
from fgcalib.initialise.pnp import locate
from fgcalib.initialise.pose_refinement import refine_poses
from fgcalib.solve.problem import Solution

_MIN_POINTS = 4


class PredictionError(NamedTuple):
    """One view's mean squared errors."""

    points: int
    pixels: float | None
    metres: float
    radians: float | None = None
    """Instead of the others, where only orientations count."""


class _Prediction(NamedTuple):
    """Of an image. Those of one size are compared with their pixels together, which is quicker."""

    points: Array
    pixels: Array


def held_out_errors(
    solution: Solution, everything: Model, views: Iterable[int], corrected: Container[int] = ()
) -> dict[int, PredictionError]:
    """Predict these views of `everything` from the reports alone. `corrected` has links."""
    model = replace(
        solution.model,
        stations=everything.stations,
        views=everything.views,
        outliers=everything.outliers,
        flexible=False,
    )
    state, errors = dict(solution.state), dict[int, PredictionError]()
    alike: dict[tuple[int, int], dict[int, _Prediction]] = {}
    known = set(solution.linear.system.graph.keys())
    for index in views:
        for station in model.stations_of(model.views[index]):
            state |= expected_state(model, solution.state, station, known, corrected)
        answer = _view_error(solution, model, state, index)
        if isinstance(answer, _Prediction):
            alike.setdefault((model.views[index].camera, len(answer.pixels)), {})[index] = answer
        elif answer:
            errors[index] = answer
    for (camera, _), group in alike.items():
        points, pixels = map(np.array, zip(*group.values(), strict=True))
        lens = camera_intrinsics(model, state, camera)
        errors |= zip(group, _prediction_errors(points, pixels, lens), strict=True)
    return errors


def _view_error(
    solution: Solution, model: Model, state: State, index: int
) -> PredictionError | _Prediction | None:
    view, predicted = model.views[index], predicted_pose(model, state, index)
    if view.pixels is None or view.point_ids is None:
        measured = measured_pose(model, state, index)
        gap = predicted[:3, 3] - measured[:3, 3]
        if model.orientation_only:
            return _turn_error(predicted, measured)
        return PredictionError(1, None, float(gap @ gap))
    (ids, pixels), lens = model.points_seen(index), camera_intrinsics(model, state, view.camera)
    if model.is_scene(view):
        known = [landmark_key(view.target, n) in solution.posterior for n in ids.tolist()]
        ids, pixels = ids[known], pixels[known]
    local, is_point = target_points(model, state, view, ids), model.targets[view.target].is_point
    if len(ids) < (1 if is_point else _MIN_POINTS):
        return None
    if model.orientation_only:
        located = locate(local, pixels, lens)
        return located and min(
            (_turn_error(predicted, pose) for pose in located.poses), key=lambda e: e.radians or 0.0
        )
    points = transform(predicted, local)
    if not is_point and view.positions is None:
        return _Prediction(points, pixels)
    error = (
        _point_error(points, pixels, lens) if is_point else prediction_error(points, pixels, lens)
    )
    if (
        (is_point or view.positions is not None)
        and Key.DEPTH(view.camera) in state
        and view.depths is not None
    ):
        seen = measured_positions(view, lens, state[Key.DEPTH(view.camera)])[
            np.isin(view.point_ids, ids)
        ]
        if np.isfinite(seen).any():
            error = error._replace(metres=3.0 * float(np.nanmean((seen - points) ** 2)))
    return error._replace(pixels=None) if view.positions is not None else error


def _turn_error(predicted: Array, measured: Array) -> PredictionError:
    return PredictionError(1, None, 0.0, float(rotation_angle(invert(predicted) @ measured)) ** 2)


def _point_error(predicted: Array, pixel: Array, intrinsics: Intrinsics) -> PredictionError:
    """A single pixel tells no distance, so the point is compared at its predicted depth."""
    gaps = (
        intrinsics.project(predicted) - pixel,
        intrinsics.unproject(pixel) * predicted[0, 2] - predicted,
    )
    return PredictionError(1, float(np.sum(gaps[0] ** 2)), float(np.sum(gaps[1] ** 2)))


def prediction_error(predicted: Array, pixels: Array, intrinsics: Intrinsics) -> PredictionError:
    return _prediction_errors(predicted[None], pixels[None], intrinsics)[0]


def _prediction_errors(
    predicted: Array, pixels: Array, intrinsics: Intrinsics
) -> list[PredictionError]:
    """Compare camera-frame points (V, N, 3) with their pixels, and with where those put them."""
    moves = refine_poses(np.tile(np.eye(4), (len(pixels), 1, 1)), predicted, pixels, intrinsics)
    gaps = intrinsics.project(predicted.reshape(-1, 3)).reshape(pixels.shape) - pixels
    squares, metres = (
        (part**2).sum(axis=2).mean(axis=1).tolist()
        for part in (gaps, transform(moves, predicted) - predicted)
    )
    return [PredictionError(pixels.shape[1], *pair) for pair in zip(squares, metres, strict=True)]


def pooled(errors: Mapping[int, PredictionError]) -> HeldOutError:
    seen = [error for error in errors.values() if error.pixels is not None]
    counts = [error.points for error in seen]
    squares = np.average([error.pixels or 0.0 for error in seen], weights=counts) if seen else None
    turns = [error.radians for error in errors.values() if error.radians is not None]
    return HeldOutError(
        radians=float(np.sqrt(np.mean(turns))) if turns else None,
        pixels=None if squares is None else float(np.sqrt(squares)),
        metres=float(np.sqrt(np.mean([error.metres for error in errors.values()]))),
    )
