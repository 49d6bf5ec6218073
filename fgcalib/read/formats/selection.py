"""`--columns`: the user's own word on which columns or keys of a file hold what."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase

import numpy as np

from fgcalib.common.messages import listing
from fgcalib.errors import InputError
from fgcalib.read.formats.numbers import as_array, as_number, plain_punctuation, split_title
from fgcalib.read.formats.table_layout import with_unit
from fgcalib.read.formats.tables import Table
from fgcalib.read.formats.text import FilePath, quoted

_SKIPPED = ("", "_", "-")
_NUMBERS = re.compile(r"([1-9]\d{0,3})(?:-([1-9]\d{0,3}))?")


def selected_table(table: Table, columns: str | None) -> Table:
    """With only the columns that are asked for, in that order and under those titles.

    An entry is a title of the file, a pattern, a number from 1 or a range. ``x=...`` gives it a new
    title. A file that has none of these titles gets the entries as its header, and ``_`` skips.
    A single label, which stands in a column of text, keeps the rows that have it.
    """
    if columns is None:
        return table
    entries = [entry.strip() for entry in plain_punctuation(columns).split(",")]
    header = table.header or [""] * table.width
    if not _matching(columns, header) and (rows := _labels(table).get(columns.strip())):
        values, lines = table.values[rows], table.lines[rows]
        return Table(table.path, table.header, values, lines, lambda row: table.cells(rows[row]))
    chosen: list[tuple[int, str]] = []
    if all("=" in entry or _matching(entry, header) for entry in entries):
        for entry in entries:
            title, _, source = (part.strip() for part in entry.rpartition("="))
            found = _matching(source, header)
            if len(chosen) == entries.index(entry) > 0 and len({header[n] for n in found}) == 1:
                # Of a title that repeats, the next column is meant.
                found = [n for n in found if n > chosen[-1][0]][:1] or found
            if not found or (title and len(found) > 1):
                raise _unknown(table, source, len(found))
            chosen += [(n, _retitled(title, header[n]) if title else header[n]) for n in found]
    elif len(entries) < 2 or len(entries) > table.width or any("=" in e for e in entries):
        unknown = next(e for e in entries if "=" not in e and not _matching(e, header))
        raise _unknown(table, unknown, 0)
    elif any(
        header[n] and _matching(e, header) not in ([], [n])
        for n, e in enumerate(entries)
        if n < len(header)
    ):
        raise _unknown(table, next(e for e in entries if not _matching(e, header)), 0)
    else:
        chosen = [(n, _retitled(e, header[n])) for n, e in enumerate(entries) if e not in _SKIPPED]
    numbers, titles = [n for n, _ in chosen], [title for _, title in chosen]

    def cells(row: int) -> list[str]:
        written = table.cells(row)
        return ["".join(written[number : number + 1]) for number in numbers]

    return Table(
        table.path, titles if all(titles) else None, table.values[:, numbers], table.lines, cells
    )


def _labels(table: Table) -> dict[str, list[int]]:
    """The rows of each text that labels several of them."""
    rows = defaultdict[str, list[int]](list)
    for column in set(range(table.width)) - set(table.number_columns()):
        for row, text in enumerate(table.texts(column)):
            rows[text].append(row)
    return {
        text: found for text, found in rows.items() if text and 1 < len(found) < len(table.values)
    }


def choices(parsed: object) -> list[str]:
    """What can be selected in a `Table` or a document."""
    if isinstance(parsed, Table):
        return [*_labels(parsed), *(parsed.header or [f"columns 1-{parsed.width}"])]
    keys = (re.sub(r"^(\d+\.)+|(\.\d+)+$", "", key) for key, _ in _leaves(parsed))
    return list(dict.fromkeys(re.sub(r"\d+(?=\.|$)", "*", key) for key in keys))


def _matching(entry: str, header: Sequence[str]) -> list[int]:
    if numbers := _NUMBERS.fullmatch(entry):
        first, last = int(numbers[1]), int(numbers[2] or numbers[1])
        return list(range(first - 1, last)) if last <= len(header) else []
    titled = [(n, title) for n, title in enumerate(header) if title and entry not in _SKIPPED]
    if "*" in entry:
        return [n for n, title in titled if fnmatchcase(title.casefold(), entry.casefold())]
    exact = [n for n, title in titled if title == entry]
    return exact or [n for n, title in titled if split_title(title)[0] == split_title(entry)[0]]


def _retitled(title: str, written: str) -> str:
    return with_unit(title, split_title(written)[1] or "")


def _unknown(table: Table, entry: str, count: int) -> InputError:
    titles = f": {listing(map(quoted, table.header), 20)}" if table.header else " and no header"
    return InputError(
        f"{table.path}: {quoted(entry)} names {'several columns' if count else 'no column'}. "
        f"It has {table.width} columns{titles}. Columns may be given by their number from 1."
    )


def selected_part(document: object, columns: str, path: FilePath) -> object:
    """What a document has under a key such as ``robot.pose`` or ``T1_*``, or else a `Table`."""
    if "," not in columns and (part := _under(document, columns.casefold().split("."))) is not None:
        return part
    if "," in columns or _NUMBERS.fullmatch(columns):
        return selected_table(as_table(document, path), columns)
    keys = listing(choices(document), 12) or "none"
    raise InputError(f"{path} has no key {quoted(columns)}. It has: {keys}.")


def _under(node: object, keys: Sequence[str]) -> object:
    if not keys:
        return node
    if isinstance(node, list) and any(isinstance(item, dict) for item in node[:1]):
        parts = [_under(item, keys) for item in node]
        return parts if any(part is not None for part in parts) else None
    if isinstance(node, list | np.ndarray) and keys[0].isdigit():  # one side of a list of pairs
        with suppress(IndexError, TypeError, KeyError):
            return [_under(entry[int(keys[0])], keys[1:]) for entry in node]
    if not isinstance(node, dict):
        return None
    found = {k: _under(v, keys[1:]) for k, v in node.items() if fnmatchcase(k.casefold(), keys[0])}
    if not found:  # it may lie deeper
        found = {k: part for k, v in node.items() if (part := _under(v, keys)) is not None}
    return found if len(found) > 1 else next(iter(found.values()), None)


def _leaves(node: object, prefix: str = "") -> Iterator[tuple[str, object]]:
    if isinstance(node, dict | list):
        for key, value in node.items() if isinstance(node, dict) else enumerate(node[:1000]):
            yield from _leaves(value, f"{prefix}{key}.")
    else:
        yield prefix[:-1], node


def as_table(document: object, path: FilePath) -> Table:
    """A row for each entry of the document's list, with dotted keys as titles."""
    while (
        isinstance(document, dict)
        and len(lists := [v for v in document.values() if isinstance(v, list)]) == 1
        and len(document) < 3
    ):
        document = lists[0]
    is_list = isinstance(document, list) and any(isinstance(i, dict | list) for i in document)
    entries = document if isinstance(document, list) and is_list else [document]
    rows = [dict(_leaves(entry)) for entry in entries]
    titles = list(rows[0])
    values = np.array([[as_number(row.get(title)) for title in titles] for row in rows], float)
    return Table(
        path,
        None if as_array(entries[0]) is not None else titles,
        values,
        np.arange(1, len(rows) + 1),
        lambda row: [str(rows[row].get(title, "")) for title in titles],
    )
