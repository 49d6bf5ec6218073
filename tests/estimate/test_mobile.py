"""Odometry on the robot's side."""

from dataclasses import replace

import numpy as np
import pytest

import fgcalib
from benchmarks.truth import camera_error, pose_error
from fgcalib.common.geometry import invert, scale_positions, transform
from fgcalib.common.pose_formats import FORMATS
from fgcalib.online.replay import prepared
from fgcalib.simulation.files import write_rig
from fgcalib.simulation.mobile import MobileBase, MobileManipulator, Wheels
from fgcalib.simulation.sights import LENS, Sight, in_view, noisy, pose
from support.codes import refusal, warning
from support.rigs import assert_true, calibrated, part, simulated, with_reports
from support.runs import codes, quickly, reported


@pytest.mark.slow
def test_the_wheels_errors_are_found():
    wheels = Wheels(radius_error=0.0, baseline_error=0.02)
    rig = simulated(MobileBase(wheels=wheels))
    longer = with_reports(rig.recording, "tool", lambda _, pose: scale_positions(pose, 1 / 1.04))
    result = quickly(longer)
    odometry = result.links[0].odometry
    assert odometry.distance_scale.value == pytest.approx(
        1.04, abs=3 * odometry.distance_scale.sigma
    )
    assert abs(odometry.turn_scale.value - 1.0) == pytest.approx(0.02, abs=0.002)
    message = warning("odometry-scale", result, calibrated("mobile-base"))
    assert f"{odometry.distance_scale.value:.3f} times" in message
    assert result.targets[0].shape.scale.value == pytest.approx(1.0, abs=0.003)
    assert_true(result, rig.truth)


@pytest.mark.slow
@pytest.mark.parametrize("driving", ["shortest", "forward", "detours"])
def test_drift_is_never_a_motion_or_a_wrong_print(driving):
    for seed in range(3):
        rig = MobileBase(wheels=Wheels(driving=driving, slip=0.003))
        result = calibrated(rig, seed)
        assert not result.changes
        assert codes(result) <= {"offset-not-estimated", "odometry-jump"}
        assert_true(result, simulated(rig, seed).truth)


def slipped(recording, since=14):
    jump = pose([0.15, -0.1, 0.0], [0, 0, 12])
    return with_reports(recording, "tool", lambda row, pose: jump @ pose if row >= since else pose)


def test_a_slip_costs_one_step():
    rig = simulated("mobile-base")
    result = quickly(slipped(rig.recording))
    assert "pose 15" in warning("odometry-jump", result, calibrated("mobile-base"))
    assert all(view.used for view in result.views)
    assert_true(result, rig.truth)


@pytest.mark.slow
def test_a_long_stream_outlives_a_slip_and_its_window():
    rig = simulated(MobileBase(views=70, sight=Sight(sensor="poses")))
    online, views = prepared(slipped(rig.recording, 40))
    updates = [online.add(**view) for view in views]
    assert next(n for n, update in enumerate(updates) if "odometry-jump" in codes(update)) == 40
    assert "rejected" not in {update.status for update in updates}
    assert_true(updates[-1], rig.truth)
    assert_true(online.result(), rig.truth)


def test_odometry_that_is_taken_as_absolute_points_to_the_flag():
    recording = simulated(
        MobileBase(wheels=Wheels(radius_error=0.001, baseline_error=0.002))
    ).recording
    absolute = replace(recording, robot_odometry=False, robot_type="planar")
    assert "--robot-odometry" in warning("possible-drift", quickly(absolute), quickly(recording))


def test_a_fixed_camera_that_watches_a_board_on_the_base():
    rig = simulated("base with tags")
    recording = replace(
        rig.recording,
        cameras=[fgcalib.Camera(parent="base")],
        targets=[fgcalib.Target(parent="tool")],
        views=[
            replace(v, camera_from_target=invert(v.camera_from_target)) for v in rig.recording.views
        ],
    )
    target = quickly(recording).targets[0]
    error = pose_error(target.parent_from_target, target.covariance, rig.truth["camera"], [0, 0, 1])
    assert error.metres < 0.01
    assert error.is_inside(0.999)


@pytest.mark.slow
def test_a_scene_takes_its_scale_from_the_wheels():
    rig, rng = (
        simulated(MobileBase(sight=Sight(sensor="poses", pose_noise=(0, 0)))),
        np.random.default_rng(0),
    )
    points = rng.uniform((-1.0, -0.5, -0.3), (1.6, 0.5, 1.0), (200, 3))
    views = []
    for view in rig.recording.views:
        seen = transform(view.camera_from_target, points)
        ids = np.flatnonzero(in_view(seen))
        pixels = LENS.project(seen[ids]) + rng.normal(0, 0.3, (len(ids), 2))
        views.append(replace(view, camera_from_target=None, point_ids=ids, pixels=pixels))
    camera = fgcalib.Camera(image_size=(LENS.width, LENS.height), intrinsics=LENS)
    result = quickly(replace(rig.recording, cameras=[camera], views=views))
    assert camera_error(result.camera, rig.truth).metres < 0.01
    assert_true(result, rig.truth)


def test_a_manipulator_gets_its_mount_and_exports_it():
    rig, result = simulated("mobile-manipulator"), calibrated("mobile-manipulator")
    mount = result.links[-1]
    pose_of = mount.parent_from_child, mount.covariance, rig.truth["base"], mount.unestimated_axes
    assert pose_error(*pose_of).is_inside(0.999)
    assert "--base-height" in warning("offset-not-estimated", result, calibrated("laparoscope"))
    assert '<parent link="platform"' in fgcalib.export(result, "urdf", link="base")


