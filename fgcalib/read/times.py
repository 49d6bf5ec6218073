"""The times of a camera's frames: from a table, or from the images' names."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path, PureWindowsPath

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.messages import counted, listing
from fgcalib.errors import InputError
from fgcalib.read.formats.table_layout import is_comment
from fgcalib.read.formats.tables import Table, parse_table
from fgcalib.read.formats.text import FilePath, decode_text, line_at, read_bytes
from fgcalib.read.poses.columns import time_columns
from fgcalib.read.poses.rows import as_seconds
from fgcalib.read.poses.tabular import IMAGE_NAME, dates_of, summed_times

_DATE = re.compile(
    r"(?<![\w/])\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]\d\d:?\d\d)?(?![\w.])"
)
_SHORTEST_STEP = 2e-4  # seconds: 5,000 frames a second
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
    table = parse_table(_with_unix_times(decode_text(read_bytes(path), path), path), path)
    times = _seconds(table)
    if names and (rows := _rows_by_name(table)):
        if missing := [name for name in names if _stem(name) not in rows]:
            raise InputError(
                f"{path}: it has no row for {listing(missing)}. Give each image one row.",
                code="count-mismatch",
            )
        times = times[[rows[_stem(name)] for name in names]]
    if len(times) != count:
        raise InputError(
            f"{path} has {counted(len(times), 'time')}, but there are {counted(count, 'frame')}. "
            "Give one row for each, in their order.",
            code="count-mismatch",
        )
    if count > 1 and (step := float(np.median(np.diff(np.sort(times))))) < _SHORTEST_STEP:
        raise InputError(
            f"{path}: most frames are only {step:.2g} s apart. Check the unit, remove thousands "
            "separators, and give enough digits to tell the frames apart."
        )
    return times


def _with_unix_times(text: str, path: FilePath) -> str:
    """Where most lines have an ISO date, it becomes a number. One without a zone is in UTC."""

    def number(match: re.Match[str]) -> str:
        try:
            date = datetime.fromisoformat(match[0])
            return f"{date.replace(tzinfo=date.tzinfo or UTC).timestamp():.6f}"
        except (ValueError, OverflowError):
            line = line_at(text, match.start())
            raise InputError(f"{path}, line {line}: {match[0]} is no date. Correct it.") from None

    lines = [line for line in text.splitlines() if re.search(r"\d", line) and not is_comment(line)]
    is_dated = 2 * sum(bool(_DATE.search(line)) for line in lines) > len(lines)
    return _DATE.sub(number, text) if is_dated else text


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


def _stem(name: str) -> str:
    return PureWindowsPath(name).stem.casefold()


def _rows_by_name(table: Table) -> dict[str, int]:
    columns = [n for n, cell in enumerate(table.cells(0)) if IMAGE_NAME.fullmatch(cell)]
    rows: dict[str, int] = {}
    for row, name in enumerate(table.texts(columns[0]) if columns else []):
        if name and (first := rows.setdefault(_stem(name), row)) != row:
            raise InputError(
                f"{table.place(row)}: {name} has the name of the image on line "
                f"{table.lines[first]}. Give each image one row, and each camera its own file.",
                code="count-mismatch",
            )
    return rows
