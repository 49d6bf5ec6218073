"""Gauss-Newton refinement of a target's pose from its pixels."""

import numpy as np

from fgcalib.common.geometry import Array, exp_pose, transform
from fgcalib.data.intrinsics import Intrinsics

_RIDGE = 1e-12  # at the level of rounding; a degenerate view must not fail the whole stack


def refine_poses(
    camera_from_target: Array,
    points: Array,
    pixels: Array,
    intrinsics: Intrinsics,
    *,
    steps: int = 2,
    settled_angle: float = 0.0,
) -> Array:
    """The poses (..., 4, 4) that best project `points` (..., N, 3) to `pixels` (..., N, 2).

    The start must be near, and the pixels free of outliers. It stops early after a step that
    turns no pose by `settled_angle`.
    """
    poses, stack = camera_from_target, camera_from_target.shape[:-2]
    for _ in range(steps):
        expected, jacobian = intrinsics.project_with_motion(transform(poses, points).reshape(-1, 3))
        jacobian = jacobian.reshape(*stack, -1, 6)
        residuals = pixels.reshape(*stack, -1, 1) - expected.reshape(*stack, -1, 1)
        information, ridge = jacobian.swapaxes(-1, -2) @ jacobian, _RIDGE * np.eye(6)
        step = np.linalg.solve(
            information * (1.0 + ridge) + ridge, jacobian.swapaxes(-1, -2) @ residuals
        )[..., 0]
        poses = exp_pose(step) @ poses
        if np.abs(step[..., :3]).max() < settled_angle:
            break
    return poses
