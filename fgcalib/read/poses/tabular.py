"""Poses in a table: a row each, or a block of short lines each."""

import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.errors import InputError
from fgcalib.read.formats.numbers import parse_number, split_title
from fgcalib.read.formats.table_layout import stands_for_number
from fgcalib.read.formats.tables import MORE_VALUES_THAN_TITLES, Table
from fgcalib.read.formats.text import quoted
from fgcalib.read.images import IMAGE_SUFFIXES
from fgcalib.read.limits import MAX_POSES, check_limit
from fgcalib.read.poses.columns import WAY_OUT, meaning, named_columns, stated_units, time_columns
from fgcalib.read.poses.lost import is_blank
from fgcalib.read.poses.partial import completed
from fgcalib.read.poses.rows import Freedom, PoseRows, as_seconds, share_of_rigid_rows

IMAGE_NAME = re.compile(f".+({'|'.join(map(re.escape, IMAGE_SUFFIXES))})", re.IGNORECASE)
IMAGE_TITLE = re.compile(r"(image|img|picture|photo)[ _-]?(file)?[ _-]?(name|path)?|file ?_?name")


def table_rows(
    table: Table, *, one_pose: bool = False, freedom: Freedom = "articulated"
) -> PoseRows:
    """`one_pose`: the file is one of many, so short lines all belong to the same pose."""
    counts = np.sum(~np.isnan(table.values), axis=1)
    titles = table.header or []
    named = named_columns(titles, table.path)
    if named is None and (partial := completed(table, freedom)):
        return table_rows(partial[0]).stating(partial=partial[1])
    if named is None and np.median(counts) < 6:
        if not one_pose and {"x", "y", "z"} <= {"".join(split_title(t)[0]) for t in titles}:
            raise InputError(
                f"{table.path}: the header {quoted(','.join(titles))} has no complete rotation. "
                "Add the missing columns: three angles, a quaternion or a matrix. If the robot "
                f"cannot turn, give --robot-type cartesian. If they have other titles, give "
                f"{WAY_OUT}."
            )
        return _block_rows(table, one_pose)
    check_limit(len(table.values), MAX_POSES, "poses", table.path)
    places = [table.place(row) for row in range(len(table.values))]
    columns = table.number_columns()
    if named and not titles[-1] and table.width - 1 in columns:
        row = int(np.argmax(~np.isnan(table.values[:, -1])))
        raise InputError(f"{table.place(row)}: {MORE_VALUES_THAN_TITLES}")
    clock = [
        (column, unit)
        for column, unit in time_columns(tuple(titles))
        if column in columns and not (named and column in named.pose)
    ]
    clock = clock or ([] if titles else _untitled_stamp(table, columns))
    image_column = _image_column(table, columns)
    image_names = None if image_column is None else table.texts(image_column)
    if image_names and "" in image_names:
        raise InputError(f"{places[image_names.index('')]}: the image name is missing. Add it.")
    times = summed_times([(table.numbers([column])[:, 0], unit) for column, unit in clock])
    if times is None:
        times = dates_of(table)
    if named:
        numbers, stated = _pose_numbers(table, named.pose), named.stated
    else:
        joints = [n for n, title in enumerate(titles) if "joint" in title.lower()]
        others = {*joints, image_column, *(column for column, _ in clock)}
        numbers = _pose_numbers(
            table, _position_first(titles, [c for c in columns if c not in others])
        )
        stated = stated_units(titles)
    covariances = None
    if named and named.covariance:
        covariances = table.numbers(named.covariance, is_blank(numbers))
    return PoseRows(numbers, places, stated, None, times, image_names, covariances)


def _untitled_stamp(table: Table, columns: list[int]) -> list[tuple[int, float | None]]:
    """Seconds and nanoseconds before a frame's name, as `ros2 topic echo --csv` begins a row."""
    stamps = table.values[:, :2]
    is_stamp = ((stamps % 1 == 0) & (stamps >= 0) & (stamps < (np.inf, 1e9))).all()
    is_framed = columns[:2] == [0, 1] and 2 not in columns
    return (
        [(0, 1.0), (1, 1e-9)]
        if is_stamp and is_framed and (np.diff(stamps[:, 0]) >= 0).all()
        else []
    )


def _position_first(titles: list[str], columns: list[int]) -> list[int]:
    """What the titles do say, where they name no whole pose: x, y and z keep their meaning."""
    if not titles:
        return columns
    keys = {column: meaning(titles[column])[0] for column in columns}
    position = [[column for column in columns if keys[column] == axis] for axis in "xyz"]
    if any(len(found) != 1 for found in position):
        return columns
    ordered = iter(found[0] for found in position)
    return [next(ordered) if keys[column] in ("x", "y", "z") else column for column in columns]


