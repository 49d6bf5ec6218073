"""Writing the checkpoint beside a journal. `read/checkpoint.py` says what it is."""

import hashlib
import json
from base64 import b64encode
from collections import deque
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fgcalib.common.files import write_atomically
from fgcalib.read.checkpoint import (
    COLLECTIONS,
    checkpoint_path,
    code_digest,
    is_record,
)


def write_checkpoint(state: object, journal: Path, digest: str, end: int) -> None:
    """`digest` is that of the journal up to its byte `end`."""
    body = json.dumps(_encoded(state, {}), separators=(",", ":")).encode()
    header = {"code": code_digest(), "content": hashlib.sha256(body).hexdigest()}
    head = json.dumps({**header, "journal": digest, "end": end}).encode()
    write_atomically(checkpoint_path(journal), head + b"\n" + body)


def _encoded(value: Any, records: dict[int, int]) -> Any:
    """`records` numbers those that are done, by identity, so that each is written once."""

    def items(values: Iterable[Any]) -> list[Any]:
        return [_encoded(item, records) for item in values]

    kind = type(value)
    if isinstance(value, np.generic):
        return value.item()
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is list:
        return items(value)
    if kind is np.ndarray:
        return {"array": [value.dtype.str, value.shape, b64encode(value.tobytes()).decode()]}
    if kind is dict:
        return {"dict": list(map(items, value.items()))}
    if kind is deque:
        return {"deque": [items(value), value.maxlen]}
    if kind in COLLECTIONS.values():
        return {kind.__name__: items(value)}
    if not is_record(kind):
        raise TypeError(f"a checkpoint cannot hold a {kind}")
    tag = f"{kind.__module__}.{kind.__name__}"
    if isinstance(value, tuple):
        return {tag: items(value)}
    if id(value) in records:
        return {"again": records[id(value)]}
    cached = {
        name for name in vars(value) if isinstance(getattr(kind, name, None), cached_property)
    }
    content = [items(field) for field in vars(value).items() if field[0] not in cached]
    records[id(value)] = len(records)
    return {tag: content}
