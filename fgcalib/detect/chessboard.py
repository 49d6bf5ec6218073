"""Chessboards: saddle points, joined into a grid whose size is then compared with the declared.

OpenCV's detector is told the size. It returns part of a larger board, and is slow to give up.
"""

from collections.abc import Iterator

import numpy as np

from fgcalib.common.geometry import Array, Indices
from fgcalib.data.image import Image
from fgcalib.detect.found import Found, at_full_size, pyramid, sample
from fgcalib.detect.lattice import (
    Probe,
    continues_beyond,
    exceeds,
    find_tables,
    placements,
    rightwardness,
)
from fgcalib.detect.local_maps import local_maps
from fgcalib.detect.saddles import find_saddles
from fgcalib.detect.subpixel import limit_windows, symmetric_centres
from fgcalib.targets.grids import Chessboard

_PROBE = Probe(start=0.5, step=1.0, inside=0.5, beyond=-1.4)
_REACH = 0.6
"""Of the window that refines a corner, in squares."""


def find_chessboard(grey: Image, board: Chessboard) -> Found:
    layout = np.ones((board.rows, board.columns), bool)
    largest, cut_short = np.empty((0, 0), np.intp), False
    for table, corners in chessboard_tables(grey, max(layout.shape)):
        options = placements(table, layout)
        if options and continues_beyond(grey, table, corners, _PROBE):
            cut_short = True
        elif options:
            found = _refine(grey, board, _orient(grey, board, options, corners), corners)
            if len(found.point_ids) >= 0.7 * layout.size:
                return found
        elif table.size > largest.size and (table >= 0).mean() > 0.7:
            largest = table
    declared = f"{board.columns}x{board.rows}"
    if largest.size >= 12:
        return Found(
            problem=f"{max(largest.shape)}x{min(largest.shape)} inner corners of a chessboard "
            f"were found, not {declared}",
            larger_grid=exceeds(largest, layout),
        )
    if cut_short:
        return Found(problem=f"the chessboard has more than {declared} corners", larger_grid=True)
    return Found(problem="no chessboard was found")


def chessboard_tables(grey: Image, expected_corners: int = 0) -> Iterator[tuple[Indices, Array]]:
    """Every chequered grid in the image, at every scale, with the corners that it indexes."""
    # A board with few corners along a side has squares that survive more reduction.
    for level, scale in pyramid(grey, 700 if expected_corners <= 14 else 1300):
        corners, twists = find_saddles(level)

        def alike(one: int, other: int, twists: list[complex] = twists) -> bool:
            # Black and white change places from one corner to the next.
            ratio = twists[one] / twists[other]
            return 0.25 < abs(ratio) < 4.0 and ratio.real < -0.6 * abs(ratio)

        for table, staggered in find_tables(corners, alike):
            if not staggered:
                yield table, at_full_size(corners, scale)


def _orient(grey: Image, board: Chessboard, options: list[Indices], corners: Array) -> Indices:
    """The placement whose first square is black; among several, the most upright."""

    def merit(indices: Indices) -> tuple[bool, float]:
        grid = np.where(indices[:, None] >= 0, corners[indices], np.nan)
        grid = grid.reshape(board.rows, board.columns, 2)
        shades = sample(grey, (grid[1:, 1:] + grid[:-1, :-1]) / 2.0)
        signs = (-1) ** np.indices(shades.shape).sum(axis=0)
        black_first = np.nansum(signs * (shades - np.nanmean(shades))) < 0
        return bool(black_first), rightwardness(indices, board.points, corners)

    return max(options, key=merit)


def _refine(grey: Image, board: Chessboard, indices: Indices, corners: Array) -> Found:
    squares, seen = board.points[:, :2] / board.pitch, indices >= 0
    maps = local_maps(squares[seen], corners[indices[seen]], squares)
    guesses = np.where(seen[:, None], corners[indices], maps.pixels)
    pixels, good = symmetric_centres(grey, guesses, limit_windows(_REACH * maps.axes, grey))
    return Found(np.flatnonzero(good), pixels[good])
