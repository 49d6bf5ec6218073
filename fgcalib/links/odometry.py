"""A link that drifts: only the steps between its stops are measured."""

from collections.abc import Collection, Container, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from fgcalib.common.geometry import Array, adjoint, invert
from fgcalib.data.posterior import Posterior
from fgcalib.data.result import LinkResult
from fgcalib.errors import Notice
from fgcalib.factors import Chain, PoseModel, floor_factor, pose_factor
from fgcalib.graph.build import Graph
from fgcalib.graph.keys import Key, State
from fgcalib.graph.labels import FactorLabel
from fgcalib.graph.link import LinkModel
from fgcalib.graph.model import Model
from fgcalib.graph.noise import NoiseGroup, NoiseLevels, floor_groups, odometry_groups
from fgcalib.links.odometry_result import odometry_result, odometry_warnings
from fgcalib.links.thresholds import TYPICAL_NOISE
from fgcalib.links.trusted import TrustedLink
from fgcalib.robot.odometry import WHEEL_SIGMAS, Odometry, drifting_rows
from fgcalib.robot.station import Station
from fgcalib.solve.problem import Problem

_ANCHOR_SIGMA = 1e-6
_SLIP_SIGMA = 10.0  # radians and metres


@dataclass(frozen=True, eq=False, kw_only=True)
class OdometryLink(LinkModel):
    """Its pose at each stop is a variable, and so are the errors of its wheels."""

    odometry: Odometry
    moments: Mapping[int, Station] = field(default_factory=dict)
    """By stop: its station, since a clock offset moves both ends of a step."""

    is_steady, drifts = False, True

    @property
    def is_on_floor(self) -> bool:
        return self.odometry.on_floor

    def key(self, station: int) -> int:
        return Key.STOP.at(self.number, self.odometry.stop_at(station))

    def trusted(self) -> LinkModel:
        return TrustedLink.of(self)

    def stations(self, model: Model) -> list[int]:
        return model.used_stations()

    def stops(self, model: Model) -> list[int]:
        """Those that have a variable."""
        return self.odometry.stops_for(self.stations(model))

    def add_to(self, graph: Graph, until: int | None = None) -> None:
        stops = self.odometry.stops_for([*self.stations(graph.model), *filter(None, [until])])
        weights = self.odometry.floor_weights(stops) if stops else ()
        for earlier, stop, weight in zip([None, *stops], stops, weights, strict=False):
            self._add_stop(graph, stop, earlier, weight)

    def add_next(self, graph: Graph, known: Container[int]) -> None:
        for stop in map(self.odometry.stop_at, self.stations(graph.model)):
            if self.key(stop) not in known:
                weight = self.odometry.floor_weights(list(self.odometry.reports))[-1]
                self._add_stop(graph, stop, self._latest(known, stop), weight)

    def _add_stop(self, graph: Graph, stop: int, earlier: int | None, floor_weight: float) -> None:
        """What is known of a stop: the step from the `earlier` one, and that it is on the floor.

        The first stop is held at its report, which defines the frame that the odometry counts in.
        """
        odometry, key, noise = self.odometry, self.key(stop), graph.noise
        if earlier is not None:
            self._add_step(graph, earlier, stop)
        elif odometry.is_anchored:
            whitening = drifting_rows(odometry.on_floor) / _ANCHOR_SIGMA
            graph.add(
                pose_factor(Chain(key), odometry.reports[stop], whitening),
                FactorLabel("prior", key),
            )
        if odometry.on_floor and (earlier is not None or odometry.is_anchored):
            tilt, height = floor_groups(self.number)
            sigmas = np.array([noise[tilt], noise[tilt], noise[height]]) / np.sqrt(floor_weight)
            level, wheels = odometry.reports[stop][2, 3], Key.WHEELS(self.number)
            factor = floor_factor(Chain(key), level, sigmas, stretch_key=wheels)
            graph.add(factor, FactorLabel("floor", key, (tilt, tilt, height), weight=floor_weight))

    def _add_step(self, graph: Graph, earlier: int, later: int) -> None:
        odometry, wheels = self.odometry, Key.WHEELS(self.number)
        step = odometry.step(earlier, later, graph.state[wheels])
        rotation, translation = odometry_groups(self.number)
        whitening = step.whitening(
            graph.noise[rotation], graph.noise[translation], odometry.on_floor
        )
        groups: tuple[NoiseGroup, ...] = (rotation, translation) + (
            translation,
        ) * odometry.on_floor
        if later in odometry.slips:
            whitening, groups = drifting_rows(odometry.on_floor) / _SLIP_SIGMA, ()
        factor = pose_factor(
            Chain(self.key(earlier)).inverse() @ Chain(self.key(later)),
            PoseModel(wheels, step.predictor(graph.state[wheels])),
            whitening,
            correction=self._delay(graph.model, graph.state, (earlier, later), step.motion),
            stretch_key=wheels,  # else a long drive would gain by shrinking the whole world
        )
        graph.add(factor, FactorLabel("odometry", later, groups))

    def add_priors(self, graph: Graph) -> None:
        graph.declare(Key.WHEELS(self.number))  # a stream may begin at a single stop
        graph.add_error_prior(Key.WHEELS(self.number), WHEEL_SIGMAS)

    def noise_priors(self, model: Model) -> NoiseLevels:
        groups = *odometry_groups(self.number), *floor_groups(self.number)
        return dict(zip(groups, (*TYPICAL_NOISE.odometry, *TYPICAL_NOISE.floor), strict=True))

    def expected(self, model: Model, state: State, station: int, known: Container[int]) -> Array:
        """It goes on from the latest stop that is known."""
        stop = self.odometry.stop_at(station)
        if (earlier := self._latest(known, stop)) is None:
            return self.report(model, state, station)
        pose = state[self.key(earlier)]
        if earlier == stop:
            return pose
        motion = self.odometry.step(earlier, stop, state[Key.WHEELS(self.number)]).motion
        if delay := self._delay(model, state, (earlier, stop), motion):
            motion = motion @ delay.predict(state[delay.key])[0]
        return np.asarray(pose @ motion)

    def _delay(
        self, model: Model, state: State, ends: tuple[int, int], motion: Array
    ) -> PoseModel | None:
        """How a step changes when the clock offset moves both its ends along the trajectory."""
        if model.clock is None:
            return None
        stations = [self.moments[stop] for stop in ends]
        start, end = model.clock.predictors(self.child, stations, state[Key.CLOCK(0)])

        def predict(offsets: Array) -> tuple[Array, Array]:
            (before, by_before), (after, by_after) = start(offsets), end(offsets)
            moved = invert(before) @ motion @ after
            return invert(motion) @ moved, by_after - adjoint(invert(moved)) @ by_before

        return PoseModel(Key.CLOCK(0), predict)

    def _latest(self, known: Container[int], stop: int) -> int | None:
        stops = (earlier for earlier in reversed(list(self.odometry.reports)) if earlier <= stop)
        return next((earlier for earlier in stops if self.key(earlier) in known), None)

    def without_steps(self, stations: Collection[int]) -> Self:
        slips = {*self.odometry.slips, *map(self.odometry.stop_at, stations)}
        return replace(self, odometry=replace(self.odometry, slips=slips))

    def has_slipped(self, station: int) -> bool:
        return self.odometry.stop_at(station) in self.odometry.slips

    def slow_errors(self, problem: Problem) -> tuple[float, float]:
        tilt, height = floor_groups(self.number)
        return (problem.noise[tilt], problem.noise[height]) if self.is_on_floor else (0.0, 0.0)

    def reaching(self, stations: Mapping[int, Station]) -> Self:
        odometry = self.odometry
        for number in sorted(stations):
            odometry = odometry.including(number, stations[number].report(self.child))
        new = {stop: stations[stop] for stop in stations if stop in odometry.reports}
        return replace(self, odometry=odometry, moments={**self.moments, **new})

    def joined(self, other: Self) -> Self:
        return self.without_steps(other.odometry.slips)

    def since(self, station: int) -> Self:
        odometry = self.odometry.since(self.odometry.stop_at(station))
        return replace(
            self, odometry=odometry, moments={stop: self.moments[stop] for stop in odometry.reports}
        )

    def first_values(self, model: Model) -> dict[int, Array]:
        return {Key.WHEELS(self.number): np.zeros(len(WHEEL_SIGMAS))}

    def described(
        self, found: LinkResult, problem: Problem, posterior: Posterior[int]
    ) -> LinkResult:
        return replace(found, odometry=odometry_result(problem, posterior, self))

    def warnings(self, problem: Problem) -> Iterator[Notice]:
        return odometry_warnings(problem, self)


def drifting_links(model: Model) -> list[OdometryLink]:
    return [link for link in model.links if isinstance(link, OdometryLink)]
