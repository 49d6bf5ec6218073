"""Making a camera's image size, its pixels and its intrinsics agree."""

from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import Camera, Recording
from fgcalib.errors import InputError, Notice

_MARGIN = 0.02  # of the image, by which an observed pixel may lie outside it


def with_image_sizes(recording: Recording) -> Recording:
    """Make each camera's image size, pixels and intrinsics agree."""
    cameras, notices = list(recording.cameras), list[Notice]()
    for index, camera in enumerate(cameras):
        pixels = [v.pixels for v in recording.views if v.camera == index and v.pixels is not None]
        if pixels:
            cameras[index] = camera = sized_camera(camera, notices)
            check_inside(np.concatenate(pixels), camera)
    return replace(recording, cameras=cameras).with_warnings(*notices)


def check_inside(pixels: Array, camera: Camera) -> None:
    assert camera.image_size is not None
    outside = (np.abs(pixels / camera.image_size - 0.5) > 0.5 + _MARGIN).any(axis=1)
    if outside.sum() > 0.01 * len(pixels):
        raise InputError(
            "{}: {} of {} points lie outside the {}x{} image, such as ({:.0f}, {:.0f}). Correct "
            "--image-size: it is the width, then the height.".format(
                camera.name, outside.sum(), len(pixels), *camera.image_size, *pixels[outside][0]
            ),
            code="wrong-image-size",
        )


def sized_camera(camera: Camera, notices: list[Notice]) -> Camera:
    """The camera with an image size, and with intrinsics for that size or none."""
    given = camera.intrinsics
    size = camera.image_size or (given and given.width and (given.width, given.height))
    if not size:
        raise InputError(
            f"{camera.name}: pixels need the image's size, as in --image-size 1280x1024."
        )
    camera = replace(camera, image_size=size)
    if given is None:
        return camera
    if camera.lens not in (None, given.model):
        raise InputError(
            f"{camera.name}: --lens is {camera.lens}, but the supplied intrinsics are of the model "
            f"{given.model}. Leave out one of them."
        )
    if (given.width, given.height) in (size, (0, 0)):
        return replace(camera, intrinsics=replace(given, width=size[0], height=size[1]))
    evidence = "{}: the intrinsics are for {}x{} images, but these are {}x{}".format(
        camera.name, given.width, given.height, *size
    )
    if camera.intrinsics_mode == "hold":
        raise InputError(f"{evidence}. Supply the right ones.", code="intrinsics-mismatch")
    if abs(given.width * size[1] / (given.height * size[0]) - 1.0) > 0.005:
        notices.append(Notice("intrinsics-mismatch", f"{evidence}. They were estimated anew."))
        return replace(camera, intrinsics=None, intrinsics_covariance=None)
    notices.append(Notice("intrinsics-rescaled", f"{evidence}. They were scaled to fit."))
    return replace(camera, intrinsics=_resized(given, size), intrinsics_covariance=None)


def _resized(given: Intrinsics, size: tuple[int, int]) -> Intrinsics:
    x, y = size[0] / given.width, size[1] / given.height
    centre = (given.cx + 0.5) * x - 0.5, (given.cy + 0.5) * y - 0.5
    return Intrinsics(given.model, *size, given.fx * x, given.fy * y, *centre, given.distortion)
