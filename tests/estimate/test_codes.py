"""Errors and warnings about the board's size, surveys, and what the views determine."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fgcalib
from support.codes import refusal, simulated, warning, with_target
from support.runs import quickly


def declared(recording, square_mm):
    """The simulated squares measure 120 mm."""
    return with_target(recording, board=fgcalib.parse_target(f"chessboard:8x5:{square_mm}mm"))


def pivoting(travel):
    """The camera turns about the board's centre, which moves by `travel` metres in its frame."""
    truth, rng = simulated().truth, np.random.default_rng(0)
    seen = np.tile(np.eye(4), (12, 1, 1))
    seen[:, :3, :3] = Rotation.from_rotvec(rng.uniform(-0.4, 0.4, (12, 3))).as_matrix()
    centres = [0.0, 0.0, 2.0] + rng.normal(size=(12, 3)) * travel
    seen[:, :3, 3] = centres - seen[:, :3, :3] @ truth.points.mean(axis=0)
    errors, drawn = np.tile(np.eye(4), (12, 1, 1)), rng.normal(size=(12, 6)) * 0.0005
    errors[:, :3, :3], errors[:, :3, 3] = (
        Rotation.from_rotvec(drawn[:, :3]).as_matrix(),
        drawn[:, 3:],
    )
    poses = truth.parent_from_target @ np.linalg.inv(truth.parent_from_cameras[0] @ seen) @ errors
    pixels = [truth.intrinsics.project(truth.points @ p[:3, :3].T + p[:3, 3]) for p in seen]
    return fgcalib.recording_from_arrays(
        poses,
        pixels=pixels + rng.normal(size=np.shape(pixels)) * 0.1,
        target="chessboard:8x5:120mm",
        image_size=(1280, 1024),
        intrinsics=truth.intrinsics,
    )


def first_factor(message):
    return float(re.search(r"\d\.\d{3,}", message)[0])


def test_a_print_that_is_scaled():
    recording = simulated().recording
    result = quickly(declared(recording, 124))
    message = warning("scale-corrected", result, quickly(recording))
    assert first_factor(message) == pytest.approx(120 / 124, abs=0.004)
    assert result.targets[0].shape.scale.value == pytest.approx(120 / 124, abs=0.004)


def test_pivoting_about_the_board_cannot_check_its_size():
    message = warning("size-unchecked", quickly(pivoting(0.0)), quickly(pivoting(0.1)))
    assert float(re.search(r"([\d.]+) mm", message)[1]) == pytest.approx(20, abs=2)  # 1% of 2 m


def test_a_wrong_size_that_the_motion_hardly_measures():
    recording = pivoting(0.02)
    message = warning("scale-doubtful", quickly(declared(recording, 127)), quickly(recording))
    assert first_factor(message) == pytest.approx(120 / 127, abs=0.02)


def test_a_surveyed_point_in_the_wrong_place():
    simulation = simulated()
    point = simulation.truth.points[9]
    position = (simulation.truth.parent_from_target @ [*point, 1.0])[:3]

    def surveyed(position):
        points = [fgcalib.SurveyedPoint(point, position, 0.0005)]
        return with_target(simulation.recording, surveyed_points=points)

    assert quickly(surveyed(position)).cameras
    for wrong in (position + np.array([0.0, 0.0, 0.2]), position * 1000):
        assert "surveyed_points[0]" in refusal("survey-mismatch", 2, quickly, surveyed(wrong))


def test_a_sensor_that_hardly_measures_position():
    recording = simulated(sensor="poses").recording
    covariance = np.diag([1e-6] * 3 + [1.0] * 3)
    vague = replace(recording, views=[replace(v, covariance=covariance) for v in recording.views])
    message = refusal("too-uncertain", 3, quickly, vague)
    assert (
        "translation" in message and float(re.search(r"([\d.]+) mm", message)[1]) > 1000 / 12**0.5
    )


def test_two_cameras_on_a_robot_whose_positions_count_for_nothing():
    """The views tie the cameras to each other, and nothing ties the pair to the tool."""
    options = fgcalib.Options(quick=True, robot_translation_noise=1e9)
    recording = simulated(cameras=2).recording
    assert "Add views" in refusal("undetermined", 3, fgcalib.calibrate, recording, options)


def test_noise_levels_held_far_below_the_real_ones():
    recording = simulated(views=6, sensor="poses", robot_rotation_noise=0.04).recording
    views = [replace(view, covariance=1e-12 * np.eye(6)) for view in recording.views]
    options = fgcalib.Options(quick=True, robot_translation_noise=1e-7)
    exact = replace(recording, views=views)
    assert "no single calibration" in refusal("not-converged", 3, fgcalib.calibrate, exact, options)
    assert quickly(recording).cameras
