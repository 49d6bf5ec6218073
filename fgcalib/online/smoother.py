"""iSAM2 over a window of views, with everything older marginalised into one factor."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import gtsam
import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.graph.build import Graph
from fgcalib.graph.keys import Key, State, dimension, kind_of
from fgcalib.graph.model import Model
from fgcalib.graph.priors import intrinsics_covariance
from fgcalib.online.belief import (
    LENS,
    Belief,
    Keyframe,
    Linearised,
    NoiseEstimate,
    graph_of,
    linearise,
    shared_posterior,
    with_keyframes,
)
from fgcalib.online.innovation import Innovation
from fgcalib.online.marginal_prior import MarginalPrior

# A variable is linearised anew when it has moved this far: second-order terms are then 1e-6.
_RADIANS, _METRES, _LENS_SHARE = 0.002, 0.002, 0.002
# The marginal prior is weighted down when the noise grows past the level that it was made with.
_NOISE_GROWTH = 1.3


class Smoother:
    """The incremental solver. `state` must be near the optimum of what it is given."""

    def __init__(
        self,
        model: Model,
        state: State,
        noise: NoiseEstimate,
        keyframes: Sequence[Keyframe],
        marginal_prior: MarginalPrior | None = None,
        count: int | None = None,
    ) -> None:
        self.model, self.marginal_prior = with_keyframes(model, []), marginal_prior
        self.keyframes = {keyframe.number: keyframe for keyframe in keyframes}
        """The views whose stations are still variables, the oldest first."""
        self._marginalised_noise = noise.levels
        self._isam = gtsam.ISAM2(_parameters(self.model, state))
        self._slots: dict[int | None, list[int]] = {}
        """iSAM2's factor indices by view, and under None that of the marginal prior."""

        graph = self.graph(state, noise, keyframes)
        keys = [key for key in graph.keys() if kind_of(key) is not Key.STATION]  # noqa: SIM118
        self._sizes = {key: dimension(state[key]) for key in keys}
        held = {key: value for key, value in state.items() if key == LENS}
        self._update(linearise(graph), graph.keys(), [], keyframes, marginal_prior is not None)
        self.belief = self._read(held, noise, len(keyframes) if count is None else count)
        self.first_belief = self.belief

    def graph(self, state: State, noise: NoiseEstimate, keyframes: Sequence[Keyframe]) -> Graph:
        """The whole problem with these of its views."""
        return whole_graph(self.model, state, noise, keyframes, self.marginal_prior)

    def state(self, keyframes: Collection[Keyframe] | None = None) -> State:
        """The estimate with the stations of these views, or of all."""
        keys = (
            Key.STATION(s.number)
            for s in (self.keyframes.values() if keyframes is None else keyframes)
        )
        stations = {key: self._isam.calculateEstimatePose3(key).matrix() for key in keys}
        return {**self.belief.state, **stations}

    def add(self, innovation: Innovation) -> None:
        keyframe, earlier = innovation.keyframe, self.belief
        self.keyframes[keyframe.number] = keyframe
        self._update(innovation.linear, [Key.STATION(keyframe.number)], [], [keyframe], False)
        noise = earlier.noise.including(innovation.sums)
        self.belief = self._read(earlier.state, noise, earlier.count + 1)

    def extend(
        self, landmarks: State, observations: Sequence[Keyframe], now: Sequence[Keyframe]
    ) -> None:
        """Add landmarks. `observations` are the views with only these, `now` with all."""
        state = {**self.state(observations), **landmarks}
        self._sizes = self._sizes | dict.fromkeys(landmarks, 3)
        graph = Graph(with_keyframes(self.model, observations), state, self.belief.noise.levels)
        for keyframe in observations:
            graph.add_views([keyframe.number])
        self.keyframes.update((keyframe.number, keyframe) for keyframe in now)
        self._update(linearise(graph), list(landmarks), [], observations, False)
        self.belief = self._read(self.belief.state, self.belief.noise, self.belief.count)

    def marginalise(self, keyframes: Sequence[Keyframe], landmarks: Collection[int] = ()) -> None:
        """Marginalise these views' stations, and landmarks that no other view sees."""
        state, noise = self.state(keyframes), self.belief.noise
        graph = graph_of(self.model, state, noise.levels, keyframes)
        if self.marginal_prior:
            growth = max(noise.variance_ratios(self._marginalised_noise))
            if growth > _NOISE_GROWTH:
                self.marginal_prior, self._marginalised_noise = (
                    self.marginal_prior.weakened(growth),
                    noise.levels,
                )
            self.marginal_prior.add_to(graph)
        else:
            self._marginalised_noise = noise.levels
        self.marginal_prior = MarginalPrior.from_graph(
            graph, {*landmarks, *(Key.STATION(s.number) for s in keyframes)}
        )
        self._sizes = {key: size for key, size in self._sizes.items() if key not in landmarks}
        graph = Graph(self.model, state, noise.levels)
        self.marginal_prior.add_to(graph)
        self._update(
            linearise(graph), [], self._slots.pop(None, []) + self._remove(keyframes), [], True
        )
        kept = {key: value for key, value in self.belief.state.items() if key not in landmarks}
        self.belief = self._read(kept, noise, self.belief.count)

    def _remove(self, keyframes: Sequence[Keyframe]) -> list[int]:
        for keyframe in keyframes:
            del self.keyframes[keyframe.number]
        return [slot for keyframe in keyframes for slot in self._slots.pop(keyframe.number)]

    def _update(
        self,
        linear: Linearised,
        new: Sequence[int],
        removed: list[int],
        keyframes: Sequence[Keyframe],
        has_marginal_prior: bool,
    ) -> None:
        last = gtsam.KeyGroupMap()
        for key in self._sizes:  # at the root, so that a new station disturbs no other
            last.insert2(key, 1)
        # iSAM2 moves each variable's linearisation point on its own, and the robust loss would
        # take the residuals at such a mix for outliers. So it gets factors that were
        # linearised at one consistent state, and are again when they are marginalised.
        factors = gtsam.LinearContainerFactor.ConvertLinearGraph(*linear)
        values = gtsam.Values(linear.origin)
        for key in set(values.keys()).difference(new):
            values.erase(key)
        slots = self._isam.update(factors, values, removed, last).getNewFactorsIndices()
        owners = {Key.STATION(keyframe.number): keyframe.number for keyframe in keyframes}
        for index, slot in enumerate(slots):
            keys = factors.at(index).keys()
            owner = next((owners[key] for key in keys if key in owners), None)
            if owner is not None or (has_marginal_prior and None not in self._slots):
                self._slots.setdefault(owner, []).append(slot)

    def _read(self, earlier: State, noise: NoiseEstimate, count: int) -> Belief:
        state = dict(earlier)
        for key in self._sizes:
            is_pose = kind_of(key) in (Key.CAMERA, Key.TARGET)
            state[key] = (
                self._isam.calculateEstimatePose3(key).matrix()
                if is_pose
                else np.array(self._isam.calculateEstimateVector(key))
            )
        posterior = shared_posterior(self._sizes, self._covariance())
        return Belief(self.model, state, posterior, noise, count)

    def _covariance(self) -> Array:
        covariance: Array
        if all(kind_of(key) is not Key.LANDMARK for key in self._sizes):
            covariance = self._isam.jointMarginalCovariance(list(self._sizes)).fullMatrix()
            return covariance
        # That query takes seconds for a hundred variables. Their information is quick to invert.
        ordering = gtsam.Ordering()
        for key in (*map(Key.STATION, self.keyframes), *self._sizes):
            ordering.push_back(key)
        linear = self._isam.getFactorsUnsafe().linearize(self._isam.getLinearizationPoint())
        information = linear.hessian(ordering)[0]
        scales, first = np.diag(information) ** -0.5, 6 * len(self.keyframes)
        lower = np.linalg.cholesky(information * np.outer(scales, scales))[first:, first:]
        root = np.linalg.inv(lower) * scales[first:]
        return np.asarray(root.T @ root)


