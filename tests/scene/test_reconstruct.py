from dataclasses import replace

import numpy as np
import pytest

import fgcalib
from fgcalib.common.geometry import exp_pose, make_pose, pose_difference
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import SceneSource, View
from fgcalib.errors import InputError, UndeterminedError
from fgcalib.estimate.prepare import detect_targets
from fgcalib.scene.pairs import overlapping_pairs
from fgcalib.scene.patches import Sampler
from fgcalib.scene.reconstruct import reconstruct_scenes
from support.scenes import (
    QUICK,
    SMALL_CAMERA,
    cameras_from_target,
    codes,
    nees,
    render_corner,
    seen_from,
    texture,
    tracked_scene,
)


@pytest.fixture(scope="module")
def filmed(tmp_path_factory):
    """Seven views of a corner, with a gripper and a masked patch in each, and a blank one."""
    recording, truth = tracked_scene(
        views=8, intrinsics=SMALL_CAMERA, robot_rotation_noise=1e-4, robot_translation_noise=1e-4
    )
    paint = texture(700)
    images = [render_corner(SMALL_CAMERA, pose, paint) for pose in cameras_from_target(truth)]
    for image in images:
        image[230:, 280:] = texture(120, seed=1)[:70]
    images[3] = np.full_like(images[3], 90)
    views = [
        View(f"{n}.png", n, image=(lambda picture=image: picture) if n % 2 else image)
        for n, image in enumerate(images)
    ]
    mask = np.ones((300, 400), np.uint8)
    mask[:80, :100] = 0
    folder = str(tmp_path_factory.mktemp("work") / "not yet")
    scene = SceneSource({view.name: mask for view in views}, folder)
    cameras = [replace(recording.cameras[0], image_size=None)]
    recording = replace(recording, cameras=cameras, views=views, scene=scene)
    return recording, detect_targets(recording), truth


@pytest.mark.slow
def test_images_calibrate_and_the_one_left_out_is_named(filmed):
    _, detected, truth = filmed
    result = fgcalib.calibrate(detected, QUICK)
    error = pose_difference(result.camera.parent_from_camera, truth.parent_from_cameras[0])
    assert np.linalg.norm(error[3:]) < 0.003
    assert nees(result, truth) < 22.5  # 99.9%
    assert result.noise.pixel < 0.1
    assert [view.name for view in result.views if not view.used] == ["3.png"]
    assert any("3.png" in warning.message for warning in result.warnings)


def test_no_point_is_taken_under_the_mask_or_on_the_gripper(filmed):
    u, v = np.concatenate([view.pixels for view in filmed[1].views]).T
    assert len(u) > 500
    assert not ((u < 100) & (v < 80)).any()
    assert not ((u > 290) & (v > 240)).any()


def test_a_second_run_reuses_the_work_folder_quietly(filmed, monkeypatch, capfd):
    recording, detected, _ = filmed
    monkeypatch.setattr("pycolmap.extract_features", None)
    stages = set()
    again = detect_targets(recording, lambda label, done, total: stages.add(label))
    np.testing.assert_allclose(again.views[0].pixels, detected.views[0].pixels, atol=1e-3)
    assert {"Finding features", "Matching", "Reconstructing"} <= stages
    assert capfd.readouterr() == ("", "")
    assert reconstruct_scenes(detected) is detected


def test_a_damaged_work_folder_and_a_misfit_mask_are_refused(filmed, tmp_path):
    (tmp_path / "features-1.db").write_text("not a database" * 20)
    for scene, code in (
        (SceneSource(work_folder=str(tmp_path)), "bad-work-folder"),
        (SceneSource({"0.png": np.ones((30, 40))}), "bad-mask"),
    ):
        with pytest.raises(InputError) as caught:
            detect_targets(replace(filmed[0], scene=scene))
        assert caught.value.code == code


def test_a_textureless_scene_is_undetermined():
    recording, _ = tracked_scene(views=4)
    views = [View(str(n), n, image=np.full((60, 80), 50 + n, np.uint8)) for n in range(4)]
    with pytest.raises(UndeterminedError, match="Add texture") as caught:
        detect_targets(replace(recording, views=views))
    assert caught.value.code == "textureless-scene"


