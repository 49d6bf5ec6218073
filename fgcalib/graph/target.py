"""What the graph needs of a target. The kinds of target are in `targets`."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from fgcalib.common.geometry import Array, Indices, Mask
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import Target, View
from fgcalib.data.result import TargetResult
from fgcalib.graph.keys import State
from fgcalib.graph.part import Part

if TYPE_CHECKING:
    from fgcalib.graph.model import Model
    from fgcalib.solve.problem import Problem


class Shape(NamedTuple):
    """Ways in which a board may differ from its drawing."""

    names: tuple[str, ...]
    basis: Array
    """(S, N, 3): each point's displacement for a unit of each coefficient."""
    sigmas: Array

    @property
    def has_scale(self) -> bool:
        """If so, it is the first coefficient."""
        return "scale" in self.names


@dataclass(frozen=True, eq=False, kw_only=True)
class TargetModel(Target, Part):
    """A target as a part of the graph: it gives its points, and adds its own priors."""

    index: int
    shape: Shape | None = None

    has_landmarks: ClassVar[bool] = False
    """Whether its points are variables."""

    @abstractmethod
    def points(self, state: State, ids: Indices) -> Array:
        """Where the state has these points in the target frame; NaN for an unknown landmark."""

    def turned(self, view: View, turn: int) -> View:
        """The view with its point ids as this symmetry of the board has them."""
        if not turn or self.board is None:
            return view
        return replace(view, point_ids=self.board.symmetries()[turn].true_ids[view.point_ids])

    def supported(
        self, model: "Model", state: State, outliers: Mapping[int, Mask]
    ) -> Mapping[int, Mask]:
        """The outliers by view, with the observations added that cannot stand without them."""
        return outliers

    def described(
        self, found: TargetResult, problem: "Problem", posterior: Posterior[int]
    ) -> TargetResult:
        """Its entry in the result, with what only its kind has."""
        return found

    @property
    def has_declared_size(self) -> bool:
        """Whether its size is a variable that stays as near to the declared one as a print does."""
        return False
