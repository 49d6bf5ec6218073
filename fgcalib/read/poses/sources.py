"""From a file, a folder, a glob or a list of files to rows of numbers."""

import glob
import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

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
from fgcalib.read.formats.selection import selected_part, selected_table
from fgcalib.read.formats.tables import Table, parse_table, workbook_table
from fgcalib.read.formats.text import FilePath, decode_text, quoted, read_bytes
from fgcalib.read.images import natural_key
from fgcalib.read.limits import MAX_POSES, MAX_VIEWS, check_limit
from fgcalib.read.poses.labelled import labelled_rows
from fgcalib.read.poses.layouts import fitting_layouts
from fgcalib.read.poses.literals import literal_rows
from fgcalib.read.poses.prints import (
    dumped_messages,
    echoed_transforms,
    is_tf_echo,
    one_transform,
    printed_document,
)
from fgcalib.read.poses.rows import Freedom, PoseRows, Role, Stated, join_rows, name_families
from fgcalib.read.poses.structured import document_rows, holds_both_sides
from fgcalib.read.poses.tabular import IMAGE_NAME, table_rows

PoseSource: TypeAlias = FilePath | Sequence[FilePath]

_DOCUMENT_SUFFIXES = (".yaml", ".yml", ".json", ".jsonl", ".xml", ".samples", ".calib")
_LONGEST_PRINT = 2**23  # characters
_DOCUMENT_START = re.compile(
    r"(?:\s*#.*\n)*\s*(?:%YAML|---\s*\n\s*[\w-]+[: ]|<\?xml|[\[\s]*\{\s*[\"']|- +[\w\[-]+[:,] ?"
    r"|\w+: *\n +(?:- |\w+:))"
)


class PoseText(str):
    """One pose as it would stand in a file, and not the name of one."""

    __slots__ = ()


class _Request(NamedTuple):
    role: Role
    freedom: Freedom
    columns: str | None
    one_pose: bool = False
    """Whether the file is one of many."""


def is_bag(source: PoseSource) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    is_folder = os.path.isfile(os.path.join(source, "metadata.yaml"))  # noqa: PTH113, PTH118
    return is_folder or os.fspath(source).lower().endswith((".bag", ".mcap", ".db3"))


def read_rows(
    source: PoseSource, role: Role, freedom: Freedom = "articulated", columns: str | None = None
) -> PoseRows:
    request = _Request("target" if role == "target" else "robot", freedom, columns)
    if isinstance(source, PoseText):
        return _text_rows(
            source, Path(f"The pose {quoted(source)}"), request._replace(one_pose=True)
        )
    if is_bag(source):
        return _bag_rows(str(source), columns)
    files = pose_files(source, request.role, columns)
    if len(files) == 1:
        return _file_rows(files[0], request)
    parts = []
    # With a folder for each station, all files may have the same name.
    is_named_by_folder = len({file.name for file in files}) == 1
    for file in files:
        name = file.parent.name if is_named_by_folder else file.stem
        rows = _file_rows(file, request._replace(one_pose=True))
        count = len(rows.numbers)
        names = [name] if count == 1 else [f"{name}:{row}" for row in range(count)]
        parts.append(replace(rows, names=names))
    check_limit(sum(len(part.numbers) for part in parts), MAX_POSES, "poses", files[0].parent)
    return join_rows(parts)


def holds_target_poses(source: PoseSource) -> bool:
    """Whether the source has camera_from_target beside each robot pose, as MoveIt's samples do."""
    if is_bag(source):
        return False
    files = pose_files(source, "robot")
    content = read_bytes(files[0])
    if len(files) > 1 or is_array_file(content) or is_workbook(content):
        return False
    refuse_unreadable_kinds(content, files[0])
    text = decode_text(content, files[0])
    if not re.search("object_wrt_sensor|tracking|camera_from_target", text):
        return False
    return _is_document(text, files[0]) and holds_both_sides(_document(text, files[0]))


def _is_document(text: str, path: Path) -> bool:
    if path.suffix.lower() in _DOCUMENT_SUFFIXES or _DOCUMENT_START.match(text[:2000]):
        return True
    if re.match(r"\s*\[\s*\[", text) and not re.search(r"(?i)9e\+?0?9", text):  # unless RAPID
        with suppress(ValueError, RecursionError):
            return bool(json.loads(text))
    return False


def _document(text: str, path: Path) -> object:
    documents = parse_documents(text, path)
    return documents[0] if len(documents) == 1 else documents


def _bag_rows(path: str, columns: str | None) -> PoseRows:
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


def _file_rows(path: Path, request: _Request) -> PoseRows:
    content = read_bytes(path)
    refuse_unreadable_kinds(content, path)
    if is_array_file(content):
        return _document_rows(load_arrays(content, path), path, request)
    if is_workbook(content):
        return _table_rows(workbook_table(content, path), request)
    text = decode_text(content, path)
    del content  # it may be large
    return _text_rows(text, path, request)


