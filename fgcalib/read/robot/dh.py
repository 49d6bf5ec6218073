"""Denavit-Hartenberg tables, from YAML and JSON documents or from named columns."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from math import pi
from typing import NamedTuple

import numpy as np

from fgcalib.common.messages import listing
from fgcalib.common.units import METRES, RADIANS, unit_named
from fgcalib.errors import InputError
from fgcalib.read.distortion import Fields
from fgcalib.read.formats.numbers import as_number, plain_punctuation, split_title
from fgcalib.read.formats.tables import MORE_VALUES_THAN_TITLES, Table
from fgcalib.read.formats.text import FilePath, quoted
from fgcalib.read.limits import MAX_COLUMNS, check_limit
from fgcalib.robot.kinematics import DhRow, Kinematics, from_dh

_FIX = "A DH table gives a, alpha, d and theta for each joint. See docs/files.md."
_SPELLINGS = {
    "a": ("a", "r"),
    "alpha": ("alpha", "α"),  # noqa: RUF001
    "d": ("d",),
    "theta": ("theta", "θ", "thetaoffset", "θoffset", "theta0", "θ0", "thetahome"),
    "offset": ("offset", "jointoffset"),
    "name": ("name", "jointname", "jointid", "joint", "link", "id", "i"),
    "type": ("type", "jointtype", "kind"),
    "convention": ("convention", "dhconvention", "dhtype"),
}
_KEYS = {spelling: key for key, spellings in _SPELLINGS.items() for spelling in spellings}
# Other programs' tables have these, and leaving one out would give another robot.
_NOT_APPLIED = ("beta", "β", "sign", "direction", "flip", "sigma", "base", "tool", "tcp")
_TYPES = {
    **dict.fromkeys(("r", "revolute", "continuous"), "revolute"),
    **dict.fromkeys(("p", "prismatic"), "prismatic"),
    "fixed": "fixed",
}
_IS_MODIFIED = {
    **dict.fromkeys(("standard", "classic"), False),
    **dict.fromkeys(("modified", "craig", "mdh"), True),
}
_PREVIOUS = re.compile(r"(?i)[_ ]?[({\[]?i ?- ?1[)}\]]?")
_PI = re.compile(r"(?i)([-+]?)(?:(\d{1,3})\*?)?(?:pi|π)(?:/([1-9]\d{0,2}))?")
_WITH_UNIT = re.compile(r"(.{0,40}\d) ?([A-Za-z°]{1,12})")
_LONGEST_LINK, _SHORTEST_ROBOT = 20.0, 0.02


class _JointEntry(NamedTuple):
    """A joint as it was written."""

    place: str
    fields: Sequence[tuple[str, object]]


def dh_from_document(documents: Sequence[object], path: FilePath) -> Kinematics:
    document = documents[0] if len(documents) == 1 else None
    table = Fields(document if isinstance(document, dict) else {"joints": document})
    joints = table.get("joints")
    if not isinstance(joints, list) or not all(isinstance(joint, dict) for joint in joints):
        raise InputError(f"{path}: expected one list of `joints`, each with named values. {_FIX}")
    for key, value in table.items():
        if key in _NOT_APPLIED and isinstance(value, list | dict):
            raise InputError(f"{path}: `{key}` is not applied. Give it as a joint of type fixed.")
        if key not in _KEYS and get_close_matches(key, ["convention"], 1, 0.8):
            raise InputError(f"{path}: {quoted(key)} is not read. Name it convention.")
    stated = [table[key] for key in _SPELLINGS["convention"] if key in table]
    if (flag := table.first("modified", "mdh")) in (True, False):
        stated.append("modified" if flag else "standard")
    entries = [
        _JointEntry(f"{path}, joints[{i}]", list(joint.items())) for i, joint in enumerate(joints)
    ]
    kinematics = _kinematics(entries, stated, _units(table, path), path)
    order, names = table.get("jointorder"), [joint.name for joint in kinematics.joints]
    if isinstance(order, list) and [str(name) for name in order] != names:
        raise InputError(f"{path}: joint_order is not {listing(names)}. List both base to tool.")
    return kinematics


def dh_from_table(table: Table, text: str) -> Kinematics:
    """`text` is the whole file, whose title may give the convention."""
    header, entries = table.header or [], []
    if not {"a", "alpha", "d"} <= {_key(title)[0] for title in header}:
        raise InputError(f"{table.path}: no header names the columns a, alpha and d. {_FIX}")
    for row in range(len(table.values)):
        cells = table.cells(row)
        if len(cells) > max(i for i, title in enumerate(header, 1) if title):
            raise InputError(f"{table.place(row)}: {MORE_VALUES_THAN_TITLES}")
        cells += [""] * len(header)
        entries.append(_JointEntry(table.place(row), list(zip(header, cells, strict=False))))
    stated = re.findall(r"(?im)^\W*convention *[:=] *(\w+)", text)
    hinted = re.search(r"(?i)modified\W+(d-?h|denavit)|\b(craig|mdh)\b", text)
    if hinted and not stated and not any(map(_states_convention, header)):
        raise InputError(
            f"{table.path} mentions {quoted(hinted[0])}, but states no convention. "
            "Add the line '# convention: modified' or '# convention: standard'."
        )
    return _kinematics(entries, stated, ("m", "rad"), table.path)


def _states_convention(title: str) -> bool:
    key = _key(title)[0]
    return key == "convention" or (key in ("a", "alpha") and bool(_PREVIOUS.search(title)))


def _key(title: str) -> tuple[str, str | None]:
    """What a title such as ``alpha_i [deg]`` stands for, and its unit."""
    words, unit = split_title(_PREVIOUS.sub("", plain_punctuation(title)))
    word = "".join(words)
    return _KEYS.get(word) or _KEYS.get(word.removesuffix("i"), word), None if unit == "i" else unit


def _units(table: Fields, path: FilePath) -> tuple[str, str]:
    given = table.first("units", "unit") or {}
    if not isinstance(given, dict) or (given and not set(Fields(given)) & {"length", "angle"}):
        raise InputError(f"{path}: write the units as in `units: {{length: mm, angle: deg}}`.")
    length, angle = (
        str(Fields(given).get(kind) or table.first(f"{kind}unit", f"{kind}units") or default)
        for kind, default in (("length", "m"), ("angle", "rad"))
    )
    return length, angle


def _kinematics(
    entries: Sequence[_JointEntry], stated: Sequence[object], units: tuple[str, str], path: FilePath
) -> Kinematics:
    check_limit(len(entries), MAX_COLUMNS, "joints", path)
    rows, moves, conventions = [], [], [*stated]
    for entry in entries:
        fields = _fields(entry)
        word = _text(fields, "type") if "type" in fields else "revolute"
        if (kind := _TYPES.get(word.lower())) is None:
            raise InputError(
                f"{entry.place}: the type is {quoted(word)}. Give revolute, prismatic or fixed."
            )
        rows.append(_row(fields, kind == "prismatic", units, entry.place))
        moves.append(kind != "fixed")
        conventions += filter(None, [_text(fields, "convention")])
        titles = (title for title, _ in entry.fields if _key(title)[0] != "convention")
        conventions += ["modified"] * any(map(_states_convention, titles))
    modified = {_IS_MODIFIED.get(str(word).strip().lower()) for word in conventions}
    if None in modified or len(modified) > 1:
        named = listing(dict.fromkeys(map(quoted, conventions)))
        raise InputError(f"{path}: the convention is {named}. Give either standard or modified.")
    if sum(moves) < 2:
        raise InputError(f"{path}: it has fewer than two moving joints. {_FIX}")
    size = sum(abs(row.a) + abs(row.d) for row in rows)
    if 0 < size < _SHORTEST_ROBOT:
        raise InputError(f"{path}: its links add up to {size * 1e3:.3g} mm. Correct their unit.")
    # Counted without the fixed rows, so that joint3 is the third joint value.
    numbers = np.cumsum(moves)
    rows = [r._replace(name=r.name or f"joint{n}") for r, n in zip(rows, numbers, strict=True)]
    kinematics = _without_fixed(from_dh(rows, modified=True in modified), moves)
    _check_names([joint.name for joint in kinematics.joints], path)
    return kinematics


def _fields(entry: _JointEntry) -> dict[str, tuple[object, str | None]]:
    """Each known key's value and unit. Others, such as masses and limits, are ignored."""
    fields: dict[str, tuple[object, str | None]] = {}
    for title, value in entry.fields:
        key, unit = _key(title)
        if key in _SPELLINGS:
            if key in fields and key != "name":
                raise InputError(f"{entry.place}: {key} is given twice. Keep one.")
            if key not in fields or "name" in title.lower():
                fields[key] = value, unit
        elif key in _NOT_APPLIED or get_close_matches(key, ["theta", "thetaoffset"], 1, 0.8):
            neutral = 1.0 if key in ("sign", "direction") else 0.0
            if value and as_number(value) != neutral:
                raise InputError(f"{entry.place}: {quoted(title)} is not applied. {_FIX}")
    return fields


