"""The papers' measures of a calibration, in metres, radians and pixels."""

from dataclasses import dataclass, replace

import numpy as np

from fgcalib.baselines.sample import Estimate, Sample, scaled
from fgcalib.common.geometry import Array, invert, rotation_angle, transform
from fgcalib.graph.sensor import PredictionError
from fgcalib.sensors.pixel_errors import prediction_error
from fgcalib.sensors.pnp import MIN_POINTS
from fgcalib.sensors.pose_refinement import refine_poses

_TRIANGULATION_STEPS = 4


@dataclass(frozen=True)
class PoseError:
    """An angle and a distance."""

    rotation: float
    translation: float


@dataclass(frozen=True, kw_only=True)
class Metrics:
    """On the views that were fitted. Those in pixels are None where the views are poses."""

    relative: PoseError
    """The mean residual of ``AX = ZB``."""
    relative_motion: PoseError
    """The mean residual of ``AX = XB``, between each view and the next."""
    reprojection_rms: float | None = None
    """Of the target's points, projected through the robot."""
    motion_reprojection_rms: float | None = None
    """Of each view's points, carried into the next view by the robot's motion."""
    reconstruction: float | None = None
    """m²: the mean squared distance of a board's triangulated points from the nominal ones."""
    centre_reprojection: float | None = None
    """The mean pixel distance of the target's centre."""


def pose_error(first: Array, second: Array) -> PoseError:
    """Between two poses, or the mean between two stacks. With the truth, the absolute error."""
    return PoseError(
        float(np.mean(rotation_angle(invert(first) @ second))),
        float(np.mean(np.linalg.norm(first[..., :3, 3] - second[..., :3, 3], axis=-1))),
    )


def measure(sample: Sample, estimate: Estimate) -> Metrics:
    robot, x, drawn = estimate.robot(sample), estimate.x, sample.points
    predicted = invert(robot @ x) @ estimate.z
    sample = _as_seen_by(estimate, sample, predicted)
    a, b = motions(robot, sample.seen)
    relative, relative_motion = pose_error(predicted, sample.seen), pose_error(a @ x, x @ b)
    if sample.intrinsics is None:
        return Metrics(relative=relative, relative_motion=relative_motion)
    carried = pixel_residuals(sample, estimate, transferred(robot, x, sample.seen))
    reconstruction = None
    if not sample.is_scene:
        reconstruction = _mean_square(triangulated(sample, estimate) - drawn)
    centre = np.nanmean(sample.points, axis=0)
    return Metrics(
        relative=relative,
        relative_motion=relative_motion,
        reprojection_rms=_root(_mean_square(pixel_residuals(sample, estimate, predicted))),
        motion_reprojection_rms=_root(_mean_square(carried[sample.observations.views > 0])),
        reconstruction=reconstruction,
        centre_reprojection=float(point_residuals(sample, predicted, centre).mean()),
    )


def _as_seen_by(estimate: Estimate, sample: Sample, predicted: Array) -> Sample:
    """The sample with the poses that the pixels give under the estimate's lens and points."""
    seen = scaled(sample.seen, estimate.scale)
    if estimate.refits_camera and estimate.intrinsics:
        seen = predicted.copy()
        for number, (points, pixels) in _in_cameras(sample, estimate, predicted).items():
            seen[number] = (
                refine_poses(np.eye(4), points, pixels, estimate.intrinsics) @ seen[number]
            )
    return replace(sample, seen=seen, intrinsics=estimate.intrinsics, points=estimate.points)


def _in_cameras(sample: Sample, estimate: Estimate, poses: Array) -> dict[int, tuple[Array, Array]]:
    """By view, its known points in the camera frame and their pixels, if there are enough."""
    views, rows, pixels = sample.observations
    known = np.isfinite(estimate.points[rows, 0])
    return {
        number: (transform(pose, estimate.points[rows[in_view]]), pixels[in_view])
        for number, pose in enumerate(poses)
        if (in_view := known & (views == number)).sum() >= MIN_POINTS
    }


