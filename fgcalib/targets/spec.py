"""The one-line description of a board, such as ``chessboard:9x6:25mm``."""

import re
from collections.abc import Callable
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from fgcalib.errors import InputError
from fgcalib.targets.board import Board
from fgcalib.targets.dictionaries import APRILTAG_PREFIX, DICTIONARIES, Dictionary
from fgcalib.targets.grids import Chessboard, DotGrid
from fgcalib.targets.markers import (
    AprilGrid,
    Charuco,
    MarkerBoard,
    MarkerField,
    MarkerGrid,
    SingleMarker,
)

MAX_COUNT = 200
"""Of corners, squares, dots or markers along one side."""
LENGTH_RANGE = (1e-5, 10.0)
_METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254}


class _FieldError(Exception):
    """What is wrong with one field; `parse_target` adds the spec and its form."""


def _counts(text: str, least: int) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{1,9})\s*[x×]\s*([0-9]{1,9})", text.lower())
    if not match:
        raise _FieldError(f"{text!r} is not two whole numbers such as 9x6")
    columns, rows = int(match[1]), int(match[2])
    if min(columns, rows) < least or max(columns, rows) > MAX_COUNT:
        raise _FieldError(f"each side of {text} must be from {least} to {MAX_COUNT}")
    return columns, rows


def _length(text: str) -> float:
    match = re.fullmatch(r"([0-9]+\.?[0-9]*|\.[0-9]+)\s*([a-z]*)", text.lower())
    if not match:
        raise _FieldError(f"{text!r} is not a length such as 25mm or 12.5mm")
    if match[2] not in _METRES:
        raise _FieldError(f"the length {text!r} needs one of the units {', '.join(_METRES)}")
    metres = float(match[1]) * _METRES[match[2]]
    if not LENGTH_RANGE[0] <= metres <= LENGTH_RANGE[1]:
        raise _FieldError(f"the length {text} is not between 0.01 mm and 10 m")
    return metres


def _dictionary(text: str, prefix: str = "DICT_") -> Dictionary:
    known = {name.lower(): entry for name, entry in DICTIONARIES.items() if name.startswith(prefix)}
    for name in (text, prefix + text, prefix + text.lower().removeprefix("tag")):
        if name.lower() in known:
            return known[name.lower()]
    if prefix == APRILTAG_PREFIX:
        families = ", ".join(entry.name.removeprefix(prefix) for entry in known.values())
        raise _FieldError(f"the tag family {text!r} is not one of {families}")
    raise _FieldError(f"the dictionary {text!r} is not one of {', '.join(DICTIONARIES)}")


def _marker_id(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text):
        raise _FieldError(f"the marker id {text!r} is not a whole number")
    return int(text)


def _chessboard(spec: str, fields: list[str]) -> Board:
    return Chessboard(spec, *_counts(fields[0], 3), _length(fields[1]))


def _circles(spec: str, fields: list[str]) -> Board:
    return DotGrid(spec, *_counts(fields[0], 3), _length(fields[1]), staggered=False)


def _acircles(spec: str, fields: list[str]) -> Board:
    return DotGrid(spec, *_counts(fields[0], 3), _length(fields[1]), staggered=True)


def _charuco(spec: str, fields: list[str]) -> Board:
    square, marker = _length(fields[1]), _length(fields[2])
    if marker >= square:
        raise _FieldError(f"a marker ({fields[2]}) must be smaller than a square ({fields[1]})")
    legacy = len(fields) > 4
    if legacy and fields[4].lower() != "legacy":
        raise _FieldError(f"only 'legacy' may follow the dictionary, not {fields[4]!r}")
    return Charuco(spec, *_counts(fields[0], 3), square, marker, _dictionary(fields[3]), legacy)


def _aruco(spec: str, fields: list[str], prefix: str = "DICT_") -> Board:
    marker_id = _marker_id(fields[2]) if len(fields) > 2 else None
    return SingleMarker(spec, _length(fields[1]), _dictionary(fields[0], prefix), marker_id)


