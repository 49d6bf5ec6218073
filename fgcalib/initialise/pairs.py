"""The loops that a camera and a target form with the robot."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fgcalib.common.geometry import Array, invert, rotation_angle, scale_positions
from fgcalib.data.recording import Recording, reported_poses
from fgcalib.initialise.candidates import PoseCandidates
from fgcalib.initialise.loop import Loop
from fgcalib.initialise.motion import rotation_spread
from fgcalib.initialise.thresholds import MOTION

_SPANS = 10


@dataclass(frozen=True, eq=False)
class Pair:
    """A camera and a target, with the views that join them."""

    camera: int
    target: int
    views: Sequence[int]
    stations: Sequence[int]
    """Of each view."""
    seen: Array
    """(N, K, 4, 4), the candidates of each view padded with its first."""
    robot_direction: int
    """1 if the loop passes through base_from_tool, -1 through its inverse, 0 through neither."""
    free_scale: bool
    motions: bool
    measured: bool
    """Whether a sensor measured the poses."""
    span: int = 1
    """With `motions`, how many views apart the ends of each are."""
    reported: Array | None = None
    """At all stations, what stands for base_from_tool where other links lie on the way."""
    orientation_only: bool = False

    def robot_poses(self, recording: Recording) -> Array:
        return reported_poses(recording) if self.reported is None else self.reported

    def loop(self, base_from_tool: Array) -> Loop:
        """The loop with these poses of all stations. With `motions` it is `span` views shorter."""
        robot = self.robot_side(base_from_tool[list(self.stations)])
        seen = self.sensor_side(self.seen)
        if self.orientation_only:
            robot, seen = scale_positions(robot, 0.0), scale_positions(seen, 0.0)
        return Loop(
            robot, seen, self.free_scale, self.motions, self.measured, self.robot_direction >= 0
        )

    def robot_side(self, poses: Array) -> Array:
        """A loop's `robot`, from base_from_tool at each view."""
        if self.motions:
            return invert(poses[: -self.span]) @ poses[self.span :]
        if self.robot_direction == 0:
            return np.broadcast_to(np.eye(4), poses.shape)
        return invert(poses) if self.robot_direction < 0 else poses

    def sensor_side(self, seen: Array) -> Array:
        return seen[self.span :] @ invert(seen[: -self.span]) if self.motions else seen

    def subset(self, chosen: Sequence[int]) -> "Pair":
        return replace(
            self,
            views=[self.views[number] for number in chosen],
            stations=[self.stations[number] for number in chosen],
            seen=self.seen[list(chosen)],
        )


def pairs_of(recording: Recording, by_view: Mapping[int, PoseCandidates]) -> list[Pair]:
    """All pairs, those with the most views first."""
    members: dict[tuple[int, int], dict[int, int]] = defaultdict(dict)
    for index in sorted(by_view):
        view = recording.views[index]
        if view.station is not None:
            members[view.camera, view.target][index] = view.station
    pairs = []
    for (camera_index, target_index), stations in members.items():
        camera, target = recording.cameras[camera_index], recording.targets[target_index]
        candidates = [by_view[index].poses for index in stations]
        seen = np.repeat([poses[:1] for poses in candidates], max(map(len, candidates)), axis=1)
        for row, poses in zip(seen, candidates, strict=True):
            row[: len(poses)] = poses
        is_scene = recording.is_scene(recording.views[min(stations)])
        pairs.append(
            Pair(
                camera_index,
                target_index,
                list(stations),
                list(stations.values()),
                seen,
                robot_direction=1
                if recording.links
                else (camera.parent == "tool") - (target.parent == "tool"),
                orientation_only=recording.orientation_only,
                free_scale=camera.unknown_scale or is_scene,
                motions=camera.drifts,
                measured=recording.views[min(stations)].pixels is None,
                span=_span(recording, list(stations.values())) if camera.drifts else 1,
            )
        )
    return sorted(pairs, key=lambda pair: (pair.robot_direction == 0, -len(pair.views)))


def is_strong(recording: Recording, pair: Pair) -> bool:
    """Whether the pair's own views and motion suffice to judge it."""
    poses = np.array([recording.stations[station].base_from_tool for station in pair.stations])
    spread = rotation_spread(poses)[0][int(recording.robot_type != "articulated")]
    return len(poses) >= MOTION.min_strong_views and bool(spread > MOTION.min_strong_spread)


def _span(recording: Recording, stations: list[int]) -> int:
    poses = np.array([recording.stations[station].base_from_tool for station in stations])
    # A jump spoils every motion across it, so the spans stay short.
    longest = max(len(poses) // _SPANS, 1)
    for span in range(1, longest):
        angles = rotation_angle(invert(poses[:-span]) @ poses[span:])
        if np.sqrt(np.mean(angles**2)) > MOTION.odometry_turning:
            return span
    return longest
