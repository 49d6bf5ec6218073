"""Noise levels, and what is dropped."""

from dataclasses import replace

import numpy as np
import pytest

import fgcalib
from benchmarks.truth import camera_nees
from fgcalib.common.geometry import exp_pose, invert, transform
from support.runs import (
    codes,
    quickly,
    reported,
    solved,
    solved_independently,
    with_poses,
    with_view,
)


def test_a_perfect_robot_gets_a_small_but_positive_noise_level():
    simulation, result = solved(views=15, robot_rotation_noise=0.0, robot_translation_noise=0.0)
    assert 0 < result.noise.robot_translation < 5e-5
    assert 0 < result.noise.robot_rotation < np.radians(0.002)
    assert camera_nees(result, simulation) < 17 and not result.warnings


def test_exact_data_give_the_exact_answer():
    simulation, result = solved(
        views=8, robot_rotation_noise=0.0, robot_translation_noise=0.0, pixel_noise=0.0
    )
    np.testing.assert_allclose(
        result.camera.parent_from_camera, simulation.truth.parent_from_cameras[0], atol=1e-7
    )
    assert np.linalg.eigvalsh(result.camera.covariance).min() > 0


def test_noise_levels_far_from_the_usual_are_found():
    _, result = solved(pixel_noise=0.7, robot_rotation_noise=0.0002, robot_translation_noise=0.004)
    levels = result.noise.pixel, result.noise.robot_rotation, result.noise.robot_translation
    assert levels == pytest.approx((0.7, 0.0002, 0.004), rel=0.3)


def test_given_noise_levels_are_held():
    options = fgcalib.Options(quick=True, pixel_noise=0.3, robot_translation_noise=0.002)
    noise = fgcalib.calibrate(solved(views=12)[0].recording, options).noise
    assert (noise.pixel, noise.robot_translation) == (0.3, 0.002)
    assert noise.robot_rotation == pytest.approx(np.radians(0.1), rel=0.4)


def test_a_trusted_robot_keeps_its_poses_and_says_so():
    recording = solved(views=12)[0].recording
    result = fgcalib.calibrate(recording, fgcalib.Options(quick=True, trust_robot=True))
    np.testing.assert_allclose([view.base_from_tool for view in result.views], reported(recording))
    assert result.reprojection_rms.corrected_poses == result.reprojection_rms.reported_poses > 1
    assert "robot-trusted" in codes(result)


def test_outlier_corners_are_named_and_change_nothing():
    simulation, clean = solved(views=12)
    view = simulation.recording.views[3]
    pixels = view.pixels.copy()
    pixels[[2, 17]] += [[2.0, -1.0], [-60.0, 45.0]]
    result = quickly(with_view(simulation.recording, 3, pixels=pixels))
    assert list(result.views[3].stray_points) == view.point_ids[[2, 17]].tolist()
    assert "view 3 (2)" in result.warnings[0].message
    assert fgcalib.diff(clean, result)[0].chi_square < 0.01


def test_a_tenth_of_the_points_may_be_anywhere():
    simulation, result = solved(views=15, stray_share=0.1)
    assert result.noise.pixel == pytest.approx(0.1, rel=0.1)
    assert camera_nees(result, simulation) < 17


def test_a_scrambled_view_is_dropped_and_named():
    simulation, _ = solved(views=12)
    shuffled = np.random.default_rng(0).permutation(simulation.recording.views[5].pixels)
    result = quickly(with_view(simulation.recording, 5, pixels=shuffled))
    assert [view.name for view in result.views if not view.used] == ["view 5"]
    assert result.views[5].reason.code == "bad-view"


@pytest.mark.parametrize("size", [0.015, 0.2], ids=["slightly", "grossly"])
def test_wrong_robot_poses_are_dropped_even_when_several(size):
    simulation, _ = solved(views=24)
    poses = reported(simulation.recording)
    poses[[3, 10, 11]] = poses[[3, 10, 11]] @ exp_pose(np.eye(6)[[3, 4, 5]] * size)
    result = quickly(with_poses(simulation.recording, poses))
    assert [index for index, view in enumerate(result.views) if not view.used] == [3, 10, 11]
    np.testing.assert_allclose(result.views[3].base_from_tool, poses[3])
    assert camera_nees(result, simulation) < 17


@pytest.mark.parametrize("jitter", [0.0, 2e-4])
def test_repeating_each_pose_does_not_pass_for_more_evidence(jitter):
    simulation, once = solved_independently(
        views=12, pixel_noise=0.1 / 5**0.5
    )  # the mean of five images
    truth, rng = simulation.truth, np.random.default_rng(0)
    moves = exp_pose(rng.normal(size=(60, 6)) * jitter)
    tools = np.repeat(truth.base_from_tool, 5, axis=0) @ moves
    seen = invert(tools @ truth.parent_from_cameras[0]) @ truth.parent_from_target
    views = []
    for index, pose in enumerate(seen):
        view = simulation.recording.views[index // 5]
        pixels = truth.intrinsics.project(transform(pose, truth.points[view.point_ids]))
        views.append(replace(view, station=index, pixels=pixels + rng.normal(0, 0.1, pixels.shape)))
    poses = np.repeat(reported(simulation.recording), 5, axis=0) @ moves
    recording = replace(with_poses(simulation.recording, poses), views=views)
    result = fgcalib.calibrate(recording, fgcalib.Options(error_map=False))
    # Weighting repeats down is cautious; without it this ratio is about a quarter.
    assert 1 < np.trace(result.camera.covariance) / np.trace(once.camera.covariance) < 2
    assert result.validation.best.metres > 0.003 and not result.warnings
