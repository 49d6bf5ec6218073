"""What the result expects each view to show, beside what it showed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask, invert, scale_positions, transform
from fgcalib.data.image import ImageSource
from fgcalib.data.recording import Recording, Target
from fgcalib.data.result import CameraResult, Result, ViewResult, pose_at
from fgcalib.factors import Chain
from fgcalib.targets.shape import deformed_points


@dataclass(frozen=True, eq=False)
class Reprojection:
    view: ViewResult
    image: ImageSource | None
    size: tuple[int, int]
    detected: Array
    """(N, 2) pixels, as are `fitted` and `reported`, which are NaN where there is none."""
    fitted: Array
    reported: Array
    """With the robot's pose as it was reported."""
    kept: Mask
    """The points that the fit used."""


def frame_pose(
    result: Result, view: ViewResult, to: str, source: str, *, reported: bool = False
) -> Array:
    """``to_from_source`` of two frames of the rig at a view, as fitted or as `reported`."""
    poses = {link.child: link.parent_from_child for link in result.links}
    poses |= view.reported_links if reported else view.links
    poses["tool"] = view.reported_base_from_tool if reported else view.base_from_tool
    known = [
        np.eye(4) if (pose := poses.get(link.child)) is None else pose for link in result.tree.links
    ]
    return result.tree.walk(Chain(), to, source, lambda number: Chain(known[number])).matrix({})


def camera_from_target(
    result: Result, camera: CameraResult, target: Target, view: ViewResult, *, reported: bool
) -> Array:
    """A target without a pose is a scene, whose landmarks are in its parent's frame."""
    poses = {estimate.name: pose_at(estimate, view.station) for estimate in result.targets}
    between = frame_pose(result, view, camera.parent, target.parent, reported=reported)
    return invert(pose_at(camera, view.station)) @ between @ poses.get(target.name, np.eye(4))


def _estimated_points(result: Result, target: Target) -> tuple[Indices, Array]:
    """The ids, in rising order, and where the fit has those points."""
    points = np.empty((0, 3)) if target.board is None else target.board.points
    shape = next(
        (estimate.shape for estimate in result.targets if estimate.name == target.name), None
    )
    if shape and shape.coefficients:
        points = deformed_points(points, shape.coefficients)
    by_id = dict(enumerate(points))
    for cloud in result.landmarks:
        if cloud.target == target.name:
            by_id.update(zip(cloud.ids, cloud.points, strict=True))
    ids = sorted(by_id)
    return np.array(ids, np.intp), np.array([by_id[point_id] for point_id in ids]).reshape(-1, 3)


def reproject(result: Result, recording: Recording) -> Iterator[Reprojection]:
    """Every view of a camera with a lens, used or not."""
    estimated = [_estimated_points(result, target) for target in recording.targets]
    turns = [target.board.symmetries() if target.board else [] for target in recording.targets]
    for view, seen in zip(result.views, recording.views, strict=True):
        camera, target = result.camera_named(view.camera), recording.targets[seen.target]
        if (lens := camera.intrinsics) is None:
            continue
        ids = np.empty(0, np.intp) if seen.point_ids is None else seen.point_ids
        if view.turn:
            ids = turns[seen.target][view.turn].true_ids[ids]
        known_ids, known_points = estimated[seen.target]
        known = np.isin(ids, known_ids)
        points = known_points[np.searchsorted(known_ids, ids[known])]
        fitted, reported = np.full((2, len(ids), 2), np.nan)
        # Without positions, the reported pose predicts no pixel.
        for pixels, as_reported in ((fitted, False), (reported, not result.orientation_only)):
            seen_pose = camera_from_target(result, camera, target, view, reported=as_reported)
            in_camera = transform(seen_pose, points)
            if view.twist is not None and camera.readout and seen.pixels is not None:
                delays = camera.readout.value * lens.row_shares(seen.pixels[known])
                in_camera += delays * (np.cross(view.twist[:3], in_camera) + view.twist[3:])
            ahead = in_camera[:, 2] > 0.0
            if ahead.any():
                pixels[np.flatnonzero(known)[ahead]] = lens.project(in_camera[ahead])
        kept = np.isfinite(fitted + reported).all(axis=1) & ~np.isin(ids, view.stray_points)
        detected = np.empty((0, 2)) if seen.pixels is None else seen.pixels
        size = lens.width, lens.height
        yield Reprojection(view, seen.image, size, detected, fitted, reported, kept & view.used)


def pose_residuals(result: Result, recording: Recording) -> dict[int, Array]:
    """By used view of a pose sensor: the motion from the predicted target to the measured one.

    Odometry has no target, so there it is from the predicted step to the measured step.
    """
    residuals: dict[int, Array] = {}
    for number, camera in enumerate(result.cameras):
        pose_views = [
            index
            for index, view in enumerate(recording.views)
            if view.camera == number and view.camera_from_target is not None and view.pixels is None
        ]
        rows = [row for row, index in enumerate(pose_views) if result.views[index].used]
        if not rows:
            continue
        used = [pose_views[row] for row in rows]
        targets = [recording.targets[recording.views[index].target] for index in used]
        predicted = np.array(
            [
                camera_from_target(result, camera, target, view, reported=True)
                for view, target in zip((result.views[i] for i in used), targets, strict=True)
            ]
        )
        # The recording holds the first reading of its pose file, not always the one that fitted.
        readings = [np.array([recording.views[index].camera_from_target for index in pose_views])]
        if file := recording.target_pose_files.get(number):
            readings += [
                other.poses for other in file.readings if len(other.poses) == len(pose_views)
            ]
        drifts = recording.cameras[number].drifts or any(link.odometry for link in result.links)
        candidates = [
            _residuals(predicted, poses[rows], camera, drifts=drifts) for poses in readings
        ]
        if len(candidates[0]):
            if result.orientation_only:
                candidates = [scale_positions(stack, 0.0) for stack in candidates]
            best = min(
                candidates,
                key=lambda stack: float(np.median(np.abs(stack - np.eye(4)).sum((1, 2)))),
            )
            residuals.update(zip(used[-len(best) :], best, strict=True))
    return residuals


def _residuals(predicted: Array, measured: Array, camera: CameraResult, *, drifts: bool) -> Array:
    measured = measured.copy()
    measured[:, :3, 3] *= camera.scale.value if camera.scale else 1.0
    if drifts:
        predicted, measured = (poses[1:] @ invert(poses[:-1]) for poses in (predicted, measured))
    return invert(predicted) @ measured
