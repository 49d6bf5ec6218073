"""The loops that a camera and a target form with the robot."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fgcalib.common.geometry import Array, invert
from fgcalib.data.recording import Recording
from fgcalib.initialise.candidates import PoseCandidates
from fgcalib.initialise.closed_form import Loop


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

    def loop(self, base_from_tool: Array) -> Loop:
        """The loop with these poses of all stations. With `motions` it is one view shorter."""
        robot = base_from_tool[list(self.stations)]
        if self.motions:
            steps = self.seen[1:] @ invert(self.seen[:-1])
            return Loop(invert(robot[:-1]) @ robot[1:], steps, self.free_scale, motions=True)
        if self.robot_direction == 0:
            robot = np.broadcast_to(np.eye(4), robot.shape)
        return Loop(
            invert(robot) if self.robot_direction < 0 else robot, self.seen, self.free_scale
        )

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
                robot_direction=(camera.parent == "tool") - (target.parent == "tool"),
                free_scale=camera.unknown_scale or is_scene,
                motions=camera.drifts,
            )
        )
    return sorted(pairs, key=lambda pair: (pair.robot_direction == 0, -len(pair.views)))
