"""The input of a calibration: the rig, where the robot stood, and what was seen there."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from fgcalib.common.geometry import Array, Indices
from fgcalib.common.schema import Matrix, Point, Pose, PoseCovariance
from fgcalib.data.extension import Extension
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.sensor import Sensor
from fgcalib.errors import Notice
from fgcalib.robot.kinematics import Kinematics
from fgcalib.robot.station import Station

if TYPE_CHECKING:
    from fgcalib.data.image import ImageSource
    from fgcalib.data.intrinsics import Intrinsics
    from fgcalib.targets import Board

Parent: TypeAlias = Literal["tool", "base"] | str
"""The name of a frame of the rig: "tool", "base", or one that a `Link` names."""
Mount: TypeAlias = Literal["eye-in-hand", "eye-to-hand"]
RobotType: TypeAlias = Literal["articulated", "scara", "planar", "cartesian"]
LinkKind: TypeAlias = Literal["fixed", "reported", "odometry"]
IntrinsicsMode: TypeAlias = Literal["prior", "hold", "estimate"]

CAMERA_PARENT: Mapping[Mount, Parent] = {"eye-in-hand": "tool", "eye-to-hand": "base"}
MOUNT_OF: Mapping[Parent, Mount] = {"tool": "eye-in-hand", "base": "eye-to-hand"}
OTHER_PARENT: Mapping[Parent, Parent] = {"tool": "base", "base": "tool"}


@dataclass(frozen=True, eq=False)
class PosePrior:
    """What is known of a pose beforehand, from a drawing or a survey."""

    pose: Pose
    """4×4, in the parent frame."""
    covariance: PoseCovariance
    """6×6, ``[rx ry rz tx ty tz]``, right perturbation."""


@dataclass(frozen=True, eq=False)
class Link:
    """How one frame of the rig hangs on another, beside the robot's own link from base to tool."""

    parent: Parent
    child: str
    kind: LinkKind = "fixed"
    """A "fixed" link is estimated. Each station has a "reported" one in its `links`, and so it has
    "odometry", which drifts.
    """
    prior: PosePrior | None = None
    """On a fixed link's parent_from_child."""
    axis_offset: float | None = None
    """A fixed link's measured height, where its parent only turns about the vertical."""
    kinematics: Kinematics | None = None
    """A reported link's nominal model. It is calibrated from each station's `link_joints`."""


@dataclass(frozen=True, eq=False)
class Camera:
    """A camera, or any sensor that measures a target's pose."""

    name: str = "camera"
    parent: Parent = "tool"
    """What it is fixed to."""
    image_size: tuple[int, int] | None = None
    """Width and height. Taken from the images if there are any."""
    intrinsics: Intrinsics | None = None
    """Estimated from the views if None."""
    intrinsics_mode: IntrinsicsMode = "prior"
    """What supplied intrinsics are: a prior, exact ("hold"), or just a start ("estimate")."""
    intrinsics_covariance: Array | None = None
    """The prior's covariance. By default, that of an ordinary calibration."""
    lens: str | None = None
    """The lens model to estimate. By default opencv5, or a wider one if that does not fit."""
    focal_length: float | None = None
    """A start for the estimate, in pixels: the lens's focal length over the pixel pitch."""
    prior: PosePrior | None = None
    """On parent_from_camera."""
    unknown_scale: bool = False
    """The robot's motion must give the scale: of measured poses, as in monocular SLAM, or of
    the boards that the camera sees.
    """
    drifts: bool = False
    """The measured poses are odometry: only the motions between them are used."""
    clock_offset: float | None = None
    """Robot time minus camera time, in seconds: the offset is searched near this one."""
    measures_points: bool = False
    """Its views have `positions`. This is set from them."""
    sensor: Sensor | None = None
    """Makes it a sensor of your own, whose views have a `measurement`. It starts at its `prior`."""


@dataclass(frozen=True, eq=False)
class SurveyedPoint:
    """A point of a target whose position is known, for example from touching it."""

    in_target: Point
    in_parent: Point
    """In the base frame, or in the tool frame if the tool carries the target."""
    sigma: float
    """Of each coordinate, in metres."""
    covariance: Matrix | None = None
    """3×3 in the parent frame, of a further error such as the tool tip's."""


def point_at(position: Array, covariance: Array | None = None) -> SurveyedPoint:
    """A single point that is said to be here. Without a covariance that counts as exact."""
    return SurveyedPoint(np.zeros(3), position, 1e-5, covariance)


@dataclass(frozen=True)
class ScaleBar:
    """A known distance between two landmarks."""

    first: int
    second: int
    length: float
    sigma: float
    check_only: bool = False
    """Compare it with the result instead of using it."""


@dataclass(frozen=True, eq=False)
class Target:
    """What the cameras look at."""

    name: str = "target"
    parent: Parent = "base"
    board: Board | None = None
    """Its known points. None for a scene of unknown landmarks, and where views are poses."""
    point_sigma: float | None = None
    """Frees the board's points, under a prior of this many metres a coordinate."""
    prior: PosePrior | None = None
    """On parent_from_target."""
    surveyed_points: Sequence[SurveyedPoint] = ()
    scale_bars: Sequence[ScaleBar] = ()
    trust_scale: bool = False
    """Its size has been measured. Otherwise that is a variable, since prints are often off."""
    printed_with: str | None = None
    """The name of a like target whose error of size it shares."""

    @property
    def is_point(self) -> bool:
        """Whether it is a single point, which has no orientation."""
        return self.board is not None and len(self.board.points) == 1


