"""Results of simulations against their truth."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from fgcalib.common.geometry import invert, pose_difference
from fgcalib.initialise.refusals import rescaled_spec
from fgcalib.simulation import simulate
from fgcalib.simulation.arms import ARMS
from fgcalib.targets import parse_target


class PoseError(NamedTuple):
    metres: float
    radians: float
    nees: float
    """The normalised estimation error squared: on average, the number of dimensions."""
    dimensions: int

    def is_inside(self, probability=0.95):
        return self.nees < special.chdtri(self.dimensions, 1.0 - probability)


def pose_error(pose, covariance, true_pose, held_axes=None):
    """Without the position along the held axes, which are in the parent frame."""
    axes = np.reshape(() if held_axes is None else held_axes, (-1, 3))
    true_pose = true_pose.copy()
    true_pose[:3, 3] += axes.T @ axes @ (pose[:3, 3] - true_pose[:3, 3])
    held = np.hstack([np.zeros_like(axes), axes @ pose[:3, :3]])
    kept = np.linalg.svd(held)[2][len(axes) :] if len(axes) else np.eye(6)
    difference = pose_difference(pose, true_pose)
    error = kept @ difference
    value = float(error @ np.linalg.solve(kept @ covariance @ kept.T, error))
    distance = np.linalg.norm(pose[:3, 3] - true_pose[:3, 3])
    return PoseError(distance, np.linalg.norm(difference[:3]), value, len(kept))


def camera_error(camera, truth):
    """Of a camera of a result or an update, against a simulated rig's truth."""
    pose, true_pose = camera.parent_from_camera, truth[camera.name]
    return pose_error(pose, camera.covariance, true_pose, camera.held_axes)


def nees(pose, covariance, true_pose, fixed_axis=None):
    return pose_error(pose, covariance, true_pose, fixed_axis).nees


def camera_nees(result, simulation, index=0):
    camera, truth = result.cameras[index], simulation.truth.parent_from_cameras[index]
    return nees(camera.parent_from_camera, camera.covariance, truth, camera.unestimated_axis)


def distances(poses, true_poses):
    """In metres."""
    return np.linalg.norm((invert(np.asarray(poses)) @ true_poses)[..., :3, 3], axis=-1)


def split_arm(scenario, seed, held_out):
    """A simulated arm's recording without its last views, and the whole simulation."""
    assert scenario.robot in ARMS
    simulation = simulate(replace(scenario, views=scenario.views + held_out), seed)
    recording = simulation.recording
    kept = replace(
        recording, stations=recording.stations[:-held_out], views=recording.views[:-held_out]
    )
    return kept, simulation


def misprinted(recording, share):
    """As if the boards that were seen were larger than declared, by this share."""
    targets = [
        replace(t, board=parse_target(rescaled_spec(t.board.spec, 1 / (1 + share), 7)))
        if t.board
        else t
        for t in recording.targets
    ]
    return replace(recording, targets=targets)
