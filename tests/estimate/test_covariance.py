"""Covariances against repeated noise. benchmarks/ has the same with many more runs."""

import numpy as np
import pytest
from scipy.stats import chi2

from benchmarks import rigs
from benchmarks.truth import distances, nees
from support.runs import mean_nees, reported, solved

pytestmark = pytest.mark.slow


def assert_consistent(mean, dimensions, runs):
    """Within the 99.8% range of a mean of chi-squares."""
    low, high = chi2.ppf([0.001, 0.999], dimensions * runs) / runs
    assert low < mean < high


@pytest.mark.parametrize("mount", ["eye-in-hand", "eye-to-hand"])
def test_the_papers_simulation(mount):
    runs = [solved(seed, mount=mount) for seed in range(25)]
    assert_consistent(mean_nees(25, mount=mount), 6, 25)
    levels = np.mean(
        [[r.noise.pixel, r.noise.robot_rotation, r.noise.robot_translation] for _, r in runs],
        axis=0,
    )
    assert levels == pytest.approx([0.1, np.radians(0.1), 0.001], rel=0.04)

    before, after, stations, targets, lenses = [], [], [], [], []
    for simulation, result in runs:
        truth, view, target = simulation.truth, result.views[0], result.targets[0]
        before += list(distances(reported(simulation.recording), truth.base_from_tool))
        after += list(
            distances([view.base_from_tool for view in result.views], truth.base_from_tool)
        )
        stations.append(nees(view.base_from_tool, view.covariance, truth.base_from_tool[0]))
        targets.append(nees(target.parent_from_target, target.covariance, truth.parent_from_target))
        error = result.camera.intrinsics.parameters - truth.intrinsics.parameters
        lenses.append(error @ np.linalg.solve(result.camera.intrinsics_covariance, error))
    # What remains is the error of the hand-eye and target poses, which all stations share.
    assert np.mean(after) < 0.6 * np.mean(before)
    for values, dimensions in ((stations, 6), (targets, 6), (lenses, 5)):
        assert_consistent(np.mean(values), dimensions, 25)


@pytest.mark.parametrize("rig", rigs.RIGS)
def test_every_rig(rig):
    runs = {"trajectories": 3, "3 views": 30, "5 views": 20}.get(rig, 12)
    mean, dimensions, refused = rigs.consistency(rig, runs)
    assert refused <= (1 if rig == "3 views" else 0)
    assert_consistent(mean, dimensions, runs - refused)


def test_propagated_points_and_camera_pairs():
    points, pairs = np.mean([rigs.propagated_nees(seed) for seed in range(20)], axis=0)
    assert_consistent(points, 3, 20)
    assert_consistent(pairs, 6, 20)
