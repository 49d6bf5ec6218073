"""What is printed on a board: one description for printing and for rendering."""

from dataclasses import dataclass, field

import numpy as np

from fgcalib.common.geometry import Array, Mask


@dataclass(frozen=True, eq=False)
class Artwork:
    """Black shapes that do not overlap, on white, in metres in the target frame."""

    margin: float
    """The white border that a detector needs around the shapes."""
    rectangles: Array = field(default_factory=lambda: np.empty((0, 4)))
    """(N, 4): left, top, right, bottom."""
    discs: Array = field(default_factory=lambda: np.empty((0, 3)))
    """(M, 3): x, y, radius."""

    @property
    def bounds(self) -> Array:
        """Left, top, right and bottom of the white sheet."""
        centres, radii = self.discs[:, :2], self.discs[:, 2:]
        extremes = np.vstack([self.rectangles.reshape(-1, 2), centres - radii, centres + radii])
        return np.concatenate([extremes.min(0) - self.margin, extremes.max(0) + self.margin])


def cell_rectangles(black: Mask, left: float, top: float, cell: float) -> Array:
    """Rectangles that cover the true cells of a square grid, one for each run along a row."""
    steps = np.diff(black.astype(int), axis=1, prepend=0, append=0)
    rows, starts = np.nonzero(steps > 0)
    ends = np.nonzero(steps < 0)[1]
    in_cells = np.column_stack([starts, rows, ends, rows + 1])
    return np.asarray(in_cells * cell + [left, top, left, top], float)
