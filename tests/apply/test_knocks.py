"""`verify` and `diff` must see a knock that is far smaller than the floor would allow."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fgcalib
from benchmarks.changes import even_and_odd, settled
from benchmarks.coverage import knocked, part, simulated
from support.public_data import public_recording
from support.runs import quickly


@cache
def arm(mount):
    recording = simulated(("systematic", mount), 60, 3).recording
    return quickly(part(recording, 0, 30)), part(recording, 30, 60)


@pytest.mark.parametrize("mount", ["eye-in-hand", "eye-to-hand"])
def test_verify_finds_a_knock_of_the_size_that_it_claims_to(mount):
    result, new = arm(mount)
    outcome = fgcalib.verify(result, part(new, 0, 8))
    assert outcome.valid and outcome.detectable_translation < 0.002
    assert "would have shown a knock" in outcome.verdict
    for axis in np.eye(6)[3:]:
        moved = knocked(part(new, 0, 8), 2.0 * outcome.detectable_translation * axis)
        assert not fgcalib.verify(result, moved).valid
    shift = fgcalib.verify(result, knocked(part(new, 0, 8), [0, 0, 0, 0.003, 0, 0])).shift
    assert shift.frame == ("camera" if mount == "eye-in-hand" else "target")
    assert shift.translation == pytest.approx(0.003, rel=0.2)


def test_diff_tells_a_knock_from_another_recording():
    result, new = arm("eye-in-hand")
    same = fgcalib.diff(result, quickly(new))[0]
    assert same.agrees and same.detectable_translation < 0.004
    for axis in np.eye(6)[3:]:
        assert not fgcalib.diff(result, quickly(knocked(new, 0.004 * axis)))[0].agrees


@pytest.mark.slow
@pytest.mark.parametrize("name", ["kuka_2", "kuka_3"])
def test_real_views_are_valid_until_the_tool_frame_shifts(name):
    public_recording(name)
    plain, shifted = even_and_odd(name)
    assert plain.valid and not any(outcome.valid for outcome in shifted)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["kuka_2", "kuka_3"])
def test_real_halves_differ_after_a_knock(name):
    public_recording(name)
    recording = replace(settled(name), robot_pose_file=None)
    even, odd = (replace(recording, views=recording.views[first::2]) for first in (0, 1))
    assert fgcalib.diff(quickly(even), quickly(odd))[0].agrees
    assert not fgcalib.diff(quickly(even), quickly(knocked(odd, [0, 0, 0, 0.006, 0, 0])))[0].agrees
