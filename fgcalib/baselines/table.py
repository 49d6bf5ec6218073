"""A comparison of methods, and its forms: a table, JSON and CSV."""

import csv
import io
import os
import textwrap
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fgcalib.baselines.metrics import Metrics, PoseError
from fgcalib.common.files import write_atomically
from fgcalib.common.geometry import Array, rotation_vector
from fgcalib.data.recording import Parent
from fgcalib.data.result import HeldOutError
from fgcalib.errors import InputError, Notice
from fgcalib.write.json import json_document, plain

_DEGREES = 180.0 / np.pi
_WIDTH = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class MethodResult:
    """One row of a comparison, in metres, radians and pixels."""

    method: str
    parent_from_camera: Array | None = None
    """None if the method failed."""
    parent_from_target: Array | None = None
    """None too for a scene, which has no frame."""
    seconds: float | None = None
    """Processor time of the fit to all views, without detection and camera calibration."""
    in_sample: Metrics | None = None
    held_out: HeldOutError | None = None
    """None if the method failed without one of the folds."""
    absolute: PoseError | None = None
    """Of parent_from_camera, if the truth was given."""
    problem: str | None = None
    """Why figures are missing."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison:
    """Each method's result for one camera. Print it for a table."""

    camera: str
    parent: Parent
    views: int
    folds: int
    methods: Sequence[MethodResult]
    warnings: Sequence[Notice]

    def __getitem__(self, method: str) -> MethodResult:
        return {row.method: row for row in self.methods}[method]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON or CSV, by the name's ending."""
        write_atomically(path, comparison_writer(path)(self))

    def __str__(self) -> str:
        return comparison_table(self)


class _Column(NamedTuple):
    group: str
    title: str
    unit: str
    factor: float
    field: str


_COLUMNS = (
    _Column("from truth", "pos", "mm", 1e3, "absolute.translation"),
    _Column("from truth", "rot", "°", _DEGREES, "absolute.rotation"),
    _Column("in sample", "pos", "mm", 1e3, "in_sample.relative.translation"),
    _Column("in sample", "rot", "°", _DEGREES, "in_sample.relative.rotation"),
    _Column("in sample", "RMS", "px", 1.0, "in_sample.reprojection_rms"),
    _Column("in sample", "RAE", "mm²", 1e6, "in_sample.reconstruction"),
    _Column("held out", "RMS", "px", 1.0, "held_out.pixels"),
    _Column("held out", "RMS", "mm", 1e3, "held_out.metres"),
    _Column("", "time", "ms", 1e3, "seconds"),
)
_CSV_FIELDS = (
    "seconds",
    "held_out.pixels",
    "held_out.metres",
    "in_sample.relative.rotation",
    "in_sample.relative.translation",
    "in_sample.relative_motion.rotation",
    "in_sample.relative_motion.translation",
    "in_sample.reprojection_rms",
    "in_sample.motion_reprojection_rms",
    "in_sample.reconstruction",
    "in_sample.centre_reprojection",
    "absolute.rotation",
    "absolute.translation",
)
_POSE_FIELDS = ("x", "y", "z", "rx", "ry", "rz")


def _value(row: MethodResult, field: str) -> float | None:
    try:
        value: float | None = attrgetter(field)(row)
    except AttributeError:  # a part on the way is None
        return None
    return value


def _pose_numbers(row: MethodResult) -> list[float]:
    pose = row.parent_from_camera
    return [] if pose is None else [*pose[:3, 3].tolist(), *rotation_vector(pose).tolist()]


def _figure(value: float | None, factor: float) -> str:
    if value is None:
        return "-"
    value *= factor
    return f"{value:.0e}" if value >= 1e6 else f"{value:.{sum(value < t for t in (1, 10, 100))}f}"


