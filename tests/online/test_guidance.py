import numpy as np
import pytest

import fgcalib
from fgcalib.common.geometry import exp_pose
from support.streams import SimulatedCell


@pytest.fixture(scope="module")
def started():
    cell = SimulatedCell(1)
    online = cell.calibrator(translation_tolerance=0.01, rotation_tolerance=0.01)
    assert online.current.within_tolerance is False
    with pytest.raises(fgcalib.UndeterminedError):
        online.suggest()
    assert cell.run(online, 30)[-1].within_tolerance is True
    return cell, online


@pytest.mark.slow
def test_the_expected_gain_comes_true(started):
    cell, online = started
    ranked = online.suggest([next(cell.poses) for _ in range(40)])
    assert ranked[0].gain > 1.3 * ranked[-1].gain > 0
    before = online.current.cameras[0].covariance
    after = online.add(**cell.view(ranked[0].base_from_tool)).cameras[0].covariance
    gained = np.log(np.linalg.det(before) / np.linalg.det(after)) / 2
    assert gained == pytest.approx(ranked[0].gain, rel=0.15)


def test_poses_that_lose_the_target_or_repeat_are_left_out(started):
    cell, online = started
    good, visited = (suggestion.base_from_tool for suggestion in online.suggest()[:2])
    online.add(**cell.view(visited))
    seen = cell.stage.camera_from_target(good)
    aside, away = (cell.stage.base_from_tool(exp_pose([a, 0, 0, 0, 0, 0]) @ seen) for a in (0.5, 3))
    behind = cell.stage.base_from_tool(seen @ exp_pose([np.pi, 0, 0, 0, 0, 0]))
    assert [
        suggestion.candidate for suggestion in online.suggest([aside, away, good, behind, visited])
    ] == [2]


def test_proposed_poses_show_the_whole_board(started):
    cell, online = started
    proposals = online.suggest()
    assert len(proposals) > 20
    for proposal in proposals:
        assert cell.stage.project(cell.stage.camera_from_target(proposal.base_from_tool))[1].all()
