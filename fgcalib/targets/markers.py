"""Boards with coded markers, whose points a detector can tell apart."""

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask
from fgcalib.errors import InputError
from fgcalib.targets.artwork import Artwork, cell_rectangles
from fgcalib.targets.board import Board, grid_points
from fgcalib.targets.dictionaries import APRILTAG_PREFIX, DICTIONARIES, Dictionary

_UNIT_SQUARE = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])


class MarkerBoard(Board):
    """A board with upright square markers of one size."""

    border = 1
    """The width of a marker's black border, in cells."""
    half_turned = False
    """Whether the markers are upside down to OpenCV, as upright AprilTags are."""
    marker_spacing: float
    """From a marker's centre to the nearest one's."""

    def __init__(
        self,
        spec: str,
        points: Array,
        dictionary: Dictionary,
        marker_size: float,
        top_lefts: Array,
        marker_ids: Indices,
    ) -> None:
        super().__init__(spec, points)
        self.dictionary, self.marker_size, self.marker_ids = dictionary, marker_size, marker_ids
        self.marker_corners: Array = top_lefts[:, None, :2] + marker_size * _UNIT_SQUARE
        """(M, 4, 2): each marker's corners, clockwise from its top left."""

    @property
    def cell(self) -> float:
        """The side of one bit of a marker."""
        return self.marker_size / (self.dictionary.bits + 2 * self.border)

    def _marker_rectangles(self) -> Array:
        rectangles = []
        for marker_id, (left, top) in zip(self.marker_ids, self.marker_corners[:, 0], strict=True):
            black = self.dictionary.black_cells(int(marker_id), self.border)
            black = black[::-1, ::-1] if self.half_turned else black
            rectangles.append(cell_rectangles(black, left, top, self.cell))
        return np.vstack(rectangles)


class Charuco(MarkerBoard):
    """A chessboard of `columns` × `rows` squares with a marker in each white one.

    The points are the inner corners. The top left square is black, except on a `legacy` board
    (OpenCV before 4.6) with an even number of rows.
    """

    def __init__(
        self,
        spec: str,
        columns: int,
        rows: int,
        pitch: float,
        marker_size: float,
        dictionary: Dictionary,
        legacy: bool,
    ) -> None:
        self.columns, self.rows, self.pitch, self.legacy = columns, rows, pitch, legacy
        self.marker_spacing = pitch * 2.0**0.5
        black_parity = int(legacy and rows % 2 == 0)
        self.black_squares: Mask = np.indices((rows, columns)).sum(axis=0) % 2 == black_parity
        top_lefts = (np.argwhere(~self.black_squares)[:, ::-1] - 0.5) * pitch - marker_size / 2.0
        points = grid_points(np.arange(columns - 1) * pitch, np.arange(rows - 1) * pitch)
        super().__init__(
            spec, points, dictionary, marker_size, top_lefts, np.arange(len(top_lefts))
        )

    def artwork(self) -> Artwork:
        squares = cell_rectangles(self.black_squares, -self.pitch, -self.pitch, self.pitch)
        return Artwork(0.4 * self.pitch, np.vstack([squares, self._marker_rectangles()]))


class MarkerGrid(MarkerBoard):
    """`columns` × `rows` markers, numbered along rows. The points are their corners."""

    def __init__(
        self,
        spec: str,
        columns: int,
        rows: int,
        marker_size: float,
        gap: float,
        dictionary: Dictionary,
        first_id: int = 0,
    ) -> None:
        self.columns, self.rows, self.gap = columns, rows, gap
        self.marker_spacing = marker_size + gap
        lefts, tops = (np.arange(count) * self.marker_spacing for count in (columns, rows))
        xs, ys = (np.add.outer(starts, [0.0, marker_size]).ravel() for starts in (lefts, tops))
        marker_ids = first_id + np.arange(columns * rows)
        super().__init__(
            spec, grid_points(xs, ys), dictionary, marker_size, grid_points(lefts, tops), marker_ids
        )
        ids = np.arange(len(self.points)).reshape(rows, 2, columns, 2)
        self.corner_ids: Indices = ids.swapaxes(1, 2).reshape(-1, 4)[:, [0, 1, 3, 2]]
        """(M, 4): the point ids of `marker_corners`."""

    def artwork(self) -> Artwork:
        return Artwork(2.0 * self.cell, self._marker_rectangles())


class SingleMarker(MarkerGrid):
    """One marker. Without an id it stands for whichever the images show, and is drawn as 0."""

    def __init__(
        self, spec: str, marker_size: float, dictionary: Dictionary, marker_id: int | None
    ) -> None:
        super().__init__(spec, 1, 1, marker_size, 0.0, dictionary, marker_id or 0)
        self.marker_id = marker_id
        self.half_turned = dictionary.name.startswith(APRILTAG_PREFIX)


class AprilGrid(MarkerGrid):
    """Kalibr's board: 36h11 tags with double borders, joined by black squares at their corners.

    Tag 0 is at the bottom left, and the tags count to the right and then upwards.
    """

    border = 2
    half_turned = True

    def __init__(self, spec: str, columns: int, rows: int, marker_size: float, gap: float) -> None:
        super().__init__(spec, columns, rows, marker_size, gap, DICTIONARIES["DICT_APRILTAG_36h11"])
        self.marker_ids = self.marker_ids.reshape(rows, columns)[::-1].ravel()

    def artwork(self) -> Artwork:
        xs, ys = (np.arange(count + 1) * self.marker_spacing for count in (self.columns, self.rows))
        bottom_rights = grid_points(xs, ys)[:, :2]
        squares = np.hstack([bottom_rights - self.gap, bottom_rights])
        return Artwork(2.0 * self.cell, np.vstack([squares, self._marker_rectangles()]))


class MarkerField(Board):
    """Any number of markers at unknown places. Point 4n + c is corner c of marker n."""

    def __init__(self, spec: str, marker: SingleMarker) -> None:
        super().__init__(spec, np.tile(marker.points, (marker.dictionary.size, 1)))
        self.marker = marker
        """Without an id."""

    def single(self, marker_id: int) -> SingleMarker:
        marker = self.marker
        return SingleMarker(
            f"{marker.spec}:{marker_id}", marker.marker_size, marker.dictionary, marker_id
        )

    def artwork(self) -> Artwork:
        raise InputError(
            f"{self.spec} has no one picture. Print each marker by its id, as in "
            f"{self.marker.spec}:0."
        )
