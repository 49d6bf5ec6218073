"""Streams of a robot that keeps moving: reports and views that come apart, each with its time."""

import json
import shutil
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fgcalib
from benchmarks.moving_online import calibrator, lines_of
from benchmarks.truth import camera_error
from fgcalib.common.geometry import exp_pose, invert
from fgcalib.data.recording import Camera
from fgcalib.online import calibrator as module
from fgcalib.online.replay import prepared
from fgcalib.read.checkpoint import checkpoint_path
from fgcalib.robot.kinematics import from_dh
from fgcalib.robot.trajectory import Trajectory
from fgcalib.simulation.arms import ARMS
from fgcalib.simulation.mobile import Wheels
from fgcalib.simulation.moving import Knock, Shutter, WavedArm
from fgcalib.simulation.sights import pose
from fgcalib.write.json import json_line
from support.rigs import assert_true
from support.runs import quickly
from support.streams import assert_agree, codes

ARM = WavedArm(views=14, shutter=Shutter(rate=10.0), robot_rate=50.0)


@cache
def simulated(moving=ARM, seed=0):
    return moving.simulate(np.random.default_rng(seed))


def fed(online, lines):
    return [online.add(**line) for line in lines]


@cache
def streamed():
    online = calibrator(simulated(), wait=True, translation_tolerance=0.02)
    return fed(online, lines_of(simulated().recording)), online


def assert_timed(camera, offset=0.04, readout=0.025):
    assert camera.clock_offset.value == pytest.approx(offset, abs=0.002)
    assert camera.readout.value == pytest.approx(readout, abs=0.003)


def test_it_waits_for_motion_and_then_agrees_with_batch():
    (updates, online), rig = streamed(), simulated()
    waiting = [update for update in updates if update.status == "waiting"]
    assert set(codes(*waiting)) <= {"too-few-views", "no-rotation", "one-rotation-axis"}
    assert [update.status for update in updates[len(waiting) :]].count("tracking") > 200
    assert not codes(*updates[len(waiting) :]) and updates[-1].within_tolerance
    assert updates[-1].views == len(rig.recording.views)
    result = online.result()
    assert_true(result, rig.truth)
    assert_timed(result.camera)
    assert 15 <= len(result.views) <= 25
    assert_agree(result.camera, quickly(rig.recording).camera, shift=2.0, spread=0.7)
    assert len(online.suggest()) > 10 and online.graph().values.size() > 20


def test_lines_out_of_order_and_a_camera_with_an_epoch_of_its_own():
    rig, rng = simulated(), np.random.default_rng(0)
    lines = lines_of(rig.recording)
    lines = [lines[n] for n in np.argsort(np.arange(len(lines)) + rng.uniform(0, 8, len(lines)))]
    lines = [line | {"time": line["time"] + 1.7e9 * ("base_from_tool" in line)} for line in lines]
    online = calibrator(rig, wait=True)
    assert "rejected" not in {update.status for update in fed(online, lines)}
    assert_true(online.result(), rig.truth)
    assert online.result().camera.clock_offset.value - 1.7e9 == pytest.approx(0.04, abs=0.002)


def test_a_prior_from_a_robot_at_rest_learns_the_clock():
    late = replace(ARM, shutter=Shutter(rate=10.0, clock_offset=0.15))
    prior = quickly(simulated(replace(ARM, stops=20)).recording)
    online = calibrator(simulated(late), prior=prior, wait=True)
    updates = fed(online, lines_of(simulated(late).recording))
    assert {update.status for update in updates} == {"tracking"} and not codes(*updates)
    assert_true(online.result(), simulated(late).truth)
    assert_timed(online.result().camera, offset=0.15)


def test_views_without_reports_are_named_and_withdraw_the_verdict():
    online = calibrator(
        simulated(), prior=streamed()[1].result(), translation_tolerance=0.02, wait=True
    )
    lines = lines_of(simulated().recording)
    updates = fed(online, [line for line in lines if "pixels" in line or line["time"] < 3.0])
    assert updates[100].within_tolerance and updates[-1].within_tolerance is False
    assert codes(updates[-1]) == ["no-robot-pose"]
    assert "the reports cover 0.000 to 2.980 s" in updates[-1].warnings[0].message
    assert online.result().within_tolerance is False


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ({"time": 1.0}, "needs a pose"),
        ({"time": "12:30", "base_from_tool": np.eye(4)}, "number of seconds"),
        ({"time": 1.7e18, "base_from_tool": np.eye(4)}, "nanoseconds by 1e9"),
        ({"time": float("nan"), "base_from_tool": np.eye(4)}, "number of seconds"),
        ({"time": 1.0, "base_from_tool": 2.0 * np.eye(4)}, "base_from_tool"),
        ({"time": 1.0, "links": {"table": np.eye(4)}}, "no reported link to 'table'"),
        ({"time": 1.0, "points": [0], "pixels": [[1e6, 0]]}, "1280"),
        ({"base_from_tool": np.eye(4), "points": [], "pixels": []}, "views have times"),
    ],
)
def test_a_wrong_line_is_rejected_and_changes_nothing(line, message, tmp_path):
    with calibrator(simulated(), wait=True, journal=tmp_path / "journal") as online:
        before = fed(online, lines_of(simulated().recording)[:30])[-1]
        size = (tmp_path / "journal").stat().st_size
        answer = online.add(**line)
    assert answer.status == "rejected" and message in answer.warnings[0].message
    assert (answer.views, (tmp_path / "journal").stat().st_size) == (before.views, size)