def _text(fields: Mapping[str, tuple[object, str | None]], key: str) -> str:
    value = fields.get(key, (None,))[0]
    return "" if value is None else str(value).strip()


def _row(
    fields: Mapping[str, tuple[object, str | None]],
    is_prismatic: bool,
    units: tuple[str, str],
    at: str,
) -> DhRow:
    def number(key: str, factors: Mapping[str, float], default: str, peers: Sequence[str]) -> float:
        if key not in fields:
            raise InputError(f"{at}: {key} is missing. {_FIX}")
        value, unit = fields[key]
        if unit is None and any(fields.get(peer, (0, None))[1] for peer in peers):
            others = {unit_named(fields[peer][1] or default) for peer in peers if peer in fields}
            if len(others) > 1 and as_number(value) != 0:
                raise InputError(f"{at}: {key} has no unit, unlike its neighbours. Give it one.")
        return _quantity(value, unit or default, factors, f"{at}: {key}")

    angles = ("alpha", "theta", "offset")
    a, d = (number(key, METRES, units[0], ("a", "d")) for key in ("a", "d"))
    alpha, theta, offset = (
        number(key, RADIANS, units[1], angles) if key in fields or key == "alpha" else 0.0
        for key in angles
    )
    if offset and (theta or is_prismatic):
        raise InputError(f"{at}: it is unclear what `offset` adds to. Add it to theta or to d.")
    name = _text(fields, "name")
    return DhRow(a, alpha, d, theta + offset, "prismatic" if is_prismatic else "revolute", name)


