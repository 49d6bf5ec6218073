"""Timed views of a scene: their keyframes, and a start that follows the robot."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import fgcalib
from benchmarks import recordings
from benchmarks.moving_real import PUBLISHED, WITHOUT_POINTS, half_of
from benchmarks.truth import camera_error, pose_error
from fgcalib.common.geometry import invert, rotation_angle
from fgcalib.data.recording import View
from fgcalib.estimate.run import estimate
from fgcalib.read.keyframes import with_keyframes
from fgcalib.scene.following import follow_robot
from fgcalib.scene.mapping import Matches
from fgcalib.scene.matches import with_tracks
from support.moving_scenes import LENS, base, car, hand, waving
from support.public_data import public_recording
from support.rigs import assert_true
from support.runs import QUICK, codes, quickly
from support.scenes import render_corner, texture


def track_lengths(recording):
    """Of each observation's track."""
    ids = np.concatenate([view.point_ids for view in recording.views])
    lengths = np.unique(ids, return_counts=True)[1]
    return np.repeat(lengths, lengths)


def test_a_car_with_short_tracks_and_a_clock_of_its_own():
    recording, mounted = car(1, offset=-77.0)
    result = quickly(recording)
    assert 0.5 < camera_error(result.camera, {"camera": mounted}).nees < 16.8
    assert result.camera.clock_offset.value == pytest.approx(-77.0, abs=0.01)
    assert "weak-motion" in codes(result)


@pytest.mark.slow
def test_a_hand_that_sees_few_points_of_a_floor_through_an_unknown_lens():
    recording, mounted = hand(0, seconds=25.0, points=12)
    assert np.median([len(view.pixels) for view in recording.views]) < 8
    cameras = [replace(recording.cameras[0], intrinsics=None)]
    result = quickly(replace(recording, cameras=cameras))
    assert_true(result, {"camera": mounted})
    assert result.camera.intrinsics.fx == pytest.approx(LENS.fx, rel=0.02)


@pytest.mark.parametrize("seed", [2, 6])
def test_a_base_starts_from_eleven_frames(seed):
    """With these seeds, a part of the frames fits better at another clock offset."""
    recording, mounted = base(seed, seconds=6.0)
    result = quickly(recording)
    assert_true(result, {"camera": mounted})
    assert result.camera.clock_offset.value == pytest.approx(0.03, abs=0.02)


@pytest.mark.slow
def test_points_that_are_seen_again_after_the_odometry_has_drifted():
    recording, mounted = base(5, seconds=60.0, rate=1.0, most=25)
    result = quickly(recording)
    assert_true(result, {"camera": mounted})
    assert all(view.used for view in result.views)


@pytest.mark.slow
def test_the_tracks_of_another_run_do_not_follow_the_robot():
    recording, other = hand(0, points=60)[0], hand(1, points=60)[0]
    assert follow_robot(recording, recording.views)[1]
    assert not follow_robot(recording, other.views)[1]
    with pytest.raises(fgcalib.CalibrationError):
        quickly(replace(recording, views=other.views))


def test_keyframes_are_close_enough_for_tracks_that_end_quickly():
    recording = car(seconds=6.0, rate=30.0, life=8)[0]
    chosen = with_keyframes(recording)
    assert len(chosen.views) < 0.6 * len(recording.views)
    assert np.mean(track_lengths(chosen) >= 3) > 0.5


def test_the_keyframes_of_a_long_drive_come_in_runs():
    chosen = with_keyframes(car(seconds=100.0, most=20)[0])
    assert 100 < len(chosen.views) < 160
    assert np.ptp([view.time for view in chosen.views]) > 85.0
    assert np.mean(track_lengths(chosen) >= 3) > 0.4
    assert [v.name for v in with_keyframes(chosen).views] == [v.name for v in chosen.views]


@pytest.mark.slow
def test_slow_errors_of_the_robot_widen_the_covariance():
    """The pixels' errors are independent, so regions of the scene show nothing."""
    recording = fgcalib.detect_targets(car(3, wander=10.0)[0])
    assert 1.5 < estimate(recording, QUICK).widening < 30.0


def test_matches_join_into_tracks_unless_they_contradict_each_other():
    pairs = {(0, 1): [[0, 1], [1, 0]], (1, 2): [[1, 2], [0, 0]], (0, 2): [[1, 1]]}
    pixels = list(np.arange(18.0).reshape(3, 3, 2))
    matches = Matches(pixels, {pair: np.array(rows) for pair, rows in pairs.items()})
    views = with_tracks([View(name, None) for name in "abc"], matches)
    assert [view.pixels.tolist() for view in views] == [[[0, 1]], [[8, 9]], [[16, 17]]]
    assert len({view.point_ids.item() for view in views}) == 1


@pytest.mark.slow
def test_timed_images_of_a_scene():
    pytest.importorskip("pycolmap")
    (recording, mounted), paint = hand(0, seconds=10.0, offset=40.0), texture(2000)
    views = [
        View(
            view.name,
            None,
            image=partial(render_corner, LENS, invert(waving(view.time + 40.0)), paint),
            time=view.time,
        )
        for view in recording.views
    ]
    result = quickly(replace(recording, views=views))
    assert_true(result, {"camera": mounted})
    assert result.camera.clock_offset.value == pytest.approx(40.0, abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("half", [None, 1])
def test_the_tracks_of_a_real_car_give_its_published_calibration(half):
    public_recording("kitti_tracks")
    recording = recordings.read("kitti_tracks")
    result = quickly(recording if half is None else half_of(recording, half))
    found, published = result.camera.parent_from_camera, PUBLISHED["kitti_tracks"]
    assert np.degrees(rotation_angle(invert(found) @ published)) < 1.0
    error = pose_error(found, result.camera.covariance, published)
    assert error.nees > 0.5 and error.is_inside(0.99)
    assert "weak-motion" in codes(result)


@pytest.mark.slow
def test_a_real_hand_held_camera_needs_no_survey_of_its_points():
    public_recording("starry_night")
    results = [quickly(recordings.read("starry_night", **keys)) for keys in ({}, WITHOUT_POINTS)]
    surveyed, free = (result.camera for result in results)
    error = pose_error(free.parent_from_camera, free.covariance, surveyed.parent_from_camera)
    assert error.nees > 0.1 and error.is_inside()
    assert error.metres < 0.015 and np.degrees(error.radians) < 1.0
