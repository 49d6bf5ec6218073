"""Mistakes that once ended wrong or unnamed. Following each message must end at the truth."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
import yaml

import fgcalib
from benchmarks.truth import camera_error, camera_nees
from fgcalib.common.geometry import exp_pose, invert, make_pose, scale_positions
from fgcalib.common.pose_formats import FORMATS
from fgcalib.errors import NOTE_CODES
from fgcalib.initialise.refusals import rescaled_spec
from fgcalib.simulation.files import write_rig
from fgcalib.targets.spec import parse_target
from support.codes import refusal, warning, with_target
from support.codes import simulated as arm
from support.rigs import assert_true, calibrated, simulated, with_reports
from support.runs import codes, quickly, reported, run, with_poses


def seen_by(recording):
    return np.array([view.camera_from_target for view in recording.views])


def with_seen(recording, poses):
    views = [replace(v, camera_from_target=p) for v, p in zip(recording.views, poses, strict=True)]
    return replace(recording, views=views)


def written(path, poses, form="xyz-quat"):
    np.savetxt(path, FORMATS[form].encode(poses), delimiter=",")
    return path


def from_files(**keys):
    return quickly(fgcalib.read_recording(**keys))


def keys_advised(message):
    """The first flags that a message gives in brackets, as keys."""
    flags = re.search(r"\((--[^)]*)\)", message)[1]
    pairs = (f"{flag} True".split()[:2] for flag in flags.split("--")[1:])
    return {name.replace("-", "_"): value == "True" or value for name, value in pairs}


def test_one_file_given_twice_names_its_keys(tmp_path):
    cell = arm(sensor="poses")
    sides = (
        FORMATS["xyz-rotvec"].encode(p) for p in (reported(cell.recording), seen_by(cell.recording))
    )
    entries = [
        {"tag_tvec": [*seen[:3]], "tag_rvec": [*seen[3:]], "arm": [*pose]}
        for pose, seen in zip(*sides, strict=True)
    ]
    (log := tmp_path / "log.json").write_text(json.dumps(entries))
    keys = {"poses": log, "target_poses": log}
    assert "tag_tvec, tag_rvec, arm" in refusal("same-poses", 2, from_files, **keys)
    assert camera_nees(from_files(**keys, columns="arm", target_columns="tag_*"), cell) < 22


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("role", ["target", "reference"])
def test_the_robots_poses_in_another_form_are_no_second_file(role, inverted, tmp_path):
    recording = arm(sensor="poses").recording
    poses = reported(recording)
    copy = FORMATS["kuka"].encode(invert(poses) if inverted else poses, "mm", "deg")
    np.savetxt(tmp_path / "copy.txt", copy, fmt="%.3f")
    keys = {
        "poses": written(tmp_path / "robot.csv", poses),
        "target_poses": written(tmp_path / "marker.csv", seen_by(recording)),
        f"{role}_poses": tmp_path / "copy.txt",
    }
    message = refusal("same-poses", 2, from_files, **keys)
    assert message.startswith("copy.txt") and f"--{role}-columns" in message


def test_rows_are_chosen_by_their_label(tmp_path):
    cell = arm(sensor="poses")
    sides = (
        FORMATS["xyz-quat"].encode(p) for p in (reported(cell.recording), seen_by(cell.recording))
    )
    rows = (
        ",".join([label, *map(str, numbers)])
        for pair in zip(*sides, strict=True)
        for label, numbers in zip(("hand", "eye"), pair, strict=True)
    )
    (pairs := tmp_path / "pairs.csv").write_text("\n".join(rows))
    assert "hand, eye" in refusal("same-poses", 2, from_files, poses=pairs, target_poses=pairs)
    assert camera_nees(from_files(poses=pairs, columns="hand", target_columns="eye"), cell) < 22


def test_an_inverted_sensor_is_advised_before_the_other_mounting(tmp_path):
    cell = arm(sensor="poses", robot="ur5e")
    keys = {
        "poses": written(tmp_path / "a.csv", reported(cell.recording)),
        "target_poses": written(tmp_path / "b.csv", invert(seen_by(cell.recording))),
    }
    # The simulated board's z points away from the camera, which is then behind it.
    assert (invert(seen_by(cell.recording))[:, 2, 3] < 0).all()
    message = refusal("inverted-poses", 2, from_files, **keys)
    right = from_files(**keys, invert_target_poses=True)
    assert "--invert-target-poses" in message.splitlines()[1] and camera_nees(right, cell) < 22
    assert "--invert-target" in warning(
        "target-behind", from_files(**keys, mount="eye-to-hand"), right
    )


def test_a_marker_in_the_base_frame_is_named():
    recording = arm(sensor="poses", views=20).recording
    through_tf = reported(recording) @ exp_pose([0, 0, 0, 0, 0, 0.05]) @ seen_by(recording)
    message = refusal("inconsistent-poses", 2, quickly, with_seen(recording, through_tf))
    assert "in the base frame" in message


@pytest.mark.parametrize(("depth", "size"), [(1.08, 1.0), (1.0, 1.05), (0.94, 1.05), (1.0, 1.0)])
def test_a_wrong_focal_length_is_told_from_a_wrong_marker_size(depth, size, tmp_path):
    cell = arm(
        sensor="poses", views=40, sensor_translation_noise=5e-4, robot_translation_noise=3e-4
    )
    seen = seen_by(cell.recording)
    seen[:, :3, 3] *= np.array([1.0, 1.0, depth]) * size
    recording = with_seen(cell.recording, seen)
    quickly(recording).save(tmp_path / "result.json")
    result = fgcalib.load_result(tmp_path)
    expected = {"depth-scale-corrected"} if depth != 1 else set()
    assert codes(result) - NOTE_CODES == expected | ({"scale-corrected"} if size != 1 else set())
    assert camera_nees(result, cell) < 22 and fgcalib.verify(result, recording).valid
    if found := result.camera.depth_scale:
        assert found.value == pytest.approx(1 / depth, abs=4 * found.sigma) and found.sigma < 0.005


def test_depths_in_another_unit_are_named(tmp_path):
    rig = simulated("colour and depth")
    views = [replace(view, depths=4.0 * view.depths) for view in rig.recording.views]
    path = write_rig(replace(rig, recording=replace(rig.recording, views=views)), tmp_path)
    assert "--depth-unit 0.25mm" in refusal("wrong-scale", 2, quickly, fgcalib.read_recording(path))
    assert_true(quickly(fgcalib.read_recording(path, depth_unit=0.25)), rig.truth)


@pytest.mark.parametrize(("unit", "factor"), [("mm", 1e3), ("cm", 1e2)])
def test_two_files_that_are_read_too_large_are_told_to_correct_the_unit(unit, factor, tmp_path):
    cell = arm(sensor="poses")
    robot, seen = (scale_positions(f(cell.recording), factor) for f in (reported, seen_by))
    keys = {
        "poses": written(tmp_path / "robot.csv", robot),
        "target_poses": written(tmp_path / "marker.csv", seen),
    }
    wrong, right = (from_files(**keys, length_unit=u, target_length_unit=u) for u in ("m", unit))
    assert "length unit" in warning("high-robot-noise", wrong, right)
    assert camera_nees(right, cell) < 22


def test_a_gantry_in_centimetres_is_warned_of(tmp_path):
    rig = simulated("gantry")
    path = write_rig(rig, tmp_path)
    np.savetxt(tmp_path / "cm.csv", 100 * reported(rig.recording)[:, :3, 3], delimiter=",")
    keys = yaml.safe_load(path.read_text())
    del keys["pose_format"]
    path.write_text(yaml.safe_dump(keys | {"poses": "cm.csv"}))
    guessed, right = (quickly(fgcalib.read_recording(path, length_unit=u)) for u in (None, "cm"))
    assert "--length-unit cm" in warning("unit-unchecked", guessed, right)
    assert_true(right, rig.truth)


def in_unit(factor, folder, size=1.0):
    """The keys of an arm's two files, with the rig `size` times as large."""
    recording = arm(sensor="poses").recording
    robot, seen = (scale_positions(f(recording), factor * size) for f in (reported, seen_by))
    return {
        "poses": written(folder / "robot.csv", robot),
        "target_poses": written(folder / "marker.csv", seen),
    }


