"""Which variables a calibration has, and which of them are held."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask
from fgcalib.common.sampling import spread_subset
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import Camera, Target, View
from fgcalib.robot.station import Station

NoiseKind: TypeAlias = Literal[
    "pixel", "robot_rotation", "robot_translation", "sensor_rotation", "sensor_translation"
]


class NoiseGroup(NamedTuple):
    """Observations that share one standard deviation."""

    kind: NoiseKind
    camera: int | None = None


ROBOT_ROTATION = NoiseGroup("robot_rotation")
ROBOT_TRANSLATION = NoiseGroup("robot_translation")


def sensor_groups(camera: int) -> tuple[NoiseGroup, NoiseGroup]:
    return NoiseGroup("sensor_rotation", camera), NoiseGroup("sensor_translation", camera)


NoiseLevels: TypeAlias = Mapping[NoiseGroup, float]


class RobotModel(Protocol):
    """Explains part of the robot's error by a parameter vector: a map, links, a clock."""

    @property
    def sigmas(self) -> Array:
        """Of each parameter's prior, which is centred on zero."""

    def predictor(self, station: Station, near: Array) -> Callable[[Array], tuple[Array, Array]]:
        """For a `PoseModel` of the station's base_from_tool, good for parameters `near` these."""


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
    shapes: Mapping[int, Shape] = field(default_factory=dict)
    """By target."""
    held_offsets: Sequence[HeldOffset] = ()
    outliers: Mapping[int, Mask] = field(default_factory=dict)
    """By view: the points that are left out."""
    first_visits: Mapping[int, int] = field(default_factory=dict)
    """By station that repeats an earlier one's pose: that one."""

    def first_visit(self, station: int) -> int:
        """The first station at this station's pose."""
        return self.first_visits.get(station, station)

    @cached_property
    def _visits(self) -> Counter[int]:
        return Counter(map(self.first_visit, self.used_stations() if self.first_visits else ()))

    def weight_of(self, station: int) -> float:
        """The station's weight: one over the number of stations at its pose."""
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
