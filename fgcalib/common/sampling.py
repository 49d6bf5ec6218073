"""Choosing a few of many, without randomness."""

from functools import lru_cache

import numpy as np

from fgcalib.common.geometry import Indices


def spread_subset(count: int, limit: int) -> Indices:
    """Up to `limit` of ``range(count)``, spread out but in step with no grid's rows."""
    return np.arange(count) if count <= limit else _golden_steps(count, limit).copy()


@lru_cache(maxsize=64)  # every view of a board asks the same
def _golden_steps(count: int, limit: int) -> Indices:
    golden = (np.sqrt(5.0) - 1.0) / 2.0
    edges = np.linspace(0, count, limit + 1).astype(int)
    return np.array(edges[:-1] + np.arange(limit) * golden % 1.0 * np.diff(edges), np.intp)
