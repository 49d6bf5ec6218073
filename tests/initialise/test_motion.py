"""Motion that cannot determine a calibration is refused, with what it lacks."""

from dataclasses import replace

import numpy as np
import pytest

import fgcalib
from benchmarks.truth import nees
from fgcalib.common.geometry import exp_pose, invert, make_pose, transform
from fgcalib.data.recording import PosePrior
from fgcalib.simulation import Scenario, simulate
from support.runs import codes, quickly, solved


def recording_with(moves, mount="eye-in-hand", noise=1.0):
    """A camera that sees the board aslant, on a tool that makes these moves in its own frame."""
    simulation = simulate(Scenario(views=1, mount=mount, robot="planar"))
    truth, rng = simulation.truth, np.random.default_rng(0)
    poses = truth.base_from_tool[0] @ exp_pose(moves)
    robot = invert(poses) if mount == "eye-in-hand" else poses
    seen = invert(truth.parent_from_cameras[0]) @ robot @ truth.parent_from_target
    errors = rng.normal(size=(len(poses), 6)) * noise * np.repeat([np.radians(0.1), 0.001], 3)
    pixels = [truth.intrinsics.project(transform(pose, truth.points)) + 2000 for pose in seen]
    intrinsics = replace(truth.intrinsics, width=5280, height=5024, cx=2645.0, cy=2502.0)
    return fgcalib.recording_from_arrays(
        poses @ exp_pose(errors),
        pixels=[exact + rng.normal(scale=0.1, size=exact.shape) for exact in pixels],
        target=truth.points,
        intrinsics=intrinsics,
        mount=mount,
    )


def moves(count, sizes):
    return np.random.default_rng(1).uniform(-1, 1, (count, 6)) * sizes


def refusal(recording):
    with pytest.raises(fgcalib.UndeterminedError) as caught:
        quickly(recording)
    return caught.value


@pytest.mark.parametrize("noise", [0.0, 1.0, 5.0])
@pytest.mark.parametrize(("mount", "frame"), [("eye-in-hand", "tool"), ("eye-to-hand", "base")])
def test_one_rotation_axis_is_named_even_when_noise_tilts_it(noise, mount, frame):
    error = refusal(recording_with(moves(15, [0, 0, 0.4, 0.1, 0.1, 0.1]), mount, noise))
    assert error.code == "one-rotation-axis"
    assert f"the {frame}'s z axis" in str(error) and "--robot-type scara" in str(error)


def test_translation_only():
    error = refusal(recording_with(moves(15, [0, 0, 0, 0.2, 0.2, 0.2])))
    assert error.code == "no-rotation" and "rotated by 20°" in str(error)


@pytest.mark.parametrize("count", [1, 2])
def test_too_few_views(count):
    assert refusal(recording_with(moves(count, 0.2))).code == "too-few-views"


def test_the_same_pose_many_times():
    assert refusal(recording_with(np.zeros((10, 6)))).code == "no-rotation"


def test_a_prior_on_the_camera_does_not_make_up_for_missing_motion():
    recording = recording_with(moves(15, [0, 0, 0.4, 0.1, 0.1, 0.1]))
    camera = replace(recording.cameras[0], prior=PosePrior(np.eye(4), np.eye(6)))
    assert refusal(replace(recording, cameras=[camera])).code == "one-rotation-axis"


def test_little_tilt_is_a_warning_with_a_wide_covariance():
    result = quickly(recording_with(moves(15, [0.05, 0.05, 0.4, 0.1, 0.1, 0.1])))
    assert "weak-motion" in codes(result)
    assert np.sqrt(np.linalg.eigvalsh(result.camera.covariance[3:, 3:])[-1]) > 0.004


def test_a_planar_robot_that_circles_one_line():
    recording = recording_with(moves(15, [0, 0, 0.4, 0, 0, 0.1]))
    assert refusal(replace(recording, robot_type="scara")).code == "one-pivot"


def test_a_tilting_robot_is_no_scara():
    with pytest.raises(fgcalib.InputError, match="Leave out --robot-type"):
        quickly(replace(solved(views=12)[0].recording, robot_type="scara"))


def test_head_on_views_without_depth_cannot_give_the_focal_length():
    rng, board = np.random.default_rng(0), fgcalib.parse_target("chessboard:8x5:40mm")
    lens = fgcalib.Intrinsics("pinhole", 1280, 1024, 1000, 1000, 640, 512)
    poses = exp_pose(moves(15, [0, 0, 1.0, 0.1, 0.1, 0]))
    seen = invert(poses) @ make_pose(np.eye(3), [-0.14, -0.08, 1.0])
    pixels = [
        lens.project(transform(pose, board.points)) + rng.normal(0, 0.1, (40, 2)) for pose in seen
    ]
    recording = fgcalib.recording_from_arrays(
        poses, pixels=pixels, target=board, image_size=(1280, 1024)
    )
    assert refusal(replace(recording, robot_type="planar")).code == "weak-intrinsics"


@pytest.mark.parametrize("tilted", [1, 3])
def test_a_few_tilted_views_among_many_that_are_not_suffice(tilted):
    twists = moves(80, [0, 0, 0.4, 0.1, 0.1, 0.1])
    twists[40 : 40 + tilted, 0] = 0.4
    result = quickly(recording_with(twists))
    assert all(view.used for view in result.views)
    truth = simulate(Scenario(views=1, robot="planar")).truth.parent_from_cameras[0]
    assert nees(result.camera.parent_from_camera, result.camera.covariance, truth) < 22
