"""Verifying a stored result, and the difference between two."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fgcalib
from fgcalib.common.geometry import exp_pose, transform
from fgcalib.simulation import Scenario, simulate
from support.runs import codes, quickly, reported, solved, solved_independently, with_poses

PRECISE = {"robot_rotation_noise": 3e-4, "robot_translation_noise": 2e-4}


@cache
def later(seed=0, **fields):
    """A result, three later views, and the simulation."""
    simulation = simulate(Scenario(views=23, **PRECISE, **fields), seed)
    recording = simulation.recording
    new = [replace(view, station=view.station - 20) for view in recording.views[20:]]
    result = quickly(replace(recording, views=recording.views[:20]))
    return result, replace(recording, stations=recording.stations[20:], views=new), simulation


def bumped(recording, twist):
    return with_poses(recording, reported(recording) @ exp_pose(twist))


@pytest.mark.parametrize(
    "fields",
    [{}, {"mount": "eye-to-hand"}, {"sensor": "poses"}, {"target": "apriltag:36h11:100mm"}],
    ids=str,
)
def test_a_bump_fails_and_nothing_else_does(fields):
    result, recording, _ = later(**fields)
    assert fgcalib.verify(result, recording).valid
    outcome = fgcalib.verify(result, bumped(recording, [0, 0, 0, 0.01, 0, 0]))
    assert not outcome.valid and "Calibrate again" in outcome.verdict
    assert outcome.translation == pytest.approx(0.01, rel=0.35)


def test_the_checks_chi_squares_are_as_large_as_they_should_be():
    checks = [check for seed in range(8) for check in fgcalib.verify(*later(seed)[:2]).checks]
    assert np.mean([check.chi_square for check in checks]) == pytest.approx(6, abs=2.2)


def test_a_tolerance_decides_and_a_change_within_it_is_a_warning():
    result, recording, _ = later()
    assert not fgcalib.verify(result, recording, translation_tolerance=1e-4).valid
    assert not fgcalib.verify(result, recording, rotation_tolerance=1e-5).valid
    outcome = fgcalib.verify(
        result, bumped(recording, [0, 0, 0, 0.005, 0, 0]), translation_tolerance=0.01
    )
    assert outcome.valid and codes(outcome) == {"calibration-changed"}


def test_turned_detections_and_outliers_do_not_fail_it():
    result, recording, _ = later()
    turn, view = recording.targets[0].board.symmetries()[1].true_ids, recording.views[0]
    pixels = view.pixels.copy()
    pixels[3] += 40
    views = [replace(view, point_ids=turn[view.point_ids], pixels=pixels), *recording.views[1:]]
    assert fgcalib.verify(result, replace(recording, views=views)).valid


def test_touched_points():
    result, recording, simulation = later()
    corners = transform(simulation.truth.parent_from_target, simulation.truth.points)
    touched = [fgcalib.TouchedPoint(view, 9 * view, corners[9 * view]) for view in range(3)]
    assert fgcalib.verify(result, recording, touched=touched).valid
    off = [replace(point, position=point.position + np.array([0, 0, 0.008])) for point in touched]
    outcome = fgcalib.verify(result, recording, touched=off)
    assert not outcome.valid and outcome.translation == pytest.approx(0.008, rel=0.15)


def test_the_difference_between_two_results():
    result = solved_independently(views=12)[1]
    step = np.array([0.0, 0.0, 0.0, 0.003, 0.0, 0.004])
    moved = replace(
        result.camera, parent_from_camera=result.camera.parent_from_camera @ exp_pose(step)
    )
    [difference] = fgcalib.diff(result, replace(result, cameras=[moved]))
    assert (difference.translation, difference.rotation) == pytest.approx((0.005, 0.0))
    expected = step @ np.linalg.solve(2 * result.camera.covariance, step)
    assert difference.chi_square == pytest.approx(expected, rel=0.02) and not difference.agrees
    with pytest.raises(fgcalib.InputError, match="cannot be compared"):
        fgcalib.diff(result, solved(views=12, mount="eye-to-hand")[1])


def test_a_held_offset_is_no_difference():
    simulation, result = solved(views=20, robot="planar")
    [difference] = fgcalib.diff(result, quickly(replace(simulation.recording, axis_offset=0.05)))
    assert difference.agrees and difference.dimensions == 5 and difference.translation < 1e-4