def _pose_numbers(table: Table, columns: list[int]) -> Array:
    """A lost pose has signs for missing values. Any other text is a fault of the file."""
    is_lost = is_blank(table.values[:, columns])
    for row in np.flatnonzero(is_lost):
        cells = table.cells(int(row))
        given = [cells[column] for column in columns if column < len(cells) and cells[column]]
        is_lost[row] = all(stands_for_number(cell, missing=True) for cell in given)
    return table.numbers(columns, is_lost)


def summed_times(parts: list[tuple[Array, float | None]]) -> Array | None:
    """Of the columns that are titled as a time, each with its seconds per unit if known."""
    if not parts or not all((np.abs(values) < 1e30).all() for values, _ in parts):
        return None
    seconds = [as_seconds(values, unit) for values, unit in parts]
    return parts[0][0] if seconds[0] is None else np.sum(np.array(seconds, float), axis=0)


def dates_of(table: Table) -> Array | None:
    """Unix times of a time column in ISO 8601, taken as UTC where it names no zone."""
    for column, _ in time_columns(tuple(table.header or ())):
        with suppress(ValueError, OverflowError):
            dates = map(datetime.fromisoformat, table.texts(column))
            return np.array([d.replace(tzinfo=d.tzinfo or UTC).timestamp() for d in dates])
    return None


def _image_column(table: Table, number_columns: list[int]) -> int | None:
    first_row = table.cells(0)
    found = [
        column
        for column, cell in enumerate(first_row)
        if IMAGE_NAME.fullmatch(cell)
        or (
            table.header
            and column not in number_columns
            and IMAGE_TITLE.fullmatch(table.header[column].lower())
        )
    ]
    # Several image columns are several cameras, and nothing says which is meant.
    return found[0] if len(found) == 1 else None


def _block_rows(table: Table, one_pose: bool) -> PoseRows:
    numbers: list[float] = []
    rows: list[int] = []
    headings: dict[int, int] = {}
    has_index_lines = np.median(np.sum(~np.isnan(table.values), axis=1)) >= 3
    for row in range(len(table.values)):
        cells = [cell for cell in table.cells(row) if cell]
        values = [parse_number(cell) for cell in cells]
        is_index = len(cells) == 1 and cells[0].isdigit() and has_index_lines
        if is_index or (values[:1] == [None] and len(cells) - values.count(None) <= 1):
            headings[len(numbers)] = row  # such as "Pose 3:"
            continue
        if values[:1] == [None] and cells[0].endswith((":", "=")):
            cells, values = cells[1:], values[1:]
        for cell, value in zip(cells, values, strict=True):
            if value is None or np.isinf(value):
                raise InputError(
                    f"{table.place(row)}: {quoted(cell)} is not a finite number. Correct it."
                )
            numbers.append(value)
            rows.append(row)
    starts = set(np.flatnonzero(np.diff(rows, prepend=-1)).tolist())
    size = len(numbers) if one_pose else block_size(np.array(numbers), starts)
    if not size or size < 6:
        raise InputError(
            f"{table.path} has {len(numbers)} numbers on {len(starts)} lines, which do not divide "
            "into poses of 6, 7, 12 or 16 numbers. Look for a missing or an extra line or column. "
            "Poses with fewer numbers need --robot-type or --orientation-only."
        )
    if misplaced := [row for start, row in headings.items() if start % size]:
        raise InputError(
            f"{table.place(misplaced[0])}: text in the middle of a pose. Correct the line."
        )
    check_limit(len(numbers) // size, MAX_POSES, "poses", table.path)
    return PoseRows(np.reshape(numbers, (-1, size)), [table.place(row) for row in rows[::size]])


def block_size(numbers: Array, starts: set[int] | None = None) -> int | None:
    """How many of a run of numbers make a pose. `starts` are the places where one may begin."""
    count = len(numbers)
    if not count:
        return None

    def divides(size: int) -> bool:
        return count % size == 0 and (starts is None or starts.issuperset(range(0, count, size)))

    for size in (16, 12, 7):
        whole = numbers[: count - count % size].reshape(-1, size)
        whole = whole[~is_blank(whole)]
        if len(whole) and share_of_rigid_rows(whole) > 0.5:
            return size if divides(size) else None
    # Matrices that are shifted by a missing line must not be read as angles.
    if count > 16 and max(share_of_rigid_rows(numbers[None, :size]) for size in (16, 12)):
        return None
    return next((size for size in (6, 16, 7) if divides(size)), None)