@pytest.mark.parametrize("keys", [{"stops": 1}, {"is_on_arc": True}], ids=["one stop", "an arc"])
def test_an_open_mount_is_named_and_the_camera_is_given(keys):
    rig, sound = simulated(MobileManipulator(**keys)), calibrated("mobile-manipulator")
    result = fgcalib.calibrate(rig.recording)
    assert_true(result, rig.truth)
    assert 0.5 < np.trace(result.camera.covariance) / np.trace(sound.camera.covariance) < 2.0
    message = warning("undetermined-link", result, sound)
    assert (
        "platform_from_base is not calibrated" in message and "Add views at more stops" in message
    )
    online, views = prepared(rig.recording)
    update = [online.add(**view) for view in views][-1]
    assert_true(update, rig.truth)
    assert update.cameras and "undetermined-link" in codes(update)


def test_frames_in_the_odometry_say_that_it_drifts():
    result, last = calibrated("mobile-base"), reported(simulated("mobile-base").recording)[-1]
    near, far = (fgcalib.Frames(result, last @ pose([x, 0, 0])) for x in (0.01, 10.0))
    assert "odometry-drifts" in codes(far)
    sigmas = [
        np.trace(f.transform("base", "camera").covariance[3:, 3:]) ** 0.5 for f in (near, far)
    ]
    assert sigmas[1] > 3 * sigmas[0]


def places_of(recording, child="tool"):
    poses = np.array([station.report(child) for station in recording.stations])
    return np.column_stack([poses[:, :2, 3], np.arctan2(poses[:, 1, 0], poses[:, 0, 0])])


@pytest.mark.parametrize(
    ("header", "units"),
    [("", (1, 1, 1)), ("", (1e3, 1e3, 180 / np.pi)), ("X,Y,Theta", (1, 1, 180 / np.pi))],
)
@pytest.mark.parametrize("name", ["mobile-base", "mobile-manipulator"])
def test_odometry_as_x_y_theta(name, header, units, tmp_path):
    rig, key = simulated(name), "poses" if name == "mobile-base" else "base_poses"
    path = write_rig(rig, tmp_path)
    path.write_text(path.read_text().replace(f"\n{key[:-1]}_format: matrix", ""))
    places = places_of(rig.recording, "tool" if key == "poses" else "platform")
    np.savetxt(tmp_path / f"{key}.csv", places * units, delimiter=",", header=header, comments="")
    result = quickly(fgcalib.read_recording(path))
    assert result.links[0].odometry.distance_scale.value == pytest.approx(1.0, abs=0.02)
    assert_true(result, rig.truth)


@pytest.mark.slow
def test_poses_along_a_detour_tell_the_way():
    rig = simulated(MobileBase(views=60))
    fewer = replace(rig.recording, views=rig.recording.views[::3])
    told, untold = (quickly(r) for r in (fewer, part(rig.recording, range(0, 60, 3))))
    assert (
        told.links[0].odometry.translation_noise < 0.5 * untold.links[0].odometry.translation_noise
    )
    assert_true(told, rig.truth)


def test_tags_along_a_corridor_are_each_seen_for_a_while():
    rig = simulated(MobileBase(views=36, sight=Sight(sensor="poses")))
    views = [
        replace(
            view,
            target=n // 12,
            camera_from_target=view.camera_from_target @ pose([0.2 * (n // 12), 0, 0]),
        )
        for n, view in enumerate(rig.recording.views)
    ]
    targets = [fgcalib.Target(f"tag {n}") for n in range(3)]
    assert_true(quickly(replace(rig.recording, views=views, targets=targets)), rig.truth)


@pytest.mark.slow
def test_odometry_and_tag_poses_with_their_own_clocks(tmp_path):
    rng, times = np.random.default_rng(0), np.arange(0.0, 60.0, 0.02)
    speeds, rates = 0.3 * np.sin(0.7 * times), 0.4 * np.sin(1.1 * times) + 0.2 * np.sin(2.7 * times)

    def driven(speeds, rates):
        headings = np.cumsum(rates) * 0.02
        steps = speeds * 0.02 * np.exp(1j * (headings - rates * 0.01))
        return np.column_stack([np.cumsum(steps).real, np.cumsum(steps).imag, headings])

    true = driven(speeds, rates)
    noises = rng.normal(0, 0.005, (2, len(times)))
    odometry = driven(speeds * 1.005 + noises[0], rates * 1.01 + 0.01 * speeds + noises[1])
    camera = simulated("base with tags").truth["camera"]
    cameras = pose(true * (1, 1, 0), np.degrees(true * (0, 0, 1))) @ camera
    seen = noisy(invert(cameras[::5]) @ pose([2.5, 0, 0.5], [0, 90, 0]), (0.002, 0.001), rng)
    rows = {
        "t,x,y,theta": np.column_stack([times + 100.0, odometry]),
        "t,x,y,z,qx,qy,qz,qw": np.column_stack(
            [times[::5] + 99.92, FORMATS["xyz-quat"].encode(seen)]
        ),
    }
    for name, (header, table) in zip("ab", rows.items(), strict=True):
        np.savetxt(tmp_path / f"{name}.csv", table, delimiter=",", header=header, comments="")
    files = {"poses": tmp_path / "a.csv", "target_poses": tmp_path / "b.csv"}
    result = quickly(fgcalib.read_recording(**files, robot_odometry=True))
    assert result.camera.clock_offset.value == pytest.approx(0.08, abs=0.005)
    assert_true(result, {"camera": camera})


def test_the_wrong_mounting_is_named(tmp_path):
    path = write_rig(simulated("mobile-base"), tmp_path)
    recording = fgcalib.read_recording(path, mount="eye-to-hand")
    assert "--mount eye-in-hand" in refusal("wrong-mount", 2, quickly, recording)
