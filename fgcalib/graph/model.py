"""Which variables a calibration has, and which of them are held."""

from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask
from fgcalib.common.sampling import spread_subset
from fgcalib.data.frame_tree import ARM, FrameTree
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import Camera, Link, Target, View
from fgcalib.factors import Chain
from fgcalib.graph.gaussian import GaussianPrior
from fgcalib.graph.keys import Key, State, earlier_key, index_of, kind_of
from fgcalib.graph.noise import (
    NoiseLevels,
    NoiseShapes,
    link_groups,
    sensor_groups,
)
from fgcalib.robot.clock import Clock
from fgcalib.robot.odometry_bias import OdometryBias
from fgcalib.robot.station import Predictor, Station

if TYPE_CHECKING:
    from fgcalib.graph.build import Graph


class Shape(NamedTuple):
    """Ways in which a board may differ from its drawing."""

    names: tuple[str, ...]
    basis: Array
    """(S, N, 3): each point's displacement for a unit of each coefficient."""
    sigmas: Array


class HeldOffset(NamedTuple):
    """A frame's position along an axis of its parent frame, which the motion cannot tell."""

    frame: int
    """The key of a camera, a target or a fixed link."""
    axis: Array
    offset: float


class Step(NamedTuple):
    """A moment at which a camera or a target takes a new pose: by creep, or by a jump."""

    station: int
    """The first one with the new pose."""
    duration: float = 0.0
    """For how many stations it has crept since the pose before."""
    jump_sigmas: tuple[float, float] | None = None
    """The prior on a jump's rotation and translation, per axis."""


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
class LinkModel(Link, ABC):
    """A link as a part of the graph: it gives its pose at a station, and adds its own factors."""

    number: int
    errors: RobotModel | None = None

    is_steady: ClassVar[bool] = True
    """Whether its errors keep one size, so that a knock to the rig can be told from them."""
    is_trusted: ClassVar[bool] = False
    """Whether its reports are taken as exact."""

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

    def noise_priors(self, model: "Model") -> NoiseLevels:
        """The typical value of each of its noise levels that the views may hardly show."""
        return {}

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
        return pose @ model.clock.predictors([model.stations[station]], offsets)[0](offsets)[0]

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


