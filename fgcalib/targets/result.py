"""A target's shape and landmarks in the result's terms, and the warning about its layout."""

import numpy as np

from fgcalib.common.messages import millimetres
from fgcalib.data.posterior import Posterior
from fgcalib.data.result import (
    BoardShape,
    Landmarks,
    Quantity,
    ScaleBarCheck,
)
from fgcalib.errors import Notice
from fgcalib.graph.keys import (
    Key,
    State,
    kind_of,
    landmark_key,
    landmark_of,
)
from fgcalib.graph.model import Model
from fgcalib.graph.predict import (
    known_points,
    quantity,
)
from fgcalib.targets.markers import Charuco
from fgcalib.targets.shape import board_radius
from fgcalib.targets.thresholds import TARGETS


def shape_result(model: Model, state: State, posterior: Posterior[int], index: int) -> BoardShape:
    target, key = model.targets[index], Key.SHAPE(index)
    assert target.board is not None and target.shape is not None
    board, names = target.board, target.shape.names
    scale = flatness = None
    if target.shape.has_scale:
        growth, radius = quantity(state, posterior, key), board_radius(board.points)
        scale = Quantity(1.0 + growth.value / radius, growth.sigma / radius)
    if "twist" in names:
        points = known_points(model, state, index)[1]
        centred = points - points.mean(axis=0)
        flatness = float(np.ptp(centred @ np.linalg.eigh(centred.T @ centred)[1][:, 0]))
    coefficients = dict(zip(names, state[key].tolist(), strict=True))
    return BoardShape(scale=scale, flatness=flatness, coefficients=coefficients)


def landmark_results(model: Model, state: State, posterior: Posterior[int]) -> list[Landmarks]:
    keys = sorted(
        key for key in (*posterior.shared, *posterior.local) if kind_of(key) is Key.LANDMARK
    )
    clouds = []
    for index, target in enumerate(model.targets):
        target_keys = [key for key in keys if landmark_of(key)[0] == index]
        checks = []
        for bar in target.scale_bars:
            ends = [landmark_key(index, bar.first), landmark_key(index, bar.second)]
            if all(end in posterior for end in ends):
                span = state[ends[1]] - state[ends[0]]
                length = float(np.linalg.norm(span))
                slope = np.concatenate([-span, span]) / length
                estimate = Quantity(length, float(np.sqrt(slope @ posterior.joint(ends) @ slope)))
                checks.append(
                    ScaleBarCheck(
                        first=bar.first,
                        second=bar.second,
                        length=bar.length,
                        estimate=estimate,
                        check_only=bar.check_only,
                    )
                )
        if target_keys:
            clouds.append(
                Landmarks(
                    target=target.name,
                    frame=target.name if target.board else target.parent,
                    ids=[landmark_of(key)[1] for key in target_keys],
                    points=np.array([state[key] for key in target_keys]),
                    scale_bars=checks,
                )
            )
    return clouds


def unchecked_layout(model: Model, index: int) -> Notice | None:
    """With an odd number of columns, the two ChArUco layouts differ only at the rows' ends."""
    board = model.targets[index].board
    if not isinstance(board, Charuco) or board.columns % 2 == 0 or board.rows % 2:
        return None
    # Under the wrong layout, this column of points would lie on the board's edge.
    column, width = (board.columns - 2) * board.legacy, board.columns - 1
    seen = [
        np.count_nonzero(model.points_seen(number)[0] % width == column)
        for number, view in model.views.items()
        if view.target == index and view.image is not None
    ]
    if not seen or max(seen) >= TARGETS.min_edge_points:
        return None
    fix = (
        "was printed with OpenCV 4.6 or later, leave out"
        if board.legacy
        else ("was printed with OpenCV before 4.6, add")
    )
    message = (
        f"{model.targets[index].name}: no view shows the corners at its "
        f"{'right' if board.legacy else 'left'} edge, which alone tell ChArUco's two layouts "
        f"apart. The wrong one puts the target's origin one square ({millimetres(board.pitch)}) "
        f"off; the camera is not affected. If the board {fix} :legacy. Or add a view of the whole "
        "board."
    )
    return Notice("layout-unchecked", message)
