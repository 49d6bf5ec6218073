"""A small dense Gauss-Helmert adjustment (Ulrich and Hillemann, section III-D), as an oracle.

It shares no code with fgcalib: the projection and the exponential are its own, the Jacobians are
numerical, and the robot poses are observations only, never unknowns.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm
from threadpoolctl import threadpool_limits

_STEP = 1e-6


class Adjustment(NamedTuple):
    parent_from_camera: np.ndarray
    parent_from_target: np.ndarray
    lens: np.ndarray
    """fx, fy, cx, cy and the division model's coefficient."""
    covariance: np.ndarray
    """Of those three, poses as right perturbations ``[rx ry rz tx ty tz]``."""
    base_from_tool: np.ndarray
    """The corrected observations."""
    squares: np.ndarray
    """The weighted squared corrections of pixels, robot rotations and robot translations."""
    redundancies: np.ndarray
    """Of the same three groups."""


def exp(tangent):
    rx, ry, rz, tx, ty, tz = tangent
    return expm(np.array([[0, -rz, ry, tx], [rz, 0, -rx, ty], [-ry, rx, 0, tz], [0, 0, 0, 0]]))


def project(points, lens):
    """The division model, inverted in closed form."""
    ideal = points[:, :2] / points[:, 2:]
    gain = 2.0 / (1.0 + np.sqrt(1.0 - 4.0 * lens[4] * np.sum(ideal**2, axis=1, keepdims=True)))
    return ideal * gain * lens[:2] + lens[2:4]


def _slopes(function, size):
    steps = _STEP * np.eye(size)
    return np.column_stack([(function(s) - function(-s)) / (2.0 * _STEP) for s in steps])


@threadpool_limits.wrap(limits=1, user_api="blas")
def adjust(views, start, sigmas, *, on_tool, hold_lens=False):
    """Solve f(unknowns, observations + corrections) = 0 with the least weighted corrections.

    Args:
        views: each a reported base_from_tool, target points (M, 3) and their pixels (M, 2).
        start: parent_from_camera, parent_from_target and the lens.
        sigmas: of a pixel, the robot's rotation and its translation.
    """
    x, z, lens = start
    size = 12 if hold_lens else 17
    groups = np.concatenate([[1, 1, 1, 2, 2, 2] + [0] * pixels.size for *_, pixels in views])
    variances = np.asarray(sigmas, float)[groups] ** 2
    ends = np.cumsum([6 + pixels.size for *_, pixels in views])[:-1]
    corrections = np.zeros(len(groups))

    def moved(step):
        return x @ exp(step[:6]), z @ exp(step[6:12]), lens + np.pad(step[12:], (0, 17 - size))

    def condition(view, unknowns, tool_correction):
        (reported, points, pixels), (x, z, lens) = view, unknowns
        tool = reported @ exp(tool_correction)
        pose = np.linalg.inv(tool @ x) @ z if on_tool else np.linalg.inv(x) @ tool @ z
        return (project(points @ pose[:3, :3].T + pose[:3, 3], lens) - pixels).ravel()

    def conditions(unknowns, parts):
        return np.concatenate(
            [
                condition(v, unknowns, correction[:6]) - correction[6:]
                for v, correction in zip(views, parts, strict=True)
            ]
        )

    def by_observations(view, correction):
        by_tool = _slopes(lambda step: condition(view, (x, z, lens), correction[:6] + step), 6)
        return np.hstack([by_tool, -np.eye(len(by_tool))])

    for _ in range(20):
        parts = np.split(corrections, ends)
        a = _slopes(lambda step, parts=parts: conditions(moved(step), parts), size)
        b = block_diag(*map(by_observations, views, parts))
        misclosure = conditions((x, z, lens), parts) - b @ corrections
        weight = np.linalg.inv((b * variances) @ b.T)
        covariance = np.linalg.inv(a.T @ weight @ a)
        step = -covariance @ a.T @ weight @ misclosure
        corrections = -variances * (b.T @ weight @ (a @ step + misclosure))
        x, z, lens = moved(step)
        if np.abs(step / np.sqrt(np.diag(covariance))).max() < 1e-4:
            break
    else:
        raise AssertionError("the Gauss-Helmert adjustment does not converge")
    absorbed = weight @ a
    redundancies = variances * np.sum(b * ((weight - absorbed @ covariance @ absorbed.T) @ b), 0)
    parts = np.split(corrections, ends)
    return Adjustment(
        x,
        z,
        lens,
        covariance,
        np.array(
            [view[0] @ exp(correction[:6]) for view, correction in zip(views, parts, strict=True)]
        ),
        np.bincount(groups, corrections**2 / variances),
        np.bincount(groups, redundancies),
    )
