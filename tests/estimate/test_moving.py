"""A robot that keeps moving: clocks, a rolling shutter, and a map of markers."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from scipy.stats import chi2

import fgcalib
from benchmarks.moving import write_video
from benchmarks.truth import camera_error, misprinted, pose_error
from fgcalib.common.geometry import exp_pose, invert
from fgcalib.common.pose_formats import FORMATS
from fgcalib.data.recording import Camera, Recording, Target, View
from fgcalib.robot.kinematics import from_dh
from fgcalib.robot.station import Station
from fgcalib.robot.trajectory import Trajectory
from fgcalib.simulation.arms import ARMS
from fgcalib.simulation.files import write_rig
from fgcalib.simulation.mobile import Wheels
from fgcalib.simulation.moving import DrivingBase, Shutter, WavedArm
from fgcalib.simulation.render import render_view
from fgcalib.simulation.sights import LENS, pose
from fgcalib.targets import parse_target
from fgcalib.write.recording import write_rows
from fgcalib.write.report.reprojection import reproject
from support.public_data import detected_recording
from support.rigs import assert_true, calibrated, simulated
from support.runs import codes, quickly, run

SLOW_CAMERA = Shutter(rate=15.0)
SHORT = WavedArm(views=12, shutter=SLOW_CAMERA, robot_rate=50.0)
BOARD = parse_target("chessboard:8x6:30mm")
CAMERA = pose([0.03, -0.06, 0.05], [3, -5, 10])
TARGET = pose([0.0, 0.0, 0.6]) @ pose(-BOARD.points.mean(axis=0))


def assert_timed(camera, offset=0.04, readout=0.025):
    assert camera.clock_offset.value == pytest.approx(offset, abs=0.001)
    assert camera.readout.value == pytest.approx(readout, abs=0.002)


def write_log(path, times, poses):
    rows = np.column_stack([times, FORMATS["xyz-quat"].encode(poses)])
    write_rows(path, rows, "t,x [m],y [m],z [m],qx,qy,qz,qw")
    return path


def waving(times):
    """base_from_tool, turning about the board."""
    waves = np.sin(np.asarray(times)[..., None] * (0.9, 1.3, 0.7, 0.5, 1.1, 0.8) + np.arange(6))
    centre = pose([0.0, 0.0, 0.6])
    return (
        centre
        @ exp_pose(waves * (0.35, 0.35, 0.6, 0.05, 0.05, 0.08))
        @ invert(centre)
        @ invert(CAMERA)
    )


def filmed(motion, seconds, shutter=SLOW_CAMERA, moments=None, noise=5e-5):
    """A recording of this motion. The robot has a little noise, and no systematic error."""
    rng, times = np.random.default_rng(0), np.arange(0.0, seconds, 0.02)
    reports = motion(times) @ exp_pose(rng.normal(0.0, noise, (len(times), 6)))
    views = [
        View(
            f"view {n}",
            None,
            0,
            0,
            None,
            *shutter.seen(lambda at: invert(motion(at) @ CAMERA) @ TARGET, time, BOARD.points, rng),
            time=stamp,
        )
        for n, (time, stamp) in enumerate(moments or shutter.frames(seconds, rng))
    ]
    stations = [
        Station(report, time=time) for report, time in zip(reports, times.tolist(), strict=True)
    ]
    return Recording(
        [Camera(image_size=(LENS.width, LENS.height))], [Target(board=BOARD)], stations, views
    )


def test_from_files_to_a_report_and_a_correction(tmp_path):
    rig = simulated(SHORT)
    printed = run("calibrate", write_rig(rig, tmp_path / "rig"), "-o", tmp_path / "out").stdout
    result = fgcalib.load_result(tmp_path / "out")
    assert_true(result, rig.truth)
    assert_timed(result.camera)
    assert not codes(result) and "readout 2" in printed
    assert "Readout, first row to last" in (tmp_path / "out" / "report.html").read_text("utf-8")
    recording = fgcalib.detect_targets(fgcalib.read_recording(tmp_path / "rig"))
    drawn = [(r.fitted - r.detected)[r.kept] for r in reproject(result, recording)]
    assert np.std(np.concatenate(drawn)) == pytest.approx(0.15, rel=0.1)
    assert result.noise.pixel == pytest.approx(0.15, rel=0.1)
    assert result.validation.with_correction.pixels < result.validation.without_correction.pixels


@pytest.mark.parametrize("readout", [0.0, -0.03])
def test_a_global_shutter_and_one_that_rolls_upwards(readout):
    shutter = replace(SLOW_CAMERA, readout=readout, clock_offset=-1234.5)
    result = quickly(filmed(waving, 10, shutter))
    assert_true(result, {"camera": CAMERA})
    assert_timed(result.camera, -1234.5, readout)


@pytest.mark.parametrize("is_triggered", [False, True])
def test_uneven_stamps_are_jitter_or_the_truth(is_triggered):
    times = np.arange(0.3, 9.7, 1 / 30)
    stamps = times + np.random.default_rng(1).normal(0.0, 0.004, len(times))
    moments = list(zip(stamps if is_triggered else times, stamps - 0.04, strict=True))
    result = quickly(filmed(waving, 10, moments=moments))
    assert_timed(result.camera)
    assert np.degrees(result.noise.robot_rotation) < 0.03  # 4 ms would make 0.07


@pytest.mark.slow
def test_a_long_rest_does_not_shrink_the_covariance():
    def resting(times):
        return waving(10.0 * np.sin(np.minimum(times, 15.7) / 10.0))

    shutter = replace(SLOW_CAMERA, rate=5.0)
    short, long = (quickly(filmed(resting, seconds, shutter)) for seconds in (16, 60))
    used = [sum(view.used for view in result.views) for result in (short, long)]
    assert used[1] < used[0] + 15
    assert 0.7 < np.sqrt(np.trace(long.camera.covariance) / np.trace(short.camera.covariance)) < 1.4


@pytest.mark.slow
@pytest.mark.parametrize("drift", [0.0, 8e-5])
def test_clocks_that_drift_in_a_long_run(drift):
    shutter = replace(SLOW_CAMERA, rate=1.0, clock_drift=drift, jitter=0.0)
    camera = quickly(filmed(waving, 150, shutter)).camera
    assert_timed(camera)
    assert (camera.clock_drift and camera.clock_drift.value) == (
        pytest.approx(drift, abs=1e-5) if drift else None
    )


def circling(times, unsteadiness):
    """The camera looks at the board from a cone, and rolls against its own circling."""
    zeros, times = np.zeros_like(times), times + unsteadiness * np.sin(times)
    around = exp_pose(np.stack([zeros, zeros, 1.2 * times, zeros, zeros, zeros], -1))
    tilt = exp_pose(np.stack([0.4 + 0.02 * np.sin(0.2 * times), *[zeros] * 5], -1))
    roll = exp_pose(np.stack([zeros, zeros, -0.7 * times, zeros, zeros, zeros], -1))
    return pose([0.0, 0.0, 0.6]) @ around @ tilt @ roll @ pose([0.0, 0.0, -0.6]) @ invert(CAMERA)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [5e-5, 5e-4])
def test_a_steady_circle_is_refused_however_noisy_the_robot(noise):
    with pytest.raises(fgcalib.UndeterminedError, match="Vary the speed"):
        quickly(filmed(lambda times: circling(times, 0.0), 12, noise=noise))


@pytest.mark.slow
def test_a_nearly_steady_circle_has_a_covariance_that_shows_the_delay():
    nearly, varied = (
        quickly(filmed(partial(circling, unsteadiness=u), 12, noise=5e-6)) for u in (0.01, 0.5)
    )
    assert "hidden-delay" in codes(nearly) - codes(varied)
    assert_true(nearly, {"camera": CAMERA})
    assert nearly.camera.clock_offset.sigma > 5.0 * varied.camera.clock_offset.sigma


@pytest.mark.slow
def test_views_along_a_path_are_named_and_can_take_the_times_of_their_rows(tmp_path):
    times = np.arange(0.0, 10.0, 0.1)
    late = filmed(waving, 10, moments=list(zip(times - 0.04, times, strict=True)))
    rows = [
        [n, *row]
        for n, v in enumerate(late.views)
        for row in np.column_stack([v.point_ids, v.pixels])
    ]
    write_rows(tmp_path / "points.csv", rows, "view,point,u,v")
    keys = {
        "observations": tmp_path / "points.csv",
        "poses": write_log(tmp_path / "poses.csv", times, waving(times)),
    }
    keys |= {"image_size": "1280x1024", "target": BOARD.spec}
    assert "views-along-path" in codes(quickly(fgcalib.read_recording(**keys)))
    result = quickly(fgcalib.read_recording(**keys, pairing="time"))
    assert "views-along-path" not in codes(result)
    assert_timed(result.camera, -0.04)
    assert camera_error(result.camera, {"camera": CAMERA}).metres < 0.001


def test_timed_joints_calibrate_the_kinematics(tmp_path):
    rig = simulated(SHORT)
    write_rig(rig, tmp_path)
    rows = [[station.time, *station.joints] for station in rig.recording.stations]
    write_rows(tmp_path / "joints.csv", rows, "time,j1,j2,j3,j4,j5,j6")
    table = ARMS["ur5e"].table
    (tmp_path / "robot.csv").write_text(
        "a,alpha [rad],d\n" + "".join(f"{r.a},{r.alpha},{r.d}\n" for r in table)
    )
    result = quickly(
        fgcalib.read_recording(
            tmp_path, joints=tmp_path / "joints.csv", robot_model=tmp_path / "robot.csv"
        )
    )
    assert_true(result, rig.truth)
    assert_timed(result.camera)
    joints = np.array([station.joints for station in rig.recording.stations])
    true = SHORT.motion(np.random.default_rng(0))[1].poses @ rig.truth["camera"]

    def gaps(kinematics, camera):
        poses = kinematics.forward(joints) @ camera
        return np.linalg.norm((invert(poses[0]) @ poses - invert(true[0]) @ true)[:, :3, 3], axis=1)

    found = gaps(result.correction.kinematics.corrected, result.camera.parent_from_camera)
    assert found.mean() < 0.5 * gaps(from_dh(table), rig.truth["camera"]).mean()


def test_a_tracked_reference_at_a_rate_of_its_own(tmp_path):
    def reference(times):
        return exp_pose(np.sin(np.asarray(times)[..., None] * np.linspace(0.4, 1.5, 6)) * 0.2)

    recording = filmed(waving, 10)
    write_rig(replace(simulated(SHORT), recording=recording), tmp_path)
    ours, theirs = np.arange(0.0, 10.0, 0.02), np.arange(1.003, 9.0, 1 / 60)
    keys = {
        "poses": write_log(tmp_path / "poses.csv", ours, reference(ours) @ waving(ours)),
        "reference_poses": write_log(tmp_path / "reference.csv", theirs, reference(theirs)),
    }
    result = quickly(fgcalib.read_recording(tmp_path, **keys))
    assert_timed(result.camera)
    assert camera_error(result.camera, {"camera": CAMERA}).metres < 0.0005
    assert "no-robot-pose" in codes(result)
    write_log(tmp_path / "reference.csv", theirs + 100.0, reference(theirs))
    with pytest.raises(fgcalib.InputError, match="by one clock"):
        fgcalib.read_recording(tmp_path, **keys)


@pytest.mark.slow
def test_three_cameras_each_with_its_own_clock_and_shutter():
    shutters = [
        replace(SLOW_CAMERA, rate=3.0, clock_offset=o, readout=r, jitter=0.0)
        for o, r in ((0.04, 0.025), (-0.1, 0.0), (7.0, 0.01))
    ]
    parts = [filmed(waving, 10, shutter) for shutter in shutters]
    views = [
        replace(v, camera=n, name=f"{n}/{v.name}")
        for n, part in enumerate(parts)
        for v in part.views
    ]
    cameras = [replace(parts[0].cameras[0], name=name) for name in "abc"]
    result = quickly(replace(parts[0], cameras=cameras, views=views))
    assert_true(result, dict.fromkeys("abc", CAMERA))
    for camera, shutter in zip(result.cameras, shutters, strict=True):
        assert_timed(camera, shutter.clock_offset, shutter.readout)


def test_what_needs_a_robot_at_rest_says_so():
    recording = simulated(SHORT).recording
    with pytest.raises(fgcalib.InputError, match="at rest"):
        fgcalib.compare(recording)


@pytest.mark.slow
@pytest.mark.parametrize(("parent", "least"), [("tool", 3.0), ("base", 1.5)])
def test_the_covariance_of_a_waved_arm_is_neither_too_small_nor_too_large(parent, least):
    """A fixed camera's is cautious: its σ may be up to twice the errors."""
    arm = WavedArm(camera_parent=parent)
    errors = [camera_error(calibrated(arm, n).camera, simulated(arm, n).truth) for n in range(5)]
    assert least < np.mean([error.nees for error in errors]) < chi2.ppf(0.9995, 30) / 5


