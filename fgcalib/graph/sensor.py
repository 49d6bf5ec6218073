"""What the graph needs of a sensor. The kinds of sensor are in `sensors`."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import Camera, View
from fgcalib.data.result import CameraResult
from fgcalib.errors import Notice
from fgcalib.graph.keys import State
from fgcalib.graph.noise import NoiseLevels
from fgcalib.graph.part import Part

if TYPE_CHECKING:
    from fgcalib.graph.build import Graph
    from fgcalib.graph.model import Model
    from fgcalib.solve.problem import Problem


Measures: TypeAlias = Literal["pose", "orientation", "position", "direction"]


class PoseCandidates(NamedTuple):
    """The camera_from_target that one view allows. Of a point, only the translation counts."""

    poses: Array
    """(K, 4, 4), the one as detected first."""
    turns: Sequence[int] = (0,)
    """Each candidate's index into the board's symmetries."""
    measures: Measures = "pose"


class Located(NamedTuple):
    """What a sensor's views tell without the rig."""

    camera: Camera
    """With intrinsics to centre its prior on."""
    by_view: Mapping[int, PoseCandidates | Notice]
    """A notice says why a view is no use. A view that tells no pose is absent."""
    intrinsics: Intrinsics | None = None
    """The estimate."""
    warnings: Sequence[Notice] = ()


class Sighting(NamedTuple):
    """What one view shows by itself."""

    view: View
    """With a symmetric board turned the right way."""
    camera_from_target: Array
    outliers: Mask | None = None
    turn: int = 0
    """The board's symmetry that has been applied to the view's point ids."""


class Estimate(NamedTuple):
    """What is known before a view is used."""

    state: State
    posterior: Posterior[int]
    noise: NoiseLevels


class PredictionError(NamedTuple):
    """One view's mean squared errors."""

    points: int
    pixels: float | None
    metres: float
    radians: float | None = None
    """Instead of the others, where only orientations count."""


@dataclass(frozen=True, eq=False, kw_only=True)
class SensorModel(Camera, Part):
    """A sensor as a part of the graph: it turns its views into factors, and judges them."""

    index: int

    tells_poses: ClassVar[bool] = True
    """Whether one view of a board or a marker tells its whole pose."""
    sees_points: ClassVar[bool] = False
    """Whether its views show the target's points, and so depend on the target's shape."""

    @abstractmethod
    def add_views(self, graph: "Graph", indices: Sequence[int], *, stay_together: bool) -> None:
        """Add what it measured. Factors that `stay_together` can share their work."""

    @abstractmethod
    def located(self, model: "Model", intrinsics: Intrinsics | None = None) -> Located:
        """Its views, each by itself, as a start. The `intrinsics` are estimated if not given."""

    @abstractmethod
    def sighting(
        self, model: "Model", known: Estimate, index: int, expected: Array | None
    ) -> Sighting | Notice:
        """What a new view shows, as near to the `expected` pose as it can, or why it is no use."""

    def flex_key(self, model: "Model", view: View) -> int | None:
        """Of the small motion by which it departs from the rig in this view, if it does."""
        return None

    def own_pose(self, model: "Model", state: State, index: int) -> Array | None:
        """A view's camera_from_target as the sensor has it, if that can differ from the rig's."""
        return None

    def relocated(self, model: "Model", state: State, sighting: Sighting) -> Array | None:
        """The pose in a sighting under newer values, if it is stiff enough to place the rig."""
        return None

    def point_ids(self, view: View) -> Indices:
        """Of the parts of a view that can be outliers one by one."""
        return np.empty(0, np.intp)

    def outliers(self, model: "Model", state: State, noise: NoiseLevels) -> dict[int, Mask]:
        """By view, the points that are too far from where the state has them."""
        return {}

    def least_points(self, model: "Model", view: View) -> float:
        """With fewer that fit, the view's other points cannot be trusted either."""
        return len(self.point_ids(view)) / 2.0

    def first_noise(self, model: "Model", state: State, indices: Sequence[int]) -> NoiseLevels:
        """Its points' noise levels, from their residuals in these views."""
        return {}

    def prediction_errors(
        self, model: "Model", known: Estimate, indices: Sequence[int]
    ) -> dict[int, PredictionError]:
        """How far these views are from what the state expects."""
        return {}

    def expected_view(
        self, model: "Model", state: State, example: View, seen: Array
    ) -> View | None:
        """A view like the `example` from this camera_from_target, unless it would be poor."""
        return example

    def described(
        self, found: CameraResult, problem: "Problem", posterior: Posterior[int]
    ) -> CameraResult:
        """Its entry in the result, with what only its kind has."""
        return found

    def reprojection_rms(self, model: "Model", state: State, index: int) -> float | None:
        """A view's error in the pixels of an image, if it has such."""
        return None

    def declared_scale(self, model: "Model", view: View) -> int | None:
        """The key of the size on which this view's lengths rest, if the user declared it."""
        return None
