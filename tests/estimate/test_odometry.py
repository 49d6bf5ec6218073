"""Odometry with systematic errors, wrong poses and an unknown scale."""

import numpy as np
import pytest

from benchmarks.pose_rigs import PoseRig
from benchmarks.truth import nees
from fgcalib.common.geometry import exp_pose, invert, log_pose, pose_difference
from fgcalib.robot.odometry_bias import OdometryBias
from support.codes import warning
from support.derivatives import numerical_jacobian
from support.pose_inputs import METRIC, ON_TOOL, calibrated, covers, with_positions


def odometry(seed, bias=0.0, count=60, step=(0.25, 0.1), noise=(0.002, 0.003)):
    """Each step errs by noise, and by `bias` times as much in a fixed way that follows the step."""
    rng = np.random.default_rng(seed)
    steps = rng.normal(0, np.repeat(step, 3), (count, 6))
    rule = rng.normal(0, bias, (6, 6)) * np.repeat(noise, 3)[:, None] / np.repeat(step, 3)
    errors = rng.normal(0, np.repeat(noise, 3), (count, 6)) + steps @ rule.T
    cameras, seen = [np.eye(4)], [np.eye(4)]
    for true, error in zip(exp_pose(steps), exp_pose(errors), strict=True):
        cameras.append(cameras[-1] @ true)
        seen.append(seen[-1] @ true @ error)
    tools = exp_pose([0, 0, 1, 0.5, 0.2, 0.4]) @ np.array(cameras) @ invert(ON_TOOL)
    return PoseRig("arm", tools, invert(np.array(seen)), ON_TOOL, {"odometry": True}, METRIC)


def test_the_biases_jacobian():
    rng = np.random.default_rng(0)
    predict = OdometryBias({3: rng.normal(size=6)}, np.ones(48)).predictor(3)
    near = rng.normal(0, 0.05, 48)
    pose, jacobian = predict(near)
    numerical = numerical_jacobian(lambda d: pose_difference(pose, predict(near + d)[0]), 48)
    np.testing.assert_allclose(jacobian, numerical, atol=1e-7)
    assert np.abs(log_pose(pose)).max() > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("bias", [0.0, 0.25])
def test_the_covariance_covers_errors_that_follow_the_motion(bias, tmp_path):
    results = [calibrated(odometry(seed, bias), tmp_path) for seed in range(12)]
    values = [nees(r.camera.parent_from_camera, r.camera.covariance, ON_TOOL) for r in results]
    assert 2.5 < np.mean(values) < 9.5 and max(values) < 25
    with_bias = sum("bias:camera" in result.posterior for result in results)
    assert with_bias >= 11 if bias else with_bias <= 1


def test_single_wrong_poses_are_bridged_and_a_jump_costs_one_motion(tmp_path):
    rig = odometry(0)
    seen = rig.seen.copy()
    wrong = list(range(3, 50, 4))
    seen[wrong] = seen[wrong] @ exp_pose(np.random.default_rng(0).normal(0, 0.5, (len(wrong), 6)))
    seen[54:] = seen[54:] @ exp_pose([0.3, 0, 0, 0.5, 0, 0])
    result = calibrated(rig._replace(seen=seen), tmp_path)
    assert [n for n, view in enumerate(result.views) if not view.used] == [*wrong, 54]
    assert covers(result)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_short_noisy_steps_do_not_shrink_an_unknown_scale(seed, tmp_path):
    rig = odometry(seed, count=90, step=(0.1, 0.01))
    result = calibrated(
        rig._replace(seen=with_positions(rig.seen, 0.5)), tmp_path, unknown_scale=True
    )
    scale = result.camera.scale
    assert covers(result) and scale.value == pytest.approx(2.0, abs=3.5 * scale.sigma)


@pytest.mark.slow
def test_inverted_robot_poses_fit_too_and_get_a_warning_whose_advice_works(tmp_path):
    rig = odometry(0, noise=(1e-5, 1e-5))
    inverted = rig._replace(robot=invert(rig.robot))
    message = warning(
        "implausible-mount", calibrated(inverted, tmp_path), calibrated(rig, tmp_path)
    )
    assert "--invert-poses" in message and covers(calibrated(inverted, tmp_path, invert_poses=True))
