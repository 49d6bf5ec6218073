"""The small parts of a stream on the move."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fgcalib.common.geometry import exp_pose, invert, rotation_angle, transform
from fgcalib.graph.gaussian import GaussianPrior
from fgcalib.graph.keys import Key
from fgcalib.online.selection import KeyframeChoice
from fgcalib.read.jitter import latest_jitter
from fgcalib.read.journal import JournalEntry
from fgcalib.robot.report_log import ReportLog
from fgcalib.robot.station import Station
from fgcalib.sensors.marker_pose import marker_pose
from fgcalib.sensors.pnp import locate
from fgcalib.simulation.sights import LENS, pose
from fgcalib.targets import parse_target

TWIST = np.array([0.1, -0.2, 0.3, 0.2, 0.0, 0.1])


@given(st.permutations(range(24)))
def test_a_log_gives_the_same_stations_for_any_order_of_reports(order):
    reports = [("tool", n / 10) for n in range(14)] + [("table", 0.13 + n / 9) for n in range(10)]
    log = ReportLog({"tool": None, "table": None})
    for child, time in (reports[n] for n in [*order, 3]):
        log.add(child, Station(exp_pose(time * TWIST), time=time))
    stations = log.stations()
    assert [bool(station.lost) for station in stations] == [True] * 2 + [False] * 10 + [True] * 2
    for station in stations[2:-2]:
        np.testing.assert_allclose(station.links["table"], station.base_from_tool, atol=1e-12)


def test_the_sharper_frames_are_chosen_but_none_is_waited_for_too_long():
    choice, chosen = KeyframeChoice(), []
    qualities = np.r_[np.random.default_rng(0).random(900), np.linspace(0.0, -1.0, 300)]
    for number, quality in enumerate(qualities):
        time, judged = number / 30, choice.is_due(number / 30)
        is_good = judged and choice.is_good(time, quality)
        choice.note(
            JournalEntry(
                view=number, time=time, skipped=not is_good, quality=quality if judged else None
            )
        )
        chosen += [number] * bool(is_good)
    assert qualities[[n for n in chosen if n < 900]].mean() > 0.65
    assert 16 < np.diff(chosen).min() < np.diff(chosen).max() < 29


def test_the_latest_stamps_jitter_is_told_only_at_a_steady_rate():
    rng, gaps = np.random.default_rng(0), []
    for _ in range(20):
        jitter = rng.normal(0.0, 0.003, 240)
        kept = np.r_[rng.random(239) > 0.05, True]
        gaps.append(latest_jitter((np.arange(240) / 29.97 + jitter)[kept]) - jitter[-1])
    assert np.abs(gaps).max() < 0.0012
    assert latest_jitter(np.cumsum(rng.uniform(0.01, 0.06, 240))) == 0.0


def test_a_loosened_prior_gains_the_variance_of_the_step():
    root = np.random.default_rng(0).normal(size=(5, 5))
    means = {Key.SHAPE(0): np.ones(3), Key.CLOCK(0): np.zeros(2)}
    prior = GaussianPrior.from_covariance(means, root @ root.T)
    prior = GaussianPrior(means, prior.rows + np.outer(prior.rows[:, 0], np.eye(6)[5]))
    rows = prior.loosened({Key.CLOCK(0): np.diag([2.0, 0.0])}).rows
    covariance = np.linalg.inv(rows[:, :5].T @ rows[:, :5])
    np.testing.assert_allclose(covariance - root @ root.T, np.diag([0, 0, 0, 4, 0]), atol=1e-8)
    np.testing.assert_allclose(np.linalg.solve(rows[:, :5], rows[:, 5]), np.eye(5)[0], atol=1e-8)
    rows = prior.shifted({Key.CLOCK(0): np.array([[0.0], [3.0]])}).rows
    np.testing.assert_allclose(np.linalg.solve(rows[:, :5], rows[:, 5]), [1, 0, 0, 0, 3], atol=1e-8)


@pytest.mark.parametrize(("way", "is_settled"), [(1.5, True), (0.0, False)])
def test_views_from_several_places_tell_a_marker_from_its_flip(way, is_settled):
    points, rng = parse_target("apriltag:36h11:100mm:0").points, np.random.default_rng(0)
    marker, flips, settled = pose([0.0, 0.0, 4.0], [10, 25, 0]), 0, 0
    cameras = pose(np.outer(np.linspace(-0.5, 0.5, 4), [way, 0, 0]))
    for _ in range(30):
        pixels = np.array([LENS.project(transform(invert(c) @ marker, points)) for c in cameras])
        pixels += rng.normal(0.0, 0.3, pixels.shape)
        flips += rotation_angle(invert(marker) @ locate(points, pixels[-1], LENS).poses[0]) > 0.3
        if (found := marker_pose(points, cameras, pixels, [LENS] * 4, 0.3)) is not None:
            assert rotation_angle(invert(marker) @ found) < 0.15
            settled += 1
    assert flips >= 3 and (settled > 20 if is_settled else settled < 5)
