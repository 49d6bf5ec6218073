"""The names by which results and users know the variables."""

import re

from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import Recording
from fgcalib.graph.keys import Key, earlier_of, index_of, kind_of, landmark_of, moment_of
from fgcalib.graph.model import Model

_OF_CAMERAS = (
    Key.CAMERA,
    Key.INTRINSICS,
    Key.SCALE,
    Key.STRETCH,
    Key.BIAS,
    Key.DEPTH,
    Key.PARAMETERS,
    Key.READOUT,
)


def variable_name(model: Model, key: int) -> str:
    kind, index = kind_of(key), index_of(key)
    label = kind.name.lower()
    if kind is Key.OWN:
        return list(model.own_variables)[index]
    if kind in _OF_CAMERAS:
        return f"{label}:{model.cameras[index].name}"
    if kind in (Key.TARGET, Key.SHAPE):
        return f"{label}:{model.targets[index].name}"
    if kind in (Key.LINK, Key.WHEELS) or (kind in (Key.ROBOT, Key.TRAVEL) and index):
        return f"{label}:{model.tree.links[index].child}"
    if kind in (Key.STOP, Key.REPORT):
        link, station = moment_of(key)
        is_robot = kind is Key.REPORT and not link
        return f"station:{station}" if is_robot else f"{label}:{model.links[link].child}:{station}"
    if kind is Key.FLEX:
        owner, station = moment_of(key)
        return f"{label}:{owner}:{station}"
    if kind is Key.EARLIER:
        frame, station = earlier_of(key)
        return f"{label}:{variable_name(model, frame)}:{station}"
    if kind is Key.LANDMARK:
        target, point_id = landmark_of(key)
        return f"{label}:{model.targets[target].name}:{point_id}"
    if kind is Key.CLOCK and not model.has_link_errors:
        return "robot"  # its released name
    return label if kind in (Key.ROBOT, Key.CLOCK, Key.TRAVEL) else f"{label}:{index}"


def lasting_names(rig: Recording) -> set[str]:
    """Of the variables that this rig may have for the whole recording."""
    owners = (
        (
            _OF_CAMERAS,
            [c.name for c in rig.cameras],
        ),
        ((Key.TARGET, Key.SHAPE), [target.name for target in rig.targets]),
        ((Key.LINK, Key.WHEELS, Key.ROBOT), [link.child for link in FrameTree.of(rig).links]),
    )
    names = {
        f"{kind.name.lower()}:{name}" for kinds, names in owners for kind in kinds for name in names
    }
    return names - {"robot:tool"} | {"robot", "clock"}


def is_passing(name: str) -> bool:
    """Whether it is the name of a variable for one station or one landmark."""
    return bool(re.fullmatch(r"(station|(report|stop|landmark):.+):\d+", name))
