"""The default prior on a camera's intrinsics."""

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import Camera

# An ordinary calibration is good to about this share of the focal length or the image width.
_SUPPLIED_SHARE = 0.005
# The two focal lengths have nearly the same error, so their ratio is known much better than either.
_SUPPLIED_ASPECT = 0.001
# A lens that is supplied without tangential terms has small ones, if any. With the principal point
# they imitate a turn of the camera, so a wider prior lets any bias of the points turn it.
_UNSTATED_DECENTRING = 0.0005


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
    tangential = 4 + np.flatnonzero([n in ("p1", "p2") for n in intrinsics.lens.distortion_names])
    if not intrinsics.parameters[tangential].any():
        sigmas[tangential] = _UNSTATED_DECENTRING * scales[tangential]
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
