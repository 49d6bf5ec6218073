"""Which variables a calibration has, and which of them are held."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask
from fgcalib.common.sampling import spread_subset
from fgcalib.data.frame_tree import ARM, FrameTree
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import View
from fgcalib.graph.gaussian import GaussianPrior
from fgcalib.graph.keys import Key, earlier_key, index_of, kind_of
from fgcalib.graph.link import LinkModel
from fgcalib.graph.noise import (
    NoiseLevels,
    NoiseShapes,
    link_groups,
    sensor_groups,
)
from fgcalib.graph.part import Part
from fgcalib.graph.sensor import SensorModel
from fgcalib.graph.target import TargetModel
from fgcalib.robot.clock import Clock
from fgcalib.robot.station import Station

if TYPE_CHECKING:
    from fgcalib.graph.own_factors import OwnFactor


class HeldOffset(NamedTuple):
    """A frame's position along an axis of its parent frame, which the motion cannot tell."""

    frame: int
    """The key of a camera, a target or a fixed link."""
    axis: Array
    offset: float
    is_loose: bool = False
    """Then it only keeps the graph from being singular."""


class Step(NamedTuple):
    """A moment at which a camera or a target takes a new pose: by creep, or by a jump."""

    station: int
    """The first one with the new pose."""
    duration: float = 0.0
    """For how many stations it has crept since the pose before."""
    jump_sigmas: tuple[float, float] | None = None
    """The prior on a jump's rotation and translation, per axis."""


@dataclass(frozen=True, eq=False)
class Model:
    """A recording made ready for the graph. Indices are those of the recording."""

    cameras: Sequence[SensorModel]
    """Every camera with pixels has intrinsics by now, if only as a start."""
    targets: Sequence[TargetModel]
    stations: Mapping[int, Station]
    views: Mapping[int, View]
    """The usable ones, with symmetric boards turned the right way."""
    links: Sequence[LinkModel] = ()
    """As the `tree` numbers them. Without any, each view has a pose of its own."""

    flexible: bool = False
    """Whether each camera may depart a little from the rig at each station."""

    clock: Clock | None = None
    """For views that are placed on the robot's trajectory by their time."""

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
    own_factors: Sequence["OwnFactor"] = ()
    own_variables: Sequence[str] = ()
    """The names of the variables that those factors bring."""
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
    def parts(self) -> list[Part]:
        return [*self.cameras, *self.links, *self.targets]

    @property
    def drifts(self) -> bool:
        """Whether the rig has odometry."""
        return any(link.drifts for link in self.links)

    @property
    def travels(self) -> bool:
        """Whether the rig is on a path, so that what it has lost sight of seldom comes back."""
        return self.clock is not None or self.drifts

    @property
    def frames_on_floor(self) -> set[str]:
        return {link.child for link in self.links if link.is_on_floor}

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
        has_poses = self.tree.numbers("reported") and any(c.tells_poses for c in self.cameras)
        return bool(has_poses) and not (sees_point or self.orientation_only)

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
        return self.cameras[view.camera].sees_points and self.targets[view.target].has_landmarks

    def is_scene(self, view: View) -> bool:
        """Whether the view's points are landmarks in the target's parent frame itself."""
        return self.cameras[view.camera].sees_points and self.targets[view.target].board is None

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

    def views_of(self, camera: int) -> list[int]:
        return [index for index, view in self.views.items() if view.camera == camera]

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

    def with_camera(self, camera: SensorModel) -> "Model":
        return replace(
            self, cameras=[camera if c.index == camera.index else c for c in self.cameras]
        )

    def with_target(self, target: TargetModel) -> "Model":
        return replace(
            self, targets=[target if t.index == target.index else t for t in self.targets]
        )
