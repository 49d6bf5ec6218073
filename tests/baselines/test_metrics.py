from dataclasses import replace

import numpy as np
import pytest

from fgcalib.baselines.metrics import held_out_errors, measure, pose_error
from fgcalib.common.geometry import exp_pose, make_pose, transform
from support.compared import precise


def test_absolute_error_is_an_angle_and_a_distance():
    pose = exp_pose([0.3, 1.0, -2.0, 4.0, 5.0, 6.0])
    turn = make_pose(exp_pose([0.0, 0.03, 0.04, 0, 0, 0])[:3, :3], [0.003, 0.0, 0.004])
    error = pose_error(pose, pose @ turn)
    assert (error.rotation, error.translation) == pytest.approx((0.05, 0.005))


@pytest.mark.parametrize("mount", ["eye-in-hand", "eye-to-hand"])
def test_a_target_misplaced_by_5_mm(mount):
    sample, truth = precise(mount)
    shift = np.array([0.003, 0.0, 0.004])
    z = truth.parent_from_target @ make_pose(np.eye(3), shift)
    estimate = sample.estimate(truth.parent_from_cameras[0], z)

    def moves(points):
        """Pixels that the shift moves these points by, in every view."""
        before, after = (
            transform(sample.seen, placed).reshape(-1, 3) for placed in (points, points + shift)
        )
        return np.hypot(*(truth.intrinsics.project(after) - truth.intrinsics.project(before)).T)

    metrics = measure(sample, estimate)

    assert metrics.relative.translation == pytest.approx(0.005, rel=0.01)
    assert metrics.reconstruction == pytest.approx(0.005**2, rel=0.01)
    assert metrics.reprojection_rms == pytest.approx(np.mean(moves(truth.points) ** 2) ** 0.5, 0.02)
    centre = truth.points.mean(axis=0, keepdims=True)
    assert metrics.centre_reprojection == pytest.approx(moves(centre).mean(), rel=0.01)
    metres = [error.metres for error in held_out_errors(sample, estimate)]
    assert metres == pytest.approx([0.005**2] * len(sample.seen), rel=0.02)
    # AX = XB has no target in it.
    assert metrics.relative_motion.translation < 1e-4 and metrics.motion_reprojection_rms < 0.02
    assert max(metrics.relative.rotation, metrics.relative_motion.rotation) < 3e-5


def test_a_turned_camera_shows_in_both_forms():
    sample, truth = precise()
    x = truth.parent_from_cameras[0] @ exp_pose([0.01, 0, 0, 0, 0, 0])
    metrics = measure(sample, sample.estimate(x, truth.parent_from_target))
    assert metrics.relative.rotation == pytest.approx(0.01, rel=0.01)
    assert 0.003 < metrics.relative_motion.rotation < 0.02
    assert metrics.motion_reprojection_rms > 5.0


def test_a_method_with_its_own_lens_is_judged_by_poses_under_that_lens():
    sample, truth = precise()
    estimate = sample.estimate(truth.parent_from_cameras[0], truth.parent_from_target)
    miscalibrated = replace(sample, seen=sample.seen @ exp_pose([0, 0, 0, 0, 0, 0.01]))
    assert measure(miscalibrated, estimate).relative.translation > 0.009
    assert measure(miscalibrated, replace(estimate, refits_camera=True)).relative.translation < 1e-4
