"""What the graph needs of every part, be it a link, a sensor or a target."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING

from fgcalib.common.geometry import Array
from fgcalib.errors import Notice
from fgcalib.graph.noise import NoiseLevels

if TYPE_CHECKING:
    from fgcalib.graph.build import Graph
    from fgcalib.graph.model import Model
    from fgcalib.solve.problem import Problem


class Part(ABC):
    """A part adds its own variables and factors, and says what it makes of the solution."""

    @abstractmethod
    def add_priors(self, graph: "Graph") -> None:
        """Add what is known beforehand of those of its variables that are in the graph."""

    def first_values(self, model: "Model") -> dict[int, Array]:
        """A start for those of its variables that the initialiser does not find."""
        return {}

    def noise_priors(self, model: "Model") -> NoiseLevels:
        """The typical value of each of its noise levels that the views may hardly show."""
        return {}

    def constant_errors(self) -> dict[int, tuple[slice, Array]]:
        """By variable: the entries that every recording shares, and the σ of all entries' prior."""
        return {}

    def warnings(self, problem: "Problem") -> Iterable[Notice]:
        """What the user should know about it in this solution."""
        return ()
