"""The variables' keys, and their values as plain arrays."""

from collections.abc import Iterable, Mapping
from enum import Enum
from typing import TypeAlias

import gtsam

from fgcalib.common.geometry import Array
from fgcalib.data.checks import MAX_POINT_ID

State: TypeAlias = Mapping[int, Array]
"""A value for every variable, held ones too: 4×4 for a pose, else a vector."""

_KIND_SHIFT = 56  # as gtsam.Symbol, so that GTSAM prints keys as x0, s12
_TARGET_SHIFT = MAX_POINT_ID.bit_length()


class Key(Enum):
    """The kinds of variable. Call one for a key: ``Key.CAMERA(0)``."""

    CAMERA = "x"
    """parent_from_camera at the end of the recording, by camera."""
    TARGET = "z"
    """parent_from_target, by target."""
    EARLIER = "e"
    """A camera's or a target's pose before it moved. See `earlier_key`."""
    STATION = "s"
    """The true base_from_tool, by station."""
    LINK = "f"
    """parent_from_child of a fixed link, by link."""
    REPORT = "t"
    """The true pose of a further reported link at a station. See `moment_key`."""
    STOP = "u"
    """The true pose of a link that drifts, at a stop. See `moment_key`."""
    WHEELS = "w"
    """The systematic error of a link that drifts, by link."""
    DEPTH = "d"
    """The error of a depth's scale, and its offset, by camera."""
    INTRINSICS = "k"
    SHAPE = "b"
    """A board's deformation, by target."""
    LANDMARK = "l"
    """A point in its target's frame. See `landmark_key`."""
    ROBOT = "r"
    """The robot model's parameters; the index is 0."""
    CLOCK = "c"
    """Corrections to the cameras' clock offsets; the index is 0."""
    BIAS = "o"
    """Odometry's systematic error, by camera."""
    SCALE = "m"
    """Metres per unit of a camera's measured poses."""
    VIEW = "v"
    """camera_from_target, by view, where the rig does not determine it."""

    def __call__(self, index: int) -> int:
        return ord(self._value_) << _KIND_SHIFT | int(index)


MOMENT_KINDS = Key.STATION, Key.REPORT, Key.STOP
"""Of the variables for a reported link at one moment."""


def kind_of(key: int) -> Key:
    return Key(chr(key >> _KIND_SHIFT))


def index_of(key: int) -> int:
    return key & ((1 << _KIND_SHIFT) - 1)


def landmark_key(target: int, point_id: int) -> int:
    return Key.LANDMARK(target << _TARGET_SHIFT | int(point_id))


def landmark_of(key: int) -> tuple[int, int]:
    """The target and the point id."""
    return index_of(key) >> _TARGET_SHIFT, key & MAX_POINT_ID


def moment_key(kind: Key, link: int, station: int) -> int:
    return kind(link << _TARGET_SHIFT | int(station))


def moment_of(key: int) -> tuple[int, int]:
    """The link and the station, also of a robot's own station."""
    return index_of(key) >> _TARGET_SHIFT, key & MAX_POINT_ID


def earlier_key(frame: int, station: int) -> int:
    """The pose of the camera or target with the key `frame`, just before this station."""
    number = 2 * index_of(frame) + (kind_of(frame) is Key.TARGET)
    return Key.EARLIER(number << _TARGET_SHIFT | int(station))


def earlier_of(key: int) -> tuple[int, int]:
    """The frame's key and the station."""
    index, is_target = divmod(index_of(key) >> _TARGET_SHIFT, 2)
    return (Key.TARGET if is_target else Key.CAMERA)(index), key & MAX_POINT_ID


def dimension(value: Array) -> int:
    return 6 if value.ndim == 2 else len(value)


def to_values(state: State, keys: Iterable[int]) -> gtsam.Values:
    values = gtsam.Values()
    for key in keys:
        value = state[key]
        values.insert(key, gtsam.Pose3(value) if value.ndim == 2 else value)
    return values


def updated(state: State, values: gtsam.Values) -> State:
    """`state` with the variables in `values` replaced."""
    return {
        **state,
        **{
            key: values.atPose3(key).matrix() if state[key].ndim == 2 else values.atVector(key)
            for key in values.keys()  # noqa: SIM118 (not iterable)
        },
    }


def retracted(state: State, steps: Mapping[int, Array]) -> State:
    """`state` moved by a tangent vector for some of its variables."""
    moved = dict(state)
    for key, step in steps.items():
        value = state[key]
        moved[key] = value @ gtsam.Pose3.Expmap(step).matrix() if value.ndim == 2 else value + step
    return moved
