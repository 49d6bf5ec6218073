"""What every method is given, and what it gives back.

X is parent_from_camera and Z is parent_from_target. Both mountings are the one equation
``robot @ X @ seen = Z``, where `robot` is base_from_tool for a camera on the tool and its inverse
for a fixed camera.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, Indices, invert, make_pose, mean_pose
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import Camera, Recording, Target, View
from fgcalib.errors import UndeterminedError
from fgcalib.robot.station import Station


class MethodError(UndeterminedError):
    """A method cannot take this rig, or found no solution."""

    default_code = "method-failed"


class Observations(NamedTuple):
    """All views' points, one after the other."""

    views: Indices
    rows: Indices
    """Into the sample's points."""
    pixels: Array


@dataclass(frozen=True, eq=False)
class Sample:
    """Views of one target by one camera, with what is estimated without the robot."""

    recording: Recording
    """Its pose conventions are resolved, and every view and point of it is usable."""
    seen: Array
    """(N, 4, 4), each view's camera_from_target."""
    intrinsics: Intrinsics | None
    """None where the views are poses."""
    point_ids: Indices
    """Sorted."""
    points: Array
    """Of each id in the target frame; NaN for a landmark that these views do not determine."""
    source_stations: Indices | None = None
    """Of each view in the recording that this is a subset of."""

    @property
    def moments(self) -> Indices:
        """Each view's place in time, which subsets keep."""
        own = np.array([view.station or 0 for view in self.recording.views])
        return own if self.source_stations is None else self.source_stations

    @property
    def camera(self) -> Camera:
        return self.recording.cameras[0]

    @property
    def target(self) -> Target:
        return self.recording.targets[0]

    @property
    def is_scene(self) -> bool:
        return self.recording.is_scene(self.recording.views[0])

    @property
    def stations(self) -> list[Station]:
        """Of each view."""
        return [self.recording.stations[view.station or 0] for view in self.recording.views]

    def oriented(self, base_from_tool: Array) -> Array:
        """Robot poses as the equation takes them."""
        return base_from_tool if self.camera.parent == "tool" else invert(base_from_tool)

    @cached_property
    def robot(self) -> Array:
        return self.oriented(np.array([station.base_from_tool for station in self.stations]))

    @cached_property
    def observations(self) -> Observations:
        views = self.recording.views
        ids = [np.asarray(view.point_ids) for view in views]
        return Observations(
            np.repeat(np.arange(len(views)), [len(view_ids) for view_ids in ids]),
            np.searchsorted(self.point_ids, np.concatenate(ids)),
            np.concatenate([np.asarray(view.pixels) for view in views]),
        )

    def subset(self, numbers: Sequence[int]) -> "Sample":
        """These views and their stations. `without_robot` then refits to these views alone."""
        recording = with_views(self.recording, [self.recording.views[number] for number in numbers])
        seen, moments = self.seen[list(numbers)], self.moments[list(numbers)]
        return replace(self, recording=recording, seen=seen, source_stations=moments)

    def estimate(self, x: Array, z: Array | None = None, *, scale: float = 1.0) -> "Estimate":
        """With the camera's own intrinsics. Without Z, it is the mean of each view's."""
        if z is None:
            z = mean_pose(self.robot @ x @ scaled(self.seen, scale))
        return Estimate(x, z, self.intrinsics, scale * self.points, scale)


@dataclass(frozen=True, eq=False)
class Estimate:
    """All that a method needs to predict a view."""

    x: Array
    z: Array
    intrinsics: Intrinsics | None
    points: Array
    """As the sample's, in metres."""
    scale: float = 1.0
    """Metres per unit of the sample's `seen`."""
    refits_camera: bool = False
    """The intrinsics and points are the method's own, so the sample's poses do not go with them."""
    correct: Callable[[Station], Array] | None = None
    """The true base_from_tool, if the method has learned the robot's error."""
    poses_at: Callable[[int], tuple[Array, Array]] | None = None
    """X and Z at one of a sample's moments, if the method has found that they moved."""

    def robot(self, sample: Sample) -> Array:
        """The poses that go with `x` and `z`."""
        robot = sample.robot
        if self.correct:
            robot = sample.oriented(np.array(list(map(self.correct, sample.stations))))
        if self.poses_at:
            x, z = np.array(list(map(self.poses_at, sample.moments.tolist()))).swapaxes(0, 1)
            robot = self.z @ invert(z) @ robot @ x @ invert(self.x)
        return robot

    def predicted(self, sample: Sample) -> Array:
        """Each view's camera_from_target, from the robot's report alone."""
        return invert(self.robot(sample) @ self.x) @ self.z


def with_views(recording: Recording, views: Sequence[View]) -> Recording:
    """The recording with only these views, and only their stations."""
    kept, places = np.unique([view.station or 0 for view in views], return_inverse=True)
    return replace(
        recording,
        stations=[recording.stations[index] for index in kept],
        views=[replace(v, station=int(place)) for v, place in zip(views, places, strict=True)],
        robot_pose_file=None,
    )


def scaled(poses: Array, scale: float) -> Array:
    return make_pose(poses[..., :3, :3], scale * poses[..., :3, 3])
