"""The times of a camera's frames: from a table, or from the images' names."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path, PureWindowsPath

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.messages import counted, listing
from fgcalib.errors import InputError
from fgcalib.read.formats.tables import Table, parse_table
from fgcalib.read.formats.text import FilePath, decode_text, read_bytes
from fgcalib.read.poses.columns import time_columns
from fgcalib.read.poses.rows import as_seconds
from fgcalib.read.poses.tabular import IMAGE_NAME, dates_of, summed_times

_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]\d\d:?\d\d)?")
_SECONDS_AND_FRACTION = re.compile(r"(?<!\d)(\d{10})[_-](\d{9}|\d{6}|\d{3})(?!\d)")


def titled_times(table: Table) -> Array | None:
    """In seconds, of the columns that the header calls a time. Small whole numbers are no times."""
    numeric = table.number_columns()
    columns = [entry for entry in time_columns(tuple(table.header or ())) if entry[0] in numeric]
    parts = [(table.numbers([column])[:, 0], unit) for column, unit in columns]
    if parts and as_seconds(np.unique(parts[0][0]), parts[0][1]) is None:
        return None
    seconds = [(values, unit or _unit_of(values)) for values, unit in parts]
    return summed_times(seconds) if parts else dates_of(table)


def _unit_of(values: Array) -> float | None:
    """A time that is repeated for each point of a frame would hide the step between frames."""
    distinct = np.unique(values)
    seconds = as_seconds(distinct)
    return (
        None
        if seconds is None or not distinct[-1]
        else 10.0 ** round(np.log10(seconds[-1] / distinct[-1]))
    )


def times_of_names(files: Sequence[Path]) -> Array | None:
    """If the longest number in each name is a timestamp, and not a count."""
    stems = (_SECONDS_AND_FRACTION.sub(r"\1.\2", file.stem) for file in files)
    numbers = [max(re.findall(r"[0-9]+(?:\.[0-9]+)?", stem), key=len, default="") for stem in stems]
    if len(files) < 2 or not all(0 < len(number) < 30 for number in numbers):
        return None
    values = np.array(numbers, float)
    unit = _unit_of(values) if len(np.unique(values)) == len(values) else None
    return None if unit is None else values * unit


def read_times(path: FilePath, count: int, names: Sequence[str] = ()) -> Array:
    """A time in seconds for each of `count` frames. Rows that name images are paired by name."""
    text = decode_text(read_bytes(path), path)
    lines = [
        line for line in text.splitlines() if line.strip() and not line.lstrip().startswith("#")
    ]
    times = _dates(lines)
    if times is None:
        table = parse_table(text, path)
        if table.width == 1 and table.lines[0] > 1:  # a table takes one title for a comment
            table = replace(table, header=[text.splitlines()[table.lines[0] - 2].strip("# ")])
        times, rows = _seconds(table), _rows_by_name(table)
        if rows and names:
            stems = [Path(name).stem.casefold() for name in names]
            if missing := [
                name for name, stem in zip(names, stems, strict=True) if stem not in rows
            ]:
                raise InputError(
                    f"{path}: it has no row for {listing(missing)}. Give each image one row.",
                    code="count-mismatch",
                )
            return np.asarray(times[[rows[stem] for stem in stems]])
    if len(times) != count:
        raise InputError(
            f"{path} has {counted(len(times), 'time')}, but there are {counted(count, 'frame')}. "
            "Give one row for each, in their order.",
            code="count-mismatch",
        )
    return times


def _dates(lines: Sequence[str]) -> Array | None:
    """Of a file with nothing but a date on each line."""
    if lines and all(_DATE.fullmatch(line.strip()) for line in lines):
        with suppress(ValueError):
            dates = (datetime.fromisoformat(line.strip()) for line in lines)
            return np.array([date.replace(tzinfo=date.tzinfo or UTC).timestamp() for date in dates])
    return None


def _seconds(table: Table) -> Array:
    if (times := titled_times(table)) is not None:
        return times
    columns = [as_seconds(table.numbers([column])[:, 0]) for column in table.number_columns()]
    if len(found := [times for times in columns if times is not None]) != 1:
        cause = "several columns could be the time" if found else "no column holds times in seconds"
        raise InputError(
            f"{table.path}: {cause}. Give the times a title with their unit, such as `time [ms]`."
        )
    return found[0]


def _rows_by_name(table: Table) -> dict[str, int]:
    columns = [n for n, cell in enumerate(table.cells(0)) if IMAGE_NAME.fullmatch(cell)]
    names = table.texts(columns[0]) if columns else []
    return {PureWindowsPath(name).stem.casefold(): row for row, name in enumerate(names)}
