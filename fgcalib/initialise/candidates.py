"""Each view's candidates for camera_from_target, found without the robot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, invert
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import Camera, Recording
from fgcalib.errors import Notice
from fgcalib.graph.model import Model
from fgcalib.initialise.lens import fit_lens, locate_views
from fgcalib.initialise.pnp import why_unlocatable
from fgcalib.initialise.thresholds import LENS_FIT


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
    boards = {}
    for index, view in enumerate(recording.views):
        board = recording.targets[view.target].board
        if view.camera_from_target is not None:
            by_view[index] = PoseCandidates(view.camera_from_target[None])
        elif board is None or view.point_ids is None or not len(view.point_ids):
            rejected[index] = Notice("not-detected", view.problem or "no points were seen")
        elif reason := why_unlocatable(board.points[view.point_ids]):
            rejected[index] = Notice("bad-view", reason)
        else:
            boards[index] = view

    model = Model(recording.cameras, recording.targets, {}, boards, robot_poses="unused")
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
    return LocatedViews(cameras, intrinsics, by_view, rejected, warnings)
