"""Drop-ins for OpenCV's two hand-eye functions, backed by the graph.

They take any length unit, used for all translations alike, and answer in it. Where OpenCV would
return a meaningless matrix they raise an error, which is a `cv2.error` and a `CalibrationError`.
"""

import re
import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import cv2
import numpy as np

from fgcalib.common.geometry import (
    Array,
    invert,
    make_pose,
    nearest_rotation,
    rotation_matrix,
    scale_positions,
)
from fgcalib.common.messages import listing
from fgcalib.common.pose_formats import SYSTEMATIC_FORMATS
from fgcalib.common.units import RADIANS
from fgcalib.data.options import Options
from fgcalib.data.result import Result
from fgcalib.errors import CalibrationError, InputError, UndeterminedError
from fgcalib.initialise.loop import Loop
from fgcalib.initialise.motion import MIN_VIEWS
from fgcalib.initialise.seeds import fit_loop
from fgcalib.pipeline import calibrate
from fgcalib.read.arrays import recording_from_arrays

# OpenCV's values. They are written out because OpenCV 5.0 lacks them.
CALIB_HAND_EYE_TSAI = 0
CALIB_HAND_EYE_PARK = 1
CALIB_HAND_EYE_HORAUD = 2
CALIB_HAND_EYE_ANDREFF = 3
CALIB_HAND_EYE_DANIILIDIS = 4
CALIB_ROBOT_WORLD_HAND_EYE_SHAH = 0
CALIB_ROBOT_WORLD_HAND_EYE_LI = 1

__all__ = [
    "CALIB_HAND_EYE_ANDREFF",
    "CALIB_HAND_EYE_DANIILIDIS",
    "CALIB_HAND_EYE_HORAUD",
    "CALIB_HAND_EYE_PARK",
    "CALIB_HAND_EYE_TSAI",
    "CALIB_ROBOT_WORLD_HAND_EYE_LI",
    "CALIB_ROBOT_WORLD_HAND_EYE_SHAH",
    "calibrateHandEye",
    "calibrateRobotWorldHandEye",
]

_ROUNDING = 0.01  # of a rotation matrix's entries
_SAME_SCALE = 0.1
_CLEARLY_BETTER = 3.0
_POOR_FIT = 0.15  # in the unit of `Loop.misfits`


class _BadInput(InputError, cv2.error):  # type: ignore[misc]  # `code` is ours, a string
    """Caught by code that was written for OpenCV, too."""


class _Undetermined(UndeterminedError, cv2.error):  # type: ignore[misc]
    """Likewise."""


class _Poses(NamedTuple):
    name: str
    """The arguments' common ending, such as "gripper2base"."""
    poses: Array
    triples: Array | None
    """(N, 3), if the rotations came as three numbers each."""


def calibrateHandEye(
    R_gripper2base: Any,
    t_gripper2base: Any,
    R_target2cam: Any,
    t_target2cam: Any,
    R_cam2gripper: Array | None = None,
    t_cam2gripper: Array | None = None,
    method: int = 0,
) -> tuple[Array, Array]:
    """As `cv2.calibrateHandEye`: returns R_cam2gripper (3, 3) and t_cam2gripper (3, 1).

    For a fixed camera pass the robot's poses inverted, and get cam2base. `method` is ignored.
    """
    robot = _poses("gripper2base", R_gripper2base, t_gripper2base)
    x, _ = _solve(robot, _poses("target2cam", R_target2cam, t_target2cam), robot.poses)
    return _returned(x, R_cam2gripper, t_cam2gripper)


def calibrateRobotWorldHandEye(
    R_world2cam: Any,
    t_world2cam: Any,
    R_base2gripper: Any,
    t_base2gripper: Any,
    R_base2world: Array | None = None,
    t_base2world: Array | None = None,
    R_gripper2cam: Array | None = None,
    t_gripper2cam: Array | None = None,
    method: int = 0,
) -> tuple[Array, Array, Array, Array]:
    """As `cv2.calibrateRobotWorldHandEye`: returns R and t of base2world, then of gripper2cam.

    For a fixed camera pass the robot's poses inverted, and get gripper2world and base2cam.
    `method` is ignored.
    """
    robot = _poses("base2gripper", R_base2gripper, t_base2gripper)
    x, z = _solve(robot, _poses("world2cam", R_world2cam, t_world2cam), invert(robot.poses))
    return (
        *_returned(invert(z), R_base2world, t_base2world),
        *_returned(invert(x), R_gripper2cam, t_gripper2cam),
    )