def comparison_table(comparison: Comparison) -> str:
    rows = comparison.methods
    solved = [row for row in rows if row.parent_from_camera is not None]
    columns = [
        column for column in _COLUMNS if any(_value(row, column.field) is not None for row in rows)
    ]
    groups = [*[f"{comparison.parent}_from_camera"] * 6, *(column.group for column in columns)]
    header = [
        [*_POSE_FIELDS, *(column.title for column in columns)],
        [*["mm"] * 3, *["°"] * 3, *(column.unit for column in columns)],
    ]
    cells = {
        row: [
            *(f"{1e3 * number:z.2f}" for number in _pose_numbers(row)[:3]),
            *(f"{_DEGREES * number:z.2f}" for number in _pose_numbers(row)[3:]),
            *(_figure(_value(row, column.field), column.factor) for column in columns),
        ]
        for row in solved
    }
    widths = [max(map(len, column)) for column in zip(*header, *cells.values(), strict=True)]
    spans: dict[str, int] = defaultdict(int)
    for group, width in zip(groups, widths, strict=True):
        spans[group] += width + 2
    for group in filter(None, spans):  # each title must fit over its columns
        lacking = max(len(group) + 6 - spans[group], 0)
        widths[groups.index(group)] += lacking
        spans[group] += lacking
    indent = max(len(row.method) for row in rows)

    def line(name: str, texts: Sequence[str]) -> str:
        padded = (text.rjust(width + 2) for text, width in zip(texts, widths, strict=True))
        return name.ljust(indent) + "".join(padded)

    rules = (f"  {f' {group} '.center(n - 2, '-')}" if group else "" for group, n in spans.items())
    lines = [f"{comparison.camera}: {comparison.views} views, {comparison.folds} folds", ""]
    if solved:
        lines += [" " * indent + "".join(rules), line("method", header[0]), line("", header[1])]
    for row in rows:
        if row in cells:
            lines.append(line(row.method, cells[row]))
        else:
            reason = f"{row.method:{indent}}  no result: {row.problem}"
            lines.append(textwrap.fill(reason, _WIDTH, subsequent_indent=" " * (indent + 4)))
    return "\n".join([*lines, "", *(textwrap.fill(n, _WIDTH) for n in _notes(comparison))]).strip()


def _notes(comparison: Comparison) -> list[str]:
    notes, unvalidated = [], defaultdict(list)
    judged = [row for row in comparison.methods if row.held_out]
    if len(judged) > 1:
        in_pixels = _value(judged[0], "held_out.pixels") is not None
        field, unit, factor = ("pixels", "px", 1.0) if in_pixels else ("metres", "mm", 1e3)
        best = min(judged, key=lambda row: _value(row, f"held_out.{field}") or 0.0)
        figure = _figure(_value(best, f"held_out.{field}"), factor)
        notes.append(f"Lowest held-out error: {best.method}, {figure} {unit}.")
    for row in comparison.methods:
        if row.problem and row.parent_from_camera is not None:
            unvalidated[row.problem].append(row.method)
    notes += [
        f"No held-out error for {', '.join(methods)}: {why}" for why, methods in unvalidated.items()
    ]
    return notes + [
        f"Warning [{warning.code}] {warning.message}" for warning in comparison.warnings
    ]


def _json(comparison: Comparison) -> str:
    return json_document({"format": "fgcalib-comparison", "version": 1, **plain(comparison)})


def _csv(comparison: Comparison) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["method", *_POSE_FIELDS, *_CSV_FIELDS, "problem"])
    for row in comparison.methods:
        figures = [_value(row, field) for field in _CSV_FIELDS]
        # A message can start with a camera's name, which a spreadsheet must not take as a formula.
        problem = row.problem and f"failed: {row.problem}"
        pose: Sequence[object] = _pose_numbers(row) or ("",) * len(_POSE_FIELDS)
        writer.writerow([row.method, *pose, *figures, problem])
    return text.getvalue()


def comparison_writer(path: str | os.PathLike[str]) -> Callable[[Comparison], str]:
    """By the name's ending."""
    writer = {".json": _json, ".csv": _csv}.get(Path(path).suffix.lower())
    if writer is None:
        raise InputError(
            f"{path}: a comparison is written as JSON or CSV. End the name in .json or .csv.",
            code="cannot-write",
        )
    return writer
