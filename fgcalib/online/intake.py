"""From what a caller hands over to a checked view with points."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fgcalib.common.geometry import pose_difference
from fgcalib.common.messages import listing
from fgcalib.data.checks import checked_array, checked_pose, checked_view
from fgcalib.data.image import Image
from fgcalib.data.image_size import check_inside
from fgcalib.data.recording import Recording, View
from fgcalib.detect.detection import detect_image
from fgcalib.detect.markers import find_single_markers
from fgcalib.errors import InputError
from fgcalib.read.images import load_image
from fgcalib.read.journal import JournalEntry, RigSettings
from fgcalib.robot.station import Station
from fgcalib.targets.markers import SingleMarker

_SAME_MODEL = 0.02  # radians and metres: far more than a controller's own calibration changes


def take(
    settings: RigSettings, rig: Recording, number: int, base_from_tool: object, **given: Any
) -> JournalEntry:
    """Raises `InputError` for what is no view of this rig. `given` are the keys of a view."""
    robot = _robot(rig, base_from_tool, given["joints"])
    entry = JournalEntry(
        view=number,
        base_from_tool=robot.base_from_tool,
        joints=robot.joints,
        camera_index=_index("camera", [camera.name for camera in rig.cameras], given["camera"]),
        target_index=_index("target", [target.name for target in rig.targets], given["target"]),
    )
    sees_points = settings.listed().targets[entry.target_index].sees_points
    kinds = [key for key in ("image", "pixels", "camera_from_target") if given[key] is not None]
    if len(kinds) != 1:
        raise InputError("A view needs exactly one of image, pixels and camera_from_target.")
    if (kinds == ["camera_from_target"]) == sees_points:
        raise InputError(
            "camera_from_target is for a stream without --target. Send an image or pixels."
            if sees_points
            else "Images and pixels need the target, as in --target chessboard:9x6:25mm."
        )
    for key, partner in (("points", "pixels"), ("covariance", "camera_from_target")):
        if given[key] is not None and kinds != [partner]:
            raise InputError(f"{key} goes with {partner}, not with {kinds[0]}.")
    if kinds == ["image"]:
        return _detected(entry, rig, given["image"])
    pixels, ids = given["pixels"], given["points"]
    if isinstance(pixels, np.ndarray) and pixels.shape[1:] == (1, 2):  # as OpenCV returns them
        pixels = pixels[:, 0]
    ids = ids.ravel() if isinstance(ids, np.ndarray) else ids
    return replace(
        entry,
        points=ids,
        pixels=pixels,
        camera_from_target=given["camera_from_target"],
        covariance=given["covariance"],
    )


def _robot(rig: Recording, base_from_tool: object, joints: object) -> Station:
    if rig.kinematics is None:
        return Station(checked_pose(base_from_tool, "base_from_tool"))
    if joints is None:
        raise InputError("This stream has a robot model, so each view needs its joints.")
    values = checked_array(joints, (len(rig.kinematics.joints),), "joints")
    pose = rig.kinematics.forward(values)
    if base_from_tool is not None:
        gap = pose_difference(pose, checked_pose(base_from_tool, "base_from_tool"))
        if np.abs(gap).max() > _SAME_MODEL:
            raise InputError(
                "base_from_tool is not where the robot model puts the tool for these joints. Give "
                "the joints in radians and metres, in the model's order, and check its tool frame."
            )
    return Station(pose, values)


def _index(kind: str, names: list[str], name: object) -> int:
    """With a single camera or target the name is not read, since it may be the caller's own."""
    if len(names) > 1 and not (isinstance(name, str) and name in names):
        raise InputError(f"The view needs its {kind}, one of: {listing(names)}.")
    return names.index(str(name)) if len(names) > 1 else 0


def checked(rig: Recording, entry: JournalEntry) -> tuple[JournalEntry, View]:
    """The entry with its arrays converted, and its view."""
    view = checked_view(replace(rig, stations=[entry.robot]), entry.as_view(0))
    if view.pixels is not None and len(view.pixels):
        if rig.cameras[entry.camera_index].image_size is None:
            raise InputError("Pixels need the image's size, as in --image-size 1280x1024.")
        check_inside(view.pixels, rig.cameras[entry.camera_index])
    if rig.kinematics:
        checked_array(entry.joints, (len(rig.kinematics.joints),), "joints")
    ids: Any = view.point_ids
    entry = replace(
        entry,
        points=ids,
        pixels=view.pixels,
        camera_from_target=view.camera_from_target,
        covariance=view.covariance,
    )
    return entry, view


def _detected(entry: JournalEntry, rig: Recording, source: Any) -> JournalEntry:
    board, expected = (
        rig.targets[entry.target_index].board,
        rig.cameras[entry.camera_index].image_size,
    )
    if board is None:
        raise InputError(
            "Without a target, a stream takes tracked points, not images. Send points and pixels."
        )
    image = load_image(Path(source) if isinstance(source, str) else source)
    size = image.shape[1], image.shape[0]
    if expected not in (None, size):
        raise InputError(
            "The image is {}x{}, but the camera's are {}x{}.".format(*size, *expected or ()),
            code="wrong-image-size",
        )
    if isinstance(board, SingleMarker) and board.marker_id is None:
        entry = replace(entry, target=_pinned(image, board))
    found = detect_image(image, board)
    ids: Any = found.point_ids
    entry = replace(entry, points=ids, pixels=found.pixels, problem=found.problem)
    return replace(entry, image_size=size) if expected is None and len(ids) else entry


def _pinned(image: Image, board: SingleMarker) -> str | None:
    """The target with the id of the marker in this image, so that no other takes its place."""
    found = list(find_single_markers(image, board))
    return f"{board.spec}:{found[0]}" if len(found) == 1 else None
