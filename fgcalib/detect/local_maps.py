"""Where a board's points fall in an image, judged from matches nearby, whatever the lens."""

from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array

_SERIAL_PRODUCT = 250_000
"""A larger matrix product wakes OpenBLAS's threads, which then spin on the detector's cores."""


class LocalMaps(NamedTuple):
    """Near query n, the board offset s is at ``pixels + axes @ s``."""

    pixels: Array
    """(N, 2)"""
    axes: Array
    """(N, 2, 2)"""


def local_maps(known: Array, pixels: Array, queries: Array) -> LocalMaps:
    """A homography for each of `queries`, fitted to the `known` points nearest it.

    Board coordinates are in units of about the spacing of the known points.
    """
    middle, centre = known.mean(axis=0), pixels.mean(axis=0)
    spread = pixels.std() + 1e-9
    known, queries, image = known - middle, queries - middle, (pixels - centre) / spread
    lifted = np.column_stack([known, np.ones(len(known))])
    rows = np.zeros((len(known), 2, 9))
    rows[:, 0, :3] = rows[:, 1, 3:6] = lifted
    rows[:, :, 6:8] = -image[:, :, None] * known[:, None, :]
    rows[:, :, 8] = image
    products = (rows.swapaxes(1, 2) @ rows).reshape(-1, 81)
    normal = np.empty((len(queries), 81))
    chunk = max(1, _SERIAL_PRODUCT // products.size)
    for start in range(0, len(queries), chunk):
        x, y = queries[start : start + chunk].T[:, :, None]
        nearness = 1.0 / (2.0 + (x - known[:, 0]) ** 2 + (y - known[:, 1]) ** 2)
        normal[start : start + chunk] = (nearness * nearness * nearness) @ products
    system = normal.reshape(-1, 9, 9)
    system /= system[:, 2:3, 2:3].copy()
    entries = np.linalg.solve(system[:, :8, :8] + 1e-12 * np.eye(8), system[:, :8, 8:])[..., 0]
    matrices = np.column_stack([entries, np.ones(len(queries))]).reshape(-1, 3, 3)
    mapped = (matrices[:, :, :2] @ queries[:, :, None])[..., 0] + matrices[:, :, 2]
    depth = np.maximum(mapped[:, 2:], 1e-6)
    position, recession = mapped[:, :2] / depth, matrices[:, 2, :2] / depth
    axes = matrices[:, :2, :2] / depth[:, :, None] - position[:, :, None] * recession[:, None, :]
    return LocalMaps(centre + spread * position, spread * axes)
