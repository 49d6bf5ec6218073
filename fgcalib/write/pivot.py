"""A pivot calibration as pivot.json, and in a few readable lines."""

import os

import numpy as np

from fgcalib.common.files import write_atomically
from fgcalib.common.messages import degrees, millimetres
from fgcalib.data.pivot import FORMAT, VERSION, PivotResult
from fgcalib.write.json import json_document, plain
from fgcalib.write.summary import AXES, columns, warning_lines


def write_pivot(result: PivotResult, path: str | os.PathLike[str]) -> None:
    write_atomically(path, json_document({"format": FORMAT, "version": VERSION, **plain(result)}))


def summarise_pivot(result: PivotResult) -> str:
    sigmas = 1e3 * np.sqrt(np.diag(result.covariance))
    lines = [
        "The tip in the tool frame, and the pivot in the base frame, ± 1 σ",
        AXES,
        columns("tip", 1e3 * result.tip, 3, "mm"),
        columns("±", sigmas[:3], 3, "mm"),
        columns("pivot", 1e3 * result.pivot, 3, "mm"),
        columns("±", sigmas[3:], 3, "mm"),
        "",
        f"Poses           {sum(pose.used for pose in result.poses)} of {len(result.poses)} used",
        f"Scatter         {millimetres(result.rms / 3**0.5)} per axis, at the tip",
        f"Least swing     {degrees(result.swing)}",
    ]
    return "\n".join([*lines, *warning_lines(result.warnings)])
