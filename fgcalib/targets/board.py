"""What every calibration target has in common."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fgcalib.common.geometry import Array, Indices, make_pose, transform
from fgcalib.errors import InputError
from fgcalib.targets.artwork import Artwork


@dataclass(frozen=True, eq=False)
class Symmetry:
    """A turn of the board that a detector cannot tell from no turn.

    If the turn happened, the point detected as ``i`` is really ``true_ids[i]``, and
    ``points[true_ids] == transform(true_from_detected, points)``.
    """

    true_ids: Indices
    true_from_detected: Array


class Board:
    """A target with known points."""

    def __init__(self, spec: str, points: Array) -> None:
        self.spec = spec
        """The text that `parse_target` turns into this board."""
        self.points = points
        """(N, 3) in metres in the target frame. A point's id is its row."""

    def symmetries(self) -> list[Symmetry]:
        """The turns that detections may differ by, the identity first."""
        return [Symmetry(np.arange(len(self.points)), np.eye(4))]

    def artwork(self) -> Artwork:
        """What is printed on the board."""
        raise InputError(
            f"The target {self.spec} is only a list of points, so it cannot be drawn. "
            "Use a board such as chessboard:9x6:25mm."
        )

    def __repr__(self) -> str:
        return f"<board {self.spec}>"


def grid_points(xs: ArrayLike, ys: ArrayLike) -> Array:
    """The points (len(xs) * len(ys), 3) of a flat grid, row by row."""
    x, y = np.meshgrid(np.asarray(xs, float), np.asarray(ys, float))
    return np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])


def quarter_turn_symmetries(points: Array) -> list[Symmetry]:
    """The multiples of 90° about z that map flat `points` onto themselves, the identity first."""
    centre = (points.min(axis=0) + points.max(axis=0)) / 2.0
    tolerance = 1e-6 * np.ptp(points)

    def row_order(flat: Array) -> Indices:
        return np.lexsort(np.rint(flat[:, :2] / (np.pi * tolerance)).T)

    symmetries = []
    for cosine, sine in ((1, 0), (-1, 0), (0, 1), (0, -1)):
        rotation = np.array([[cosine, -sine, 0.0], [sine, cosine, 0.0], [0.0, 0.0, 1.0]])
        turn = make_pose(rotation, centre - rotation @ centre)
        turned = transform(turn, points)
        true_ids = np.empty(len(points), np.intp)
        true_ids[row_order(turned)] = row_order(points)
        if np.abs(points[true_ids] - turned).max() < tolerance:
            symmetries.append(Symmetry(true_ids, turn))
    return symmetries
