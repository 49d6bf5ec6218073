"""Rows in which a tracker had lost its tool."""

from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array, Mask
from fgcalib.read.poses.rows import PoseRows, share_of_rigid_rows

_NO_VALUE = 1e27  # NDI's trackers write -3.697314e28
_LEAD = 2  # an index and a time


def is_blank(numbers: Array) -> Mask:
    """Which rows have no value of a pose at all. A matrix may keep its zeros and its one."""
    missing = ~(np.abs(numbers) < _NO_VALUE)
    fixed = missing | (numbers == 0.0) | (numbers == 1.0)
    fixed[:, :_LEAD] |= np.cumsum(missing, axis=1)[:, :_LEAD] == 0
    blank: Mask = fixed.all(axis=1) & (missing.sum(axis=1) >= min(4, numbers.shape[1]))
    return blank


def without_lost(rows: PoseRows) -> tuple[PoseRows, Mask]:
    """The rows with each lost pose replaced by the one before it, and which those are."""
    numbers, lost = rows.numbers.copy(), is_blank(rows.numbers)
    numbers[lost[:, None] & ~(np.abs(numbers) < _NO_VALUE)] = np.nan
    for size in (16, 12, 7):  # zeros are a pose as six numbers, but no matrix and no quaternion
        zeros = ~numbers[:, -size:].any(axis=1)
        if zeros.any() and not zeros.all() and share_of_rigid_rows(numbers[~zeros, -size:]) > 0.5:
            numbers[zeros, -size:], lost = np.nan, lost | zeros
            break
    if lost.all() or not lost.any():
        return rows, np.zeros(len(lost), bool)
    sources = np.maximum.accumulate(np.where(lost, np.argmin(lost), np.arange(len(lost))))
    is_lead = np.cumsum(np.isnan(numbers), axis=1) == 0
    covariances = None if rows.covariances is None else rows.covariances[sources]
    filled = np.where(is_lead, numbers, numbers[sources])
    return replace(rows, numbers=filled, covariances=covariances), lost