@pytest.mark.slow
def test_a_rendered_video(tmp_path):
    rig = simulated(replace(SHORT, views=8, lens=LENS, shutter=replace(SLOW_CAMERA, rate=10.0)))
    write_video(tmp_path / "arm.mp4", rig.recording.views, 10.0)
    times, poses = zip(*((s.time, s.base_from_tool) for s in rig.recording.stations), strict=True)
    poses = write_log(tmp_path / "poses.csv", np.add(times, 500.0), np.array(poses))
    spec = rig.recording.targets[0].board.spec
    result = quickly(fgcalib.read_recording(video=tmp_path / "arm.mp4", poses=poses, target=spec))
    assert_true(result, rig.truth)
    assert_timed(result.camera, 500.3)


def test_markers_are_found_in_images_and_each_becomes_a_target():
    field, rng = parse_target("markers:36h11:50mm"), np.random.default_rng(0)
    places = {3: [-0.15, 0.0, 0.6], 17: [0.1, 0.05, 0.7]}
    pictures = [
        render_view(field.single(n), LENS, pose(place, [10, 15, 0]), rng, noise=0)
        for n, place in places.items()
    ]
    both = np.hstack([pictures[0][:, :640], pictures[1][:, 640:]])
    views = [
        View(f"image {n}", 0, image=image)
        for n, image in enumerate([both, both, both, pictures[1]])
    ]
    found = fgcalib.detect_targets(
        Recording([Camera()], [Target(board=field)], [Station(np.eye(4))], views)
    )
    assert [target.name for target in found.targets] == ["marker17", "marker3"]
    assert [view.target for view in found.views] == [1, 0, 1, 0, 1, 0, 0]
    corners = pose(places[3], [10, 15, 0])[:3] @ np.c_[field.points[12:16], np.ones(4)].T
    np.testing.assert_allclose(found.views[0].pixels, LENS.project(corners.T), atol=0.3)


