"""The table of formats, and the way from a result to the text of one."""

from collections.abc import Callable, Mapping
from difflib import get_close_matches

from numpy.typing import ArrayLike

from fgcalib.common.pose_formats import VENDOR_FORMATS, PoseConvention, checked_convention
from fgcalib.data.result import CameraResult, Result
from fgcalib.errors import NOTE_CODES, InputError, Notice
from fgcalib.write.exports import lens, ros
from fgcalib.write.exports.literals import plain_numbers, vendor_literal
from fgcalib.write.exports.opencv import opencv_yaml
from fgcalib.write.exports.placement import Placement, link_as_camera, place

_POSE_FILES: Mapping[str, Callable[[Placement], str]] = {
    "ros2-launch": ros.launch_file,
    "urdf": ros.urdf_joint,
    "easy-handeye2": ros.easy_handeye2,
    "pose-with-covariance": ros.pose_with_covariance,
}
_FILES = (*_POSE_FILES, "camera-info", "opencv")


def export(
    result: Result,
    format: str,
    *,
    camera: str | None = None,
    parent_frame: str | None = None,
    child_frame: str | None = None,
    mount_from_optical: str | ArrayLike | None = None,
    axis_sigma: float | None = None,
    lens_tolerance: float = lens.TOLERANCE,
    plain: bool = False,
    length_unit: str | None = None,
    angle_unit: str | None = None,
    on_warning: Callable[[Notice], object] | None = None,
    link: str | None = None,
) -> str:
    """One camera's calibration as the text of a file, or of a pose in a robot program.

    Args:
        format: ros2-launch, urdf, easy-handeye2, pose-with-covariance, camera-info, opencv,
            a robot such as kuka, or a pose format such as xyz-quat.
        camera: Its name, if the result has several.
        parent_frame: Your name for the tool or base frame.
        child_frame: Your name for the frame whose pose is exported.
        mount_from_optical: Export the pose of a mount frame instead of the optical one. "rep103"
            is x forward, y left and z up. Or give the optical frame's pose in the mount frame:
            4×4, ``x y z qx qy qz qw`` or ``x y z roll pitch yaw``, in metres and radians.
        axis_sigma: In metres, of the position that you measured along a SCARA's axis.
        lens_tolerance: In pixels, the largest error of a lens that has to be converted.
        plain: A robot's numbers without its syntax.
        length_unit: Of plain numbers, as is `angle_unit`.
        on_warning: Called with each warning about the result or its export.
        link: Instead of a camera, the fixed link to this frame, such as a mobile arm's "base".
    """
    name = _format_name(format)
    is_plain = name not in _FILES and (plain or name not in VENDOR_FORMATS)
    if not is_plain and (plain or length_unit or angle_unit):
        fix = "Add --plain, or leave out" if name in VENDOR_FORMATS else "Leave out --plain and"
        raise InputError(f"The format {name} has its own syntax and units. {fix} the unit flags.")
    if link is not None and (camera is not None or name in ("camera-info", "easy-handeye2")):
        raise InputError("--link is no camera. Leave out --camera, and choose a format for a pose.")
    chosen_camera = _camera(result, camera) if link is None else link_as_camera(result, link)
    if name == "camera-info":
        if mount_from_optical is not None:
            raise InputError("camera-info holds no pose. Leave out --mount-from-optical.")
        intrinsics, notices = lens.portable_lens(chosen_camera, lens_tolerance)
        text = ros.camera_info(chosen_camera.name, intrinsics, notices)
    else:
        placement = place(
            result, chosen_camera, parent_frame, child_frame, mount_from_optical, axis_sigma
        )
        notices = [*placement.notices]
        if name in _POSE_FILES:
            text = _POSE_FILES[name](placement)
        elif name == "opencv":
            portable, fit = (
                lens.portable_lens(chosen_camera, lens_tolerance)
                if chosen_camera.intrinsics
                else (None, [])
            )
            notices += fit
            text = opencv_yaml(placement, portable, notices)
        elif is_plain:
            convention = checked_convention(PoseConvention(name, length_unit, angle_unit))
            text = plain_numbers(placement.pose, convention)
        else:
            text = vendor_literal(placement.pose, name)
    if on_warning:
        codes = {notice.code for notice in notices} | NOTE_CODES
        for notice in (*(old for old in result.warnings if old.code not in codes), *notices):
            on_warning(notice)
    return text


def is_bare_pose(format: str) -> bool:
    """Whether the format has only numbers, and no place for the names of its frames."""
    return _format_name(format) not in _FILES


def _format_name(spelling: str) -> str:
    name = spelling.strip().lower().replace("_", "-")
    if name in _FILES:
        return name
    try:
        return str(checked_convention(PoseConvention(name)).format)
    except InputError:
        close = get_close_matches(name, (*_FILES, *VENDOR_FORMATS, "matrix", "xyz-quat"), 1)
        raise InputError(
            f"Unknown format {spelling!r}. {f'Did you mean {close[0]}? ' if close else ''}"
            f"Use {', '.join(_FILES)}, a robot ({', '.join(VENDOR_FORMATS)}), or a pose format "
            "of docs/files.md, such as matrix, xyz-quat or xyz-rpy."
        ) from None


def _camera(result: Result, name: str | None) -> CameraResult:
    try:
        return result.camera_named(name)
    except InputError as error:
        raise InputError(f"{error} Choose one with --camera.") from None
