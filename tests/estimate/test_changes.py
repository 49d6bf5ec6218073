"""Cameras and targets that jump or creep during a recording."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fgcalib
from benchmarks.changes import CREEP, SLIP, figures, moving_rig
from benchmarks.coverage import RIGS
from support.public_data import detected_recording
from support.runs import codes, quickly

NEES_LIMIT = 22.5  # chance exceeds it once in a thousand
CAMERA, TARGET = 0, 1  # the seeds at which each moves


@cache
def slipped(rig, seed):
    simulation = moving_rig(rig, 30, seed, SLIP)
    return simulation, quickly(simulation.recording)


@pytest.mark.parametrize("seed", [CAMERA, TARGET])
@pytest.mark.parametrize("rig", RIGS, ids=", ".join)
def test_a_slip_is_named_dated_and_measured(rig, seed):
    simulation, result = slipped(rig, seed)
    is_reported, _, nees = figures(result, simulation)
    assert is_reported and nees < NEES_LIMIT
    assert all(view.used for view in result.views)
    largest = max(result.changes, key=lambda change: change.translation.value)
    assert (largest.frame, largest.kind) == (simulation.scenario.moving, "jump")
    assert (largest.from_view, largest.to_view) == (14, 15)
    assert abs(largest.translation.value - 0.003) < 4 * largest.translation.sigma < 0.004


@pytest.mark.parametrize("rig", RIGS, ids=", ".join)
def test_among_few_views_a_slip_does_not_hide_in_the_noise_that_it_makes(rig):
    simulation = moving_rig(rig, 14, CAMERA, {"slip_translation": 0.008})
    is_reported, _, nees = figures(quickly(simulation.recording), simulation)
    assert is_reported and nees < NEES_LIMIT


def test_a_slip_so_large_that_half_the_views_look_like_outliers():
    motion = {"slip_translation": 0.04, "slip_rotation": np.radians(4), "slip_at": 0.7}
    simulation = moving_rig(RIGS[0], 30, TARGET, motion)
    result = quickly(simulation.recording)
    assert all(view.used for view in result.views)
    assert figures(result, simulation)[2] < NEES_LIMIT


@pytest.mark.parametrize("rig", RIGS, ids=", ".join)
def test_creep_is_followed_to_the_last_pose(rig):
    simulation = moving_rig(rig, 40, TARGET, CREEP)
    result = quickly(simulation.recording)
    is_reported, _, nees = figures(result, simulation)
    assert is_reported and nees < NEES_LIMIT
    crept = [change for change in result.changes if change.frame == "target"]
    assert sum(change.translation.value for change in crept) == pytest.approx(0.003, rel=0.5)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("rig", RIGS, ids=", ".join)
def test_a_still_rig_gets_no_warning(rig, seed):
    assert "moved-during-recording" not in codes(quickly(moving_rig(rig, 30, seed, {}).recording))


def test_the_summary_and_the_report_show_the_motion(tmp_path):
    simulation, result = slipped(RIGS[0], TARGET)
    assert "target jumped by" in str(result)
    fgcalib.write_report(result, fgcalib.detect_targets(simulation.recording), tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "Position of target" in page and "Position of camera" not in page


@pytest.mark.slow
def test_the_creeping_board_of_a_real_recording():
    result = fgcalib.calibrate(detected_recording("ur3e_88_views"))
    assert "moved-during-recording" in codes(result)
    assert max(result.changes, key=lambda change: change.translation.value).frame == "target"
    assert result.validation.best.pixels <= 1.0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["kuka_2", "kuka_3"])
def test_real_recordings_in_which_nothing_moved(name):
    assert not quickly(detected_recording(name)).changes


def test_shuffled_stations_hide_a_slip_but_not_its_error():
    """Without the order of time the slip is noise, and the covariance must grow with it."""
    simulation, ordered = slipped(RIGS[0], TARGET)
    recording, order = simulation.recording, np.random.default_rng(0).permutation(30)
    views = [replace(recording.views[old], station=new) for new, old in enumerate(order)]
    stations = [recording.stations[old] for old in order]
    shuffled = quickly(replace(recording, stations=stations, views=views))
    assert shuffled.noise.robot_translation > 2 * ordered.noise.robot_translation
