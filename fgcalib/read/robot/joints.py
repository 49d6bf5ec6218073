"""Joint values, a row for each station. Where the file names its joints, the names decide."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.messages import listing
from fgcalib.common.pose_formats import PoseConvention, checked_convention
from fgcalib.common.units import METRES, RADIANS, unit_named
from fgcalib.errors import InputError
from fgcalib.read.formats.binary import is_array_file, load_arrays
from fgcalib.read.formats.documents import parse_documents
from fgcalib.read.formats.numbers import as_array, as_number, split_title
from fgcalib.read.formats.printed import without_terminal_lines
from fgcalib.read.formats.selection import selected_part, selected_table
from fgcalib.read.formats.tables import Table, read_table
from fgcalib.read.formats.text import FilePath, decode_text, quoted, read_bytes
from fgcalib.read.limits import MAX_POSES, check_limit
from fgcalib.read.poses.sources import pose_files
from fgcalib.read.times import titled_times
from fgcalib.robot.kinematics import Kinematics

_LABEL = re.compile(
    r"(pose|view|station|image|frame|sample|point|row)?(id|index|idx|no|nr|number|name|file)?"
    r"|序号|i|n|t|time|stamp|timestamp|unnamed0"
)
_NUMBERED = re.compile(r"(?:j|q|a|.*joint|.*axis|theta|actualq|关节|軸)(\d\d?)")
_JOINT_KEY = re.compile(
    r"(actual)?(joints?|q)(pos|poses?|positions?|angles?|values?|states?)?|positions?"
)
_NAMES_KEY = re.compile(r"(joints?_?)?(names?|order)?")
_NO_POSITION = {"vel", "velocity", "speed", "effort", "torque", "current", "acceleration"}
_LARGEST = {"revolute": 4.0 * np.pi + 0.01, "prismatic": 20.0}  # radians and metres
_ARM = ("pan", "shoulder", "elbow", "wrist")
_FLAG = "--joint-columns"


class JointValues(NamedTuple):
    numbers: Array
    """(N, J) as written, without any index, time or name column."""
    units: Sequence[str | None]
    """Of each column, where its title gives one."""
    times: Array | None = None
    """In seconds."""


def read_joint_values(source: str, kinematics: Kinematics, convention: PoseConvention) -> Array:
    """In radians and metres, in the model's order. Of a file, or of a glob or a folder of files."""
    return read_timed_joints(source, kinematics, convention)[0]


def read_timed_joints(
    source: str, kinematics: Kinematics, convention: PoseConvention
) -> tuple[Array, Array | None]:
    """`read_joint_values`, and their times if a table has them."""
    names, declared = [joint.name for joint in kinematics.joints], checked_convention(convention)
    files = pose_files(source, "robot")
    parts = [read_joints(file, names, convention.columns) for file in files]
    for file, part in zip(files, parts, strict=True):
        if part.numbers.shape[1] != len(names):
            raise InputError(
                f"{file}: its rows have {part.numbers.shape[1]} joint values, but the robot model "
                f"has {len(names)} joints. Give one value per joint, from base to tool, or choose "
                f"them with {_FLAG}."
            )
        if part.units != parts[0].units:
            raise InputError(f"{file} has other units than {files[0]}. Write all the same way.")
    values = np.vstack([part.numbers for part in parts])
    check_limit(len(values), MAX_POSES, "stations", source)
    for kind, sizes, given, small, large in (
        ("revolute", RADIANS, declared.angle_unit, "rad", "deg"),
        ("prismatic", METRES, declared.length_unit, "m", "mm"),
    ):
        stated = {n: parts[0].units[n] for n, j in enumerate(kinematics.joints) if j.kind == kind}
        largest = np.abs(values[:, list(stated)]).max(initial=0.0)
        usual = given or next(
            filter(None, stated.values()), large if largest > _LARGEST[kind] else small
        )
        for column, unit in stated.items():
            if (unit := unit or usual) not in sizes:
                raise InputError(
                    f"{source}: the values of {names[column]} are in {unit}, but that joint is "
                    f"{kind}. Correct the header or the robot model."
                )
            values[:, column] *= sizes[unit]
    times = [part.times for part in parts if part.times is not None]
    return values, np.concatenate(times) if len(times) == len(parts) else None


