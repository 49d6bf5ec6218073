"""Real recordings, from their files as published, against independent reference fits."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fgcalib
from benchmarks import recordings
from fgcalib.assess.outcome import result_of
from fgcalib.common.geometry import invert, rotation_angle
from fgcalib.errors import NOTE_CODES
from fgcalib.estimate.run import estimate_plainly
from fgcalib.estimate.start import initialise
from fgcalib.initialise.refusals import rescaled_spec
from fgcalib.targets.spec import parse_target
from support.codes import refusal, with_target
from support.public_data import detected_recording, public_recording
from support.runs import QUICK, codes, quickly

pytestmark = pytest.mark.slow

# Camera positions in millimetres, and how far two sound fits of that recording may differ.
REFERENCES = {
    "kuka_2": ((14.4, -108.1, -81.6), 1.0),
    "kuka_3": ((253.2, 33.1, -105.0), 2.7),
    "ur3e_88_views": ((-1.7, -19.3, 118.6), 1.5),
    "ur_charuco": ((53.0, 0.1, -14.1), 3.0),
    "kuka_static_camera": ((457.7, -831.0, 847.7), 5.0),
    "white_dots": ((912.9, 113.2, 1349.6), 8.0),
    "franka_apriltag": ((954.0, -51.2, 476.2), 4.0),
    "moveit_samples": ((12.0, 69.2, 30.5), 2.5),
    "scara": ((-456.9, 3.5, 0.0), 1.0),
    "trajectories/robot_arm": ((1.7, -17.1, 6.6), 3.0),
    "trajectories/prime_sense_1": ((76.5, 41.1, 22.2), 4.0),
}


@cache
def quick_result(name):
    return quickly(detected_recording(name))


def millimetres_from(result, position):
    return np.linalg.norm(result.camera.parent_from_camera[:3, 3] * 1e3 - position)


@pytest.mark.parametrize("name", REFERENCES)
def test_agrees_with_the_reference(name):
    position, tolerance = REFERENCES[name]
    # The references have a flat board and independent errors.
    plain = result_of(estimate_plainly(detected_recording(name), QUICK))
    assert millimetres_from(plain, position) < tolerance
    assert millimetres_from(quick_result(name), position) < 1.5 * tolerance
    if offset := {"trajectories/robot_arm": -0.0165, "trajectories/prime_sense_1": 0.02}.get(name):
        assert quick_result(name).camera.clock_offset.value == pytest.approx(offset, abs=0.005)


def test_cs_synthetic_3_against_its_truth():
    result = fgcalib.calibrate(detected_recording("cs_synthetic_3"))
    assert millimetres_from(result, (0, 0, 0)) < 0.1
    assert (
        np.degrees(
            rotation_angle(invert(result.camera.parent_from_camera) @ np.diag([1.0, -1, -1, 1]))
        )
        < 0.003
    )


def test_half_of_kuka_2_doubts_the_size_and_covers_the_declared_one():
    recording = detected_recording("kuka_2")
    half = replace(recording, views=recording.views[:15])
    result = fgcalib.calibrate(half, fgcalib.Options(quick=True))
    assert "scale-doubtful" in {notice.code for notice in result.warnings}
    sigma = 1e3 * np.sqrt(np.trace(result.camera.covariance[3:, 3:]))
    # The doubt is about 4% of the size, and each 1% moves the camera by 4 mm.
    assert millimetres_from(result, REFERENCES["kuka_2"][0]) < sigma < 20.0


def test_kuka_2_in_full():
    result = fgcalib.calibrate(detected_recording("kuka_2"))
    assert millimetres_from(result, REFERENCES["kuka_2"][0]) < 1.0
    assert result.reprojection_rms.corrected_poses <= 0.2 and codes(result) <= NOTE_CODES
    assert result.validation.with_correction.pixels < 0.55 * result.validation.plain_model.pixels


@pytest.mark.parametrize("name", ["kuka_2", "kuka_3"])
def test_the_first_and_the_last_half_agree(name):
    recording = detected_recording(name)
    middle = len(recording.views) // 2
    halves = recording.views[:middle], recording.views[middle:]
    assert fgcalib.diff(*(fgcalib.calibrate(replace(recording, views=half)) for half in halves))[
        0
    ].agrees


def test_four_cameras_in_one_solve_name_their_bad_images():
    result = quick_result("ur3e_four_cameras")
    dropped = {
        (view.camera, view.station + 1): view.reason.code for view in result.views if not view.used
    }
    dropped.pop(("cam4", 2), None)  # the first three stations fit poorly, this one at the limit
    assert dropped == {
        **{(f"cam{n}", station): "swapped-views" for n in (1, 2, 3, 4) for station in (25, 26)},
        **{("cam4", station): "pose-mismatch" for station in (9, 14, 15, 31, 33, 38)},
    }
    alone = [(117, -1127, 388), (-132, -1138, 388), (-1, -1111, 655), (245, -1144, 518)]
    np.testing.assert_allclose(
        [camera.parent_from_camera[:3, 3] * 1e3 for camera in result.cameras], alone, atol=25
    )
    assert {"intrinsics-rescaled", "rig-not-rigid"} <= codes(result) and len(
        result.camera_pairs
    ) == 6


@pytest.mark.parametrize("camera", range(4))
def test_a_small_distant_board_needs_no_intrinsics(camera):
    recording = detected_recording("ur3e_four_cameras")
    views = [replace(view, camera=0) for view in recording.views if view.camera == camera]
    cameras = [replace(recording.cameras[camera], intrinsics=None)]
    result = quickly(replace(recording, cameras=cameras, views=views, kinematics=None))
    joint = quick_result("ur3e_four_cameras").cameras[camera]
    assert result.camera.intrinsics.model == "opencv5"
    assert result.camera.intrinsics.fx == pytest.approx(joint.intrinsics.fx, rel=0.02)


def test_a_file_that_states_its_direction_still_shows_a_wrong_mounting():
    public_recording("moveit_samples")
    with pytest.raises(fgcalib.InputError) as caught:
        quickly(recordings.read("moveit_samples", mount="eye-to-hand"))
    assert caught.value.code == "wrong-mount"


@pytest.mark.parametrize(
    ("name", "position"),
    [
        ("ins_lidar/bag1", (0.0, 0.4)),
        ("ins_lidar/bag2", (0.0, 0.4)),
        ("kitti_drive", (0.334, -0.005, -0.076)),
    ],
)
def test_drives_run_as_published_within_their_covariance(name, position):
    camera, axes = quick_result(name).camera, slice(len(position))
    rotation = camera.parent_from_camera[:3, :3]
    covariance = (rotation @ camera.covariance[3:, 3:] @ rotation.T)[axes, axes]
    error = camera.parent_from_camera[axes, 3] - position
    assert error @ np.linalg.solve(covariance, error) < 7.8
    assert np.sqrt(np.diag(covariance)[:2]).max() < 0.12


def test_a_rig_of_tags_is_placed_despite_its_weak_pairs():
    start = initialise(detected_recording("tag_rig"), QUICK)
    model = start.problem.model
    assert len(model.views) > 3050 and len(model.stations) == 1104
    assert {view.camera for view in model.views.values()} == set(range(8))


def test_the_stereo_laparoscope_agrees_with_its_references():
    result = quick_result("storz_laparoscope")
    left, (pair,) = result.cameras[0], result.camera_pairs
    # From composed poses, and the authors' own. They are 4 mm apart.
    assert millimetres_from(result, (-20.4, 203.4, -197.9)) < 3.5
    assert millimetres_from(result, (-18.6, 201.2, -195.1)) < 3.5
    recording = detected_recording("storz_laparoscope")
    views = [view for view in recording.views if not view.camera]
    alone = quickly(replace(recording, cameras=recording.cameras[:1], views=views)).camera
    # The right eye sees the same errors of the markers, so it must not make the pose surer.
    assert np.trace(left.covariance[3:, 3:]) > 0.6 * np.trace(alone.covariance[3:, 3:])
    error = invert(pair.first_from_second)[:3, 3] - np.array([-6.05, 0.06, -0.14]) / 1e3
    assert error @ np.linalg.solve(pair.covariance[3:, 3:], error) < 11.3


@pytest.mark.parametrize("factor", [0.4, 1.5])
def test_a_scope_that_hardly_travels_still_shows_a_size_that_is_far_off(factor):
    recording = detected_recording("storz_laparoscope")
    board = parse_target(rescaled_spec(recording.targets[0].board.spec, factor))
    refusal("wrong-scale", 2, quickly, with_target(recording, board=board))