def test_a_large_rig_in_centimetres_is_warned_of(tmp_path):
    cell, keys = arm(sensor="poses"), in_unit(100.0, tmp_path)
    assert np.ptp(reported(cell.recording)[:, :3, 3], axis=0).max() > 1.0
    right = from_files(**keys, length_unit="cm", target_length_unit="cm")
    message = warning("unit-unchecked", from_files(**keys), right)
    assert "--length-unit cm --target-length-unit cm" in message and camera_nees(right, cell) < 22
    assert "assumed" not in str(right)


@pytest.mark.parametrize("size", [0.3, 1.0])
def test_millimetres_that_nothing_checks_get_a_note_with_their_distance(size, tmp_path):
    result = from_files(**in_unit(1000.0, tmp_path, size))
    assert codes(result) <= NOTE_CODES
    [note] = [notice.message for notice in result.warnings if "assumed" in notice.message]
    distance = float(re.search(r"is ([\d.]+) mm from the camera", note)[1])
    assert distance == pytest.approx(1e3 * result.working_distance, rel=0.05)


@pytest.mark.parametrize(
    ("change", "flag"),
    [(invert, "--invert-poses"), (lambda poses: scale_positions(poses, 100.0), "--length-unit cm")],
)
def test_replay_refuses_a_misdeclared_file_as_calibrate_does(change, flag, tmp_path):
    keys = in_unit(1.0, tmp_path)
    written(keys["poses"], change(reported(arm(sensor="poses").recording)))
    flags = ["--poses", keys["poses"], "--target-poses", keys["target_poses"]]
    for side in ("", "target-"):
        flags += [f"--{side}pose-format", "xyz-quat", f"--{side}length-unit", "m"]
    replayed = run("replay", *flags, status=2).output
    assert flag in replayed
    assert replayed == run("calibrate", *flags, "-o", tmp_path / "out", status=2).output


