"""The depths of detected points, from depth images that are registered to the colour images."""

from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.data.depth import without_stray_depths
from fgcalib.data.recording import Recording, View
from fgcalib.errors import InputError
from fgcalib.read.depth import load_depth

_RADIUS = 3  # pixels around a point
_MIN_VALID_SHARE = 0.5
_SAME_ASPECT = 0.01


def with_depths(recording: Recording) -> Recording:
    """The recording with depths for each view that has a depth image, and without stray ones."""
    views = [view_with_depths(recording, view) for view in recording.views]
    for index, camera in enumerate(recording.cameras):
        given = [v.depths for v in views if v.camera == index and v.depths is not None]
        if (depths := np.concatenate([[], *given])).size and np.isnan(depths).all():
            raise InputError(
                f"{camera.name}: its depth images have no depth where the target is. Check that "
                "they are registered to the colour images, and that the target is within the "
                "camera's range.",
                code="no-depth",
            )
    return replace(recording, views=views)


def view_with_depths(recording: Recording, view: View) -> View:
    size, board = recording.cameras[view.camera].image_size, recording.targets[view.target].board
    if view.depth_image is not None and view.depths is None and view.pixels is not None and size:
        image = load_depth(view.depth_image, recording.depth_unit)
        zoom = np.divide(image.shape[::-1], size)
        if abs(zoom[0] / zoom[1] - 1.0) > _SAME_ASPECT:
            raise InputError(
                "{}: its depth image is {}x{}, but the colour image is {}x{}. Save depth images "
                "that are registered (aligned) to the colour camera.".format(
                    view.label, *image.shape[::-1], *size
                ),
                code="wrong-image-size",
            )
        view = replace(view, depths=sample_depths(image, (view.pixels + 0.5) * zoom - 0.5))
    return without_stray_depths(view, board) if board else view


def sample_depths(image: Array, pixels: Array) -> Array:
    """At pixels (N, 2), from a plane through the depths around each. NaN where too few are valid.

    Over a flat surface it is the inverse depth that is linear in the pixel.
    """
    steps = np.arange(-_RADIUS, _RADIUS + 1)
    grid = np.rint(pixels)[:, None].astype(int) + np.dstack(np.meshgrid(steps, steps)).reshape(
        -1, 2
    )
    inside = grid.clip(0, np.subtract(image.shape[::-1], 1))
    inverse = np.where(
        (grid == inside).all(axis=2), 1.0 / image[inside[..., 1], inside[..., 0]], np.nan
    )
    is_valid = np.isfinite(inverse)
    usable = is_valid.mean(axis=1) >= _MIN_VALID_SHARE
    design = np.dstack([np.ones(grid.shape[:2]), grid - pixels[:, None]]) * is_valid[..., None]
    planes = np.linalg.pinv(design[usable]) @ np.nan_to_num(inverse[usable])[..., None]
    depths = np.full(len(pixels), np.nan)
    depths[usable] = 1.0 / planes[:, 0, 0].clip(1e-9)
    return depths
