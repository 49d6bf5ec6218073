"""calibrate, demo, simulate, correct, verify and diff, as a user runs them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import fgcalib
from fgcalib.common.pose_formats import FORMATS
from fgcalib.read.robot.model import read_robot_model
from support.runs import run

EXAMPLE = Path(__file__).parents[2] / "datasets" / "eye_in_hand"
FIXTURES = Path(__file__).parents[1] / "fixtures"
VIEWS = ["--observations", EXAMPLE / "observations.csv", "--poses", EXAMPLE / "poses.csv"]
FLAGS = [*VIEWS, "--image-size", "1280x1024", "--target", "chessboard:8x5:120mm"]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    return folder, run("demo", "-o", folder).stdout


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from fgcalib.cli import main\n"
        "try: main(['--help'])\n"
        "finally: print({'gtsam', 'cv2', 'pycolmap', 'numpy'} & set(sys.modules))"
    )
    output = subprocess.run(
        [sys.executable, "-P", "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert "calibrate" in output and output.endswith("set()\n")


def test_every_public_name_exists():
    assert all(getattr(fgcalib, name).__name__ == name for name in fgcalib.__all__)


@pytest.mark.slow
def test_the_demo_holds_its_truth(demo):
    folder, output = demo
    assert "The truth lies inside the claimed 95% region" in output
    assert output.index("held-out") < output.index("position")
    assert (folder / "report.html").is_file()


def test_bad_images_are_named_and_the_rest_are_used(demo, tmp_path):
    source = demo[0] / "recording"
    for image in sorted((source / "images").iterdir()):
        (tmp_path / image.name).write_bytes(image.read_bytes())
    (tmp_path / "view_002.png").write_bytes(b"not an image")
    Image.new("L", (1280, 960), 128).save(tmp_path / "view_005.png")
    Image.open(source / "images" / "view_007.png").rotate(90, expand=True).save(
        tmp_path / "view_007.png"
    )
    run("calibrate", source, "--images", tmp_path, "-o", tmp_path / "out", "--quick")
    reasons = {
        v.name: v.reason.message for v in fgcalib.load_result(tmp_path / "out").views if not v.used
    }
    assert list(reasons) == ["view_002.png", "view_005.png", "view_007.png"]
    assert "960x1280" in reasons["view_007.png"]


def test_squares_counted_as_corners(demo, tmp_path):
    arguments = demo[0] / "recording", "--target", "chessboard:10x7:30mm", "-o", tmp_path / "out"
    assert "--target chessboard:9x6:30mm" in run("calibrate", *arguments, status=2).stderr
    assert not (tmp_path / "out").exists()


def test_flags_alone_suffice_and_the_written_recording_repeats_the_run(tmp_path):
    run("calibrate", *FLAGS, "-o", tmp_path / "first", "--quick")
    assert sorted(path.name for path in (tmp_path / "first").iterdir()) == [
        "recording.yaml",
        "result.json",
    ]
    run("calibrate", tmp_path / "first" / "recording.yaml", "-o", tmp_path / "second", "--quick")
    first, second = (fgcalib.load_result(tmp_path / name) for name in ("first", "second"))
    assert [warning.code for warning in first.warnings] == ["format-inferred"]
    assert not second.warnings
    answer = json.loads(run("diff", tmp_path / "first", tmp_path / "second", "--json").stdout)
    assert answer["translation"] < 1e-9 and answer["agrees"]
    assert (
        "within the joint 99% region" in run("diff", tmp_path / "first", tmp_path / "second").stdout
    )


def test_a_users_own_recording_and_no_stale_report_stay_in_the_output_folder(tmp_path):
    (tmp_path / "recording.yaml").write_text("mine")
    (tmp_path / "report.html").write_text("of an earlier result")
    run("calibrate", *FLAGS, "-o", tmp_path, "--quick")
    assert (tmp_path / "recording.yaml").read_text() == "mine"
    assert not (tmp_path / "report.html").exists() and (tmp_path / "earlier_report.html").exists()


def test_a_missed_tolerance_is_status_3_with_the_result_written(tmp_path):
    run("calibrate", *FLAGS, "-o", tmp_path, "--quick", "--tolerance-mm", 20, "--tolerance-deg", 1)
    assert fgcalib.load_result(tmp_path).within_tolerance
    output = run(
        "calibrate", *FLAGS, "-o", tmp_path, "--quick", "--tolerance-mm", 0.1, status=3
    ).stdout
    assert "out-of-tolerance" in output and fgcalib.load_result(tmp_path).within_tolerance is False


def test_undetermined_is_status_3_and_unusable_is_2(tmp_path):
    run("simulate", "-o", tmp_path / "flat", "--robot", "planar", "--views", 12)
    arguments = (
        "calibrate",
        tmp_path / "flat",
        "--robot-type",
        "articulated",
        "-o",
        tmp_path / "out",
    )
    assert "[one-rotation-axis]" in run(*arguments, status=3).stderr
    assert (
        "missing.csv"
        in run("calibrate", *FLAGS, "--poses", "missing.csv", "-o", tmp_path, status=2).stderr
    )
    assert (
        "is not a folder" in run("calibrate", *FLAGS, "-o", EXAMPLE / "poses.csv", status=2).stderr
    )
    assert "not a simulation's" in run("simulate", "-o", tmp_path, status=2).stderr


@pytest.mark.parametrize(
    "flags",
    [
        ["--cameras", 2, "--mount", "eye-to-hand"],
        ["--sensor", "poses"],
        ["--sensor", "odometry"],
        ["--robot", "puma560"],
    ],
    ids=str,
)
def test_a_simulation_calibrates_from_its_files(tmp_path, flags):
    run("simulate", "-o", tmp_path / "in", "--views", 15, *flags)
    run("calibrate", tmp_path / "in", "-o", tmp_path / "out", "--quick")
    result = fgcalib.load_result(tmp_path / "out")
    truth = json.loads((tmp_path / "in" / "truth.json").read_text())["parent_from_cameras"]
    np.testing.assert_allclose(
        [camera.parent_from_camera for camera in result.cameras], truth, atol=0.01
    )
    if result.correction:
        joints = np.loadtxt(tmp_path / "in" / "joints.csv", delimiter=",")
        lines = run(
            "correct", tmp_path / "out", "--joints", tmp_path / "in" / "joints.csv"
        ).stdout.splitlines()
        written = read_robot_model(tmp_path / "out" / "robot_calibrated.urdf").forward(joints)
        np.testing.assert_allclose(
            [json.loads(line)["base_from_tool"] for line in lines], written, atol=1e-9
        )


def test_correct_says_which_poses_are_far_from_the_calibrated_ones(tmp_path):
    path = FIXTURES / "result_v1_error_map.json"
    poses = np.array([view.reported_base_from_tool for view in fgcalib.load_result(path).views[:3]])
    np.savetxt(file := tmp_path / "poses.txt", poses.reshape(-1, 16))
    assert "Warning" not in run("correct", path, "--poses", file).stderr
    poses[1] = poses[1] @ np.diag([1.0, -1.0, -1.0, 1.0])
    np.savetxt(file, poses.reshape(-1, 16))
    assert "poses.txt, pose 2: The pose" in run("correct", path, "--poses", file).stderr


def test_verify_says_how_it_read_the_poses_of_an_arm_with_kinematics(tmp_path):
    run("simulate", "-o", tmp_path, "--views", 15, "--robot", "ur5e", "--sensor", "poses")
    run("calibrate", tmp_path, "-o", tmp_path / "out", "--quick")
    assert fgcalib.load_result(tmp_path / "out").correction.kinematics
    poses = np.loadtxt(tmp_path / "poses.csv", delimiter=",").reshape(-1, 4, 4)[:4]
    np.savetxt(tmp_path / "robot.txt", FORMATS["kuka"].encode(poses))
    seen = np.loadtxt(tmp_path / "target_poses.csv", delimiter=",")[:4]
    np.savetxt(tmp_path / "seen.txt", seen)
    files = "--poses", tmp_path / "robot.txt", "--target-poses", tmp_path / "seen.txt"
    text = " ".join(run("verify", tmp_path / "out", *files).stdout.split())
    assert "robot.txt: read as" in text and "--pose-format kuka" in text


def test_correct_and_its_inverse(tmp_path):
    path = FIXTURES / "result_v1_error_map.json"
    result = fgcalib.load_result(path)
    poses = np.array([view.reported_base_from_tool for view in result.views[:3]])
    np.savetxt(tmp_path / "kuka.txt", FORMATS["kuka"].encode(poses))
    assert (
        "--pose-format" in run("correct", path, "--poses", tmp_path / "kuka.txt", status=2).stderr
    )
    output = run("correct", path, "--poses", tmp_path / "kuka.txt", "--pose-format", "kuka").stdout
    answers = [json.loads(line) for line in output.splitlines()]
    corrected = [fgcalib.correct(result, pose).base_from_tool for pose in poses]
    np.testing.assert_allclose(
        [answer["base_from_tool"] for answer in answers], corrected, atol=1e-9
    )
    assert np.shape(answers[0]["covariance"]) == (6, 6)

    millimetres = "--poses", tmp_path / "kuka.txt", "--pose-format", "kuka", "--length-unit", "m"
    assert "Correct --length-unit" in run("correct", path, *millimetres, status=2).stderr

    np.savetxt(tmp_path / "wanted.txt", FORMATS["matrix"].encode(np.array(corrected), "mm"))
    output = run("correct", path, "--poses", tmp_path / "wanted.txt", "--inverse").stdout
    commands = [json.loads(line)["reported_base_from_tool"] for line in output.splitlines()]
    np.testing.assert_allclose(commands, poses, atol=1e-8)


def test_verify_takes_the_rig_from_the_result(tmp_path):
    run("calibrate", *FLAGS, "-o", tmp_path, "--quick")
    assert "VALID. The errors are as" in run("verify", tmp_path, *VIEWS).stdout
    assert "NOT VALID" in run("verify", tmp_path, *VIEWS, "--tolerance-mm", 0.5, status=3).stdout
    corner = np.array(json.loads((EXAMPLE / "truth.json").read_text())["parent_from_target"])[:3, 3]
    (tmp_path / "touched.csv").write_text(
        "view;point;x (mm);y (mm);z (mm)\n2;0;{};{};{}\n".format(*corner * 1e3 + 30)
    )
    answer = json.loads(
        run(
            "verify", tmp_path, *VIEWS, "--touched", tmp_path / "touched.csv", "--json", status=3
        ).stdout
    )
    assert answer["translation"] == pytest.approx(0.03 * 3**0.5, rel=0.15)


def test_a_quick_run_on_matrices_loads_no_module_that_takes_longer_than_its_solve(tmp_path):
    poses = [s.base_from_tool for s in fgcalib.read_recording(EXAMPLE).stations]
    np.savetxt(tmp_path / "poses.txt", FORMATS["matrix"].encode(np.array(poses)))
    keys = {"observations": str(EXAMPLE / "observations.csv"), "poses": str(tmp_path / "poses.txt")}
    code = (
        "import sys, fgcalib\n"
        f"r = fgcalib.read_recording(**{keys!r}, target='chessboard:8x5:120mm', "
        "image_size='1280x1024')\n"
        "before = set(sys.modules); fgcalib.calibrate(r, fgcalib.Options(quick=True))\n"
        "print({'scipy.special', 'scipy.sparse', 'networkx'} & set(sys.modules) - before)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_refused_run_sets_the_earlier_report_aside(tmp_path):
    for name in ("report.html", "result.json"):
        (tmp_path / name).write_text("earlier")
    ran = run("calibrate", "--poses", tmp_path / "absent.csv", "-o", tmp_path, status=2)
    assert "earlier_report.html" in ran.stderr
    assert {path.name for path in tmp_path.iterdir()} == {"earlier_report.html", "result.json"}


@pytest.mark.parametrize(("command", "name"), [("calibrate", "result"), ("pivot", "pivot")])
def test_a_refused_run_names_the_earlier_result_that_has_no_report(command, name, tmp_path):
    arguments = command, "--poses", tmp_path / "absent.csv", "-o", tmp_path
    assert "earlier" not in run(*arguments, status=2).stderr.replace(str(tmp_path), "")
    (tmp_path / f"{name}.json").write_text("{}")
    assert f"{name}.json is still that of an earlier run" in run(*arguments, status=2).stderr


def test_a_live_runs_folder_keeps_its_description(tmp_path):
    run("simulate", "--views", 8, "-o", tmp_path / "other")
    (tmp_path / "live" / "images").mkdir(parents=True)
    (tmp_path / "live" / "journal.jsonl").write_text("{}")
    for command in ("calibrate", "replay"):
        ran = run(command, tmp_path / "other", "-o", tmp_path / "live", status=2)
        assert "live run" in ran.stderr and len(list((tmp_path / "live").iterdir())) == 2
