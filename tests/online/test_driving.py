"""Streams of a base that keeps driving, past markers or with no target."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fgcalib
from benchmarks.moving_online import VGA, calibrator, lines_of
from benchmarks.truth import camera_error, pose_error
from fgcalib.common.geometry import exp_pose, invert
from fgcalib.online import calibrator as module
from fgcalib.online import markers
from fgcalib.online.announcements import BUMP_CODES
from fgcalib.simulation.moving import DrivingBase, Knock, Shutter
from fgcalib.simulation.sights import LENS
from support.moving_scenes import base, hand
from support.streams import codes

pytestmark = pytest.mark.slow
SHUTTER = Shutter(rate=7.5, pixel_noise=0.3)
DRIVE = DrivingBase(views=50, shutter=SHUTTER, false_ids=0.02)


@cache
def simulated(moving=DRIVE):
    return moving.simulate(np.random.default_rng(3))


def streamed(rig, lines=None, lens=LENS, **options):
    """The calibrator, and the time and the code of each warning that an answer brought anew."""
    online, events, before = calibrator(rig, lens, wait=True, **options), [], set()
    for line in lines or lines_of(rig.recording):
        update = online.add(**line)
        now = set(codes(update)) if update.cameras else set()
        events, before = [*events, *((line["time"], code) for code in now - before)], now
    return online, events


def assert_mapped(result, truth, least=15):
    """The map's frame is the odometry's at some moment, so markers count from the first one."""
    assert camera_error(result.camera, truth).is_inside(0.999)
    names = [target.name for target in result.targets]
    assert len(names) >= least and set(names) <= set(truth)
    frames, errors = fgcalib.Frames(result), []
    for name in names[1:]:
        found = frames.transform(names[0], name)
        errors.append(
            pose_error(found.pose, found.covariance, invert(truth[names[0]]) @ truth[name])
        )
    assert max(error.metres for error in errors) < 0.15
    return np.median([error.nees for error in errors])


def test_markers_are_mapped_as_they_appear_despite_false_ids(tmp_path):
    online, events = streamed(simulated())
    assert not events
    online.result().save(tmp_path / "result.json")
    result = fgcalib.load_result(tmp_path)
    assert 1.5 < assert_mapped(result, simulated().truth) < 15.0
    assert camera_error(result.camera, simulated().truth).metres < 0.01
    assert result.reprojection_rms.corrected_poses < 1.7 * result.noise.pixel


def test_a_slip_a_reset_and_a_stretch_without_markers():
    lines, rig = lines_of(simulated().recording), simulated()
    for start, jump in ((28.0, [0, 0, 0.15, 0.1, 0, 0]), (44.0, [0, 0, 2.0, 5.0, -3.0, 0])):
        later = [line for line in lines if line["time"] >= start and "base_from_tool" in line]
        there = later[0]["base_from_tool"]
        for line in later:
            line["base_from_tool"] = there @ exp_pose(jump) @ invert(there) @ line["base_from_tool"]
    lines = [line for line in lines if "pixels" not in line or not 33.0 < line["time"] < 40.0]
    online, events = streamed(rig, lines)
    assert {code for _, code in events} == {"odometry-jump"}
    assert 28.0 < events[0][0] < 32.0 and 44.0 < events[-1][0] < 48.0
    assert_mapped(online.result(), rig.truth)


@pytest.mark.parametrize("axis", range(3))
def test_a_knock_of_one_degree_is_reported_within_ten_seconds(axis):
    rig = simulated(replace(DRIVE, views=55, knock=Knock(38.0, tuple(np.radians(np.eye(6)[axis])))))
    online, events = streamed(rig)
    alarms = [(time, code) for time, code in events if code in BUMP_CODES]
    assert [code for _, code in alarms] == ["camera-moved"] and 38.0 < alarms[0][0] < 48.0
    error = camera_error(online.result().camera, rig.truth)
    assert error.is_inside(0.999) and np.degrees(error.radians) < 0.5


def test_a_marker_that_is_hung_elsewhere_is_placed_anew():
    rig = simulated(replace(DRIVE, views=75))
    lines = lines_of(rig.recording)
    seen = np.concatenate([line["points"] for line in lines if "points" in line]) // 4
    first, second = np.argsort(-np.bincount(seen))[:2].tolist()
    for line in (line for line in lines if "points" in line and line["time"] > 35.0):
        ids = line["points"]
        line["points"] = ids + 4 * (second - first) * (
            (ids // 4 == first) * 1 - (ids // 4 == second)
        )
    online, events = streamed(rig, lines)
    assert not {code for _, code in events} & set(BUMP_CODES)
    names = f"marker{first}", f"marker{second}"
    assert_mapped(
        online.result(),
        {**rig.truth, **dict(zip(names, map(rig.truth.get, names[::-1]), strict=True))},
    )


def test_a_large_map_keeps_few_markers_in_the_graph_and_outlives_its_journal(tmp_path, monkeypatch):
    monkeypatch.setattr(markers, "MOST_ACTIVE", 10)
    monkeypatch.setattr(module, "JOURNAL_LINES", 3600)
    monkeypatch.setattr("fgcalib.online.prior.MOST_ACTIVE", 10)
    rig = simulated(replace(DRIVE, views=75))
    online, events = streamed(rig, journal=tmp_path / "journal")
    online.result().save(tmp_path / "result.json")
    result = fgcalib.load_result(tmp_path)
    assert not events and len(online.current.targets) < len(result.targets)
    assert_mapped(result, rig.truth, least=18)
    assert (tmp_path / "journal").read_text().count("\n") < 1000


def test_features_are_tracked_in_images_and_a_prior_finds_a_knock():
    room = DrivingBase(
        views=36, lens=VGA, shutter=Shutter(rate=10.0), knock=Knock(24.0, (0.0174, 0, 0, 0, 0, 0))
    )
    rig = simulated(room)
    lines = lines_of(rig.recording)
    first, events = streamed(rig, [line for line in lines if line["time"] < 17.0], VGA)
    unknocked = {"camera": rig.truth["camera"] @ exp_pose([-0.0174, 0, 0, 0, 0, 0])}
    assert not events and camera_error(first.result().camera, unknocked).is_inside(0.999)
    later = [line for line in lines if line["time"] >= 17.0]
    online, events = streamed(rig, later, None, prior=first.result())
    alarms = [(time, code) for time, code in events if code in BUMP_CODES]
    assert [code for _, code in alarms] == ["camera-moved"] and 24.0 < alarms[0][0] < 34.0
    error = camera_error(online.result().camera, rig.truth)
    assert error.is_inside(0.999) and np.degrees(error.radians) < 0.4


def test_a_long_drive_through_a_scene_keeps_its_scale():
    """Nothing but the wheels' prior tells it."""
    recording, camera = base(seconds=120.0)
    online = fgcalib.OnlineCalibrator(
        "none",
        intrinsics=recording.cameras[0].intrinsics,
        robot_odometry=True,
        axis_offset=camera[2, 3],
        wait=True,
    )
    for line in lines_of(recording):
        update = online.add(**line)
    scale = online.result().links[0].odometry.distance_scale
    assert scale.value == pytest.approx(1.0, abs=0.012) and 0.015 < scale.sigma < 0.04
    assert camera_error(update.cameras[0], {"camera": camera}).is_inside(0.999)