def _apriltag(spec: str, fields: list[str]) -> Board:
    return _aruco(spec, fields, APRILTAG_PREFIX)


def _markers(spec: str, fields: list[str]) -> Board:
    is_tag = re.fullmatch(r"(tag)?\d+h\d+", fields[0].lower())
    kind, prefix = ("apriltag", APRILTAG_PREFIX) if is_tag else ("aruco", "DICT_")
    size, dictionary = _length(fields[1]), _dictionary(fields[0], prefix)
    return MarkerField(spec, SingleMarker(":".join([kind, *fields]), size, dictionary, None))


def _arucogrid(spec: str, fields: list[str]) -> Board:
    first_id = _marker_id(fields[4]) if len(fields) > 4 else 0
    size, gap = _length(fields[1]), _length(fields[2])
    return MarkerGrid(spec, *_counts(fields[0], 1), size, gap, _dictionary(fields[3]), first_id)


def _aprilgrid(spec: str, fields: list[str]) -> Board:
    return AprilGrid(spec, *_counts(fields[0], 1), _length(fields[1]), _length(fields[2]))


class _Kind(NamedTuple):
    build: Callable[[str, list[str]], Board]
    form: str
    example: str
    """With the required fields only."""


_KINDS = {
    "chessboard": _Kind(_chessboard, "CORNERSxCORNERS:SQUARE", "9x6:25mm"),
    "charuco": _Kind(
        _charuco, "SQUARESxSQUARES:SQUARE:MARKER:DICTIONARY[:legacy]", "12x9:20mm:15mm:DICT_5X5_250"
    ),
    "circles": _Kind(_circles, "COLUMNSxROWS:PITCH", "10x7:20mm"),
    "acircles": _Kind(_acircles, "COLUMNSxROWS:PITCH", "4x11:40mm"),
    "aruco": _Kind(_aruco, "DICTIONARY:SIZE[:ID]", "DICT_6X6_250:100mm"),
    "apriltag": _Kind(_apriltag, "FAMILY:SIZE[:ID]", "36h11:48mm"),
    "arucogrid": _Kind(
        _arucogrid, "COLUMNSxROWS:SIZE:GAP:DICTIONARY[:FIRST_ID]", "5x7:28mm:7mm:DICT_6X6_250"
    ),
    "aprilgrid": _Kind(_aprilgrid, "COLUMNSxROWS:SIZE:GAP", "6x6:88mm:26.4mm"),
    "markers": _Kind(_markers, "FAMILY_OR_DICTIONARY:SIZE", "36h11:160mm"),
}


def parse_target(spec: str) -> Board:
    """The board that `spec` describes; docs/targets.md lists the forms."""
    name, *fields = (field.strip() for field in spec.split(":"))
    name = name.lower()
    if name == "point" and not fields:
        return Board("point", np.zeros((1, 3)))
    if name not in _KINDS:
        close = get_close_matches(name, _KINDS, n=1) or ["chessboard"]
        raise InputError(
            f"The target {spec!r} is of an unknown kind. Start it with one of {', '.join(_KINDS)}, "
            f"as in {close[0]}:{_KINDS[close[0]].example}.",
            code="bad-target",
        )
    kind = _KINDS[name]
    try:
        if len(fields) <= kind.example.count(":"):
            raise _FieldError("a field is missing")
        if len(fields) > kind.form.count(":") + 1:
            raise _FieldError("it has too many fields")
        board = kind.build(":".join([name, *fields]), fields)
        if isinstance(board, MarkerBoard) and board.marker_ids.max() >= board.dictionary.size:
            raise _FieldError(
                f"it needs marker {board.marker_ids.max()}, but {board.dictionary.name} ends at "
                f"{board.dictionary.size - 1}"
            )
    except _FieldError as error:
        raise InputError(
            f"The target {spec!r} cannot be used: {error}. "
            f"Write {name}:{kind.form}, as in {name}:{kind.example}.",
            code="bad-target",
        ) from None
    return board
