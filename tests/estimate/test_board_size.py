"""A board's size is a variable, because a print is seldom exact."""

from dataclasses import replace

import numpy as np
import pytest

import fgcalib
from benchmarks.coverage import simulated
from benchmarks.truth import camera_nees, misprinted
from fgcalib.online.replay import prepared
from support.runs import MEASURED, QUICK, quickly, run

IDEAL_ARM = fgcalib.Scenario(views=30)


def errors_with_a_misprint(simulations, options):
    values = []
    for number, simulation in enumerate(simulations):
        recording = misprinted(simulation.recording, 0.003 * (-1) ** number)
        result = fgcalib.calibrate(replace(recording, kinematics=None), options)
        values.append(camera_nees(result, simulation))
    return np.array(values)


@pytest.mark.slow
def test_a_print_that_is_slightly_off_is_covered_unless_it_is_trusted():
    arms = [fgcalib.simulate(IDEAL_ARM, seed) for seed in range(12)]
    values = errors_with_a_misprint(arms, QUICK)
    assert np.sum(values > 12.6) <= 2 and 1.5 < np.median(values) < 10.0
    assert np.sum(errors_with_a_misprint(arms, MEASURED) > 12.6) >= 4


@pytest.mark.slow
def test_an_arms_own_lengths_do_not_pass_for_the_prints():
    shares = []
    for seed in range(16):
        recording = simulated(("systematic", "eye-to-hand"), 30, seed).recording
        scale = quickly(misprinted(recording, 0.003)).targets[0].shape.scale
        shares.append((scale.value - 1.003) / scale.sigma)
    assert 0.5 < np.sqrt(np.mean(np.square(shares))) < 1.5 and np.abs(shares).max() < 3.5


def test_a_stream_finds_the_size_as_a_batch_run_does():
    recording = misprinted(fgcalib.simulate(fgcalib.Scenario(views=25)).recording, 0.003)
    online, views = prepared(recording)
    for view in views:
        online.add(**view)
    streamed, batch = (r.targets[0].shape.scale for r in (online.result(), quickly(recording)))
    assert streamed.value == pytest.approx(batch.value, abs=0.3 * batch.sigma)
    assert streamed.sigma == pytest.approx(batch.sigma, rel=0.15)
    assert batch.value == pytest.approx(1.003, abs=3 * batch.sigma) and batch.sigma < 0.001


@pytest.mark.parametrize("flags", [[], ["--trust-scale"]])
@pytest.mark.parametrize("command", ["calibrate", "replay"])
def test_a_measured_board_has_no_scale(command, flags, tmp_path):
    run("simulate", "--views", 10, "-o", tmp_path / "rig")
    run(command, tmp_path / "rig" / "recording.yaml", "-o", tmp_path / "out", *flags)
    variables = fgcalib.load_result(tmp_path / "out").variables
    assert ("shape:target" in variables) == (not flags)


def test_a_board_that_appears_later_in_a_stream_gets_a_scale_too():
    recording = fgcalib.simulate(fgcalib.Scenario(views=16)).recording
    targets = [replace(recording.targets[0], name=name) for name in ("first", "later")]
    views = [replace(view, target=int(view.station >= 10)) for view in recording.views]
    recording = replace(recording, targets=targets, views=views)
    with fgcalib.OnlineCalibrator(rig=recording) as online:
        for view in views:
            pose, name = recording.stations[view.station].base_from_tool, targets[view.target].name
            update = online.add(pose, points=view.point_ids, pixels=view.pixels, target=name)
    assert update.status == "tracking"
    assert all(0.0003 < target.shape.scale.sigma < 0.003 for target in online.result().targets)
