"""Finding a regular grid among scattered points, without being told its size.

A table is an array of point indices, laid out as the grid is, with -1 where it has none. Tables
are never mirrored: in the image, a step down is clockwise from a step to the right.
"""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask
from fgcalib.data.image import Image
from fgcalib.detect.found import sample
from fgcalib.detect.local_maps import local_maps

Alike: TypeAlias = Callable[[int, int], bool]
"""Whether two points may be next to each other in the grid."""
_Cells: TypeAlias = dict[complex, int]

_MAX_SEEDS = 150
_TOLERANCE = 0.3
"""How far a point may be from its predicted place, in grid steps."""
_LEAST_FILL = 0.8
_STEPS = (1 + 0j, 1j, -1 + 0j, -1j)
_BASES = [
    np.array([[a, b], [c, d]])
    for a, b, c, d in product((1, 2, 0), (0, 1, -1, 2, -2), (0, 1, -1, 2, -2), (1, 2, 0))
    if a * d - b * c == 1
]


def find_tables(pixels: Array, alike: Alike) -> Iterator[tuple[Indices, bool]]:
    """The grids among `pixels` (best first), each with whether its rows are staggered."""
    points = pixels[:, 0] + 1j * pixels[:, 1]
    taken: set[int] = set()
    seeds = 0
    for seed in range(len(points)):
        if seed in taken:
            continue
        if (seeds := seeds + 1) > _MAX_SEEDS:
            return
        cells = _first_cell(points, seed, alike)
        if cells:
            _grow(points, cells, alike)
        if len(cells) >= 9:
            table, staggered = _tabulate(cells)
            if min(table.shape) >= 3:
                taken.update(cells.values())
                yield table, staggered


def _first_cell(points: np.ndarray, seed: int, alike: Alike) -> _Cells:
    offsets = points - points[seed]
    near = [i for i in np.abs(offsets).argsort()[1:13].tolist() if alike(seed, i)]
    for second in near[1:]:
        turn = offsets[second] / offsets[near[0]] if offsets[near[0]] else 0j
        if abs(turn.imag) > 0.4 * abs(turn):
            right, down = (near[0], second) if turn.imag > 0 else (second, near[0])
            return {0j: seed, 1 + 0j: right, 1j: down}
    return {}


def _grow(points: np.ndarray, cells: _Cells, alike: Alike) -> None:
    """Add to `cells` every point that continues the grid."""
    at: dict[complex, complex] = {cell: complex(points[index]) for cell, index in cells.items()}
    used = set(cells.values())
    queue = deque([1 + 1j])
    while queue:
        cell = queue.popleft()
        if cell in cells or (expected := _expect(at, cell)) is None:
            continue
        place, spacing, neighbour = expected
        index = int(np.abs(points - place).argmin())
        point = complex(points[index])
        if abs(point - place) > _TOLERANCE * spacing or index in used:
            continue
        if alike(cells[neighbour], index):
            cells[cell], at[cell] = index, point
            used.add(index)
            around = list(cells) if len(cells) == 4 else [cell]
            queue.extend(c + step for c in around for step in _STEPS if c + step not in cells)


def _expect(at: dict[complex, complex], cell: complex) -> tuple[complex, float, complex] | None:
    """Where `cell` should be, the grid's spacing there, and the neighbour that says so."""
    for step in _STEPS:
        side = step * 1j
        if cell + step in at and cell + side in at and cell + step + side in at:
            one, other, across = at[cell + step], at[cell + side], at[cell + step + side]
            return one + other - across, min(abs(one - across), abs(other - across)), cell + step
    for step in _STEPS:
        if cell + step in at and cell + 2 * step in at:
            last, before = at[cell + step], at[cell + 2 * step]
            sides = [at[c] for c in (cell + step * (1 + 1j), cell + step * (1 - 1j)) if c in at]
            # A line with nothing beside it could continue through background points by chance.
            if sides:
                return 2 * last - before, min(abs(last - before), abs(last - sides[0])), cell + step
    return None


def _tabulate(cells: _Cells) -> tuple[Indices, bool]:
    """Lay the grid out along the directions in which it is most nearly a full rectangle."""
    grown = np.array([(cell.real, cell.imag) for cell in cells], np.intp).T
    # A slanted view makes a diagonal the shortest step, and a staggered grid always does.
    bases = np.array([*_BASES, *(np.array([[1, -1], [1, 1]]) @ basis for basis in _BASES)])
    layouts = bases @ grown
    layouts -= layouts.min(axis=2, keepdims=True)
    places = (layouts.max(axis=2) + 1).prod(axis=1) / np.repeat([1, 2], len(_BASES))
    best = int(places.argmin())
    staggered, (x, y) = best >= len(_BASES), layouts[best]
    table = np.full((y.max() + 1, x.max() + 1), -1, np.intp)
    table[y, x] = list(cells.values())
    return _trim(table, 0.2 if staggered else 0.4), staggered


def _trim(table: Indices, least_share: float) -> Indices:
    """Drop outer rows and columns that hold only a few points, which are probably outliers."""
    while table.size:
        shares = [(edge >= 0).mean() for edge in (table[0], table[-1], table[:, 0], table[:, -1])]
        if min(shares) > least_share:
            break
        table = (table[1:], table[:-1], table[:, 1:], table[:, :-1])[int(np.argmin(shares))]
    return table


def placements(table: Indices, layout: Mask) -> list[Indices]:
    """For each turn of `table` that fills `layout`, the index of each of the board's points."""
    turns = (np.rot90(table, quarters) for quarters in range(4))
    return [
        turned[layout]
        for turned in turns
        if turned.shape == layout.shape and (turned[layout] >= 0).mean() >= _LEAST_FILL
    ]


def exceeds(table: Indices, layout: Mask) -> bool:
    """Whether `table` is too large for `layout`, whichever way it is turned."""
    return bool((np.sort(table.shape) > np.sort(layout.shape)).any())


class Probe(NamedTuple):
    """Two lines along a table's top edge, in its cells, where a pattern alternates in step."""

    start: float
    step: float
    inside: float
    beyond: float


def continues_beyond(grey: Image, table: Indices, pixels: Array, probe: Probe) -> bool:
    """Whether the pattern continues past any side of the table, where no points were detected."""
    for quarters in range(4):
        edge = np.rot90(table, quarters)[:3]
        known = np.argwhere(edge >= 0)[:, ::-1].astype(float)
        along = np.arange(probe.start, edge.shape[1] - 0.9, probe.step)
        queries = np.array([(x, y) for y in (probe.inside, probe.beyond) for x in along])
        places = local_maps(known, pixels[edge[edge >= 0]], queries).pixels
        inside, beyond = np.diff(sample(grey, places).reshape(2, -1), axis=1)
        in_step = (inside * beyond > 0.4 * inside * inside)[np.isfinite(inside * beyond)]
        if len(in_step) >= 2 and in_step.mean() > 0.7:
            return True
    return False


def rightwardness(indices: Indices, board_points: Array, pixels: Array) -> float:
    """How nearly a placement's x axis points to the right of the image, from -1 to 1."""
    seen = indices >= 0
    x = board_points[seen, 0]
    direction = (x - x.mean()) @ pixels[indices[seen]]
    return float(direction[0] / (np.linalg.norm(direction) + 1e-12))
