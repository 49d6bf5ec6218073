"""The linearised graph, solved again cheaply for other noise levels.

Variance components need the redundancy of each group of observations at many trial noise
levels, and outlier tests need it for single factors. GTSAM's marginals would want a new
linearisation and elimination each time, so its Jacobian is reduced here instead.
"""

from collections.abc import Collection, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from fgcalib.common.geometry import Array, Indices
from fgcalib.common.singular import refusing_singular, undetermined
from fgcalib.data.posterior import Posterior
from fgcalib.graph.build import Graph
from fgcalib.graph.keys import dimension
from fgcalib.graph.noise import NoiseGroup, NoiseLevels, NoiseShapes, PoseGroups, noise_root
from fgcalib.solve.blocks import BlockColumns, local_blocks
from fgcalib.solve.innovation import Innovation

_DENSE_LIMIT = 20_000_000  # entries of the shared variables' Jacobian
_FEW_COLUMNS, _DENSE_SHARE = 500, 0.1
_CHUNK = 2048  # rows
_LEFT_OUT_SCALE = 1e-3  # not zero, which could leave a variable with nothing to hold it


class LinearSystem:
    """The whitened system ``A step = b``, with its columns split into shared and local ones."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.levels, self.shapes = graph.noise, graph.model.noise_shapes
        """The noise that the rows are whitened with."""
        keys = graph.keys()
        factors = [graph.factors.at(index) for index in range(graph.factors.size())]
        self.blocks = local_blocks(keys, [factor.keys() for factor in factors])
        """Local variables that factors join, the one that names the block first."""
        sizes = {key: dimension(graph.state[key]) for key in keys}
        self.unknowns = sum(sizes.values())
        self.local_dimension = sizes[self.blocks[0][0]] if self.blocks else 1
        block_size = self.local_dimension * max(map(len, self.blocks), default=1)
        self.local_starts = {
            key: number * block_size + place * self.local_dimension
            for number, block in enumerate(self.blocks)
            for place, key in enumerate(block)
        }
        self.shared_sizes = {key: sizes[key] for key in keys if key not in self.local_starts}
        self.starts = np.cumsum([0] + [factor.dim() for factor in factors])
        """The first row of each factor, and the number of rows."""

        rows, columns, entries = graph.factors.linearize(graph.values()).sparseJacobian_()
        if not np.isfinite(entries).all():
            raise undetermined()
        # GTSAM orders the columns by key. Here the local ones come first, in blocks of one size.
        split = len(self.blocks) * block_size
        ends = (split + np.cumsum([0, *self.shared_sizes.values()])).tolist()
        firsts = self.local_starts | dict(zip(self.shared_sizes, ends, strict=False))
        places = np.array([firsts[key] + i for key in keys for i in range(sizes[key])] + ends[-1:])
        rows, columns = rows.astype(np.intp) - 1, places[columns.astype(np.intp) - 1]
        height, width = int(self.starts[-1]), ends[-1] - split
        is_local, is_b = columns < split, columns == ends[-1]
        self.b: Array = np.bincount(rows[is_b], entries[is_b], height).astype(float)
        shape = height, len(self.blocks), block_size
        self.local = BlockColumns(shape, rows[is_local], columns[is_local], entries[is_local])
        padding = np.ones(split)
        padding[places[places < split]] = 0.0
        self.padding = padding.reshape(-1, block_size, 1) * np.eye(block_size)

        is_shared = ~(is_local | is_b)
        entries, cells = entries[is_shared], (rows[is_shared], columns[is_shared] - split)
        is_full = width <= _FEW_COLUMNS or len(entries) > _DENSE_SHARE * height * width
        self.is_dense = is_full and height * width <= _DENSE_LIMIT
        self.shared: Any
        if self.is_dense:
            self.shared = np.zeros((height, width))
            self.shared[cells] = entries
        else:
            import scipy.sparse

            self.shared = scipy.sparse.csr_array((entries, cells), shape=(height, width))
        self._index_groups()

    def _index_groups(self) -> None:
        rows: dict[NoiseGroup, list[Indices]] = {}
        self.observations: dict[NoiseGroup, float] = {}
        self.weights = np.repeat([f.weight for f in self.graph.labels], np.diff(self.starts))
        for index, label in enumerate(self.graph.labels):
            factor_rows = self.rows_of(index)
            for group, part in zip(
                label.groups, factor_rows.reshape(len(label.groups) or 1, -1), strict=False
            ):
                rows.setdefault(group, []).append(part)
                count = label.weight * (label.observations or len(part))
                self.observations[group] = self.observations.get(group, 0) + count
        self.group_rows = {group: np.concatenate(parts) for group, parts in rows.items()}

    def rows_of(self, factor: int) -> Indices:
        return np.arange(self.starts[factor], self.starts[factor + 1])

    @cached_property
    def pose_factors(self) -> Mapping[PoseGroups, list[int]]:
        """The factors of each source of poses whose noise is estimated."""
        factors: dict[PoseGroups, list[int]] = {}
        for number, label in enumerate(self.graph.labels):
            if label.is_pose and label.groups:
                factors.setdefault((label.groups[0], label.groups[1]), []).append(number)
        return factors

    def rewhitened(self, levels: NoiseLevels, shapes: NoiseShapes) -> "LinearSystem":
        """The system with its poses' rows whitened by these levels and shapes."""
        system, scales = copy(self), np.ones(len(self.b))
        system.levels, system.shapes = dict(self.levels), shapes
        mixing = None
        if not self.is_dense:
            import scipy.sparse

            mixing = scipy.sparse.lil_array(scipy.sparse.diags_array(scales))
        system.b, system.shared = self.b.copy(), self.shared.copy()
        for groups, factors in self.pose_factors.items():
            rows = self.starts[factors][:, None] + np.arange(6)
            earlier = noise_root(groups, self.levels, self.shapes)
            block: Array = np.asarray(np.linalg.solve(noise_root(groups, levels, shapes), earlier))
            system.levels.update((group, levels[group]) for group in groups)
            system.local = system.local.with_rows_mixed(rows, block)
            system.b[rows] = self.b[rows] @ block.T
            if mixing is None:
                system.shared[rows] = block @ self.shared[rows]
            else:
                cells = np.broadcast_arrays(rows[:, :, None], rows[:, None, :], block)
                mixing[cells[0].ravel(), cells[1].ravel()] = cells[2].ravel()
        if mixing is not None:
            system.shared = scipy.sparse.csr_array(mixing.tocsr() @ self.shared)
        return system

    def solve(self, noise: NoiseLevels, left_out: Collection[int] = ()) -> "LinearSolution":
        """The solution for these noise levels, with almost no weight on the factors `left_out`."""
        with refusing_singular():
            return LinearSolution(self, noise, left_out)


