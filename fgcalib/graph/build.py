"""The graph builder."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import gtsam
import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.statistics import whitening_of
from fgcalib.graph.keys import Key, State, dimension, to_values
from fgcalib.graph.labels import FactorLabel
from fgcalib.graph.model import Model
from fgcalib.graph.names import variable_name
from fgcalib.graph.noise import (
    NoiseLevels,
    PoseGroups,
    noise_root,
)


class Graph:
    """GTSAM factors for a model, with what each of them stands for.

    `build_graph` adds everything. An incremental solver adds the parts one at a time.
    """

    def __init__(
        self, model: Model, state: State, noise: NoiseLevels, *, robust: bool = True
    ) -> None:
        self.loss: dict[str, Any] = {} if robust else {"robust_threshold": None}
        """The arguments that choose the loss of a factor on points."""
        self.model, self.state, self.noise = model, state, noise
        self.factors = gtsam.NonlinearFactorGraph()
        self.labels: list[FactorLabel] = []
        self._whitenings: dict[PoseGroups, Array] = {}
        self._keys: set[int] = set()
        self._with_prior: set[int] = set()
        self._given: set[int] = set()

    def keys(self) -> list[int]:
        """The variables that the factors touch, sorted."""
        return sorted(self._keys)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def values(self) -> gtsam.Values:
        return to_values(self.state, self.keys())

    def linearised(self) -> tuple[dict[int, Array], Array]:
        """For a small graph: the whitened Jacobian by each variable, and the right-hand side."""
        keys = self.keys()
        rows = self.factors.linearize(self.values()).augmentedJacobian(gtsam.Ordering(keys))
        *slopes, b = np.split(rows, np.cumsum([dimension(self.state[key]) for key in keys]), axis=1)
        return dict(zip(keys, slopes, strict=True)), b[:, 0]

    def add(self, factor: gtsam.NonlinearFactor, label: FactorLabel) -> None:
        self.factors.add(factor)
        self.labels.append(label)
        self._keys.update(factor.keys())

    def add_links(self, until: int | None = None) -> None:
        for link in self.model.links:
            link.add_to(self, until)

    def add_views(self, indices: Iterable[int], *, stay_together: bool = False) -> None:
        """Add what the sensors measured. Factors that `stay_together` can share their work."""
        by_camera = defaultdict[int, list[int]](list)
        for index in indices:
            by_camera[self.model.views[index].camera].append(index)
        for camera, views in by_camera.items():
            self.model.cameras[camera].add_views(self, views, stay_together=stay_together)

    def whitening(self, groups: PoseGroups, given: Array | None = None) -> Array:
        """Of one source's poses, or of one whose covariance is `given`, at the estimated level."""
        if given is not None:
            growth = [self.noise[group] / self.model.declared_noise[group] for group in groups]
            return np.asarray(np.linalg.inv(np.linalg.cholesky(given) * np.repeat(growth, 3)))
        if groups not in self._whitenings:
            root = noise_root(groups, self.noise, self.model.noise_shapes)
            self._whitenings[groups] = np.asarray(np.linalg.inv(root))
        return self._whitenings[groups]

    def add_priors(self) -> None:
        """Add what is known beforehand of the variables that are in the graph so far."""
        model = self.model
        known = set(model.prior.origin) if model.prior else set()
        known |= {frame for frame in model.steps if known & set(model.poses_of(frame))}
        self._with_prior = known
        if model.prior:
            self.add(model.prior.factor(), FactorLabel("prior", min(known)))
        for part in model.parts:
            part.add_priors(self)
        if model.clock:
            self.declare(Key.CLOCK(0))  # a stream with a prior has it before any view
            self.add_error_prior(Key.CLOCK(0), model.clock.sigmas)
        if model.own_factors:
            self._add_own_factors()

    def _add_own_factors(self) -> None:
        """Those whose variables are in the graph. Others wait, as for an unseen target."""
        own = map(Key.OWN, range(len(self.model.own_variables)))
        keys = {variable_name(self.model, key): key for key in (*self._keys, *own)}
        for number, factor in enumerate(self.model.own_factors):
            if all(name in keys for name in factor.names.values()):
                self.add(factor.under(keys, self.state), FactorLabel("own", number))

    def add_error_prior(self, key: int, sigmas: Array) -> None:
        """For systematic errors that are independent, and expected to be zero."""
        self.add_prior(key, np.zeros(len(sigmas)), np.diag(sigmas**2))

    def declare(self, key: int) -> None:
        """Have this variable, though no factor needs it yet. It must get a prior."""
        self._keys.add(key)

    def needs_prior(self, key: int) -> bool:
        """Whether the variable is in the graph, and earlier views have not replaced its prior."""
        return key in self._keys and key not in self._with_prior

    def add_prior(self, key: int, mean: Array, covariance: Array) -> None:
        if key in self._given or not self.needs_prior(key):  # parts may share a variable
            return
        noise_model = gtsam.noiseModel.Gaussian.SqrtInformation(whitening_of(covariance), False)
        if mean.ndim == 2:
            factor = gtsam.PriorFactorPose3(key, gtsam.Pose3(mean), noise_model)
        else:
            factor = gtsam.PriorFactorVector(key, mean, noise_model)
        self.add(factor, FactorLabel("prior", key))
        self._given.add(key)


def build_graph(model: Model, state: State, noise: NoiseLevels) -> Graph:
    graph = Graph(model, state, noise)
    graph.add_views(model.views, stay_together=True)
    graph.add_links()
    graph.add_priors()
    return graph
