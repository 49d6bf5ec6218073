"""The metric scale of a reconstruction, from the robot's motion."""

from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import (
    Array,
    invert,
    make_pose,
    mean_pose,
    rotation_vector,
    scale_positions,
)
from fgcalib.common.sampling import spread_subset
from fgcalib.data.recording import Recording
from fgcalib.graph.keys import Key
from fgcalib.initialise.closed_form import best_hypothesis
from fgcalib.initialise.loop import Loop, LoopFit
from fgcalib.initialise.refusals import no_scale
from fgcalib.initialise.rig import Rig
from fgcalib.initialise.seeds import fit_loop
from fgcalib.scene.thresholds import SCENE

_VIEWS = 60
_CLEAR_TURN = np.radians(5.0)  # from 0° and from 180°, where a screw's axis or its sign is vague


def travel_beside_pivot(robot: Array) -> float:
    """How far the poses (N, 4, 4) typically are from turning about one point.

    Only this part of the motion tells a scale: a turn about one point fits a scene of any size.
    """
    rotations, positions = (
        part - part.mean(axis=0) for part in (robot[:, :3, :3], robot[:, :3, 3])
    )
    pivot = np.linalg.lstsq(rotations.reshape(-1, 3), -positions.ravel(), rcond=None)[0]
    return float(np.median(np.linalg.norm(rotations @ pivot + positions, axis=1)))


def _explains_travel(loop: Loop, fit: LoopFit) -> bool:
    """Whether the scaled reconstruction accounts for more of the robot's travel than a pivot."""
    loop = _scaled(loop, fit.scale).subset(fit.inliers)
    centres = (fit.z @ invert(loop.seen[:, 0]))[:, :3, 3]
    unexplained = make_pose(loop.robot[:, :3, :3], loop.robot[:, :3, 3] - centres)
    needed = max(SCENE.min_travel_ratio * travel_beside_pivot(unexplained), SCENE.min_travel)
    return travel_beside_pivot(loop.robot) > needed


def screw_scale(loop: Loop) -> float | None:
    """The median ratio of the robot's and the camera's travel along the axis of each motion.

    That travel is the same in every frame that is fixed to the tool (Ulrich and Hillemann).
    """
    loop = loop.subset(spread_subset(len(loop), _VIEWS))
    first, second = np.triu_indices(len(loop), 1)
    robot, angles = _screws(invert(loop.robot[first]) @ loop.robot[second])
    camera, _ = _screws(loop.seen[first, 0] @ invert(loop.seen[second, 0]))
    clear = (np.abs(angles - np.pi / 2) < np.pi / 2 - _CLEAR_TURN) & (camera != 0.0)
    if not clear.any():
        return None
    clear &= np.abs(robot) >= np.median(np.abs(robot[clear]))
    scale = float(np.median(robot[clear] / camera[clear]))
    return scale if scale > 0.0 else None


def _screws(motions: Array) -> tuple[Array, Array]:
    """Each motion's travel along its axis, and its angle."""
    vectors = rotation_vector(motions)
    angles = np.linalg.norm(vectors, axis=1)
    return (vectors * motions[:, :3, 3]).sum(axis=1) / angles.clip(1e-12), angles


def _scaled(loop: Loop, scale: float) -> Loop:
    return replace(loop, seen=scale_positions(loop.seen, scale), free_scale=False)


def better_scale(loop: Loop, fit: LoopFit) -> LoopFit:
    """`fit`, which had its scale free, or the fit at the screws' scale if that is better."""
    scale = screw_scale(loop)
    if scale is None:
        return fit
    other = replace(fit_loop(_scaled(loop, scale)), scale=scale)
    return other if other.misfit < fit.misfit else fit


def scale_scenes(recording: Recording, rig: Rig) -> None:
    """Give each scene of the rig its better scale, the same for all cameras that see it."""
    for root in rig.roots:
        if not recording.is_scene(recording.views[root.views[0]]):
            continue
        shared = [pair for pair in rig.fits if pair.target == root.target and pair is not root]
        alone = len(rig.fits) == 1 + len(shared)
        if alone:  # else other frames were placed from this fit
            rig.fits[root] = better_scale(rig.loop(root), rig.fits[root])
        fit = rig.fits[root]
        if not _explains_travel(rig.loop(root), fit):
            raise no_scale(recording.targets[root.target].name)
        rig.poses[Key.CAMERA(root.camera)], rig.poses[Key.TARGET(root.target)] = fit.x, fit.z
        for pair in shared:
            loop = rig.loop(pair)
            votes = invert(loop.robot) @ fit.z @ invert(_scaled(loop, fit.scale).seen[:, 0])
            x = rig.poses[Key.CAMERA(pair.camera)] = mean_pose(votes[rig.fits[pair].inliers])
            rig.fits[pair] = best_hypothesis(loop, x[None], fit.z[None], np.array([fit.scale]))
