"""Random robot poses near the visited ones, from which the camera sees the target well."""

import numpy as np

from fgcalib.common.geometry import (
    Array,
    Mask,
    invert,
    make_pose,
    rotation_angle,
    rotation_matrix,
    transform,
)
from fgcalib.common.sampling import spread_subset
from fgcalib.planning.cell import Cell, Geometry
from fgcalib.targets.visibility import MARGIN, STEEPEST, facing, in_image, needed_share

_TRIES, _ROUNDS = 4000, 8
_CROWDING = 0.3  # the power to which an even share of a limit is raised
_NEARER, _FURTHER = 0.8, 1.2  # than the visited distances
_BORDER = 0.7  # of the points' spacing: the detector needs the squares around the outer corners
_CODED_SHARE = 0.7  # of a board whose points have ids, or of what the visited poses saw of it
_SURE_SHARE = 0.9  # of the geometries that the cell may have
_LEAST_CLEARANCE = 0.5  # of the tool from the board's plane, over the least that was visited


def candidate_poses(
    cell: Cell,
    count: int,
    max_tilt: float,
    max_turn: float,
    rng: np.random.Generator,
    *,
    evenly: bool = False,
) -> Array:
    """Up to `count`. The tilt is from the target's normal, and the turn about the line of sight.

    Unless they are spread `evenly`, more lie near the limits, where the best ones are.
    """
    found = np.empty((0, 4, 4))
    for _ in range(_ROUNDS):
        poses = cell.poses_for(_views(cell, max_tilt, max_turn, 1.0 if evenly else _CROWDING, rng))
        poses = poses[
            _sees_target(cell, poses, cell.geometry, max_tilt) & _keeps_clear(cell, poses)
        ]
        poses = poses[: 3 * count]
        steepest = max(STEEPEST, max_tilt)
        shares = np.mean(
            [_sees_target(cell, poses, other, steepest) for other in cell.others], axis=0
        )
        found = np.concatenate([found, poses[shares >= _SURE_SHARE]])
        if len(found) >= count:
            break
    return found[:count]


def central_pose(cell: Cell) -> Array:
    """The visited pose whose orientation is nearest to all others."""
    poses = cell.visited[spread_subset(len(cell.visited), 100)]
    pose: Array = poses[rotation_angle(invert(poses)[:, None] @ poses).sum(axis=1).argmin()]
    return pose


def _views(
    cell: Cell, max_tilt: float, max_turn: float, crowding: float, rng: np.random.Generator
) -> Array:
    """camera_from_target: the central view, turned about the target's centre and moved."""
    lens, centre, start = (
        cell.geometry.lens,
        cell.points.mean(axis=0),
        cell.seen_from(central_pose(cell)),
    )
    place = transform(start, centre[None])[0]
    distances = np.linalg.norm(transform(cell.seen_from(cell.visited), centre[None])[:, 0], axis=1)
    near, far = np.percentile(distances, [10, 90]) * (_NEARER, _FURTHER)
    pixels = rng.uniform(0.1, 0.9, (_TRIES, 2)) * (lens.width, lens.height)
    rays = np.column_stack([(pixels - (lens.cx, lens.cy)) / (lens.fx, lens.fy), np.ones(_TRIES)])
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    shifts = rays * (far - (far - near) * rng.random((_TRIES, 1)) ** crowding) - place
    # Where little is known of the cell, only small shifts keep the target in view.
    shifts *= np.minimum(rng.uniform(0.0, 2.0, (_TRIES, 1)), 1.0)
    turns = max_turn * rng.choice([-1, 1], (_TRIES, 1)) * rng.random((_TRIES, 1)) ** crowding**0.5
    if cell.axis is not None:
        axis = cell.axis @ cell.geometry.parent_from_camera[:3, :3]
        shifts -= np.outer(shifts @ axis, axis) * (cell.rig.robot_type == "planar")
        rotations = rotation_matrix(turns * axis) @ start[:3, :3]
    else:
        sights = (place + shifts) / np.linalg.norm(place + shifts, axis=1, keepdims=True)
        normal = start[:3, 2] * np.sign(start[:3, 2] @ place)
        across = np.cross(normal, sights)
        sines = np.maximum(np.linalg.norm(across, axis=1, keepdims=True), 1e-12)
        squared = rotation_matrix(across / sines * np.arctan2(sines, sights @ normal[:, None]))
        tilts = np.cross(sights, rng.normal(size=(_TRIES, 3)))
        tilts *= (
            max_tilt
            * rng.random((_TRIES, 1)) ** (crowding / 2.0)
            / np.linalg.norm(tilts, axis=1, keepdims=True)
        )
        rotations = (
            rotation_matrix(tilts) @ rotation_matrix(turns * sights) @ squared @ start[:3, :3]
        )
    return make_pose(rotations, place + shifts - rotations @ centre)


def _sees_target(cell: Cell, poses: Array, geometry: Geometry, steepest: float) -> Mask:
    points, share = cell.points, needed_share(cell.rig.targets[0].board)
    seen, before = (cell.seen_from(stack, geometry) for stack in (poses, cell.visited))
    if share < 1.0 and len(points) > 4:
        probes = points[spread_subset(len(points), 30)]
        usual = in_image(geometry.lens, transform(before, probes), MARGIN)[1].mean(axis=1)
        share = _CODED_SHARE * float(np.median(usual))
    else:
        border = _BORDER * np.sort(np.linalg.norm(points - points[0], axis=1))[1]
        border *= 0.3 if len(points) <= 4 else 1.0
        around = np.array([border, border, 0.0])
        low, high = points.min(axis=0) - around, points.max(axis=0) + around
        probes, share = (
            low + (high - low) * [(x, y, 0) for x in (0, 0.5, 1) for y in (0, 0.5, 1)],
            1.0,
        )
    is_inside = in_image(geometry.lens, transform(seen, probes), MARGIN)[1].mean(axis=1) >= share
    cosines = facing(before, points)
    # A robot with one axis cannot choose its tilt.
    least = (
        np.cos(steepest)
        if cell.axis is None
        else min(np.cos(steepest), 0.9 * np.abs(cosines).min())
    )
    return np.asarray(is_inside & (facing(seen, points) * np.sign(np.median(cosines)) >= least))


def _keeps_clear(cell: Cell, poses: Array) -> Mask:
    """A tool with a camera does not come much nearer to the board's plane than it has been."""
    if not cell.is_on_tool:
        return np.ones(len(poses), bool)
    to_target = invert(cell.geometry.parent_from_target)
    side = np.sign((to_target @ cell.visited[0] @ cell.geometry.parent_from_camera)[2, 3])
    heights, visited = (side * (to_target @ stack)[:, 2, 3] for stack in (poses, cell.visited))
    return np.asarray(heights > visited.min() - (1.0 - _LEAST_CLEARANCE) * abs(visited.min()))
