"""Each view's candidates for camera_from_target, and the loops that they form with the robot."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, invert
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import Camera, Recording
from fgcalib.errors import Notice
from fgcalib.graph.model import Model
from fgcalib.initialise.closed_form import Loop
from fgcalib.initialise.lens import fit_lens, locate_views
from fgcalib.initialise.pnp import why_unlocatable

# A view that fits this much worse than the typical one is a wrong detection.
_BAD_VIEW_RATIO = 10.0
_NEVER_BAD_PIXELS = 2.0


class Sighting(NamedTuple):
    poses: Array
    """(K, 4, 4) candidates, the one as detected first."""
    turns: Sequence[int] = (0,)
    """Each candidate's index into the board's symmetries."""


@dataclass(frozen=True, eq=False)
class Sightings:
    """What the cameras tell without the robot."""

    cameras: Sequence[Camera]
    """With intrinsics to centre the priors on."""
    intrinsics: Mapping[int, Intrinsics]
    """The estimates, by camera."""
    by_view: Mapping[int, Sighting]
    rejected: Mapping[int, Notice]
    warnings: Sequence[Notice]


def sight(recording: Recording, known: Mapping[int, Intrinsics]) -> Sightings:
    """Estimate the intrinsics that are not `known`, and locate the target in every view."""
    by_view: dict[int, Sighting] = {}
    rejected: dict[int, Notice] = {}
    boards = {}
    for index, view in enumerate(recording.views):
        board = recording.targets[view.target].board
        if view.camera_from_target is not None:
            by_view[index] = Sighting(view.camera_from_target[None])
        elif board is None or view.point_ids is None or not len(view.point_ids):
            rejected[index] = Notice("not-detected", view.problem or "no points were seen")
        elif reason := why_unlocatable(board.points[view.point_ids]):
            rejected[index] = Notice("bad-view", reason)
        else:
            boards[index] = view

    model = Model(recording.cameras, recording.targets, {}, boards, robot_poses="unused")
    cameras = list(recording.cameras)
    intrinsics = {index: own.intrinsics for index, own in enumerate(cameras) if own.intrinsics}
    warnings: list[Notice] = []
    symmetries = {
        index: invert(np.array([turn.true_from_detected for turn in target.board.symmetries()]))
        for index, target in enumerate(recording.targets)
        if target.board
    }
    for camera in sorted({view.camera for view in boards.values()}):
        if camera in known:
            intrinsics[camera] = known[camera]
        else:
            cameras[camera], intrinsics[camera], _ = fit_lens(model, camera, warnings)
        own = {index: view for index, view in boards.items() if view.camera == camera}
        found = locate_views(model, list(own.values()), intrinsics[camera])
        typical = float(np.median([located.miss for located in found if located] or [0.0]))
        for (index, view), located in zip(own.items(), found, strict=True):
            if located is None or located.miss > max(_BAD_VIEW_RATIO * typical, _NEVER_BAD_PIXELS):
                rejected[index] = Notice("bad-view", "its points fit the target from no position")
                continue
            turned = symmetries[view.target]
            by_view[index] = Sighting(
                (located.poses[:, None] @ turned).reshape(-1, 4, 4),
                list(range(len(turned))) * len(located.poses),
            )
    return Sightings(cameras, intrinsics, by_view, rejected, warnings)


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


def pairs_of(recording: Recording, by_view: Mapping[int, Sighting]) -> list[Pair]:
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
        seen = np.repeat([own[:1] for own in candidates], max(map(len, candidates)), axis=1)
        for row, own in zip(seen, candidates, strict=True):
            row[: len(own)] = own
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
