"""How far a camera's views are from their prediction, in pixels and at the target."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fgcalib.common.geometry import Array, Indices, transform
from fgcalib.data.depth import measured_positions
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import View
from fgcalib.graph.keys import Key, State, landmark_key
from fgcalib.graph.model import Model
from fgcalib.graph.predict import camera_intrinsics, predicted_pose, shutter_skew
from fgcalib.graph.sensor import Estimate, PredictionError
from fgcalib.sensors.pnp import MIN_POINTS, locate
from fgcalib.sensors.pose_refinement import refine_poses
from fgcalib.sensors.poses import turn_error


def pixel_errors(
    model: Model, known: Estimate, camera: int, indices: Sequence[int]
) -> dict[int, PredictionError]:
    lens, errors = camera_intrinsics(model, known.state, camera), dict[int, PredictionError]()
    alike = defaultdict[int, dict[int, tuple[Array, Array]]](dict)
    for index in indices:
        view, (ids, pixels) = model.views[index], model.points_seen(index)
        target, predicted = model.targets[view.target], predicted_pose(model, known.state, index)
        if model.is_scene(view):
            is_known = [landmark_key(view.target, n) in known.posterior for n in ids.tolist()]
            ids, pixels = ids[is_known], pixels[is_known]
        if len(ids) < (1 if target.is_point else MIN_POINTS):
            continue
        local = target.points(known.state, ids)
        points = transform(predicted, local)
        if (key := Key.READOUT(camera)) in known.state:
            skew = shutter_skew(model, known.state, view, local, pixels)
            pixels = pixels - known.state[key][0] * skew
        if model.orientation_only:
            if located := locate(local, pixels, lens):
                turns = (turn_error(predicted, pose) for pose in located.poses)
                errors[index] = min(turns, key=lambda error: error.radians or 0.0)
        elif target.is_point or view.positions is not None:
            error = (_point_error if target.is_point else prediction_error)(points, pixels, lens)
            errors[index] = _by_depth(error, view, ids, points, lens, known.state)
        else:
            alike[len(pixels)][index] = points, pixels
    for group in alike.values():  # views of one size are quicker together
        points, pixels = map(np.array, zip(*group.values(), strict=True))
        errors |= zip(group, _prediction_errors(points, pixels, lens), strict=True)
    return errors


def _by_depth(
    error: PredictionError, view: View, ids: Indices, points: Array, lens: Intrinsics, state: State
) -> PredictionError:
    """With the distance to the measured positions, where the view has depths."""
    if (key := Key.DEPTH(view.camera)) in state and view.depths is not None:
        seen = measured_positions(view, lens, state[key])[np.isin(np.asarray(view.point_ids), ids)]
        if np.isfinite(seen).any():
            error = error._replace(metres=3.0 * float(np.nanmean((seen - points) ** 2)))
    return error._replace(pixels=None) if view.positions is not None else error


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
