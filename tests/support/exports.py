"""Results to export, and parsers that share no code with the exports."""

import io
import re
import sys
from types import SimpleNamespace
from unittest.mock import patch

import cv2
import numpy as np
import pytest
import yaml

from fgcalib.data.posterior import Posterior
from fgcalib.data.result import CameraResult, Noise, ReprojectionRms, Result
from support.by_hand import shift, turn, xyz_quaternion, xyz_rotation_vector, xyz_rpy

POSE = xyz_rpy(0.0312, -0.0721, 0.1534, 0.7, -0.5, 2.1)
_ROOT = np.random.default_rng(0).normal(size=(6, 6)) * np.array([[3, 1, 2, 0.1, 0.2, 0.5]]).T
COVARIANCE = _ROOT @ _ROOT.T * 1e-7


def result_with(*names, **fields):
    """A result whose cameras have these names and fields. Each is 0.1 m further along x."""
    fields = {"parent": "tool", "parent_from_camera": POSE, "covariance": COVARIANCE} | fields
    pose = fields.pop("parent_from_camera")
    cameras = [
        CameraResult(name=name, parent_from_camera=shift(0.1 * i, 0, 0) @ pose, **fields)
        for i, name in enumerate(names or ["camera"])
    ]
    size = 6 * len(cameras)
    shared = {f"camera:{camera.name}": 6 for camera in cameras}
    return Result(
        mount="eye-in-hand" if fields["parent"] == "tool" else "eye-to-hand",
        cameras=cameras,
        targets=[],
        noise=Noise(pixel=None, robot_rotation=1e-3, robot_translation=1e-3),
        reprojection_rms=ReprojectionRms(corrected_poses=None, reported_poses=None),
        warnings=[],
        working_distance=0.5,
        views=[],
        posterior=Posterior(shared, [], np.eye(size), np.zeros((0, 6, size)), np.zeros((0, 6, 6))),
    )


def read_launch(text):
    """(parent, child, pose), as from each reader of a file below."""
    modules = {
        "launch": SimpleNamespace(LaunchDescription=list),
        "launch_ros": SimpleNamespace(),
        "launch_ros.actions": SimpleNamespace(Node=dict),
    }
    scope = {}
    with patch.dict(sys.modules, modules):
        exec(text.encode(), scope)
    (node,) = scope["generate_launch_description"]()
    assert (node["package"], node["executable"]) == ("tf2_ros", "static_transform_publisher")
    flags = dict(zip(node["arguments"][::2], node["arguments"][1::2], strict=True))
    numbers = [float(flags[f"--{key}"]) for key in ("x", "y", "z", "qx", "qy", "qz", "qw")]
    return flags["--frame-id"], flags["--child-frame-id"], xyz_quaternion(*numbers)


def read_urdf(text):
    urdf = pytest.importorskip("yourdfpy").URDF
    robot = urdf.load(io.BytesIO(text.encode()), build_scene_graph=False, load_meshes=False).robot
    (joint,) = robot.joints
    assert joint.type == "fixed"
    assert [link.name for link in robot.links] == [joint.parent, joint.child]
    return joint.parent, joint.child, joint.origin


def _message_pose(position, quaternion):
    return xyz_quaternion(*(position[k] for k in "xyz"), *(quaternion[k] for k in "xyzw"))


def read_calib(text):
    document = yaml.safe_load(text)
    assert set(document) == {"parameters", "transform"}
    parameters, transform = document["parameters"], document["transform"]
    parent = {"eye_in_hand": "robot_effector_frame", "eye_on_base": "robot_base_frame"}
    return (
        parameters[parent[parameters["calibration_type"]]],
        parameters["tracking_base_frame"],
        _message_pose(transform["translation"], transform["rotation"]),
    )


def read_message(text):
    """(frame, pose, covariance)."""
    document = yaml.safe_load(text)
    pose, covariance = document["pose"]["pose"], document["pose"]["covariance"]
    assert all(isinstance(entry, float) for entry in covariance)
    return (
        document["header"]["frame_id"],
        _message_pose(pose["position"], pose["orientation"]),
        np.reshape(covariance, (6, 6)),
    )


def file_storage(text):
    return cv2.FileStorage(text, cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)


def read_opencv(text):
    storage = file_storage(text)
    key = "parent_from_mount" if "parent_from_mount:" in text else "parent_from_camera"
    names = [storage.getNode(f"{end}_frame").string() for end in ("parent", "child")]
    return *names, storage.getNode(key).mat()


FILE_READERS = {
    "ros2-launch": read_launch,
    "urdf": read_urdf,
    "easy-handeye2": read_calib,
    "opencv": read_opencv,
}


def _turns(axes, order=(0, 1, 2)):
    def pose(*numbers):
        first, second, third = map(turn, axes, np.radians(numbers[3:])[list(order)])
        return shift(*np.divide(numbers[:3], 1e3)) @ first @ second @ third

    return pose


_WPR = _turns("zyx", (2, 1, 0))
LITERALS = {
    "ur": ("p[#,#,#,#,#,#]", xyz_rotation_vector),
    "kuka": ("{FRAME:X#,Y#,Z#,A#,B#,C#}", _turns("zyx")),
    "fanuc": ("X=#mm,Y=#mm,Z=#mm,W=#deg,P=#deg,R=#deg", _WPR),
    "yaskawa": ("#,#,#,#,#,#", _WPR),
    "mitsubishi": ("(#,#,#,#,#,#)", _WPR),
    "xarm": ("[#,#,#,#,#,#]", _WPR),
    "denso": ("P(#,#,#,#,#,#)", _WPR),
    "abb": (
        "[[#,#,#],[#,#,#,#]]",
        lambda x, y, z, w, *vector: xyz_quaternion(x / 1e3, y / 1e3, z / 1e3, *vector, w),
    ),
    "staubli": ("{#,#,#,#,#,#}", _turns("xyz")),
    "kawasaki": ("TRANS(#,#,#,#,#,#)", _turns("zyz")),
    "doosan": ("posx(#,#,#,#,#,#)", _turns("zyz")),
    "franka": (f"[{','.join('#' * 16)}]", lambda *numbers: np.reshape(numbers, (4, 4)).T),
}


def read_literal(text, vendor):
    syntax, meaning = LITERALS[vendor]
    pattern = r"(-?\d+\.\d+)".join(map(re.escape, syntax.split("#")))
    return meaning(*map(float, re.fullmatch(pattern, "".join(text.split())).groups()))
