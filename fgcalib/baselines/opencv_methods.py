"""OpenCV's seven closed forms, called and not rewritten."""

from collections.abc import Callable
from typing import Any

import cv2
import numpy as np

from fgcalib.baselines.sample import Estimate, MethodError, Sample
from fgcalib.common.geometry import Array, invert, make_pose

HAND_EYE = {
    "Tsai": cv2.CALIB_HAND_EYE_TSAI,
    "Park": cv2.CALIB_HAND_EYE_PARK,
    "Horaud": cv2.CALIB_HAND_EYE_HORAUD,
    "Andreff": cv2.CALIB_HAND_EYE_ANDREFF,
    "Daniilidis": cv2.CALIB_HAND_EYE_DANIILIDIS,
}
ROBOT_WORLD = {
    "Shah": cv2.CALIB_ROBOT_WORLD_HAND_EYE_SHAH,
    "Li": cv2.CALIB_ROBOT_WORLD_HAND_EYE_LI,
}
NAMES = (*HAND_EYE, *ROBOT_WORLD)


def closed_form(name: str, sample: Sample) -> Estimate:
    if name in HAND_EYE:
        return sample.estimate(*_call(cv2.calibrateHandEye, sample.robot, sample.seen, name))
    z, x = _call(cv2.calibrateRobotWorldHandEye, sample.seen, invert(sample.robot), name)
    return sample.estimate(invert(x), invert(z))


def _call(function: Callable[..., Any], first: Array, second: Array, name: str) -> list[Array]:
    parts = [
        list(block) for pose in (first, second) for block in (pose[:, :3, :3], pose[:, :3, 3:])
    ]
    try:
        answer = function(*parts, method=(HAND_EYE | ROBOT_WORLD)[name])
    except cv2.error as error:
        raise MethodError(f"OpenCV refused: {' '.join(error.err.split())}") from None
    poses = [make_pose(r, t.ravel()) for r, t in zip(answer[::2], answer[1::2], strict=True)]
    if not np.isfinite(poses).all():
        raise MethodError("OpenCV returned NaN")
    if np.array_equal(poses[0], np.eye(4)):
        raise MethodError("OpenCV gave up and returned the identity")
    if any(abs(np.linalg.det(pose) - 1.0) > 1e-6 for pose in poses):
        raise MethodError("OpenCV returned a matrix that is not a rotation")
    return poses