def read_joints(
    path: FilePath, names: Sequence[str] = (), columns: str | None = None
) -> JointValues:
    """`names` are those of the model's joints."""
    source = _table_or_document(path)
    times = None
    if isinstance(source, Table):
        with suppress(InputError):  # stations need no times, so these may have gaps
            times = titled_times(source)
    if columns and not isinstance(source, Table):
        part = selected_part(source, columns, path)
        source = part if isinstance(part, Table) else {**_context(source), "joints": part}
    elif isinstance(source, Table):
        source = selected_table(_with_names_as_titles(source), columns)
    table = source if isinstance(source, Table) else _document_table(source, path)
    chosen = _named_columns(table, names) or _joint_columns(table, is_chosen=bool(columns))
    numbers = table.numbers(chosen)
    check_limit(len(numbers), MAX_POSES, "stations", path)
    if not numbers.size:
        raise InputError(f"{path} holds no joint values. Give a row of them for each station.")
    units = [split_title(table.header[c])[1] if table.header else None for c in chosen]
    return JointValues(numbers, units, times)


def _table_or_document(path: FilePath) -> object:
    content = read_bytes(path)
    if is_array_file(content):
        return load_arrays(content, path)
    is_dump = re.search(rb"(?m)^name:", content[:20_000]) and b"position:" in content
    if not is_dump and Path(path).suffix.lower() not in (".json", ".jsonl", ".yaml", ".yml"):
        return read_table(path)
    text = decode_text(content, path)
    documents = parse_documents(without_terminal_lines(text) if is_dump else text, path)
    return documents[0] if len(documents) == 1 else documents


def _with_names_as_titles(table: Table) -> Table:
    """`rostopic echo -p` has the names in columns of their own."""
    header = list(table.header or ())
    for column, title in enumerate(table.header or ()):
        position = title.replace("name", "position")
        if re.fullmatch(r"field\.name\d+", title) and position in header:
            if len(found := set(table.texts(column))) > 1:
                raise InputError(f"{table.path}: its rows are of different joints. Keep the arm's.")
            header[header.index(position)] = found.pop()
    return replace(table, header=header or None)


def _document_table(document: object, path: FilePath) -> Table:
    rows = _document_rows(document)
    is_regular = rows and rows[0] and all(row.keys() == rows[0].keys() for row in rows)
    values = as_array([list(map(row.get, rows[0])) for row in rows]) if is_regular else None
    if values is None or values.ndim != 2 or not np.isfinite(values).all():
        raise InputError(
            f"{path} must hold equally long rows of finite joint values, one for each name. If it "
            f"holds more, name their key with {_FLAG}."
        )
    lines = np.arange(1, len(rows) + 1)
    return Table(path, list(rows[0]), values, lines, lambda row: list(map(str, values[row])))


def _document_rows(node: object, unit: str | None = None) -> list[dict[str, object]]:
    """Each station's values by title."""
    if isinstance(node, list):
        if any(isinstance(item, list | dict) for item in node):
            return [row for item in node for row in _document_rows(item, unit) or [{}]]
        return [{f"j{n + 1} [{unit or ''}]": as_number(item) for n, item in enumerate(node)}]
    if not isinstance(node, dict):
        return []
    context = _context(node)
    names, unit = context.get("names"), context.get("unit", unit)
    others = [key for key, value in node.items() if value is not names and key != "unit"]
    keys = [key for key in others if _JOINT_KEY.fullmatch("".join(split_title(key)[0]))]
    keys = keys or [key for key in others if isinstance(node[key], list | dict)]
    if len(keys) != 1:
        return [] if keys else [{f"{k} [{unit}]" if unit else k: v for k, v in node.items()}]
    rows = _document_rows(node[keys[0]], split_title(keys[0])[1] or unit)
    if not names:
        return rows
    titles = [f"{name} [{unit}]" if unit else name for name in names]
    return [
        dict(zip(titles, row.values(), strict=True)) if len(row) == len(titles) else {}
        for row in rows
    ]


