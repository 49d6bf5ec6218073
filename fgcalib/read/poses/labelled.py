"""Values that each follow their name, as on a pendant or in a Fanuc listing."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fgcalib.errors import InputError
from fgcalib.read.formats.numbers import NUMBER, plain_punctuation
from fgcalib.read.formats.text import FilePath, quoted
from fgcalib.read.poses.columns import is_part_of_pose, meaning, named_columns
from fgcalib.read.poses.literals import check_closed, check_one_frame, joint_notices
from fgcalib.read.poses.rows import PoseRows, join_rows

_LABELLED = re.compile(
    r"\b([A-Za-z]\w{0,5})(?: *[\[(]([^\d\[\]()]{1,8})[\])][\s=:]*|\s*[=:]\s*|\s+)"
    rf"({NUMBER}|nan)(?: *(°|(?:mm|m|deg|rad)\b)(?! *[=:]))?",
    re.IGNORECASE,
)
_FAULTY = re.compile(
    r"\b([A-Za-z]\w{0,5})(?: *[\[(]\D{1,8}[\])])? *[=: ] *(?:\*+|[-+]?\d{1,3}[,.' ]\d{3}[.,]\d+)"
)
_HAS_X = re.compile(r"(?i)\bt?x(?: *[\[(]\D{1,8}[\])])?(\s*[=:]\s*| +)[-+]?\.?\d")


class _Value(NamedTuple):
    line: int
    title: str
    number: float


def labelled_rows(text: str, path: FilePath) -> PoseRows | None:
    """None if the text has no such poses."""
    if not _HAS_X.search(plain_punctuation(text[:100_000])):
        return None
    values: list[_Value] = []
    frames: list[tuple[int, str]] = []
    joint_lines, frame = [], ""
    for number, line in enumerate(plain_punctuation(text).split("\n"), 1):
        if line.lstrip().startswith(("#", "!", "//")):
            continue
        frame = " ".join(re.findall(r"\bU[FT] *: *\w+", line)) or frame
        line = re.sub(r'"[^"]*"(?=\])', "", line)  # a position's comment
        if (fault := _FAULTY.search(line)) and is_part_of_pose(fault[1]):
            raise InputError(
                f"{path}, line {number}: {quoted(fault[0])} is no plain number. Write it without "
                "separators of thousands, or teach the position."
            )
        for name, before, value, after in _LABELLED.findall(re.sub(r"(?<=\d),(?=\d)", ".", line)):
            joint_lines += [number] * (name.upper() == "J1")
            if is_part_of_pose(title := f"{name} [{before or after}]"):
                values.append(_Value(number, title, float(value)))
                frames += [(number, frame)] * (meaning(title)[0] == "x")
    parts: list[PoseRows] = []
    records = _records(values)
    if not any(
        named_columns(list({v.title: 0 for v in record}), path)
        for record in [*records[:20], values[:7]]
    ):
        return None
    for record in records:
        place, fields = f"{path}, line {record[0].line}", dict[str, float]()
        for value in record:
            fields.setdefault(value.title, value.number)
        if (named := named_columns(list(fields), place)) is None:
            raise InputError(f"{place}: this pose is incomplete. Give it the values of the others.")
        numbers = np.array([list(fields.values())])[:, named.pose]
        parts.append(PoseRows(numbers, [place], named.stated))
    check_closed(text, "{}", path)
    check_one_frame(frames, path)
    # Joint values beside each pose are no stations of their own.
    taught = joint_lines if frame else []
    return replace(join_rows(parts), notices=joint_notices(taught, path))


def _records(values: list[_Value]) -> list[list[_Value]]:
    """Each has one x, after as many values as the first has before its x."""
    starts = [n for n, value in enumerate(values) if meaning(value.title)[0] == "x"]
    lead = starts[0] if starts else 0
    if len(starts) > 1:
        first, second = starts[:2]
        pairs = zip(reversed(values[:first]), reversed(values[first + 1 : second]), strict=False)
        lead = [*(a.title == b.title for a, b in pairs), False].index(False)
    return [values[a:b] for a, b in pairwise([*(start - lead for start in starts), len(values)])]
