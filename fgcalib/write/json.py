"""Dataclasses and arrays as JSON."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from fgcalib.common.schema import Packed, pack

_NUMBERS = frozenset({int, float})
_SCALARS = _NUMBERS | {str, bool, type(None)}
_encode = json.JSONEncoder(allow_nan=False).encode


def plain(value: object) -> Any:
    """`value` as dictionaries, lists, strings and numbers."""
    if type(value) in _SCALARS:
        return value
    if is_dataclass(value):
        return {
            field.name: (pack if field.type == Packed else plain)(getattr(value, field.name))
            for field in fields(value)
        }
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [plain(entry) for entry in value]
    return value


def json_line(value: object) -> str:
    return _encode(plain(value))


class JsonLines:
    """`json_line` for records that mostly have the same objects in their fields as the last one."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[object, str]] = {}

    def of(self, record: object) -> str:
        if not is_dataclass(record):
            return json_line(record)
        for name, value in ((field.name, getattr(record, field.name)) for field in fields(record)):
            if name not in self._last or self._last[name][0] is not value:
                self._last[name] = value, f'"{name}": {json_line(value)}'
        return f"{{{', '.join(text for _, text in self._last.values())}}}"


def json_document(value: object) -> str:
    """Indented, with each row of numbers on one line."""
    return _indented(plain(value), "\n") + "\n"


def _indented(value: object, margin: str) -> str:
    """The `indent` of `json` would leave its C encoder, and take several times as long."""
    inner = margin + " "
    if isinstance(value, dict) and value:
        keys = (_encode(key if isinstance(key, str) else _encode(key)) for key in value)
        entries = (_indented(entry, inner) for entry in value.values())
        lines = map(": ".join, zip(keys, entries, strict=True))
        return f"{{{inner}{f',{inner}'.join(lines)}{margin}}}"
    if isinstance(value, list) and not _NUMBERS.issuperset(map(type, value)):
        return f"[{inner}{f',{inner}'.join(_indented(entry, inner) for entry in value)}{margin}]"
    return _encode(value)
