"""New views and poses for an existing calibration, read with defaults from its result."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.pose_formats import PoseConvention, format_named
from fgcalib.data.recording import MOUNT_OF, Recording
from fgcalib.data.result import Result
from fgcalib.errors import InputError
from fgcalib.read.poses import PoseReading, read_poses
from fgcalib.read.recording import read_recording
from fgcalib.read.recording.stations import CONVENTION_KEYS


def read_new_views(
    result: Result, path: Path | None, keys: Mapping[str, Any], camera: str | None
) -> Recording:
    """A recording whose board, mounting and image size are the result's unless given."""
    if path is not None:
        return read_recording(path, **keys)
    calibrated = result.camera_named(camera)
    known: dict[str, Any] = {
        "mount": MOUNT_OF[calibrated.parent],
        "cameras": [{"name": calibrated.name}],
    }
    if len(result.targets) == 1 and result.targets[0].board and not keys.get("points"):
        known["target"] = result.targets[0].board
    if calibrated.intrinsics:
        known["image_size"] = calibrated.intrinsics.width, calibrated.intrinsics.height
    inputs = result.provenance.get("inputs", {})
    if keys.get("target_poses") and not keys.get("target_pose_format"):
        known |= {name: inputs.get(name) for name in CONVENTION_KEYS["target"]}
    return read_recording(
        **(known | {key: value for key, value in keys.items() if value is not None})
    )


def read_new_poses(result: Result, source: str, declared: PoseConvention) -> tuple[Array, str]:
    """Poses with no views to check them against, and how they were read.

    They are read as declared, else as the calibration's own were, else in the usual way if the
    numbers are matrices or quaternions.
    """
    readings = read_poses(source, declared)
    calibrated = np.array([view.reported_base_from_tool[:3, 3] for view in result.views])
    # Metres and millimetres are a factor of 1,000 apart, so at most one of them passes.
    reach = np.abs(calibrated).max()
    sizes = [np.abs(reading.poses[:, :3, 3]).max() / reach for reading in readings]
    readings = [
        reading
        for reading, size in zip(readings, sizes, strict=True)
        if size < 30.0 and (size > 1.0 / 30.0 or len(sizes) == 1)
    ]
    if not readings:
        raise InputError(
            f"{source}: its positions are much larger or smaller than the calibrated ones, which "
            f"reach {reach:.3g} m. Correct --length-unit.",
            code="format-contradicted",
        )
    inputs = result.provenance.get("inputs", {})
    alike = [reading for reading in readings if _as_calibrated(reading, inputs)]
    reading = (alike or readings)[0]
    several = len({reading.convention.format for reading in readings}) > 1
    if not alike and several and format_named(reading.convention.format or "").kind == "angles":
        raise InputError(
            f"{source}: its angles can be read in many ways, and there are no views to tell "
            "which. Declare it with --pose-format, as in --pose-format kuka.",
            code="format-ambiguous",
        )
    return reading.poses, "" if declared.format else reading.description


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
