"""A result in a user's own graph: what was held, and the wheels."""

import gtsam
import numpy as np
import pytest
from gtsam.symbol_shorthand import W, X

import fgcalib
from benchmarks.truth import nees
from fgcalib.common.geometry import invert, pose_difference
from fgcalib.factors import Chain, floor_factor, point_factor
from support.codes import refusal
from support.rigs import EVERY_RIG
from support.runs import quickly, solved


def optimum(factors, values):
    graph, parameters = gtsam.NonlinearFactorGraph(), gtsam.LevenbergMarquardtParams()
    for factor in factors:
        graph.add(factor)
    parameters.setLinearSolverType("MULTIFRONTAL_QR")
    values = gtsam.LevenbergMarquardtOptimizer(graph, values, parameters).optimize()
    return values, gtsam.Marginals(graph, values)


def test_a_held_height_is_unknown_and_the_target_follows_a_measured_one():
    simulation, result = solved(robot="scara", views=12)
    truth = simulation.truth.parent_from_cameras[0], simulation.truth.parent_from_target
    values, prior = fgcalib.gtsam_prior(result, {"camera:camera": X(0), "target:target": X(1)})
    tape = point_factor(Chain(X(0)), np.zeros(3), truth[0][:3, 3], np.array([[0, 0, 500.0]]))
    values, marginals = optimum([prior, tape], values)
    assert abs(result.camera.parent_from_camera - truth[0])[2, 3] > 0.02
    heights = []
    for key, true_pose in zip((X(0), X(1)), truth, strict=True):
        pose, covariance = values.atPose3(key).matrix(), marginals.marginalCovariance(key)
        assert nees(pose, covariance, true_pose) < 22
        heights.append(pose[2, :3] @ covariance[3:, 3:] @ pose[2, :3])
    # The target is as uncertain as the tape, and as its distance from the camera.
    tilted = result.targets[0].parent_from_target[2, :3]
    below = tilted @ result.targets[0].covariance[3:, 3:] @ tilted
    assert heights == pytest.approx([0.002**2, 0.002**2 + below], rel=0.2)


class SameWheels:
    """Random numbers that give the wheels' errors the same signs on every drive."""

    def __init__(self, seed):
        self._rng = np.random.default_rng(seed)

    def choice(self, signs, count):
        return np.resize(signs, count)

    def __getattr__(self, name):
        return getattr(self._rng, name)


def test_the_wheel_factor_predicts_a_new_drive_within_its_covariance():
    rig = EVERY_RIG["mobile-base"]
    result = quickly(rig.simulate(SameWheels(99)).recording)
    keys, chi_squares, errors = {"wheels:tool": W(0)}, [], []
    for seed in range(30):
        rng = SameWheels(seed)
        true, reports = rig.wheels.drive(rng.uniform(-1.0, 1.0, (2, 3)), rng)
        motion, (values, prior) = invert(true[0]) @ true[1], fgcalib.gtsam_prior(result, keys)
        values.insert(X(0), gtsam.Pose3())
        values.insert(X(1), gtsam.Pose3(invert(reports[0]) @ reports[1]))
        start = gtsam.PriorFactorPose3(
            X(0), gtsam.Pose3(), gtsam.noiseModel.Isotropic.Sigma(6, 1e-5)
        )
        floor = floor_factor(Chain(X(1)), 0.0, np.full(3, 1e-3))
        values, marginals = optimum(
            [prior, start, floor, fgcalib.wheel_factor(result, keys, X(0), X(1), reports)], values
        )
        error = pose_difference(values.atPose3(X(1)).matrix(), motion)[2:5]
        chi_squares.append(
            error @ np.linalg.solve(marginals.marginalCovariance(X(1))[2:5, 2:5], error)
        )
        errors.append(
            [abs(error[0]), abs(pose_difference(invert(reports[0]) @ reports[1], motion)[2])]
        )
    assert 1.0 < np.median(chi_squares) < 5.0
    assert np.mean(errors, axis=0)[0] < 0.7 * np.mean(errors, axis=0)[1]
    assert "wheels:tool" in refusal(
        "bad-input", 2, fgcalib.wheel_factor, result, {}, X(0), X(1), reports
    )
