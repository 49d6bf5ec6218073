"""Target points that were detected elsewhere: as pixels, or as a 3D camera's positions."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from fgcalib.common.geometry import Array, Indices
from fgcalib.common.units import METRES
from fgcalib.errors import InputError
from fgcalib.read.formats.documents import parse_documents
from fgcalib.read.formats.numbers import split_title
from fgcalib.read.formats.selection import as_table, selected_table
from fgcalib.read.formats.tables import Table, read_table
from fgcalib.read.formats.text import FilePath, decode_text, read_bytes
from fgcalib.read.limits import MAX_POINTS, MAX_VIEWS, check_limit
from fgcalib.read.times import titled_times

POINT_TITLES = ("point", "pointid", "pointindex", "id", "corner", "cornerid")
VIEW_TITLES = ("view", "viewid", "viewindex", "frame", "station")
AXIS_TITLES = (("x",), ("y",), ("z",))

_ACROSS = ("col", "cols", "column", "c", "pixelx", "pixelu", "pixelcol", "imagex", "px")
_DOWN = ("row", "rows", "r", "pixely", "pixelv", "pixelrow", "imagey", "py")
_LARGEST_METRES = 20.0  # a typical depth beyond it is in millimetres


@dataclass(frozen=True, eq=False)
class Observations:
    kind: Literal["pixels", "pixels and depths", "positions"]
    by_view: dict[int, tuple[Indices, Array]]
    """Point ids (N,), and two or three values of each. Views and ids ascend."""
    inferred_unit: str | None = None
    """Where nothing declares the unit of lengths, and they are too large for metres."""
    times: Array | None = None
    """Of each view, in seconds, if the table has times instead of views."""


def read_observations(
    path: FilePath,
    *,
    one_point: bool = False,
    unit: str | None = None,
    columns: str | None = None,
    depth_unit: float | None = None,
    stations: int | None = None,
    prefers_times: bool = False,
) -> Observations:
    """With `one_point` the ids may be left out, and the views too if there is a row for each.

    The number of `stations` then tells an empty row from a blank line, and a count from 1.
    """
    table = selected_table(_table_of(path), columns)
    kind, values = _value_titles(table)
    ids, frames = [VIEW_TITLES, POINT_TITLES], None
    times = titled_times(table) if prefers_times or table.find(*VIEW_TITLES) is None else None
    if times is not None:
        times, frames = np.unique(times, return_inverse=True)
        check_limit(len(times), MAX_VIEWS, "frames", path)
        ids = [POINT_TITLES] * (not one_point or table.find(*POINT_TITLES) is not None)
    elif one_point and table.header:
        ids = [titles for titles in ids if table.find(*titles) is not None]
    elif one_point:
        ids = ids[: max(len(table.number_columns()) - len(values), 0)]
    found = table.columns([*ids, *values], "--observation-columns")
    views, points = np.arange(len(table.values)), np.zeros(len(table.values), np.intp)
    if VIEW_TITLES in ids:
        views = read_ids(table, found[0], "view", MAX_VIEWS)
    if POINT_TITLES in ids:
        points = read_ids(table, found[len(ids) - 1], "point", MAX_POINTS)
    if frames is not None:
        views = frames
    elif one_point and len(ids) < 2:  # its one column of ids can only number the views
        given = views if VIEW_TITLES in ids else points if points.any() else None
        views, points = _views_of_one_point(table, given, stations), np.zeros_like(points)
    numbers, inferred = _in_metres(table, found[len(ids) :], kind, unit, one_point, depth_unit)
    order = np.lexsort((points, views))
    views, points, numbers = views[order], points[order], numbers[order]
    if (repeats := np.flatnonzero((np.diff(views) == 0) & (np.diff(points) == 0))).size:
        first = repeats[0]
        view = f"view {views[first]}" if times is None else "this time"
        raise InputError(
            f"{table.place(order[first + 1])}: point {points[first]} of {view} is "
            f"already on line {table.lines[order[first]]}. Keep one of the two rows."
        )
    if kind == "positions":  # a 3D camera writes NaN or zeros where it measured nothing
        is_measured = np.isfinite(numbers).all(axis=1) & numbers.any(axis=1)
        views, points, numbers = views[is_measured], points[is_measured], numbers[is_measured]
    is_seen = np.isfinite(numbers[:, 0])
    views, points, numbers = views[is_seen], points[is_seen], numbers[is_seen]
    if not len(views):
        raise InputError(f"{path}: none of its points was measured. Export it again.")
    bounds = [0, *(np.flatnonzero(np.diff(views)) + 1), len(views)]
    by_view = {int(views[a]): (points[a:b], numbers[a:b]) for a, b in pairwise(bounds)}
    return Observations(kind, by_view, inferred, times)


def _table_of(path: FilePath) -> Table:
    if os.path.isdir(path) or (not os.path.exists(path) and re.search(r"[*?]", str(path))):  # noqa: PTH110, PTH112
        raise InputError(
            f"{path}: observations are read from one table, and not from a file for each view. "
            "Join them into rows of view,point,u,v, where view is the pose's row from 0."
        )
    if str(path).lower().endswith(".json"):
        with suppress(InputError, IndexError):
            return as_table(parse_documents(decode_text(read_bytes(path), path), path)[0], path)
    return read_table(path)


def _views_of_one_point(table: Table, numbers: Indices | None, stations: int | None) -> Indices:
    """`numbers` are the table's own for its rows, if it has any."""
    if numbers is not None:
        return numbers - int(numbers.min() == 1 and numbers.max() == stations)
    lines = table.lines - table.lines[0]
    return lines if lines[-1] + 1 == stations else np.arange(len(lines))


