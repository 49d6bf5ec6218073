"""Robots that cannot turn, a single point as the target, and orientations alone."""

from dataclasses import replace

import numpy as np
import pytest

import fgcalib
from benchmarks.truth import camera_error
from fgcalib.common.geometry import invert, transform
from fgcalib.common.pose_formats import FORMATS
from fgcalib.simulation.cells import Gantry, Gimbal
from fgcalib.simulation.files import write_rig
from fgcalib.simulation.sights import LENS, Sight, pose
from fgcalib.write.report.verdict import judge
from support.codes import refusal, warning
from support.rigs import assert_true, calibrated, simulated, with_reports
from support.runs import codes, quickly, reported, run, with_view


def test_a_gantry_says_what_it_holds():
    assert "--point-position" in warning(
        "point-held", calibrated("gantry"), calibrated("shown tip")
    )
    assert len(calibrated("gantry with a board").camera.held_axes) == 3


def test_a_gantry_from_bare_positions_and_a_known_point(tmp_path):
    rig = simulated("gantry")
    positions = reported(rig.recording)[:, :3, 3] * 1e3 - (0, 0, 120)
    np.savetxt(
        tmp_path / "xyz.csv", positions, delimiter=",", header="x (mm),y (mm),z (mm)", comments=""
    )
    np.savetxt(tmp_path / "uv.csv", [view.pixels[0] for view in rig.recording.views])
    run(
        *("calibrate", "--poses", tmp_path / "xyz.csv", "--observations", tmp_path / "uv.csv"),
        *("--target", "point", "--point-position", "0mm,0mm,120mm", "--mount", "eye-to-hand"),
        *(
            "--robot-type",
            "cartesian",
            "--image-size",
            "1280x1024",
            "--quick",
            "-o",
            tmp_path / "out",
        ),
    )
    result = fgcalib.load_result(tmp_path / "out")
    assert "point-held" not in codes(result)
    assert_true(result, rig.truth)


def test_a_pivot_result_places_the_point(tmp_path):
    run("simulate", "--rig", "pointer", "-o", tmp_path / "pointer")
    run("pivot", "--poses", tmp_path / "pointer" / "poses.csv", "-o", tmp_path)
    rig, tip = simulated("gantry"), simulated("pointer").truth["camera"]
    moved = replace(
        rig, recording=with_reports(rig.recording, "tool", lambda _, p: p @ invert(tip))
    )
    path = write_rig(moved, tmp_path / "rig")
    result = quickly(fgcalib.read_recording(path, tip=tmp_path / "pivot.json"))
    assert_true(result, rig.truth)
    assert np.trace(result.camera.covariance) > np.trace(calibrated("gantry").camera.covariance)


@pytest.mark.parametrize("mount", ["eye-to-hand", "eye-in-hand"])
def test_nine_points_locate_pixels_on_their_plane(mount):
    values = []
    for seed in range(8):
        rig = simulated(Gantry(views=9, height=0.0, mount=mount), seed)
        result, camera = quickly(rig.recording), rig.truth["camera"]
        assert "plane-only" in codes(result)
        frames, place = fgcalib.Frames(result, np.eye(4)), np.array([0.07, -0.05, 0.0])
        # The point is held at an origin, so compare from there.
        held = result.targets[0].parent_from_target[:3, 3]
        pixel = LENS.project(transform(invert(camera), [rig.truth["target"][:3, 3] + place]))[0]
        found = frames.pixel_on_plane(pixel, [0, 0, 1, -held[2]])
        error = (found.point - held - place)[:2]
        assert np.linalg.norm(error) < 0.001
        values.append(error @ np.linalg.solve(found.covariance[:2, :2], error))
    assert np.median(values) < 4.0


def test_a_gantry_that_moves_along_a_line_is_refused():
    rig = simulated(Gantry(views=25, height=0.0))
    on_line = replace(rig.recording, views=rig.recording.views[:5])
    with pytest.raises(fgcalib.UndeterminedError):
        quickly(on_line)


def test_an_arm_that_never_turns_is_told_of_the_robot_type():
    recording = replace(simulated("gantry with a board").recording, robot_type="articulated")
    with pytest.raises(fgcalib.UndeterminedError, match="--robot-type cartesian"):
        quickly(recording)


