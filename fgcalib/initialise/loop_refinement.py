"""Refining a loop's X and Z with rotations and positions together.

The closed form takes the rotations from the rotations alone. A small marker's orientation is poor
and its position is good, so the positions must have their say.
"""

import numpy as np

from fgcalib.common.geometry import (
    Array,
    adjoint,
    exp_pose,
    invert,
    rotation_vector,
    scale_positions,
)
from fgcalib.initialise.loop import Loop

_STEPS = 3
_SETTLED = 1e-4  # radians
_MAX_WEIGHT_RATIO = 1e3  # between a turn and the shift that it makes at the working distance


def refine_loop(loop: Loop, x: Array, z: Array, scale: float) -> tuple[Array, Array]:
    """Gauss-Newton steps that weigh each kind of gap by its own scatter. No view is an outlier."""
    seen = scale_positions(loop.seen[:, 0], scale)
    reach = float(loop.reach(scale))
    units = np.repeat([1.0, reach], 3)
    by_x = adjoint(invert(seen))
    by_z = np.broadcast_to(-np.eye(6), by_x.shape)
    jacobian = by_x + by_z if loop.motions else np.concatenate([by_x, by_z], axis=2)
    jacobian = jacobian / units[:, None] * np.resize(units, jacobian.shape[2])
    for _ in range(_STEPS):
        closed = invert(z) @ loop.robot @ x @ seen
        gaps = np.hstack([rotation_vector(closed), closed[:, :3, 3] / reach])
        sizes = np.sqrt(np.mean(gaps.reshape(-1, 2, 3) ** 2, axis=(0, 2))) + 1e-12
        weights = np.repeat(1.0 / np.maximum(sizes, sizes.max() / _MAX_WEIGHT_RATIO), 3)
        design = (jacobian * weights[:, None]).reshape(-1, jacobian.shape[2])
        # What the motion hardly tells, such as a SCARA's height, must not follow the noise.
        ridge = np.eye(design.shape[1]) * len(loop) * (2e-3 * weights.min()) ** 2
        ridge += np.diag(np.resize(np.repeat([0.0, 1.0], 3), len(ridge))) * (
            len(loop) * (2e-3 * loop.turning * weights[3]) ** 2
        )
        step = -np.linalg.solve(design.T @ design + ridge, design.T @ (gaps * weights).ravel())
        x = x @ exp_pose(step[:6] * units)
        z = x if loop.motions else z @ exp_pose(step[6:] * units)
        if np.abs(step[:3]).max() < _SETTLED:
            break
    return x, z
