"""A calibration's graph, as users get it."""

from collections.abc import Mapping
from dataclasses import dataclass

import gtsam

from fgcalib.graph.build import Graph
from fgcalib.graph.keys import State
from fgcalib.graph.model import Model
from fgcalib.graph.names import variable_name
from fgcalib.graph.noise import NoiseLevels


@dataclass(frozen=True, eq=False)
class FactorGraph:
    """All factors of a calibration, with the noise levels and the outliers that were found."""

    factors: gtsam.NonlinearFactorGraph
    values: gtsam.Values
    """At the minimum."""
    keys: Mapping[str, int]
    """By the variable's name. No `gtsam.Symbol` and no small number is among them."""


def factor_graph_of(model: Model, state: State, noise: NoiseLevels) -> FactorGraph:
    graph = Graph(model, state, noise)
    for index in model.views:  # one by one, so that each factor can be used without the others
        graph.add_views([index])
    graph.add_links()
    graph.add_priors()
    keys = {variable_name(model, key): key for key in graph.keys()}  # noqa: SIM118
    return FactorGraph(graph.factors, graph.values(), keys)
