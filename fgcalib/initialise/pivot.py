"""A first tip and pivot from poses that turn about one point, despite wrong ones."""

from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask
from fgcalib.initialise.thresholds import MISFIT
from fgcalib.initialise.travel import beside_pivot

_SAMPLES, _SAMPLE_SIZE = 100, 4
_SCORED_POSES = 500
_AT_REST = np.radians(1.0)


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
    varied = poses[_turned(poses)]
    rng, rank = np.random.default_rng(0), min(len(varied), _SCORED_POSES) // 2 + 1
    samples = varied[rng.integers(len(varied), size=(_SAMPLES, _SAMPLE_SIZE))]
    placed = tips_at(varied[rng.permutation(len(varied))[:_SCORED_POSES]], tips := _tips(samples))
    distances = np.linalg.norm(placed - np.median(placed, axis=1, keepdims=True), axis=2)
    tip = tips[np.sort(distances, axis=1)[:, rank].argmin()]
    inliers = np.ones(len(varied), bool)
    for is_last in (False, False, True):
        pivot = np.median(tips_at(varied[inliers], tip), axis=0)
        distances = np.linalg.norm(tips_at(varied, tip) - pivot, axis=1)
        typical = float(np.quantile(distances, min(0.5 + 2.0 / len(varied), 1.0)))
        limit = MISFIT.outlier_ratio * typical + 1e-9
        inliers = distances <= limit
        tip = tip if is_last else _tips(varied[None, inliers])[0]
    return PivotFit(
        tip, pivot, typical, np.linalg.norm(tips_at(poses, tip) - pivot, axis=1) <= limit
    )


def _turned(poses: Array) -> Indices:
    """Those that have turned since the last one kept. A tool at rest fits any tip."""
    kept = [0]
    for row, rotation in enumerate(poses[:, :3, :3]):
        if np.linalg.norm(rotation - poses[kept[-1], :3, :3]) > np.sqrt(2.0) * _AT_REST:
            kept.append(row)
    return np.array(kept) if len(kept) > _SAMPLE_SIZE else np.arange(len(poses))


def _tips(samples: Array) -> Array:
    return beside_pivot(samples[..., :3, :3], samples[..., :3, 3:], False)[0][..., 0]