def _context(node: object) -> dict[str, Any]:
    """The joints' names and their unit, where a document has them beside the values."""
    context: dict[str, Any] = {}
    for key, value in node.items() if isinstance(node, dict) else ():
        is_named = isinstance(value, list) and value and as_array(value) is None
        if is_named and _NAMES_KEY.fullmatch(key.lower()) and all(type(v) is str for v in value):
            context["names"] = value
        elif "unit" in key.lower() and unit_named(str(value)) in RADIANS:
            context["unit"] = unit_named(value)
    return context


def _named_columns(table: Table, names: Sequence[str]) -> list[int]:
    """Empty if the header names none of the joints. A title may have a prefix or a suffix."""
    titles = (
        {c: split_title(table.header[c])[0] for c in range(len(table.header))}
        if table.header
        else {}
    )
    titles = {c: words for c, words in titles.items() if not _NO_POSITION & set(words)}
    wanted = [split_title(name)[0] for name in names]
    bare = [[word for word in words if word != "joint"] for words in wanted]
    found = []
    for words in bare if all(words and words in titles.values() for words in bare) else wanted:
        exact = [c for c, title in titles.items() if title == words]
        within = (
            c for c, title in titles.items() if f" {' '.join(words)} " in f" {' '.join(title)} "
        )
        found.append(exact or list(within))
    if all(len(columns) == 1 for columns in found):
        return [columns[0] for columns in found]
    # Numbers alone may count from 0 in the file and from 1 in the model.
    telling = [
        c
        for n, c in zip(names, found, strict=True)
        if not _NUMBERED.fullmatch("".join(split_title(n)[0]))
    ]
    if not any(telling):
        return []
    name, columns = next(pair for pair in zip(names, found, strict=True) if len(pair[1]) != 1)
    raise InputError(
        f"{table.path}: its header names joints of the robot model, but has "
        f"{'several columns' if columns else 'no column'} for {quoted(name)}. Correct the header, "
        f"or name the columns with {_FLAG}, as in '{name}=3,...'."
    )


def _joint_columns(table: Table, *, is_chosen: bool) -> list[int]:
    columns = table.number_columns()
    if table.header:
        titles = {column: "".join(split_title(table.header[column])[0]) for column in columns}
        numbered = sorted((int(m[1]), c) for c in columns if (m := _NUMBERED.fullmatch(titles[c])))
        if len(numbered) > 1 and len(dict(numbered)) == len(numbered):
            return (
                columns if is_chosen and len(numbered) == len(columns) else [c for _, c in numbered]
            )
        if any(joints := [not _LABEL.fullmatch(titles[column]) for column in columns]):
            # An untitled column further right is an extra value. Keep it, so it is reported.
            first = joints.index(True)
            kept = [c for c in columns[first:] if not titles[c] or not _LABEL.fullmatch(titles[c])]
            if "".join(titles[c] for c in columns[first:]) == "slurbt":  # Yaskawa's T is no time
                return columns[first:]
            if not is_chosen:
                _check_order([table.header[column] for column in kept], table.path)
            return kept
    first_values = table.values[:, columns[0]] if columns else np.zeros(1)
    counts = first_values[0] in (0, 1) and np.array_equal(
        first_values, first_values[0] + np.arange(len(first_values))
    )
    return columns[1:] if counts and len(first_values) > 2 and not is_chosen else columns


def _check_order(titles: list[str], path: FilePath) -> None:
    """ROS sorts joints by name, and that is seldom their order on the arm."""
    lower = [title.lower() for title in titles]
    parts = [next((n for n, part in enumerate(_ARM) if part in title), None) for title in lower]
    known = [part for part in parts if part is not None]
    if known != sorted(known):
        raise InputError(
            f"{path}: its joints are not in the order of an arm ({listing(titles)}), and the robot "
            f"model has other names. List them from base to tool with {_FLAG}."
        )
