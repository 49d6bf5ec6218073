"""The error map, validation on held-out views, and board shape."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fgcalib
from benchmarks.truth import camera_nees, distances, split_arm
from fgcalib.common.geometry import exp_pose, invert, pose_difference, transform
from fgcalib.estimate.extensions import ModelStages, RobotModelChoice
from fgcalib.estimate.fit import fit
from fgcalib.estimate.held_out import held_out_errors
from fgcalib.estimate.learn_map import _Likelihood, learn_map
from fgcalib.estimate.prepare import detect_targets
from fgcalib.estimate.validation import folds_of, refit_without
from fgcalib.graph.keys import Key
from fgcalib.simulation import Scenario, simulate
from support.derivatives import numerical_jacobian
from support.runs import QUICK, codes, quickly, reported, solved, with_poses


@cache
def arm():
    """An arm with link errors, calibrated without knowing its kinematics."""
    recording, simulation = split_arm(Scenario(robot="ur5e", views=25), 0, held_out=15)
    recording = replace(recording, kinematics=None)
    return recording, simulation, fgcalib.calibrate(recording)


@cache
def plain_solution():
    return fit(detect_targets(arm()[0]), QUICK).solution


def test_the_likelihoods_gradient():
    solution, stations = plain_solution(), list(range(12))
    likelihood = _Likelihood(solution, stations, reported(arm()[0])[stations])
    logs = np.log([0.4, 1.2, 1e-3, 5e-4, 7e-4, 3e-4, 2e-4, 1e-4])
    numerical = numerical_jacobian(lambda step: likelihood.cost(logs + step)[0], 8, step=1e-5)
    np.testing.assert_allclose(likelihood.cost(logs)[1], numerical, rtol=1e-4, atol=1e-5)


def test_the_maps_jacobian():
    error_map = learn_map(plain_solution()).error_map
    weights = np.random.default_rng(0).normal(size=len(error_map.sigmas)) * 30
    predict = error_map.predictor(arm()[0].stations[3], weights)
    pose, jacobian = predict(weights)
    numerical = numerical_jacobian(
        lambda step: pose_difference(pose, predict(weights + step)[0]), len(weights), 1e-3
    )
    np.testing.assert_allclose(jacobian, numerical, atol=1e-9)


def test_the_map_halves_the_error_at_new_poses_as_validation_claims():
    _, simulation, result = arm()
    truth, camera, target = simulation.truth, result.camera.parent_from_camera, result.targets[0]
    new = reported(simulation.recording)[25:]
    true_seen = (
        invert(truth.base_from_tool[25:] @ truth.parent_from_cameras[0]) @ truth.parent_from_target
    )

    def error(poses):
        seen = invert(np.array(poses) @ camera) @ target.parent_from_target
        return np.sqrt(
            np.mean(
                np.sum(
                    (transform(seen, truth.points) - transform(true_seen, truth.points)) ** 2, -1
                )
            )
        )

    corrected = error([fgcalib.correct(result, pose).base_from_tool for pose in new])
    assert corrected < 0.5 * error(new)
    assert error(new) == pytest.approx(result.validation.without_correction.metres, rel=0.4)
    assert corrected == pytest.approx(result.validation.with_correction.metres, rel=0.6)


def test_the_poses_stay_good_without_the_map_and_the_covariance_becomes_honest():
    recording, simulation, result = arm()
    validation = result.validation
    assert validation.without_correction.pixels < 1.03 * validation.plain_model.pixels
    assert camera_nees(result, simulation) < 22 < camera_nees(quickly(recording), simulation)


def test_far_away_the_map_fades_with_a_warning_and_a_wider_covariance():
    recording, _, result = arm()
    pose = recording.stations[0].base_from_tool
    far_pose = exp_pose([0, 0, 3, 0, 0, 0]) @ pose @ exp_pose([2.5, 0, 0, 0, 0, 5])
    near, far = fgcalib.correct(result, pose), fgcalib.correct(result, far_pose)
    assert not near.warnings and [notice.code for notice in far.warnings] == [
        "outside-calibrated-region"
    ]
    assert distances(far.base_from_tool, far_pose) < 0.02 * distances(near.base_from_tool, pose)
    # Seen from the camera, the frames' rigid uncertainty cancels and the map's own remains.
    seen = [fgcalib.Frames(result, tool).transform("camera", "target") for tool in (pose, far_pose)]
    assert np.trace(seen[1].covariance[:3, :3]) > 10 * np.trace(seen[0].covariance[:3, :3])
    assert np.trace(far.covariance) > np.trace(near.covariance)


def test_the_command_for_a_pose_reaches_it():
    _, simulation, result = arm()
    wanted = simulation.truth.base_from_tool[30]
    command = fgcalib.command_for(result, wanted).reported_base_from_tool
    assert distances(command, wanted) > 1e-5
    np.testing.assert_allclose(fgcalib.correct(result, command).base_from_tool, wanted, atol=1e-9)


def test_nothing_of_a_held_out_view_reaches_the_fit():
    recording = arm()[0]
    poses = reported(recording)
    poses[::5] = poses[::5] @ exp_pose([1e-3, 0, 0, 0, 6e-4, 0])
    views = [
        replace(v, pixels=v.pixels * (1.0002 if v.station % 5 == 0 else 1)) for v in recording.views
    ]
    changed = fit(
        detect_targets(replace(with_poses(recording, poses), views=views)), QUICK
    ).solution
    fold, residuals, cameras = folds_of(changed.model)[0], [], []
    for solution in (plain_solution(), changed):
        refit = refit_without(
            ModelStages(solution, solution, solution), RobotModelChoice(error_map=True), fold
        ).final
        residuals.append(
            [
                m.pixels
                for m in held_out_errors(
                    refit, plain_solution().model, fold, corrected=True
                ).values()
            ]
        )
        cameras.append(refit.state[Key.CAMERA(0)])
    assert fold == [0, 5, 10, 15, 20]
    assert distances(plain_solution().state[Key.CAMERA(0)], changed.state[Key.CAMERA(0)]) > 1e-4
    assert distances(*cameras) < 2e-6
    np.testing.assert_allclose(*residuals, rtol=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_with_independent_noise_the_map_stays_off(seed):
    simulation, quick = solved(seed, views=20)
    result = fgcalib.calibrate(simulation.recording)
    assert result.correction is None and result.validation.with_correction is None
    np.testing.assert_array_equal(result.camera.parent_from_camera, quick.camera.parent_from_camera)
    assert result.validation.best.pixels > 10 * result.reprojection_rms.corrected_poses
    assert all(view.held_out_rms for view in result.views)


def test_too_few_views_to_hold_any_out():
    result = fgcalib.calibrate(solved(views=4)[0].recording)
    assert result.validation is None and "not-validated" in codes(result)


def test_a_bent_board_is_measured():
    simulation = simulate(Scenario(views=15))
    truth, rng = simulation.truth, np.random.default_rng(0)
    bent = truth.points + np.outer((truth.points[:, 0] / 0.42 - 1) ** 2, [0, 0, 0.002])
    seen = invert(truth.base_from_tool @ truth.parent_from_cameras[0]) @ truth.parent_from_target
    views = [
        replace(
            view,
            pixels=truth.intrinsics.project(transform(pose, bent[view.point_ids]))
            + rng.normal(0, 0.1, view.pixels.shape),
        )
        for view, pose in zip(simulation.recording.views, seen, strict=True)
    ]
    result = fgcalib.calibrate(replace(simulation.recording, views=views))
    assert result.targets[0].shape.flatness == pytest.approx(np.ptp(bent[:, 2]), rel=0.15)
    assert result.noise.pixel == pytest.approx(0.1, rel=0.1)
    assert camera_nees(result, simulation) < 22


def test_a_drifting_robot_widens_the_covariance():
    simulation, _ = solved(views=60, robot_rotation_noise=2e-4, robot_translation_noise=2e-4)
    drift = exp_pose(np.linspace(-1, 1, 60)[:, None] * [0, 0, 0, 0.002, 0.002, 0])
    recording = with_poses(simulation.recording, reported(simulation.recording) @ drift)
    result = fgcalib.calibrate(recording, fgcalib.Options(error_map=False))
    growth = np.sqrt(
        np.diag(result.camera.covariance) / np.diag(quickly(recording).camera.covariance)
    )
    assert growth.min() >= 1 and growth.max() == pytest.approx(result.validation.widening)
    assert growth.max() > 1.5
