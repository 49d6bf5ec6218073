"""Refusing a fit of single points whose mirror image fits far better.

A long focal length nearly fits the mirror image, and the first estimate is too rough to tell
that from noise. Two solutions can.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array, scale_positions
from fgcalib.data.recording import Recording
from fgcalib.errors import CalibrationError
from fgcalib.estimate.start import Start
from fgcalib.estimate.thresholds import DETERMINED
from fgcalib.graph.predict import pixel_residuals
from fgcalib.initialise.refusals import left_handed, wrong_mount
from fgcalib.initialise.thresholds import MISFIT
from fgcalib.solve.problem import Solution

_UNKNOWNS = 10  # the camera's pose, the point and the focal length


def refuse_mirror_image(
    start: Start, solution: Solution, solved: Callable[[Recording], Solution]
) -> None:
    """Raises if the views fit the mirrored motion clearly better, as `solved` solves it."""
    if {pair.measures for pair in start.pairs} != {"direction"}:
        return
    if start.timing or solution.model.drifts:  # the reports alone then predict no pixel
        return
    pair = start.pairs[0]
    views = [index for index in pair.views if index in solution.model.views]
    if not views or np.median(gaps := _gaps(solution, views)) < DETERMINED.doubtful_point_gap:
        return
    try:
        mirrored = solved(_mirrored(start.recording))
    except CalibrationError:
        return
    if not {*mirrored.model.views, *mirrored.problem.set_aside}.issuperset(views):
        return
    others = _gaps(mirrored, views)
    # The typical gap is added to each, or fitting a few views exactly would pay.
    floor = np.median(others)
    gain = np.mean(np.log((gaps + floor) / (others + floor)))
    freedom = 2 * len(views) - _UNKNOWNS
    if gain > np.log(DETERMINED.mirror_gain) and freedom * gain > MISFIT.chance_evidence:
        if pair.turns:
            raise left_handed(start.recording.cameras[pair.camera].name, are_poses=False)
        raise wrong_mount(start.recording, pair)  # without turning, that is the mirror image


def _gaps(solution: Solution, views: list[int]) -> Array:
    """In pixels, from the reported poses, so that a robot that seems poor hides nothing."""
    model = replace(solution.model, views={**solution.problem.set_aside, **solution.model.views})
    state, gaps = dict(solution.state), []
    for index in views:
        state |= model.reports_at(model.views[index].station or 0)
        gaps.append(np.linalg.norm(pixel_residuals(model, state, index)))
    return np.array(gaps)


def _mirrored(recording: Recording) -> Recording:
    """Any mirror is a half turn and negated positions. The files keep the reading they have."""
    stations = [
        replace(
            station,
            base_from_tool=scale_positions(station.base_from_tool, -1.0),
            links={child: scale_positions(pose, -1.0) for child, pose in station.links.items()},
        )
        for station in recording.stations
    ]
    return replace(recording, stations=stations, robot_pose_file=None, link_pose_files={})
