"""Errors and warnings about files."""

import json
import sys

import numpy as np
import pytest

import fgcalib
from support.codes import refusal, simulated, warning
from support.runs import quickly, run


@pytest.fixture
def cell(tmp_path):
    run("simulate", "-o", tmp_path / "cell", "--views", 6)
    return tmp_path / "cell"


def test_a_view_number_past_the_limit(cell):
    with (cell / "observations.csv").open("a") as file:
        file.write("100000,0,10.0,10.0\n")
    message = refusal("too-large", 2, fgcalib.read_recording, cell)
    assert "observations.csv" in message and "100,000 views" in message


@pytest.mark.parametrize("kind", ["recording", "result", "journal"])
def test_a_file_from_a_later_release(tmp_path, kind):
    file = tmp_path / ("later.yaml" if kind == "recording" else "later.json")
    file.write_text(json.dumps({"format": f"fgcalib-{kind}", "version": 99}) + "\n")
    read = fgcalib.load_result if kind == "result" else fgcalib.read_recording
    message = refusal("newer-format", 2, read, file)
    assert file.name in message and "99" in message


def test_a_bag_without_the_ros_extra(tmp_path, monkeypatch):
    for name in ("rosbags", "rosbags.highlevel", "rosbags.typesys"):
        monkeypatch.setitem(sys.modules, name, None)  # as if it were not installed
    (bag := tmp_path / "run.bag").write_bytes(b"#ROSBAG V2.0\n")
    message = refusal("missing-extra", 2, fgcalib.read_recording, bag=bag, target="none")
    assert "run.bag" in message and "fgcalib[ros]" in message


@pytest.mark.parametrize("images", ["photos", "photos/*.png"])
def test_a_folder_without_images(cell, images):
    (cell / "photos").mkdir()
    (cell / "photos" / "notes.txt").write_text("no image")
    assert "photos" in refusal("no-images", 2, fgcalib.read_recording, cell, images=cell / images)


def test_poses_of_another_tool_than_the_robot_models(tmp_path):
    run("simulate", "-o", tmp_path, "--views", 6, "--robot", "ur5e")
    poses = np.array([s.base_from_tool for s in fgcalib.read_recording(tmp_path).stations])
    poses[:, :3, 3] += 0.15 * poses[:, :3, 2]
    np.savetxt(tmp_path / "poses.csv", poses.reshape(-1, 16), delimiter=",")
    message = refusal("model-mismatch", 2, fgcalib.read_recording, tmp_path)
    assert "robot.yaml" in message and "150 mm" in message


def test_a_batch_run_of_a_journal_leaves_out_its_prior(tmp_path):
    recording = simulated(sensor="poses").recording
    results = []
    for prior in (quickly(recording), None):
        journal = tmp_path / f"{len(results)}.journal"
        with fgcalib.OnlineCalibrator(prior=prior, journal=journal) as online:
            for station, view in zip(recording.stations[:6], recording.views, strict=False):
                online.add(station.base_from_tool, camera_from_target=view.camera_from_target)
        results.append(quickly(fgcalib.read_recording(journal)))
    assert "earlier result" in warning("prior-not-used", *results)
    np.testing.assert_allclose(results[0].camera.covariance, results[1].camera.covariance)
