"""Messages about poses that disagree say what is true of them."""

from dataclasses import replace

import numpy as np
import pytest

import fgcalib
from benchmarks.pose_rigs import write_files
from benchmarks.truth import camera_nees
from fgcalib.common.geometry import exp_pose, invert, make_pose, rotation_matrix
from fgcalib.initialise.disagreement import with_tilt_flipped
from support.codes import refusal, simulated, warning, with_cameras, with_target
from support.pose_inputs import ON_TOOL, calibrated, covers, keys_in, orbit, rig_of, with_pixels
from support.runs import quickly, reported, with_poses

RIG = rig_of(orbit())


def test_a_wrong_position_column_is_blamed_on_positions(tmp_path):
    robot = RIG.robot.copy()
    robot[:, 0, 3] = robot[:, 2, 3]
    message = refusal("inconsistent-poses", 2, calibrated, RIG._replace(robot=robot), tmp_path)
    assert "the rotations agree to 0.1" in message and "positions are off" in message


@pytest.mark.slow
def test_unrelated_rotations_are_blamed_on_rotations(tmp_path):
    rig = RIG._replace(robot=rig_of(orbit(1)).robot)
    assert "rotations are off" in refusal("inconsistent-poses", 2, calibrated, rig, tmp_path)


@pytest.mark.parametrize("what", ["pose", "orientation"])
def test_a_robot_pose_that_is_never_updated(what, tmp_path):
    positions = RIG.robot[:, :3, 3] if what == "orientation" else RIG.robot[[0] * 16, :3, 3]
    rig = RIG._replace(robot=make_pose(RIG.robot[0, :3, :3], positions))
    assert f"{what} was never updated" in refusal("frozen-pose", 2, calibrated, rig, tmp_path)


def test_a_frozen_pose_shows_in_pixels_too():
    recording = simulated().recording
    refusal("frozen-pose", 2, quickly, with_poses(recording, reported(recording)[[0] * 12]))


def test_a_robot_that_really_stands_still_is_told_to_move(tmp_path):
    refusal("no-rotation", 3, calibrated, rig_of(orbit()[[0] * 12]), tmp_path)


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("side", ["robot", "seen"])
def test_left_handed_poses_are_named_and_the_advice_makes_them_fit(side, axis, tmp_path):
    mirror, advised = np.diag(1.0 - 2.0 * np.eye(4)[axis]), np.diag([1.0, -1.0, 1.0, 1.0])
    poses = mirror @ getattr(RIG, side) @ mirror
    message = refusal("mirrored", 2, calibrated, RIG._replace(**{side: poses}), tmp_path)
    assert "left-handed" in message and "negate y" in message
    result = calibrated(RIG._replace(**{side: advised @ poses @ advised}), tmp_path)
    turn = advised @ mirror  # the frames are right-handed again, with other names for the axes
    assert covers(result, turn @ ON_TOOL if side == "robot" else ON_TOOL @ turn)


@pytest.mark.parametrize("mount", ["eye-in-hand", "eye-to-hand"])
def test_mirrored_images_are_named(mount):
    flipped = with_pixels(simulated(mount=mount).recording, lambda uv: uv * (-1, 1) + (1279, 0))
    assert "images are mirrored" in refusal("mirrored", 2, quickly, flipped)