def _entries(values: Any, name: str) -> Iterator[tuple[str, Array]]:
    try:
        arrays = [np.asarray(value, float) for value in values]
    except (TypeError, ValueError):
        raise _BadInput(f"{name} must be a sequence of arrays of numbers, one a pose.") from None
    for index, array in enumerate(arrays):
        if not (np.abs(array) < 1e30).all():
            raise _BadInput(f"{name}[{index}] holds NaN or infinity. Leave that pose out.")
        yield f"{name}[{index}]", np.squeeze(array)


def _rotation(place: str, array: Array) -> Array:
    if array.shape == (3,):
        return rotation_matrix(array)
    if array.shape != (3, 3):
        raise _BadInput(
            f"{place} has the shape {array.shape}. Give a 3×3 matrix or a rotation vector."
        )
    rotation = nearest_rotation(array)
    if np.abs(rotation - array).max() > _ROUNDING:
        raise _BadInput(f"{place} is no rotation matrix: it is scaled, sheared or mirrored.")
    return rotation


def _translation(place: str, array: Array) -> Array:
    if array.shape != (3,):
        raise _BadInput(f"{place} has the shape {array.shape}. Give its 3 coordinates.")
    return array


def _poses(name: str, rotations: Any, translations: Any) -> _Poses:
    given = list(_entries(rotations, f"R_{name}"))
    turns = [_rotation(*entry) for entry in given]
    shifts = [_translation(*entry) for entry in _entries(translations, f"t_{name}")]
    _check_counts(f"R_{name}", len(turns), f"t_{name}", len(shifts))
    poses = make_pose(np.reshape(turns, (-1, 3, 3)), np.reshape(shifts, (-1, 3)))
    are_triples = all(array.shape == (3,) for _, array in given)
    return _Poses(name, poses, np.array([array for _, array in given]) if are_triples else None)


def _check_counts(first: str, count: int, second: str, other: int) -> None:
    if count != other:
        raise _BadInput(
            f"{first} has {count} entries, but {second} has {other}. They must pair one to one.",
            code="count-mismatch",
        )


def _solve(given: _Poses, seen: _Poses, robot: Array) -> tuple[Array, Array]:
    """X and Z of ``robot @ X @ seen = Z``."""
    _check_counts(f"R_{given.name}", len(robot), f"R_{seen.name}", len(seen.poses))
    if len(robot) < MIN_VIEWS:
        raise _Undetermined(
            f"{len(robot)} poses came, and a calibration needs {MIN_VIEWS}, turned about "
            "different axes. Take 15.",
            code="too-few-views",
        )
    # The pipeline's checks and floors are made for a rig of about a metre.
    unit = float(np.median(np.linalg.norm(seen.poses[:, :3, 3], axis=1))) or 1.0
    robot, views = scale_positions(robot, 1.0 / unit), scale_positions(seen.poses, 1.0 / unit)
    # The robot's noise acts at its tool, which is the frame nearer to what it carries.
    rough = fit_loop(Loop(robot, views[:, None]))
    fixed_camera = bool(np.linalg.norm(rough.x[:3, 3]) > np.linalg.norm(rough.z[:3, 3]))
    recording = recording_from_arrays(
        invert(robot) if fixed_camera else robot,
        camera_from_target=views,
        mount="eye-to-hand" if fixed_camera else "eye-in-hand",
    )
    try:
        result = calibrate(recording, Options(quick=True))
    except CalibrationError as error:
        mistake = _misread_triples(given, seen)
        raise mistake or _reworded(error, given.name, seen.name, robot, views) from None
    for message in _warnings(result, seen.name):
        warnings.warn(message, stacklevel=3)
    x, z = result.camera.parent_from_camera, result.targets[0].parent_from_target
    return scale_positions(x, unit), scale_positions(z, unit)