def test_replay_says_what_it_assumed_of_a_file_as_calibrate_does(tmp_path):
    keys = in_unit(1.0, tmp_path)
    written(keys["poses"], invert(reported(arm(sensor="poses").recording)))
    for command in ("replay", "calibrate"):
        flags = "--poses", keys["poses"], "--target-poses", keys["target_poses"]
        assert "[direction-guessed]" in run(command, *flags, "-o", tmp_path / command).output
        assert "direction-guessed" in {
            w.code for w in fgcalib.load_result(tmp_path / command).warnings
        }


def clockwise(pose):
    return make_pose(pose[:3, :3].T, pose[:3, 3])


@pytest.mark.parametrize(
    ("rig", "child"), [("mobile-base", "tool"), ("mobile-manipulator", "platform")]
)
def test_the_sense_of_a_heading_is_named(rig, child):
    recording, mirror = simulated(rig).recording, np.diag([1.0, -1.0, 1.0, 1.0])
    flawed = with_reports(recording, child, lambda _, pose: clockwise(pose))
    assert "Negate the heading" in refusal("mirrored", 2, quickly, flawed)
    left_handed = quickly(with_reports(recording, child, lambda _, pose: mirror @ pose @ mirror))
    assert "upside down" in warning("implausible-mount", left_handed, calibrated(rig))


def test_a_reset_among_few_stops_is_left_out():
    rig = simulated("mobile-manipulator")
    origin = invert(rig.recording.stations[12].links["platform"])
    reset = with_reports(
        rig.recording, "platform", lambda n, pose: origin @ pose if n >= 12 else pose
    )
    result = quickly(reset)
    assert "pose 13" in warning("odometry-jump", result, calibrated("mobile-manipulator"))
    assert_true(result, rig.truth)
    mount = next(link for link in result.links if link.child == "base")
    assert np.abs(mount.parent_from_child - rig.truth["base"])[:2, 3].max() < 0.03


def test_of_two_tracked_markers_the_wrong_file_is_named(tmp_path):
    rig = simulated("laparoscope")
    inverted = with_reports(rig.recording, "reference", lambda _, pose: invert(pose))
    path = write_rig(replace(rig, recording=inverted), tmp_path)
    message = refusal("inverted-poses", 2, quickly, fgcalib.read_recording(path))
    assert_true(quickly(fgcalib.read_recording(path, **keys_advised(message))), rig.truth)
    stations = rig.recording.stations
    late = with_reports(rig.recording, "reference", lambda n, _: stations[n - 1].links["reference"])
    assert refusal("out-of-step", 2, quickly, late).startswith("The poses of reference")


