"""The variables' keys, and their values as plain arrays."""

from collections.abc import Iterable, Mapping
from enum import Enum
from typing import TypeAlias

import gtsam

from fgcalib.common.geometry import Array
from fgcalib.data.checks import MAX_POINT_ID

State: TypeAlias = Mapping[int, Array]
"""A value for every variable, held ones too: 4×4 for a pose, else a vector."""

# A key's top byte tells its kind. It is below every letter, so no gtsam.Symbol is one of ours.
_KIND_SHIFT, _BELOW_LETTERS = 56, ord("a") - 1
_TARGET_SHIFT = MAX_POINT_ID.bit_length()


class Key(Enum):
    """The kinds of variable. Call one for a key: ``Key.CAMERA(0)``."""

    CAMERA = "x"
    """parent_from_camera at the end of the recording, by camera."""
    TARGET = "z"
    """parent_from_target, by target."""
    EARLIER = "e"
    """A camera's or a target's pose before it moved. See `earlier_key`."""
    REPORT = "s"
    """The true pose of a reported link, by link and station. See `at`."""
    LINK = "f"
    """parent_from_child of a fixed link, by link."""

    STOP = "u"
    """The true pose of a link that drifts, by link and stop."""
    WHEELS = "w"
    """The systematic error of a link that drifts, by link."""
    DEPTH = "d"
    """The error of a depth's scale, and its offset, by camera."""
    INTRINSICS = "k"
    PARAMETERS = "p"
    """Those of a user's own sensor, by camera."""
    SHAPE = "b"
    """A board's deformation, by target."""
    LANDMARK = "l"
    """A point in its target's frame. See `landmark_key`."""
    ROBOT = "r"
    """The parameters of a reported link's systematic error, by link."""
    STRETCH = "j"
    """The share by which a pose sensor's true z exceeds the one that it reports."""
    TRAVEL = "g"
    """The share by which a reported link's travel errs. The first may stand for all links."""
    CLOCK = "c"
    """Corrections to the cameras' clock offsets; the index is 0."""
    READOUT = "h"
    """The seconds from the first row of a camera's image to the last."""
    BIAS = "o"
    """Odometry's systematic error, by camera."""
    SCALE = "m"
    """Metres per unit of a camera's measured poses."""
    OWN = "y"
    """A user's own variable, in the order in which they came."""
    FLEX = "t"
    """How a camera departs from the rig, at a station."""
    VIEW = "v"
    """camera_from_target, by view, in a model without links."""

    def __call__(self, index: int) -> int:
        return ord(self._value_) - _BELOW_LETTERS << _KIND_SHIFT | int(index)

    def at(self, owner: int, station: int) -> int:
        """The key of a variable that exists for each station."""
        return self(owner << _TARGET_SHIFT | int(station))


FRAME_KINDS = Key.CAMERA, Key.TARGET, Key.LINK
"""Of the variables for a frame's fixed pose in its parent."""
STATION_KINDS = Key.REPORT, Key.FLEX
"""Of the variables that concern one station alone."""
MOMENT_KINDS = *STATION_KINDS, Key.STOP
"""With those that concern a few."""


def kind_of(key: int) -> Key:
    return Key(chr((key >> _KIND_SHIFT) + _BELOW_LETTERS))


def index_of(key: int) -> int:
    return key & ((1 << _KIND_SHIFT) - 1)


def landmark_key(target: int, point_id: int) -> int:
    return Key.LANDMARK(target << _TARGET_SHIFT | int(point_id))


def landmark_of(key: int) -> tuple[int, int]:
    """The target and the point id."""
    return index_of(key) >> _TARGET_SHIFT, key & MAX_POINT_ID


def moment_of(key: int) -> tuple[int, int]:
    """The owner and the station."""
    return index_of(key) >> _TARGET_SHIFT, key & MAX_POINT_ID


def earlier_key(frame: int, station: int) -> int:
    """The pose of the camera or target with the key `frame`, just before this station."""
    number = 2 * index_of(frame) + (kind_of(frame) is Key.TARGET)
    return Key.EARLIER.at(number, station)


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


def value_of(values: gtsam.Values, key: int, like: Array) -> Array:
    value: Array = values.atPose3(key).matrix() if like.ndim == 2 else values.atVector(key)
    return value


def updated(state: State, values: gtsam.Values) -> State:
    """`state` with the variables in `values` replaced."""
    keys = values.keys()
    return {**state, **{key: value_of(values, key, state[key]) for key in keys}}


def retracted(state: State, steps: Mapping[int, Array]) -> State:
    """`state` moved by a tangent vector for some of its variables."""
    moved = dict(state)
    for key, step in steps.items():
        value = state[key]
        moved[key] = value @ gtsam.Pose3.Expmap(step).matrix() if value.ndim == 2 else value + step
    return moved
