"""Errors and warnings of the online calibrator."""

import sys

import pytest

import fgcalib
from support.codes import refusal, simulated, warning
from support.runs import quickly
from support.streams import Cell


def test_an_early_wrong_view_is_dropped_once_others_show_it():
    def dropped(error):
        cell = Cell(1, target=None)
        views = [cell.view() for _ in range(12)]
        views[1]["base_from_tool"] = views[1]["base_from_tool"].copy()
        views[1]["base_from_tool"][0, 3] += error
        online = cell.calibrator()
        notices = [notice for view in views for notice in online.add(**view).warnings]
        unused = [view.name for view in online.result().views if not view.used]
        return [notice.message for notice in notices if notice.code == "view-dropped"], unused

    messages, unused = dropped(0.01)
    assert messages and all("view 1 " in message for message in messages)
    assert unused == ["view 1"]
    assert dropped(0.0) == ([], [])


def test_a_long_stream_lists_only_its_latest_views():
    cell = Cell(0, target=None)
    online = cell.calibrator()
    cell.run(online, 10)
    early = online.result()
    cell.run(online, 95)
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
