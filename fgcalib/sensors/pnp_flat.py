"""Poses of a flat target in many views at once, which is several times faster than one by one."""

from collections.abc import Sequence

import numpy as np

from fgcalib.common.geometry import Array, make_pose, nearest_rotation, transform
from fgcalib.common.sampling import spread_subset
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.sensors.pnp import (
    AMBIGUOUS_POINTS,
    AMBIGUOUS_SHARE,
    MAX_POINTS,
    Located,
    gross_residual,
    locate,
)
from fgcalib.sensors.pose_refinement import refine_poses

_STEPS = 3
_UNIT_PINHOLE = Intrinsics("pinhole", 0, 0, 1.0, 1.0, 0.0, 0.0)  # its pixels are rays


def locate_all(
    views: Sequence[tuple[Array, Array]], intrinsics: Intrinsics, *, roughly: bool = False
) -> list[Located | None]:
    """`locate` for each view's points and pixels.

    Views that have outliers, may be mirrored or are not flat go through `locate` itself.
    `roughly` lets any pass that a homography fits, for intrinsics that are only a guess.
    """
    answers: dict[int, Located] = {}
    flat = [
        number
        for number, (points, _) in enumerate(views)
        if len(points) > AMBIGUOUS_POINTS and not points[:, 2].any()
    ]
    if flat:
        # Repeating points gives every view equally many, and hardly changes its fit.
        chosen = [np.resize(spread_subset(len(views[n][0]), MAX_POINTS), MAX_POINTS) for n in flat]
        points, pixels = (
            np.array([views[n][side][rows] for n, rows in zip(flat, chosen, strict=True)])
            for side in (0, 1)
        )
        rays = intrinsics.unproject(pixels.reshape(-1, 2)).reshape(len(flat), -1, 3)[..., :2]
        with np.errstate(all="ignore"):  # a degenerate view comes out as NaN, and is redone
            homographies = _homographies(points, rays)
            start = _decomposed(homographies, points)
            poses = refine_poses(start, points, rays, _UNIT_PINHOLE, steps=_STEPS - roughly)
            mapped = (
                points[..., :2] @ homographies[..., :2].swapaxes(1, 2) + homographies[:, None, :, 2]
            )
            off_plane = np.linalg.norm(mapped[..., :2] / mapped[..., 2:] - rays, axis=2).max(axis=1)
            projected = intrinsics.project(transform(poses, points).reshape(-1, 3))
        distances = np.linalg.norm(projected.reshape(pixels.shape) - pixels, axis=2)
        residuals, gross = np.median(distances, axis=1), gross_residual(pixels)
        clean = (distances.max(axis=1) <= gross) & (residuals <= AMBIGUOUS_SHARE * gross)
        for row in np.flatnonzero(
            clean | (roughly & (off_plane * intrinsics.fx <= gross) & np.isfinite(residuals))
        ):
            answers[flat[row]] = Located(poses[row, None], float(residuals[row]))
    return [answers.get(n) or locate(*view, intrinsics) for n, view in enumerate(views)]


def _normalised(points: Array) -> tuple[Array, Array]:
    """Points (V, N, 2) centred and of unit spread, homogeneous, and the maps that do that."""
    centres = points.mean(axis=1)
    scales = 1.0 / np.maximum(points.std(axis=1).max(axis=1), 1e-12)
    maps = np.tile(np.eye(3), (len(points), 1, 1))
    maps[:, :2, 2] = -centres
    maps[:, :2] *= scales[:, None, None]
    return points @ maps[:, :, :2].swapaxes(1, 2) + maps[:, None, :, 2], maps


def _homographies(points: Array, rays: Array) -> Array:
    """From the plane to the rays, scaled so that the first two columns are about unit."""
    (source, from_plane), (image, from_rays) = _normalised(points[..., :2]), _normalised(rays)
    design = np.zeros((*rays.shape, 9))
    design[:, :, 0, :3] = design[:, :, 1, 3:6] = source
    design[..., 6:] = -image[..., :2, None] * source[:, :, None]
    design = design.reshape(len(points), -1, 9)
    solution = np.linalg.eigh(design.swapaxes(1, 2) @ design)[1][..., 0].reshape(-1, 3, 3)
    homography = np.linalg.solve(from_rays, solution @ from_plane)
    sizes = np.linalg.norm(homography[..., :2], axis=1).mean(axis=1) * np.sign(solution[:, 2, 2])
    return np.asarray(np.nan_to_num(homography / sizes[:, None, None], posinf=0.0, neginf=0.0))


def _decomposed(homography: Array, points: Array) -> Array:
    rotation = nearest_rotation(homography * (1.0, 1.0, 0.0))
    # The homography is surest at the points' centre, so that is what stays in place.
    centres = points.mean(axis=1)[..., None]
    placed = homography[..., :2] @ centres[:, :2] + homography[..., 2:]
    return make_pose(rotation, (placed - rotation @ centres)[..., 0])