def test_a_time_beside_a_pose_and_a_view_is_the_callers_own():
    online, view = calibrator(simulated()), simulated().recording.views[0]
    seen = {"points": view.point_ids, "pixels": view.pixels}
    online.add(np.eye(4), time=0.5)  # a view at rest in which nothing was found
    assert online.add(np.eye(4), **seen, time="noon").status == "waiting"
    assert "came with their poses" in online.add(**seen, time=1.0).warnings[0].message


def test_another_process_gives_the_same_and_a_journal_resumes_exactly(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "CHECKPOINT_VIEWS", 17)
    monkeypatch.setattr(module, "JOURNAL_LINES", 690)
    rig, journal = simulated(), tmp_path / "run" / "journal"
    lines, stops = lines_of(rig.recording), (660, 760)
    with calibrator(rig, journal=journal) as online:
        for start, stop in zip((0, *stops), (*stops, None), strict=True):
            fed(online, lines[start:stop])
            expected = online.result().camera
            shutil.copytree(journal.parent, tmp_path / str(stop))  # as if it was killed here
    assert_true(online.result(), rig.truth)
    assert checkpoint_path(tmp_path / "660" / "journal").exists()
    header, *kept = map(json.loads, journal.read_text().splitlines())
    assert header["first_view"] > 100 and len(kept) == len(lines) - 690
    for stop in stops:
        with calibrator(rig, journal=tmp_path / str(stop) / "journal", wait=True) as online:
            assert online.current.views == sum("pixels" in line for line in lines[:stop])
            fed(online, lines[stop:])
            assert_agree(online.result().camera, expected, 1e-6, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("parent", ["tool", "base"])
def test_a_knock_is_named_and_a_batch_run_of_the_journal_starts_after_it(parent, tmp_path):
    knock = Knock(20.0, (0.0, 0.0174, 0.0, 0.002, 0.0, 0.0))
    rig = simulated(replace(ARM, views=36, camera_parent=parent, knock=knock), 1)
    lines = lines_of(rig.recording)
    with calibrator(rig, journal=tmp_path / "journal", wait=True) as online:
        alarms = [line["time"] for line in lines if "camera-moved" in codes(online.add(**line))]
    assert len(alarms) == 1 and 20.0 < alarms[0] < 30.0
    assert_true(online.result(), {"camera": rig.truth["camera"]})
    again = quickly(fgcalib.read_recording(tmp_path / "journal"))
    assert "views-before-bump" in codes(again)
    assert_true(again, {"camera": rig.truth["camera"]})


@pytest.mark.slow
def test_clocks_that_drift_apart_are_followed():
    shutter = Shutter(rate=5.0, clock_drift=1e-4)
    rig = simulated(replace(ARM, views=240, shutter=shutter))
    online = calibrator(rig, wait=True)
    updates = fed(online, lines_of(rig.recording))
    offset = updates[-1].cameras[0].clock_offset
    assert offset.value == pytest.approx(0.052, abs=0.003)  # it began at 0.028
    assert set(codes(*updates[1000:])) == set()
    assert camera_error(online.result().camera, rig.truth).is_inside(0.999)


@pytest.mark.slow
def test_a_tracked_reference_reports_at_a_rate_of_its_own():
    rig = simulated()

    def reference(time):
        return exp_pose(np.sin(time * np.array([0.5, 0.7, 0.9, 0.4, 0.6, 0.8])) * 0.1)

    lines = lines_of(rig.recording)
    for line in (line for line in lines if "base_from_tool" in line):
        line["base_from_tool"] = reference(line["time"]) @ line["base_from_tool"]
    others = [{"time": t, "base_from_reference": reference(t)} for t in np.arange(0.1, 14.0, 0.037)]
    online = calibrator(rig, wait=True)
    updates = fed(online, sorted(lines + others, key=lambda line: line["time"]))
    assert "rejected" not in {update.status for update in updates}
    assert online.result().targets[0].parent == "reference"
    assert_true(online.result(), {"camera": rig.truth["camera"]})
    assert_timed(online.result().camera)


@pytest.mark.slow
def test_three_cameras_with_their_own_clocks_and_timed_joints():
    offsets, recording, views = (0.04, -0.1, 500.0), simulated().recording, []
    for camera, offset in enumerate(offsets):
        shutter = Shutter(rate=10.0 + camera, clock_offset=offset)
        views += [
            replace(v, camera=camera)
            for v in simulated(replace(ARM, shutter=shutter)).recording.views
        ]
    cameras = [Camera(f"eye{n}", image_size=(1280, 1024)) for n in range(3)]
    recording = replace(
        recording, cameras=cameras, views=views, kinematics=from_dh(ARMS["ur5e"][0])
    )
    online, lines = prepared(recording)
    delays = [12 * (line.get("camera") == "eye1") for line in lines]  # its images take longer
    lines = [lines[n] for n in np.argsort(np.arange(len(lines)) + delays, kind="stable")]
    fed(online, [{k: v for k, v in line.items() if k != "base_from_tool"} for line in lines])
    result = online.result()
    assert result.correction.kinematics
    assert_true(result, {camera.name: simulated().truth["camera"] for camera in cameras})
    for camera, offset in zip(result.cameras, offsets, strict=True):
        assert_timed(camera, offset)


@pytest.mark.slow
def test_a_sensor_of_poses_on_the_move():
    simulation = fgcalib.simulate(
        fgcalib.Scenario(views=20, sensor="trajectory", clock_offset=0.03)
    )
    recording, online = simulation.recording, fgcalib.OnlineCalibrator(wait=True)
    lines = [{"time": s.time, "base_from_tool": s.base_from_tool} for s in recording.stations]
    lines += [{"time": v.time, "camera_from_target": v.camera_from_target} for v in recording.views]
    fed(online, sorted(lines, key=lambda line: line["time"]))
    camera = online.result().camera
    assert camera_error(camera, {"camera": simulation.truth.parent_from_cameras[0]}).is_inside(
        0.999
    )
    assert camera.clock_offset.value == pytest.approx(0.03, abs=0.005)


@pytest.mark.slow
def test_a_robot_that_rests_gains_no_certainty_but_sees_a_knock():
    rig, (updates, _) = simulated(), streamed()
    lines, rng = lines_of(rig.recording), np.random.default_rng(0)
    still, online = (
        rig.recording.stations[-1].base_from_tool,
        calibrator(rig, wait=True, translation_tolerance=0.02),
    )
    board, lens = rig.recording.targets[0].board, updates[-1].cameras[0].intrinsics
    seen = (
        invert(still @ updates[-1].cameras[0].parent_from_camera)
        @ updates[-1].targets[0].parent_from_target
    )
    pixels = lens.project(board.points @ seen[:3, :3].T + seen[:3, 3])
    for time in np.arange(15.0, 75.0, 0.05).tolist():
        lines.append({"time": time, "base_from_tool": still})
        lines.append({"time": time, "pixels": pixels + rng.normal(0.0, 0.15, pixels.shape)})
    last = fed(online, lines)[-1]
    assert not codes(last)
    assert_agree(last.cameras[0], updates[-1].cameras[0], shift=1.0, spread=0.2)
    for time in np.arange(75.0, 81.0, 0.05).tolist():
        online.add(still, time=time)
        knocked = online.add(pixels=pixels + 20.0, time=time)
    assert codes(knocked) == ["pose-mismatch"]
    assert last.within_tolerance and knocked.within_tolerance is False


@pytest.mark.slow
def test_views_at_rest_need_not_wait(tmp_path):
    recording = simulated(replace(ARM, stops=12)).recording
    waiting, lines = prepared(recording)
    with fgcalib.OnlineCalibrator(
        rig=recording, wait=False, journal=tmp_path / "journal"
    ) as online:
        assert fed(online, lines[:6])[-1].status == "waiting"  # the other process is still starting
        fed(online, lines[6:])
        assert fed(waiting, lines)[5].status == "tracking"
        assert json_line(online.result().cameras) == json_line(waiting.result().cameras)
        with pytest.raises(fgcalib.InputError, match="can be undone"):
            online.undo()
    assert len(fgcalib.read_recording(tmp_path / "journal").views) == 12


@pytest.mark.slow
def test_an_arm_on_a_base_that_drives():
    rig, times = simulated(replace(ARM, views=26)), np.arange(0.0, 26.0, 0.03)
    headings = 0.9 * np.sin(0.5 * times)
    places = np.cumsum((0.05 + 0.04 * np.sin(0.8 * times)) * 0.03 * np.exp(1j * headings))
    path = np.column_stack([places.real, places.imag, headings])
    true, reported = Wheels().roll(path, np.random.default_rng(0))
    base, lines = Trajectory(times, true @ pose([0.15, 0, 0], [0, 0, 40])), lines_of(rig.recording)
    for line in (line for line in lines if "base_from_tool" in line):
        line["base_from_tool"] = invert(base.at(np.array(line["time"]))) @ line["base_from_tool"]
    lines += [{"time": t, "world_from_base": p} for t, p in zip(times, reported, strict=True)]
    online = calibrator(rig, wait=True)
    updates = fed(online, sorted(lines, key=lambda line: line["time"]))
    assert not codes(*updates[-500:]) and updates[-1].links[0].odometry
    assert_true(online.result(), {"camera": rig.truth["camera"]})
    assert_timed(online.result().camera)
