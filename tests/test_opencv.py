import inspect
import re

import cv2
import numpy as np
import pytest

from fgcalib import CalibrationError, Options, calibrate, opencv, recording_from_arrays
from fgcalib.common.geometry import exp_pose, invert, make_pose, rotation_matrix, rotation_vector
from fgcalib.common.pose_formats import FORMATS
from fgcalib.opencv import calibrateHandEye, calibrateRobotWorldHandEye
from support.compared import pose_pairs

PRECISE = {
    f"{side}_{part}_noise": 1e-5
    for side in ("robot", "sensor")
    for part in ("rotation", "translation")
}
ROBOT, SEEN, TRUTH = pose_pairs()


def parts(poses, unit=1.0):
    return list(poses[:, :3, :3]), list(unit * poses[:, :3, 3:])


@pytest.mark.parametrize("function", [calibrateHandEye, calibrateRobotWorldHandEye])
def test_the_arguments_have_opencv_s_names_and_order(function):
    signature = getattr(cv2, function.__name__).__doc__.split("->")[0]
    assert list(inspect.signature(function).parameters) == re.findall(r"\w+", signature)[1:]


@pytest.mark.parametrize("mount", ["eye-in-hand", "eye-to-hand"])
def test_the_returns_are_opencv_s(mount):
    robot, seen, _ = pose_pairs(mount, **PRECISE)
    robot = robot if mount == "eye-in-hand" else invert(robot)
    for function, arguments, method in (
        (calibrateHandEye, (*parts(robot), *parts(seen)), cv2.CALIB_HAND_EYE_PARK),
        (calibrateRobotWorldHandEye, (*parts(seen), *parts(invert(robot))), 0),
    ):
        ours, theirs = (
            solver(*arguments, method=method)
            for solver in (function, getattr(cv2, function.__name__))
        )
        for array, other in zip(ours, theirs, strict=True):
            assert (array.shape, array.dtype) == (other.shape, other.dtype)
            assert array == pytest.approx(other, abs=5e-4)


def test_inverted_poses_get_the_fixed_camera_s_noise_model():
    robot, seen, _ = pose_pairs("eye-to-hand")
    recording = recording_from_arrays(robot, camera_from_target=seen, mount="eye-to-hand")
    expected = calibrate(recording, Options(quick=True)).camera.parent_from_camera
    rotation, translation = calibrateHandEye(*parts(invert(robot)), *parts(seen))
    assert make_pose(rotation, translation.ravel()) == pytest.approx(expected, abs=2e-5)


@pytest.mark.parametrize("unit", [1e-3, 39.37, 1e6])
def test_any_length_unit_gives_the_same_answer(unit):
    expected = calibrateHandEye(*parts(ROBOT), *parts(SEEN))
    rotation, translation = calibrateHandEye(*parts(ROBOT, unit), *parts(SEEN, unit))
    assert rotation == pytest.approx(expected[0], abs=1e-6)
    assert translation / unit == pytest.approx(expected[1], abs=1e-6)


def test_vectors_matrices_and_shapes_mix_and_outputs_are_filled():
    expected = calibrateHandEye(*parts(ROBOT), *parts(SEEN))
    mixed = [rotation_vector(p)[:, None] if n % 2 else p[:3, :3] for n, p in enumerate(ROBOT)]
    outputs = np.zeros((3, 3)), np.zeros((3, 1))
    returned = calibrateHandEye(
        mixed,
        ROBOT[:, None, :3, 3].astype(np.float32),
        rotation_vector(SEEN),
        SEEN[:, :3, 3].tolist(),
        *outputs,
    )
    for array, output, other in zip(returned, outputs, expected, strict=True):
        assert array is output and array == pytest.approx(other, abs=1e-5)


def test_a_wrong_pose_is_left_out_with_a_warning():
    seen = SEEN.copy()
    seen[5] = seen[5] @ exp_pose([0.5, 0, 0, 0.2, 0, 0])
    with pytest.warns(UserWarning, match="left out: 5"):
        _, translation = calibrateHandEye(*parts(ROBOT), *parts(seen))
    assert translation.ravel() == pytest.approx(TRUTH.parent_from_cameras[0][:3, 3], abs=0.01)


def seen_from(robot):
    return invert(robot @ TRUTH.parent_from_cameras[0]) @ TRUTH.parent_from_target


ONE_AXIS = make_pose(rotation_matrix(np.outer(np.arange(12) / 6, [0, 0, 1])), ROBOT[:, :3, 3])
STILL = np.tile(np.eye(4), (12, 1, 1))
MISTAKES = {
    "one axis": ((*parts(ONE_AXIS), *parts(seen_from(ONE_AXIS))), "one-rotation-axis", "axis"),
    "no motion": ((*parts(STILL), *parts(STILL)), "no-rotation", "only translates"),
    "two poses": ((*parts(ROBOT[:2]), *parts(SEEN[:2])), "too-few-views", "2 poses"),
    "none": (([], [], [], []), "too-few-views", "0 poses"),
    "counts": ((*parts(ROBOT[1:]), *parts(SEEN)), "count-mismatch", "11 entries"),
    "inverted robot": ((*parts(invert(ROBOT)), *parts(SEEN)), "inverted-poses", "gripper2base"),
    "inverted target": ((*parts(ROBOT), *parts(invert(SEEN))), "inverted-poses", "target2cam"),
    "robot in mm": ((*parts(ROBOT, 1e3), *parts(SEEN)), "wrong-scale", "one length unit"),
    "target in mm": ((*parts(ROBOT), *parts(SEEN, 1e3)), "wrong-scale", "one length unit"),
    "target in inches": ((*parts(ROBOT), *parts(SEEN, 39.37)), "wrong-scale", r"0\.025"),
    "unrelated": ((*parts(ROBOT), *parts(SEEN[::-1])), "inconsistent-poses", "order"),
    "whole poses": ((ROBOT, ROBOT, *parts(SEEN)), "bad-input", r"R_gripper2base\[0\].*\(4, 4\)"),
    "mirrored": ((-ROBOT[:, :3, :3], ROBOT[:, :3, 3], *parts(SEEN)), "bad-input", "no rotation"),
    "NaN": ((*parts(ROBOT), *parts(SEEN, np.nan)), "bad-input", r"t_target2cam\[0\]"),
    "no sequence": ((None, None, None, None), "bad-input", "sequence"),
}


@pytest.mark.parametrize(("arguments", "code", "advice"), MISTAKES.values(), ids=MISTAKES)
def test_mistakes_raise_instead_of_giving_nonsense(arguments, code, advice):
    with pytest.raises(cv2.error, match=advice) as raised:
        calibrateHandEye(*arguments)
    assert isinstance(raised.value, CalibrationError) and raised.value.code == code
    assert "--" not in str(raised.value)


def test_the_constants_are_opencvs():
    names = [name for name in dir(cv2) if name.startswith("CALIB_") and "HAND_EYE" in name]
    assert len(names) == 7
    assert [getattr(opencv, name) for name in names] == [getattr(cv2, name) for name in names]


def test_roll_pitch_and_yaw_are_not_taken_for_a_rotation_vector():
    angles = FORMATS["fanuc"].encode(ROBOT)[:, 3:]
    with pytest.raises(cv2.error, match=r"R_gripper2base.*fixed axes x y z, in deg"):
        calibrateHandEye(angles, ROBOT[:, :3, 3], *parts(SEEN))
