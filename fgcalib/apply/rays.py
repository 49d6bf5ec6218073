"""Points in a camera's frame, from its pixels and its depths."""

import numpy as np

from fgcalib.apply.linear import Linear
from fgcalib.common.geometry import Array
from fgcalib.data.result import CameraResult
from fgcalib.errors import InputError

_GRAZING = 1e-6


def pixel_ray(
    camera: CameraResult, pixel: Array, sigma: float, noise: str = "pixel noise"
) -> Linear:
    """With z = 1."""
    if (lens := camera.lens) is None:
        raise InputError(f"{camera.name} measures poses, so it has no pixels.")
    ray = lens.unproject(pixel[None])
    projection = lens.lens.project_with_jacobians(ray, lens.parameters)
    by_pixel = np.vstack([np.linalg.inv(projection.d_point[:2, :, 0].T), np.zeros(2)])
    slopes = {noise: sigma * by_pixel}
    if camera.intrinsics_covariance is not None:
        slopes[f"intrinsics:{camera.name}"] = -by_pixel @ projection.d_parameters[..., 0].T
    return Linear(ray[0], slopes)


def at_depth(
    camera: CameraResult,
    ray: Linear,
    measured: float,
    sigma: float | None,
    noise: str = "depth noise",
) -> Linear:
    """The point of a ray at the true depth. Without a `sigma`, the calibration's noise applies."""
    if not measured > 0.0:
        raise InputError(f"The depth is {measured:g} m. A point must be in front of the camera.")
    scale, z, slopes = 1.0, measured, {}
    if depth := camera.depth:
        scale, z = depth.scale.value, (measured - depth.offset.value) / depth.scale.value
        slopes[f"depth:{camera.name}"] = -np.outer(ray.value, [z, 1.0]) / scale
        if sigma is None:  # a view's plane has three components, each of that size
            sigma = float(np.hypot(depth.noise, 3**0.5 * (depth.view_noise or 0.0))) * z**2
    slopes[noise] = ray.value[:, None] * (sigma or 0.0) / scale
    return ray.mapped(z * ray.value, z * np.eye(3)).plus(slopes)


def on_plane(ray: Linear, frame_from_camera: Linear, plane: Array) -> Linear:
    """Where a ray meets the plane ``a x + b y + c z + d = 0`` of another frame."""
    *normal, offset = plane @ frame_from_camera.value
    along = float(np.dot(normal, ray.value))
    if abs(along) <= _GRAZING * np.linalg.norm(normal) or offset / along > 0:
        raise InputError("The pixel's ray does not meet the plane in front of the camera.")
    depth = -offset / along
    point = ray.mapped(depth * ray.value, depth * np.eye(3))
    # Whatever would lift the point off the plane slides it along the ray instead.
    lifted = (frame_from_camera @ point).mapped(
        point.value, -np.outer(ray.value, plane[:3]) / along
    )
    return point.plus(lifted.slopes)
