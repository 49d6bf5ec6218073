"""Small simulated samples for the tests of the published methods."""

from dataclasses import replace
from functools import cache

import numpy as np

from fgcalib.baselines.settle import settle
from fgcalib.common.geometry import transform
from fgcalib.data.recording import SurveyedPoint
from fgcalib.estimate.prepare import detect_targets
from fgcalib.simulation import Scenario, simulate


@cache
def precise(mount="eye-in-hand"):
    """A nearly exact sample whose board has a touched corner, and its truth."""
    scenario = Scenario(
        views=8,
        mount=mount,
        target="chessboard:5x4:180mm",
        pixel_noise=1e-3,
        robot_rotation_noise=1e-6,
        robot_translation_noise=1e-6,
    )
    simulation = simulate(scenario, seed=1)
    recording, truth = simulation.recording, simulation.truth
    corner = truth.points[6]
    touched = SurveyedPoint(corner, transform(truth.parent_from_target, corner[None])[0], 1e-4)
    target = replace(recording.targets[0], surveyed_points=[touched])
    return settle(detect_targets(replace(recording, targets=[target]))).sample, truth


def pose_pairs(mount="eye-in-hand", views=12, **noise):
    """base_from_tool, camera_from_target and the truth."""
    simulation = simulate(Scenario(views=views, mount=mount, sensor="poses", **noise), seed=2)
    recording = simulation.recording
    return (
        np.array([station.base_from_tool for station in recording.stations]),
        np.array([view.camera_from_target for view in recording.views]),
        simulation.truth,
    )
