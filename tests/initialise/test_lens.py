"""Intrinsics: from nothing, under a prior, and held."""

from dataclasses import replace

import numpy as np
import pytest

import fgcalib
from benchmarks.truth import camera_nees
from fgcalib import Intrinsics
from fgcalib.common.geometry import exp_pose, transform
from fgcalib.sensors.lens_prior import intrinsics_covariance
from fgcalib.sensors.pnp import locate
from fgcalib.sensors.pnp_flat import locate_all
from support.runs import codes, quickly, solved

LENSES = {
    "pinhole": Intrinsics("pinhole", 1280, 1024, 5000, 5010, 600, 530),
    "opencv5": Intrinsics("opencv5", 640, 480, 420, 421, 330, 235, (-0.3, 0.1, 0.001, 0, -0.01)),
    "opencv8": Intrinsics(
        "opencv8", 1280, 1024, 700, 700, 640, 512, (0.3, -0.1, 0, 0, 0, 0.6, 0, 0)
    ),
    "fisheye": Intrinsics("fisheye", 1280, 1024, 480, 480, 650, 500, (-0.02, 0.005, 0, 0)),
    "division": Intrinsics("division", 1280, 1024, 1500, 1503, 645, 502, (-0.2,)),
    "polynomial": Intrinsics(
        "polynomial", 1280, 1024, 1500, 1503, 645, 502, (0.2, -0.1, 0, 0.001, 0)
    ),
}


def with_camera(recording, **changes):
    return replace(recording, cameras=[replace(recording.cameras[0], **changes)])


@pytest.mark.parametrize("name", LENSES)
def test_every_lens_is_found_without_a_guess(name):
    simulation, result = solved(views=15, intrinsics=LENSES[name])
    error = (result.camera.intrinsics.parameters - LENSES[name].parameters)[:4]
    assert (np.abs(error) < 4 * np.sqrt(np.diag(result.camera.intrinsics_covariance)[:4])).all()
    assert result.noise.pixel == pytest.approx(0.1, rel=0.1)
    assert camera_nees(result, simulation) < 22


def test_a_focal_length_from_the_data_sheet_gives_the_same_result():
    simulation, result = solved(views=12)
    guided = quickly(with_camera(simulation.recording, focal_length=8 / 5.2e-3))
    assert fgcalib.diff(result, guided)[0].chi_square < 1e-3


def test_slightly_wrong_intrinsics_mislead_only_when_held():
    simulation, _ = solved(views=20, robot_rotation_noise=1e-4, robot_translation_noise=1e-4)
    true = simulation.truth.intrinsics
    recording = with_camera(
        simulation.recording,
        intrinsics=replace(true, fx=true.fx + 3, fy=true.fy + 3, cx=true.cx + 2),
    )
    held = quickly(with_camera(recording, intrinsics_mode="hold"))
    assert held.camera.intrinsics == recording.cameras[0].intrinsics
    assert held.camera.intrinsics_covariance is None
    assert camera_nees(quickly(recording), simulation) < 17 < camera_nees(held, simulation)


def test_held_intrinsics_of_another_camera_are_refused():
    simulation, _ = solved(views=12)
    wrong = replace(simulation.truth.intrinsics, fx=1900.0, fy=1900.0)
    with pytest.raises(fgcalib.InputError, match="do not fit the images"):
        quickly(with_camera(simulation.recording, intrinsics=wrong, intrinsics_mode="hold"))


def test_a_single_markers_wrong_intrinsics_show_against_the_robot():
    simulation, _ = solved(views=20, target="apriltag:36h11:100mm", robot_translation_noise=2e-4)
    wrong = replace(simulation.truth.intrinsics, fx=1700.0, fy=1700.0)
    result = quickly(with_camera(simulation.recording, intrinsics=wrong))
    assert "intrinsics-mismatch" in codes(result)
    assert camera_nees(result, simulation) < 22