def whole_graph(
    model: Model,
    state: State,
    noise: NoiseEstimate,
    keyframes: Sequence[Keyframe],
    marginal_prior: MarginalPrior | None,
) -> Graph:
    """The views and their stations, then the marginal prior, then the other priors."""
    graph = graph_of(model, state, noise.levels, keyframes)
    if marginal_prior:
        marginal_prior.add_to(graph)
    graph.add_priors()
    return graph


def _parameters(model: Model, state: State) -> gtsam.ISAM2Params:
    parameters, limits = gtsam.ISAM2Params(), gtsam.ISAM2ThresholdMap()
    # As in the batch solver, Cholesky takes our badly scaled variables for a singular system.
    parameters.setFactorization("QR")
    parameters.findUnusedFactorSlots = True
    parameters.relinearizeSkip = 1
    exact = gtsam.ISAM2GaussNewtonParams()
    exact.setWildfireThreshold(0.0)
    parameters.setOptimizationParams(exact)
    sizes = dict.fromkeys((Key.CAMERA, Key.TARGET, Key.STATION), np.repeat([_RADIANS, _METRES], 3))
    sizes[Key.LANDMARK] = np.full(3, _METRES)
    for key, value in state.items():
        sizes.setdefault(kind_of(key), np.full(len(value), _METRES))
    if LENS in state:
        widest = intrinsics_covariance(replace(model.cameras[0], intrinsics_mode="estimate"))
        sizes[Key.INTRINSICS] = _LENS_SHARE * np.sqrt(np.diag(widest))
    for kind, limit in sizes.items():
        limits.insert((kind.value, limit))
    parameters.setRelinearizeThreshold(limits)
    return parameters
