"""The poses that each of a camera's views allows, found without the rig."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array, invert, make_pose, rigid_fit, transform
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import Camera, View
from fgcalib.errors import InputError, Notice
from fgcalib.graph.model import Model
from fgcalib.graph.sensor import Located, PoseCandidates
from fgcalib.sensors.lens_fit import fit_lens, locate_views
from fgcalib.sensors.pnp import MIN_POINTS, why_unlocatable
from fgcalib.sensors.single_point import with_guessed_lens
from fgcalib.sensors.thresholds import LENS_FIT, SENSORS
from fgcalib.targets import Board


def located_by_pixels(model: Model, index: int, intrinsics: Intrinsics | None) -> Located:
    found: dict[int, PoseCandidates | Notice] = {}
    boards, points = {}, {}
    for number in model.views_of(index):
        view = model.views[number]
        target = model.targets[view.target]
        if view.camera_from_target is not None and not view.problem:  # a scene was reconstructed
            found[number] = PoseCandidates(view.camera_from_target[None])
        elif target.board is None or view.point_ids is None or not len(view.point_ids):
            found[number] = Notice("not-detected", view.problem or "no points were seen")
        elif target.is_point:
            points[number] = view
        elif reason := why_unlocatable(target.board.points[view.point_ids]):
            found[number] = Notice("bad-view", reason)
        elif view.positions is not None:
            found[number] = PoseCandidates(_pose_of_positions(target.board, view)[None])
        else:
            boards[number] = view
    camera: Camera = model.cameras[index]
    warnings: list[Notice] = []
    if boards and intrinsics is None:
        camera, intrinsics, _ = fit_lens(replace(model, views=boards), index, warnings)
    elif points and intrinsics is None:
        camera = with_guessed_lens(camera, len(points))
    if intrinsics := intrinsics or camera.intrinsics:
        found |= _of_boards(model, boards, intrinsics) if boards else {}
        found |= {number: _of_point(view, intrinsics) for number, view in points.items()}
        _check_depth_unit(model, camera, {n: found[n] for n in boards})
    return Located(camera, found, intrinsics, warnings)


def _check_depth_unit(
    model: Model, camera: Camera, found: Mapping[int, PoseCandidates | Notice]
) -> None:
    """Raises if the depths are a multiple of the distances that the board's size gives."""
    ratios = []
    for number, candidates in found.items():
        view, board = model.views[number], model.targets[model.views[number].target].board
        if view.depths is not None and board and not isinstance(candidates, Notice):
            distances = transform(candidates.poses[0], board.points[view.point_ids])[:, 2]
            ratios += (view.depths / distances)[np.isfinite(view.depths)].tolist()
    ratio = float(np.median(ratios or [1.0]))
    if abs(np.log(ratio)) > np.log(SENSORS.max_depth_ratio):
        raise InputError(
            f"{camera.name}: its depths are {ratio:.3g} times the board's distance, so they are in "
            f"another unit. If they were read as millimetres, give --depth-unit "
            f"{1.0 / ratio:.2g}mm: a RealSense D405 counts 0.1mm, and an L515 0.25mm. Else "
            "check the board's size.",
            code="wrong-scale",
        )


def _of_boards(
    model: Model, views: dict[int, View], intrinsics: Intrinsics
) -> dict[int, PoseCandidates | Notice]:
    symmetries = {
        target.index: invert(
            np.array([turn.true_from_detected for turn in target.board.symmetries()])
        )
        for target in model.targets
        if target.board
    }
    fits = locate_views(model, list(views.values()), intrinsics)
    typical = float(np.median([fit.residual for fit in fits if fit] or [0.0]))
    limit = max(LENS_FIT.bad_view_ratio * typical, LENS_FIT.min_bad_view_residual)
    found: dict[int, PoseCandidates | Notice] = {}
    for (number, view), fit in zip(views.items(), fits, strict=True):
        if fit is None or fit.residual > limit:
            found[number] = Notice("bad-view", "its points fit the target from no position")
            continue
        turned = symmetries[view.target]
        poses = (fit.poses[:, None] @ turned).reshape(-1, 4, 4)
        found[number] = PoseCandidates(poses, list(range(len(turned))) * len(fit.poses))
    return found


def _of_point(view: View, intrinsics: Intrinsics) -> PoseCandidates:
    assert view.pixels is not None
    depth = np.nan if view.depths is None else view.depths[0]
    pose = make_pose(np.eye(3), np.nan_to_num(depth, nan=1.0) * intrinsics.unproject(view.pixels))
    return PoseCandidates(pose, measures="position" if np.isfinite(depth) else "direction")


def _pose_of_positions(board: Board, view: View) -> Array:
    """camera_from_target of a 3D camera's view, despite outliers."""
    assert view.positions is not None
    points, kept = board.points[view.point_ids], np.ones(len(view.positions), bool)
    for _ in range(3):
        pose = rigid_fit(points[kept], view.positions[kept])
        gaps = np.linalg.norm(transform(pose, points) - view.positions, axis=1)
        kept = gaps <= max(2.0 * np.median(gaps), np.sort(gaps)[MIN_POINTS - 1])
    return pose
