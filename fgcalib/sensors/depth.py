"""The factors for the depths of a view's points."""

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.sampling import spread_subset
from fgcalib.data.depth import MIN_PLANE_POINTS
from fgcalib.factors import depth_factor
from fgcalib.graph.build import Graph
from fgcalib.graph.chains import camera_from_target
from fgcalib.graph.keys import Key
from fgcalib.graph.labels import FactorLabel
from fgcalib.graph.noise import depth_groups

DEPTH_SIGMAS = np.array([0.02, 0.01])
"""The prior on a depth's scale error, and on its offset in metres."""

_MAX_POINTS = 150  # of a view. What they share outweighs the scatter of so many.


def add_depths(graph: Graph, index: int) -> None:
    model, view = graph.model, graph.model.views[index]
    board, shape = model.targets[view.target].board, model.targets[view.target].shape
    assert board and view.depths is not None and view.point_ids is not None
    known = np.flatnonzero(np.isfinite(view.depths) & ~model.outliers.get(index, np.False_))
    if not len(known):
        return
    known = known[spread_subset(len(known), _MAX_POINTS)]
    ids, depths = view.point_ids[known], view.depths[known]
    for group, rows in zip(
        depth_groups(view.camera), depth_rows(board.points[ids], depths), strict=True
    ):
        if not len(rows):
            continue
        factor = depth_factor(
            camera_from_target(model, index),
            board.points[ids],
            depths,
            rows / graph.noise[group],
            Key.DEPTH(view.camera),
            shape=(Key.SHAPE(view.target), shape.basis[:, ids]) if shape else None,
        )
        graph.add(factor, FactorLabel("depth", index, (group,), len(rows)))


def depth_rows(points: Array, depths: Array) -> tuple[Array, Array]:
    """What whitens a view's depth errors at unit noise levels: of single points, and shared.

    Depth by triangulation has noise that grows with the square of the distance. Neighbouring points
    share much of it, so the plane through a view's errors has a noise level of its own.
    """
    count, weight = len(points), float(np.median(depths)) ** -2
    if count < MIN_PLANE_POINTS:
        return weight * np.eye(count), np.empty((0, count))
    centred = points - points.mean(axis=0)
    across = centred @ np.linalg.eigh(centred.T @ centred)[1][:, 1:]
    rows = np.linalg.qr(np.column_stack([np.ones(count), across]), mode="complete")[0].T
    return weight * rows[3:], weight * rows[:3] / np.sqrt(count)
