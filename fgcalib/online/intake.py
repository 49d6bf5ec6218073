"""From what a caller hands over to a checked view with points."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fgcalib.common.messages import listing
from fgcalib.data.checks import checked_array, checked_pose
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.image import Image
from fgcalib.data.recording import Recording, View
from fgcalib.detect.depths import view_with_depths
from fgcalib.detect.detection import detect_image
from fgcalib.detect.markers import find_single_markers
from fgcalib.errors import InputError
from fgcalib.links.checks import checked_station, pose_of_joints
from fgcalib.read.images import load_image
from fgcalib.read.journal import JournalEntry, RigSettings
from fgcalib.robot.station import Station
from fgcalib.sensors.checks import check_streamed_view, checked_view
from fgcalib.sensors.image_size import check_inside
from fgcalib.targets.markers import SingleMarker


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
        links=_links(given) or None,
        link_joints=_by_child(given["link_joints"], "link_joints") or None,
        pose_covariances=_by_child(given["pose_covariances"], "pose_covariances") or None,
    )
    if rig.cameras[entry.camera_index].sensor is not None or given["measurement"] is not None:
        others = {key: given[key] for key in ("pixels", "positions", "camera_from_target")}
        return replace(entry, measurement=given["measurement"], **others)
    camera, listed = rig.cameras[entry.camera_index], settings.listed()
    declared = listed.cameras[entry.camera_index]
    check_streamed_view(
        replace(camera, measures_points=declared.measures_points),
        given,
        sees_points=listed.targets[entry.target_index].sees_points,
        has_pixels=bool(
            declared.image_size or declared.intrinsics or (number and len(rig.cameras) == 1)
        ),
    )
    if given["image"] is not None:
        return _with_depths(_detected(entry, rig, given["image"]), rig, given["depth_image"])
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
        positions=given["positions"],
        depths=given["depths"],
    )


def _by_child(value: object, what: str) -> dict[str, Any]:
    if value is not None and not (
        isinstance(value, Mapping) and all(isinstance(k, str) for k in value)
    ):
        raise InputError(f"{what} must give an array for each link, by the name of its child.")
    return dict(value or {})


def _links(given: Mapping[str, Any]) -> dict[str, Any]:
    short = {"reference": given["base_from_reference"], "platform": given["world_from_base"]}
    return _by_child(given["links"], "links") | {c: p for c, p in short.items() if p is not None}


def _with_depths(entry: JournalEntry, rig: Recording, source: Any) -> JournalEntry:
    if source is None or entry.pixels is None or not len(entry.pixels):
        return entry
    camera = rig.cameras[entry.camera_index]
    cameras = [replace(camera, image_size=entry.image_size or camera.image_size)] * len(rig.cameras)
    view = replace(
        entry.as_view(0), depth_image=Path(source) if isinstance(source, str) else source
    )
    return replace(entry, depths=view_with_depths(replace(rig, cameras=cameras), view).depths)


def _robot(rig: Recording, base_from_tool: object, joints: object) -> Station:
    if rig.kinematics is None:
        return Station(checked_pose(base_from_tool, "base_from_tool"))
    if joints is None:
        raise InputError("This stream has a robot model, so each view needs its joints.")
    values = checked_array(joints, (len(rig.kinematics.joints),), "joints")
    return Station(pose_of_joints(rig.kinematics, values, base_from_tool, "base_from_tool"), values)


def _index(kind: str, names: list[str], name: object) -> int:
    """With a single camera or target the name is not read, since it may be the caller's own."""
    if len(names) > 1 and not (isinstance(name, str) and name in names):
        raise InputError(f"The view needs its {kind}, one of: {listing(names)}.")
    return names.index(str(name)) if len(names) > 1 else 0


def checked(rig: Recording, entry: JournalEntry) -> tuple[JournalEntry, View]:
    """The entry with its arrays converted, and its view."""
    robot = entry.robot
    if rig.links or robot.links or robot.covariances or robot.link_joints:
        robot = checked_station(FrameTree.of(rig), robot, f"view {entry.view}")
    view = checked_view(replace(rig, stations=[robot]), entry.as_view(0))
    view = view if view.depths is None else view_with_depths(rig, view)
    has_depths = view.depths is not None and view.positions is None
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
        pixels=view.pixels if view.positions is None else None,
        positions=view.positions,
        depths=np.nan_to_num(np.asarray(view.depths)) if has_depths else None,
        links=robot.links or None,
        link_joints=robot.link_joints or None,
        pose_covariances=robot.covariances or None,
        camera_from_target=view.camera_from_target,
        covariance=view.covariance,
        measurement=view.measurement,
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
