"""Trajectories on different clocks."""

from dataclasses import replace

import numpy as np
import pytest

import fgcalib
from fgcalib.common.geometry import exp_pose, pose_difference
from fgcalib.robot.clock import Clock, SampledStation
from fgcalib.robot.trajectory import Trajectory
from fgcalib.simulation import Scenario, simulate
from support.derivatives import numerical_jacobian
from support.runs import codes, quickly

TWIST = np.array([0.3, -0.2, 0.9, 0.1, 0.2, 0.0])


def screw(times):
    return exp_pose(np.multiply.outer(times, TWIST))


def test_interpolation_follows_a_screw_whatever_the_order_of_the_samples():
    times = np.array([0.0, 0.2, 0.1, 0.3, 0.3, 0.4, 3.0, 3.1])
    trajectory, between = Trajectory(times, screw(times)), np.array([0.03, 0.25, 3.05])
    np.testing.assert_allclose(trajectory.at(between), screw(between), atol=1e-12)
    assert trajectory.nearest(between).tolist() == [0, 1, 6]
    starts = np.array([-0.1, 0.05, 0.35, 1.0, 3.0])
    assert trajectory.covers(starts, starts + 0.1).tolist() == [False, True, False, False, True]


def test_the_clocks_jacobian_by_offset_drift_and_jitter():
    times = np.arange(0, 2, 0.02)
    clock, near = Clock({0: 0.0}, (-149.0, 51.0), True, True), np.array([0.01, 0.002, 0.3])
    paths = {"tool": Trajectory(times, screw(times))}
    station = SampledStation(screw(1.0), time=1.0, trajectories=paths, jitter=0.004).cut_to(0.2)
    predict = clock.predictors("tool", [station], near)[0]
    pose, jacobian = predict(near)
    numerical = numerical_jacobian(lambda step: pose_difference(pose, predict(near + step)[0]), 3)
    np.testing.assert_allclose(jacobian, numerical, atol=1e-7)
    np.testing.assert_allclose(jacobian, np.outer(TWIST, [1.0, 0.5, 0.004]), atol=1e-9)
    np.testing.assert_allclose(screw(1.0) @ pose, screw(1.0 + 0.01 + 0.001 + 0.0012), atol=1e-9)


@pytest.mark.slow
def test_a_large_offset_is_found_despite_gaps_and_disorder():
    recording = simulate(
        Scenario(views=12, sensor="trajectory", clock_offset=-1.6e9 + 0.035)
    ).recording
    stations = [station for station in recording.stations if not 4.0 < station.time < 5.0]
    stations[40], stations[41], stations[90] = stations[41], stations[40], stations[89]
    result = quickly(replace(recording, stations=stations))
    offset = result.camera.clock_offset
    assert (
        offset.value + 1.6e9 == pytest.approx(0.035, abs=4 * offset.sigma) and offset.sigma < 0.003
    )
    assert {"timestamps-reordered", "no-robot-pose"} <= codes(result)
    assert len(result.views) == len(recording.views)


def test_trajectories_of_different_motions_are_refused():
    recording = simulate(Scenario(views=12, sensor="trajectory")).recording
    walk = exp_pose(
        np.cumsum(np.random.default_rng(0).normal(0, 0.01, (len(recording.stations), 6)), axis=0)
    )
    stations = [
        replace(station, base_from_tool=pose)
        for station, pose in zip(recording.stations, walk, strict=True)
    ]
    with pytest.raises(fgcalib.CalibrationError) as caught:
        quickly(replace(recording, stations=stations))
    assert caught.value.code in ("no-clock-offset", "inconsistent-poses")
