"""Tables with only part of each pose: x, y and a heading, a position, or an orientation."""

from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.read.formats.numbers import split_title
from fgcalib.read.formats.tables import Table
from fgcalib.read.poses.columns import meaning, named_columns
from fgcalib.read.poses.layouts import counts_up
from fgcalib.read.poses.rows import Freedom, share_of_rigid_rows

_HEADINGS = ("theta", "θ", "th", "yaw", "heading", "phi", "psi", "angle", "r", "rz", "c", "u")
_TILTS = ("roll", "pitch", "rx", "ry", "a", "b", "w", "p", "qx", "qy", "qz", "qw")
_FLAT_QUATERNION = {"qz", "qw"}
_POSITION = ["x", "y", "z"]
_TURN = ["rotvec_x", "rotvec_y", "rotvec_z"]
# What untitled columns may hold, the longest first.
_UNTITLED = {
    "planar": ["x y rotvec_z"],
    "scara": ["x y z rotvec_z"],
    "cartesian": ["x y z", "x y"],
    "orientation": [" ".join(f"r{n}" for n in range(9)), "q0 q1 q2 q3", "rx ry rz"],
}


def completed(table: Table, freedom: Freedom) -> tuple[Table, str] | None:
    """The table with zeros for what it leaves out, and what it holds. None if it is not partial."""
    is_titled = any(meaning(title)[0] in (*_POSITION, *_TILTS) for title in table.header or ())
    titles = _from_header(table, freedom) if table.header else None
    if not is_titled and (
        titles is None or named_columns([*titles, *_POSITION], table.path) is None
    ):
        titles = _from_width(table, freedom)
    if titles is None:
        return None
    keys = [meaning(title)[0] for title in titles]
    if freedom == "orientation" and not {"x", "y"} <= set(keys):
        missing, holds = _POSITION, "an orientation"
    elif set(keys) & set(_TILTS) == _FLAT_QUATERNION:
        missing, holds = (
            [key for key in ("z", "qx", "qy") if key not in keys],
            "x y and a turn about z",
        )
    else:
        missing = [title for title in (*_POSITION, *_TURN) if meaning(title)[0] not in keys]
        holds = " ".join(axis for axis in _POSITION if axis in keys)
        holds += " and a turn about z" * (_TURN[2] not in missing)
    if named_columns([*titles, *missing], table.path) is None:
        return None
    values = np.pad(table.values, ((0, 0), (0, len(missing))))
    own = [column for column, key in enumerate(keys) if key and key != "t"]
    values[np.isnan(table.values[:, own]).all(axis=1), table.width :] = np.nan  # a lost row
    return replace(table, header=[*titles, *missing], values=values), holds


def _from_header(table: Table, freedom: Freedom) -> list[str] | None:
    titles = list(table.header or ())
    keys = [meaning(title)[0] for title in titles]
    if not {"x", "y"} <= set(keys):
        return titles if freedom == "orientation" else None
    if tilts := set(keys) & set(_TILTS):
        return titles if tilts == _FLAT_QUATERNION else None
    # Beside v, u is a pixel and not an Epson's turn.
    headings = [
        n for n, key in enumerate(keys) if key in _HEADINGS and (key != "u" or "v" not in keys)
    ]
    if len(headings) == 1:
        unit = split_title(titles[headings[0]])[1]
        titles[headings[0]] = _TURN[2] + (f" [{unit}]" if unit else "")
        return titles
    return titles if freedom == "cartesian" and not headings else None


def _numbers_its_rows(numbers: Array) -> bool:
    """Whether the first column is 0, 1, 2 ... or 1, 2, 3 ..., which no position does."""
    first = numbers[:, 0]
    return len(first) > 3 and first[0] in (0, 1) and bool((np.diff(first) == 1).all())


def _from_width(table: Table, freedom: Freedom) -> list[str] | None:
    columns = table.number_columns()
    if not columns:
        return None
    numbers = table.values[:, columns]
    flat = numbers.ravel()
    for size in (16, 12):  # a matrix is often written as rows of three or four
        if len(flat) % size == 0 and share_of_rigid_rows(flat.reshape(-1, size)) > 0.5:
            return None
    for layout in map(str.split, _UNTITLED.get(freedom, ())):
        lead = len(columns) - len(layout)
        if not lead and _numbers_its_rows(numbers):
            continue
        is_unit = np.mean(np.abs(np.linalg.norm(numbers[:, -4:], axis=1) - 1.0) < 0.02) > 0.5
        if (lead == 0 or (lead == 1 and counts_up(numbers[:, 0]))) and (
            layout[0] != "q0" or is_unit
        ):
            is_time = lead and (numbers[:, 0] % 1).any() | (numbers[:, 0].min() > 6e8)
            names = dict(
                zip(columns, ["time" if is_time else "index"] * lead + layout, strict=True)
            )
            return [names.get(column, "text") for column in range(table.width)]
    return None
