"""The poses that the user has measured."""

import numpy as np

from fgcalib.common.geometry import Array, invert, make_pose, rigid_fit, rotation_angle, transform
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import Recording, Target
from fgcalib.graph.keys import Key
from fgcalib.initialise.closed_form import best_hypothesis
from fgcalib.initialise.loop import Loop, LoopFit
from fgcalib.sensors.pnp import why_unlocatable
from fgcalib.targets.shape import board_radius


def surveyed_poses(recording: Recording) -> dict[int, Array]:
    """By key of target, camera or link."""
    poses = {Key.TARGET(n): _surveyed_pose(target) for n, target in enumerate(recording.targets)}
    poses |= {Key.CAMERA(n): c.prior.pose for n, c in enumerate(recording.cameras) if c.prior}
    links = enumerate(FrameTree.of(recording).links)
    poses |= {Key.LINK(number): link.prior.pose for number, link in links if link.prior}
    return {key: pose for key, pose in poses.items() if pose is not None}


def _surveyed_pose(target: Target) -> Array | None:
    """The target's pose, if the user's own measurements determine it."""
    if target.is_point and target.surveyed_points:
        return make_pose(np.eye(3), target.surveyed_points[0].in_parent)
    if target.prior:
        return target.prior.pose
    local = np.array([point.in_target for point in target.surveyed_points]).reshape(-1, 3)
    if len(local) < 3 or why_unlocatable(np.vstack([local, local])):
        return None
    return rigid_fit(local, np.array([point.in_parent for point in target.surveyed_points]))


def at_surveyed_points(target: Target, pose: Array) -> Array:
    """The target's pose, shifted to where its surveyed points are on average."""
    gaps = [p.in_parent - transform(pose, p.in_target[None])[0] for p in target.surveyed_points]
    return make_pose(np.eye(3), np.mean(gaps, axis=0)) @ pose


def turned_to_fit(target: Target, loop: Loop, fit: LoopFit) -> LoopFit:
    """A symmetric board's frame: as the user's survey has it, else as most detections do."""
    if target.board is None or target.is_point:
        return fit
    turns = target.board.symmetries()
    fits = [fit] + [
        best_hypothesis(loop, fit.x[None], (fit.z @ turn.true_from_detected)[None], np.ones(1))
        for turn in turns[1:]
    ]

    def survey_residual(other: LoopFit) -> float:
        """In radians or board radii. A point at the centre tells no turn from another."""
        if target.prior:
            return float(rotation_angle(invert(target.prior.pose) @ other.z))
        residuals = [
            transform(other.z, point.in_target[None]) - point.in_parent
            for point in target.surveyed_points
        ]
        return float(np.linalg.norm(residuals)) / radius

    radius = board_radius(target.board.points)
    least = min(map(survey_residual, fits))
    fitting = [other for other in fits if survey_residual(other) <= least + 0.1]
    return min(fitting, key=lambda other: np.count_nonzero(other.choices % len(turns)))
