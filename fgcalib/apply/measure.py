"""A new view's own camera_from_target, measured with a stored result's intrinsics."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from fgcalib.apply.linear import Linear
from fgcalib.apply.rays import at_depth, pixel_ray
from fgcalib.common.geometry import (
    Array,
    adjoint,
    exp_pose,
    invert,
    make_pose,
    rotation_angle,
    scale_positions,
    transform,
)
from fgcalib.common.statistics import isotropic, root_of
from fgcalib.data.recording import Recording, View
from fgcalib.data.result import CameraResult, Result, TargetResult
from fgcalib.data.sensor import residuals_of
from fgcalib.errors import InputError
from fgcalib.initialise.loop import Measures
from fgcalib.sensors.depth import depth_rows
from fgcalib.sensors.own import fit_readings
from fgcalib.sensors.pnp import locate, why_unlocatable
from fgcalib.sensors.pose_refinement import refine_poses
from fgcalib.solve.point_outliers import robust_outlier_limit
from fgcalib.targets.shape import board_shape, deformed_points

_UNMEASURED = 100.0  # radians and metres


class Nearest(NamedTuple):
    """Of the poses that a view allows, the nearest to an expected one."""

    choice: int
    pose: Linear
    dimensions: int
    """How many of its six the view measures."""


@dataclass(frozen=True, eq=False)
class Measured:
    """A view's own camera_from_target, for each way in which its board may be turned."""

    poses: Sequence[Linear]
    points: Array
    """In the target frame."""
    seen: Sequence[tuple[Array, Array]] = ()
    """For each pose, the points seen and their pixels."""
    measures: Measures = "pose"
    """Of a single point, the pose's position is the point, or its ray."""

    def nearest(self, expected: Array) -> Nearest:
        """What the view does not measure is as expected, with endless noise."""
        if self.measures in ("pose", "orientation"):
            poses = np.array([pose.value for pose in self.poses])
            best = int(rotation_angle(invert(expected) @ poses).argmin())
            pose = self.poses[best]
            if self.measures == "pose":
                return Nearest(best, pose, 6)
            value, free = make_pose(pose.value[:3, :3], expected[:3, 3]), np.eye(6, 3, -3)
            return Nearest(
                best, Linear(value, pose.slopes).plus({f"free {id(self)}": _UNMEASURED * free}), 3
            )
        point, rotation, free = self.poses[0], expected[:3, :3], np.eye(6, 3)
        depth = abs(expected[2, 3]) if self.measures == "direction" else 1.0
        position = depth * point.value[:3, 3]
        if self.measures == "direction":
            free = np.column_stack([free, np.concatenate([np.zeros(3), position @ rotation])])
        turned = point.mapped(make_pose(rotation, position), depth * np.kron(np.eye(2), rotation.T))
        return Nearest(0, turned.plus({f"free {id(self)}": _UNMEASURED * free}), 6 - free.shape[1])


@dataclass(frozen=True, eq=False, kw_only=True)
class _Readings(Measured):
    """A view of a user's own sensor. It tells only how the pose differs from an expected one."""

    residuals: Callable[[Array, Array], Array]
    camera: CameraResult

    def nearest(self, expected: Array) -> Nearest:
        camera, sigma = self.camera, self.camera.reading_noise or 0.0
        parameters = np.empty(0) if camera.parameters is None else camera.parameters
        fit = fit_readings(self.residuals, expected, parameters, sigma)
        slopes = {
            f"noise {id(self)}": sigma * fit.gain,
            f"free {id(self)}": _UNMEASURED * fit.unmeasured,
        }
        if len(parameters):
            slopes[f"parameters:{camera.name}"] = fit.gain @ fit.by_parameters
        pose = Linear(exp_pose(fit.motion), slopes) @ Linear(expected, {})
        return Nearest(0, pose, 6 - fit.unmeasured.shape[1])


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


