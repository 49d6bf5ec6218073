import re

import numpy as np
import pytest
from click.testing import CliRunner

from fgcalib.cli import main
from fgcalib.common.geometry import exp_pose, invert
from fgcalib.read.result import load_result
from support.by_hand import shift
from support.exports import POSE, read_launch, read_literal, read_message, result_with
from support.robot_models import URDF, base_link_from_tool0


def run(*words):
    return CliRunner().invoke(main, list(map(str, words)))


@pytest.fixture
def saved_result(tmp_path):
    result_with("left", "rechts ü").save(tmp_path / "result.json")
    return tmp_path / "result.json"


def test_a_camera_is_chosen_and_written_to_a_file_or_the_output(saved_result, tmp_path):
    words = ("export", saved_result, "--format", "ros2-launch", "--camera", "rechts ü")
    assert run(*words, "-o", tmp_path / "new" / "a.launch.py").exit_code == 0
    content = (tmp_path / "new" / "a.launch.py").read_bytes()
    assert run(*words).stdout_bytes == content
    _, child, pose = read_launch(content.decode())
    assert child == "rechts ü_optical_frame"
    assert np.allclose(pose, shift(0.1, 0, 0) @ POSE)


def test_a_refusal_has_status_2_and_loses_nothing(saved_result, tmp_path):
    before = saved_result.read_bytes()
    for flags, cause in (
        ((), "left, rechts ü. Choose one with --camera"),
        (("--camera", "left", "-o", saved_result), "the result itself"),
        (("--camera", "left", "--axis-sigma", "3"), "with its unit"),
    ):
        outcome = run("export", tmp_path, "--format", "urdf", *flags)
        assert (outcome.exit_code, outcome.stdout) == (2, "")
        assert cause in outcome.stderr
    assert saved_result.read_bytes() == before


def test_a_calibrated_scara_is_exported_with_its_warning_apart(tmp_path):
    assert run("simulate", "-o", tmp_path, "--robot", "scara", "--views", 12).exit_code == 0
    out = tmp_path / "out"
    assert run("calibrate", tmp_path / "recording.yaml", "-o", out, "--quick").exit_code == 0
    literal = run("export", out, "--format", "kuka")
    pose = load_result(out).camera.parent_from_camera
    assert np.allclose(read_literal(literal.stdout, "kuka"), pose, atol=1e-7)
    assert "Warning [offset-not-estimated]" in literal.stderr
    message = run("export", out, "--format", "pose-with-covariance", "--axis-sigma", "2mm")
    assert np.sqrt(read_message(message.stdout)[2][2, 2]) == pytest.approx(0.002, rel=1e-3)


def test_a_chain_is_exported_under_the_names_of_its_ends(tmp_path):
    (model := tmp_path / "arm.urdf").write_text(URDF)
    values = np.random.default_rng(0).uniform(-0.6, 0.6, (15, 4))
    np.savetxt(joints := tmp_path / "joints.csv", values)
    camera = exp_pose([0.2, 0.1, -0.4, 0.9, 0.3, 1.0])
    seen = invert(camera) @ np.array([base_link_from_tool0(*row) for row in values])
    np.savetxt(marker := tmp_path / "marker.csv", seen.reshape(-1, 16))
    flags = "--joints", joints, "--robot-model", model, "--target-poses", marker, "--quick"
    flags += "--tool-frame", "tool0", "--mount", "eye-to-hand", "--target-length-unit", "m"
    legend = "base is your 'world'"
    assert legend in run("calibrate", *flags, "-o", tmp_path / "out").stdout
    assert legend in run("export", tmp_path / "out", "--format", "ur").stderr
    assert legend in run("locate", tmp_path / "out", "--point", "0,0,0.5").stderr
    urdf = run("export", tmp_path / "out", "--format", "urdf").stdout
    assert '<parent link="world"' in urdf  # the root, and neither base_link nor base
    stand = exp_pose([0, 0, 0.3, 0, 0, 0])[:3, :3] @ camera[:3, 3] + (1, 2, 0.5)
    found = np.array(re.search(r'xyz="([^"]*)"', urdf)[1].split(), float)
    assert found == pytest.approx(stand, abs=1e-3)
