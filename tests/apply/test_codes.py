"""Errors from using a result."""

from pathlib import Path

import fgcalib
from support.codes import refusal

KINEMATICS = Path(__file__).parents[1] / "fixtures" / "result_v1_kinematics.json"


def test_a_pose_beyond_the_arms_reach():
    result = fgcalib.load_result(KINEMATICS)
    pose = result.views[0].reported_base_from_tool.copy()
    assert fgcalib.command_for(result, pose).joints is not None
    pose[0, 3] += 5.0
    for function in (fgcalib.correct, fgcalib.command_for):
        assert "base_from_tool" in refusal("unreachable", 3, function, result, pose)
