import hashlib
import json
from dataclasses import replace

import numpy as np
import pytest

import fgcalib
from fgcalib.online import calibrator
from fgcalib.online.replay import prepared
from fgcalib.online.tracker import Tracker
from fgcalib.read.checkpoint import JournalDigest, checkpoint_path, read_checkpoint
from fgcalib.simulation.rigs import RIGS
from fgcalib.write.json import json_line
from support.codes import simulated
from support.streams import SimulatedCell, assert_agree


@pytest.fixture(autouse=True)
def replayed(monkeypatch):
    """The numbers of the views that any tracker has got. A checkpoint comes every 12."""
    numbers, add = [], Tracker.add
    monkeypatch.setattr(calibrator, "CHECKPOINT_VIEWS", 12)
    monkeypatch.setattr(Tracker, "add", lambda self, k: numbers.append(k.number) or add(self, k))
    return numbers


RECORDINGS = {
    "error map": lambda: replace(simulated(views=16, robot="ur5e").recording, kinematics=None),
    "joints, two cameras": lambda: simulated(views=8, robot="ur5e", cameras=2).recording,
    "scara, markers": lambda: (
        simulated(views=16, robot="scara", target="charuco:9x6:40mm:30mm:DICT_4X4_250").recording
    ),
    "scene": lambda: simulated(views=16, sensor="scene").recording,
    **{
        name: lambda rig=rig: rig.simulate(np.random.default_rng(0)).recording
        for name, rig in RIGS.items()
        if name not in ("pointer", "nine-points", "waved-arm", "driving-base")
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RECORDINGS)
def test_every_rig_goes_on_from_a_checkpoint_as_if_never_stopped(name, tmp_path, replayed):
    (model, views), path = prepared(RECORDINGS[name]()), tmp_path / "journal"
    with calibrator.calibrator_for(model._settings, fgcalib.Options(), path) as online:
        for view in views[:14]:
            online.add(**view)
        stopped, checkpoint = path.read_bytes(), checkpoint_path(path).read_bytes()
        expected = [online.add(**view) for view in views[14:16]][-1]
    path.write_bytes(stopped)
    assert checkpoint_path(path).read_bytes() == checkpoint
    replayed.clear()
    with fgcalib.OnlineCalibrator(journal=path) as online:
        answer = [online.add(**view) for view in views[14:16]][-1]
    assert replayed == [12, 13, 14, 15] and answer.status == expected.status
    assert_agree(answer.cameras[0], expected.cameras[0], 1e-4, 1e-6)


@pytest.mark.slow
def test_a_checkpoint_of_anything_else_is_ignored(tmp_path, replayed):
    cell, path = SimulatedCell(target=None), tmp_path / "journal"
    with cell.calibrator(journal=path) as online:
        expected = json_line(cell.run(online, 13)[-1].cameras)
    whole, lines = checkpoint_path(path).read_bytes(), path.read_bytes()

    def resumed():
        replayed.clear()
        with fgcalib.OnlineCalibrator(journal=path) as online:
            return len(replayed), json_line(online.current.cameras)

    assert resumed()[0] == 1
    for damaged in (
        b"",
        b"[]",
        whole[:-9],
        whole.replace(b'"code": "', b'"code": "0'),
        whole.replace(b"12", b"11"),
    ):
        checkpoint_path(path).write_bytes(damaged)
        assert resumed() == (13, expected)
    checkpoint_path(path).write_bytes(whole)
    path.write_bytes(lines.replace(b'"waiting"', b'"rejected"', 1))
    assert resumed() == (13, expected)
    path.write_bytes(lines)
    with fgcalib.OnlineCalibrator(journal=path) as online:
        assert [online.undo().views for _ in range(2)] == [12, 11]
        cell.run(online, 1)
    assert resumed()[0] == 0


@pytest.mark.parametrize(
    "tag",
    [
        "os.system",
        "subprocess.Popen",
        "fgcalib.read.checkpoint.Path",
        "fgcalib.read.checkpoint.code_digest",
    ],
)
def test_a_checkpoint_holds_only_our_own_records(tmp_path, tag):
    cell, path = SimulatedCell(target=None), tmp_path / "journal"
    with cell.calibrator(journal=path) as online:
        cell.run(online, 12)
    header = json.loads(checkpoint_path(path).read_bytes().partition(b"\n")[0])
    for name, is_read in ((tag, False), ("fgcalib.errors.Notice", True)):
        body = json.dumps({name: []}).encode()
        head = json.dumps(header | {"content": hashlib.sha256(body).hexdigest()}).encode()
        checkpoint_path(path).write_bytes(head + b"\n" + body)
        assert (read_checkpoint(path, JournalDigest(path)) is not None) == is_read
