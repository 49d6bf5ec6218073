import json
from pathlib import Path

import numpy as np
import pytest

import fgcalib
from fgcalib.common.geometry import invert, log_pose
from fgcalib.common.pose_formats import FORMATS
from fgcalib.simulation.files import write_rig
from fgcalib.simulation.sights import noisy, pose
from fgcalib.simulation.surgical import Pointer, Tracker
from support.codes import refusal, warning
from support.public_data import public_recording
from support.rigs import assert_true, simulated
from support.runs import quickly, reported, run

FIXTURE = Path(__file__).parents[1] / "fixtures" / "pivot_v1.json"


def pointer(seed=0, **fields):
    rig = simulated(Pointer(**fields), seed)
    return reported(rig.recording), rig.truth["camera"][:3, 3]


def nees(result, tip):
    return (result.tip - tip) @ np.linalg.solve(result.tip_covariance, result.tip - tip)


@pytest.mark.slow
def test_the_covariance_holds_over_repeated_noise():
    values = [nees(fgcalib.calibrate_pivot(poses), tip) for poses, tip in map(pointer, range(30))]
    assert np.mean(np.less(values, 7.81)) >= 0.88
    assert 1.0 < np.mean(values) < 4.5


def test_bad_poses_are_left_out_by_name():
    poses, tip = pointer()
    bad = poses.copy()
    bad[[3, 17, 18, 30], :3, 3] += [[0.01, 0, 0], [0, 0.2, 0], [0, 0.2, 0], [0, 0, 0.006]]
    result = fgcalib.calibrate_pivot(bad)
    assert [n for n, each in enumerate(result.poses) if not each.used] == [3, 17, 18, 30]
    assert "pose 18" in warning("pose-mismatch", result, fgcalib.calibrate_pivot(poses))
    assert nees(result, tip) < 16.3


def test_too_small_a_swing_is_refused():
    assert "20°" in refusal("small-swing", 3, fgcalib.calibrate_pivot, pointer(swing=2.0)[0])
    hinge = pose([0, 0, 1], np.outer(np.linspace(-50, 50, 30), [1, 0, 0])) @ pose([0, 0.2, 0])
    hinge = noisy(hinge, (1e-3, 1e-4), np.random.default_rng(0))
    assert "x axis" in refusal("small-swing", 3, fgcalib.calibrate_pivot, hinge)


def test_poses_without_a_pivot_are_refused():
    refusal("no-pivot", 2, fgcalib.calibrate_pivot, reported(simulated("laparoscope").recording))


def test_the_command_and_its_file(tmp_path):
    run("simulate", "--rig", "pointer", "-o", tmp_path / "rig")
    arguments = "pivot", "--poses", tmp_path / "rig" / "poses.csv", "-o", tmp_path / "out"
    assert "tip" in run(*arguments).stdout
    assert nees(fgcalib.load_pivot(tmp_path / "out" / "pivot.json"), pointer()[1]) < 16.3
    run(*arguments, "--tolerance-mm", "0.01", status=3)


def test_a_file_of_version_1_opens_whole(tmp_path):
    fgcalib.load_pivot(FIXTURE).save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(FIXTURE.read_text())


@pytest.mark.slow
def test_a_touched_point_has_the_tips_and_the_poses_uncertainty():
    tracker = Tracker(distortion=0.0)
    values = []
    for seed in range(15):
        rig = simulated(Pointer(views=41, tracker=tracker), seed)
        *poses, last = reported(rig.recording)
        point, covariance = fgcalib.calibrate_pivot(poses).touch(last)
        error = point - rig.truth["target"][:3, 3]
        values.append(error @ np.linalg.solve(covariance, error))
    assert 1.5 < np.mean(values) < 5.5


def test_the_public_pointer_agrees_with_least_squares():
    result = fgcalib.calibrate_pivot(public_recording("pivot"))
    assert result.tip * 1e3 == pytest.approx([-14.47, 394.63, -7.41], abs=0.6)
    assert result.pivot * 1e3 == pytest.approx([-804.74, -85.47, -2112.13], abs=0.6)
    assert nees(result, np.array([-14.47, 394.63, -7.41]) / 1e3) < 7.81


def test_rotations_that_contradict_the_positions_widen_the_covariance():
    poses, tip = pointer(slip=0.0)
    bent, turns = poses.copy(), log_pose(poses)[:, :3]
    bent[:, :3, :3] = noisy(
        pose(np.zeros(3), np.degrees(turns) * 1.03), (0.004, 0), np.random.default_rng(0)
    )[:, :3, :3]
    result = fgcalib.calibrate_pivot(bent)
    warning("pivot-inconsistent", result, fgcalib.calibrate_pivot(poses))
    assert nees(result, tip) < 16.3


def test_the_tip_serves_surveyed_and_touched_points(tmp_path):
    poses, tip = pointer(tracker=Tracker(distortion=0.0))
    fgcalib.calibrate_pivot(poses).save(tmp_path / "pivot.json")
    rig = simulated("gantry with a board")
    corner = rig.recording.targets[0].board.points[9]
    touch = rig.truth["target"] @ pose(corner, [20, 0, 40]) @ pose(-tip)
    surveyed = [{"point": 9, "tool_pose": touch.tolist(), "sigma": "0.1mm"}]
    path = write_rig(rig, tmp_path / "rig")
    result = quickly(
        fgcalib.read_recording(path, tip=tmp_path / "pivot.json", surveyed_points=surveyed)
    )
    assert not len(result.camera.held_axes)
    assert_true(result, rig.truth)

    result.save(tmp_path / "result.json")
    for slip, status in ((0.0, 0), (0.01, 3)):
        row = FORMATS["xyz-quat"].encode((touch @ pose([slip, 0, 0]))[None])[0]
        lines = ["view,point,x,y,z,qx,qy,qz,qw", ",".join(map(str, [2, 9, *row]))]
        (tmp_path / "touched.csv").write_text("\n".join(lines))
        flags = "--touched", tmp_path / "touched.csv", "--tip", tmp_path / "pivot.json"
        run("verify", tmp_path / "result.json", path, *flags, status=status)


def test_inverted_poses_give_an_implausible_tip():
    poses, _ = pointer()
    results = map(fgcalib.calibrate_pivot, (invert(poses), poses))
    assert "--invert-poses" in warning("implausible-mount", *results)


def test_a_tool_that_rests_first_gives_its_tip():
    poses, tip = pointer()
    resting = noisy(poses[[0] * (2 * len(poses))], (0.001, 0.0001), np.random.default_rng(0))
    assert nees(fgcalib.calibrate_pivot(np.concatenate([resting, poses])), tip) < 16.3


def test_inverted_poses_and_centimetres_are_warned_of(tmp_path):
    poses = pointer()[0]
    sound = fgcalib.calibrate_pivot(poses)
    nearer = pose(-0.8 * sound.pivot) @ poses  # so that the exchanged tip has a possible length
    assert "--invert-poses" in warning(
        "implausible-mount", fgcalib.calibrate_pivot(np.linalg.inv(nearer)), sound
    )
    poses[:, :3, 3] *= 100.0
    np.savetxt(tmp_path / "poses.txt", poses.reshape(-1, 16))
    guessed, right = (
        fgcalib.calibrate_pivot(tmp_path / "poses.txt", length_unit=u) for u in (None, "cm")
    )
    warning("unit-unchecked", guessed, right)
    assert right.tip == pytest.approx(sound.tip, abs=1e-5)
