import json
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import fgcalib
from benchmarks.moving_online import lines_of
from fgcalib.cli import main
from fgcalib.read.stream import REQUEST_KEYS, VIEW_KEYS
from fgcalib.simulation.moving import Shutter, WavedArm
from fgcalib.write.json import json_line
from support.rigs import assert_true
from support.runs import run as run_command
from support.streams import TARGET, SimulatedCell

FLAGS = ["stream", "--target", TARGET, "--image-size", "1280x1024"]


def run(arguments, text, status=0):
    outcome = CliRunner().invoke(
        main, list(map(str, arguments)), input=text, catch_exceptions=False
    )
    assert outcome.exit_code == status, outcome.stderr
    return [json.loads(line) for line in outcome.stdout.splitlines()]


def test_each_line_is_answered_and_the_result_is_written(tmp_path):
    cell = SimulatedCell(0)
    lines = [json_line(cell.view() | {"stamp": 1.5}) for _ in range(6)]
    lines += ["{broken", '{"base_from_tools": []}', "[]", "", '{"suggest": 2}']
    answers = run([*FLAGS, "-o", tmp_path], "\n".join(lines))
    statuses = ["waiting"] * 4 + ["tracking"] * 2 + ["rejected"] * 3 + ["tracking"]
    assert [answer["status"] for answer in answers] == statuses
    assert "Line 7: it is not JSON" in answers[6]["warnings"][0]["message"]
    assert "Did you mean base_from_tool?" in answers[7]["warnings"][0]["message"]
    assert len(answers[-1]["suggestions"]) == 2
    saved = json.loads((tmp_path / "result.json").read_text())["cameras"][0]
    assert saved.keys() == answers[-1]["cameras"][0].keys()
    assert saved["parent_from_camera"] == answers[-1]["cameras"][0]["parent_from_camera"]
    assert cell.nees(fgcalib.load_result(tmp_path)) < 25


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_windows_encodings(encoding):
    cell = SimulatedCell(0)
    text = "".join(json_line(cell.view()) + "\r\n" for _ in range(2))
    assert [answer["views"] for answer in run(FLAGS, text.encode(encoding))] == [1, 2]


def test_exit_status_3_only_where_something_was_asked_for(tmp_path):
    line = json_line(SimulatedCell(0).view())
    run(FLAGS, line)
    run([*FLAGS, "-o", tmp_path], line, 3)
    assert run([*FLAGS, "--tolerance-mm", 1], line, 3)[0]["within_tolerance"] is False
    run(["stream", "--target", TARGET, "--image-size", "wide"], line, 2)


_VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.just("shape"), inner),
    max_leaves=6,
)


@pytest.mark.slow
@given(st.lists(st.tuples(st.sampled_from(VIEW_KEYS + REQUEST_KEYS), _VALUES), max_size=5))
def test_no_value_ends_the_stream(changes):
    view = json.loads(json_line(SimulatedCell(0).view()))
    lines = [json.dumps(view | {key: value}) for key, value in changes]
    assert len(run(FLAGS, "\n".join(lines))) == len(lines)


def test_a_killed_stream_loses_no_answered_view(tmp_path):
    cell, journal = SimulatedCell(1, target=None), tmp_path / "journal"
    command = [sys.executable, "-m", "fgcalib", "stream", "--journal", str(journal)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        for _ in range(6):
            process.stdin.write(json_line(cell.view()).encode() + b"\n")
            process.stdin.flush()
            answer = json.loads(process.stdout.readline())
        process.kill()
    resumed = run(["stream", "--journal", journal], '{"suggest": 1}')[0]
    assert (resumed["views"], resumed["cameras"]) == (6, answer["cameras"])
    assert run(["replay", journal, "--json"], "")[-1] == answer


def test_replay_shows_the_convergence(tmp_path):
    runner, folder = CliRunner(), str(tmp_path)
    runner.invoke(main, ["simulate", "-o", folder, "--views", "7"])
    outcome = runner.invoke(main, ["replay", folder, "-o", folder, "--tolerance-mm", "100"])
    assert outcome.exit_code == 0
    assert outcome.output.count(" tracking ") == outcome.output.count("within tolerance") == 3
    assert len(fgcalib.load_result(folder).views) == 7


def test_a_rig_file_describes_several_cameras_and_a_robot_model(tmp_path):
    run_command(
        "simulate", "-o", tmp_path / "cell", "--robot", "ur5e", "--cameras", 2, "--views", 8
    )
    recording = fgcalib.read_recording(tmp_path / "cell")
    lines = [
        {
            "joints": recording.stations[view.station].joints.tolist(),
            "camera": recording.cameras[view.camera].name,
            "points": view.point_ids.tolist(),
            "pixels": view.pixels.tolist(),
        }
        for view in sorted(recording.views, key=lambda view: view.station)
    ]
    arguments = ["stream", "--rig", tmp_path / "cell" / "recording.yaml", "-o", tmp_path / "out"]
    run(arguments, "\n".join(map(json.dumps, lines)))
    result = fgcalib.load_result(tmp_path / "out")
    assert len(result.cameras) == 2 and all(view.used for view in result.views)
    assert result.correction.kinematics


def test_reports_and_timed_views_are_each_answered(tmp_path):
    rig = WavedArm(views=12, shutter=Shutter(rate=5.0), robot_rate=25.0).simulate(
        np.random.default_rng(0)
    )
    lines = [json_line(line) for line in lines_of(rig.recording)]
    lines[3:3] = ['{"time": "noon", "pixels": []}', '{"pixels": []}']
    flags = ["stream", "--target", rig.recording.targets[0].board.spec, "--image-size", "1280x1024"]
    answers = run([*flags, "-o", tmp_path], "\n".join(lines))
    assert len(answers) == len(lines) and answers[-1]["views"] == len(rig.recording.views)
    assert [n for n, answer in enumerate(answers) if answer["status"] == "rejected"] == [3, 4]
    assert 'each with a "time"' in answers[4]["warnings"][0]["message"]
    assert_true(fgcalib.load_result(tmp_path), rig.truth)