def held_out_errors(unseen: Sample, estimate: Estimate) -> list[PredictionError]:
    """As validation measures them. With pixels, the sample's own poses play no part."""
    predicted = estimate.predicted(unseen)
    if estimate.intrinsics is None:
        offsets = predicted[:, :3, 3] - estimate.scale * unseen.seen[:, :3, 3]
        return [PredictionError(1, None, float(offset @ offset)) for offset in offsets]
    views = _in_cameras(unseen, estimate, predicted).values()
    return [prediction_error(points, pixels, estimate.intrinsics) for points, pixels in views]


def motions(robot: Array, seen: Array) -> tuple[Array, Array]:
    """A and B of ``AX = XB``, from each view to the next."""
    return invert(robot[1:]) @ robot[:-1], seen[1:] @ invert(seen[:-1])


def transferred(robot: Array, x: Array, seen: Array) -> Array:
    """Each view's camera_from_target from the view before it; the first keeps its own."""
    cameras = robot @ x
    return np.concatenate([seen[:1], invert(cameras[1:]) @ cameras[:-1] @ seen[:-1]])


def pixel_residuals(sample: Sample, estimate: Estimate, camera_from_target: Array) -> Array:
    """Predicted minus observed pixels (M, 2) with these poses of the views."""
    assert estimate.intrinsics is not None
    views, rows, pixels = sample.observations
    in_camera = _transform_pairwise(camera_from_target[views], estimate.points[rows])
    known = np.isfinite(in_camera[:, 0])
    if known.all():
        return estimate.intrinsics.project(in_camera) - pixels
    residuals = np.full_like(pixels, np.nan)
    residuals[known] = estimate.intrinsics.project(in_camera[known]) - pixels[known]
    return residuals


def point_residuals(sample: Sample, predicted: Array, point: Array) -> Array:
    """Each view's pixel distance between a target point as predicted and in the image.

    The point need not be a corner, so its observed pixel is computed from the view's measured pose.
    """
    assert sample.intrinsics is not None
    expected, observed = (
        sample.intrinsics.project(transform(poses, point[None])[:, 0])
        for poses in (predicted, sample.seen)
    )
    distances: Array = np.hypot(*(expected - observed).T)
    return distances


def triangulated(sample: Sample, estimate: Estimate) -> Array:
    """The points in the target frame that best fit their pixels; NaN if seen just once."""
    intrinsics, (views, rows, pixels) = estimate.intrinsics, sample.observations
    assert intrinsics is not None
    predicted = estimate.predicted(sample)
    # Each point starts at its position according to the first view that shows it.
    points = np.zeros_like(sample.points)
    from_seen = invert(predicted) @ sample.seen
    points[rows[::-1]] = _transform_pairwise(from_seen[views], sample.points[rows])[::-1]
    poses, count = predicted[views], len(points)
    for _ in range(_TRIANGULATION_STEPS):
        in_camera = _transform_pairwise(poses, points[rows])
        projection = intrinsics.lens.project_with_jacobians(in_camera, intrinsics.parameters)
        slopes = projection.d_point.T @ poses[:, :3, :3]
        residuals = pixels - projection.pixels.T
        normal, right = np.zeros((count, 3, 3)), np.zeros((count, 3, 1))
        np.add.at(normal, rows, slopes.swapaxes(1, 2) @ slopes)
        np.add.at(right, rows, slopes.swapaxes(1, 2) @ residuals[..., None])
        points += (np.linalg.pinv(normal, hermitian=True) @ right)[..., 0]
    points[np.bincount(rows, minlength=count) < 2] = np.nan
    return points


def _transform_pairwise(poses: Array, points: Array) -> Array:
    """Each point moved by its own pose."""
    moved: Array = np.einsum("nij,nj->ni", poses[:, :3, :3], points) + poses[:, :3, 3]
    return moved


def _mean_square(vectors: Array) -> float | None:
    squares = np.sum(vectors**2, axis=1)
    return float(np.nanmean(squares)) if np.isfinite(squares).any() else None


def _root(square: float | None) -> float | None:
    return None if square is None else float(np.sqrt(square))
