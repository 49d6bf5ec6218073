"""Which camera_info belongs to an image topic, and the intrinsics in it."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.errors import InputError, Notice
from fgcalib.read.intrinsics import IntrinsicsFile, intrinsics_from_document
from fgcalib.read.ros.topics import frame_of

_OTHER_SENSOR = re.compile(r"(?i)depth(?!_to_)|infra|(^|[/_])ir([/_]|$)")


def matching_intrinsics(
    infos: Mapping[str, Any], image_topic: str, frame: str, where: object, *, is_only_camera: bool
) -> IntrinsicsFile | Notice | None:
    """`infos` has a message of each topic. One that cannot be used gives only a warning."""
    folder = image_topic.removesuffix("/compressed").rpartition("/")[0]
    ours = [
        name
        for name, info in infos.items()
        if (frame_of(info) == frame or not (frame and frame_of(info)))
        and bool(_OTHER_SENSOR.search(name)) <= bool(_OTHER_SENSOR.search(image_topic))
    ]
    # By convention, camera_info shares its images' namespace.
    beside = [name for name in ours if name.rpartition("/")[0] == folder]
    is_told = frame and all(frame_of(infos[name]) for name in ours)
    found = beside or (ours if is_told or is_only_camera else [])
    if len(found) != 1 or not _field(infos[found[0]], "k")[0]:  # zero marks "never calibrated"
        return None
    return usable_intrinsics(infos[found[0]], image_topic, f"{where}, {found[0]}")


def usable_intrinsics(info: Any, image_topic: str, where: str) -> IntrinsicsFile | Notice:
    try:
        return intrinsics_of(info, image_topic, where)
    except InputError as error:
        cause = str(error).partition(". ")[0]
        return Notice("intrinsics-ignored", f"{cause}. The intrinsics are estimated.")


def _field(info: Any, key: str) -> Array:
    return np.asarray(getattr(info, key if hasattr(info, key) else key.upper()))


def intrinsics_of(info: Any, image_topic: str, where: str) -> IntrinsicsFile:
    k, d, p = (_field(info, key) for key in "kdp")
    fields = {"k": k.tolist(), "d": d.tolist(), "distortion_model": info.distortion_model}
    # A RealSense calls its colour stream image_rect_raw, though a D405's keeps its distortion.
    if re.search(r"image_(rect(?!_raw)|undistorted)", image_topic) and p[0]:
        fields = {"k": p.reshape(3, 4)[:, :3].tolist(), "distortion_model": "none"}
    fields |= {
        key: int(getattr(info, key)) for key in ("width", "height", "binning_x", "binning_y")
    }
    fields["roi"] = {
        k: int(getattr(info.roi, k)) for k in ("x_offset", "y_offset", "width", "height")
    }
    return intrinsics_from_document(fields, where)