def test_jogging_one_angle_at_a_time(tmp_path):
    rng, rows = np.random.default_rng(3), []
    for _ in range(3):
        row = np.r_[rng.uniform(300, 500, 3), 180.0, 0.0, rng.uniform(-60, 60)]
        for _ in range(10):
            row = row + np.eye(6)[rng.integers(3, 6)] * rng.choice([-1, 1]) * rng.uniform(5, 15)
            rows.append(row)
    np.savetxt(tmp_path / "robot.csv", rows, delimiter=",")
    poses, camera = (
        FORMATS["fanuc"].decode(np.array(rows)),
        exp_pose([0.1, 0.1, 1.5, 0.03, 0.04, 0.07]),
    )
    seen = invert(poses @ camera) @ exp_pose([0.0, 0.1, 0.3, 0.4, 0.4, -0.1])
    seen = seen @ exp_pose(rng.normal(size=(30, 6)) * np.repeat([0.012, 0.0005], 3))
    marker = written(tmp_path / "marker.csv", scale_positions(seen, 1e3), "xyz-rotvec")
    result = from_files(poses=tmp_path / "robot.csv", target_poses=marker)
    assert camera_error(result.camera, {"camera": camera}).is_inside(0.999)


def test_views_that_mostly_translate_still_tell_the_order_of_angles(tmp_path):
    cell = arm(views=10)
    truth, rng = cell.truth, np.random.default_rng(0)
    shifted = make_pose(np.eye(3), rng.normal(0.0, 0.03, (16, 3))) @ truth.base_from_tool[0]
    poses = np.concatenate([shifted, truth.base_from_tool])
    seen = invert(poses @ truth.parent_from_cameras[0]) @ truth.parent_from_target
    pixels = [
        truth.intrinsics.project(truth.points @ pose[:3, :3].T + pose[:3, 3]) for pose in seen
    ]
    rows = [
        (view, point, *rng.normal(pixel, 0.1))
        for view, each in enumerate(pixels)
        for point, pixel in enumerate(each)
        if 0 < pixel[0] < 1279 and 0 < pixel[1] < 1023
    ]
    np.savetxt(tmp_path / "corners.csv", rows, delimiter=",")
    result = from_files(
        poses=written(
            tmp_path / "robot.csv", poses @ exp_pose(rng.normal(0, 2e-4, (26, 6))), "fanuc"
        ),
        observations=tmp_path / "corners.csv",
        image_size="1280x1024",
        target=cell.recording.targets[0].board.spec,
    )
    assert all(view.used for view in result.views) and camera_nees(result, cell) < 22


def test_a_pose_far_from_the_calibrated_ones_is_warned_of():
    recording = arm().recording
    result, near = quickly(recording), reported(recording)[0]
    for far in (near @ exp_pose([2.5, 0, 0, 0, 0, 0]), scale_positions(near, 10.0)):
        answers = (fgcalib.Frames(result, pose) for pose in (far, near))
        assert "units" in warning("outside-calibrated-region", *answers)
        assert fgcalib.correct(result, far).warnings
        assert "outside-calibrated-region" in codes(
            fgcalib.verify(result, with_poses(recording, [far] * 12))
        )


@pytest.mark.parametrize("mount", ["eye-in-hand", "eye-to-hand"])
def test_the_corrected_size_is_the_one_that_the_result_has(mount):
    cell = arm(views=25, mount=mount, robot="ur5e")
    board = parse_target(rescaled_spec(cell.recording.targets[0].board.spec, 1.04))
    result = quickly(with_target(cell.recording, board=board))
    scale = result.targets[0].shape.scale
    assert f"{scale.value:.4f} ± " in warning("scale-corrected", result, quickly(cell.recording))


def test_single_mistimed_poses_are_no_missing_row():
    recording = arm(sensor="poses", views=40).recording
    seen = seen_by(recording)
    seen[[5, 15, 25]] = seen[[7, 17, 27]]
    found = codes(quickly(with_seen(recording, seen))) - NOTE_CODES
    assert found == {"pose-mismatch"}