@dataclass(frozen=True, eq=False)
class Model:
    """A recording made ready for the graph. Indices are those of the recording."""

    cameras: Sequence[Camera]
    """Every camera with pixels has intrinsics by now, if only as a start."""
    targets: Sequence[Target]
    stations: Mapping[int, Station]
    views: Mapping[int, View]
    """The usable ones, with symmetric boards turned the right way."""
    links: Sequence[LinkModel] = ()
    """As the `tree` numbers them. Without any, each view has a pose of its own."""
    doubtful_scales: tuple[int, ...] = ()
    """The keys of scales that are estimated, though the declared ones may be right."""
    flexible: bool = False
    """Each view of a board has a pose of its own, tied to the rig's by the sensor noise."""

    clock: Clock | None = None
    """For views that are placed on the robot's trajectory by their time."""
    odometry_biases: Mapping[int, OdometryBias] = field(default_factory=dict)
    """By camera."""
    shapes: Mapping[int, Shape] = field(default_factory=dict)
    """By target."""
    held_offsets: Sequence[HeldOffset] = ()
    view_noise: Mapping[int, float] = field(default_factory=dict)
    """By view, its pixel noise over its camera's level, where that is not 1."""
    outliers: Mapping[int, Mask] = field(default_factory=dict)
    """By view: the points that are left out."""
    first_visits: Mapping[int, int] = field(default_factory=dict)
    """By station that repeats an earlier one's pose: that one."""
    anisotropic: bool = False
    """Whether the solver may let the noise of poses differ by direction."""
    noise_shapes: NoiseShapes = field(default_factory=dict)
    steps: Mapping[int, Sequence[Step]] = field(default_factory=dict)
    """By key of a camera or target that moves in its mount, in order of time."""

    prior: GaussianPrior | None = None
    """What earlier views say. It replaces the other priors of its variables."""
    tree: FrameTree = ARM

    orientation_only: bool = False
    typical_noise: NoiseLevels = field(default_factory=dict)
    """The centre of a wide prior, for each level that the views may hardly show."""
    declared_noise: NoiseLevels = field(default_factory=dict)
    """The levels that reports' own covariances amount to. The estimate is never lower."""

    @cached_property
    def moving_links(self) -> list[LinkModel]:
        return [link for link in self.links if link.kind != "fixed"]

    @property
    def is_trusted(self) -> bool:
        """Whether reports are taken as exact."""
        return any(link.is_trusted for link in self.links)

    @property
    def has_link_errors(self) -> bool:
        return any(link.errors for link in self.links)

    def reports_at(self, station: int) -> dict[int, Array]:
        """Each moving link's key at this station, with its report."""
        reported = self.stations[station]
        return {link.key(station): reported.report(link.child) for link in self.moving_links}

    def frame_of(self, key: int) -> tuple[str, str]:
        """The name of a camera, a target or a fixed link's child, and that of its parent."""
        kind, index = kind_of(key), index_of(key)
        if kind is Key.LINK:
            return self.tree.links[index].child, self.tree.links[index].parent
        frame = self.cameras[index] if kind is Key.CAMERA else self.targets[index]
        return frame.name, frame.parent

    def parents_of(self, view: View) -> tuple[str, str]:
        """Of the view's camera and of its target."""
        return self.cameras[view.camera].parent, self.targets[view.target].parent

    @property
    def unmeasured_noise(self) -> NoiseLevels:
        """The levels that are held so high, in metres, that positions say nothing."""
        if not self.orientation_only:
            return {}
        sensors = (sensor_groups(camera)[1] for camera in range(len(self.cameras)))
        links = (link_groups(number)[1] for number in self.tree.numbers("reported"))
        return dict.fromkeys(links, 100.0) | dict.fromkeys(sensors, 1.0)

    @property
    def sees_whole_poses(self) -> bool:
        """Whether views show all six dimensions of a link's error, station by station."""
        sees_point = any(target.is_point for target in self.targets)
        return bool(self.tree.numbers("reported")) and not (sees_point or self.orientation_only)

    def frame_at(self, frame: int, station: float) -> int:
        """The key of a camera's or a target's pose at this station."""
        later = (step.station for step in self.steps.get(frame, ()) if step.station > station)
        return next((earlier_key(frame, moment) for moment in later), frame)

    def poses_of(self, frame: int) -> list[int]:
        """The keys of a camera's or a target's poses, in order of time."""
        return [*(earlier_key(frame, step.station) for step in self.steps.get(frame, ())), frame]

    def first_visit(self, station: int) -> int:
        """The first station at this station's pose."""
        return self.first_visits.get(station, station)

    @cached_property
    def _visits(self) -> Counter[int]:
        return Counter(map(self.first_visit, self.used_stations() if self.first_visits else ()))

    def weight_of(self, station: int) -> float:
        """The station's weight: one over the number of stations that share its error."""
        return 1.0 / max(self._visits[self.first_visit(station)], 1)

    def intrinsics(self, camera: int) -> Intrinsics:
        intrinsics = self.cameras[camera].intrinsics
        assert intrinsics is not None
        return intrinsics

    def points_seen(self, index: int) -> tuple[Indices, Array]:
        """A view's point ids and pixels, without the outliers."""
        view = self.views[index]
        assert view.point_ids is not None and view.pixels is not None
        if index not in self.outliers:
            return view.point_ids, view.pixels
        kept = ~self.outliers[index]
        return view.point_ids[kept], view.pixels[kept]

    def has_landmarks(self, view: View) -> bool:
        """Whether the view's points are variables."""
        target = self.targets[view.target]
        return view.pixels is not None and (target.board is None or target.point_sigma is not None)

    def has_pose_variable(self, view: View) -> bool:
        """Whether the view's camera_from_target is a variable."""
        flexes = self.flexible and view.pixels is not None and not self.has_landmarks(view)
        return flexes or not self.links

    def is_scene(self, view: View) -> bool:
        """Whether the view's points are landmarks in the target's parent frame itself."""
        return view.pixels is not None and self.targets[view.target].board is None

    def stations_of(self, view: View) -> list[int]:
        """The stations that the view depends on: none if camera and target move together."""
        assert view.station is not None
        if view.earlier_station is not None:
            return [view.earlier_station, view.station]
        moves = self.links and self.tree.moves(*self.parents_of(view))
        return [view.station] if moves else []

    def used_stations(self) -> list[int]:
        return sorted({index for view in self.views.values() for index in self.stations_of(view)})

    def stations_on(self, link: int) -> list[int]:
        """Those of the views that depend on this link."""
        return self._stations_by_link.get(link, [])

    @cached_property
    def _stations_by_link(self) -> dict[int, list[int]]:
        found = defaultdict[int, set[int]](set)
        for view in self.views.values():
            for link in self.links_of(view):
                found[link.number].update(self.stations_of(view))
        return {number: sorted(stations) for number, stations in found.items()}

    def links_of(self, view: View) -> list[LinkModel]:
        """The moving links between the view's camera and its target."""
        crossed = self.tree.crossed(*self.parents_of(view), "reported", "odometry")
        return [link for link in self.moving_links if link.number in crossed]

    def with_link(self, link: LinkModel) -> "Model":
        return replace(self, links=[link if k.number == link.number else k for k in self.links])

    def as_reported(self) -> "Model":
        """With every report taken as exact, and a rig that does not flex."""
        return replace(self, links=[link.trusted() for link in self.links], flexible=False)

    def without_views(self, indices: Sequence[int] | set[int]) -> "Model":
        gone = set(indices)
        return replace(
            self,
            views={index: view for index, view in self.views.items() if index not in gone},
            outliers={index: mask for index, mask in self.outliers.items() if index not in gone},
        )

    def thinned(self, limit: int) -> "Model":
        """With up to `limit` points of each view of a board, where a rough solve will do."""
        outliers = dict(self.outliers)
        for index, view in self.views.items():
            if (
                view.pixels is not None
                and len(view.pixels) > limit
                and not self.has_landmarks(view)
            ):
                kept = np.flatnonzero(~outliers.get(index, np.zeros(len(view.pixels), bool)))
                outliers[index] = np.ones(len(view.pixels), bool)
                outliers[index][kept[spread_subset(len(kept), limit)]] = False
        return replace(self, outliers=outliers)

    def with_camera(self, index: int, camera: Camera) -> "Model":
        return replace(self, cameras=[*self.cameras[:index], camera, *self.cameras[index + 1 :]])
