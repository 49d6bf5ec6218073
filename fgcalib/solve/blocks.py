"""The Jacobian's columns of the local variables, which touch each row in one block at most."""

from copy import copy
from typing import Any

import numpy as np

from fgcalib.common.geometry import Array, Indices
from fgcalib.graph.keys import STATION_KINDS, Key, kind_of, moment_of


def local_blocks(keys: list[int], factor_keys: list[list[int]]) -> list[list[int]]:
    """The most numerous variables, in small blocks that no factor joins to each other.

    Those are the landmarks, or else the variables of each station, or else the stops.
    """
    kinds = {key: kind_of(key) for key in keys}
    choices = (Key.LANDMARK,), STATION_KINDS, (Key.STOP,)
    local = next((choice for choice in choices if set(choice) & set(kinds.values())), ())
    owners = {
        k: moment_of(k)[1] if local is STATION_KINDS else k for k in keys if kinds[k] in local
    }
    chosen = set(owners.values())
    for joined in factor_keys:
        chosen.difference_update(sorted(chosen & {owners[k] for k in joined if k in owners})[1:])
    blocks: dict[int, list[int]] = {owner: [] for owner in sorted(chosen)}
    for key, owner in owners.items():
        blocks.get(owner, []).append(key)

    return list(blocks.values())


class BlockColumns:
    """A matrix L of `rows` × (`count` × `size`), from its non-zero entries."""

    def __init__(
        self, shape: tuple[int, int, int], rows: Indices, columns: Indices, entries: Array
    ) -> None:
        height, self.count, self.size = shape
        self.packed = np.zeros((height, self.size))
        """Each row's entries within its block."""
        self.packed[rows, columns % self.size] = entries
        self._owners = np.zeros(height, np.intp)
        self._owners[rows] = columns // self.size

        # Each block's rows side by side, padded with row 0 at weight 0, make products batched.
        touched = np.flatnonzero(self.packed.any(axis=1))
        touched = touched[np.argsort(self._owners[touched], kind="stable")]
        lengths = np.bincount(self._owners[touched], minlength=self.count)
        self._filled = np.arange(lengths.max(initial=0)) < lengths[:, None]
        self._grid = np.zeros(self._filled.shape, np.intp)
        self._grid[self._filled] = self._touched = touched
        self._stacked = self.packed[self._grid] * self._filled[..., None]

    def with_rows_mixed(self, rows: Indices, mixing: Array) -> "BlockColumns":
        """With each set of `rows` (N, 6), which share a block, multiplied by `mixing` (6, 6)."""
        mixed = copy(self)
        mixed.packed = self.packed.copy()
        mixed.packed[rows] = mixing @ self.packed[rows]
        mixed._stacked = mixed.packed[self._grid] * self._filled[..., None]
        return mixed

    def transposed_times(self, weights: Array, matrix: Any) -> Array:
        """``L.T @ diag(weights) @ matrix`` as (count, size, columns). `matrix` may be sparse."""
        if isinstance(matrix, np.ndarray):
            weighted = self._stacked * weights[self._grid][..., None]
            return np.asarray(weighted.swapaxes(1, 2) @ matrix[self._grid])
        rows, places = np.nonzero(self.packed)
        cells = rows, self._owners[rows] * self.size + places
        sparse = type(matrix)(
            (self.packed[rows, places], cells), shape=(len(weights), self.count * self.size)
        )
        product: Array = (sparse.T.multiply(weights) @ matrix).toarray()
        return product.reshape(self.count, self.size, matrix.shape[1])

    def times(self, blocks: Array, rows: Indices | None = None) -> Array:
        """``L @ blocks`` for (count, size, columns), or only these rows of it."""
        if rows is not None and self.count:
            some: Array = (self.packed[rows, None] @ blocks[self._owners[rows]])[:, 0]
            return some
        product = np.zeros((len(self.packed), blocks.shape[2]))
        product[self._touched] = (self._stacked @ blocks)[self._filled]
        return product if rows is None else product[rows]

    def dense_rows(self, rows: Indices) -> tuple[Indices, Array]:
        """The blocks that these rows touch, and the rows within those blocks' columns."""
        if not self.count:
            return np.zeros(0, np.intp), np.zeros((len(rows), 0))
        blocks, places = np.unique(self._owners[rows], return_inverse=True)
        dense = np.zeros((len(rows), len(blocks), self.size))
        dense[np.arange(len(rows)), places] = self.packed[rows]
        return blocks, dense.reshape(len(rows), -1)

    def squares_under(self, blocks: Array) -> Array:
        """The diagonal of ``L @ blocks @ L.T`` for (count, size, size)."""
        squares, stacked = np.zeros(len(self.packed)), self._stacked
        squares[self._touched] = np.einsum("brs,brs->br", stacked @ blocks, stacked)[self._filled]
        return squares
