"""A target's pose from its points in one image."""

from typing import NamedTuple

import cv2
import numpy as np

from fgcalib.common.geometry import Array, make_pose, transform
from fgcalib.common.sampling import spread_subset
from fgcalib.data.intrinsics import Intrinsics

MIN_POINTS = 4
MAX_POINTS = 48  # a start needs no more
_GROSS_SHARE = 0.05  # of the target's apparent radius
# A flat target's mirrored pose is kept unless it fits this many times worse.
_AMBIGUOUS_RATIO = 5.0
AMBIGUOUS_POINTS = 12
AMBIGUOUS_SHARE = 0.05  # of the gross residual: with more, the mirrored pose may fit as well


class Located(NamedTuple):
    poses: Array
    """(1 or 2, 4, 4) camera_from_target, the better first."""
    residual: float
    """The median pixel distance."""


def why_unlocatable(points: Array) -> str | None:
    if len(points) < MIN_POINTS:
        return f"it has {len(points)} points, and {MIN_POINTS} are needed"
    centred = points - points.mean(axis=0)
    extents = np.linalg.eigvalsh(centred.T @ centred)
    return "its points lie on one line" if extents[1] <= 1e-6 * extents[2] else None


def gross_residual(pixels: Array) -> Array:
    """The pixel distance past which one of a view's pixels (..., N, 2) is an outlier."""
    limit: Array = np.maximum(_GROSS_SHARE * np.linalg.norm(pixels.std(axis=-2), axis=-1), 2.0)
    return limit


def locate(points: Array, pixels: Array, intrinsics: Intrinsics) -> Located | None:
    """The pose that projects `points` (N, 3) to `pixels` (N, 2), despite outliers."""
    chosen = spread_subset(len(points), MAX_POINTS)
    if len(chosen) < len(points) and why_unlocatable(points[chosen]) is None:
        points, pixels = points[chosen], pixels[chosen]
    centre = points.mean(axis=0)
    centred = points - centre
    rays = np.ascontiguousarray(intrinsics.unproject(pixels)[:, :2])

    def residuals(pose: Array) -> Array:
        distances: Array = np.hypot(*(intrinsics.project(transform(pose, centred)) - pixels).T)
        return distances

    pose = _solve(centred, rays)
    distances = np.full(len(points), np.inf) if pose is None else residuals(pose)
    gross = float(gross_residual(pixels))
    if distances.max() > gross and len(points) >= 2 * MIN_POINTS:
        robust = _solve_robustly(centred, rays, gross / intrinsics.fx)
        if robust is not None and np.median(residuals(robust)) < np.median(distances):
            pose, distances = robust, residuals(robust)
    if pose is None:
        return None
    poses, residual = [pose], float(np.median(distances))
    if len(points) <= AMBIGUOUS_POINTS or residual > AMBIGUOUS_SHARE * gross:
        mirrored = _refine(centred, rays, _mirrored(pose, centred))
        if mirrored is not None:
            other = float(np.median(residuals(mirrored)))
            if other < _AMBIGUOUS_RATIO * max(residual, 0.2):
                poses = [pose, mirrored] if residual <= other else [mirrored, pose]
                residual = min(residual, other)
    return Located(np.array(poses) @ make_pose(np.eye(3), -centre), residual)


def _solve(points: Array, rays: Array) -> Array | None:
    # SQPnP refuses points that spread very little, so it gets them at unit size.
    size = float(np.abs(points).max())
    for method in (cv2.SOLVEPNP_SQPNP, cv2.SOLVEPNP_IPPE, cv2.SOLVEPNP_EPNP):
        try:
            found, vector, translation = cv2.solvePnP(
                points / size, rays, np.eye(3), np.zeros(4), flags=method
            )
        except cv2.error:
            continue
        if found and np.isfinite(vector).all():
            start = make_pose(cv2.Rodrigues(vector)[0], translation.ravel() * size)
            if (pose := _refine(points, rays, start)) is not None:
                return pose
    return None


def _refine(points: Array, rays: Array, start: Array) -> Array | None:
    vector, translation = cv2.solvePnPRefineVVS(
        points,
        rays,
        np.eye(3),
        np.zeros(4),
        cv2.Rodrigues(start[:3, :3])[0],
        start[:3, 3:].copy(),
        criteria=(cv2.TERM_CRITERIA_COUNT + cv2.TERM_CRITERIA_EPS, 4, 1e-6),
    )
    pose = make_pose(cv2.Rodrigues(vector)[0], translation.ravel())
    in_front = np.isfinite(pose).all() and (transform(pose, points)[:, 2] > 0).all()
    return pose if in_front else None


def _solve_robustly(points: Array, rays: Array, tolerance: float) -> Array | None:
    try:
        found, _, _, inliers = cv2.solvePnPRansac(
            points,
            rays,
            np.eye(3),
            np.zeros(4),
            iterationsCount=60,
            reprojectionError=tolerance,
            flags=cv2.SOLVEPNP_AP3P,
        )
    except cv2.error:
        return None
    kept = np.array(inliers if found else [], np.intp).ravel()
    return None if why_unlocatable(points[kept]) else _solve(points[kept], rays[kept])


def _mirrored(pose: Array, centred: Array) -> Array:
    """The pose that tilts a flat target the other way about the line of sight."""
    sight = pose[:3, 3] / np.linalg.norm(pose[:3, 3])
    normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
    along_sight, through_plane = (np.eye(3) - 2.0 * np.outer(v, v) for v in (sight, normal))
    return make_pose(along_sight @ pose[:3, :3] @ through_plane, pose[:3, 3])