def test_orientations_alone_from_quaternions(tmp_path):
    rig = simulated("gimbal")
    seen = np.array([view.camera_from_target for view in rig.recording.views])
    for name, poses in (("a.csv", reported(rig.recording)), ("b.csv", seen)):
        rows = FORMATS["xyz-quat"].encode(poses)[:, 3:]
        np.savetxt(tmp_path / name, rows, delimiter=",", header="qx,qy,qz,qw", comments="")
    files = "--poses", tmp_path / "a.csv", "--target-poses", tmp_path / "b.csv"
    run("calibrate", *files, "--orientation-only", "-o", tmp_path / "out")
    result = fgcalib.load_result(tmp_path / "out")
    warning("orientation-only", result, calibrated("gantry"))
    assert camera_error(result.camera, rig.truth).radians < np.radians(0.3)
    assert_true(result, rig.truth)


def test_an_imu_whose_heading_drifts():
    rig = Gimbal(heading_drift=np.radians(10))
    assert_true(calibrated(rig), simulated(rig).truth)


def test_a_gimbal_with_one_axis_is_refused():
    rig = simulated("gimbal")
    poses = pose(np.zeros(3), np.outer(np.linspace(-60, 60, 24), [0, 0, 1]))
    views = [
        replace(view, camera_from_target=invert(each @ rig.truth["camera"]))
        for view, each in zip(rig.recording.views, poses, strict=True)
    ]
    recording = replace(with_reports(rig.recording, "tool", lambda row, _: poses[row]), views=views)
    assert "another axis" in refusal("undetermined-link", 3, quickly, recording)


def test_the_report_limits_nine_points_to_their_plane():
    verdict = judge(fgcalib.calibrate(simulated("nine-points").recording))
    assert verdict.grade == "caution"
    assert "only for pixels on the calibrated plane" in verdict.explanation


@pytest.mark.parametrize("sensor", ["pixels", "positions"])
def test_a_scara_that_shows_a_tip_off_its_axis(sensor):
    rig = simulated(Gantry(sight=Sight(sensor=sensor)))
    turns = np.random.default_rng(0).uniform(-90, 90, 24)
    tip = pose([0.04, 0.02, 0.0])
    recording = with_reports(
        rig.recording,
        "tool",
        lambda row, at: at @ pose(np.zeros(3), [0, 0, turns[row]]) @ invert(tip),
    )
    result = quickly(replace(recording, robot_type="scara"))
    assert result.targets[0].parent_from_target[:3, 3] == pytest.approx(tip[:3, 3], abs=5e-4)
    assert_true(result, rig.truth)


def test_a_wrongly_clicked_point_is_left_out():
    rig = simulated("gantry")
    result = quickly(with_view(rig.recording, 5, pixels=rig.recording.views[5].pixels + 25))
    assert [n for n, view in enumerate(result.views) if not view.used] == [5]
    assert_true(result, rig.truth)


def test_an_inverted_imu_is_told_of_its_own_flag():
    recording = simulated("gimbal").recording
    views = [replace(v, camera_from_target=invert(v.camera_from_target)) for v in recording.views]
    assert "--invert-target-poses" in refusal(
        "wrong-mount", 2, quickly, replace(recording, views=views)
    )


def test_a_point_that_was_not_seen_keeps_its_row(tmp_path):
    rig = simulated("gantry")
    path = write_rig(rig, tmp_path)
    pixels = np.array([view.pixels[0] for view in rig.recording.views])
    pixels[7] = np.nan
    np.savetxt(tmp_path / "observations.csv", pixels)
    result = quickly(fgcalib.read_recording(path))
    assert [n for n, view in enumerate(result.views) if not view.used] == [7]


def with_reversed_axis(rig, axis):
    mirror = np.diag(np.where(np.arange(4) == axis, -1.0, 1.0))
    return with_reports(rig.recording, "tool", lambda _, report: mirror @ report @ mirror)


NOISY = Gantry(sight=Sight(pixel_noise=2.0))


@pytest.mark.parametrize(
    ("rig", "seed", "axis"),
    [
        ("gantry", 0, 0),
        ("gantry", 3, 0),
        ("gantry", 8, 0),
        pytest.param(NOISY, 2, 1, marks=pytest.mark.slow),
        (Gantry(height=0.03), 0, 2),
    ],
)
def test_a_gantry_with_a_reversed_axis_is_refused(rig, seed, axis):
    recording = with_reversed_axis(simulated(rig, seed), axis)
    assert "one axis of the robot" in refusal("wrong-mount", 2, quickly, recording)


@pytest.mark.parametrize("seed", [0, 5])
@pytest.mark.slow
def test_a_noisy_gantry_is_not_taken_for_its_mirror_image(seed):
    assert_true(calibrated(NOISY, seed), simulated(NOISY, seed).truth)
