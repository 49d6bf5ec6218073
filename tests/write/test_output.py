"""An output folder holds one run, and a journal has one writer."""

import signal
import subprocess
import sys

import pytest

import fgcalib
from fgcalib.write import journal, report
from support.codes import refusal
from support.runs import run


def names(folder):
    return {path.name for path in folder.iterdir()}


def test_no_file_of_an_earlier_run_keeps_its_name(tmp_path, monkeypatch):
    run("simulate", "-o", tmp_path / "arm", "--robot", "scara", "--views", 10)
    run("simulate", "-o", tmp_path / "other", "--views", 8, "--sensor", "poses")
    out = tmp_path / "out"
    run("calibrate", tmp_path / "arm", "-o", out)
    first = names(out)

    def interrupted(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(report, "write_report", interrupted)
        run("calibrate", tmp_path / "other", "-o", out, status=1)
    assert names(out) == {"result.json", *(f"earlier_{name}" for name in first - {"result.json"})}
    run("calibrate", tmp_path / "other", "-o", out)
    assert names(out) == {
        "result.json",
        "report.html",
        "recording.yaml",
        "earlier_robot_calibrated.urdf",
    }
    run("replay", out, "-o", out)  # its own input stays
    assert names(out) - {"earlier_robot_calibrated.urdf", "earlier_report.html"} == {
        "result.json",
        "recording.yaml",
    }


@pytest.mark.parametrize("is_begun", [False, True])
def test_a_second_stream_that_starts_while_the_first_begins_the_journal(
    tmp_path, monkeypatch, is_begun
):
    path, write, others = tmp_path / "journal", journal.write_atomically, []

    def with_a_rival(*arguments):
        monkeypatch.setattr(journal, "write_atomically", write)
        if not is_begun:
            refusal("journal-in-use", 2, fgcalib.OnlineCalibrator, journal=path)
        write(*arguments)
        others.extend([fgcalib.OnlineCalibrator(journal=path)] if is_begun else [])

    monkeypatch.setattr(journal, "write_atomically", with_a_rival)
    if is_begun:
        refusal("journal-in-use", 2, fgcalib.OnlineCalibrator, journal=path)
    else:
        others.append(fgcalib.OnlineCalibrator(journal=path))
    others[0].close()


@pytest.mark.parametrize("module", ["click", "gtsam"])
def test_ctrl_c_while_a_module_loads(module, tmp_path):
    program = f"""
import signal, sys
class Interrupting:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt as error:
                raise ImportError("initialization failed") from error
sys.meta_path.insert(0, Interrupting())
from fgcalib.__main__ import run
run()
"""
    done = subprocess.run(
        [sys.executable, "-c", program, "demo", "-o", tmp_path],
        capture_output=True,
        text=True,
        check=False,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert (done.returncode, done.stderr.strip()) == (1, "Aborted!")
