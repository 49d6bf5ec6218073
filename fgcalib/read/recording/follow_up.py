"""New views and poses for an existing calibration, read with defaults from its result."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.pose_formats import PoseConvention, format_named
from fgcalib.data.recording import Recording
from fgcalib.data.result import Result
from fgcalib.errors import InputError
from fgcalib.read.poses import PoseReading, read_poses
from fgcalib.read.poses.rows import Freedom, Role
from fgcalib.read.recording import read_recording
from fgcalib.read.recording.stations import CONVENTION_KEYS

_ROLES: Mapping[str, Role] = {"tool": "robot", "reference": "reference", "platform": "base"}


def read_new_views(
    result: Result, path: Path | None, keys: Mapping[str, Any], camera: str | None
) -> Recording:
    """A recording whose board, mounting and image size are the result's unless given."""
    if path is not None:
        return read_recording(path, **keys)
    calibrated = result.camera_named(camera)
    known: dict[str, Any] = {
        "mount": result.tree.mount(calibrated.parent),
        "cameras": [{"name": calibrated.name}],
    }
    inputs = result.provenance.get("inputs", {})
    known |= {key: inputs[key] for key in ("robot_type", "depth_unit") if key in inputs}
    known |= {"orientation_only": True} if result.orientation_only else {}
    known |= {"robot_odometry": True} if 0 in result.tree.numbers("odometry") else {}
    if len(result.targets) == 1 and result.targets[0].board and not keys.get("points"):
        known["target"] = result.targets[0].board
    if calibrated.intrinsics:
        known["image_size"] = calibrated.intrinsics.width, calibrated.intrinsics.height
    if keys.get("target_poses") and not keys.get("target_pose_format"):
        known |= {name: inputs.get(name) for name in CONVENTION_KEYS["target"][:4]}
    return read_recording(
        **(known | {key: value for key, value in keys.items() if value is not None})
    )


def read_new_poses(
    result: Result, source: str, declared: PoseConvention, child: str = "tool"
) -> tuple[Array, str]:
    """Poses with no views to check them against, and how they were read.

    They are read as declared, else as the calibration's own were, else in the usual way if the
    numbers are matrices or quaternions. `child` names the link that they are of.
    """
    inputs, role = result.provenance.get("inputs", {}), _ROLES.get(child, "link")
    drifts = any(link.child == child and link.odometry for link in result.links)
    freedom: Freedom = "planar" if drifts else inputs.get("robot_type", "articulated")
    if freedom == "articulated" and any(target.board == "point" for target in result.targets):
        freedom = "cartesian"
    freedom = "orientation" if result.orientation_only else freedom
    readings = read_poses(source, declared, role=role, freedom=freedom)
    calibrated = result.calibrated_reports[child]
    # Metres and millimetres are a factor of 1,000 apart, so at most one of them passes.
    reach = np.abs(calibrated[:, :3, 3]).max()
    sizes = [np.abs(reading.poses[:, :3, 3]).max() / max(reach, 1e-9) for reading in readings]
    if drifts or not reach or not any(sizes):  # these tell no unit
        sizes = [1.0] * len(readings)
    nearest = np.linalg.norm(calibrated[:, :3, 3], axis=1).min()
    may_be_small = len(sizes) == 1 and (declared.length_unit or nearest < reach / 2.0)
    readings = [
        reading
        for reading, size in zip(readings, sizes, strict=True)
        if size < 30.0 and (size > 1.0 / 30.0 or may_be_small)
    ]
    if not readings:
        raise InputError(
            f"{source}: its positions are much larger or smaller than the calibrated ones, which "
            f"reach {reach:.3g} m. Correct --length-unit.",
            code="format-contradicted",
        )
    before = dict(
        zip(CONVENTION_KEYS["robot"], map(inputs.get, CONVENTION_KEYS[role]), strict=False)
    )
    alike = [reading for reading in readings if _as_calibrated(reading, before)]
    reading = (alike or readings)[0]
    several = len({reading.convention.format for reading in readings}) > 1
    if not alike and several and format_named(reading.convention.format or "").kind == "angles":
        raise InputError(
            f"{source}: its angles can be read in many ways, and there are no views to tell "
            "which. Declare it with --pose-format, as in --pose-format kuka.",
            code="format-ambiguous",
        )
    is_identity = (reading.poses == np.eye(4)).all(axis=(1, 2))
    is_tracked = "reference" in result.moving_links
    if is_tracked and is_identity.any() and not (calibrated == np.eye(4)).all(axis=(1, 2)).any():
        raise InputError(
            f"{reading.places[int(is_identity.argmax())]}: the pose of the {child} is the "
            "identity, which a tracker gives for a marker that it has lost. Take the view again.",
            code="tool-lost",
        )
    told = [reading.description, *(notice.message.rstrip(".") for notice in reading.notices)]
    return reading.poses, ". ".join(told)


def _as_calibrated(reading: PoseReading, inputs: Mapping[str, Any]) -> bool:
    if not isinstance(inputs.get("pose_format"), str) or reading.convention.format is None:
        return False
    before, now = format_named(inputs["pose_format"]), format_named(reading.convention.format)
    units = reading.convention.length_unit, reading.convention.angle_unit
    # Six numbers in other units come from elsewhere, and may mean anything.
    same_angles = now.kind != "angles" or units == (
        inputs.get("length_unit"),
        inputs.get("angle_unit"),
    )
    same_direction = bool(reading.convention.inverted) == bool(inputs.get("invert_poses"))
    return (
        (before.rotation, before.position) == (now.rotation, now.position)
        and same_angles
        and same_direction
    )
