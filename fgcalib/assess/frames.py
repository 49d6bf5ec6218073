"""Warnings about frames that may not be what the user takes them for. No fit can show these."""

from collections.abc import Iterator

import numpy as np

from fgcalib.assess.thresholds import WARNINGS
from fgcalib.common.geometry import Array, transform
from fgcalib.common.messages import millimetres
from fgcalib.data.recording import MOUNT_OF, OTHER_PARENT
from fgcalib.errors import Notice
from fgcalib.graph.keys import Key, State, index_of, kind_of
from fgcalib.graph.model import Model
from fgcalib.initialise.motion import is_behind, viewing_direction
from fgcalib.links.odometry import drifting_links
from fgcalib.sensors.poses import PoseSensor
from fgcalib.targets.markers import Charuco


def frame_warnings(model: Model, state: State) -> list[Notice]:
    cameras = sorted({view.camera for view in model.views.values()})
    checks = _implausible_mount, _body_frame, _target_behind, _looking_up
    notices = [check(model, state, camera) for camera in cameras for check in checks]
    notices += [_unchecked_layout(model, target) for target in range(len(model.targets))]
    return [*filter(None, notices), *_upside_down(model, state)]


def _implausible_mount(model: Model, state: State, index: int) -> Notice | None:
    camera = model.cameras[index]
    view = next(view for view in model.views.values() if view.camera == index)
    is_placed = Key.TARGET(view.target) in state and not (
        model.is_scene(view) or model.held_offsets
    )
    is_arm = len(model.tree.links) == 1 and not drifting_links(model)
    if (
        not (is_placed and is_arm and model.stations_of(view))
        or camera.drifts
        or not camera.tells_poses
    ):
        return None
    board = model.targets[view.target].board
    centre = board.points.mean(axis=0) if board else np.zeros(3)
    places = (
        state[Key.CAMERA(index)][:3, 3],
        transform(state[Key.TARGET(view.target)], centre[None]),
    )
    offsets = [float(np.linalg.norm(place)) for place in places]
    on_tool, standing = offsets if camera.parent == "tool" else offsets[::-1]
    if on_tool <= max(WARNINGS.distance_from_tool, 1.5 * standing):
        return None
    message = (
        f"{camera.name}: what rides on the tool is {millimetres(on_tool)} from it, and what stands "
        f"still only {millimetres(standing)} from the base. If that is not so, the poses are "
        f"inverted and the mounting is {MOUNT_OF[OTHER_PARENT[camera.parent]]}, or both pose files "
        "are inverted: either fits exactly as well."
    )
    return Notice("implausible-mount", message)


def _measured_direction(model: Model, camera: int) -> Array | None:
    """Where a sensor of poses has its target, if that stays in one direction."""
    views = [model.views[index] for index in model.views_of(camera)]
    is_posed = isinstance(model.cameras[camera], PoseSensor) and not model.cameras[camera].drifts
    if not (views and is_posed) or model.orientation_only:
        return None
    return viewing_direction(np.array([view.camera_from_target for view in views]))


def _target_behind(model: Model, _: State, camera: int) -> Notice | None:
    ahead = _measured_direction(model, camera)
    if ahead is None or not is_behind(ahead):
        return None
    message = (
        f"{model.cameras[camera].name}: the target is behind it, along -z, in its poses. If they "
        "are target_from_camera, give --invert-target-poses and the other --mount, which fits as "
        "well. If the sensor does look along -z, as in OpenGL and NDI's trackers, all is well."
    )
    return Notice("target-behind", message)


def _upside_down(model: Model, state: State) -> Iterator[Notice]:
    """On a floor, odometry with y to the right fits a rig that hangs under its base."""
    bases = {link.child for link in drifting_links(model) if link.odometry.on_floor}
    for key in (key for key in state if kind_of(key) in (Key.LINK, Key.CAMERA)):
        (name, parent), is_link = model.frame_of(key), kind_of(key) is Key.LINK
        sees = is_link or model.cameras[index_of(key)].sees_points
        up = state[key][2, 2] if is_link else -state[key][2, 1]
        if parent in bases and sees and up < -np.cos(WARNINGS.upward_angle):
            yield Notice(
                "implausible-mount",
                f"{name} is found upside down on the {parent}. If it is not, the odometry has y to "
                "the right and a clockwise heading, which fits as well: negate both. Or its poses "
                "are inverted: give --invert-base-poses, or --invert-poses without an arm.",
            )


def is_body_frame(model: Model, camera: int) -> bool:
    """Whether its measured targets lie ahead along x, where an optical frame could not see them."""
    ahead = _measured_direction(model, camera)
    return ahead is not None and bool(ahead[0] > np.cos(WARNINGS.body_frame_angle))


def _body_frame(model: Model, _: State, camera: int) -> Notice | None:
    message = (
        f"{model.cameras[camera].name}: the target lies along +x in its poses, so they are in a "
        "body frame such as camera_link, not in an optical frame (z forward). The result is the "
        "pose of that body frame. Export it as it is, without --mount-from-optical."
    )
    return Notice("body-frame", message) if is_body_frame(model, camera) else None


def _looking_up(model: Model, state: State, index: int) -> Notice | None:
    """At one height, mirrored images fit a camera that looks the other way just as well."""
    camera = model.cameras[index]
    is_flat = model.held_offsets and not (model.orientation_only or drifting_links(model))
    if not is_flat or Key.INTRINSICS(index) not in state or camera.parent not in OTHER_PARENT:
        return None
    poses: Array = np.array([model.stations[n].base_from_tool for n in model.used_stations()])
    sight = state[Key.CAMERA(index)][:3, 2]
    upward = (poses[0, :3, :3] @ sight if camera.parent == "tool" else sight)[2]
    if upward < np.cos(WARNINGS.upward_angle) or np.ptp(poses[:, 2, 3]) > WARNINGS.height_range:
        return None
    message = (
        f"{camera.name} is found to look up, along +z of the base. If it looks down, its images "
        "are mirrored: turn off the camera's flip or mirror setting. At one height the views "
        "cannot tell. Vary the height to check it."
    )
    return Notice("looks-up", message)


def _unchecked_layout(model: Model, index: int) -> Notice | None:
    """With an odd number of columns, the two ChArUco layouts differ only at the rows' ends."""
    board = model.targets[index].board
    if not isinstance(board, Charuco) or board.columns % 2 == 0 or board.rows % 2:
        return None
    # Under the wrong layout, this column of points would lie on the board's edge.
    column, width = (board.columns - 2) * board.legacy, board.columns - 1
    seen = [
        np.count_nonzero(model.points_seen(number)[0] % width == column)
        for number, view in model.views.items()
        if view.target == index and view.image is not None
    ]
    if not seen or max(seen) >= WARNINGS.min_edge_points:
        return None
    fix = (
        "was printed with OpenCV 4.6 or later, leave out"
        if board.legacy
        else ("was printed with OpenCV before 4.6, add")
    )
    message = (
        f"{model.targets[index].name}: no view shows the corners at its "
        f"{'right' if board.legacy else 'left'} edge, which alone tell ChArUco's two layouts "
        f"apart. The wrong one puts the target's origin one square ({millimetres(board.pitch)}) "
        f"off; the camera is not affected. If the board {fix} :legacy. Or add a view of the whole "
        "board."
    )
    return Notice("layout-unchecked", message)
