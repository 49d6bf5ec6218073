import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fgcalib
from fgcalib.online import OnlineCalibrator
from fgcalib.read.journal import is_journal
from fgcalib.read.journal_recording import read_journal
from fgcalib.simulation.moving import Shutter, WavedArm
from fgcalib.write.json import json_line
from support.streams import SimulatedCell, codes, nees

VERSION_1 = Path(__file__).parent / "fixtures" / "journal_v1.jsonl"
"""Eight views of `SimulatedCell(0, target="chessboard:5x4:120mm")`."""


def test_a_journal_of_version_1_resumes_and_calibrates(tmp_path):
    truth = SimulatedCell(0, target="chessboard:5x4:120mm").stage.parent_from_cameras[0]
    (tmp_path / "journal").write_bytes(VERSION_1.read_bytes())
    with OnlineCalibrator(journal=tmp_path / "journal") as online:
        assert online.current.views == 8
        assert nees(online.current.cameras[0], truth) < 20
    result = fgcalib.calibrate(fgcalib.read_recording(VERSION_1), fgcalib.Options(quick=True))
    assert nees(result.camera, truth) < 20


def test_a_journal_of_version_2_resumes_and_calibrates(tmp_path):
    scenario = fgcalib.Scenario(robot="ur5e", cameras=2, views=7, target="chessboard:5x4:60mm")
    truth = fgcalib.simulate(scenario).truth.parent_from_cameras[1]
    (tmp_path / "journal").write_bytes(VERSION_1.with_name("journal_v2.jsonl").read_bytes())
    with OnlineCalibrator(journal=tmp_path / "journal") as online:
        assert online.current.views == 14 and nees(online.current.cameras[1], truth) < 20
    recording = fgcalib.read_recording(tmp_path / "journal")
    result = fgcalib.calibrate(recording, fgcalib.Options(quick=True))
    assert result.correction.kinematics and nees(result.cameras[1], truth) < 20


def test_a_journal_of_version_3_goes_on_from_its_own_result(tmp_path):
    rig = WavedArm(views=22, shutter=Shutter(rate=4.0), robot_rate=10.0).simulate(
        np.random.default_rng(0)
    )
    (tmp_path / "journal").write_bytes(VERSION_1.with_name("journal_v3.jsonl").read_bytes())
    with OnlineCalibrator(journal=tmp_path / "journal", wait=True) as online:
        assert online.current.views == len(rig.recording.views)
        assert nees(online.current.cameras[0], rig.truth["camera"]) < 20
        assert online.result().camera.clock_offset.value == pytest.approx(0.04, abs=0.003)
    recording = read_journal(tmp_path / "journal")
    assert (len(recording.stations), codes(recording)) == (80, ["prior-not-used"])
    result = fgcalib.calibrate(recording, fgcalib.Options(quick=True))
    assert nees(result.camera, rig.truth["camera"]) < 20


def test_resuming_goes_on_exactly_as_if_never_stopped(tmp_path):
    cell, path = SimulatedCell(1, target=None), tmp_path / "journal"
    views = [cell.view() for _ in range(8)]
    views.insert(6, views[5])
    with cell.calibrator(journal=path) as online:
        expected = [online.add(**view) for view in views][-1]
    whole = path.read_bytes()
    for cut, kept in ((1, 9), (40, 8)):  # the line's end alone, or a part of its view too
        path.write_bytes(whole[:-cut])
        with cell.calibrator(journal=path) as online:
            assert online.current.views == kept
            for view in views[kept:]:
                online.add(**view)
        assert json_line(online.current) == json_line(expected)
        assert path.read_bytes() == whole
    recording = read_journal(path)
    assert (len(recording.views), codes(recording)) == (8, ["repeated-pose"])


def test_the_prior_is_kept_in_the_journal(tmp_path):
    cell = SimulatedCell(2, target=None)
    first = cell.calibrator()
    cell.run(first, 6)
    with cell.calibrator(prior=first.result(), journal=tmp_path / "journal") as second:
        expected = cell.run(second, 2)[-1].cameras[0]
    for again in ({}, {"prior": first.result()}):
        with OnlineCalibrator(journal=tmp_path / "journal", **again) as online:
            assert np.allclose(
                online.current.cameras[0].covariance, expected.covariance, atol=1e-15
            )


def test_another_rig_or_file_or_writer_is_refused_and_nothing_is_lost(tmp_path):
    path, notes = tmp_path / "journal", tmp_path / "notes.txt"
    path.write_bytes(VERSION_1.read_bytes())
    with pytest.raises(fgcalib.InputError, match="another mount"):
        OnlineCalibrator(journal=path, mount="eye-to-hand")
    assert path.read_bytes() == VERSION_1.read_bytes()
    notes.write_text("my notes")
    with pytest.raises(fgcalib.InputError, match="not an fgcalib-journal"):
        OnlineCalibrator(journal=notes)
    assert notes.read_text() == "my notes"
    assert (is_journal(path), is_journal(notes), is_journal(tmp_path)) == (True, False, False)
    new = tmp_path / "new"
    with OnlineCalibrator(journal=new), pytest.raises(fgcalib.InputError, match="another calib"):
        OnlineCalibrator(journal=new)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda lines: [lines[0].replace('"version":1', '"version":4'), *lines[1:]], "Upgrade"),
        (lambda lines: [*lines[:3], lines[3][:50], *lines[4:]], "line 4: this is not"),
        (lambda lines: [*lines[:3], *lines[4:]], "line 4: expected view 2"),
        (lambda lines: lines[:1], "no views yet"),
    ],
)
def test_damage_is_named(tmp_path, edit, message):
    (tmp_path / "journal").write_text("\n".join(edit(VERSION_1.read_text().splitlines())) + "\n")
    with pytest.raises(fgcalib.InputError, match=message):
        read_journal(tmp_path / "journal")


@given(st.integers(0, 10**6))
def test_a_cut_anywhere_keeps_every_whole_view(tmp_path, place):
    content = VERSION_1.read_bytes()
    start = content.index(b"\n", content.index(b"\n") + 1) + 1
    kept = content[: start + place % (len(content) - start)]
    (tmp_path / "journal").write_bytes(kept)
    whole = kept.count(b"\n") - 1 + (content[len(kept)] == ord("\n"))
    recording = read_journal(tmp_path / "journal")
    assert len(recording.views) == whole
    last = json.loads(content.splitlines()[whole])
    assert recording.views[-1].pixels.tolist() == last["pixels"]
