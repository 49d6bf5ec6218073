"""Errors and warnings about pose formats, pairing, lenses and the rig."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fgcalib
from support.codes import refusal, simulated, warning, with_cameras
from support.runs import quickly, reported, with_poses


def read_poses(folder, rows, seen, **keys):
    np.savetxt(folder / "poses.csv", rows, delimiter=",")
    np.savetxt(folder / "seen.csv", np.reshape(seen, (-1, 16)), delimiter=",")
    files = {"poses": folder / "poses.csv", "target_poses": folder / "seen.csv"}
    return fgcalib.read_recording(**files, target_pose_format="matrix", **keys)


def test_a_quaternion_declared_in_the_wrong_order(tmp_path):
    recording = simulated(sensor="poses").recording
    poses, seen = reported(recording), [view.camera_from_target for view in recording.views]
    rows = np.hstack([poses[:, :3, 3], Rotation.from_matrix(poses[:, :3, :3]).as_quat()])
    wrong = read_poses(tmp_path, rows, seen, pose_format="xyz-wxyz")
    assert "--pose-format xyz-quat" in refusal("format-contradicted", 2, quickly, wrong)
    assert quickly(read_poses(tmp_path, rows, seen, pose_format="xyz-quat")).cameras


def test_angles_that_fit_in_several_orders(tmp_path):
    """The last angle never changes, so the axis that it turns about cannot show."""
    truth, rng = simulated(sensor="poses").truth, np.random.default_rng(0)
    angles = np.column_stack([rng.uniform(-40, 40, (12, 2)), np.full(12, 30.0)])
    poses = truth.base_from_tool.copy()
    poses[:, :3, :3] = Rotation.from_euler("XYZ", angles, degrees=True).as_matrix()
    seen = np.linalg.inv(poses @ truth.parent_from_cameras[0]) @ truth.parent_from_target
    rows = np.hstack([poses[:, :3, 3], angles])
    message = refusal("format-ambiguous", 2, quickly, read_poses(tmp_path, rows, seen))
    assert "intrinsic-xyz" in message and message.count("--pose-format") > 1
    declared = {"pose_format": "xyz-intrinsic-xyz", "angle_unit": "deg"}
    result = quickly(read_poses(tmp_path, rows, seen, **declared))
    expected = truth.parent_from_cameras[0]
    np.testing.assert_allclose(result.camera.parent_from_camera, expected, atol=1e-4)


def test_all_poses_shifted_by_one():
    recording = simulated().recording
    shifted = with_poses(recording, np.roll(reported(recording), 1, axis=0))
    assert "view 0 fits robot pose 2" in refusal("out-of-step", 2, quickly, shifted)


def test_the_last_poses_shifted_by_one():
    recording = simulated(views=20).recording
    poses = reported(recording)
    poses[16:] = np.roll(poses[16:], 1, axis=0)
    result = quickly(with_poses(recording, poses))
    assert "view 16" in warning("out-of-step", result, quickly(recording))
    assert [view.used for view in result.views] == [True] * 16 + [False] * 4


def test_a_pose_read_before_the_robot_moved():
    recording = simulated().recording
    poses = reported(recording)
    poses[5] = poses[4]
    result = quickly(with_poses(recording, poses))
    assert "view 5" in warning("stale-pose", result, quickly(recording))
    assert [view.name for view in result.views if not view.used] == ["view 5"]


def test_a_lens_too_wide_for_the_default_model():
    fisheye = fgcalib.Intrinsics("fisheye", 1280, 1024, 330, 330, 640, 512, (0, 0, 0, 0))
    wide = simulated(intrinsics=fisheye, target="chessboard:8x5:700mm").recording
    result, sound = (quickly(with_cameras(r, lens=None)) for r in (wide, simulated().recording))
    message, model = warning("lens-changed", result, sound), result.camera.intrinsics.model
    assert model != "opencv5" and model in message and "opencv5" in message


def test_a_distorting_lens_declared_as_a_pinhole():
    recording = with_cameras(simulated().recording, lens="pinhole")
    assert "--lens opencv5" in refusal("lens-mismatch", 2, quickly, recording)
    assert quickly(with_cameras(recording, lens="opencv5")).noise.pixel == pytest.approx(0.1, 0.2)


def test_a_tilting_robot_declared_as_a_scara():
    recording = replace(simulated().recording, robot_type="scara")
    assert "--robot-type" in refusal("not-planar", 2, quickly, recording)


def test_a_fixed_camera_that_sees_only_a_fixed_target():
    recording = simulated(cameras=2).recording
    (first, second), (target,) = recording.cameras, recording.targets
    recording = replace(
        recording,
        cameras=[first, replace(second, parent="base")],
        targets=[target, replace(target, name="wall")],
        views=[replace(view, target=view.camera) for view in recording.views],
    )
    message = refusal("cut-off", 3, quickly, recording)
    assert "camera2" in message and "wall" in message and "camera1" not in message


def test_a_second_camera_with_one_view_of_a_symmetric_board():
    simulation = simulated(cameras=2)
    recording = with_cameras(simulation.recording, intrinsics=simulation.truth.intrinsics)

    def with_views(count):
        views = [view for view in recording.views if view.camera == 0 or view.station < count]
        return replace(recording, views=views)

    assert "camera2" in refusal("ambiguous-orientation", 3, quickly, with_views(1))
    assert len(quickly(with_views(4)).cameras) == 2