def _misread_triples(given: _Poses, seen: _Poses) -> CalibrationError | None:
    """OpenCV takes three numbers for a rotation vector in radians. A robot's seldom are."""

    def misfit(robot: Array, views: Array) -> float:
        loops = (Loop(poses, views[:, None], free_scale=True) for poses in (robot, invert(robot)))
        return min(fit_loop(loop).misfit for loop in loops)

    readings = []
    for side, name, unit in product((given, seen), SYSTEMATIC_FORMATS, RADIANS):
        form = SYSTEMATIC_FORMATS[name]
        if side.triples is not None and form.kind == "angles" and form.position == "first":
            poses = form.decode(np.hstack([side.poses[:, :3, 3], side.triples]), "m", unit)
            fit = misfit(poses, seen.poses) if side is given else misfit(given.poses, poses)
            readings.append((fit, side.name, form.description.partition("then ")[2], unit))
    best = min(readings, default=None)
    if not best or best[0] > min(_POOR_FIT, misfit(given.poses, seen.poses) / _CLEARLY_BETTER):
        return None
    return _BadInput(
        f"R_{best[1]} does not hold rotation vectors in radians. Its numbers fit as {best[2]}, in "
        f"{best[3]}. Convert them to 3×3 matrices.",
        code="format-contradicted",
    )


def _reworded(
    error: CalibrationError, given: str, seen: str, robot: Array, views: Array
) -> CalibrationError:
    """The pipeline's advice on directions and units names flags and metres; here are none."""
    sentences = re.split(r"(?<=\.) (?=[A-Z])", str(error))
    message, code = (
        " ".join(sentence for sentence in sentences if " --" not in sentence),
        error.code,
    )
    if code == "too-uncertain":
        message = (
            "The poses leave the result too uncertain to be a calibration. Add some with the "
            "gripper turned by 20° or more about different axes."
        )
    elif code in ("wrong-mount", "inverted-poses", "format-contradicted", "wrong-scale"):
        direct, mirrored = (
            fit_loop(Loop(poses, views[:, None], free_scale=True))
            for poses in (robot, invert(robot))
        )
        best, faults = min(direct, mirrored, key=lambda fit: fit.misfit), []
        if best is mirrored or best.misfit > _POOR_FIT:
            code = "inverted-poses"
            faults.append(
                f"The poses fit only if {given} or {seen} is inverted. Check the direction of "
                "each; for a fixed camera the robot's poses must be passed inverted."
            )
        if not faults or (best.misfit < _POOR_FIT and abs(best.scale - 1.0) > _SAME_SCALE):
            code = code if faults else "wrong-scale"
            faults.append(
                f"t_{given} moves {best.scale:.4g} times as far as t_{seen}. Give both in one "
                "length unit, and check the target's size."
            )
        message = " ".join(faults)
    return (_BadInput if isinstance(error, InputError) else _Undetermined)(message, code=code)


def _warnings(result: Result, seen: str) -> Iterator[str]:
    if dropped := [index for index, view in enumerate(result.views) if not view.used]:
        yield f"These poses contradict the others and were left out: {listing(dropped)} (from 0)."
    if scale := result.camera.scale:
        yield (
            f"The robot moves {scale.value:.4f} times as far as t_{seen}. The result is in the "
            "robot's unit. Check the target's size."
        )
    for notice in result.warnings:
        if notice.code == "weak-motion":
            yield notice.message


def _returned(
    pose: Array, rotation: Array | None, translation: Array | None
) -> tuple[Array, Array]:
    return _filled(rotation, pose[:3, :3]), _filled(translation, pose[:3, 3:])


def _filled(output: Array | None, value: Array) -> Array:
    """As OpenCV does, into the caller's array if that has the right shape and type."""
    if isinstance(output, np.ndarray) and output.shape == value.shape and output.dtype == float:
        output[...] = value
        return output
    return value.copy()
