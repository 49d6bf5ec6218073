"""The error map, validation on held-out views, and board shape."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fgcalib
from benchmarks.kinematics import position_errors
from benchmarks.truth import camera_error, camera_nees, distances, nees, split_arm
from fgcalib.common.geometry import exp_pose, pose_difference
from fgcalib.estimate.fit import fit
from fgcalib.estimate.held_out import held_out_errors
from fgcalib.estimate.prepare import detect_targets
from fgcalib.estimate.selection import with_robot
from fgcalib.estimate.validation import folds_of, refit_without
from fgcalib.estimate.widen import widen
from fgcalib.graph.keys import Key
from fgcalib.links.learn_map import learn_map
from fgcalib.links.map_basis import map_of
from fgcalib.links.map_likelihood import MapLikelihood
from fgcalib.links.systematic import ErrorChoice
from fgcalib.online.replay import prepared
from fgcalib.simulation import Scenario
from fgcalib.simulation.cells import Gimbal
from support.derivatives import numerical_jacobian
from support.rigs import simulated, with_reports
from support.runs import QUICK, codes, reported, solved, with_bent_board, with_poses


@cache
def arm(seed=0):
    """An arm with link errors, calibrated without its kinematics, before a measured board."""
    recording, simulation = split_arm(Scenario(robot="ur5e", views=25), seed, held_out=15)
    recording = replace(recording, kinematics=None)
    return recording, simulation, fgcalib.calibrate(recording, fgcalib.Options(trust_scale=True))


@cache
def plain_solution():
    return fit(detect_targets(arm()[0]), QUICK).solution


def test_the_likelihoods_gradient():
    likelihood = MapLikelihood(
        plain_solution().linear, plain_solution().model.links[0], list(range(12))
    )
    logs = np.log([0.4, 1.2, 1e-3, 5e-4, 7e-4, 3e-4, 4e-4, 2e-4, 1e-4])
    numerical = numerical_jacobian(lambda step: likelihood.evaluate(logs + step).gain, 9, 1e-5)
    np.testing.assert_allclose(likelihood.evaluate(logs).gradient, numerical, rtol=1e-4, atol=1e-5)


def test_the_maps_jacobian():
    link = plain_solution().model.links[0]
    error_map = map_of(learn_map(plain_solution(), link), link, plain_solution().linear)
    weights = np.random.default_rng(0).normal(size=len(error_map.sigmas)) * 30
    predict = error_map.predictors([arm()[0].stations[3]], weights)[0]
    pose, jacobian = predict(weights)
    numerical = numerical_jacobian(
        lambda step: pose_difference(pose, predict(weights + step)[0]), len(weights), 1e-3
    )
    np.testing.assert_allclose(jacobian, numerical, atol=1e-9)


@pytest.mark.slow
def test_the_map_halves_the_error_at_new_poses_as_validation_claims():
    errors, claimed = [], []
    for _, simulation, result in map(arm, range(4)):
        errors.append([position_errors(simulation, result, 25, corrected=c) for c in (False, True)])
        claimed.append([result.validation.without_correction.metres, result.validation.best.metres])
    shares = [corrected / plain for plain, corrected in errors]
    assert np.mean(shares) < 0.35 and max(shares) < 0.6
    assert np.all(np.abs(np.log(np.divide(errors, claimed))) < np.log([1.6, 2.5]))


def test_the_poses_stay_good_without_the_map_and_the_covariance_becomes_honest():
    recording, simulation, result = arm()
    validation = result.validation
    assert validation.without_correction.pixels < 1.03 * validation.plain_model.pixels
    plain = fgcalib.calibrate(recording, replace(QUICK, error_map=False))
    assert camera_nees(result, simulation) < 22 < camera_nees(plain, simulation)


def test_far_away_the_map_fades_with_a_warning_and_a_wider_covariance():
    recording, _, result = arm()
    pose = recording.stations[0].base_from_tool
    far_pose = exp_pose([0, 0, 3, 0, 0, 0]) @ pose @ exp_pose([2.5, 0, 0, 0, 0, 5])
    near, far = fgcalib.correct(result, pose), fgcalib.correct(result, far_pose)
    assert not near.warnings and [notice.code for notice in far.warnings] == [
        "outside-calibrated-region"
    ]
    # Only the offset of the frames remains, which the poses absorbed, and it is far from certain.
    offset = pose_difference(far_pose, far.base_from_tool)
    assert offset @ np.linalg.solve(far.covariance, offset) < 3.0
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
        refit = with_robot(
            refit_without(solution, fold), {0: ErrorChoice(min_map_evidence=0.0)}
        ).final
        residuals.append(
            [
                m.pixels
                for m in held_out_errors(
                    refit, plain_solution().model, fold, corrected={0}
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
    simulation, flatness = with_bent_board()
    result = fgcalib.calibrate(simulation.recording)
    assert result.targets[0].shape.flatness == pytest.approx(flatness, rel=0.15)
    assert result.noise.pixel == pytest.approx(0.1, rel=0.1)
    assert camera_nees(result, simulation) < 22


def with_shared_errors(seed):
    """The poses of each tenth of the recording share an error, too often to pass for jumps."""
    scenario = Scenario(views=100, robot_rotation_noise=2e-4, robot_translation_noise=2e-4)
    simulation = fgcalib.simulate(scenario, seed)
    shared = np.repeat(np.random.default_rng(seed).normal(size=(10, 6)), 10, axis=0) * 1e-3
    poses = reported(simulation.recording) @ exp_pose(shared)
    return simulation, with_poses(simulation.recording, poses)


@pytest.mark.slow
def test_widening_covers_errors_that_the_model_lacks():
    values = []
    for simulation, recording in map(with_shared_errors, range(12)):
        plain = fit(detect_targets(recording), QUICK).solution
        widened, (_, factor, _) = widen(plain)
        covariances = [s.posterior.marginal(Key.CAMERA(0)) for s in (plain, widened)]
        growth = np.sqrt(np.diag(covariances[1]) / np.diag(covariances[0]))
        assert growth.min() >= 1 and growth.max() == pytest.approx(factor)
        pose, truth = plain.state[Key.CAMERA(0)], simulation.truth.parent_from_cameras[0]
        values.append([nees(pose, covariance, truth) for covariance in covariances])
    before, after = np.array(values).T
    assert np.sum(before > 12.6) >= 9
    assert np.sum(after > 12.6) <= 2 and 2.0 < np.median(after) < 10.0


def test_independent_errors_are_not_widened():
    recording = with_shared_errors(0)[0].recording
    assert widen(fit(detect_targets(recording), QUICK).solution)[1].factor == 1.0


@pytest.mark.slow
def test_a_stream_is_widened_as_a_batch_run_is():
    """On a gimbal, where shared errors cannot pass for a camera that moved."""
    rig, errors = simulated(Gimbal(views=100)), np.random.default_rng(0).normal(size=(10, 6))
    shared = exp_pose(errors * [0.01, 0.01, 0.01, 0, 0, 0])
    recording = with_reports(rig.recording, "tool", lambda row, pose: pose @ shared[row // 10])
    online, views = prepared(recording)
    streamed = [online.add(**view) for view in views][-1].cameras[0]
    plain, widened = (fgcalib.calibrate(recording, o).camera for o in (QUICK, fgcalib.Options()))
    sizes = [np.trace(camera.covariance[:3, :3]) ** 0.5 for camera in (plain, streamed, widened)]
    assert sizes[1] > 1.5 * sizes[0] and sizes[1] == pytest.approx(sizes[2], rel=0.3)
    assert camera_error(streamed, rig.truth).is_inside(0.99)


def test_good_views_in_every_fifth_row_are_validated():
    recording = solved(views=60)[0].recording
    assert fgcalib.calibrate(replace(recording, views=recording.views[::5])).validation.folds == 5
