"""Checking a sensor as it was declared, and its views."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.data.checks import (
    MAX_POINT_ID,
    checked_array,
    checked_covariance,
    checked_pose,
    checked_prior,
)
from fgcalib.data.depth import as_rays, measuring_points
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import Camera, Recording, Target, View
from fgcalib.data.sensor import Sensor
from fgcalib.errors import InputError

_PARTNERS = {
    "points": ("pixels", "positions"),
    "covariance": ("camera_from_target",),
    "depths": ("pixels",),
    "depth_image": ("image",),
}


def checked_camera(
    recording: Recording, tree: FrameTree, camera: Camera, views: Sequence[View]
) -> Camera:
    """`views` are its own, and checked."""
    if camera.measures_points or any(view.positions is not None for view in views):
        if any(view.positions is None for view in views):
            raise InputError(f"{camera.name}: only some of its views have x, y and z.")
        camera = measuring_points(camera)
    poses = [view.pixels is None and view.image is None for view in views]
    if any(poses) != all(poses) and views:
        raise InputError(f"{camera.name}: its views mix poses with images or pixels.")
    if camera.drifts and not all(poses):
        raise InputError(f"{camera.name}: --odometry needs --target-poses.")
    if camera.unknown_scale and any(map(recording.is_scene, views)):
        raise InputError(
            f"{camera.name}: a scene's scale is always estimated. Leave out --unknown-scale."
        )
    if camera.unknown_scale and any(recording.targets[v.target].point_sigma for v in views):
        raise InputError(f"{camera.name}: give --unknown-scale or --point-sigma, not both.")
    if camera.clock_offset is not None:
        checked_array([camera.clock_offset], (1,), f"the clock offset of {camera.name}")
        if any(view.station is not None for view in views):
            raise InputError(f"{camera.name}: --clock-offset needs views with timestamps.")
    if camera.drifts and tree.mount(camera.parent) != "eye-in-hand":
        raise InputError(f"{camera.name}: odometry must ride on the tool (eye-in-hand).")
    return _with_checked_fields(camera)


def _with_checked_fields(camera: Camera) -> Camera:
    camera = replace(camera, prior=checked_prior(camera.prior, camera.name))
    if camera.sensor is not None:
        _check_sensor(camera, camera.sensor)
    if camera.intrinsics_mode not in ("prior", "hold", "estimate"):
        raise InputError(f"{camera.name}: unknown intrinsics mode {camera.intrinsics_mode!r}.")
    if camera.image_size is not None:
        size = checked_array(camera.image_size, (2,), f"the image size of {camera.name}")
        if size.min() < 1:
            raise InputError(f"{camera.name}: the image size must be a width and a height.")
        camera = replace(camera, image_size=(int(size[0]), int(size[1])))
    if camera.intrinsics is None or camera.intrinsics_mode == "estimate":
        return replace(camera, intrinsics_covariance=None)
    if camera.intrinsics_covariance is not None:
        what, count = f"the intrinsics of {camera.name}", camera.intrinsics.lens.size
        covariance = checked_covariance(camera.intrinsics_covariance, count, what)
        camera = replace(camera, intrinsics_covariance=covariance)
    return camera


def _check_sensor(camera: Camera, sensor: Sensor) -> None:
    if not callable(getattr(sensor, "residuals", None)):
        raise InputError(
            f"{camera.name}: its sensor needs a method `residuals`. See docs/extending.md."
        )
    if camera.prior is None:
        raise InputError(
            f"{camera.name} is a sensor of your own, so it needs a `prior` to start from. A rough "
            "pose with a wide covariance will do."
        )
    mean = checked_array(
        getattr(sensor, "parameters", ()), (None,), f"the parameters of {camera.name}"
    )
    what = f"the parameter_sigmas of {camera.name}"
    if not (checked_array(getattr(sensor, "parameter_sigmas", ()), mean.shape, what) > 0).all():
        raise InputError(f"{what} must be positive.")
    if camera.drifts or camera.unknown_scale or camera.intrinsics:
        raise InputError(
            f"{camera.name} is a sensor of your own, so it takes no intrinsics, drift or unknown "
            "scale. Make those its parameters."
        )


def checked_view(recording: Recording, view: View) -> View:
    places = (
        ("camera", view.camera, recording.cameras),
        ("target", view.target, recording.targets),
        ("station", view.station or 0, recording.stations),
    )
    for kind, index, known in places:
        if index not in range(len(known)):
            raise InputError(f"{view.name}: its {kind} is {index}, but there are {len(known)}.")
    if view.station is None and (view.time is None or not np.isfinite(view.time)):
        raise InputError(f"{view.name}: a view needs a station or a time.")
    target, camera = recording.targets[view.target], recording.cameras[view.camera]
    if camera.sensor is not None or view.measurement is not None:
        return _checked_measurement(camera, view)
    if view.positions is not None:
        view = as_rays(view, checked_array(view.positions, (None, 3), f"{view.name}: positions"))
    changes: dict[str, Any] = {}
    if view.camera_from_target is not None:
        changes["camera_from_target"] = checked_pose(view.camera_from_target, view.name)
    if view.covariance is not None:
        changes["covariance"] = checked_covariance(view.covariance, 6, view.name)
    if view.pixels is not None:
        changes["pixels"] = checked_array(view.pixels, (None, 2), f"{view.name}: pixels")
        changes["point_ids"] = _checked_ids(view, len(changes["pixels"]), target)
    elif view.image is None and view.camera_from_target is None:
        raise InputError(f"{view.name}: a view needs an image, pixels or camera_from_target.")
    if view.pixels is None and target.is_point:
        raise InputError(
            f"{view.name}: a single point is not detected in images, and has no pose. Give its "
            "pixel or its x, y and z with --observations."
        )
    view = replace(view, **changes)
    if view.depths is None and view.depth_image is None:
        return view
    if target.board is None or target.point_sigma:
        raise InputError(
            f"{view.name}: depths need a target whose points are known. Give --target or --points, "
            "without --point-sigma."
        )
    return view if view.depths is None else replace(view, depths=_checked_depths(view))


def _checked_measurement(camera: Camera, view: View) -> View:
    if camera.sensor is None:
        raise InputError(
            f"{view.name} has a measurement, so {camera.name} needs a `sensor` to read it."
        )
    others = view.image, view.pixels, view.positions, view.camera_from_target
    if (
        view.measurement is None
        or view.station is None
        or any(given is not None for given in others)
    ):
        raise InputError(
            f"{view.name}: {camera.name} is a sensor of your own, so its views need a station "
            "and a measurement, and nothing else."
        )
    with suppress(InputError):
        return replace(view, measurement=checked_array(view.measurement, (None,), view.name))
    return replace(
        view, measurement=checked_array(view.measurement, (None, None), f"{view.name}: measurement")
    )


def _checked_depths(view: View) -> Array:
    """A camera writes zero where it has no depth."""
    count = 0 if view.pixels is None else len(view.pixels)
    try:
        depths = np.nan_to_num(np.array(view.depths, float), posinf=0.0, neginf=0.0)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{view.name}: depths: expected a number for each pixel.") from None
    depths = checked_array(depths, (count,), f"{view.name}: depths")
    return np.where(depths > 0.0, depths, np.nan)


def _checked_ids(view: View, count: int, target: Target) -> Any:
    limit = len(target.board.points) if target.board else MAX_POINT_ID + 1
    if view.point_ids is None:
        if count not in (0, limit):
            raise InputError(
                f"{view.name}: it has {count} pixels, not one for each of the target's points. "
                "Give their point ids."
            )
        return np.arange(count)
    ids = checked_array(view.point_ids, (count,), f"{view.name}: point ids")
    if (ids % 1).any() or ((ids < 0) | (ids >= limit)).any() or len(np.unique(ids)) < count:
        raise InputError(
            f"{view.name}: point ids must be whole numbers from 0 to {limit - 1}, each used once."
        )
    return ids.astype(np.intp)


def check_streamed_view(
    camera: Camera, given: Mapping[str, Any], *, sees_points: bool, has_pixels: bool
) -> None:
    """Raises unless the keys that are `given` make one view, of the kind that the stream has."""
    kinds = [
        key
        for key in ("image", "pixels", "positions", "camera_from_target")
        if given[key] is not None
    ]
    if len(kinds) != 1:
        raise InputError(
            "A view needs exactly one of image, pixels and camera_from_target, or positions."
        )
    if (kinds == ["camera_from_target"]) == sees_points:
        raise InputError(
            "camera_from_target is for a stream without --target. Send an image or pixels."
            if sees_points
            else "Images and pixels need the target, as in --target chessboard:9x6:25mm."
        )
    for key, partners in _PARTNERS.items():
        if given[key] is not None and kinds[0] not in partners:
            raise InputError(f"{key} goes with {partners[0]}, not with {kinds[0]}.")
    if (kinds == ["positions"]) != camera.measures_points and (
        camera.measures_points or has_pixels
    ):
        wanted = "positions" if camera.measures_points else "images or pixels"
        raise InputError(f"{camera.name} has {wanted} in this stream. Send those, not {kinds[0]}.")
