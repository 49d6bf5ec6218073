"""Tables of numbers from text, CSV and Excel files."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import starmap

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask
from fgcalib.common.units import unit_named
from fgcalib.errors import InputError
from fgcalib.read.formats.binary import is_workbook, refuse_unreadable_kinds, workbook_rows
from fgcalib.read.formats.numbers import parse_number, split_title
from fgcalib.read.formats.table_layout import (
    Splitter,
    clean_lines,
    find_header,
    find_separator,
    first_data_row,
    is_comment,
    stands_for_number,
    with_labels_as_header,
)
from fgcalib.read.formats.text import FilePath, decode_text, quoted, read_bytes
from fgcalib.read.limits import MAX_CELLS, MAX_COLUMNS, check_limit

_TOTAL = re.compile(r"(?i)\W*(total|sum|summe|mean|average)\b")
_WITH_UNIT = re.compile(r"([-+]?[\d.,]*\d\.?) ?([^\d\s.,]{1,4})")
_SAMPLE = 60

MORE_VALUES_THAN_TITLES = (
    "the row has more values than the header has titles. "
    "Numbers with decimal commas need semicolons between them, or quotes around them."
)


@dataclass(frozen=True)
class Table:
    path: FilePath
    header: list[str] | None
    values: Array
    """(rows, columns); NaN where a cell is empty or no number."""
    lines: Indices
    """Each row's line in the file, from 1."""
    cells: Callable[[int], list[str]]
    """A row as it was written."""

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def texts(self, column: int) -> list[str]:
        return ["".join(self.cells(row)[column : column + 1]) for row in range(len(self.values))]

    def number_columns(self) -> list[int]:
        """The columns that are neither text nor completely empty."""
        columns = []
        for column, share in enumerate(np.mean(~np.isnan(self.values), axis=0)):
            sample = ("".join(self.cells(row)[column : column + 1]) for row in self._sample())
            if share > 0 or any(stands_for_number(cell, missing=False) for cell in sample):
                columns.append(column)
        return columns

    def _sample(self) -> range:
        return range(min(len(self.values), _SAMPLE))

    def numbers(self, columns: Sequence[int], excused: Mask | None = None) -> Array:
        """These columns, which must hold a finite number in every row that is not `excused`."""
        values = self.values[:, list(columns)]
        faults = ~np.isfinite(values) & (True if excused is None else ~excused[:, None])
        if not faults.any():
            return values
        row, index = map(int, np.argwhere(faults)[0])
        column, cells = columns[index], self.cells(row)
        title = f" ({self.header[column]})" if self.header and self.header[column] else ""
        if column < len(cells) and cells[column]:
            cause = f"column {column + 1}{title} is {quoted(cells[column])}, not a finite number"
        else:
            cause = f"column {column + 1}{title} has no value"
            counts = np.sum(~np.isnan(self.values), axis=1)
            if (longest := int(np.argmax(counts))) and np.median(counts) == counts[row]:
                cause += f", but line {self.lines[longest]} has one"
        raise InputError(f"{self.place(row)}: {cause}. Correct the row, or remove it.")

    def find(self, *titles: str) -> int | None:
        """The column with one of these titles, in any letter case and with any unit."""
        found = [i for i, t in enumerate(self.header or []) if "".join(split_title(t)[0]) in titles]
        if len(found) > 1:
            raise InputError(
                f"{self.path}: columns {found[0] + 1} and {found[1] + 1} both mean "
                f"'{titles[0]}'. Keep one."
            )
        return found[0] if found else None

    def columns(self, titles: Sequence[Sequence[str]], flag: str = "") -> list[int]:
        """A column for each set of titles: by the header, or else in this order.

        `flag` is the one that can name the columns instead.
        """
        found = [self.find(*names) for names in titles]
        if None not in found:
            if self.header and not self.header[-1] and not np.isnan(self.values[:, -1]).all():
                row = int(np.argmax(~np.isnan(self.values[:, -1])))
                raise InputError(f"{self.place(row)}: {MORE_VALUES_THAN_TITLES}")
            return [column for column in found if column is not None]
        columns = self.number_columns()
        in_order = all(f in (None, c) for f, c in zip(found, columns, strict=False))
        if len(columns) == len(titles) and in_order:
            return columns
        self.numbers(columns)
        has = f"the header {quoted(','.join(self.header))}" if self.header else "no header"
        raise InputError(
            f"{self.path} has {len(columns)} columns of numbers and {has}. "
            f"Give it the columns {','.join(names[0] for names in titles)}"
            + (f", or name them with {flag}." if flag else ".")
        )


def read_table(path: FilePath) -> Table:
    content = read_bytes(path)
    refuse_unreadable_kinds(content, path)
    if is_workbook(content):
        return workbook_table(content, path)
    return parse_table(decode_text(content, path), path)


def workbook_table(content: bytes, path: FilePath, *, column_units: bool = True) -> Table:
    rows = workbook_rows(content, path)
    if any(sum(map(bool, row)) > 1 for row in rows):
        margin = min(next(i for i, cell in enumerate(row) if cell) for row in rows if any(row))
        lines = ["\t".join(re.sub("[\t\n\r]", " ", cell) for cell in row[margin:]) for row in rows]
        return parse_table("\n".join(lines), path, "\t", column_units=column_units)
    # A CSV file that was opened with the wrong separator has each line in one cell.
    return parse_table("\n".join("".join(row) for row in rows), path, column_units=column_units)