def measure_view(result: Result, recording: Recording, index: int) -> Measured | None:
    view, noise = recording.views[index], f"noise of view {index}"
    camera, board = camera_of(result, recording, view), recording.targets[view.target].board
    sensor = recording.cameras[view.camera].sensor
    if (sensor is None) != (camera.reading_noise is None):
        raise InputError(
            f"{camera.name} is a sensor of your own in only one of the result and the new views."
        )
    if sensor is not None and view.measurement is not None:
        residuals = residuals_of(sensor, view.measurement, view.label)
        readings = _Readings(
            (), np.zeros((1, 3)), measures="position", residuals=residuals, camera=camera
        )
        return readings if len(view.measurement) else None
    measures: Measures = "orientation" if result.orientation_only else "pose"
    # A pose sensor's own noise, or a camera's flex.
    pose_noise = camera.noise_covariance
    if pose_noise is None:
        pose_noise = isotropic(camera.rotation_noise or 0.0, camera.translation_noise or 0.0)
    if view.pixels is None:
        assert view.camera_from_target is not None
        pose = scale_positions(view.camera_from_target, camera.scale.value if camera.scale else 1.0)
        covariance = pose_noise if view.covariance is None else view.covariance
        poses = [Linear(pose, {noise: root_of(covariance)})]
        return None if view.problem else Measured(poses, np.zeros((1, 3)), measures=measures)
    if camera.lens is None or bool(camera.ray_noise) != (view.positions is not None):
        given = "positions" if camera.ray_noise else "pixels" if camera.lens else "poses"
        raise InputError(
            f"{camera.name} was calibrated from {given}, so verify it with {given} too."
        )
    assert board is not None and view.point_ids is not None
    target, points = target_of(result, recording, view), board.points
    bends: dict[str, Array] = {}
    if target and target.shape and target.board == board.spec:
        modes = target.shape.coefficients
        bends[f"shape:{target.name}"] = board_shape(
            points, scale="scale" in modes, warp="twist" in modes
        ).basis
        points = deformed_points(points, modes)
    if len(points) == len(view.point_ids) == 1:
        return _of_point(camera, view, points, noise)
    if why_unlocatable(points[view.point_ids]):
        return None
    poses, seen = [], []
    for turn in board.symmetries():
        board_points = points[turn.true_ids[view.point_ids]]
        located = locate(board_points, view.pixels, camera.lens)
        for pose in () if located is None else located.poses:
            residuals = np.hypot(
                *(camera.lens.project(transform(pose, board_points)) - view.pixels).T
            )
            kept = residuals <= robust_outlier_limit(residuals, camera.lens_noise)
            seen.append((board_points[kept], view.pixels[kept]))
            depths = None if view.depths is None else view.depths[kept]
            fitted = _fitted(
                camera,
                refine_poses(pose, *seen[-1], camera.lens),
                *seen[-1],
                depths,
                {
                    name: basis[:, turn.true_ids[view.point_ids][kept]]
                    for name, basis in bends.items()
                },
                noise,
            )
            poses.append(fitted.plus({f"flex of view {index}": root_of(pose_noise)}))
    return Measured(poses, points, seen, measures) if poses else None


def _of_point(camera: CameraResult, view: View, points: Array, noise: str) -> Measured:
    assert view.pixels is not None
    point, measures = pixel_ray(camera, view.pixels[0], camera.lens_noise, noise), "direction"
    if camera.depth and view.depths is not None and np.isfinite(view.depths[0]):
        point, measures = (
            at_depth(camera, point, view.depths[0], None, f"depth {noise}"),
            "position",
        )
    pose = point.mapped(make_pose(np.eye(3), point.value - points[0]), np.eye(6, 3, -3))
    return Measured([pose], points, [(points, view.pixels)], cast(Measures, measures))


def _fitted(
    camera: CameraResult,
    pose: Array,
    points: Array,
    pixels: Array,
    depths: Array | None,
    bends: Mapping[str, Array],
    noise: str,
) -> Linear:
    """The pose that fits the pixels, moved to fit the depths too if those were calibrated.

    `bends` has the variable for the target's shape, with its basis at these points.
    """
    lens, in_camera, sigma = camera.lens, transform(pose, points), camera.lens_noise or 1e-3
    assert lens is not None
    expected, by_motion = lens.project_with_motion(in_camera)
    rows, gaps = by_motion @ adjoint(pose) / sigma, (pixels - expected).ravel() / sigma
    moved = {name: basis @ pose[:3, :3].T for name, basis in bends.items()}
    by_point = by_motion.reshape(-1, 2, 6)[..., 3:] / sigma
    others = {
        name: np.einsum("nij,snj->nis", by_point, m).reshape(len(rows), -1)
        for name, m in moved.items()
    }
    if camera.intrinsics_covariance is not None:
        by_lens = lens.lens.project_with_jacobians(in_camera, lens.parameters).d_parameters.T
        others[f"intrinsics:{camera.name}"] = by_lens.reshape(len(rows), -1) / sigma
    if camera.depth and depths is not None and (known := np.isfinite(depths)).any():
        error, z, axis = camera.depth, in_camera[known, 2], pose[2, :3]
        single, shared = depth_rows(points[known], depths[known])
        whitening = np.vstack([single / error.noise, shared / (error.view_noise or error.noise)])
        by_pose = np.hstack([np.cross(points[known], axis), np.tile(axis, (len(z), 1))])
        others = {name: np.pad(slope, ((0, len(z)), (0, 0))) for name, slope in others.items()}
        for name, shifts in moved.items():
            others[name][len(rows) :] = whitening @ shifts[:, known, 2].T
        by_error = whitening @ np.column_stack([z, np.ones(len(z))])
        others[f"depth:{camera.name}"] = np.pad(by_error, ((len(rows), 0), (0, 0)))
        rows = np.vstack([rows, error.scale.value * whitening @ by_pose])
        gaps = np.append(
            gaps, whitening @ (depths[known] - error.scale.value * z - error.offset.value)
        )
    covariance = np.asarray(np.linalg.inv(rows.T @ rows))
    slopes = {name: -covariance @ rows.T @ slope for name, slope in others.items()}
    return Linear(
        pose @ exp_pose(covariance @ rows.T @ gaps), {**slopes, noise: root_of(covariance)}
    )
