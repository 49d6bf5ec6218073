"""Results of simulations against their truth."""

from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import invert, pose_difference
from fgcalib.simulation import simulate
from fgcalib.simulation.arms import ARMS


def nees(pose, covariance, true_pose, fixed_axis=None):
    """The normalised estimation error squared: on average, the number of dimensions."""
    true_pose, kept = true_pose.copy(), np.eye(6)
    if fixed_axis is not None:
        true_pose[:3, 3] += fixed_axis * (fixed_axis @ (pose[:3, 3] - true_pose[:3, 3]))
        kept = np.linalg.svd(np.r_[0, 0, 0, fixed_axis @ pose[:3, :3]][None])[2][1:]
    error = kept @ pose_difference(pose, true_pose)
    return float(error @ np.linalg.solve(kept @ covariance @ kept.T, error))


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
