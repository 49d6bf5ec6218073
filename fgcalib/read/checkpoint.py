"""The checkpoint beside a journal: a calibrator's state, so that resuming need not replay all.

It is a cache and no format: the journal alone is what counts. A checkpoint is used only if it is
whole, and is of these very lines of the journal and of this very code. Its objects are plain
records of fgcalib's own classes. Reading one sets their fields, and calls nothing that it names.
"""

import hashlib
import json
import sys
from base64 import b64decode
from collections import deque
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_PACKAGES = ("data", "errors", "graph", "links", "online", "read", "robot", "sensors", "targets")
_NUMBER_KINDS = "biuf"
_BLOCK = 2**20
COLLECTIONS = {"tuple": tuple, "set": set, "frozenset": frozenset}


class Checkpoint(NamedTuple):
    state: Any
    end: int
    """Of the journal's lines that it stands for, in bytes."""


class JournalDigest:
    """The hash of a journal's beginning. It reads only what it has not read before."""

    def __init__(self, journal: Path) -> None:
        self._journal, self._hash, self._end = journal, hashlib.sha256(), 0

    def up_to(self, end: int) -> str:
        if end < self._end:
            self._hash, self._end = hashlib.sha256(), 0
        with self._journal.open("rb") as file:
            file.seek(self._end)
            while block := file.read(min(_BLOCK, end - self._end)):
                self._hash.update(block)
                self._end += len(block)
        return self._hash.hexdigest() if self._end == end else ""


def checkpoint_path(journal: Path) -> Path:
    return journal.with_name(f"{journal.name}.checkpoint")


@cache
def code_digest() -> str:
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def is_record(kind: type) -> bool:
    package, _, rest = kind.__module__.partition(".")
    return package == "fgcalib" and rest.partition(".")[0] in _PACKAGES


def read_checkpoint(journal: Path, digest: JournalDigest) -> Checkpoint | None:
    """None if there is none that can be used."""
    try:
        head, _, body = checkpoint_path(journal).read_bytes().partition(b"\n")
        header = json.loads(head)
        found = code_digest(), hashlib.sha256(body).hexdigest(), digest.up_to(header["end"])
        if found != (header["code"], header["content"], header["journal"]):
            return None
        return Checkpoint(_decoded(json.loads(body), []), header["end"])
    except (OSError, ValueError, TypeError, LookupError, AttributeError, RecursionError):
        return None


def _decoded(node: Any, records: list[object]) -> Any:
    """`records` has those that are done, for the places that name one again."""
    if isinstance(node, list):
        return [_decoded(item, records) for item in node]
    if not isinstance(node, dict):
        return node
    ((tag, content),) = node.items()
    if tag == "array":
        if (kind := np.dtype(content[0])).kind not in _NUMBER_KINDS:
            raise TypeError(kind)
        return np.frombuffer(b64decode(content[2]), kind).reshape(content[1]).copy()
    if tag == "again":
        return records[content]
    content = _decoded(content, records)
    if tag == "dict":
        return dict(content)
    if tag == "deque":
        return deque(*content)
    if tag in COLLECTIONS:
        return COLLECTIONS[tag](content)
    module, _, name = tag.rpartition(".")
    record = vars(sys.modules[module])[name]
    if not (isinstance(record, type) and is_record(record)):
        raise TypeError(tag)
    if issubclass(record, tuple):
        return tuple.__new__(record, content)
    made: object = object.__new__(record)
    vars(made).update(content)
    records.append(made)
    return made