def test_locating_in_a_batch_equals_locating_one_by_one():
    lens, rng = LENSES["opencv5"], np.random.default_rng(0)
    points = fgcalib.parse_target("chessboard:8x6:30mm").points
    poses = exp_pose(rng.normal(size=(6, 6)) * [0.3, 0.3, 2, 0, 0, 0])
    poses[:, 2, 3] = 0.8
    views = [
        (points, lens.project(transform(pose, points)) + rng.normal(0, 0.1, (48, 2)))
        for pose in poses
    ]
    views[2][1][7] += 80
    for view, pose, located in zip(views, poses, locate_all(views, lens), strict=True):
        np.testing.assert_allclose(located.poses[0], locate(*view, lens).poses[0], atol=1e-4)
        np.testing.assert_allclose(located.poses[0], pose, atol=0.02)


def test_a_target_that_is_not_flat():
    simulation, _ = solved(views=10, sensor="poses")
    truth, lens = simulation.truth, LENSES["division"]
    points = np.random.default_rng(0).uniform(0.2, 0.5, (15, 3))
    seen = (
        np.linalg.inv(truth.base_from_tool @ truth.parent_from_cameras[0])
        @ truth.parent_from_target
    )
    pixels = [lens.project(transform(pose, points)) for pose in seen]
    recording = fgcalib.recording_from_arrays(
        truth.base_from_tool, pixels=pixels, target=points, intrinsics=lens
    )
    np.testing.assert_allclose(
        quickly(recording).camera.parent_from_camera, truth.parent_from_cameras[0], atol=1e-6
    )


def test_supplied_intrinsics_as_a_start_only():
    simulation, result = solved(views=12)
    start = replace(simulation.truth.intrinsics, fx=1400.0, fy=1450.0)
    started = quickly(
        with_camera(simulation.recording, intrinsics=start, intrinsics_mode="estimate")
    )
    assert fgcalib.diff(result, started)[0].chi_square < 1e-3 and not started.warnings


@pytest.mark.parametrize("zoom", [2 / 3, 1.5])
@pytest.mark.parametrize("seed", range(3))
def test_intrinsics_that_are_far_off_are_found_out_from_few_views(seed, zoom):
    simulation, _ = solved(seed, views=8)
    true = simulation.truth.intrinsics
    wrong = true.with_parameters(true.parameters * [zoom, zoom, zoom, zoom, 1])
    result = quickly(with_camera(simulation.recording, intrinsics=wrong))
    assert codes(result) == {"intrinsics-mismatch"} and camera_nees(result, simulation) < 22


def test_a_declared_lens_without_the_distortion_is_refused():
    recording = solved(views=15, intrinsics=LENSES["opencv5"])[0].recording
    with pytest.raises(fgcalib.InputError, match="Use --lens opencv5"):
        quickly(with_camera(recording, lens="pinhole"))


@pytest.mark.parametrize("name", ["pinhole", "opencv5"])
def test_an_ordinary_lens_keeps_the_default_model(name):
    result = quickly(with_camera(solved(views=15, intrinsics=LENSES[name])[0].recording, lens=None))
    assert result.camera.intrinsics.model == "opencv5" and not result.warnings


def test_a_lens_that_is_supplied_without_tangential_terms_is_taken_to_have_small_ones():
    def corner_shift(distortion):
        """One σ of what p2 does to the image's corner, in pixels."""
        lens = fgcalib.Intrinsics("opencv5", 1200, 900, 900.0, 900.0, 600.0, 450.0, distortion)
        step = np.sqrt(intrinsics_covariance(fgcalib.Camera(intrinsics=lens))[7, 7]) * np.eye(9)[7]
        corner = lens.unproject(np.zeros((1, 2)))
        return np.linalg.norm(lens.with_parameters(lens.parameters + step).project(corner))

    assert 0.3 < corner_shift((-0.01, 0.0, 0.0, 0.0, 0.0)) < 1.0
    assert 3.0 < corner_shift((-0.01, 0.0, 1e-4, 1e-4, 0.0)) < 10.0
