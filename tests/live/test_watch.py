"""Knocks and creep, seen from a calibration, on arms with errors that no model contains."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fgcalib
from benchmarks.coverage import part, simulated
from fgcalib.live.watch import Watch
from support.live_runs import knocked
from support.public_data import detected_recording
from support.runs import quickly


@cache
def calibrated():
    recording = simulated(("systematic", "eye-in-hand"), 70, 0).recording
    return quickly(part(recording, 0, 30)), recording


def alarms(prior, recording, visits):
    """For each view's number and the tool's shift in metres."""
    watch, said = Watch(prior), []
    for number, metres in visits:
        view = recording.views[number]
        station = fgcalib.Station(knocked(recording.stations[view.station].base_from_tool, metres))
        watch.check(replace(recording, kinematics=None), station, view.point_ids, view.pixels)
        said.append(watch.alarm and watch.alarm.message)
    return said


@pytest.mark.slow
def test_a_sound_rig_raises_no_alarm():
    assert not any(alarms(*calibrated(), ((number, 0.0) for number in range(30, 70))))


def test_a_knock_shows_at_the_next_sight_and_ends_when_it_is_put_back():
    said = alarms(*calibrated(), enumerate([0, 0, 0, 0.003, 0.003, 0], start=30))
    assert [bool(text) for text in said] == [False, False, False, True, True, False]
    assert "knock" in said[3] and "knock" in said[4]


@pytest.mark.parametrize("numbers", [[30] * 30, range(30, 60)], ids=["one pose", "many"])
def test_creep_is_named_before_it_reaches_3_mm(numbers):
    said = alarms(*calibrated(), zip(numbers, np.linspace(0.0, 0.003, 30), strict=True))
    assert not said[0] and said[-1] and "creep" in next(filter(None, said))


@pytest.mark.slow
def test_on_a_real_arm():
    recording = detected_recording("kuka_2")
    prior = quickly(replace(recording, views=recording.views[::2]))
    recording = replace(recording, robot_pose_file=None)
    assert not any(alarms(prior, recording, ((number, 0.0) for number in range(1, 28, 2))))
    assert all(alarms(prior, recording, ((number, 0.003) for number in range(1, 28, 2))))
