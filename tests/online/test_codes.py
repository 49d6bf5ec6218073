"""Errors and warnings of the online calibrator."""

import sys

import pytest

import fgcalib
from support.codes import refusal, simulated, warning
from support.runs import quickly


def pose_views(count):
    """The arguments of `add`, from a robot and a sensor that are good to 0.2 mm."""
    noise = {
        f"{side}_{kind}_noise": 0.0002
        for side in ("robot", "sensor")
        for kind in ("rotation", "translation")
    }
    recording = simulated(views=count, sensor="poses", **noise).recording
    return [
        {
            "base_from_tool": station.base_from_tool.copy(),
            "camera_from_target": view.camera_from_target,
        }
        for station, view in zip(recording.stations, recording.views, strict=True)
    ]


def test_an_early_wrong_view_is_dropped_once_others_show_it():
    def dropped(error):
        views = pose_views(12)
        views[1]["base_from_tool"][0, 3] += error
        online = fgcalib.OnlineCalibrator()
        notices = [notice for view in views for notice in online.add(**view).warnings]
        unused = [view.name for view in online.result().views if not view.used]
        return [notice.message for notice in notices if notice.code == "view-dropped"], unused

    messages, unused = dropped(0.01)
    assert messages and all("view 1 " in message for message in messages)
    assert unused == ["view 1"]
    assert dropped(0.0) == ([], [])


@pytest.mark.slow
def test_a_long_stream_lists_only_its_latest_views():
    online, views = fgcalib.OnlineCalibrator(), pose_views(105)
    for view in views[:10]:
        online.add(**view)
    early = online.result()
    for view in views[10:]:
        online.add(**view)
    late = online.result()
    used = sum(view.used for view in late.views)
    assert f" {used} views" in warning("views-folded", late, early)
    assert used < 100 and late.views[-1].name == "view 104"


def test_a_prior_of_the_other_mounting():
    prior = quickly(simulated(sensor="poses").recording)
    start = fgcalib.OnlineCalibrator
    assert "eye-in-hand" in refusal("prior-mismatch", 2, start, prior=prior, mount="eye-to-hand")
    assert start(prior=prior).current.cameras


def test_a_journal_of_another_board(tmp_path):
    def start(target):
        fgcalib.OnlineCalibrator(target, journal=tmp_path / "cell.journal").close()

    start("chessboard:9x6:25mm")
    message = refusal("journal-mismatch", 2, start, "chessboard:9x6:30mm")
    assert "cell.journal" in message and "target" in message
    start("chessboard:9x6:25mm")


@pytest.mark.skipif(sys.platform == "win32", reason="Journals are not locked on Windows.")
def test_a_journal_that_another_calibrator_writes(tmp_path):
    journal = tmp_path / "cell.journal"
    with fgcalib.OnlineCalibrator(journal=journal):
        message = refusal("journal-in-use", 2, fgcalib.OnlineCalibrator, journal=journal)
    assert "cell.journal" in message
    fgcalib.OnlineCalibrator(journal=journal).close()