def test_flipping_twice_changes_nothing_and_once_mirrors_the_tilt():
    pose = make_pose(rotation_matrix([0.3, 0.0, 0.0]), [0.0, 0.0, 1.0])
    np.testing.assert_allclose(with_tilt_flipped(with_tilt_flipped(RIG.seen)), RIG.seen, atol=1e-12)
    np.testing.assert_allclose(with_tilt_flipped(pose)[:3, :3], pose[:3, :3].T, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("flips", [[4], range(0, 24, 2)])
def test_flipped_markers_are_left_out_by_their_line(flips, tmp_path):
    rig = rig_of(orbit(count=24))
    seen = rig.seen.copy()
    seen[list(flips)] = with_tilt_flipped(seen[list(flips)])
    result = calibrated(rig._replace(seen=seen), tmp_path)
    message = warning("tilt-flipped", result, calibrated(rig, tmp_path))
    assert covers(result) and "pose 5 (target_poses.txt, line 5)" in message
    assert result.views[4].name == "pose 4"
    again = fgcalib.read_recording(**write_files(rig, tmp_path))
    assert fgcalib.verify(result, again).checks[4].place == result.views[4].place


def test_a_marker_whose_tilt_is_all_noise_is_blamed(tmp_path):
    rig = rig_of(orbit(tilt=0.12))
    noise = np.random.default_rng(1).normal(0, [0.15, 0.15, 0.005, 0, 0, 0], (16, 6))
    rig = rig._replace(seen=rig.seen @ exp_pose(noise))
    assert "larger marker" in refusal("tilt-flipped", 3, calibrated, rig, tmp_path)


@pytest.mark.parametrize("name", ["xyz-quat", "xyz-intrinsic-zyz"])
def test_rows_out_of_step_are_named_as_an_editor_numbers_them(name, tmp_path):
    rig = RIG._replace(robot=RIG.robot[[0, *range(15)]], conventions=((name, "mm", "deg"),) * 2)
    message = refusal("out-of-step", 2, calibrated, rig, tmp_path)
    assert "pose 2 (target_poses.txt, line 2) fits robot pose 3 (poses.txt, line 3)" in message


def test_the_size_that_a_refusal_suggests_is_not_taken_as_exact():
    simulation = simulated(views=16)
    wrong = with_target(simulation.recording, board=fgcalib.parse_target("chessboard:8x5:100mm"))
    advice = keys_in(refusal("wrong-scale", 2, quickly, wrong))
    followed = with_target(wrong, board=fgcalib.parse_target(advice["target"]))
    result = quickly(with_cameras(followed, unknown_scale=advice["unknown_scale"]))
    size = result.targets[0].shape.scale
    pitch = followed.targets[0].board.pitch
    assert size.value * pitch == pytest.approx(0.12, abs=4 * size.sigma * pitch) and size.sigma > 0
    assert camera_nees(result, simulation) < 22.5
    assert camera_nees(quickly(with_cameras(wrong, unknown_scale=True)), simulation) < 22.5


def test_a_board_of_unknown_size_needs_travel():
    simulation = simulated()
    truth, turns = (
        simulation.truth,
        rotation_matrix(np.random.default_rng(0).normal(0, 0.1, (12, 3))),
    )
    tools = truth.base_from_tool[0] @ make_pose(turns, np.zeros(3))
    seen = invert(tools @ truth.parent_from_cameras[0]) @ truth.parent_from_target
    points = truth.points @ seen[:, :3, :3].swapaxes(1, 2) + seen[:, None, :3, 3]
    pixels = [truth.intrinsics.project(view) for view in points]
    views = [
        replace(view, point_ids=np.flatnonzero(inside), pixels=uv[inside])
        for view, uv in zip(simulation.recording.views, pixels, strict=True)
        for inside in [((uv > 0) & (uv < (1279, 1023))).all(axis=1)]
    ]
    recording = with_poses(replace(simulation.recording, views=views), tools)
    recording = with_cameras(recording, unknown_scale=True, intrinsics=truth.intrinsics)
    refusal("no-scale", 3, quickly, recording)


def rig_files(folder, spoil=lambda seen: seen):
    """Two cameras and two targets, with a file of robot poses for each pair."""
    side = make_pose(rotation_matrix([0.2, 0.1, 0.0]), [-0.1, 0.0, 0.05])
    other = make_pose(rotation_matrix([0.0, 0.3, 0.0]), [0.1, 0.1, 0.0])
    cameras = np.concatenate([orbit(count=20), orbit(1, 6, (0.5, 0.51), tilt=0.02)])
    tools = rig_of(cameras).robot
    pairs = {
        ("front", "one"): (range(20), np.eye(4), np.eye(4)),
        ("front", "two"): (range(8, 18), np.eye(4), other),
        ("side", "one"): (range(20, 26), invert(ON_TOOL) @ side, np.eye(4)),
        ("side", "two"): (range(19, 23), invert(ON_TOOL) @ side, other),
    }
    sections = {name: {"name": name, "poses": {}, "target_poses": {}} for name, _ in pairs}
    for seed, ((camera, target), (rows, offset, place)) in enumerate(pairs.items()):
        rows, turn = list(rows), 0.002 if camera == "front" else 0.02
        rig = rig_of(invert(place) @ cameras[rows] @ offset, seed, turn)._replace(robot=tools[rows])
        (folder / f"{camera}_{target}").mkdir()
        rig = rig._replace(seen=spoil(rig.seen)) if seed == 3 else rig
        for key, path in write_files(rig, folder / f"{camera}_{target}").items():
            sections[camera][key][target] = path
    return {"cameras": list(sections.values()), "targets": [{"name": "one"}, {"name": "two"}]}, side


def test_weak_pairs_are_placed_by_the_rest_and_equal_rows_are_one_station(tmp_path):
    keys, side = rig_files(tmp_path)
    recording = fgcalib.read_recording(**keys)
    assert (len(recording.stations), len(recording.views)) == (26, 40)
    assert [view.station for view in recording.views[20:30]] == list(range(8, 18))
    result = quickly(recording)
    assert covers(result) and covers(result, side, 1) and all(view.used for view in result.views)


def test_a_pair_that_contradicts_the_rig_is_left_out_by_name(tmp_path):
    keys, side = rig_files(tmp_path, lambda seen: seen @ exp_pose([0.5, 0, 0, 0.2, 0, 0]))
    result = quickly(fgcalib.read_recording(**keys))
    assert covers(result) and covers(result, side, 1)
    reasons = {view.reason.message for view in result.views if not view.used}
    assert reasons == {"side's views of two do not fit the rest of the rig"}


def test_each_file_of_target_poses_needs_as_many_robot_poses(tmp_path):
    keys, _ = rig_files(tmp_path)
    poses = keys["cameras"][1]["poses"]
    poses["two"] = poses["one"]
    message = refusal("count-mismatch", 2, fgcalib.read_recording, **keys)
    assert "has 4 poses, but side's `poses` have 6 for two" in message
    assert "not in both ways" in refusal(
        "bad-input",
        2,
        fgcalib.read_recording,
        **keys
        | {
            "joints": None,
            "cameras": [{"name": "a", "target_poses": poses["one"]}, keys["cameras"][1]],
        },
    )
