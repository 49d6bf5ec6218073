"""No link is special: each can have every model of its errors, and an unused one does nothing."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import yaml

import fgcalib
from benchmarks.truth import nees
from fgcalib.common.geometry import exp_pose, invert, scale_positions
from fgcalib.online.replay import prepared
from support.codes import simulated
from support.rigs import part
from support.runs import codes, quickly, reported, run, with_poses
from support.two_arms import two_arms

ARMS = ("tool", "tool2")


def sigmas(answer):
    return np.sqrt(np.diag(answer.cameras[0].covariance))


@cache
def both_ways(joints):
    cells = [two_arms(0, sensor_on=arm, joints=joints) for arm in ARMS]
    return [(*cell, quickly(part(cell[0], range(32)))) for cell in cells]


@pytest.mark.parametrize("joints", [False, True], ids=["error map", "kinematics"])
def test_swapping_the_arms_names_changes_nothing(joints):
    (_, camera, _, first), (*_, second) = both_ways(joints)
    assert sigmas(second) == pytest.approx(sigmas(first), rel=0.02)
    assert codes(first) == codes(second)
    found = second.camera
    assert nees(found.parent_from_camera, found.covariance, first.camera.parent_from_camera) < 0.1
    assert nees(found.parent_from_camera, found.covariance, camera) < 22


@pytest.mark.parametrize("joints", [False, True], ids=["error map", "kinematics"])
def test_a_second_arm_is_corrected_and_verified_from_a_saved_result(joints, tmp_path):
    recording, camera, true_poses, result = both_ways(joints)[1]
    result.save(tmp_path / "result.json")
    result, later = fgcalib.load_result(tmp_path), part(recording, range(32, 40))
    assert bool(result.links[1].kinematics) == joints and "robot:tool2" in result.variables
    assert "tool2" in str(result) and ("Kinematics" if joints else "error map").lower() in str(
        result
    )

    def scatter(poses):
        """Of the camera's position about the truth, without an offset of the arm's base."""
        gaps = (np.array(poses) @ result.camera.parent_from_camera - true_poses[32:] @ camera)[
            :, :3, 3
        ]
        return np.linalg.norm(gaps - gaps.mean(axis=0), axis=1).mean()

    reports = [station.links["tool2"] for station in later.stations]
    corrected = [fgcalib.correct(result, pose, link="tool2").base_from_tool for pose in reports]
    assert scatter(corrected) < 0.7 * scatter(reports)
    frames = fgcalib.Frames(result, links={"tool2": reports[0]})
    assert frames.transform("base2", "tool2").pose == pytest.approx(corrected[0])
    assert fgcalib.verify(result, later).valid
    knocked = replace(
        result.camera,
        parent_from_camera=result.camera.parent_from_camera @ exp_pose([0.01, 0, 0, 0, 0.004, 0]),
    )
    assert not fgcalib.verify(replace(result, cameras=[knocked]), later).valid


@pytest.mark.parametrize("joints", [False, True], ids=["error map", "kinematics"])
def test_names_do_not_matter_online_or_after_a_prior(joints, tmp_path):
    updates = []
    for recording, camera, _, result in both_ways(joints):
        later, journal = part(recording, range(32, 40)), tmp_path / f"{len(updates)}.jsonl"
        with fgcalib.OnlineCalibrator(rig=later, prior=result, journal=journal) as online:
            updates.append([online.add(**view) for view in prepared(later)[1]][-1])
        with fgcalib.OnlineCalibrator(journal=journal) as resumed:
            assert sigmas(resumed.current) == pytest.approx(sigmas(updates[-1]))
        found = updates[-1].cameras[0]
        assert nees(found.parent_from_camera, found.covariance, camera) < 22
    assert sigmas(updates[1]) == pytest.approx(sigmas(updates[0]), rel=0.05)


@pytest.mark.slow
def test_the_second_arms_covariance_holds_over_many_arms():
    values = []
    for recording, camera, _ in (two_arms(seed, sensor_on="tool2") for seed in range(16)):
        found = quickly(recording).camera
        values.append(nees(found.parent_from_camera, found.covariance, camera))
    assert 2.5 < np.median(values) < 9.0
    assert np.mean(np.less(values, 12.6)) >= 0.75 and max(values) < 60


def test_a_second_arms_joints_from_files(tmp_path):
    recording, camera, _, _ = both_ways(True)[1]
    run("simulate", "--robot", "ur5e", "--views", 3, "-o", tmp_path)
    rows = {
        "first.txt": [s.base_from_tool.ravel() for s in recording.stations],
        "second.txt": [s.link_joints["tool2"] for s in recording.stations],
        "seen.txt": [view.camera_from_target.ravel() for view in recording.views],
    }
    for name, numbers in rows.items():
        np.savetxt(tmp_path / name, numbers)
    second = {
        "parent": "base2",
        "child": "tool2",
        "joints": "second.txt",
        "robot_model": "robot.yaml",
    }
    keys = {
        "poses": "first.txt",
        "links": [{"parent": "base", "child": "base2"}, second],
        "cameras": [{"name": "camera", "parent": "tool2", "target_poses": "seen.txt"}],
        "targets": [{"name": "marker", "parent": "tool"}],
    }
    (tmp_path / "cell.yaml").write_text(yaml.safe_dump(keys))
    run("calibrate", tmp_path / "cell.yaml", "-o", tmp_path / "out", "--quick")
    found = fgcalib.load_result(tmp_path / "out").camera
    assert nees(found.parent_from_camera, found.covariance, camera) < 22
    assert (tmp_path / "out" / "robot_calibrated_2.urdf").exists()
    run("verify", tmp_path / "out", tmp_path / "out" / "recording.yaml")
    del second["robot_model"]
    (tmp_path / "cell.yaml").write_text(yaml.safe_dump(keys))
    assert (
        "robot_model"
        in run("calibrate", tmp_path / "cell.yaml", "-o", tmp_path / "out", status=2).output
    )


def with_unused(recording, kind):
    poses = exp_pose(np.random.default_rng(0).normal(size=(len(recording.stations), 6)))
    stations = [
        replace(station, links={"spare": pose} if kind != "fixed" else {})
        for station, pose in zip(recording.stations, poses, strict=True)
    ]
    return replace(recording, links=[fgcalib.Link("tool", "spare", kind)], stations=stations)


def answer(recording):
    try:
        result = fgcalib.calibrate(recording)
    except fgcalib.CalibrationError as error:
        return error.code, str(error)
    return result.camera.covariance.tolist(), result.warnings, result.validation


@pytest.mark.parametrize("kind", ["fixed", "reported", "odometry"])
@pytest.mark.parametrize(
    ("spoil", "code"),
    [
        (lambda poses: poses, None),
        (invert, "inverted-poses"),
        (lambda poses: scale_positions(poses, 1e3), "format-contradicted"),
        (lambda poses: poses[[0] * len(poses)], "frozen-pose"),
    ],
)
def test_an_unused_link_changes_no_number_and_no_message(kind, spoil, code):
    sound = simulated().recording
    recording = with_poses(sound, spoil(reported(sound)))
    plain = answer(recording)
    assert code is None or plain[0] == code
    assert answer(with_unused(recording, kind)) == plain


def test_an_unused_link_changes_no_stream_and_stays_in_the_result():
    recording = simulated().recording
    updates = []
    for each in (recording, spare := with_unused(recording, "reported")):
        online, views = prepared(each)
        updates.append([online.add(**view) for view in views][-1])
    assert np.array_equal(*(update.cameras[0].covariance for update in updates))
    result, report = quickly(spare), spare.stations[0].links["spare"]
    assert [link.child for link in (*result.links, *updates[1].links)] == ["spare"] * 2
    assert fgcalib.Frames(result, links={"spare": report}).transform(
        "tool", "spare"
    ).pose == pytest.approx(report)
    assert fgcalib.verify(result, recording).valid