def test_a_camera_that_only_turns_is_undetermined():
    recording, truth = tracked_scene(views=6)
    turns = np.random.default_rng(0).normal(size=(6, 6)) * [0.1, 0.1, 0.5, 0, 0, 0]
    recording = seen_from(recording, truth, exp_pose(turns) @ cameras_from_target(truth)[0])
    with pytest.raises(UndeterminedError, match="sideways") as caught:
        fgcalib.calibrate(recording, QUICK)
    assert caught.value.code == "no-parallax"


def test_tracks_that_are_all_false_are_undetermined():
    with pytest.raises(UndeterminedError) as caught:
        fgcalib.calibrate(tracked_scene(views=4, stray_share=1.0)[0], QUICK)
    assert caught.value.code == "reconstruction-failed"


def test_the_larger_of_two_reconstructions_is_used():
    recording, _ = tracked_scene(views=11)
    views = [replace(v, point_ids=v.point_ids + 100 * (v.station < 4)) for v in recording.views]
    placed = detect_targets(replace(recording, views=views)).views
    assert [view.problem is None for view in placed] == [False] * 4 + [True] * 7


@pytest.mark.parametrize(
    "scenario",
    [
        {"points": 12},
        {"mount": "eye-to-hand"},
        {"cameras": 2, "views": 7},
        {"intrinsics": Intrinsics("fisheye", 1280, 1024, 500, 500, 650, 500, (0.02, -0.01, 0, 0))},
    ],
    ids=["a dozen markers", "eye-to-hand", "two cameras", "fisheye"],
)
def test_tracks_calibrate(scenario):
    recording, truth = tracked_scene(**scenario)
    result = fgcalib.calibrate(recording, QUICK)
    assert all(view.used for view in result.views)
    assert nees(result, truth, camera=-1) < 22.5


def test_wrong_supplied_intrinsics_are_estimated_anew():
    recording, truth = tracked_scene()
    wrong = replace(truth.intrinsics, fx=1200.0, fy=1200.0)
    cameras = [replace(recording.cameras[0], intrinsics=wrong)]
    result = fgcalib.calibrate(replace(recording, cameras=cameras), QUICK)
    assert "intrinsics-mismatch" in codes(result)
    assert result.camera.intrinsics.fx == pytest.approx(truth.intrinsics.fx, rel=0.003)


def test_pairs_grow_linearly_close_loops_and_ignore_the_unit():
    def pairs(count, unit=1.0):
        angles = np.linspace(0.0, 4.0 * np.pi, count, endpoint=False) * 1.003
        turns = exp_pose(angles[:, None] * [0, 0, 1, 0, 0, 0]) @ exp_pose([0, 0, 0, 1, 0, 0])
        jitter = np.random.default_rng(0).normal(size=(count, 3)) * 1e-3
        poses = make_pose(turns[:, :3, :3], unit * (turns[:, :3, 3] + jitter))
        return overlapping_pairs(poses, np.zeros(count, int))

    assert len(pairs(1000)) < 12 * 1000
    assert (10, 60) in pairs(100)
    assert pairs(100) == pairs(100, unit=1000.0)


def test_a_patch_is_found_under_a_warp_and_another_exposure():
    import cv2

    image, warp = texture(300), np.array([[1.1, 0.2, -30.3], [-0.15, 0.95, 25.6]])
    other = cv2.warpAffine(image, warp, (300, 300), flags=cv2.INTER_CUBIC) // 2 + 40
    centres = np.random.default_rng(0).uniform(90, 210, (30, 2))
    true = centres @ warp[:, :2].T + warp[:, 2]
    guess = np.tile(warp[:, :2] * 1.05, (30, 1, 1))
    found = Sampler(other, 1.0).find(Sampler(image, 1.0).cut(centres), true + 1.0, guess)
    assert found.correlations.min() > 0.99
    assert np.abs(found.pixels - true).max() < 0.1
