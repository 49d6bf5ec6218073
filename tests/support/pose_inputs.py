"""Pose files of simulated rigs, and following the advice of a refusal."""

import re
from dataclasses import replace

import numpy as np

import fgcalib
from benchmarks.pose_rigs import PoseRig, write_files
from benchmarks.truth import nees
from fgcalib.common.geometry import exp_pose, invert, make_pose, rotation_matrix
from support.runs import QUICK

ON_TOOL = make_pose(rotation_matrix([0.1, -0.2, 1.2]), [0.05, -0.03, 0.08])
METRIC = (("xyz-quat", "m", "rad"),) * 2


def orbit(seed=0, count=16, distances=(0.35, 0.75), tilt=0.5):
    """target_from_camera, looking at the target's origin."""
    rng = np.random.default_rng(seed)
    turns = make_pose(rotation_matrix(rng.uniform(-tilt, tilt, (count, 3))), np.zeros(3))
    back = np.outer(rng.uniform(*distances, count), [0, 0, -1])
    return turns @ make_pose(np.eye(3), back)


def rig_of(cameras, seed=0, turn=0.002, shift=0.0005, **keys):
    """A camera on the tool at these target_from_camera, with noise in the target's frame."""
    standing = make_pose(rotation_matrix([np.pi, 0, 0]), [0.6, 0.1, 0.0])
    noise = np.random.default_rng(seed).normal(0, [turn] * 3 + [shift] * 3, (len(cameras), 6))
    tools, seen = standing @ cameras @ invert(ON_TOOL), invert(cameras) @ exp_pose(noise)
    return PoseRig("arm", tools, seen, ON_TOOL, keys, METRIC)


def with_positions(poses, factor):
    return make_pose(poses[:, :3, :3], poses[:, :3, 3] * factor)


def calibrated(rig, folder, options=QUICK, **keys):
    return fgcalib.calibrate(fgcalib.read_recording(**write_files(rig, folder) | keys), options)


def covers(result, truth=ON_TOOL, index=0):
    """Within the 99.9% region, which must itself be of use."""
    camera = result.cameras[index]
    value = nees(camera.parent_from_camera, camera.covariance, truth, camera.unestimated_axis)
    return value < 22.5 and np.trace(camera.covariance[3:, 3:]) < 0.1**2


def keys_in(text):
    """The flags in a text, as keys of `read_recording`."""
    flags = re.findall(r"--([a-z-]+)(?: (?!--)([\w:.-]*\w))?", text)
    switches = ("invert-poses", "invert-target-poses", "unknown-scale")
    return {name.replace("-", "_"): name in switches or value for name, value in flags}


def timed(rig, folder, robot_times, sensor_times, **keys):
    """The quick result of TUM files."""
    files = write_files(rig, folder)
    for key, times in (("poses", robot_times), ("target_poses", sensor_times)):
        np.savetxt(files[key], np.column_stack([times + 1.7e9, np.loadtxt(files[key])]), "%.9f")
    return fgcalib.calibrate(fgcalib.read_recording(**files | keys), QUICK)


def with_pixels(recording, change):
    return replace(recording, views=[replace(v, pixels=change(v.pixels)) for v in recording.views])