def _table_rows(table: Table, request: _Request) -> PoseRows:
    chosen = selected_table(table, request.columns)
    return table_rows(chosen, one_pose=request.one_pose, freedom=request.freedom)


def _document_rows(document: object, path: Path, request: _Request) -> PoseRows:
    document, columns = one_transform(document, request.columns, path)
    if columns:
        document = selected_part(document, columns, path)
    if isinstance(document, Table):
        return _table_rows(document, request._replace(columns=None))
    return document_rows(document, str(path), request.role)


def _text_rows(text: str, path: Path, request: _Request) -> PoseRows:
    if is_tf_echo(text):
        return _document_rows(echoed_transforms(text, path), path, request)
    if (messages := dumped_messages(text, path)) is not None:
        return _document_rows(messages[0] if len(messages) == 1 else messages, path, request)
    _check_pose_count(text, path)
    text = re.sub(r"(?m)^\(0, (\[.*\])\)$", r"\1", text)  # a status code, as xArm's calls return
    if not _is_document(text, path) and (rows := literal_rows(text, path)):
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


def _written_rows(text: str, path: Path, request: _Request) -> PoseRows:
    if _is_document(text, path):
        return _document_rows(_document(text, path), path, request)
    rows = None if request.columns else labelled_rows(text, path)
    return rows or _table_rows(parse_table(text, path), request)


def _printed(text: str, path: Path, request: _Request) -> PoseRows | None:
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


def pose_files(source: PoseSource, role: Role, columns: str | None = None) -> list[Path]:
    """A list is taken as it is; a folder or a glob gives its one family of pose files."""
    if not isinstance(source, str | os.PathLike):
        if not source:
            raise InputError("The list of pose files is empty. Name at least one.")
        check_limit(len(source), MAX_VIEWS, "pose files", source[0])
        return list(map(Path, source))
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's raises for an unknown user)
    try:
        if path.is_dir():
            found = list(path.iterdir())
        elif not path.exists() and re.search(r"[*?\[]", str(path)):
            # The part that exists is taken literally, since a folder's name may have brackets.
            folder = next((parent for parent in path.parents if parent.is_dir()), Path())
            names = glob.glob(str(path.relative_to(folder)), root_dir=folder, recursive=True)  # noqa: PTH207
            found = [folder / name for name in set(names)]
        else:
            return [path]
        files = [file for file in found if _may_hold_poses(file)]
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {error}.") from None
    check_limit(len(files), MAX_VIEWS, "pose files", path)
    if not files:
        raise InputError(f"{path} has no pose files. Check the path.")
    files.sort(key=_natural_order)
    if not path.is_dir() and len({re.sub(r"\d+", "", file.name) for file in files}) == 1:
        return files  # a glob may match a grid of stations, which looks like two series
    return _pose_family(files, path, _Request(role, "articulated", columns))


def _natural_order(path: Path) -> list[Any]:
    return [natural_key(part) for part in path.parts]


def _may_hold_poses(file: Path) -> bool:
    is_leftover = file.name.startswith((".", "~$")) or file.name.endswith(("~", ".bak"))
    return not is_leftover and not IMAGE_NAME.fullmatch(file.name) and file.is_file()


def _pose_family(files: list[Path], source: Path, request: _Request) -> list[Path]:
    globs = {
        name: pattern
        for pattern, names in name_families(file.name for file in files).items()
        for name in names
    }
    families: dict[str, list[Path]] = {}
    for file in files:
        families.setdefault(globs[file.name], []).append(file)
    if len(families) == 1:
        return files
    errors: list[InputError] = []

    def count_poses(file: Path, one_pose: bool) -> int:
        try:
            rows = _file_rows(file, request._replace(one_pose=one_pose))
        except InputError as error:
            errors.append(error)
            return 0
        return len(rows.numbers) if fitting_layouts(rows, share=0.5) else 0

    # One readable file is enough to choose a family, so a damaged one is reported, not skipped.
    counts = {
        pattern: len(family) * max(count_poses(file, len(family) > 1) for file in family[:3])
        for pattern, family in sorted(families.items(), key=lambda item: -len(item[1]))
    }
    # No calibration has under three poses: such a file is a result or a tool's offset.
    least = 3 if max(counts.values()) >= 3 else 2
    several = [pattern for pattern, count in counts.items() if count >= least]
    singles = [families[pattern][0] for pattern, count in counts.items() if count == 1]
    if len(several) == 1:
        return families[several[0]]
    if not several and len({file.suffix.lower() for file in singles}) == 1:
        return [file for file in files if file.suffix.lower() == singles[0].suffix.lower()]
    if not several and not singles:
        cause = (
            f" The most likely one fails with: {errors[0]}" if errors else " Name the pose file."
        )
        raise InputError(f"{source} has no file that reads as poses.{cause}")
    choices = several or [file.name for file in singles]
    raise InputError(
        f"{source} has several sets of files that could be the poses: {', '.join(choices[:8])}. "
        f"Name one, for example '{files[0].parent / choices[0]}'."
    )
