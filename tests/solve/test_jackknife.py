"""The block jackknife on a mean, whose scatter is known in closed form."""

import gtsam
import numpy as np
import pytest

from fgcalib.graph.build import Graph
from fgcalib.graph.keys import Key
from fgcalib.graph.labels import FactorLabel
from fgcalib.graph.model import Model
from fgcalib.solve.jackknife import jackknife
from fgcalib.solve.linear import LinearSystem

KEY, BLOCKS = Key.SCALE(0), np.arange(40).reshape(10, 4).tolist()


def scatter(measurements):
    graph = Graph(Model([], [], {}, {}), {KEY: np.zeros(3)}, {})
    for measured in measurements:
        factor = gtsam.PriorFactorVector(KEY, measured, gtsam.noiseModel.Unit.Create(3))
        graph.add(factor, FactorLabel("prior", KEY))
    solution = LinearSystem(graph).solve({})
    return jackknife(solution, BLOCKS).scatter(slice(0, 3), solution.shared_covariance)


@pytest.mark.parametrize(("shared_sigma", "ratio"), [(0.0, 1.0), (1.0, 5.0)])
def test_errors_that_a_block_shares_raise_the_ratio(shared_sigma, ratio):
    rng = np.random.default_rng(0)
    shared = shared_sigma * np.repeat(rng.normal(size=(60, 10, 3)), 4, axis=1)
    scatters = [scatter(errors) for errors in shared + rng.normal(size=shared.shape)]
    assert np.mean([found.ratio for found in scatters]) == pytest.approx(ratio, rel=0.12)
    assert scatters[0].freedom == pytest.approx(30)
