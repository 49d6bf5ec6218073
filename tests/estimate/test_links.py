"""Rigs with further links: tracked markers, and graphs that users describe."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

import fgcalib
from benchmarks.truth import camera_error, pose_error
from fgcalib import Link
from fgcalib.common.geometry import invert, transform
from fgcalib.simulation.cells import Cell
from fgcalib.simulation.files import write_rig
from fgcalib.simulation.sights import Sight, noisy, pose
from fgcalib.simulation.surgical import Laparoscope, Tracker
from support.codes import refusal, warning
from support.rigs import assert_true, calibrated, simulated, with_reports
from support.runs import quickly, run

WITH_COVARIANCES = Laparoscope(tracker=Tracker(gives_covariances=True, distortion=0.0))


def on_turntable(turns):
    """An arm's recording, with its board on a table that is mounted somewhere on the base."""
    rig, rng = simulated(Cell(sight=Sight(sensor="poses"))), np.random.default_rng(1)
    mount = pose([0.5, 0.2, -0.1], [5, -3, 40])
    target, tables = invert(mount) @ rig.truth["target"], pose(np.zeros(3), turns)
    carried = mount @ tables @ invert(mount)
    recording = with_reports(rig.recording, "tool", lambda row, pose: carried[row] @ pose)
    stations = [
        replace(station, links={"table": noisy(table, (1e-4, 5e-5), rng)})
        for station, table in zip(recording.stations, tables, strict=True)
    ]
    links = [Link("base", "stand"), Link("stand", "table", "reported")]
    recording = replace(
        recording, stations=stations, links=links, targets=[fgcalib.Target(parent="table")]
    )
    return recording, {**rig.truth, "stand": mount, "target": target}


def test_a_tilting_table_from_a_recording_yaml(tmp_path):
    recording, truth = on_turntable(np.random.default_rng(0).uniform(-30, 30, (24, 3)))
    files = {
        "poses.txt": [station.base_from_tool for station in recording.stations],
        "table.txt": [station.links["table"] for station in recording.stations],
        "seen.txt": [view.camera_from_target for view in recording.views],
    }
    for name, poses in files.items():
        np.savetxt(tmp_path / name, np.reshape(poses, (-1, 16)))
    links = [
        {"parent": "base", "child": "stand"},
        {"parent": "stand", "child": "table", "poses": "table.txt"},
    ]
    keys = {"poses": "poses.txt", "target_poses": "seen.txt", "links": links}
    keys["targets"] = [{"name": "target", "parent": "table"}]
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(keys))
    run("calibrate", tmp_path / "rig.yaml", "-o", tmp_path / "out")
    result = fgcalib.load_result(tmp_path / "out")
    assert_true(result, truth)
    stand = fgcalib.Frames(result).transform("base", "stand")
    assert pose_error(stand.pose, stand.covariance, truth["stand"]).is_inside(0.999)
    run("verify", tmp_path / "out", tmp_path / "out" / "recording.yaml")
    message = refusal("pose-needed", 2, fgcalib.Frames(result).transform, "base", "target")
    assert "table" in message


def test_a_table_with_one_axis_leaves_its_mount_open_and_gives_the_camera():
    recording, truth = on_turntable(np.outer(np.linspace(-60, 60, 24), [0, 0, 1]))
    result = quickly(recording)
    assert_true(result, truth)
    message = warning("undetermined-link", result, calibrated("mobile-manipulator"))
    assert "base_from_stand is not calibrated" in message and "rotation about" in message


def test_a_cut_graph_names_its_frames():
    recording, _ = on_turntable(np.zeros((24, 3)))
    message = refusal("cut-off", 3, quickly, replace(recording, links=recording.links[1:]))
    assert "stand" in message
    assert "base" in message


def test_a_frame_has_one_parent():
    recording, _ = on_turntable(np.zeros((24, 3)))
    with pytest.raises(fgcalib.InputError, match="two parents"):
        quickly(replace(recording, links=[*recording.links, Link("tool", "table")]))


@pytest.mark.parametrize("missing", ["nan", "MISSING", "-3.697314e28", "0"])
def test_a_row_with_a_lost_tool_is_left_out_by_name(tmp_path, missing):
    rig = simulated("laparoscope")
    path, markers = write_rig(rig, tmp_path), tmp_path / "reference_poses.csv"
    lines = markers.read_text().splitlines()
    lines[0] = lines[6] = ",".join([missing] * 16)
    markers.write_text("\n".join(lines))
    result = quickly(fgcalib.read_recording(path))
    assert [n for n, view in enumerate(result.views) if not view.used] == [0, 6]
    assert "reference" in warning("tool-lost", result, calibrated("laparoscope"))
    assert_true(result, rig.truth)


def test_each_pose_is_weighted_by_its_covariance():
    rig, rng = simulated(WITH_COVARIANCES), np.random.default_rng(0)
    stations = [
        replace(
            station.reporting("tool", noisy(station.base_from_tool, (0.01, 0.002), rng)),
            covariances={**station.covariances, "tool": np.diag([1e-4] * 3 + [4e-6] * 3)},
        )
        if row % 2
        else station
        for row, station in enumerate(rig.recording.stations)
    ]
    weighted, equal = (
        quickly(replace(rig.recording, stations=given)).camera
        for given in (stations, [replace(station, covariances={}) for station in stations])
    )
    assert camera_error(weighted, rig.truth).is_inside(0.999)
    assert np.trace(weighted.covariance[3:, 3:]) < 0.5 * np.trace(equal.covariance[3:, 3:])


def test_covariances_that_are_too_small_are_not_believed():
    rig = simulated(WITH_COVARIANCES)
    stations = [
        replace(station, covariances={k: c / 400 for k, c in station.covariances.items()})
        for station in rig.recording.stations
    ]
    result = quickly(replace(rig.recording, stations=stations))
    assert "covariance-too-small" in {notice.code for notice in result.warnings}
    assert "covariance-too-small" not in {n.code for n in calibrated(WITH_COVARIANCES).warnings}
    assert_true(result, rig.truth)


@pytest.mark.parametrize("fault", ["swapped", "shifted", "inverted"])
def test_wrong_marker_files_give_no_confident_wrong_answer(fault):
    rig = simulated("laparoscope")
    rows = rig.recording.stations
    reference = {
        "swapped": lambda row, _: rows[row].base_from_tool,
        "shifted": lambda row, _: rows[row - 1].links["reference"],
        "inverted": lambda _, pose: invert(pose),
    }[fault]
    recording = with_reports(rig.recording, "reference", reference)
    if fault == "swapped":
        recording = with_reports(recording, "tool", lambda row, _: rows[row].links["reference"])
    with pytest.raises(fgcalib.CalibrationError):
        quickly(recording)


def test_a_stereo_scope_gets_its_baseline():
    (pair,) = calibrated("stereo-laparoscope").camera_pairs
    error = pose_error(pair.first_from_second, pair.covariance, pose([0.005, 0, 0], [0, -1, 0]))
    assert error.metres < 1e-4
    assert error.is_inside(0.999)


@pytest.mark.parametrize("name", ["gantry with a board", "mobile-base", "mobile-manipulator"])
def test_one_surveyed_point_gives_what_would_be_held(name):
    rig = simulated(name)
    (target,) = rig.recording.targets
    corner = target.board.points[9]
    point = fgcalib.SurveyedPoint(corner, transform(rig.truth["target"], corner[None])[0], 5e-4)
    result = quickly(replace(rig.recording, targets=[replace(target, surveyed_points=[point])]))
    assert "offset-not-estimated" not in {notice.code for notice in result.warnings}
    assert_true(result, rig.truth)
