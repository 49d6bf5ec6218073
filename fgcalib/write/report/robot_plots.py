"""Plots of the robot's motion and of its errors."""

import numpy as np

from fgcalib.common.geometry import Array, exp_pose, invert, mean_pose, rotation_vector
from fgcalib.common.messages import degrees, direction
from fgcalib.data.result import Result
from fgcalib.initialise.motion import rotation_spread
from fgcalib.initialise.thresholds import MOTION
from fgcalib.write.report.plot import HALF, THIRD, Plot, magnification, span
from fgcalib.write.report.space import stations_of
from fgcalib.write.report.view_plots import pose_error_plots

_ADVISED_TURN = 20.0  # degrees
_MAX_STATIONS = 300


def _poses(result: Result) -> tuple[Array, Array]:
    """The reported and the fitted pose of the used stations."""
    stations = stations_of(result)
    stations = stations[:: -(-len(stations) // _MAX_STATIONS)]
    return (
        np.array([view.reported_base_from_tool for view in stations]),
        np.array([view.base_from_tool for view in stations]),
    )


def least_rotated_direction(result: Result) -> str:
    """The direction that the robot's motion rotates least, and by how much."""
    poses, parent = _poses(result)[1], result.camera.parent
    spreads, axes = rotation_spread(poses if parent == "tool" else invert(poses))
    parent = "tool" if parent == "tool" else "base"
    return f"{direction(axes[0], parent)}, by {degrees(round(spreads[0], 5))} RMS"


def turning_axes(result: Result) -> int:
    """About how many axes a robot turns whose motion left an offset open. Otherwise 3."""
    is_held = len(result.camera.held_axes) or any(
        t.unestimated_axes is not None for t in result.targets
    )
    if result.orientation_only or not is_held:
        return 3
    spreads = rotation_spread(_poses(result)[0])[0]
    return (0, 0, 1, 3)[np.count_nonzero(spreads > MOTION.max_planar_tilt)]


def rotation_plots(result: Result) -> list[Plot]:
    poses = _poses(result)[1]
    turns = np.degrees(rotation_vector(invert(mean_pose(poses)) @ poses))
    reach = 1.1 * max(float(np.abs(turns).max()), _ADVISED_TURN)
    plots = []
    for pair in ([0, 1], [0, 2], [1, 2]):
        first, second = ("xyz"[axis] for axis in pair)
        plot = Plot(THIRD, 250, f"About the tool's {first} and {second}")
        labels = f"about {first}, degrees", f"about {second}, degrees"
        plot.axes((-reach, reach), (-reach, reach), labels, equal=True)
        plot.dots(turns[:, pair], "blue" if len(turns) <= 100 else "small blue")
        plot.circle((0.0, 0.0), _ADVISED_TURN * plot.scale[0], "line ring")
        plots.append(plot)
    return plots


def _modelled_shifts(result: Result, reported: Array) -> tuple[Array, Array] | None:
    """Positions, and how far the correction moves the tool there, in the base frame."""
    if not (correction := result.correction):
        return None
    if kinematics := correction.kinematics:
        joints = kinematics.joint_values[:: -(-len(kinematics.joint_values) // _MAX_STATIONS)]
        reported, moved = kinematics.nominal.forward(joints), kinematics.corrected.forward(joints)
    elif correction.error_map:
        moved = reported @ exp_pose(correction.error_map.features(reported) @ correction.parameters)
    else:
        return None
    return reported[:, :3, 3], (moved - reported)[:, :3, 3]


def error_plots(result: Result) -> list[Plot]:
    """The tool's position error over the workspace, then both errors by view."""
    if not result.noise.robot_translation:
        return []
    reported, fitted = _poses(result)
    places, shifts = reported[:, :3, 3], (fitted - reported)[:, :3, 3]
    factor = magnification(shifts, 0.2 * max(float(np.ptp(places, axis=0).max()), 0.01))
    modelled = _modelled_shifts(result, reported)
    layers = [(places, shifts, "grey broad" if modelled else "blue", "found at a station")]
    if modelled:
        layers.append((*modelled, "blue", "predicted by the correction"))
    ends = 1e3 * np.vstack([places, *(start + factor * step for start, step, _, _ in layers)])
    across = int(np.ptp(places[:, 1]) > np.ptp(places[:, 0]))
    plots = []
    for title, pair in (("from above", [0, 1]), ("from the side", [across, 2])):
        plot = Plot(HALF, 310, f"Position error, {title}", f"Arrows ×{factor:g}.")
        labels = [f"base {'xyz'[axis]}, mm" for axis in pair]
        plot.axes(span(ends[:, pair[0]], 0.05), span(ends[:, pair[1]], 0.05), labels, equal=True)
        plot.dots(1e3 * places[:, pair], "small grey")
        for start, step, style, _ in layers:
            plot.arrows(1e3 * start[:, pair], 1e3 * factor * step[:, pair], style)
        plot.legend = [(style, label) for _, _, style, label in layers]
        plots.append(plot)
    errors = {
        index: invert(view.reported_base_from_tool) @ view.base_from_tool
        for index, view in enumerate(result.views)
        if view.used
    }
    return plots + pose_error_plots(
        result, errors, "error", "From the reported pose to the fitted."
    )
