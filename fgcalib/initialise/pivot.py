"""A first tip and pivot from poses that turn about one point, despite wrong ones."""

from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, Mask
from fgcalib.initialise.thresholds import MISFIT
from fgcalib.initialise.travel import beside_pivot

_SAMPLES, _SAMPLE_SIZE = 100, 4
_SCORED_POSES = 500


class PivotFit(NamedTuple):
    tip: Array
    pivot: Array
    typical: float
    """The distance from the tip to the pivot in a typical pose."""
    inliers: Mask


def tips_at(poses: Array, tips: Array) -> Array:
    """(..., N, 3): tips (..., 3) of the tool frame in the base frame."""
    return np.asarray(np.einsum("nij,...j->...ni", poses[:, :3, :3], tips) + poses[:, :3, 3])


def fit_pivot(poses: Array) -> PivotFit:
    """The least median of the distances, refitted to the poses that agree with it."""
    rng, rank = np.random.default_rng(0), min(len(poses), _SCORED_POSES) // 2 + 1
    samples = poses[rng.integers(len(poses), size=(_SAMPLES, _SAMPLE_SIZE))]
    placed = tips_at(poses[rng.permutation(len(poses))[:_SCORED_POSES]], tips := _tips(samples))
    distances = np.linalg.norm(placed - np.median(placed, axis=1, keepdims=True), axis=2)
    tip = tips[np.sort(distances, axis=1)[:, rank].argmin()]
    inliers = np.ones(len(poses), bool)
    for is_last in (False, False, True):
        pivot = np.median(tips_at(poses[inliers], tip), axis=0)
        distances = np.linalg.norm(tips_at(poses, tip) - pivot, axis=1)
        typical = float(np.quantile(distances, min(0.5 + 2.0 / len(poses), 1.0)))
        inliers = distances <= MISFIT.outlier_ratio * typical + 1e-9
        tip = tip if is_last else _tips(poses[None, inliers])[0]
    return PivotFit(tip, pivot, typical, inliers)


def _tips(samples: Array) -> Array:
    return beside_pivot(samples[..., :3, :3], samples[..., :3, 3:], False)[0][..., 0]
