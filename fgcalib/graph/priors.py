"""Default priors: on intrinsics, and on the ways in which a board is imperfect."""

from collections.abc import Mapping

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import Camera
from fgcalib.graph.model import Shape

# An ordinary calibration is good to about this share of the focal length or the image width.
_SUPPLIED_SHARE = 0.005
# The two focal lengths have nearly the same error, so their ratio is known much better than either.
_SUPPLIED_ASPECT = 0.001


def intrinsics_covariance(camera: Camera) -> Array:
    """The prior on a camera's intrinsics, about `camera.intrinsics`.

    Estimated intrinsics get one too, far too wide to matter unless the views leave a
    combination of coefficients undetermined, as they always do in a rational model.
    """
    intrinsics = camera.intrinsics
    assert intrinsics is not None
    scales = _natural_scales(intrinsics)
    if camera.intrinsics_covariance is not None:
        return camera.intrinsics_covariance
    if camera.intrinsics_mode == "estimate":
        return np.diag(scales**2)
    sigmas = _SUPPLIED_SHARE * scales
    covariance = np.diag(sigmas**2)
    focal = scales[:2]
    covariance[:2, :2] = np.outer(sigmas[:2], sigmas[:2]) + np.diag(_SUPPLIED_ASPECT * focal) ** 2
    return covariance


def _natural_scales(intrinsics: Intrinsics) -> Array:
    """The change of each parameter that moves the image's corner by about the image's size."""
    size = max(intrinsics.width, intrinsics.height)
    corner = np.array([[intrinsics.width / intrinsics.fx], [intrinsics.height / intrinsics.fy]]) / 2
    undistorted = np.zeros(len(intrinsics.distortion))
    slopes = intrinsics.lens.distort(corner, undistorted).d_coefficients[..., 0]
    distortion = size / intrinsics.fx / np.linalg.norm(slopes, axis=1)
    return np.array([intrinsics.fx, intrinsics.fy, size, size, *distortion])


def board_radius(points: Array) -> float:
    return float(np.linalg.norm(points - points.mean(axis=0), axis=1).max())


def board_shape(points: Array, *, scale: bool, warp: bool, scale_sigma: float = 0.2) -> Shape:
    """A board's smooth departures from its drawing, each in metres at the board's rim.

    `scale` is the print's size. `warp` is a flat board's stretch, shear and bending.
    """
    radius = board_radius(points)
    x, y, z = ((points - points.mean(axis=0)) / radius).T
    zero = np.zeros(len(points))
    modes = {"scale": ((x, y, z), scale_sigma)} if scale else {}
    if warp:
        modes |= {"stretch": ((x, -y, zero), 0.005), "shear": ((y, x, zero), 0.005)}
        tilts = np.linalg.qr(np.column_stack([zero + 1.0, x, y]))[0]
        for name, bend in {"bend_x": x * x, "bend_y": y * y, "twist": x * y}.items():
            # Without its best-fitting plane, bending leaves the target frame where it is.
            modes[name] = ((zero, zero, bend - tilts @ (tilts.T @ bend)), 0.01)
    return Shape(
        tuple(modes),
        np.array([np.column_stack(mode) for mode, _ in modes.values()]),
        radius * np.array([share for _, share in modes.values()]),
    )


def deformed_points(points: Array, coefficients: Mapping[str, float]) -> Array:
    """A board's points with the deformations that a result names."""
    shape = board_shape(points, scale=True, warp=True)
    return points + np.tensordot(
        [coefficients.get(name, 0.0) for name in shape.names], shape.basis, 1
    )