def at_stops(rig, every):
    """The views that pair with a report, as if the base had stopped for them."""
    reports = {round(s.time, 3): s.base_from_tool for s in rig.recording.stations}
    return [
        {
            "base_from_tool": reports[round(v.time, 3)],
            "points": v.point_ids,
            "pixels": v.pixels,
            "time": v.time,
        }
        for v in rig.recording.views[::every]
    ]


def test_a_base_that_stops_maps_markers_and_reports_a_knock():
    still = Shutter(rate=5.0, clock_offset=0.0, readout=0.0, jitter=0.0, exposure=0.0)
    rig = simulated(DrivingBase(views=75, shutter=still, knock=Knock(58.0, (0.03, 0, 0, 0, 0, 0))))
    online, events = streamed(rig, at_stops(rig, 5))
    alarms = [(time, code) for time, code in events if code in BUMP_CODES]
    assert [code for _, code in alarms] == ["camera-moved"] and alarms[0][0] > 58.0
    assert_mapped(online.result(), rig.truth, least=10)


def test_an_arm_checks_its_camera_against_a_scene():
    recording, camera = hand(seconds=30.0, points=120)
    online = fgcalib.OnlineCalibrator("none", intrinsics=recording.cameras[0].intrinsics, wait=True)
    updates = [online.add(**line) for line in lines_of(recording)]
    assert not set(codes(*updates)) & {*BUMP_CODES, "pose-mismatch", "undetermined"}
    error = camera_error(online.result().camera, {"camera": camera})
    assert error.is_inside(0.999) and error.metres < 0.01
