"""iSAM2 over the newest views' nonlinear factors, with the older ones as one marginal prior."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import gtsam
import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.graph.build import Graph
from fgcalib.graph.keys import STATION_KINDS, Key, State, dimension, kind_of, moment_of, to_values
from fgcalib.online.arrival import Arrival
from fgcalib.online.belief import Belief, shared_posterior
from fgcalib.online.keyframes import Keyframe, in_order, with_keyframes
from fgcalib.online.window import Window

# iSAM2's work on a view grows with the stations that it holds.
_KEPT_STATIONS, _MOST_STATIONS = 8, 16
_MOST_LOST = 30  # landmarks
_RELINEARISE_AFTER = 1e-3  # radians and metres
_LONGEST_STEP = 1e5  # in any unit. A longer one is of a singular system.
_RETIME_AFTER = 0.01  # seconds
_RELINEARISE_EVERY = 4  # updates


class Smoother:
    """The incremental solver. The window's state must be near its optimum."""

    def __init__(self, window: Window, *, keeps_all: bool = False) -> None:
        if _is_full(window) and not keeps_all:
            window = window.keeping(_KEPT_STATIONS, window.out_of_sight(_KEPT_STATIONS))
        self.window = window
        self._isam = gtsam.ISAM2(_parameters())
        self._local: list[int] = []
        self._sizes: dict[int, int] = {}
        # iSAM2 moves each variable's linearisation point on its own, and a robust loss would take
        # the residuals at such a mix for outliers. Those were removed when the view was located.
        graph = window.graph(robust=False)
        self.belief = self._update(graph.factors, {key: window.state[key] for key in graph.keys()})  # noqa: SIM118

    @property
    def keyframes(self) -> Sequence[Keyframe]:
        return self.window.keyframes

    def state(self) -> State:
        """The estimate, with the stations that iSAM2 holds."""
        local = {key: self._isam.calculateEstimatePose3(key).matrix() for key in self._local}
        return {**self.belief.state, **local}

    def add(self, innovations: Sequence[Arrival]) -> None:
        """Of views at one station."""
        factors, new = gtsam.NonlinearFactorGraph(), dict[int, Array]()
        for innovation in innovations:
            graph, known = innovation.graph, {*self._local, *new}
            for number, label in enumerate(graph.labels):
                factor = graph.factors.at(number)
                own = innovation.local.keys() & factor.keys()
                if label.is_measurement or not own <= known:  # the others count once a station
                    factors.add(factor)
            new |= {key: pose for key, pose in innovation.local.items() if key not in known}
        self.window = with_innovations(self.window, innovations)
        self.belief = self._update(factors, new)

    def add_landmarks(
        self, landmarks: State, observations: Sequence[Keyframe], now: Sequence[Keyframe]
    ) -> None:
        """`observations` are the views with only these landmarks, `now` with all."""
        window = self.window = with_landmarks(self.window, landmarks, now)
        graph = Graph(
            with_keyframes(window.model, observations), window.state, window.noise, robust=False
        )
        for keyframe in observations:
            graph.add_views([keyframe.number])
        self.belief = self._update(graph.factors, landmarks)

    def renewed(self, next_station: int) -> "Smoother":
        """Another smoother, if old stations are to be marginalised or a creeping pose is due."""
        is_due = self.window.with_due_epochs(next_station) is not self.window
        if clock := self.window.model.clock:  # its factors are linear in the clock offset
            key, cameras = Key.CLOCK(0), list(clock.coarse_offsets)
            moves = (self.belief.state[key] - self.window.state[key])[cameras]
            is_due |= np.abs(moves).max() > _RETIME_AFTER
        if not is_due and not _is_full(self.window):
            return self
        return Smoother(self.window_now().with_due_epochs(next_station))

    def chi_square(self) -> float:
        """What the last step leaves of the linearised factors."""
        linear = self._isam.getFactorsUnsafe().linearize(self._isam.getLinearizationPoint())
        return 2.0 * float(linear.error(self._isam.getDelta()))

    def window_now(self) -> Window:
        return replace(self.window, state={**self.window.state, **self.state()})

    def _update(self, factors: gtsam.NonlinearFactorGraph, new: State) -> Belief:
        for key, value in new.items():
            if kind_of(key) in STATION_KINDS:
                self._local.append(key)
            else:
                self._sizes = dict(sorted({**self._sizes, key: dimension(value)}.items()))
        # The next view goes on from each link's latest stop, so that one counts as shared.
        stops = [key for key in self._sizes if kind_of(key) is Key.STOP]
        for key in set(stops) - set({moment_of(key)[0]: key for key in stops}.values()):
            self._local.append(key)
            del self._sizes[key]
        last = gtsam.KeyGroupMap()
        for key in self._sizes:  # at the root, so that a new station disturbs no other
            last.insert2(key, 1)
        self._isam.update(factors, to_values(new, new), [], last)
        if not np.abs(self._isam.getDelta().vector()).max() < _LONGEST_STEP:
            raise np.linalg.LinAlgError
        window = self.window
        # A lens that is held, and a board that is not yet seen, are in no factor.
        state = {k: v for k, v in window.state.items() if kind_of(k) in (Key.INTRINSICS, Key.SHAPE)}
        for key in self._sizes:
            state[key] = (
                self._isam.calculateEstimatePose3(key).matrix()
                if window.state[key].ndim == 2
                else np.array(self._isam.calculateEstimateVector(key))
            )
        posterior = shared_posterior(self._sizes, self._covariance())
        model = window.problem().model if window.model.drifts else window.model
        return Belief(with_keyframes(model, []), state, posterior, window.noise, window.count)

    def _covariance(self) -> Array:
        covariance: Array
        if all(kind_of(key) is not Key.LANDMARK for key in self._sizes):
            covariance = self._isam.jointMarginalCovariance(list(self._sizes)).fullMatrix()
            return covariance
        # That query takes seconds for a hundred variables. Their information is quick to invert.
        linear = self._isam.getFactorsUnsafe().linearize(self._isam.getLinearizationPoint())
        information = linear.hessian(gtsam.Ordering([*self._local, *self._sizes]))[0]
        scales, first = np.diag(information) ** -0.5, 6 * len(self._local)
        lower = np.linalg.cholesky(information * np.outer(scales, scales))[first:, first:]
        root = np.linalg.inv(lower) * scales[first:]
        return np.asarray(root.T @ root)


