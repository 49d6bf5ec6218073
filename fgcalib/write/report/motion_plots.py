"""Plots of how a camera or a target moved in its mount during the recording."""

import numpy as np

from fgcalib.common.geometry import Array, rotation_vector
from fgcalib.data.result import CameraResult, Result, TargetResult, pose_at
from fgcalib.write.report.plot import HALF, Plot, shortened, span

_AXES = [(f"axis {name}", name) for name in "xyz"]


def motion_plots(result: Result) -> list[Plot]:
    frames: list[CameraResult | TargetResult] = [*result.cameras, *result.targets]
    return [plot for frame in frames if frame.earlier_poses for plot in _plots(result, frame)]


def _plots(result: Result, frame: CameraResult | TargetResult) -> list[Plot]:
    """Against its last pose, along and about the axes of its parent frame."""
    indices = np.array([index for index, view in enumerate(result.views) if view.used])
    stations = [result.views[index].station for index in indices]
    poses, last = np.array([pose_at(frame, n) for n in stations]), pose_at(frame, max(stations))
    shifts = 1e3 * (poses[:, :3, 3] - last[:3, 3])
    turns = np.degrees(rotation_vector(poses[:, :3, :3] @ last[:3, :3].T))
    name, caption = shortened(frame.name), f"Against its last pose, in the {frame.parent} frame."
    return [
        _over_views(Plot(HALF, 220, f"Position of {name}", caption), indices, shifts, "mm"),
        _over_views(Plot(HALF, 220, f"Orientation of {name}", caption), indices, turns, "degrees"),
    ]


def _over_views(plot: Plot, indices: Array, values: Array, unit: str) -> Plot:
    plot.axes(span(indices, 0.02), span(values), ("view, in input order from 0", unit), whole=True)
    for (style, _), column in zip(_AXES, values.T, strict=True):
        plot.lines([np.column_stack([indices, column])], f"line {style}")
    plot.legend = _AXES
    return plot