def _quantity(value: object, spelling: str, factors: Mapping[str, float], what: str) -> float:
    """In metres or radians."""
    if (suffixed := _WITH_UNIT.fullmatch(str(value))) and unit_named(suffixed[2]):
        value, spelling = suffixed.groups()
    unit = unit_named(spelling)
    if unit is None or unit not in factors:
        raise InputError(f"{what} has the unit {quoted(spelling)}. Use one of {listing(factors)}.")
    is_angle = factors is RADIANS
    if is_angle and (match := _PI.fullmatch(plain_punctuation(str(value)).replace(" ", ""))):
        return float(match[1] + (match[2] or "1")) * pi / float(match[3] or 1)
    number = as_number(value)
    if number is None or not np.isfinite(number):
        if value in (None, ""):
            raise InputError(f"{what} has no value. Give it one, even if that is 0.")
        hint = "the joint's offset alone, " if what.endswith("theta") else ""
        raise InputError(f"{what} is {quoted(value)}. Give {hint}a plain number.")
    too_large = abs(number * factors[unit]) > (2.0 * pi + 0.1 if is_angle else _LONGEST_LINK)
    if too_large or (unit == "deg" and abs(abs(number) - pi / 2.0) < 1e-3):
        raise InputError(
            f"{what} is {number:g}, which cannot be in {unit}. State the units, as in "
            "`units: {length: mm, angle: deg}` or the column titles `a [mm]` and `alpha [deg]`."
        )
    return number * factors[unit]


def _without_fixed(kinematics: Kinematics, moves: Sequence[bool]) -> Kinematics:
    joints, pending = [], np.eye(4)
    for joint, moving in zip(kinematics.joints, moves, strict=True):
        pending = pending @ joint.origin
        if moving:
            joints.append(replace(joint, origin=pending))
            pending = np.eye(4)
    return Kinematics(joints, pending @ kinematics.tip)


def _check_names(names: Sequence[str], path: FilePath) -> None:
    if len(set(names)) < len(names) or not all(name.isprintable() for name in names):
        raise InputError(f"{path}: the joints are named {listing(names)}. Give each its own name.")
    parts = [re.fullmatch(r"(\D*)([0-9]{1,3})", name) for name in names]
    numbers = [int(part[2]) for part in parts if part and parts[0] and part[1] == parts[0][1]]
    if len(numbers) == len(names) and numbers != list(range(numbers[0], numbers[0] + len(names))):
        raise InputError(
            f"{path}: the joints come as {listing(names)}. List them all, from base to tool."
        )
