"""YAML for cv::FileStorage.

OpenCV's own writer is not used: its header depends on its version, and it drops the quotes of a
name that has them.
"""

from collections.abc import Sequence

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.errors import Notice
from fgcalib.write.exports.lens import ROS_MODELS
from fgcalib.write.exports.placement import Placement
from fgcalib.write.exports.text import comment

_ORDER = "The covariance is of [rx ry rz tx ty tz], for a perturbation on the right of the pose."


def opencv_yaml(
    placement: Placement, intrinsics: Intrinsics | None, notices: Sequence[Notice]
) -> str:
    entries = {
        "parent_frame": _string(placement.parent_frame),
        "child_frame": _string(placement.child_frame),
        f"parent_from_{'camera' if placement.is_optical else 'mount'}": _matrix(placement.pose),
        "pose_covariance": _matrix(placement.covariance),
    }
    if intrinsics:
        entries |= {
            "image_width": str(intrinsics.width),
            "image_height": str(intrinsics.height),
            "camera_matrix": _matrix(intrinsics.camera_matrix),
            "distortion_model": ROS_MODELS[intrinsics.model],
            "fisheye_model": str(int(intrinsics.model == "fisheye")),
            "distortion_coefficients": _matrix(np.array([intrinsics.distortion])),
        }
    body = "".join(f"{key}: {value}\n" for key, value in entries.items())
    return f"%YAML:1.0\n---\n{comment([placement.description, _ORDER, *notices])}{body}"


def _string(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _matrix(array: Array) -> str:
    rows = ",\n      ".join(", ".join(f"{number:z.16e}" for number in row) for row in array)
    size = f"rows: {array.shape[0]}\n   cols: {array.shape[1]}"
    return f"!!opencv-matrix\n   {size}\n   dt: d\n   data: [\n      {rows} ]"
