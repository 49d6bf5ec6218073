"""Errors from comparing methods."""

import fgcalib
from fgcalib.baselines.methods import methods_named
from fgcalib.baselines.settle import settle
from support.codes import refusal, simulated


def test_odometry_cannot_be_compared():
    recording = simulated(sensor="odometry").recording
    assert "--odometry" in refusal("not-comparable", 2, fgcalib.compare, recording, ["opencv"])


def test_a_method_that_needs_two_axes_on_a_planar_robot():
    """`compare` catches the error and keeps its message, so only the method shows the code."""
    recording = simulated(sensor="poses", robot="planar").recording
    (method,) = methods_named(["opencv/Park"])
    message = refusal("method-failed", 3, method, settle(recording).sample)
    assert "two axes" in message
    (row,) = fgcalib.compare(recording, ["opencv/Park"]).methods
    assert (row.problem, row.parent_from_camera) == (message, None)
