"""A 3D camera's points as directions and depths, which have different noise."""

from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import Camera, View
from fgcalib.errors import InputError

if TYPE_CHECKING:
    from fgcalib.targets import Board

RAY_PIXELS = 1000.0
"""Pixels of the `ray_lens` in a radian."""
MIN_PLANE_POINTS = 8
"""With fewer depths in a view, their scatter cannot be told from an error that they share."""

_HALF_WIDTH = 6000  # pixels: 80° to either side
_STRAY_SIGMAS = 6.0
_MIN_STRAY = 0.001  # of the depth


@cache
def ray_lens() -> Intrinsics:
    """The ideal camera whose pixels stand for a 3D camera's directions."""
    size = 2 * _HALF_WIDTH + 1
    return Intrinsics("pinhole", size, size, RAY_PIXELS, RAY_PIXELS, _HALF_WIDTH, _HALF_WIDTH)


def measuring_points(camera: Camera) -> Camera:
    """The camera as the graph takes one that measures positions."""
    lens = ray_lens()
    if camera.intrinsics not in (None, lens):
        raise InputError(f"{camera.name} measures x, y and z, so it takes no intrinsics.")
    return replace(
        camera,
        measures_points=True,
        intrinsics=lens,
        intrinsics_mode="hold",
        image_size=(lens.width, lens.height),
        lens=None,
    )


def as_rays(view: View, positions: Array) -> View:
    """The view with these positions as pixels of the `ray_lens` and depths."""
    is_ahead = np.abs(positions[:, :2]).max(axis=1) < positions[:, 2] * _HALF_WIDTH / RAY_PIXELS
    if not is_ahead.all():
        raise InputError(
            "{}: the point ({:.3g}, {:.3g}, {:.3g}) is not in front of the camera. Give points in "
            "its optical frame, with z forward, and leave out the unmeasured ones.".format(
                view.label, *positions[~is_ahead][0]
            )
        )
    pixels = RAY_PIXELS * positions[:, :2] / positions[:, 2:] + _HALF_WIDTH
    return replace(view, positions=positions, pixels=pixels, depths=positions[:, 2])


def measured_positions(view: View, lens: Intrinsics, correction: Array) -> Array:
    """(N, 3) in the camera frame, without the depth's error ``[s, o]``. NaN without a depth."""
    assert view.pixels is not None and view.depths is not None
    depths = (view.depths - correction[1]) / (1.0 + correction[0])
    return np.asarray(lens.unproject(view.pixels) * depths[:, None])


def without_stray_depths(view: View, board: "Board") -> View:
    """With NaN for depths of holes, edges and reflections.

    Whatever its pose, the depth of a rigid target's points is linear in their coordinates.
    """
    if view.depths is None or view.point_ids is None:
        return view
    known = np.flatnonzero(np.isfinite(view.depths))
    if len(known) < MIN_PLANE_POINTS:
        return view
    points, depths = board.points[view.point_ids[known]], view.depths[known]
    design, weights = (
        np.column_stack([points - points[0], np.ones(len(known))]),
        np.ones(len(known)),
    )
    least = _MIN_STRAY * float(np.median(depths))
    for _ in range(12):  # towards the least absolute gaps
        plane = np.linalg.lstsq(design * weights[:, None], depths * weights, rcond=None)[0]
        gaps = np.abs(design @ plane - depths)
        weights = np.maximum(gaps, least / 10.0) ** -0.5
    # That fit passes through up to four of the points.
    sigma = 1.4826 * float(np.median(np.sort(gaps)[4:]))
    kept = view.depths.copy()
    kept[known[gaps > max(_STRAY_SIGMAS * sigma, least)]] = np.nan
    return replace(view, depths=kept)