Tracked: TypeAlias = tuple[Window, Smoother]
"""A stream's window, and the smoother that has the newer estimate."""


def _is_full(window: Window) -> bool:
    """Also if lost landmarks take the room of new ones."""
    if len(window.stations) <= _KEPT_STATIONS:
        return False
    is_cluttered = window.model.travels and len(window.out_of_sight(_KEPT_STATIONS)) > _MOST_LOST
    return len(window.stations) >= _MOST_STATIONS or bool(is_cluttered)


def with_innovations(window: Window, innovations: Sequence[Arrival]) -> Window:
    keyframes = [*window.keyframes, *(innovation.keyframe for innovation in innovations)]
    # The innovations' links are the smoother's, which may have lost the window's first stops.
    links = replace(window, keyframes=keyframes).problem().model.links
    state = window.state
    for innovation in innovations:
        links = [
            k.joined(newer) for k, newer in zip(links, innovation.graph.model.links, strict=True)
        ]
        state = {**innovation.local, **state}
    return replace(
        window, model=replace(window.model, links=links), state=state, keyframes=keyframes
    )


def with_landmarks(window: Window, landmarks: State, keyframes: Sequence[Keyframe]) -> Window:
    state = {**window.state, **landmarks}
    return replace(window, state=state, keyframes=in_order(window.keyframes, keyframes))


def _parameters() -> gtsam.ISAM2Params:
    parameters = gtsam.ISAM2Params()
    # As in the batch solver, Cholesky takes our badly scaled variables for a singular system.
    parameters.setFactorization("QR")
    parameters.relinearizeSkip = _RELINEARISE_EVERY
    parameters.setRelinearizeThreshold(_RELINEARISE_AFTER)
    exact = gtsam.ISAM2GaussNewtonParams()
    exact.setWildfireThreshold(0.0)
    parameters.setOptimizationParams(exact)
    return parameters