@dataclass(frozen=True, eq=False)
class View:
    """What one camera saw of one target: an image, points in an image, or a pose."""

    name: str
    station: int | None
    """Index into the stations, or None to place the view on the trajectory by its `time`."""
    camera: int = 0
    target: int = 0
    image: ImageSource | None = None
    """A path or an array. The target is detected in it unless `pixels` are given."""
    point_ids: Indices | None = None
    pixels: Array | None = None
    """(N, 2)."""
    camera_from_target: Array | None = None
    """A measurement; beside `pixels` of a scene, only a start, at any scale."""
    covariance: Array | None = None
    """6×6 of `camera_from_target`. Estimated if None."""
    time: float | None = None
    """Seconds on the camera's clock."""
    problem: str | None = None
    """Why detection found nothing."""
    earlier_station: int | None = None
    """Makes the view a motion: its target is the camera itself at this station."""
    place: str | None = None
    """For a row of a file: its number from 1, and its line. The `name` counts from 0."""
    positions: Array | None = None
    """(N, 3), instead of `pixels`: where a 3D camera measured the points in its own frame."""
    depths: Array | None = None
    """(N,), beside `pixels`: the measured z of each point in the camera frame, or NaN."""
    depth_image: ImageSource | None = None
    """Registered to the image. It gives the `depths`."""
    measurement: Array | None = None
    """(N,) or (N, M): the readings of a `Sensor` of your own, one a row."""
    jitter: float | None = None
    """Seconds by which the stamp was later than `time`, which keeps to the camera's frame rate."""

    @property
    def label(self) -> str:
        """What messages call it."""
        return self.place or self.name


@dataclass(frozen=True, eq=False)
class Reading:
    """One way to understand the numbers of a pose file."""

    poses: Array
    flags: str
    """How to ask for this reading."""
    description: str
    inverted: bool = False
    keys: Mapping[str, Any] = field(default_factory=dict)
    """The flags as keys of recording.yaml."""
    unit: float = 1.0
    """Metres per unit of the file's lengths."""
    layout: Hashable = None
    """Equal for readings that differ only in that unit and in their direction."""
    covariances: Array | None = None
    angle_unit: str | None = None
    """If its rotations are angles."""


@dataclass(frozen=True, eq=False)
class PoseFile:
    """Where poses came from, and what else the numbers there could mean."""

    name: str
    readings: Sequence[Reading]
    """Those that the user's declaration allows. The recording holds the first."""
    all_readings: Callable[[], Sequence[Reading]]
    """Those that the numbers allow, to name the one that fits if the declared one does not."""
    places: Sequence[str] = ()
    """The file and line of each pose."""
    notices: Sequence[Notice] = ()


@dataclass(frozen=True, eq=False)
class SceneSource:
    """Where a calibration without a target finds and keeps its reconstruction."""

    masks: Mapping[str, ImageSource] = field(default_factory=dict)
    """By view name. No features are taken where a mask is black."""
    work_folder: str | None = None
    """Features and matches are kept here and reused."""
    colmap_model: str | None = None
    """An existing reconstruction to use instead."""


@dataclass(frozen=True, eq=False)
class Recording:
    """Everything that `calibrate` needs.

    `read_recording` makes one from files and `recording_from_arrays` from arrays.
    """

    cameras: Sequence[Camera]
    targets: Sequence[Target]
    stations: Sequence[Station]
    views: Sequence[View]
    robot_type: RobotType = "articulated"
    """A "scara" or a "planar" mobile base turns about one axis, and a "cartesian" robot never."""
    axis_offset: float | None = None
    """For those: the first camera's measured position along that axis, in its parent frame."""
    kinematics: Kinematics | None = None
    """The robot's nominal model. It is calibrated if the stations have joint values."""
    scene: SceneSource = field(default_factory=SceneSource)
    robot_pose_file: PoseFile | None = None
    target_pose_files: Mapping[int, PoseFile] = field(default_factory=dict)
    """By camera."""
    warnings: Sequence[Notice] = ()
    """What reading and detection had to say."""
    inputs: Mapping[str, Any] = field(default_factory=dict)
    """How to read this recording again. It is copied into the result."""
    links: Sequence[Link] = ()
    """Further frames. Each has one parent, and all are joined to the robot's base and tool."""
    robot_odometry: bool = False
    """The stations' base_from_tool drifts, so only the motions between them count."""
    orientation_only: bool = False
    """No position is measured or estimated."""
    link_pose_files: Mapping[str, PoseFile] = field(default_factory=dict)
    """By the child's name."""
    depth_unit: float | None = None
    """Metres per unit of the depth images. By default whole numbers are millimetres."""
    frame_names: Mapping[str, str] = field(default_factory=dict)
    """What the input calls "base", "tool" and each camera, where it names them. For exports."""
    extensions: Sequence[Extension] = ()
    """Your own factors and variables."""

    def is_scene(self, view: View) -> bool:
        """Whether the view shows landmarks whose positions are unknown."""
        sees_points = view.pixels is not None or view.image is not None
        return sees_points and self.targets[view.target].board is None

    def with_warnings(self, *notices: Notice) -> Recording:
        return replace(self, warnings=(*self.warnings, *notices))


@dataclass(frozen=True, eq=False)
class TouchedPoint:
    """A point of the target that was seen in a view and then touched with the tool tip."""

    view: int
    """Index into the recording's views."""
    point: int
    """Its id on the board; for a sensor that measures poses, 0 is the target's origin."""
    position: Array
    """In the base frame."""
    sigma: float = 0.0005
    """Of each coordinate of the touch."""
    covariance: Array | None = None
    """3×3 in the base frame, of a further error such as the tool tip's."""


def reported_poses(recording: Recording) -> Array:
    return np.array([station.base_from_tool for station in recording.stations]).reshape(-1, 4, 4)
