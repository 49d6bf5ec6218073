"""A camera that sees only a single point, so that no one view tells its lens or a pose."""

from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array, make_pose
from fgcalib.data.recording import Camera
from fgcalib.sensors.lens_fit import DEFAULT_LENS, plain_intrinsics
from fgcalib.sensors.lens_prior import intrinsics_covariance

_FOCAL_LENGTH = 1.2  # image widths
_FEW_VIEWS = 40  # fewer tell one distortion coefficient at most
# What ordinary cameras keep to, as shares of the widest prior. Few points cannot tell these.
_CENTRE, _DISTORTION, _ASPECT = 0.02, 0.05, 0.002
_FOCAL, _GIVEN_FOCAL = 0.5, 0.03


def with_guessed_lens(camera: Camera, views: int) -> Camera:
    """With an ordinary lens as the centre of a prior, unless the camera has intrinsics."""
    given = camera.intrinsics
    if given and (camera.intrinsics_mode != "estimate" or camera.intrinsics_covariance is not None):
        return camera
    assert camera.image_size is not None
    if given:
        return _centred(camera, given.model, given.fx)
    lens = camera.lens or ("division" if views < _FEW_VIEWS else DEFAULT_LENS)
    focal_length = camera.focal_length or _FOCAL_LENGTH * max(camera.image_size)
    return _centred(camera, lens, focal_length)


def with_zoom(camera: Camera, factor: float) -> Camera:
    """With its guessed focal length multiplied."""
    assert camera.intrinsics is not None
    return _centred(camera, camera.intrinsics.model, factor * camera.intrinsics.fx)


def with_points_as_seen(
    expected: Array, seen: Array, *, are_rays: bool, zoom: float = 1.0
) -> Array:
    """The `expected` poses (N, 4, 4), shifted to have the point where it was `seen` (N, 3)."""
    if are_rays:
        seen = seen / seen[:, 2:] / (zoom, zoom, 1.0) * np.abs(expected[:, 2:3, 3])
    return make_pose(expected[:, :3, :3], seen)


def _centred(camera: Camera, lens: str, focal_length: float) -> Camera:
    assert camera.image_size is not None
    guess = plain_intrinsics(lens, camera.image_size, focal_length)
    camera = replace(
        camera, intrinsics=guess, intrinsics_mode="estimate", intrinsics_covariance=None
    )
    shares = np.array([_ASPECT] * 2 + [_CENTRE] * 2 + [_DISTORTION] * len(guess.distortion))
    covariance = intrinsics_covariance(camera) * np.outer(shares, shares)
    covariance[:2, :2] += (focal_length * (_GIVEN_FOCAL if camera.focal_length else _FOCAL)) ** 2
    return replace(camera, intrinsics_covariance=covariance)
