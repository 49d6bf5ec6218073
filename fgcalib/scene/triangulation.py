"""Intersecting the rays of many tracks at once, despite false matches."""

from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask

_HYPOTHESES = 16
_REWEIGHTINGS = 4


class Rays(NamedTuple):
    """Observations of landmarks, all in one frame."""

    tracks: Indices
    """Each one's landmark, numbered from 0 without gaps."""
    origins: Array
    directions: Array
    """Of unit length."""
    focal_lengths: Array

    def total(self, values: Array | Mask) -> Array:
        """Sum (N, ...) over each track."""
        columns = np.asarray(values, float).reshape(len(values), -1).T
        sums = np.array([np.bincount(self.tracks, column) for column in columns], float).T
        return sums.reshape(-1, *values.shape[1:])

    def residuals(self, points: Array) -> Array:
        """About how many pixels each ray passes from its point; many for a point behind it."""
        towards = points[self.tracks] - self.origins
        towards /= np.maximum(np.linalg.norm(towards, axis=1, keepdims=True), 1e-12)
        residuals: Array = np.linalg.norm(towards - self.directions, axis=1) * self.focal_lengths
        return residuals

    def parallax(self, used: Mask) -> Array:
        """Twice the root mean square angle of each track's used rays from their mean."""
        mean = self.total(self.directions * used[:, None]) / self.total(used).clip(1)[:, None]
        angles: Array = 2.0 * np.sqrt((1.0 - (mean**2).sum(axis=1)).clip(0.0))
        return angles


def triangulate(rays: Rays) -> Array:
    """Each track's point (T, 3): the best of several pairs of rays, refined with the others."""
    across = np.eye(3) - rays.directions[:, :, None] * rays.directions[:, None, :]
    anchors = across @ rays.origins[:, :, None]
    counts = np.bincount(rays.tracks)
    order, starts = np.argsort(rays.tracks, kind="stable"), np.cumsum(counts) - counts
    rng = np.random.default_rng(0)
    points, costs = np.zeros((len(counts), 3)), np.full(len(counts), np.inf)
    for _ in range(_HYPOTHESES):
        first = rng.integers(counts)
        second = (first + 1 + rng.integers((counts - 1).clip(1))) % counts
        pairs = order[starts + np.array([first, second])]
        trial = _solve(across[pairs].sum(axis=0), anchors[pairs].sum(axis=0))
        trial_costs = rays.total(np.log1p(rays.residuals(trial) ** 2))
        better = trial_costs < costs
        points[better], costs[better] = trial[better], trial_costs[better]
    for _ in range(_REWEIGHTINGS):
        residuals = rays.residuals(points)
        reach = ((points[rays.tracks] - rays.origins) ** 2).sum(axis=1).clip(1e-12)
        weights = (
            1.0 + (residuals / max(4.0 * float(np.median(residuals)), 0.1)) ** 2
        ) ** -2 / reach
        weights = (weights / rays.total(weights)[rays.tracks])[:, None, None]
        points = _solve(rays.total(weights * across), rays.total(weights * anchors))
    return points


def _solve(normal: Array, right: Array) -> Array:
    # Parallel rays meet nowhere. They get some point, and fail the test of parallax.
    return np.asarray(np.linalg.solve(normal + 1e-12 * np.eye(3), right)[..., 0], float)
