import base64
import io
from dataclasses import replace

import numpy as np
import PIL.Image
import pytest

import fgcalib
from fgcalib.common.geometry import invert
from fgcalib.data.recording import PoseFile, Reading
from fgcalib.simulation import Scenario, simulate
from fgcalib.targets import parse_target
from fgcalib.write.report import thumbnails
from fgcalib.write.report.reprojection import pose_residuals, reproject
from support.reports import calibrated


def assert_residuals_are_the_solvers(result, recording):
    views = list(reproject(result, recording))
    assert len(views) == len(result.views)
    for seen in views:
        for pixels, rms in ((seen.fitted, seen.view.rms), (seen.reported, seen.view.reported_rms)):
            residuals = (pixels - seen.detected)[seen.kept]
            assert np.sqrt((residuals**2).sum(axis=1).mean()) == pytest.approx(rms, rel=1e-6)


@pytest.mark.parametrize("rig", ["board", "fixed cameras", "scene", "kinematics"])
def test_residuals_are_the_solvers(rig):
    assert_residuals_are_the_solvers(*calibrated(rig))


def test_residuals_with_turned_detections_outliers_and_a_scaled_board():
    recording = simulate(
        Scenario(views=10, target="chessboard:7x5:120mm", stray_share=0.02)
    ).recording
    board = parse_target("chessboard:7x5:130mm")
    turned = board.symmetries()[1].true_ids
    views = [
        replace(view, point_ids=turned[view.point_ids]) if index % 3 == 1 else view
        for index, view in enumerate(recording.views)
    ]
    recording = replace(
        recording, views=views, targets=[replace(recording.targets[0], board=board)]
    )
    result = fgcalib.calibrate(recording, fgcalib.Options(quick=True))
    assert any(view.turn for view in result.views)
    assert any(view.stray_points for view in result.views)
    assert result.targets[0].shape.scale
    assert_residuals_are_the_solvers(result, recording)


@pytest.mark.parametrize("rig", ["poses", "odometry", "trajectory"])
def test_pose_residuals_are_as_large_as_the_simulated_noise(rig):
    result, recording = calibrated(rig)
    residuals = pose_residuals(result, recording)
    assert len(residuals) >= sum(view.used for view in result.views) - 1
    assert (
        0.001 < np.mean([np.linalg.norm(residual[:3, 3]) for residual in residuals.values()]) < 0.01
    )


def test_pose_residuals_use_the_reading_that_fitted():
    result, recording = calibrated("poses")
    right = np.array([view.camera_from_target for view in recording.views])
    readings = [Reading(invert(right), "", ""), Reading(right, "", "")]
    unsettled = replace(
        recording,
        views=[
            replace(v, camera_from_target=invert(v.camera_from_target)) for v in recording.views
        ],
        target_pose_files={0: PoseFile("poses", readings, list)},
    )
    np.testing.assert_allclose(
        pose_residuals(result, unsettled)[4], pose_residuals(result, recording)[4]
    )


def test_thumbnails_come_worst_first():
    result, recording = calibrated("board")
    rows = thumbnails.choose(list(reproject(result, recording)))
    for row, measure in (("reported", "reported_rms"), ("fitted", "rms")):
        worst = sorted((getattr(view, measure) for view in result.views), reverse=True)
        assert [getattr(thumbnail.seen.view, measure) for thumbnail in rows[row]] == worst[:3]


@pytest.mark.parametrize("suffix", [".jpg", ".png"])
@pytest.mark.parametrize("shrink", [1.0, 0.3])
def test_a_point_is_drawn_where_the_picture_shows_it(suffix, shrink, tmp_path):
    seen = next(reproject(*calibrated("board")))
    points = np.rint(seen.detected * shrink + 200.0 * (1.0 - shrink))
    x, y = points[0].astype(int)
    image = np.zeros((1024, 1280), np.uint8)
    image[y - 8 : y + 9, x - 8 : x + 9] = 255
    PIL.Image.fromarray(image).save(path := tmp_path / f"image{suffix}")
    plot = thumbnails.draw(thumbnails.Thumbnail(replace(seen, image=path, detected=points), points))
    at = next(mark.attributes for mark in plot.marks if mark.tag == "image")
    picture = PIL.Image.open(io.BytesIO(base64.b64decode(at["href"].split(",")[1])))
    spot = (np.argwhere(np.asarray(picture) > 128).mean(axis=0)[::-1] + 0.5) / picture.size
    drawn = spot * (at["width"], at["height"]) + (at["x"], at["y"])
    np.testing.assert_allclose(drawn, plot.place(points[0]), atol=0.5)
