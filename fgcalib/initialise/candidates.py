"""Each view's candidates for camera_from_target, found without the robot."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, invert, make_pose, rigid_fit, transform
from fgcalib.common.messages import listing
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import Camera, Recording, View
from fgcalib.errors import Notice
from fgcalib.graph.model import Model
from fgcalib.initialise.lens import fit_lens, locate_views
from fgcalib.initialise.single_point import with_guessed_lens
from fgcalib.initialise.thresholds import LENS_FIT
from fgcalib.sensors.kinds import sensors_of
from fgcalib.sensors.pnp import MIN_POINTS, why_unlocatable
from fgcalib.targets import Board
from fgcalib.targets.kinds import targets_of


class PoseCandidates(NamedTuple):
    poses: Array
    """(K, 4, 4) candidates, the one as detected first."""
    turns: Sequence[int] = (0,)
    """Each candidate's index into the board's symmetries."""


@dataclass(frozen=True, eq=False)
class LocatedViews:
    """What the cameras tell without the robot."""

    cameras: Sequence[Camera]
    """With intrinsics to centre the priors on."""
    intrinsics: Mapping[int, Intrinsics]
    """The estimates, by camera."""
    by_view: Mapping[int, PoseCandidates]
    rejected: Mapping[int, Notice]
    warnings: Sequence[Notice]


def locate_targets(recording: Recording, known: Mapping[int, Intrinsics]) -> LocatedViews:
    """Estimate the intrinsics that are not `known`, and locate the target in every view."""
    by_view: dict[int, PoseCandidates] = {}
    rejected: dict[int, Notice] = {}
    boards, points, tree = {}, {}, FrameTree.of(recording)
    for index, view in enumerate(recording.views):
        target = recording.targets[view.target]
        board = target.board
        if lost := _lost_frames(recording, tree, view):
            rejected[index] = Notice("tool-lost", f"the tracker had lost the {listing(lost)}")
        elif view.measurement is not None:  # it tells no pose, and starts from the priors
            rejected |= (
                {}
                if len(view.measurement)
                else {index: Notice("not-detected", "it has no readings")}
            )
        elif view.camera_from_target is not None and view.problem:
            rejected[index] = Notice("not-detected", view.problem)
        elif view.camera_from_target is not None:
            by_view[index] = PoseCandidates(view.camera_from_target[None])
        elif board is None or view.point_ids is None or not len(view.point_ids):
            rejected[index] = Notice("not-detected", view.problem or "no points were seen")
        elif target.is_point:
            points[index] = view
        elif reason := why_unlocatable(board.points[view.point_ids]):
            rejected[index] = Notice("bad-view", reason)
        elif view.positions is not None:
            by_view[index] = PoseCandidates(pose_of_positions(board, view)[None])
        else:
            boards[index] = view

    model = Model(sensors_of(recording.cameras, ()), targets_of(recording.targets), {}, boards)
    cameras = list(recording.cameras)
    intrinsics = {
        index: camera.intrinsics for index, camera in enumerate(cameras) if camera.intrinsics
    }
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
        camera_views = {index: view for index, view in boards.items() if view.camera == camera}
        found = locate_views(model, list(camera_views.values()), intrinsics[camera])
        typical = float(np.median([located.residual for located in found if located] or [0.0]))
        for (index, view), located in zip(camera_views.items(), found, strict=True):
            if located is None or located.residual > max(
                LENS_FIT.bad_view_ratio * typical, LENS_FIT.min_bad_view_residual
            ):
                rejected[index] = Notice("bad-view", "its points fit the target from no position")
                continue
            turned = symmetries[view.target]
            by_view[index] = PoseCandidates(
                (located.poses[:, None] @ turned).reshape(-1, 4, 4),
                list(range(len(turned))) * len(located.poses),
            )
    for camera, count in Counter(view.camera for view in points.values()).items():
        if all(view.camera != camera for view in boards.values()):
            cameras[camera] = with_guessed_lens(cameras[camera], count)
            guess = cameras[camera].intrinsics
            assert guess is not None
            intrinsics[camera] = guess
    for index, view in points.items():
        assert view.pixels is not None
        depth = 1.0 if view.depths is None else np.nan_to_num(view.depths[0], nan=1.0)
        position = depth * intrinsics[view.camera].unproject(view.pixels)
        by_view[index] = PoseCandidates(make_pose(np.eye(3), position))
    return LocatedViews(cameras, intrinsics, by_view, rejected, warnings)


def _lost_frames(recording: Recording, tree: FrameTree, view: View) -> list[str]:
    """Those on the view's way to its target that have no pose at its station."""
    if view.station is None or not (lost := recording.stations[view.station].lost):
        return []
    parents = recording.cameras[view.camera].parent, recording.targets[view.target].parent
    children = (tree.links[hop.link].child for hop in tree.path(*parents))
    return [child for child in children if child in lost]


def pose_of_positions(board: Board, view: View) -> Array:
    """camera_from_target of a 3D camera's view, despite outliers."""
    assert view.positions is not None
    points, kept = board.points[view.point_ids], np.ones(len(view.positions), bool)
    for _ in range(3):
        pose = rigid_fit(points[kept], view.positions[kept])
        gaps = np.linalg.norm(transform(pose, points) - view.positions, axis=1)
        kept = gaps <= max(2.0 * np.median(gaps), np.sort(gaps)[MIN_POINTS - 1])
    return pose
