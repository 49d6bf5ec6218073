from dataclasses import replace

import numpy as np
import pytest

from fgcalib.data.result import HeldOutError
from fgcalib.errors import Notice
from fgcalib.write.report.advice import next_steps
from fgcalib.write.report.verdict import judge, modelled_error
from support.reports import calibrated


def result_with(error=1.0, position=1.0, orientation=0.1, distance=1.0, codes=(), **changes):
    """The held-out error and the 95% reaches are in millimetres and degrees."""
    result = calibrated("board")[0]
    sigmas = np.repeat([np.radians(orientation), position / 1e3], 3) / 2.7955
    held_out = HeldOutError(pixels=1.0, metres=error / 1e3)
    fields = {
        "cameras": [replace(result.camera, covariance=np.diag(sigmas**2))],
        "validation": replace(result.validation, without_correction=held_out),
        "working_distance": distance,
        "warnings": [Notice(code, "") for code in codes],
    }
    return replace(result, **fields | changes)


def tolerance(millimetres, met):
    options = {"translation_tolerance": millimetres / 1e3}
    return {"within_tolerance": met, "provenance": {"options": options}}


@pytest.mark.parametrize(
    ("changes", "grade"),
    [
        ({"error": 2.9, "position": 7.9, "orientation": 0.49}, "good"),
        ({"error": 3.1}, "caution"),
        ({"error": 10.1}, "poor"),
        ({"error": float("nan")}, "poor"),
        ({"error": 1.4, "distance": 0.1}, "good"),
        ({"error": 1.6, "distance": 0.1}, "caution"),
        ({"position": 8.1}, "caution"),
        ({"position": 25.1, "distance": 20.0}, "poor"),
        ({"orientation": 0.51}, "caution"),
        ({"orientation": 1.51}, "poor"),
        ({"validation": None}, "unchecked"),
        ({"validation": None, "position": 30.0}, "poor"),
        ({"codes": ["format-inferred"]}, "good"),
        ({"codes": ["direction-guessed"]}, "caution"),
        ({"codes": ["a-code-to-come"]}, "caution"),
        (tolerance(0.5, met=False), "poor"),
        ({"error": 15.0, "position": 30.0, **tolerance(40.0, met=True)}, "good"),
        ({"error": 2.5, **tolerance(2.0, met=True)}, "caution"),
    ],
)
def test_the_rules(changes, grade):
    result = result_with(**changes)
    verdict = judge(result)
    assert verdict.grade == grade
    steps = next_steps(result, verdict)
    assert steps
    assert ("fgcalib export" in steps[0]) == (grade == "good")


def test_the_worst_camera_decides():
    vague = replace(result_with(position=30.0).camera, name="wrist")
    verdict = judge(result_with(cameras=[result_with().camera, vague]))
    assert verdict.grade == "poor"
    assert "position of wrist could be off by 30 mm" in verdict.explanation


def test_a_correction_that_may_not_be_applied_earns_nothing():
    result = result_with(error=12.0)
    validation = replace(result.validation, with_correction=HeldOutError(pixels=0.1, metres=1e-4))
    result = replace(result, validation=validation)
    assert judge(result).grade == "poor"
    assert "fgcalib correct" in next_steps(result, judge(result))[0]


@pytest.mark.parametrize(("count", "grade"), [(1, "good"), (4, "caution")])
@pytest.mark.parametrize("code", ["stray-points", "not-detected", "no-robot-pose"])
def test_a_few_losses_are_a_note_and_many_a_warning(code, count, grade):
    lost = {"used": False, "points": 0, "reason": Notice(code, "")}
    change = {"stray_points": [0, 1]} if code == "stray-points" else lost
    views = calibrated("board")[0].views
    views = [replace(view, **change) for view in views[:count]] + views[count:]
    assert judge(result_with(codes=[code], views=views)).grade == grade


def test_the_modelled_error_is_near_the_held_out_one():
    result = calibrated("board")[0]
    assert 0.7 < modelled_error(result) / result.validation.without_correction.metres < 1.5
