"""A new view's own camera_from_target, measured with a stored result's intrinsics."""

from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, adjoint, invert, scale_positions, transform
from fgcalib.common.statistics import isotropic
from fgcalib.data.recording import Recording, View
from fgcalib.data.result import CameraResult, Result, TargetResult
from fgcalib.errors import InputError
from fgcalib.graph.priors import deformed_points
from fgcalib.initialise.pnp import locate, why_unlocatable
from fgcalib.initialise.pose_refinement import refine_poses
from fgcalib.solve.point_outliers import robust_outlier_limit


class Measured(NamedTuple):
    """A view's own camera_from_target, for each way in which its board may be turned."""

    poses: Array
    covariances: Array
    points: Array
    """In the target frame."""
    seen: list[tuple[Array, Array]]
    """For each pose, the points seen and their pixels."""
    by_intrinsics: Array | None = None
    """(poses, 6, intrinsics): how each pose would change with other intrinsics."""


def camera_of(result: Result, recording: Recording, view: View) -> CameraResult:
    camera = recording.cameras[view.camera]
    calibrated = result.camera_named(camera.name if len(result.cameras) > 1 else None)
    lens = calibrated.intrinsics
    if lens and camera.image_size not in (None, (lens.width, lens.height)):
        raise InputError(
            f"{calibrated.name} was calibrated with {lens.width}x{lens.height} images, but these "
            f"are {camera.image_size}. Use the same resolution.",
            code="intrinsics-mismatch",
        )
    return calibrated


def target_of(result: Result, recording: Recording, view: View) -> TargetResult | None:
    name = recording.targets[view.target].name
    named = [target for target in result.targets if target.name == name or len(result.targets) == 1]
    return named[0] if named else None


def measure_view(result: Result, recording: Recording, view: View) -> Measured | None:
    camera, board = camera_of(result, recording, view), recording.targets[view.target].board
    # A pose sensor's own noise, or a camera's flex.
    pose_noise = camera.noise_covariance
    if pose_noise is None:
        pose_noise = isotropic(camera.rotation_noise or 0.0, camera.translation_noise or 0.0)
    if view.pixels is None:
        assert view.camera_from_target is not None
        pose = view.camera_from_target
        pose = scale_positions(pose, camera.scale.value if camera.scale else 1.0)
        covariance = pose_noise if view.covariance is None else view.covariance
        return Measured(pose[None], covariance[None], np.zeros((1, 3)), [])
    if camera.intrinsics is None:
        raise InputError(f"{camera.name} was calibrated from poses, so verify it with poses too.")
    assert board is not None and view.point_ids is not None
    target, points = target_of(result, recording, view), board.points
    if target and target.shape and target.board == board.spec:
        points = deformed_points(points, target.shape.coefficients)
    if why_unlocatable(points[view.point_ids]):
        return None
    poses, seen = [], []
    for turn in board.symmetries():
        board_points, pixels = points[turn.true_ids[view.point_ids]], view.pixels
        located = locate(board_points, pixels, camera.intrinsics)
        for pose in () if located is None else located.poses:
            residuals = np.hypot(
                *(camera.intrinsics.project(transform(pose, board_points)) - pixels).T
            )
            kept = residuals <= robust_outlier_limit(residuals, camera.pixel_noise or 0.0)
            poses.append(refine_poses(pose, board_points[kept], pixels[kept], camera.intrinsics))
            seen.append((board_points[kept], pixels[kept]))
    if not poses:
        return None
    lens, in_camera = camera.intrinsics, transform(poses[0], seen[0][0])
    jacobian = lens.project_with_motion(in_camera)[1] @ adjoint(poses[0])
    cofactors = np.linalg.inv(jacobian.T @ jacobian)
    by_lens = lens.lens.project_with_jacobians(in_camera, lens.parameters).d_parameters.T
    covariance = (camera.pixel_noise or 0.0) ** 2 * cofactors + pose_noise
    slope = -cofactors @ jacobian.T @ by_lens.reshape(len(jacobian), -1)
    # Those are for the first pose. The others have the same points in another frame.
    turned = adjoint(invert(np.array(poses)) @ poses[0])
    return Measured(
        np.array(poses), turned @ covariance @ turned.swapaxes(1, 2), points, seen, turned @ slope
    )
