"""The pose that is exported: its two frames, their names, and its covariance."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fgcalib.common.geometry import Array, adjoint, invert, make_pose, rotation_angle
from fgcalib.common.messages import directions, listing, millimetres
from fgcalib.common.pose_formats import FORMATS
from fgcalib.data.recording import Parent
from fgcalib.data.result import CameraResult, Result
from fgcalib.errors import InputError, Notice

REP103_BODY_FROM_OPTICAL = make_pose([[0, 0, 1], [-1, 0, 0], [0, -1, 0]], np.zeros(3))
UNKNOWN_SIGMA = 10.0
"""In metres: larger than any robot, but small enough to keep the other variances precise."""

# ROS-Industrial's names for the controller's frames. A UR's base_link is turned by 180°.
ROBOT_FRAMES: Mapping[Parent, str] = {"base": "base", "tool": "tool0"}
_MOUNT_FORMATS = {(4, 4): "matrix", (7,): "xyz-quat", (6,): "xyz-rpy"}
_LARGEST_HOUSING = 1.0
_BODY_FRAME = re.compile(r"(?i)(^|[_/])(link|body|mount|screw)")


@dataclass(frozen=True, eq=False, kw_only=True)
class Placement:
    camera: CameraResult
    """Or a fixed link in the form of one."""
    is_link: bool = False
    is_on_tool: bool = True
    robot_frames: Mapping[Parent, str]
    child_frame: str
    target_frame: str
    is_optical: bool
    pose: Array
    """parent_from_child."""
    covariance: Array
    """``[rx ry rz tx ty tz]``, right perturbation."""
    notices: Sequence[Notice]
    """They hold none of the user's text, so they are safe in any file's comments."""

    @property
    def parent_frame(self) -> str:
        return self.robot_frames[self.camera.parent]

    @property
    def description(self) -> str:
        child = "optical frame (z forward, x right, y down)" if self.is_optical else "mount frame"
        parent = self.camera.parent if self.camera.parent in ROBOT_FRAMES else "parent"
        what = "a fixed link's child" if self.is_link else f"the camera's {child}"
        return (
            f"The pose of {what} in the {parent} frame of the "
            "robot poses that fgcalib calibrated with. Metres and radians."
        )


def place(
    result: Result,
    camera: CameraResult,
    parent_frame: str | None,
    child_frame: str | None,
    mount_from_optical: str | ArrayLike | None,
    axis_sigma: float | None,
) -> Placement:
    is_optical = mount_from_optical is None and not camera.is_body_frame
    mount = np.eye(4) if mount_from_optical is None else mount_pose(mount_from_optical)
    frames = _robot_frames(result)
    if parent_frame is not None:
        frames[camera.parent] = parent_frame
    is_link = camera.name in frames
    recorded = result.frame_names.get(camera.name, "")
    if child_frame is None and recorded and _suits(recorded, camera, mount_from_optical is None):
        child_frame = recorded
    if child_frame is None:
        child_frame = frames[camera.name] if is_link else _default_child(camera.name, is_optical)
    _check_names(frames[camera.parent], child_frame)
    if camera.is_body_frame:
        _check_body_frame(child_frame, mount_from_optical is not None, mount)
    _check_meaning(child_frame, is_optical, mount)
    covariance, notices = with_unestimated_axis(camera, axis_sigma)
    return Placement(
        camera=camera,
        is_link=is_link,
        is_on_tool=result.tree.mount(camera.parent) == "eye-in-hand",
        robot_frames=frames,
        child_frame=child_frame,
        target_frame=next((v.target for v in result.views if v.camera == camera.name), "target"),
        is_optical=is_optical,
        pose=camera.parent_from_camera @ invert(mount),
        covariance=adjoint(mount) @ covariance @ adjoint(mount).T,
        notices=[*notices, *_mount_warnings(mount)],
    )


def link_as_camera(result: Result, child: str) -> CameraResult:
    """A fixed link in the form that every export takes."""
    for link in result.links:
        if (
            link.child == child
            and link.parent_from_child is not None
            and link.covariance is not None
        ):
            return CameraResult(
                name=child,
                parent=link.parent,
                parent_from_camera=link.parent_from_child,
                covariance=link.covariance,
                unestimated_axes=link.unestimated_axes,
                is_body_frame=True,
            )
    fixed = listing(link.child for link in result.links if link.covariance is not None)
    raise InputError(f"There is no fixed link to {child!r}. The result has: {fixed or 'none'}.")


def mount_pose(given: str | ArrayLike, flag: str = "--mount-from-optical") -> Array:
    words = re.findall(r"[^\s,\[\]()]+", given) if isinstance(given, str) else None
    if words is not None and re.fullmatch(r"rep[-_]?103", "".join(words).lower()):
        return REP103_BODY_FROM_OPTICAL
    try:
        numbers = np.array(given if words is None else words, float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape in _MOUNT_FORMATS:
        pose_format, row = FORMATS[_MOUNT_FORMATS[numbers.shape]], numbers.reshape(1, -1)
        in_degrees = numbers.shape == (6,) and np.abs(numbers[3:]).max() > 2.0 * np.pi + 0.01
        if pose_format.valid(row)[0] and not in_degrees:
            pose: Array = pose_format.decode(row)[0]
            return pose
    raise InputError(
        f"{flag} is {given!r}, which is not a pose in metres and radians. Give "
        "rep103, 'x y z qx qy qz qw' with a unit quaternion, or 'x y z roll pitch yaw'."
    )


def _mount_warnings(mount_from_optical: Array) -> list[Notice]:
    messages = []
    if rotation_angle(mount_from_optical @ REP103_BODY_FROM_OPTICAL) < np.radians(10.0):
        messages.append(
            "The mount pose looks inverted. Give the optical frame's pose in the mount frame, "
            "as `tf2_echo MOUNT OPTICAL` prints it."
        )
    if (distance := np.linalg.norm(mount_from_optical[:3, 3])) > _LARGEST_HOUSING:
        messages.append(f"The mount is {distance:.3g} m from the lens. Give its pose in metres.")
    return [Notice("suspect-mount-pose", message) for message in messages]


def _robot_frames(result: Result) -> dict[Parent, str]:
    """As the recording named them, for a bag or a URDF."""
    inputs = result.provenance.get("inputs")
    frames = {frame: frame for frame in result.tree.frames} | dict(ROBOT_FRAMES)
    for parent in frames:
        name = inputs.get(f"{parent}_frame") if isinstance(inputs, Mapping) else None
        name = result.frame_names.get(parent, name)
        if isinstance(name, str):
            frames[parent] = name.lstrip("/")
    return frames


def _suits(recorded: str, camera: CameraResult, is_calibrated_frame: bool) -> bool:
    """Some drivers stamp images with their body frame. The optical pose must not get that name."""
    return is_calibrated_frame and (camera.is_body_frame or not names_body_frame(recorded))


def names_body_frame(name: str) -> bool:
    """Whether, by REP 103, a frame of this name has x forward."""
    return "optical" not in name.lower() and bool(_BODY_FRAME.search(name))


def _default_child(camera: str, is_optical: bool) -> str:
    stem = re.sub(r"(_link)?(_?optical(_frame|_link)?)?$", "", camera.lstrip("/-")) or "camera"
    if not is_optical:
        return f"{stem}_link"
    return camera.lstrip("/-") if "optical" in camera else f"{stem}_optical_frame"


def _check_names(parent: str, child: str) -> None:
    for flag, name in (("--parent-frame", parent), ("--child-frame", child)):
        # tf2 refuses a leading slash, and its publisher would take a leading dash for a flag.
        if not name.strip() or not name.isprintable() or name[0] in "/-":
            raise InputError(
                f"{name!r} cannot name a frame. Give {flag} a name of printable characters that "
                "starts with neither / nor -."
            )
    if parent == child:
        raise InputError(f"Both frames are named {child!r}. Give --child-frame another name.")


def _check_meaning(child: str, is_optical: bool, mount: Array) -> None:
    """Refuse a name that, by REP 103, implies other axes than the exported frame has."""
    says_optical = "optical" in child.lower()
    if is_optical and names_body_frame(child):
        raise InputError(
            f"{child!r} is the name of a body frame (x forward), but the calibration is of the "
            "optical frame (z forward). Add --mount-from-optical with rep103 or with your driver's "
            "pose, or with '0 0 0 0 0 0 1' if this really is the optical frame.",
            code="frame-mismatch",
        )
    if says_optical and mount is REP103_BODY_FROM_OPTICAL:
        raise InputError(
            f"{child!r} is the name of an optical frame (z forward), but rep103 gives a body "
            "frame (x forward). Leave out --mount-from-optical, or correct --child-frame.",
            code="frame-mismatch",
        )


def _check_body_frame(child: str, has_mount: bool, mount: Array) -> None:
    """The calibrated frame has x forward already, so nothing may take it for an optical one."""
    turns_again = rotation_angle(invert(mount) @ REP103_BODY_FROM_OPTICAL) < np.radians(10.0)
    if turns_again or ("optical" in child.lower() and not has_mount):
        raise InputError(
            "The calibration is of a body frame (x forward), because the target poses were in one. "
            "Leave out --mount-from-optical, and give --child-frame the name of that frame, such "
            "as camera_link. If it really is the optical frame, give that frame's name and "
            "--mount-from-optical '0 0 0 0 0 0 1'.",
            code="frame-mismatch",
        )


def with_unestimated_axis(camera: CameraResult, sigma: float | None) -> tuple[Array, list[Notice]]:
    """The result counts a held offset as exact, which no reader of an export would expect."""
    axes = camera.held_axes
    if sigma is not None and not len(axes):
        raise InputError("This camera's whole position was estimated. Leave out --axis-sigma.")
    if sigma is not None and not 0.0 < sigma < 1e6:
        raise InputError(f"--axis-sigma is {sigma:g} m. Give a positive length, such as 0.5mm.")
    if not len(axes):
        return camera.covariance, []
    slides = np.hstack([np.zeros_like(axes), axes @ camera.parent_from_camera[:3, :3]])
    held = listing(
        millimetres(round(float(v), 6) + 0.0) for v in axes @ camera.parent_from_camera[:3, 3]
    )
    # These notices go into comments, so they hold none of the user's names.
    frame = camera.parent if camera.parent in ROBOT_FRAMES else "parent"
    spread = (
        f"{millimetres(sigma)}, as given"
        if sigma
        else f"{UNKNOWN_SIGMA:g} m. Measure it, calibrate with "
        f"{'--axis-offset' if len(axes) == 1 else 'a prior'}, and export with --axis-sigma"
    )
    message = (
        f"The position along {directions(axes, frame)} was NOT ESTIMATED, but held at "
        f"{held}. An exported covariance gives it a standard deviation of {spread}."
    )
    covariance = camera.covariance + (sigma or UNKNOWN_SIGMA) ** 2 * slides.T @ slides
    return covariance, [Notice("offset-not-estimated", message)]
