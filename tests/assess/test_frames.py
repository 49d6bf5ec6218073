"""Frames that are not what they seem, although everything fits."""

import numpy as np
import pytest

import fgcalib
from fgcalib.common.geometry import invert, make_pose, rotation_matrix, transform
from fgcalib.simulation.render import render_view
from fgcalib.write.exports.placement import REP103_BODY_FROM_OPTICAL
from support.board_views import CAMERA
from support.codes import refusal, warning, with_cameras
from support.pose_inputs import ON_TOOL, calibrated, covers, orbit, rig_of
from support.runs import codes, quickly


def test_poses_in_a_body_frame_are_exported_as_that_frame(tmp_path):
    rig = rig_of(orbit())
    optical = calibrated(rig, tmp_path)
    body = calibrated(rig._replace(seen=REP103_BODY_FROM_OPTICAL @ rig.seen), tmp_path)
    assert "camera_link" in warning("body-frame", body, optical)
    assert covers(body, ON_TOOL @ invert(REP103_BODY_FROM_OPTICAL))
    body.save(tmp_path / "result.json")
    body = fgcalib.load_result(tmp_path / "result.json")

    def origin(result, **keys):
        text = str(fgcalib.export(result, "urdf", **keys))
        assert 'name="camera_link"' in text
        return np.array(text.split('rpy="')[1].split('"')[0].split(), float)

    np.testing.assert_allclose(
        origin(body), origin(optical, mount_from_optical="rep103"), atol=0.01
    )
    for keys in ({"mount_from_optical": "rep103"}, {"child_frame": "camera_optical_frame"}):
        assert "body frame" in refusal("frame-mismatch", 2, fgcalib.export, body, "urdf", **keys)


def scara(heights, mirrored):
    rng, board = np.random.default_rng(0), fgcalib.parse_target("chessboard:5x4:20mm")
    places = np.column_stack([rng.uniform(-0.04, 0.04, (12, 2)), rng.uniform(*heights, 12)])
    tools = make_pose(rotation_matrix(np.outer(rng.uniform(-0.6, 0.6, 12), [0, 0, 1])), places)
    down = make_pose(rotation_matrix([np.pi - 0.03, 0, 0]), [0.03, 0.01, 0.0])
    seen = invert(tools @ down) @ make_pose(np.diag([1.0, -1, -1]), [0.0, 0.03, 0.0])
    pixels = np.array([CAMERA.project(transform(pose, board.points)) for pose in seen])
    pixels = pixels * (-1, 1) + (2 * CAMERA.cx, 0) if mirrored else pixels
    recording = fgcalib.recording_from_arrays(
        tools,
        pixels=pixels + rng.normal(0, 0.05, pixels.shape),
        target=board,
        image_size=(640, 480),
        intrinsics=CAMERA,
    )
    return fgcalib.Recording(**vars(recording) | {"robot_type": "scara"})


def test_a_scaras_mirrored_images_get_a_note_at_one_height_and_a_refusal_at_several():
    level = [quickly(scara((0.35, 0.35), mirrored)) for mirrored in (True, False)]
    assert "Vary the height" in warning("looks-up", *level)
    refusal("mirrored", 2, quickly, scara((0.3, 0.4), True))


@pytest.mark.slow
@pytest.mark.parametrize(("printed", "declared"), [(":legacy", ""), ("", ":legacy")])
def test_the_other_charuco_layout_is_named_unless_a_view_rules_it_out(printed, declared):
    spec, rng = "charuco:19x16:10mm:7.5mm:DICT_4X4_250", np.random.default_rng(0)
    board = fgcalib.parse_target(spec + printed)
    centre = make_pose(np.eye(3), board.points.mean(axis=0))

    def result(distance, layout):
        cameras = centre @ orbit(count=6, distances=(distance, 1.1 * distance), tilt=0.2)
        images = [render_view(board, CAMERA, pose, rng) for pose in invert(cameras)]
        recording = fgcalib.recording_from_arrays(
            rig_of(cameras).robot, images=images, target=spec + layout, intrinsics=CAMERA
        )
        return quickly(with_cameras(recording, intrinsics_mode="hold"))

    whole = result(0.2, printed)
    assert ":legacy" in warning("layout-unchecked", result(0.09, declared), whole)
    assert "layout-unchecked" not in codes(whole)
    assert spec + printed in refusal("target-not-found", 2, result, 0.2, declared)
