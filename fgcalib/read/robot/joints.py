"""Joint values, a row for each station."""

import re

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.errors import InputError
from fgcalib.read.formats.binary import is_array_file, load_arrays
from fgcalib.read.formats.documents import load_document
from fgcalib.read.formats.numbers import as_array, split_title
from fgcalib.read.formats.tables import Table, read_table
from fgcalib.read.formats.text import FilePath, read_bytes
from fgcalib.read.limits import MAX_VIEWS, check_limit

_LABEL = re.compile(
    r"(pose|view|station|image|frame|sample|point|row)?(id|index|idx|no|nr|number|name|file)?"
    r"|i|n|t|time|stamp|timestamp|unnamed0"
)
_JOINT = re.compile(r"(?:j|q|a|joint|axis|theta)(\d\d?)")


def read_joints(path: FilePath) -> Array:
    """Joint values (N, J) as written, without any index, time or name column."""
    content = read_bytes(path)
    if is_array_file(content):
        joints = _document_joints(load_arrays(content, path), path)
    elif str(path).lower().endswith((".json", ".yaml", ".yml")):
        joints = _document_joints(load_document(path), path)
    else:
        table = read_table(path)
        joints = table.numbers(_joint_columns(table))
    check_limit(len(joints), MAX_VIEWS, "stations", path)
    if not joints.size:
        raise InputError(f"{path} holds no joint values. Give a row of them for each station.")
    return joints


def _document_joints(document: object, path: FilePath) -> Array:
    if isinstance(document, dict) and len(document) == 1:
        (document,) = document.values()
    joints = as_array(document)
    if joints is None or joints.ndim != 2 or not np.isfinite(joints).all():
        raise InputError(f"{path} must hold one list of equally long rows of finite joint values.")
    return joints


def _joint_columns(table: Table) -> list[int]:
    columns = table.number_columns()
    if table.header:
        titles = {column: "".join(split_title(table.header[column])[0]) for column in columns}
        numbered = sorted((int(m[1]), c) for c in columns if (m := _JOINT.fullmatch(titles[c])))
        if len(numbered) > 1 and len(dict(numbered)) == len(numbered):
            return [column for _, column in numbered]
        if any(joints := [not _LABEL.fullmatch(titles[column]) for column in columns]):
            # An untitled column further right is an extra value. Keep it, so it is reported.
            first = joints.index(True)
            return [c for c in columns[first:] if not titles[c] or not _LABEL.fullmatch(titles[c])]
    first_values = table.values[:, columns[0]] if columns else np.zeros(1)
    counts = first_values[0] in (0, 1) and np.array_equal(
        first_values, first_values[0] + np.arange(len(first_values))
    )
    return columns[1:] if counts and len(first_values) > 2 else columns
