"""Noise that differs by direction."""

import numpy as np
import pytest

import fgcalib
from benchmarks.directions import RIGS, errors_of
from fgcalib.common.geometry import exp_pose
from support.runs import quickly, with_poses


def robot_covariance(sigmas, views, seed=0):
    scenario = fgcalib.Scenario(views=views, robot_rotation_noise=0.0, robot_translation_noise=0.0)
    simulation = fgcalib.simulate(scenario, seed)
    errors = np.random.default_rng(seed).normal(size=(views, 6)) @ sigmas.T
    poses = simulation.truth.base_from_tool @ exp_pose(errors)
    return quickly(with_poses(simulation.recording, poses)).noise.robot_covariance


def test_the_covariance_of_the_robots_errors_is_recovered():
    root = np.diag([8e-3, 2e-3, 1e-3, 1e-3, 5e-3, 2e-3])
    root[3, 0] = 4e-3
    whitened = np.linalg.solve(root, np.linalg.solve(root, robot_covariance(root, 150)).T)
    # Shrinkage overstates the best direction. Two levels would overstate it over twenty times.
    ratios = np.linalg.eigvalsh(whitened)
    assert 0.6 < ratios[0] < ratios[-2] < 1.5 and ratios[-1] < 4.0


@pytest.mark.parametrize(("views", "spread"), [(40, 1.0), (6, 5.0)])
def test_two_levels_remain_for_isotropic_errors_and_for_few_views(views, spread):
    covariance = robot_covariance(1e-3 * np.diag([spread, 1, 1, 1, 1, 1]), views)
    np.testing.assert_allclose(covariance, np.diag(np.diag(covariance)[[0, 0, 0, 3, 3, 3]]))


@pytest.mark.slow
def test_an_endoscope_is_placed_better_than_with_two_levels():
    rig = list(RIGS)[1]
    (plain_error, _), (error, _) = np.mean([errors_of(rig, seed) for seed in range(8)], axis=0)
    assert error < 0.75 * plain_error