def parse_table(
    text: str, path: FilePath, separator: str | None = None, *, column_units: bool = True
) -> Table:
    """With `column_units`, a unit that follows each number of a column goes into its title."""
    if not text.strip():
        raise InputError(f"{path} is empty. Export it again.")
    _check_width(text, path)
    lines, labels = with_labels_as_header(clean_lines(text))
    separator = "," if labels else separator
    used = [i for i, x in enumerate(lines) if x.strip(' \t,;|"\xa0\f-=') and not is_comment(x)]
    sample = [lines[i] for i in used[:: len(used) // _SAMPLE + 1]]
    split = Splitter(separator or find_separator(sample))
    first = first_data_row(sample, [lines[i] for i in used[:1000]], split, path)
    header, header_line = find_header(lines[: used[first]], split(lines[used[first]]), split, path)
    header = labels or header
    used = [i for i in used[first:] if lines[i] != header_line]
    if len(used) > 1 and lines[used[0]].strip() == str(len(used) - 1) and split(lines[used[1]])[1:]:
        used = used[1:]  # a first line that gives the number of rows
    rows = [lines[i] for i in used]
    numbers = np.array(used, np.intp) + 1
    if _TOTAL.match(rows[-1]):
        raise InputError(f"{path}, line {numbers[-1]}: this row sums up the others. Remove it.")
    bare, header = _with_units_in_header(rows, header, split) if column_units else (rows, header)
    values = _read_quickly(bare, split)
    if values is None:
        values = _read_cell_by_cell(bare, numbers, split, path)
    check_limit(values.shape[1], MAX_COLUMNS, "columns", path)
    if header:
        missing = len(header) - values.shape[1]
        values = np.pad(values, ((0, 0), (0, max(missing, 0))), constant_values=np.nan)
        header += [""] * -missing
    return Table(path, header, values, numbers, lambda row: split(rows[row]))


def _check_width(text: str, path: FilePath) -> None:
    """From a line in the middle, before the whole text is split into cells."""
    start = text.rfind("\n", 0, len(text) // 2) + 1
    line = text[start : start + 100 * MAX_COLUMNS].partition("\n")[0]
    if len(line) > MAX_COLUMNS and not is_comment(line):
        cells = Splitter(find_separator([line]))(line)
        check_limit(sum(map(stands_for_number, cells)), MAX_COLUMNS, "columns", path)


def _with_units_in_header(
    rows: list[str], header: list[str] | None, split: Splitter
) -> tuple[list[str], list[str] | None]:
    """For cells such as ``12.5 mm``. A cell with another unit than its column's stays text."""
    matches = [_WITH_UNIT.fullmatch(cell) for cell in split(rows[0])[:MAX_COLUMNS]]
    units = {n: match[2] for n, match in enumerate(matches) if match and unit_named(match[2])}
    titles = [*(header or ()), *["value"] * (len(matches) - len(header or ()))]
    stated = {n: split_title(titles[n])[1] for n in units}
    # A number without the unit beside numbers with it could be in another.
    for cells in map(split, rows if units else ()):
        units = {n: u for n, u in units.items() if not parse_number("".join(cells[n : n + 1]))}
    if not units or any(stated[n] not in (None, unit_named(unit)) for n, unit in units.items()):
        return rows, header

    def bare(column: int, cell: str) -> str:
        match = _WITH_UNIT.fullmatch(cell)
        cell = match[1] if match and match[2] == units.get(column) else cell
        return f'"{cell}"' if split.separator in cell else cell

    titles = [
        f"{t} [{units[n]}]" if n in units and not stated[n] else t for n, t in enumerate(titles)
    ]
    return [split.separator.join(starmap(bare, enumerate(split(row)))) for row in rows], titles


def _read_quickly(rows: list[str], split: Splitter) -> Array | None:
    """A table of plain numbers with one decimal mark, and perhaps whole columns of words."""
    text, separator = "\n".join(rows), split.separator
    words: dict[int | str, Callable[[str], float]] = {
        column: _word for column, cell in enumerate(split(rows[0])) if cell[:1].isalpha()
    }
    if separator != "," and "," in text:
        if "." in text:
            return None
        rows = [row.replace(",", ".") for row in rows]
    if rows[0].rstrip(" ").endswith(separator):
        rows = [row.rstrip(separator + " ") for row in rows]
    try:
        delimiter = None if separator == " " else separator
        values = np.loadtxt(
            rows, delimiter=delimiter, comments=None, ndmin=2, quotechar='"', converters=words
        )
    except ValueError:
        return None
    return values if len(values) == len(rows) else None


def _word(cell: str) -> float:
    if not cell.lstrip()[:1].isalpha() or cell.strip().lower() in ("inf", "infinity"):
        raise ValueError("not a column of words")
    return np.nan


def _read_cell_by_cell(rows: list[str], lines: Indices, split: Splitter, path: FilePath) -> Array:
    values = np.full((len(rows), 0), np.nan)
    marks: dict[str, str] = {}
    for row, cells in enumerate(map(split, rows)):
        if len(cells) > values.shape[1]:
            check_limit(len(cells), MAX_COLUMNS, "columns", f"{path}, line {lines[row]}")
            check_limit(len(cells) * len(rows), MAX_CELLS, "cells", path)
            growth = len(cells) - values.shape[1]
            values = np.pad(values, ((0, 0), (0, growth)), constant_values=np.nan)
        numbers = [parse_number(cell) for cell in cells]
        values[row, : len(cells)] = numbers
        for cell, number in zip(cells, numbers, strict=True):
            mark = "," if cell.rfind(",") > cell.rfind(".") else "." if "." in cell else ""
            if mark and number is not None and mark not in marks:
                marks[mark] = f"{quoted(cell)} on line {lines[row]}"
    if len(marks) > 1:
        raise InputError(
            f"{path} has both decimal commas ({marks[',']}) and decimal points ({marks['.']}), so "
            "either might group thousands. Use one decimal mark and no thousands separators."
        )
    return values