@cache
def driven(seed):
    rig = simulated(DrivingBase(views=60, false_ids=0.01), seed)
    recording = replace(rig.recording, axis_offset=rig.truth["camera"][2, 3])
    return rig, quickly(misprinted(recording, 0.003))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 6])
def test_a_drive_past_markers_that_are_misread_and_printed_too_large(seed):
    """Its figure of eight fits mirrored at another clock offset too."""
    rig, result = driven(seed)
    assert_true(result, rig.truth)
    assert result.camera.clock_offset.value == pytest.approx(0.04, abs=0.004)
    assert "stray-marker" in codes(result)
    assert 0.0002 < result.links[0].odometry.floor_noise[1] < 0.001
    first, *others = (target for target in result.targets if target.name in rig.truth)
    assert len(others) > 15
    frames, values = fgcalib.Frames(result), []
    for other in others:
        found = frames.transform(first.name, other.name)
        true = invert(rig.truth[first.name]) @ rig.truth[other.name]
        values.append(pose_error(found.pose, found.covariance, true).nees)
    assert 2.0 < np.median(values) < 12.0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mount", "published"), [("lstraight", (-5.8, 0.2, 0.5)), ("l90", (-2.6, 5.8, -89.3))]
)
def test_whole_logs_of_wheels_and_a_laser_give_the_published_mount(mount, published):
    found = quickly(detected_recording(f"laser_odometry/{mount}")).camera.parent_from_camera
    assert 1e3 * found[:2, 3] == pytest.approx(published[:2], abs=2.0)
    assert np.degrees(np.arctan2(found[1, 0], found[0, 0])) == pytest.approx(published[2], abs=1.0)


