"""What marginalised views still say about the shared variables, as one Gaussian factor."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import gtsam
import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.graph.build import FactorLabel, Graph, whitening_of
from fgcalib.graph.keys import State, dimension, to_values
from fgcalib.online.belief import dense_rows, linearise, qr_triangle


@dataclass(frozen=True, eq=False)
class MarginalPrior:
    """The cost ``|A step - b|²``, where the step leads from `origin` to the variables."""

    origin: State
    """In the order of the columns."""
    rows: Array
    """``[A | b]``."""

    @classmethod
    def from_covariance(cls, mean: State, covariance: Array) -> "MarginalPrior":
        root = whitening_of(covariance)
        return cls(mean, np.column_stack([root, np.zeros(len(root))]))

    @classmethod
    def from_graph(cls, graph: Graph, gone: Collection[int]) -> "MarginalPrior":
        """Linearise at the graph's state, and marginalise the variables `gone`."""
        present = graph.keys()
        leaving = {key: dimension(graph.state[key]) for key in present if key in gone}
        origin = {key: graph.state[key] for key in present if key not in gone}
        rows = dense_rows(linearise(graph), {**leaving, **_sizes(origin)})
        count = sum(leaving.values())
        return cls(origin, qr_triangle(rows)[count : rows.shape[1] - 1, count:])

    def weakened(self, variance_ratio: float) -> "MarginalPrior":
        return replace(self, rows=self.rows / np.sqrt(variance_ratio))

    def add_to(self, graph: Graph) -> None:
        # Unlike the marginal factors that iSAM2 makes itself, this one does not pin the
        # variables' linearisation point, and it replaces its predecessor instead of joining it.
        keys, slope, goal = list(self.origin), self.rows[:, :-1], self.rows[:, -1]
        origin, sizes = to_values(self.origin, keys), _sizes(self.origin)
        blocks = np.split(slope, np.cumsum(list(sizes.values()))[:-1], axis=1)

        def error(_: gtsam.CustomFactor, values: gtsam.Values, out: list[Array] | None) -> Array:
            steps = [
                origin.atPose3(key).logmap(values.atPose3(key))
                if value.ndim == 2
                else values.atVector(key) - value
                for key, value in self.origin.items()
            ]
            for slot, block in enumerate(blocks if out is not None else ()):
                out[slot] = block  # type: ignore[index]
            residual: Array = slope @ np.concatenate(steps) - goal
            return residual

        graph.factors.add(gtsam.CustomFactor(gtsam.noiseModel.Unit.Create(len(goal)), keys, error))
        graph.labels.append(FactorLabel("prior", keys[0]))


def _sizes(state: State) -> Mapping[int, int]:
    return {key: dimension(value) for key, value in state.items()}
