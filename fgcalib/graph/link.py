"""What the graph needs of a link. The kinds of link are in `links`."""

from abc import abstractmethod
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Protocol, Self

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import Link
from fgcalib.data.result import LinkResult
from fgcalib.factors import Chain
from fgcalib.graph.keys import Key, State
from fgcalib.graph.noise import NoiseLevels
from fgcalib.graph.part import Part
from fgcalib.robot.station import Predictor, Station

if TYPE_CHECKING:
    from fgcalib.graph.build import Graph
    from fgcalib.graph.model import Model
    from fgcalib.solve.problem import Problem


class RobotModel(Protocol):
    """Explains part of a link's error by a parameter vector: a map, or links."""

    @property
    def sigmas(self) -> Array:
        """Of each parameter's prior."""

    @property
    def means(self) -> Array:
        """Likewise."""

    @property
    def constant(self) -> slice:
        """The parameters for offsets of its two frames, which no view can show."""

    def predictors(self, stations: Sequence[Station], near: Array) -> list[Predictor]:
        """For a `PoseModel` of each station, good for parameters `near` these."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkModel(Link, Part):
    """A link as a part of the graph: it gives its pose at a station, and adds its own factors."""

    number: int
    errors: RobotModel | None = None

    is_steady: ClassVar[bool] = True
    """Whether its errors keep one size, so that a knock to the rig can be told from them."""
    is_trusted: ClassVar[bool] = False
    """Whether its reports are taken as exact."""
    drifts: ClassVar[bool] = False
    """Whether only its steps are measured."""

    @property
    def is_on_floor(self) -> bool:
        """Whether its child drives on a floor."""
        return False

    @abstractmethod
    def key(self, station: int) -> int:
        """Of its pose at this station."""

    def pose(self, model: "Model", station: int) -> Chain:
        return Chain(self.key(station))

    def stations(self, model: "Model") -> list[int]:
        """Those at which the graph needs its pose."""
        return model.stations_on(self.number)

    def add_to(self, graph: "Graph", until: int | None = None) -> None:
        """Add what is reported of its poses. A link that drifts is chained on `until` a station."""
        return

    def add_next(self, graph: "Graph", known: Container[int]) -> None:
        """`add_to` for a stream's next station, where the variables `known` have an estimate."""
        self.add_to(graph)

    def add_priors(self, graph: "Graph") -> None:
        return

    def declared_noise(self, model: "Model") -> NoiseLevels:
        """The levels that its reports' own covariances amount to."""
        return {}

    def reports(self, model: "Model", stations: Iterable[int]) -> Array:
        """(N, 4, 4), as they were recorded."""
        return np.array([model.stations[station].report(self.child) for station in stations])

    def report(self, model: "Model", state: State, station: int) -> Array:
        """What was reported, at the estimated time if the clocks differ."""
        pose = model.stations[station].report(self.child)
        if model.clock is None:
            return pose
        offsets = state[Key.CLOCK(0)]
        return (
            pose
            @ model.clock.predictors(self.child, [model.stations[station]], offsets)[0](offsets)[0]
        )

    def expected(self, model: "Model", state: State, station: int, known: Container[int]) -> Array:
        """Its pose before a view is taken there, where the variables `known` have an estimate."""
        return self.report(model, state, station)

    def corrected(self, model: "Model", state: State, station: int, known: Container[int]) -> Array:
        """`expected`, without the systematic error."""
        return self.expected(model, state, station, known)

    def trusted(self) -> "LinkModel":
        """The link with its reports taken as exact."""
        return self

    def without_steps(self, stations: Collection[int]) -> Self:
        """If it drifts: without the steps that lead to these stations."""
        return self

    def has_slipped(self, station: int) -> bool:
        """If it drifts: whether the step that leads to this station is left out."""
        return False

    def reaching(self, stations: Mapping[int, Station]) -> Self:
        """The link for these further stations of a stream."""
        return self

    def extrapolated(self, model: "Model", noise: NoiseLevels) -> Self:
        """With more noise at those of the model's stations that its error map does not cover."""
        return self

    def joined(self, other: Self) -> Self:
        """With what a copy of it has learned about further stations."""
        return self

    def since(self, station: int) -> Self:
        """Without the earlier stations, which a prior replaces."""
        return self

    def described(
        self, found: LinkResult, problem: "Problem", posterior: Posterior[int]
    ) -> LinkResult:
        """Its entry in the result, with what only its kind has."""
        return found

    def slow_errors(self, problem: "Problem") -> tuple[float, float]:
        """The σ of the rotation and the translation by which it may err alike at many stations."""
        return 0.0, 0.0

    def measured_noise(self, problem: "Problem") -> Array | None:
        """The covariance of a report before any correction, with zeros for what is not measured."""
        return None
