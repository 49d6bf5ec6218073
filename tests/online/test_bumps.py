import numpy as np
import pytest

import fgcalib
from fgcalib.common.geometry import exp_pose
from support.streams import SimulatedCell, assert_agree, codes

SHIFT, TURN = [0, 0, 0, 0.002, -0.002, 0.001], [0.003, -0.003, 0.003, 0, 0, 0]


def reports(updates):
    return [code for code in codes(*updates) if code.endswith(("-moved", "-changed"))]


@pytest.mark.parametrize(
    ("mount", "what", "tangent", "before"),
    [
        ("eye-in-hand", "camera", SHIFT, 30),
        ("eye-in-hand", "target", TURN, 18),
        ("eye-to-hand", "camera", TURN, 18),
        ("eye-to-hand", "target", np.multiply(SHIFT, 20), 30),
    ],
)
def test_a_bump_is_named_and_followed(short_window, tmp_path, mount, what, tangent, before):
    cell = SimulatedCell(1, mount)
    with cell.calibrator(journal=tmp_path / "journal") as online:
        assert not reports(cell.run(online, before))
        cell.bump(what, tangent)
        assert reports(cell.run(online, 10)) == [f"{what}-moved"]
        later = cell.run(online, 5)
    assert {update.status for update in later} == {"tracking"}
    assert cell.nees(later[-1]) < 20
    assert f"{what}-moved" in codes(online.result())

    recording = fgcalib.read_recording(tmp_path / "journal")
    assert 12 <= len(recording.views) <= 15
    result = fgcalib.calibrate(recording, fgcalib.Options(quick=True))
    assert "views-before-bump" in codes(result)
    assert cell.nees(result) < 25


@pytest.mark.slow
def test_when_both_move_it_starts_again():
    cell = SimulatedCell(2, target=None)
    online = cell.calibrator()
    cell.run(online, 20)
    cell.bump("camera", np.multiply(SHIFT, 5))
    cell.bump("target", np.multiply(TURN, 5))
    updates = cell.run(online, 14)
    assert reports(updates[:10]) == reports(updates) == ["rig-changed"]
    assert cell.nees(updates[-1]) < 20


def test_a_robot_that_cycles_through_its_poses_still_shows_a_bump():
    cell = SimulatedCell(3, target=None)
    online, poses = cell.calibrator(), [next(cell.poses) for _ in range(20)]
    for pose in poses:
        online.add(**cell.view(pose))
    cell.bump("camera", TURN)
    updates = [online.add(**cell.view(pose)) for pose in poses[:12]]
    assert reports(updates) == ["camera-moved"]
    assert cell.nees(updates[-1]) < 20


@pytest.mark.slow
def test_views_that_fit_nothing_are_no_bump(short_window):
    cell = SimulatedCell(4, target=None)
    online = cell.calibrator()
    before, updates = cell.run(online, 28)[-1], []
    for _ in range(11):
        view = cell.view()
        view["base_from_tool"] @= exp_pose(cell.rng.normal(size=6) * 0.03)
        updates.append(online.add(**view))
    assert {update.status for update in updates} == {"rejected"}
    assert not reports(updates)
    assert "persistent-mismatch" in codes(*updates)
    assert_agree(updates[-1].cameras[0], before.cameras[0], 1e-9, 1e-9)
    assert cell.run(online, 1)[0].status == "tracking"
