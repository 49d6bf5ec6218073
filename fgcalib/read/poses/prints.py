"""Poses that were copied from a terminal: Python's prints, topic dumps and `tf_echo`."""

import re

from fgcalib.common.messages import listing
from fgcalib.errors import InputError
from fgcalib.read.formats.documents import parse_documents
from fgcalib.read.formats.numbers import as_array
from fgcalib.read.formats.printed import printed_entries, records_of, without_terminal_lines
from fgcalib.read.formats.text import FilePath
from fgcalib.read.poses.columns import WAY_OUT

_MESSAGE = re.compile(r"(?m)^[ -]*(?:position|translation): *\n +x:")
_POSE_NUMBERS = 6


def dumped_messages(text: str, path: FilePath) -> list[object] | None:
    """The messages of a topic dump, without prompts and warnings. None if it is no such dump."""
    if not _MESSAGE.search(text, 0, 20_000):
        return None
    is_mapping = re.search(r"(?m)^[a-z_]\w*:", text) and not re.match(r"(\s*#.*\n)*\s*- ", text)
    if not is_mapping or not re.search(
        r"(?m)^(header|pose|position|transforms?|translation):", text
    ):
        return None
    return parse_documents(without_terminal_lines(text), path)


def one_transform(
    document: object, columns: str | None, path: FilePath
) -> tuple[object, str | None]:
    """Of a dump of tf, the transforms to the frame that `columns` names, if it names one."""
    messages = document if isinstance(document, list) else [document]
    if not (messages and isinstance(messages[0], dict)):
        return document, columns
    lists = (m.get("transforms", [m]) if isinstance(m, dict) else None for m in messages)
    edges = [edge for each in lists if isinstance(each, list) for edge in each]
    names = [
        str(e.get("child_frame_id", "")).lstrip("/") if isinstance(e, dict) else "" for e in edges
    ]
    if columns and columns.lstrip("/") in names:
        return [
            e for e, name in zip(edges, names, strict=True) if name == columns.lstrip("/")
        ], None
    if len(children := sorted(set(names) - {""})) > 1:
        raise InputError(
            f"{path} has the poses of several frames: {listing(children)}. Name one with "
            f"{WAY_OUT}. Each is in its own parent; for a chain of them, give the bag.",
            code="mixed-frames",
        )
    return document, columns


def is_tf_echo(text: str) -> bool:
    return bool(re.search(r"(?m)^At time .*\n- Translation", text[:20_000]))


def echoed_transforms(text: str, path: FilePath) -> list[object]:
    """`tf_echo` rounds to three decimals, so its degrees are far more exact than its quaternion."""
    kept = (line if re.match(r"At time|- [TR]| +in ", line) else "" for line in text.split("\n"))
    poses: list[object] = []
    for record in records_of(printed_entries("\n".join(kept), path)):
        parts = {
            key: next((value for label, value in record.items() if word in label), None)
            for key, word in (
                ("time", "time"),
                ("position [m]", "Translation"),
                ("w p r", "degree"),
            )
        }
        angles = as_array(parts.pop("w p r"))
        if angles is not None and angles.shape == (3,):
            parts |= dict(zip(("w [deg]", "p [deg]", "r [deg]"), angles.tolist(), strict=True))
        else:
            parts["xyzw"] = next((v for label, v in record.items() if "Quaternion" in label), None)
        poses.append(parts)
    return poses


def printed_document(text: str, path: FilePath) -> object:
    """The bracketed values of a print, or its labelled records if a pose takes several."""
    entries = printed_entries(text, path)
    bracketed = {
        entry.line for entry in entries if _size(entry.value) >= _POSE_NUMBERS and not entry.is_bare
    }
    for entry in entries:
        # A log's date and time stand on the line of their pose.
        if entry.is_bare and _size(entry.value) > 2 and entry.line not in bracketed:
            raise InputError(
                f"{path}, line {entry.line}: these numbers have no brackets. Add them."
            )
    values = [entry for entry in entries if not entry.is_bare and _size(entry.value) > 2]
    if all(_size(entry.value) >= _POSE_NUMBERS for entry in values):
        return values[0].value if len(values) == 1 else [entry.value for entry in values]
    return records_of([entry._replace(label=re.sub(r"\d+", "", entry.label)) for entry in values])


def _size(value: object) -> int:
    if isinstance(value, dict):
        return sum(map(_size, value.values()))
    return sum(map(_size, value)) if isinstance(value, list) else 1
