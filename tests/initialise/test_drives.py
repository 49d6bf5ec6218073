"""Drives past markers that are messy in the ways of real ones."""

from dataclasses import replace

import numpy as np
import pytest

import fgcalib
from benchmarks import recordings
from fgcalib.common.geometry import exp_pose, invert, log_pose
from fgcalib.data.recording import View
from fgcalib.initialise.candidates import locate_targets
from fgcalib.initialise.pairs import across_drift, pairs_of
from fgcalib.initialise.timing import pair_by_time
from fgcalib.read.keyframes import with_keyframes
from fgcalib.simulation.moving import DrivingBase, Shutter
from fgcalib.simulation.sights import LENS
from support.public_data import public_recording
from support.rigs import simulated
from support.runs import quickly

DRIVE = DrivingBase(views=70, markers=10, shutter=Shutter(rate=4.0), false_ids=0.0)


def drive():
    recording = simulated(DRIVE).recording
    return replace(recording, cameras=[replace(recording.cameras[0], intrinsics=LENS)])


def test_corners_that_go_round_the_marker_are_named():
    recording, order = drive(), np.array([0, 1, 3, 2])
    views = [
        replace(view, point_ids=view.point_ids // 4 * 4 + order[view.point_ids % 4])
        for view in recording.views
    ]
    with pytest.raises(fgcalib.InputError, match="exchange corners 2 and 3") as caught:
        quickly(replace(recording, views=views))
    assert caught.value.code == "points-do-not-fit"


@pytest.mark.slow
def test_a_heading_that_turns_only_one_way_is_named():
    recording = drive()
    poses = np.array([station.base_from_tool for station in recording.stations])
    steps = log_pose(invert(poses[:-1]) @ poses[1:])
    steps[:, 2] = steps[:, 2].clip(max=0.0)
    for number, step in enumerate(exp_pose(steps)):
        poses[number + 1] = poses[number] @ step
    stations = [s.reporting("tool", p) for s, p in zip(recording.stations, poses, strict=True)]
    with pytest.raises(fgcalib.InputError, match=r"heading misses .* turns 0° to the left"):
        quickly(replace(recording, stations=stations))


def test_the_start_uses_no_motion_from_one_lap_to_the_next():
    recording = fgcalib.detect_targets(drive())
    by_view = locate_targets(recording, {}).by_view
    recording = pair_by_time(recording, by_view).recording
    [route] = across_drift(recording, pairs_of(recording, by_view))
    times = np.array([recording.views[index].time for index in route.views])
    assert np.diff(times)[np.diff(route.targets) == 0].max() > 20.0
    earlier, later = route.motion_ends
    assert len(earlier) > 20 and (times[later] - times[earlier]).max() < 20.0


def test_brief_sightings_in_a_long_drive_keep_their_keyframes():
    recording = drive()
    times = np.add.outer(np.arange(0.0, 3000.0, 100.0), np.arange(0.0, 2.0, 0.05)).ravel()
    seen = recording.views[0]
    views = [View(f"{t}", None, 0, 0, None, seen.point_ids, seen.pixels, time=t) for t in times]
    assert len(with_keyframes(replace(recording, views=views)).views) == pytest.approx(240, abs=30)


@pytest.mark.slow
def test_the_odometry_of_a_real_drive_misses_its_left_turns():
    public_recording("tag_drive")
    with pytest.raises(fgcalib.InputError, match=r"heading misses .* 0\.\d+° to the left"):
        quickly(recordings.read("tag_drive"))
