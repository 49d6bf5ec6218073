"""Whether a sensor's mounting makes physical sense. No fit can show that."""

import numpy as np

from fgcalib.common.geometry import Array, transform
from fgcalib.common.messages import millimetres
from fgcalib.data.recording import MOUNT_OF, OTHER_PARENT
from fgcalib.errors import Notice
from fgcalib.graph.keys import (
    Key,
    State,
)
from fgcalib.graph.model import Model
from fgcalib.links.thresholds import LINKS
from fgcalib.sensors.thresholds import SENSORS, WARNINGS


def viewing_direction(camera_from_target: Array) -> Array | None:
    """The direction of a target that stays in view. None for one that does not: a map's origin."""
    positions = camera_from_target[:, :3, 3]
    distances = np.linalg.norm(positions, axis=1)
    near, far = np.quantile(distances, [0.1, 0.9])
    rays = positions / np.maximum(distances, 1e-12)[:, None]
    middle = np.median(rays, axis=0)
    middle /= max(float(np.linalg.norm(middle)), 1e-12)
    in_view = np.quantile(rays @ middle, 0.3) > np.cos(SENSORS.max_view_angle)
    return middle if in_view and far < SENSORS.max_distance_ratio * near else None


def is_behind(ahead: Array | None) -> bool:
    """Whether a `viewing_direction` is one in which an optical frame sees nothing."""
    return ahead is not None and bool(ahead[2] < -np.cos(SENSORS.max_view_angle))


def implausible_mount(model: Model, state: State, index: int) -> Notice | None:
    camera = model.cameras[index]
    view = next(view for view in model.views.values() if view.camera == index)
    is_placed = Key.TARGET(view.target) in state and not (
        model.is_scene(view) or model.held_offsets
    )
    is_arm = len(model.tree.links) == 1 and not model.drifts
    if not (is_placed and is_arm and model.stations_of(view)):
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


def looking_up(model: Model, state: State, index: int) -> Notice | None:
    """At one height, mirrored images fit a camera that looks the other way just as well."""
    camera = model.cameras[index]
    is_flat = model.held_offsets and not (model.orientation_only or model.drifts)
    if not is_flat or Key.INTRINSICS(index) not in state or camera.parent not in OTHER_PARENT:
        return None
    poses: Array = np.array([model.stations[n].base_from_tool for n in model.used_stations()])
    sight = state[Key.CAMERA(index)][:3, 2]
    upward = (poses[0, :3, :3] @ sight if camera.parent == "tool" else sight)[2]
    if upward < np.cos(LINKS.upward_angle) or np.ptp(poses[:, 2, 3]) > WARNINGS.height_range:
        return None
    message = (
        f"{camera.name} is found to look up, along +z of the base. If it looks down, its images "
        "are mirrored: turn off the camera's flip or mirror setting. At one height the views "
        "cannot tell. Vary the height to check it."
    )
    return Notice("looks-up", message)
