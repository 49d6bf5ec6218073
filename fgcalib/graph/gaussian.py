"""A joint Gaussian over some variables, as one factor."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import gtsam
import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.statistics import whitening_of
from fgcalib.graph.keys import State, dimension, to_values


@dataclass(frozen=True, eq=False)
class GaussianPrior:
    """The cost ``|A step - b|²``, where the step leads from `origin` to the variables."""

    origin: State
    """In the order of the columns."""
    rows: Array
    """``[A | b]``."""

    @classmethod
    def from_covariance(cls, mean: State, covariance: Array) -> "GaussianPrior":
        root = whitening_of(covariance)
        return cls(mean, np.column_stack([root, np.zeros(len(root))]))

    @classmethod
    def from_factors(
        cls, factors: gtsam.NonlinearFactorGraph, state: State, gone: Collection[int]
    ) -> "GaussianPrior":
        """Linearise at `state`, and marginalise the variables `gone`."""
        present = sorted(factors.keyVector(), key=lambda key: (key not in gone, key))
        origin = {key: state[key] for key in present if key not in gone}
        rows = factors.linearize(to_values(state, present)).augmentedJacobian(
            gtsam.Ordering(present)
        )
        count = sum(dimension(state[key]) for key in present if key in gone)
        triangle = np.asarray(np.linalg.qr(rows, mode="r"))
        return cls(origin, triangle[count : rows.shape[1] - 1, count:])

    def weakened(self, variance_ratio: float) -> "GaussianPrior":
        return replace(self, rows=self.rows / np.sqrt(variance_ratio))

    def _by(self, steps: Mapping[int, Array]) -> Array:
        """The rows' slopes by K unknowns. `steps` has their effect (D, K) on some variables."""
        count = next(iter(steps.values())).shape[1]
        effects = [steps.get(k, np.zeros((dimension(v), count))) for k, v in self.origin.items()]
        return np.asarray(self.rows[:, :-1] @ np.vstack(effects))

    def shifted(self, step: Mapping[int, Array]) -> "GaussianPrior":
        """With its mean moved by a step (D, 1) of some variables."""
        return replace(
            self, rows=np.hstack([self.rows[:, :-1], self.rows[:, -1:] + self._by(step)])
        )

    def loosened(self, steps: Mapping[int, Array]) -> "GaussianPrior":
        """After K random steps (D, K) of some variables, each times a number of unit variance."""
        by_step = self._by(steps)
        count = by_step.shape[1]
        rows = np.vstack(
            [np.hstack([by_step, self.rows]), np.eye(count, count + self.rows.shape[1])]
        )
        triangle = np.asarray(np.linalg.qr(rows, mode="r"))
        return replace(self, rows=triangle[count : rows.shape[1] - 1, count:])

    def renamed(self, keys: Mapping[int, int]) -> "GaussianPrior":
        return replace(self, origin={keys.get(key, key): pose for key, pose in self.origin.items()})

    def factor(self) -> gtsam.NonlinearFactor:
        ends = np.cumsum([dimension(value) for value in self.origin.values()])
        *blocks, goal = np.split(self.rows, ends, axis=1)

        def error(_: gtsam.CustomFactor, __: gtsam.Values, jacobians: list[Array] | None) -> Array:
            if jacobians is not None:
                for slot, block in enumerate(blocks):
                    jacobians[slot] = block
            return np.asarray(-goal[:, 0])

        # Python can build a linear factor of more than three variables only by linearising.
        values = to_values(self.origin, self.origin)
        noise_model = gtsam.noiseModel.Unit.Create(len(goal))
        linear = gtsam.CustomFactor(noise_model, list(self.origin), error).linearize(values)
        linear.setModel(False, np.ones(len(goal)))  # without one, GTSAM's dim() crashes
        return gtsam.LinearContainerFactor(linear, values)
