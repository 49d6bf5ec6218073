"""The graph against an adjustment that shares no code with it."""

from dataclasses import replace

import numpy as np
import pytest

from fgcalib import Options, calibrate
from fgcalib.common.geometry import pose_difference
from fgcalib.simulation import Scenario, simulate
from support.gauss_helmert import adjust

SIGMAS = (0.15, np.radians(0.1), 0.001)
HELD = Options(
    quick=True,
    trust_scale=True,  # as the oracle does
    pixel_noise=SIGMAS[0],
    robot_rotation_noise=SIGMAS[1],
    robot_translation_noise=SIGMAS[2],
)


def small_simulation(mount):
    return simulate(Scenario(views=10, mount=mount, target="chessboard:5x4:180mm"), seed=3)


def oracle(simulation, sigmas, hold_lens=False):
    recording, truth = simulation.recording, simulation.truth
    views = [
        (station.base_from_tool, truth.points[view.point_ids], view.pixels)
        for station, view in zip(recording.stations, recording.views, strict=True)
    ]
    start = truth.parent_from_cameras[0], truth.parent_from_target, truth.intrinsics.parameters
    on_tool = simulation.scenario.mount == "eye-in-hand"
    return adjust(views, start, sigmas, on_tool=on_tool, hold_lens=hold_lens)


@pytest.mark.parametrize("hold_lens", [False, True])
@pytest.mark.parametrize("mount", ["eye-in-hand", "eye-to-hand"])
def test_estimate_and_covariance_match(mount, hold_lens):
    simulation = small_simulation(mount)
    recording, names = simulation.recording, ["camera:camera", "target:target"]
    if hold_lens:
        lens = simulation.truth.intrinsics
        camera = replace(recording.cameras[0], intrinsics=lens, intrinsics_mode="hold")
        recording = replace(recording, cameras=[camera])
    else:
        names.append("intrinsics:camera")

    result, expected = calibrate(recording, HELD), oracle(simulation, SIGMAS, hold_lens)

    gap = np.concatenate(
        [
            pose_difference(expected.parent_from_camera, result.camera.parent_from_camera),
            pose_difference(expected.parent_from_target, result.targets[0].parent_from_target),
            [] if hold_lens else result.camera.intrinsics.parameters - expected.lens,
        ]
    )
    assert np.sqrt(gap @ np.linalg.solve(expected.covariance, gap)) < 0.01  # standard deviations
    # The variance of every combination of the unknowns, over the oracle's.
    ratios = np.linalg.eigvals(np.linalg.solve(expected.covariance, result.joint_covariance(names)))
    assert ratios == pytest.approx(1.0, abs=0.002)
    corrected = np.array([view.base_from_tool for view in result.views])
    assert np.abs(pose_difference(expected.base_from_tool, corrected)).max() < 1e-5


def test_estimated_noise_is_a_fixed_point_of_the_variance_components():
    simulation = small_simulation("eye-in-hand")
    noise = calibrate(simulation.recording, Options(quick=True)).noise
    expected = oracle(simulation, (noise.pixel, noise.robot_rotation, noise.robot_translation))
    # fgcalib divides by the redundancy less 2, for the expected variance.
    assert expected.squares == pytest.approx(expected.redundancies - 2.0, rel=0.01)