@pytest.mark.slow
def test_an_arm_that_is_waved_while_its_base_drives(tmp_path):
    mount, times = pose([0.15, 0.0, 0.35], [0, 0, 40]), np.arange(0.0, 20.0, 0.025)
    headings = 0.9 * np.sin(0.5 * times)
    places = np.cumsum((0.05 + 0.04 * np.sin(0.8 * times)) * 0.025 * np.exp(1j * headings))
    path = np.column_stack([places.real, places.imag, headings])
    true, reported = Wheels().roll(path, np.random.default_rng(0))
    base = Trajectory(times, true)
    write_rig(replace(simulated(SHORT), recording=filmed(waving, 20)), tmp_path)
    ours = np.arange(0.0, 19.9, 0.02)
    keys = {
        "poses": write_log(
            tmp_path / "poses.csv", ours, invert(base.at(ours) @ mount) @ waving(ours)
        ),
        "base_poses": write_log(tmp_path / "base.csv", times, reported),
    }
    result = quickly(fgcalib.read_recording(tmp_path, **keys, base_height="350mm"))
    assert_true(result, {"camera": CAMERA})
    assert_timed(result.camera)
    [link] = [link for link in result.links if link.child == "base"]
    assert pose_error(
        link.parent_from_child, link.covariance, mount, link.unestimated_axes
    ).is_inside(0.999)


def test_the_noise_of_a_trackers_velocity_does_not_bend_the_lens():
    assert_true(
        quickly(filmed(partial(circling, unsteadiness=0.2), 12, noise=5e-4)), {"camera": CAMERA}
    )
