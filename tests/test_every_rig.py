"""Each rig works from files, in batch and online, and with everything that takes a result."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import chi2

import fgcalib
from benchmarks.truth import camera_error
from fgcalib.common.geometry import exp_pose, invert, pose_difference, transform
from fgcalib.online.replay import prepared
from fgcalib.simulation.files import write_rig
from fgcalib.simulation.rigs import RIGS
from support.rigs import EVERY_RIG, assert_true, calibrated, frames_at, part, simulated
from support.runs import codes, quickly, run

pytestmark = pytest.mark.parametrize("name", EVERY_RIG)
EXPECTED = {
    *("offset-not-estimated", "size-unchecked", "point-held", "orientation-only"),
    *("depth-mismatch", "high-robot-noise"),
}


def assert_as_sure(camera, reference):
    """Their σ of the rotation, and of the position, differ by less than a quarter."""
    for block in (slice(3), slice(3, 6)):
        ours, theirs = (np.trace(c.covariance[block, block]) for c in (camera, reference))
        assert 0.8 < np.sqrt(ours / theirs) < 1.25


@pytest.mark.slow
def test_the_covariance_is_neither_too_small_nor_too_large(name):
    errors = [
        camera_error(calibrated(name, n).cameras[0], simulated(name, n).truth) for n in range(6)
    ]
    low, high = chi2.ppf([0.001, 0.999], sum(error.dimensions for error in errors))
    assert low < sum(error.nees for error in errors) < high


@pytest.mark.slow
def test_from_files_to_report_and_exports(name, tmp_path):
    rig, out = simulated(name), tmp_path / "out"
    if name in RIGS:
        run("simulate", "--rig", name, "-o", tmp_path / "rig")
    else:
        write_rig(rig, tmp_path / "rig")
    run("calibrate", tmp_path / "rig" / "recording.yaml", "-o", out)
    result = fgcalib.load_result(out / "result.json")
    assert_true(result, rig.truth)
    assert_as_sure(result.cameras[0], calibrated(name).cameras[0])
    assert codes(result) <= EXPECTED
    assert result.validation is not None
    assert " nan" not in (out / "report.html").read_text("utf-8").lower()
    result.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (out / "result.json").read_text()

    camera = result.cameras[-1]
    printed = run("export", out, "--format", "matrix", "--camera", camera.name).stdout
    exported = np.reshape(printed.replace(",", " ").split(), (4, 4)).astype(float)
    assert exported == pytest.approx(camera.parent_from_camera, abs=1e-6)
    for form in ("urdf", "ros2-launch"):
        assert camera.name in run("export", out, "--format", form, "--camera", camera.name).stdout
    verdict = run("verify", out, out / "recording.yaml", "--json").stdout.splitlines()[-1]
    assert json.loads(verdict)["valid"]


@pytest.mark.slow
def test_online_agrees_with_batch_and_resumes(name, tmp_path):
    rig, journal = simulated(name), tmp_path / "journal.jsonl"
    views = prepared(rig.recording)[1]
    with fgcalib.OnlineCalibrator(rig=rig.recording, journal=journal) as online:
        updates = [online.add(**view) for view in views]
        assert online.suggest()
    assert sum(update.status == "rejected" for update in updates) <= 1
    assert not any("bump" in code for update in updates for code in codes(update))
    assert_true(updates[-1], rig.truth)
    streamed, batch = updates[-1].cameras[0], calibrated(name).cameras[0]
    assert camera_error(streamed, {batch.name: batch.parent_from_camera}).is_inside(0.5)
    assert_as_sure(streamed, batch)
    with fgcalib.OnlineCalibrator(journal=journal) as resumed:
        pose = resumed.current.cameras[0].parent_from_camera
        assert pose == pytest.approx(streamed.parent_from_camera, abs=1e-9)
        assert_true(resumed.result(), rig.truth)
    assert_true(quickly(fgcalib.read_recording(journal)), rig.truth)


def split(name):
    """A result of the first views, and six more views."""
    rig = simulated(replace(EVERY_RIG[name], views=EVERY_RIG[name].views + 6), 1)
    rows = np.arange(len(rig.recording.stations))
    return rig, quickly(part(rig.recording, rows[:-6])), part(rig.recording, rows[-6:])


def test_verify_accepts_new_views_and_refuses_a_knock(name):
    _, result, later = split(name)
    assert fgcalib.verify(result, later).valid
    knock = exp_pose(np.array([0.04, 0.04, 0.04, 0.006, 0.006, 0.006]))
    cameras = [replace(c, parent_from_camera=c.parent_from_camera @ knock) for c in result.cameras]
    assert not fgcalib.verify(replace(result, cameras=cameras), later).valid


def test_a_stream_goes_on_from_a_result(name):
    rig, result, later = split(name)
    online = fgcalib.OnlineCalibrator(rig=later, prior=result)
    updates = [online.add(**view) for view in prepared(later)[1]]
    assert {update.status for update in updates} == {"tracking"}
    assert_true(updates[-1], rig.truth)
    # The prior keeps its model of the errors, where a run of all views may choose another.
    whole = quickly(rig.recording)
    is_alike = (whole.robot_model is None) == (result.robot_model is None)
    assert_as_sure(updates[-1].cameras[0], (whole if is_alike else result).cameras[0])


def test_frames_predict_new_views_within_their_covariance(name):
    _, result, later = split(name)
    camera, view = result.cameras[0], later.views[0]
    seen = frames_at(result, later.stations[0]).transform(camera.name, "target")
    if view.camera_from_target is not None:
        size = 3 if result.orientation_only else 6
        error = pose_difference(seen.pose, view.camera_from_target)[:size]
        sigmas = np.sqrt(np.diag(seen.covariance)[:size] + 0.003**2)
        assert np.abs(error / sigmas).max() < 4.0
        return
    point = later.targets[0].board.points[view.point_ids[0]]
    placed = frames_at(result, later.stations[0]).point(camera.name, "target", point)
    assert transform(invert(seen.pose), placed.point[None])[0] == pytest.approx(point, abs=1e-9)
    if view.pixels is None:
        ray = view.positions[0]
    else:
        ray = camera.intrinsics.unproject(view.pixels[:1])[0]
    across = np.linalg.svd(ray[None])[2][1:]
    error, noise = across @ placed.point, np.eye(2) * (3e-4 * placed.point[2]) ** 2
    assert error @ np.linalg.solve(across @ placed.covariance @ across.T + noise, error) < 14.0
