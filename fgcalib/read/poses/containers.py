"""From one file of any kind to rows of numbers."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from fgcalib.common.pose_formats import FORMATS
from fgcalib.errors import InputError
from fgcalib.read.formats.binary import (
    is_array_file,
    is_workbook,
    load_arrays,
    refuse_unreadable_kinds,
)
from fgcalib.read.formats.documents import parse_documents
from fgcalib.read.formats.numbers import NUMBER
from fgcalib.read.formats.printed import IncompletePrintError
from fgcalib.read.formats.selection import as_table, selected_part, selected_table
from fgcalib.read.formats.tables import Table, parse_table, workbook_table
from fgcalib.read.formats.text import decode_text, read_bytes
from fgcalib.read.limits import MAX_POSES, check_limit
from fgcalib.read.poses.labelled import labelled_rows
from fgcalib.read.poses.layouts import fitting_layouts
from fgcalib.read.poses.literals import literal_rows
from fgcalib.read.poses.partial import completed
from fgcalib.read.poses.prints import (
    dumped_messages,
    echoed_transforms,
    is_tf_echo,
    one_transform,
    printed_document,
)
from fgcalib.read.poses.rows import Freedom, PoseRows, Role, Stated
from fgcalib.read.poses.structured import document_rows
from fgcalib.read.poses.tabular import table_rows

_DOCUMENT_SUFFIXES = (".yaml", ".yml", ".json", ".jsonl", ".xml", ".samples", ".calib")
_LONGEST_PRINT = 2**23  # characters
_DOCUMENT_START = re.compile(
    r"(?:\s*#.*\n)*\s*(?:%YAML|---\s*\n\s*[\w-]+[: ]|<\?xml|[\[\s]*\{\s*[\"']|- +[\w\[-]+[:,] ?"
    r"|\w+: *\n +(?:- |\w+:))"
)


class Request(NamedTuple):
    role: Role
    freedom: Freedom
    columns: str | None
    one_pose: bool = False
    """Whether the file is one of many."""


def is_document(text: str, path: Path) -> bool:
    if path.suffix.lower() in _DOCUMENT_SUFFIXES or _DOCUMENT_START.match(text[:2000]):
        return True
    if re.match(r"\s*\[\s*\[", text) and not re.search(r"(?i)9e\+?0?9", text):  # unless RAPID
        with suppress(ValueError, RecursionError):
            return bool(json.loads(text))
    return False


def whole_document(text: str, path: Path) -> object:
    documents = parse_documents(text, path)
    return documents[0] if len(documents) == 1 else documents


def bag_rows(path: str, columns: str | None) -> PoseRows:
    from fgcalib.read.ros.bags import read_track

    track, origin = read_track(path, columns)
    check_limit(len(track.times), MAX_POSES, "poses", path)
    return PoseRows(
        FORMATS["xyz-quat"].encode(track.poses),
        [
            f"{path}, {origin.replace('/', ' ').strip()}, pose {n + 1}"
            for n in range(len(track.times))
        ],
        Stated(("xyz-quat",), length_unit="m"),
        times=track.times,
        frames=track.frames,
    )


def file_rows(path: Path, request: Request) -> PoseRows:
    content = read_bytes(path)
    refuse_unreadable_kinds(content, path)
    if is_array_file(content):
        return _document_rows(load_arrays(content, path), path, request)
    if is_workbook(content):
        return _table_rows(workbook_table(content, path), request)
    text = decode_text(content, path)
    del content  # it may be large
    return text_rows(text, path, request)


def _table_rows(table: Table, request: Request) -> PoseRows:
    chosen = selected_table(table, request.columns)
    return table_rows(chosen, one_pose=request.one_pose, freedom=request.freedom)


def _document_rows(document: object, path: Path, request: Request) -> PoseRows:
    document, columns = one_transform(document, request.columns, path)
    if columns:
        document = selected_part(document, columns, path)
    if isinstance(document, Table):
        return _table_rows(document, request._replace(columns=None))
    try:
        return document_rows(document, str(path), request.role)
    except InputError:
        with suppress(InputError, IndexError):  # its entries may be only part of a pose
            if partial := completed(as_table(document, path), request.freedom):
                return table_rows(partial[0]).stating(partial=partial[1])
        raise


def text_rows(text: str, path: Path, request: Request) -> PoseRows:
    if is_tf_echo(text):
        return _document_rows(echoed_transforms(text, path), path, request)
    if (messages := dumped_messages(text, path)) is not None:
        return _document_rows(messages[0] if len(messages) == 1 else messages, path, request)
    _check_pose_count(text, path)
    text = re.sub(r"(?m)^\(0, (\[.*\])\)$", r"\1", text)  # a status code, as xArm's calls return
    if not is_document(text, path) and (rows := literal_rows(text, path)):
        return rows
    try:
        rows = _written_rows(text, path, request)
    except InputError as error:
        if error.code == "mixed-frames" or not (rows := _printed(text, path, request)):
            raise
        return rows
    return rows if fitting_layouts(rows, share=0.5) else _printed(text, path, request) or rows


def _check_pose_count(text: str, path: Path) -> None:
    """Before a table is parsed. It has a pose on each line, or else at most 16 numbers a pose."""
    if text.count("\n") > MAX_POSES and (
        sample := text[len(text) // 2 :][:10_000].split("\n")[1:-1]
    ):
        width = min(len(re.findall(NUMBER, line)) for line in sample if line or not any(sample))
        lines = sum(text.count("\n" + first) + text.startswith(first) for first in "0123456789-+.")
        check_limit(lines if width >= 6 else lines * width / 16, MAX_POSES, "poses", path)


def _written_rows(text: str, path: Path, request: Request) -> PoseRows:
    if is_document(text, path):
        return _document_rows(whole_document(text, path), path, request)
    rows = None if request.columns else labelled_rows(text, path)
    return rows or _table_rows(parse_table(text, path), request)


def _printed(text: str, path: Path, request: Request) -> PoseRows | None:
    """Its poses, if the text is a program's print. A damaged document or table is not."""
    is_bracketed = len(text) < _LONGEST_PRINT and re.search(r"[\[({]", text)
    is_declared = path.suffix.lower() in _DOCUMENT_SUFFIXES or text.startswith(("%YAML", "---"))
    if is_declared or not is_bracketed:
        return None
    try:
        rows = _document_rows(printed_document(text, path), path, request)
    except InputError as error:
        if isinstance(error, IncompletePrintError) or error.code == "too-large":
            raise
        return None
    return rows if fitting_layouts(rows) else None
