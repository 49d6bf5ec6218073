"""Target points that were detected elsewhere: a table of view, point, u, v."""

from itertools import pairwise

import numpy as np

from fgcalib.common.geometry import Array, Indices
from fgcalib.errors import InputError
from fgcalib.read.formats.tables import Table, read_table
from fgcalib.read.formats.text import FilePath
from fgcalib.read.limits import MAX_POINTS, MAX_VIEWS, check_limit

POINT_TITLES = ("point", "pointid", "pointindex", "id", "corner", "cornerid")
VIEW_TITLES = ("view", "viewid", "viewindex", "frame", "station")
_TITLES = (
    VIEW_TITLES,
    POINT_TITLES,
    ("u", "x"),
    ("v", "y"),
)


def read_observations(path: FilePath) -> dict[int, tuple[Indices, Array]]:
    """Point ids (N,) and pixels (N, 2) of each view; views and ids ascend."""
    table = read_table(path)
    columns = table.columns(_TITLES)
    views = read_ids(table, columns[0], "view", MAX_VIEWS)
    points = read_ids(table, columns[1], "point", MAX_POINTS)
    pixels = table.numbers(columns[2:])
    order = np.lexsort((points, views))
    views, points, pixels = views[order], points[order], pixels[order]
    if (repeats := np.flatnonzero((np.diff(views) == 0) & (np.diff(points) == 0))).size:
        first = repeats[0]
        raise InputError(
            f"{table.place(order[first + 1])}: point {points[first]} of view {views[first]} is "
            f"already on line {table.lines[order[first]]}. Keep one of the two rows."
        )
    bounds = [0, *(np.flatnonzero(np.diff(views)) + 1), len(views)]
    return {int(views[a]): (points[a:b], pixels[a:b]) for a, b in pairwise(bounds)}


def read_ids(table: Table, column: int, what: str, limit: int) -> Indices:
    ids = table.numbers([column])[:, 0]
    if (wrong := np.flatnonzero((ids < 0) | (ids != np.floor(ids)))).size:
        raise InputError(
            f"{table.place(wrong[0])}: the {what} is {ids[wrong[0]]:g}, but {what}s are counted "
            "in whole numbers from 0. Correct the row, or check the order of the columns."
        )
    largest = int(np.argmax(ids))
    check_limit(ids[largest] + 1, limit, f"{what}s", table.place(largest), f"Count {what}s from 0.")
    return ids.astype(np.intp)
