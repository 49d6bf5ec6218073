"""How a small marker is turned, from several views. One view fits it nearly as well flipped."""

from collections.abc import Sequence

import numpy as np

from fgcalib.common.geometry import Array, make_pose, rotation_angle, rotation_matrix
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.sensors.pnp import locate
from fgcalib.sensors.thresholds import MARKER_POSE

_STEPS = 6


def marker_pose(
    points: Array,
    cameras: Array,
    pixels: Array,
    lenses: Sequence[Intrinsics],
    sigma: float,
) -> Array | None:
    """Its pose in the frame of the `cameras` (V, 4, 4), once their `pixels` (V, N, 2) settle it.

    Only the cameras' orientations are relied on, since odometry has moved them a little wrongly.
    The position is the one that the last view gives.
    """
    if (last := locate(points, pixels[-1], lenses[-1])) is None:
        return None
    centre = points.mean(axis=0)
    found = [locate(points, seen, lens) for seen, lens in zip(pixels, lenses, strict=True)]
    places = np.array([(each or last).poses[0, :3] @ [*centre, 1.0] for each in found])
    placed = np.einsum("vij,vj->vi", cameras[:, :3, :3], places) + cameras[:, :3, 3]
    gaps = np.linalg.norm(placed - placed[-1], axis=1) / np.linalg.norm(places, axis=1)
    kept = np.flatnonzero(gaps < MARKER_POSE.same_place)  # the others misread their id
    if len(kept) < MARKER_POSE.min_views:
        return None
    views = cameras[kept, :3, :3], places[kept], pixels[kept], [lenses[n] for n in kept.tolist()]
    fits = [_fit(points - centre, (cameras[-1] @ pose)[:3, :3], *views) for pose in last.poses]
    (cost, rotation, place, information), *others = sorted(fits, key=lambda fit: fit[0])
    variance = max(sigma**2, cost / (pixels[kept].size - 3 * len(kept) - 3))
    is_rivalled = any(
        rotation_angle(rotation.T @ other) > MARKER_POSE.max_tilt_sigma
        and other_cost - cost < MARKER_POSE.flip_chi_square * variance
        for other_cost, other, _, _ in others
    )
    is_vague = np.linalg.eigvalsh(information)[0] * MARKER_POSE.max_tilt_sigma**2 < variance
    if is_rivalled or is_vague or not np.isfinite(cost):
        return None
    return make_pose(rotation, cameras[-1, :3] @ [*place, 1.0] - rotation @ centre)


def _fit(
    points: Array,
    rotation: Array,
    cameras: Array,
    places: Array,
    pixels: Array,
    lenses: Sequence[Intrinsics],
) -> tuple[float, Array, Array, Array]:
    """One rotation, and a place in each camera. Gives the cost, the two, and the information."""
    for _ in range(_STEPS):
        arms = points @ rotation.T @ cameras
        projected = [
            lens.project_with_motion(arm + place)
            for lens, arm, place in zip(lenses, arms, places, strict=True)
        ]
        residuals = (pixels - np.array([each[0] for each in projected])).reshape(len(arms), -1, 1)
        by_place = np.array([each[1][:, 3:] for each in projected])
        by_turn = np.cross(np.repeat(arms, 2, axis=1), by_place) @ cameras.swapaxes(1, 2)
        to_place = np.linalg.pinv(by_place)
        rows = (by_turn - by_place @ to_place @ by_turn).reshape(-1, 3)
        turn = np.linalg.lstsq(rows, residuals.ravel(), rcond=None)[0]
        turn /= max(np.linalg.norm(turn) / MARKER_POSE.same_place, 1.0)  # it is vague face on
        places = places + (to_place @ (residuals - by_turn @ turn[:, None]))[..., 0]
        rotation = rotation_matrix(turn) @ rotation
    return float(np.sum(residuals**2)), rotation, places[-1], rows.T @ rows
