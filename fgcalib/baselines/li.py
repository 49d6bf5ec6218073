"""The closed forms of Li, Dong, Lu, Lou and Sun (2018), for camera poses of unknown scale.

In the paper's ``AX = ZB``, A is the inverse of `seen` and B is `robot`; its X and Z are the
inverses of ours. Their bundle adjustment is the graph with a trusted robot: see `through_graph`.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from fgcalib.baselines.fitting import minimise
from fgcalib.baselines.sample import Estimate, MethodError, Sample
from fgcalib.common.geometry import Array, invert, make_pose, nearest_rotation, skew

_UNIT_NORM_WEIGHT = 1e3  # the root of the paper's λ3 and λ4


def kronecker(sample: Sample) -> Estimate:
    """Equation 8: a cross product with A's translation removes the scale; one SVD solves it."""
    a, b = invert(sample.seen), sample.robot
    # At unit size, so that the arbitrary scale does not weight the equations.
    crosses = skew(a[:, :3, 3] / np.sqrt(np.mean(np.sum(a[:, :3, 3] ** 2, axis=1))))
    system = np.zeros((len(a), 12, 24))
    system[:, :9, :9], system[:, :9, 9:18] = _products(a, b), -np.eye(9)
    system[:, 9:, 9:18] = np.einsum("nij,nk->nijk", crosses, b[:, :3, 3]).reshape(-1, 3, 9)
    system[:, 9:, 18:21], system[:, 9:, 21:] = -crosses @ a[:, :3, :3], crosses
    vector = np.linalg.svd(system.reshape(-1, 24), full_matrices=False)[2][-1]
    x, z = _unit_pose(vector[:9], vector[18:21]), _unit_pose(vector[9:18], vector[21:])
    unexplained = (z @ b)[:, :3, 3] - a[:, :3, :3] @ x[:3, 3]
    return _estimate(sample, x, z, np.sum(unexplained * a[:, :3, 3]) / np.sum(a[:, :3, 3] ** 2))


def scaled_shah(sample: Sample) -> Estimate:
    """Equations 5 and 6: rotations first, then translations and the scale by least squares."""
    a, b = invert(sample.seen), sample.robot
    left, _, right = np.linalg.svd(_products(a, b).sum(axis=0))
    x, z = _unit_pose(right[0], np.zeros(3)), _unit_pose(left[:, 0], np.zeros(3))
    minus = np.broadcast_to(-np.eye(3), (len(a), 3, 3))
    design = np.concatenate([a[:, :3, :3], minus, a[:, :3, 3:]], axis=2).reshape(-1, 7)
    solution = np.linalg.lstsq(design, (z @ b)[:, :3, 3].ravel(), rcond=None)[0]
    x[:3, 3], z[:3, 3] = solution[:3], solution[3:6]
    return _estimate(sample, x, z, solution[6])


def scaled_dornaika(sample: Sample) -> Estimate:
    """Equation 4: quaternions, translations and the scale at once, from the scaled Shah."""
    a, b, start = invert(sample.seen), sample.robot, scaled_shah(sample)
    x, z = invert(start.x), invert(start.z)
    qa, qb, qx, qz = (Rotation.from_matrix(poses[..., :3, :3]).as_quat() for poses in (a, b, x, z))
    qa *= np.sign(np.sum(_times(qa, qx) * _times(qz, qb), axis=1))[:, None]
    pure = np.pad(b[:, :3, 3], ((0, 0), (0, 1)))

    def residuals(values: Array) -> Array:
        qx, qz, tx, tz, growth = np.split(values, [4, 8, 11, 14])
        turned = _times(_times(qz, pure), qz * (-1, -1, -1, 1))[:, :3]
        rotations = _times(qa, qx) - _times(qz, qb)
        translations = a[:, :3, :3] @ tx + growth * start.scale * a[:, :3, 3] - turned - tz
        norms = _UNIT_NORM_WEIGHT * np.array([1.0 - qx @ qx, 1.0 - qz @ qz])
        return np.concatenate([rotations.ravel(), translations.ravel(), norms])

    found = minimise(residuals, np.concatenate([qx, qz, x[:3, 3], z[:3, 3], [1.0]]))
    x = make_pose(Rotation.from_quat(found[:4]).as_matrix(), found[8:11])
    z = make_pose(Rotation.from_quat(found[4:8]).as_matrix(), found[11:14])
    return _estimate(sample, x, z, found[14] * start.scale)


def _products(a: Array, b: Array) -> Array:
    """(N, 9, 9): they map a row-major R to ``R_A @ R @ R_B.T``."""
    products: Array = np.einsum("nij,nkl->nikjl", a[:, :3, :3], b[:, :3, :3])
    return products.reshape(-1, 9, 9)


def _unit_pose(rotation: Array, translation: Array) -> Array:
    """From a null vector's parts, scaled to a determinant of 1."""
    size = np.cbrt(np.linalg.det(rotation.reshape(3, 3)))
    if abs(size) < 1e-6:
        raise MethodError("its linear system has no unique solution")
    return make_pose(nearest_rotation(rotation.reshape(3, 3) / size), translation / size)


def _times(first: Array, second: Array) -> Array:
    """Hamilton products of xyzw quaternions, which need not be of unit length."""
    u, s, v, t = first[..., :3], first[..., 3:], second[..., :3], second[..., 3:]
    scalar = s * t - np.sum(u * v, axis=-1, keepdims=True)
    return np.concatenate([s * v + t * u + np.cross(u, v), scalar], axis=-1)


def _estimate(sample: Sample, x: Array, z: Array, scale: float) -> Estimate:
    if not scale > 0.0:
        raise MethodError("it finds a scale that is not positive")
    return sample.estimate(invert(x), invert(z), scale=float(scale))