def _value_titles(
    table: Table,
) -> tuple[Literal["pixels", "pixels and depths", "positions"], list[tuple[str, ...]]]:
    """Beside u and v, x, y and z are something else, such as the robot's position."""
    across: tuple[str, ...] = ("u",)
    down: tuple[str, ...] = ("v",)
    if table.find("u") is None and table.find("x") is None:  # else they count the board's corners
        across, down = _ACROSS, _DOWN
    if table.find(*across) is not None and table.find(*down) is not None:
        depth = ("depth",) if table.find("x") is not None else ("depth", "z")
        if table.find(*depth) is not None:
            return "pixels and depths", [across, down, depth]
        return "pixels", [across, down]
    if table.find("z") is not None or (not table.header and len(table.number_columns()) == 5):
        return "positions", [*AXIS_TITLES]
    return "pixels", [("u", "x"), ("v", "y")]


def _in_metres(
    table: Table,
    columns: list[int],
    kind: str,
    unit: str | None,
    one_point: bool,
    depth_unit: float | None,
) -> tuple[Array, str | None]:
    if kind == "pixels":
        is_unseen = np.asarray(np.isnan(table.values[:, columns]).all(axis=1) & one_point)
        return table.numbers(columns, is_unseen), None
    lengths = columns if kind == "positions" else columns[2:]
    is_missing = np.asarray(np.isnan(table.values[:, lengths]).all(axis=1))
    factors = (
        [depth_unit] if depth_unit and len(lengths) == 1 else length_units(table, lengths, unit)
    )
    inferred = None
    if factors is None:
        depths = table.values[~is_missing, columns[2]]
        inferred = (
            "mm" if depths.any() and np.median(depths[depths != 0]) > _LARGEST_METRES else None
        )
        factors = [METRES[inferred or "m"]]
    pixels = table.numbers(columns[: 3 - len(lengths)])
    return np.hstack([pixels, table.numbers(lengths, is_missing) * factors]), inferred


def length_units(
    table: Table, columns: list[int], declared: str | None = None
) -> list[float] | None:
    """Metres per unit of each column, by its title or the others'. None if nothing says."""
    units = [split_title(table.header[c])[1] if table.header else None for c in columns]
    if unknown := [unit for unit in (*units, declared) if unit and unit not in METRES]:
        raise InputError(
            f"{table.path}: unknown unit {unknown[0]!r}. Use one of: {', '.join(METRES)}."
        )
    shared = next((unit for unit in units if unit), declared)
    return [METRES[unit or shared] for unit in units] if shared else None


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
