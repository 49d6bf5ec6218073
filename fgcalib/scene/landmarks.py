"""A scene's first landmarks: triangulated, checked against the motion, and thinned."""

import heapq
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask, invert
from fgcalib.data.recording import View
from fgcalib.errors import InputError, Notice, UndeterminedError
from fgcalib.graph.keys import State, landmark_key
from fgcalib.graph.model import Model
from fgcalib.graph.predict import camera_intrinsics, predicted_pose
from fgcalib.scene.thresholds import SCENE
from fgcalib.scene.triangulation import Rays, triangulate
from fgcalib.solve.point_outliers import corrupt_views, robust_outlier_limit
from fgcalib.targets.support import supported_observations

_NOISY_TRACK_RATIO = 2.0
# More observations than these cost time, and the robot's error outweighs what they add.
_OBSERVATIONS = 2000
_OBSERVATIONS_PER_VIEW = 40
_MIN_TRACKS = 64  # however long they are. Resampling by regions needs so many.
_MAX_MARKERS = 600  # a user's tracks beyond this many are a tracker's features, and are thinned
_GRID = 6


class _Observations(NamedTuple):
    views: Indices
    ids: Indices
    """Of each track."""
    cells: Indices
    """The part of its image in which each lies, numbered across all images."""
    rays: Rays


def start_landmarks(
    model: Model, state: State
) -> tuple[Model, dict[int, Array], dict[int, Notice]]:
    """The model with the tracks worth keeping, their landmarks, and the views left with too few."""
    views, outliers, state = dict(model.views), dict(model.outliers), dict(state)
    for target in sorted({view.target for view in views.values() if model.is_scene(view)}):
        indices = [i for i, view in views.items() if model.is_scene(view) and view.target == target]
        seen = _observations(model, state, indices)
        points = triangulate(seen.rays)
        fitting, chosen = _choose(model, target, seen, seen.rays.residuals(points))
        state |= {
            landmark_key(target, point_id): point
            for point_id, point in zip(seen.ids[chosen].tolist(), points[chosen], strict=True)
        }
        for index in indices:
            rows, (ids, pixels) = seen.views == index, model.points_seen(index)
            kept = chosen[seen.rays.tracks[rows]]
            views[index] = replace(views[index], point_ids=ids[kept], pixels=pixels[kept])
            outliers[index] = ~fitting[rows][kept]
    model = replace(model, views=views, outliers=outliers)
    sparse_views = {
        index: Notice("bad-view", "too few of its points agree with the other views")
        for index in corrupt_views(model)
    }
    return model.without_views(set(sparse_views)), state, sparse_views


def keeps_all_tracks(views: Sequence[View], count: int) -> bool:
    """Whether the `count` tracks of these views are a user's markers, which are not thinned."""
    return count <= _MAX_MARKERS and all(view.image is None for view in views)


def _observations(model: Model, state: State, indices: list[int]) -> _Observations:
    parts = []
    for index in indices:
        camera, (ids, pixels) = model.views[index].camera, model.points_seen(index)
        lens = camera_intrinsics(model, state, camera)
        pose = invert(predicted_pose(model, state, index))
        directions = lens.unproject(pixels) @ pose[:3, :3].T
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        column, row = (pixels / (lens.width, lens.height) * _GRID).clip(0, _GRID - 1).astype(int).T
        parts.append(
            (
                np.full(len(ids), index),
                ids,
                (index * _GRID + row) * _GRID + column,
                np.tile(pose[:3, 3], (len(ids), 1)),
                directions,
                np.full(len(ids), lens.fx),
            )
        )
    views, ids, cells, *geometry = map(np.concatenate, zip(*parts, strict=True))
    ids, tracks = np.unique(ids, return_inverse=True)
    return _Observations(views, ids, cells, Rays(tracks, *geometry))


def _choose(model: Model, target: int, seen: _Observations, residuals: Array) -> tuple[Mask, Mask]:
    """The observations that fit, and the tracks to use."""
    rays, name = seen.rays, model.targets[target].name
    lengths = np.bincount(rays.tracks)
    # Two rays nearly always meet, so the longer tracks show the noise.
    is_long = lengths[rays.tracks] >= np.quantile(lengths[rays.tracks], 0.5)
    fitting = residuals <= robust_outlier_limit(residuals[is_long])
    fitting = supported_observations(
        seen.views, rays.tracks, rays.directions, fitting, SCENE.min_parallax
    )
    counts = rays.total(fitting)
    usable = counts > 0
    if usable.sum() < SCENE.min_landmarks:
        raise UndeterminedError(
            f"{name}: only {usable.sum()} of {len(usable)} tracks stand still and are seen from "
            "different places. Move the camera sideways by a fifth of the scene's distance or "
            "more, besides turning it, and keep the scene still.",
            code="no-parallax",
        )
    ends = [end for bar in model.targets[target].scale_bars for end in (bar.first, bar.second)]
    if unseen := sorted(set(ends) - set(seen.ids.tolist())):
        raise InputError(
            f"{name}: a scale bar ends at point {unseen[0]}, which no usable view shows. Name its "
            "ends by the ids of the observations file or of the COLMAP model.",
            code="unknown-landmark",
        )
    if keeps_all_tracks([model.views[index] for index in np.unique(seen.views)], len(usable)):
        return fitting, usable
    scatter = np.sqrt(rays.total(fitting * residuals**2) / (counts - 1.5).clip(0.5))
    candidates = usable & (counts >= min(3, np.median(counts[usable])))
    long = candidates & (counts >= np.median(counts[candidates]))
    candidates &= scatter <= _NOISY_TRACK_RATIO * np.median(scatter[long])
    budget = max(_OBSERVATIONS, _OBSERVATIONS_PER_VIEW * len(np.unique(seen.views)))
    chosen = _well_spread(seen, fitting, candidates, budget)
    return fitting, chosen | (usable & np.isin(seen.ids, ends))


def _well_spread(seen: _Observations, fitting: Mask, candidates: Mask, budget: int) -> Mask:
    """Take, again and again, the track that adds most to the emptiest parts of the images."""
    tracks, cells = seen.rays.tracks[fitting], seen.cells[fitting]
    counts = np.bincount(tracks, minlength=len(candidates))
    cells_of = np.split(cells[np.argsort(tracks, kind="stable")], np.cumsum(counts)[:-1])
    in_cell = np.zeros(cells.max() + 1)
    in_view = np.zeros(cells.max() // _GRID**2 + 1)

    def gain(track: int) -> float:
        track_cells = cells_of[track]
        emptiness = (
            1.0 / (1.0 + in_cell[track_cells]) ** 2
            + 1.0 / (1.0 + in_view[track_cells // _GRID**2] / 8) ** 2
        )
        # The landmark itself absorbs three of its coordinates.
        return float(emptiness.mean()) * (len(track_cells) - 1.5)

    # Gains only fall, so a stale one is an upper bound and few need computing again.
    queue = sorted((-gain(track), track) for track in np.flatnonzero(candidates).tolist())
    chosen = np.zeros(len(candidates), bool)
    while queue and (budget > 0 or chosen.sum() < _MIN_TRACKS):
        track = heapq.heappop(queue)[1]
        if queue and (fresh := -gain(track)) > 0.95 * queue[0][0]:
            heapq.heappush(queue, (fresh, track))
            continue
        chosen[track] = True
        in_cell[cells_of[track]] += 1
        in_view[cells_of[track] // _GRID**2] += 1
        budget -= len(cells_of[track])
    return chosen
