"""The uncertainty in each use, on arms with errors that the model lacks."""

from dataclasses import replace

import numpy as np
import pytest

import fgcalib
from benchmarks.coverage import RIGS, batch_run, online_run, simulated
from benchmarks.truth import camera_nees
from fgcalib.common.geometry import exp_pose, invert, pose_difference, transform
from support.runs import QUICK, quickly

pytestmark = pytest.mark.slow

REAL_ARM = ("systematic", "eye-in-hand")


@pytest.mark.parametrize("rig", RIGS, ids=", ".join)
def test_batch_results_hold_in_every_use(rig):
    runs = [batch_run(rig, seed, full=False) for seed in range(12)]
    values, beyond_tolerance = np.array([run["quick"] for run in runs]).T
    assert 2.0 < np.median(values) < 10.0 and np.sum(values > 12.6) <= 3
    assert beyond_tolerance.sum() <= 1
    for use in ("points", "landmark"):
        assert np.mean([run[use] for run in runs]) > 0.8, use
    for use in ("verify alarms", "diff alarms", "motion alarms"):
        assert sum(run[use] for run in runs) <= 1, use
    assert rig[0] == "independent" or all(run["knock found"] for run in runs)


@pytest.mark.parametrize("mount", ["eye-in-hand", "eye-to-hand"])
def test_without_the_error_map_the_same_check_fails(mount):
    options = replace(QUICK, error_map=False)
    simulations = [simulated(("systematic", mount), 30, seed) for seed in range(5)]
    values = [camera_nees(fgcalib.calibrate(s.recording, options), s) for s in simulations]
    assert np.median(values) > 12.6


@pytest.mark.parametrize("mount", ["eye-in-hand", "eye-to-hand"])
def test_a_stream_stays_honest_as_views_are_added(mount):
    runs = [online_run(("systematic", mount), seed, [30, 130]) for seed in range(3)]
    for views in (30, 130):
        assert np.median([run[views][0] for run in runs]) < 12.6


def test_repeatability_is_the_scatter_between_recordings_of_one_robot():
    simulation = simulated(REAL_ARM, 240, 0, warm_up=0.0)
    recording = simulation.recording
    cameras = [
        quickly(replace(recording, views=recording.views[first::8])).camera for first in range(8)
    ]
    errors = np.array(
        [pose_difference(cameras[0].parent_from_camera, c.parent_from_camera) for c in cameras]
    )
    scatter = np.cov(errors.T)
    ratios = [
        np.trace(np.linalg.solve(np.mean([getattr(c, name) for c in cameras], axis=0), scatter)) / 6
        for name in ("repeatability", "covariance")
    ]
    assert 0.5 < ratios[0] < 2.0 and ratios[1] < 0.7 * ratios[0]


def test_the_tolerance_message_says_whether_more_views_help():
    options = replace(QUICK, translation_tolerance=1e-4, trust_scale=True)
    for robot, words in (("systematic", "More views cannot"), ("independent", "times as many")):
        result = fgcalib.calibrate(simulated((robot, "eye-to-hand"), 40, 0).recording, options)
        assert result.within_tolerance is False and words in result.warnings[-1].message
        assert ("More views would hardly" in str(result)) == (robot == "systematic")


def test_the_robot_pose_factor_gives_what_frames_give():
    import gtsam

    simulation = simulated(REAL_ARM, 21, 0)
    recording = simulation.recording
    result = quickly(replace(recording, views=recording.views[:20]))
    reported, keys = recording.stations[20].base_from_tool, {"camera:camera": 1, "robot": 2}
    values, prior = fgcalib.gtsam_prior(result, keys)
    graph = gtsam.NonlinearFactorGraph()
    graph.add(prior)
    graph.add(fgcalib.robot_pose_factor(result, keys, 3, reported))
    values.insert(3, gtsam.Pose3(reported @ exp_pose([0.01, 0, 0, 0, 0.01, 0])))
    values = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
    expected = fgcalib.Frames(result, reported).transform("base", "tool")
    moved = transform(invert(expected.pose) @ values.atPose3(3).matrix(), np.eye(3))
    np.testing.assert_allclose(moved, np.eye(3), atol=1e-6)
    covariance = gtsam.Marginals(graph, values).marginalCovariance(3)
    np.testing.assert_allclose(np.diag(covariance), np.diag(expected.covariance), rtol=0.02)
    with pytest.raises(fgcalib.InputError, match='a key for "robot"'):
        fgcalib.robot_pose_factor(result, {"camera:camera": 1}, 3, reported)
