"""Clock offsets of streams that are noisy, come in bursts, repeat or have outliers."""

import numpy as np
import pytest

from fgcalib.common.geometry import exp_pose, make_pose
from support.codes import refusal
from support.pose_inputs import covers, rig_of, timed
from support.runs import codes

ROBOT_TIMES = np.arange(0.0, 40.0, 0.04)


def path(times, seed=0, repeats_after=None):
    """target_from_camera."""
    rng = np.random.default_rng(seed)
    rates, phases = rng.uniform(0.4, 1.8, (2, 6)), rng.uniform(0, 6, (2, 6))
    if repeats_after:  # only the rotation repeats
        rates[:, :3] = 2 * np.pi / repeats_after * np.array([[1], [2]])
    waves = np.sin(times[:, None, None] * rates + phases).sum(axis=1)
    return exp_pose(waves * np.repeat([0.25, 0.08], 3)) @ make_pose(np.eye(3), [0, 0, -0.6])


def streams(sensor_times, offset, seed=0, repeats_after=None, **noise):
    rig = rig_of(path(sensor_times + offset, seed, repeats_after), seed, **noise)
    return rig._replace(robot=rig_of(path(ROBOT_TIMES, seed, repeats_after)).robot)


def assert_found(result, offset):
    found = result.camera.clock_offset
    assert found.value == pytest.approx(offset, abs=4 * found.sigma) and found.sigma < 0.02
    assert covers(result)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_noise_that_drowns_the_angular_speed(seed, tmp_path):
    times = np.arange(2.0, 10.0, 1 / 30)
    rig = streams(times, 7.3, seed, turn=0.03, shift=0.01)
    assert_found(timed(rig, tmp_path, ROBOT_TIMES, times), 7.3)


@pytest.mark.parametrize("seed", range(3))
def test_short_bursts_with_long_gaps(seed, tmp_path):
    starts = np.sort(np.random.default_rng(seed).uniform(3, 35, 7))
    times = np.sort((starts[:, None] + np.arange(9) / 15).ravel())
    assert_found(timed(streams(times, 0.35, seed, turn=0.02), tmp_path, ROBOT_TIMES, times), 0.35)


def test_two_in_five_poses_are_outliers(tmp_path):
    times, rng = np.arange(1.0, 15.0, 0.1), np.random.default_rng(0)
    rig = streams(times, -0.6)
    gross = rng.normal(0, 0.5, (len(times), 6)) * (rng.random((len(times), 1)) < 0.4)
    rig = rig._replace(seen=rig.seen @ exp_pose(gross))
    assert_found(timed(rig, tmp_path, ROBOT_TIMES, times), -0.6)


@pytest.mark.slow
def test_positions_decide_among_the_peaks_of_a_rotation_that_repeats(tmp_path):
    times = np.arange(0.0, 16.0, 0.1)
    assert_found(timed(streams(times, 17.0, repeats_after=7.0), tmp_path, ROBOT_TIMES, times), 17.0)


@pytest.mark.slow
def test_angles_in_an_unusual_order(tmp_path):
    times = np.arange(1.0, 15.0, 0.1)
    conventions = ("xyz-intrinsic-zyz", "mm", "deg"), ("xyz-intrinsic-zyx", "m", "rad")
    rig = streams(times, 2.0)._replace(conventions=conventions)
    assert_found(timed(rig, tmp_path, ROBOT_TIMES, times), 2.0)


@pytest.mark.slow
def test_a_given_offset_is_refined_and_a_wrong_one_is_named(tmp_path):
    times = np.arange(1.0, 15.0, 0.1)
    given = streams(times, 3.0), tmp_path, ROBOT_TIMES, times
    assert_found(timed(*given, clock_offset="2800ms"), 3.0)
    message = refusal("inconsistent-poses", 2, timed, *given, clock_offset=11)
    assert "at a clock offset of 1" in message and "--clock-offset" in message
    assert "no common time" in refusal("no-clock-offset", 3, timed, *given, clock_offset=500)


def test_a_given_offset_serves_where_poses_are_too_few_to_search(tmp_path):
    times = np.linspace(2.0, 33.0, 9)
    given = streams(times, 1.5), tmp_path, ROBOT_TIMES, times
    assert "--clock-offset" in refusal("too-few-views", 3, timed, *given)
    assert_found(timed(*given, clock_offset=1.5), 1.5)


@pytest.mark.slow
def test_another_motion_has_no_offset(tmp_path):
    times = np.arange(1.0, 30.0, 0.1)
    rig = streams(times, 0.0)._replace(seen=streams(times, 0.0, seed=5).seen)
    refusal("no-clock-offset", 3, timed, rig, tmp_path, ROBOT_TIMES, times)


@pytest.mark.slow
def test_streams_that_start_together_get_no_warning_about_their_ends(tmp_path):
    result = timed(streams(ROBOT_TIMES[::4], 0.0), tmp_path, ROBOT_TIMES, ROBOT_TIMES[::4])
    assert "no-robot-pose" not in codes(result)