class LinearSolution:
    """The least-squares solution of a system whose rows are weighted anew."""

    def __init__(self, system: LinearSystem, noise: NoiseLevels, left_out: Collection[int]) -> None:
        scales = np.ones(len(system.b))
        for group, rows in system.group_rows.items():
            scales[rows] = system.levels[group] / noise[group]
        for factor in left_out:
            scales[system.rows_of(factor)] *= _LEFT_OUT_SCALE
        self.system, self.noise, self.left_out, self.scales = system, dict(noise), left_out, scales
        local, weights = system.local, scales**2
        local_information = local.transposed_times(weights, local.packed) + system.padding
        self._local_covariance: Array = np.asarray(np.linalg.inv(local_information))
        cross = local.transposed_times(weights, system.shared)
        self._gain = -self._local_covariance @ cross
        local_step = self._local_covariance @ local.transposed_times(weights, system.b[:, None])
        remainder = system.b - local.times(local_step)[:, 0]
        if system.is_dense:
            # Eliminating in the rows first keeps the digits that normal equations would cancel.
            self._reduced = reduced = local.times(self._gain)
            reduced += system.shared
            reduced *= scales[:, None]
            information, gradient = reduced.T @ reduced, reduced.T @ (scales * remainder)
        else:
            information = (system.shared.T.multiply(weights) @ system.shared).toarray()
            information += np.tensordot(cross, self._gain, ((0, 1), (0, 1)))
            gradient = system.shared.T @ (weights * remainder)
        self.shared_covariance = _inverse(information)
        self.shared_step = self.shared_covariance @ gradient
        local_step += self._gain @ self.shared_step[:, None]
        self._local_step = local_step.ravel()
        change = system.shared @ self.shared_step + local.times(local_step)[:, 0]
        self.residuals: Array = scales * (system.b - change)
        """Whitened, after the step."""
        self.step_length = float(np.linalg.norm(scales * change))
        """In standard deviations."""

    def reduced_rows(self, rows: Indices) -> Array:
        """Whitened rows on the shared variables, with the local ones following them."""
        system = self.system
        if system.is_dense:
            return np.asarray(self._reduced[rows])
        reduced: Array = system.shared[rows].toarray() + system.local.times(self._gain, rows)
        return reduced * self.scales[rows, None]

    def normal_rows(self, rows: Indices, columns: Indices) -> tuple[Array, Array, Array]:
        """These `columns`' part of the normal equations that the `reduced_rows` alone give.

        Returns the gradient, the information, and that times the shared covariance.
        """
        system, covariance = self.system, self.shared_covariance
        if system.is_dense:
            reduced = self._reduced[rows]
            own = reduced[:, columns].T
            information = own @ reduced
            return own @ self.residuals[rows], information, information @ covariance
        # The reduced rows are full, but they are sparse ones plus a product of low rank.
        scales = self.scales[rows, None]
        blocks, local = system.local.dense_rows(rows)
        shared, local = system.shared[rows].multiply(scales).tocsr(), local * scales
        gain, own = self._gain[blocks].reshape(-1, len(covariance)), shared[:, columns].T.tocsr()
        on_locals = (shared.T @ local).T + (local.T @ local) @ gain
        sparse = own @ shared
        left = np.hstack([own @ local, gain[:, columns].T])
        right = np.vstack([gain, on_locals])
        residuals = self.residuals[rows]
        return (
            own @ residuals + (residuals @ local) @ gain[:, columns],
            sparse.toarray() + left @ right,
            sparse @ covariance + left @ (right @ covariance),
        )

    @cached_property
    def posterior(self) -> Posterior[int]:
        system, size = self.system, self.system.local_dimension
        return Posterior(
            system.shared_sizes,
            [block[0] for block in system.blocks],
            self.shared_covariance,
            self._gain[:, :size],
            self._local_covariance[:, :size, :size],
        )

    def steps(self) -> Mapping[int, Array]:
        """The Gauss-Newton step of each variable."""
        size, starts = self.system.local_dimension, self.system.local_starts
        shared = {key: self.shared_step[part] for key, part in self.posterior.slices.items()}
        return shared | {
            key: self._local_step[start : start + size] for key, start in starts.items()
        }

    def _through_locals(self, rows: Indices) -> Array:
        return self.system.local.times(self._local_covariance, rows) * self.scales[rows, None]

    @cached_property
    def _local_leverages(self) -> Array:
        return self.system.local.squares_under(self._local_covariance) * self.scales**2

    def _leverages(self, rows: Indices) -> Array:
        """How much of an unknown each of these rows determines."""
        shares = self._local_leverages[rows]
        for start in range(0, len(rows), _CHUNK):
            reduced = self.reduced_rows(rows[start : start + _CHUNK])
            shares[start : start + _CHUNK] += np.einsum(
                "ij,ij->i", reduced @ self.shared_covariance, reduced
            )
        return shares

    def squares(self, group: NoiseGroup) -> float:
        """The sum of a group's squared whitened residuals."""
        residuals = self.residuals[self.system.group_rows[group]]
        return float(residuals @ residuals)

    def redundancies(self) -> dict[NoiseGroup, float]:
        """Each group's observations, less the share of the unknowns that it determines."""
        system = self.system
        if not system.group_rows:
            return {}
        largest = max(system.group_rows, key=lambda group: len(system.group_rows[group]))
        by_row = {g: self._leverages(rows) for g, rows in system.group_rows.items() if g != largest}
        leverages = {group: float(shares.sum()) for group, shares in by_row.items()}
        given = np.ones(len(system.b), bool)
        given[np.concatenate(list(system.group_rows.values()))] = False
        leverages[largest] = (
            system.unknowns - sum(leverages.values()) - self._leverages(np.flatnonzero(given)).sum()
        )
        for group, shares in by_row.items():
            if group.is_seen_through_noise:
                # Rows that share an error are weighted down, but each has other noise beside it.
                weights = system.weights[system.group_rows[group]]
                expected = np.sum((1.0 - shares) * (shares + weights * (1.0 - shares)))
                leverages[group] = system.observations[group] - float(expected)
        for factor in self.left_out:
            label = system.graph.labels[factor]
            for group in label.groups:
                leverages[group] += label.weight * (
                    label.observations or len(system.rows_of(factor)) / len(label.groups)
                )
        return {group: system.observations[group] - share for group, share in leverages.items()}

    def _block_rows(self, factors: Sequence[int]) -> Indices:
        return np.array([self.system.rows_of(factor) for factor in factors])

    def local_hat_blocks(self, factors: Sequence[int]) -> Array:
        """`hat_blocks` if the shared variables were known."""
        rows = self._block_rows(factors)
        flat = rows.ravel()
        packed = (self.system.local.packed[flat] * self.scales[flat, None]).reshape(*rows.shape, -1)
        hat: Array = self._through_locals(flat).reshape(packed.shape) @ packed.swapaxes(1, 2)
        return hat

    def residuals_of(self, factors: Sequence[int]) -> Array:
        """(factors, rows). Here and below, the factors must have equally many rows."""
        return self.residuals[self._block_rows(factors)]

    def hat_blocks(self, factors: Sequence[int]) -> Array:
        """(factors, rows, rows): the covariance of each factor's whitened prediction."""
        rows = self._block_rows(factors)
        reduced = self.reduced_rows(rows.ravel()).reshape(*rows.shape, -1)
        hat: Array = reduced @ self.shared_covariance @ reduced.swapaxes(1, 2)
        return hat + self.local_hat_blocks(factors)

    def residual_covariance(self, factors: Sequence[int]) -> Array:
        """Of the stacked whitened residuals of factors that share no local variable."""
        rows, count = self._block_rows(factors), np.arange(len(factors))
        reduced = self.reduced_rows(rows.ravel())
        covariance: Array = np.eye(rows.size) - reduced @ self.shared_covariance @ reduced.T
        covariance.reshape(2 * rows.shape)[count, :, count] -= self.local_hat_blocks(factors)
        return covariance

    def innovations(self, factors: list[int]) -> Innovation:
        """Each factor against what all other factors predict for it."""
        rows, fitted = self._block_rows(factors), self.hat_blocks(factors)
        # A residual is smaller than its noise where the fit has followed it, and else larger.
        is_left_out = np.isin(factors, list(self.left_out))[:, None]
        fitted *= np.where(is_left_out, -(_LEFT_OUT_SCALE**-2), 1.0)[..., None]
        spread, axes = np.linalg.eigh(np.eye(rows.shape[1]) - fitted)
        along = np.einsum(
            "nij,ni->nj", axes, self.residuals[rows] / np.where(is_left_out, _LEFT_OUT_SCALE, 1.0)
        )
        is_checked = spread > 1e-7  # other directions have no spread and no residual
        weights = np.array([[self.system.graph.labels[number].weight] for number in factors])
        variances = np.where(is_checked, spread, 1.0) * weights
        return Innovation(along * is_checked, variances[..., None] * np.eye(rows.shape[1]))


def _inverse(information: Array) -> Array:
    diagonal = np.diag(information)
    if not (diagonal > 0).all():
        raise np.linalg.LinAlgError
    scales = diagonal**-0.5
    lower = np.asarray(np.linalg.cholesky(information * np.outer(scales, scales)))
    root = _lower_inverse(lower) * scales
    covariance: Array = root.T @ root
    return covariance


def _lower_inverse(lower: Array) -> Array:
    """By blocks. NumPy has no triangular inverse, and its general one takes four times as long."""
    half = len(lower) // 2
    if half < 24:
        return np.asarray(np.linalg.inv(lower))
    inverse = np.zeros_like(lower)
    inverse[:half, :half] = first = _lower_inverse(lower[:half, :half])
    inverse[half:, half:] = second = _lower_inverse(lower[half:, half:])
    inverse[half:, :half] = -second @ (lower[half:, :half] @ first)
    return inverse
