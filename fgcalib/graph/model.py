"""Which variables a calibration has, and which of them are held."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask
from fgcalib.common.sampling import spread_subset
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import Camera, Target, View
from fgcalib.graph.gaussian import GaussianPrior
from fgcalib.graph.keys import earlier_key
from fgcalib.graph.noise import (
    NoiseShapes,
)
from fgcalib.robot.clock import Clock
from fgcalib.robot.odometry_bias import OdometryBias
from fgcalib.robot.station import Predictor, Station


class RobotModel(Protocol):
    """Explains part of the robot's error by a parameter vector: a map, or links."""

    @property
    def sigmas(self) -> Array:
        """Of each parameter's prior."""

    @property
    def means(self) -> Array:
        """Likewise."""

    @property
    def constant(self) -> slice:
        """The parameters for offsets of the robot's frames, which no view can show."""

    def predictors(self, stations: Sequence[Station], near: Array) -> list[Predictor]:
        """For a `PoseModel` of each station, good for parameters `near` these."""


class Shape(NamedTuple):
    """Ways in which a board may differ from its drawing."""

    names: tuple[str, ...]
    basis: Array
    """(S, N, 3): each point's displacement for a unit of each coefficient."""
    sigmas: Array


class HeldOffset(NamedTuple):
    """A camera's position along an axis of its parent frame, which the motion cannot tell."""

    camera: int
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


class Extrapolation(NamedTuple):
    """For a station beyond the error map's anchors, where the map explains less of the error."""

    variance_ratio: float
    """Its noise over the usual one."""
    weight: float = 1.0
    """Below 1 where other such stations share that error."""


@dataclass(frozen=True, eq=False)
class Model:
    """A recording made ready for the graph. Indices are those of the recording."""

    cameras: Sequence[Camera]
    """Every camera with pixels has intrinsics by now, if only as a start."""
    targets: Sequence[Target]
    stations: Mapping[int, Station]
    views: Mapping[int, View]
    """The usable ones, with symmetric boards turned the right way."""
    robot_poses: Literal["uncertain", "held", "unused"] = "uncertain"
    """Without the robot ("unused"), each view has a pose of its own."""
    flexible: bool = False
    """Each view of a board has a pose of its own, tied to the rig's by the sensor noise."""
    robot: RobotModel | None = None
    clock: Clock | None = None
    """For views that are placed on the robot's trajectory by their time."""
    odometry_biases: Mapping[int, OdometryBias] = field(default_factory=dict)
    """By camera."""
    shapes: Mapping[int, Shape] = field(default_factory=dict)
    """By target."""
    held_offsets: Sequence[HeldOffset] = ()
    outliers: Mapping[int, Mask] = field(default_factory=dict)
    """By view: the points that are left out."""
    first_visits: Mapping[int, int] = field(default_factory=dict)
    """By station that repeats an earlier one's pose: that one."""
    anisotropic: bool = False
    """Whether the solver may let the noise of poses differ by direction."""
    noise_shapes: NoiseShapes = field(default_factory=dict)
    steps: Mapping[int, Sequence[Step]] = field(default_factory=dict)
    """By key of a camera or target that moves in its mount, in order of time."""
    extrapolations: Mapping[int, Extrapolation] = field(default_factory=dict)
    """By station."""
    prior: GaussianPrior | None = None
    """What earlier views say. It replaces the other priors of its variables."""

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
        weight = self.extrapolations[station].weight if station in self.extrapolations else 1.0
        return weight / max(self._visits[self.first_visit(station)], 1)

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
        return flexes or self.robot_poses == "unused"

    def is_scene(self, view: View) -> bool:
        """Whether the view's points are landmarks in the target's parent frame itself."""
        return view.pixels is not None and self.targets[view.target].board is None

    def stations_of(self, view: View) -> list[int]:
        """The stations that the view depends on: none if camera and target move together."""
        assert view.station is not None
        if view.earlier_station is not None:
            return [view.earlier_station, view.station]
        rigid = self.cameras[view.camera].parent == self.targets[view.target].parent
        return [] if rigid or self.robot_poses == "unused" else [view.station]

    def used_stations(self) -> list[int]:
        return sorted({index for view in self.views.values() for index in self.stations_of(view)})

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
