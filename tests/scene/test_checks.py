from dataclasses import replace

import numpy as np
import pytest

import fgcalib
from fgcalib.common.geometry import exp_pose, make_pose, transform
from fgcalib.data.recording import ScaleBar
from fgcalib.errors import InputError, UndeterminedError
from fgcalib.simulation import Scenario, simulate
from support.scenes import QUICK, cameras_from_target, codes, nees, seen_from, tracked_scene


def with_bars(recording, truth, *bars):
    """Each bar is its ends, the factor on its true length, and whether it is only a check."""
    made = [
        ScaleBar(a, b, factor * np.linalg.norm(truth.points[a] - truth.points[b]), 2e-5, check)
        for a, b, factor, check in bars
    ]
    return replace(recording, targets=[replace(recording.targets[0], scale_bars=made)])


@pytest.mark.slow
def test_the_covariance_matches_the_scatter_with_false_matches():
    scenes = [tracked_scene(seed, points=25, stray_share=0.1) for seed in range(16)]
    results = [fgcalib.calibrate(recording, QUICK) for recording, _ in scenes]
    assert 4.5 < np.mean([nees(r, s[1]) for r, s in zip(results, scenes, strict=True)]) < 8.0
    assert not any("weak-scale" in codes(result) for result in results)


def test_a_robot_that_pivots_gets_a_warning_and_a_bar_mends_it():
    recording, truth = tracked_scene(views=14)
    rng = np.random.default_rng(1)
    turns = exp_pose(rng.normal(size=(14, 6)) * [0.3, 0.3, 0.6, 0, 0, 0])
    wobble = rng.normal(size=(14, 3)) * 0.004
    poses = make_pose(np.eye(3), wobble + np.array([0.0, 0.0, 1.5])) @ turns
    # The robot overstates by 5% the little that is not a turn about the origin.
    misleading = make_pose(np.eye(3), 1.05 * wobble + np.array([0.0, 0.0, 1.5])) @ turns
    noise = rng.normal(size=(14, 6)) * 5e-5
    reported = seen_from(recording, truth, misleading, noise).stations
    recording = replace(seen_from(recording, truth, poses, pixel_noise=0.03), stations=reported)
    noisy = replace(QUICK, robot_translation_noise=2e-4)

    weak = fgcalib.calibrate(recording, noisy)
    residual = weak.camera.parent_from_camera[:3, 3] - truth.parent_from_cameras[0][:3, 3]
    assert np.linalg.norm(residual) > 0.04
    assert "weak-scale" in codes(weak) and nees(weak, truth) < 22.5

    mended = fgcalib.calibrate(with_bars(recording, truth, (0, 1, 1.0, False)), noisy)
    residual = mended.camera.parent_from_camera[:3, 3] - truth.parent_from_cameras[0][:3, 3]
    assert np.linalg.norm(residual) < 0.002 and "weak-scale" not in codes(mended)


def test_a_robot_that_pivots_exactly_is_undetermined():
    recording, truth = tracked_scene()
    rng = np.random.default_rng(1)
    turns = exp_pose(rng.normal(size=(10, 6)) * [0.3, 0.3, 0.6, 0, 0, 0])
    poses = make_pose(np.eye(3), [0.0, 0.0, 1.5]) @ turns
    recording = seen_from(recording, truth, poses, rng.normal(size=(10, 6)) * 3e-4)
    with pytest.raises(UndeterminedError, match="without turning it") as caught:
        fgcalib.calibrate(recording, QUICK)
    assert caught.value.code == "no-scale"


def test_regions_that_err_together_widen_the_covariance():
    recording, truth = tracked_scene(
        points=100, robot_rotation_noise=1e-6, robot_translation_noise=1e-6
    )
    rng = np.random.default_rng(0)
    regions = (truth.points[:, :2] // 0.25 % 4 @ [4, 1]).astype(int)

    def sigmas(groups):
        views = [
            replace(v, pixels=v.pixels + rng.normal(size=(150, 2))[groups[v.point_ids]] * 0.3)
            for v in recording.views
        ]
        result = fgcalib.calibrate(replace(recording, views=views), QUICK)
        assert nees(result, truth) < 22.5
        return np.sqrt(np.diag(result.camera.covariance))

    assert (sigmas(regions) > 1.4 * sigmas(np.arange(150))).all()


def test_scale_bars_are_used_or_checked():
    recording, truth = tracked_scene()
    bars = (0, 1, 1.0, False), (2, 3, 1.0, True), (4, 5, 1.02, True)
    result = fgcalib.calibrate(with_bars(recording, truth, *bars), QUICK)
    used, right, _ = result.landmarks[0].scale_bars
    assert used.estimate.sigma < 2e-5
    assert right.estimate.value == pytest.approx(right.length, abs=3.5 * right.estimate.sigma)
    (warning,) = (w for w in result.warnings if w.code == "scale-bar-mismatch")
    assert "point 4 to point 5" in warning.message


def test_a_wrong_bar_is_flagged_and_an_unknown_end_refused():
    recording, truth = tracked_scene()
    result = fgcalib.calibrate(with_bars(recording, truth, (0, 1, 1.03, False)), QUICK)
    assert "scale-bar-mismatch" in codes(result)
    with pytest.raises(InputError, match="point 99"):
        fgcalib.calibrate(with_bars(recording, truth, (0, 99, 1.0, False)), QUICK)


def test_a_freed_board_reports_its_scale_and_flatness():
    simulation = simulate(Scenario(views=12, robot_translation_noise=2e-4), 0)
    recording, truth = simulation.recording, simulation.truth
    points = 1.01 * truth.points
    points[:, 2] += 0.002 * (truth.points[:, 0] / 0.42 - 1.0) ** 2
    noise = np.random.default_rng(0).normal(size=(12, 6)) * 2e-4
    recording = seen_from(
        recording, replace(truth, points=points), cameras_from_target(truth), noise
    )
    targets = [replace(recording.targets[0], point_sigma=1e-4)]
    result = fgcalib.calibrate(replace(recording, targets=targets), QUICK)
    shape = result.targets[0].shape
    assert shape.scale.value == pytest.approx(1.01, abs=0.001)
    assert shape.flatness == pytest.approx(np.ptp(points[:, 2]), abs=3e-4)
    assert nees(result, truth) < 22.5
    found = transform(result.targets[0].parent_from_target, result.landmarks[0].points)
    np.testing.assert_allclose(found, transform(truth.parent_from_target, points), atol=1e-3)
