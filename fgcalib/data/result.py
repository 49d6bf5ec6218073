"""A calibration's result. The fields are those of result.json, in metres, radians and pixels."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.messages import listing
from fgcalib.common.schema import Matrix, Point, Points, Pose, PoseCovariance, Vector
from fgcalib.common.statistics import isotropic
from fgcalib.data.depth import RAY_PIXELS, ray_lens
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import Link, LinkKind, Mount, Parent
from fgcalib.errors import InputError, Notice
from fgcalib.robot.error_map import ErrorMap
from fgcalib.robot.kinematics import Kinematics
from fgcalib.robot.odometry import Driving

FORMAT = "fgcalib-result"
VERSION = 2


@dataclass(frozen=True)
class Quantity:
    """A number with its standard deviation."""

    value: float
    sigma: float


@dataclass(frozen=True, eq=False, kw_only=True)
class EarlierPose:
    """Where a camera or a target was before it moved in its mount."""

    before_station: int
    """It applies to the stations before this one, back to the earlier entry's."""
    pose: Pose


@dataclass(frozen=True, eq=False, kw_only=True)
class Change:
    """A motion of a camera or a target in its mount, during the recording."""

    frame: str
    """The camera's or the target's name."""
    kind: Literal["jump", "creep"]
    from_view: int
    """Index into the views: the last one before the motion."""
    to_view: int
    """The first one after it."""
    earlier_from_later: Pose
    translation: Quantity
    """Of the frame's origin."""
    rotation: Quantity


@dataclass(frozen=True, kw_only=True)
class DepthError:
    """The camera measures a depth of ``scale * z + offset``. Its pose is for the true z."""

    scale: Quantity
    offset: Quantity
    noise: float
    """Of a single point at 1 m. It grows with the square of the distance."""
    view_noise: float | None = None
    """Likewise, of the error that all points of a view share. None for views of few points."""

    @property
    def parameters(self) -> Array:
        """The value of the variable "depth"."""
        return np.array([self.scale.value - 1.0, self.offset.value])


@dataclass(frozen=True, eq=False, kw_only=True)
class CameraResult:
    name: str
    parent: Parent
    parent_from_camera: Pose
    """The hand-eye pose, at the end of the recording."""
    covariance: PoseCovariance
    """Of the distance to the truth. ``[rx ry rz tx ty tz]``, right perturbation."""
    repeatability: PoseCovariance | None = None
    """The part of `covariance` that would differ in another recording of the same rig.

    None in a file of format version 1.
    """
    intrinsics: Intrinsics | None = None
    """None for a sensor that measures poses."""
    intrinsics_covariance: Matrix | None = None
    """Of ``[fx, fy, cx, cy, *distortion]``; None if they were held."""
    unestimated_axis: Point | None = None
    """A direction of the parent frame along which the position was held, not estimated.

    The covariance then counts that offset as exact.
    """
    pixel_noise: float | None = None
    rotation_noise: float | None = None
    """Of the measured poses, or of a camera that flexes in its rig; as is `translation_noise`."""
    translation_noise: float | None = None
    scale: Quantity | None = None
    """Metres per unit of the measured poses, where that was estimated."""
    clock_offset: Quantity | None = None
    """Robot time minus camera time, in seconds: for the middle row and the middle view."""
    noise_covariance: PoseCovariance | None = None
    """`rotation_noise` and `translation_noise` by direction."""
    earlier_poses: Sequence[EarlierPose] = ()
    is_body_frame: bool = False
    """Its measured poses have x forward, so its frame is not an optical one."""
    unestimated_axes: Points | None = None
    """As `unestimated_axis`, for any number of directions, as orthogonal rows."""
    depth: DepthError | None = None
    ray_noise: float | None = None
    """In radians, of the directions of a 3D camera that gives positions. It has no intrinsics."""
    depth_scale: Quantity | None = None
    """Of a sensor of poses, if it was needed: multiply the z that it reports by this."""
    reading_noise: float | None = None
    """Of a sensor of your own, in the unit of its residuals."""
    parameters: Vector | None = None
    """Of such a sensor. Their variable is "parameters:" and its name."""
    readout: Quantity | None = None
    """Of a camera in motion: the seconds from an image's first row to its last."""
    clock_drift: Quantity | None = None
    """If a long recording shows it: the seconds by which `clock_offset` grows in each second."""

    @property
    def held_axes(self) -> Array:
        """(K, 3): `unestimated_axes`, with no rows if there are none."""
        axes = self.unestimated_axis if self.unestimated_axes is None else self.unestimated_axes
        return np.reshape([] if axes is None else axes, (-1, 3))

    @property
    def lens(self) -> Intrinsics | None:
        """The intrinsics, or the ideal lens whose pixels stand for a 3D camera's directions."""
        return ray_lens() if self.ray_noise else self.intrinsics

    @property
    def lens_noise(self) -> float:
        """In pixels of `lens`."""
        return self.ray_noise * RAY_PIXELS if self.ray_noise else self.pixel_noise or 0.0


@dataclass(frozen=True, kw_only=True)
class BoardShape:
    """How a board differs from its drawing."""

    scale: Quantity | None = None
    """Its size over the declared one."""
    flatness: float | None = None
    """From its lowest point to its highest, about the best-fitting plane."""
    coefficients: Mapping[str, float] = field(default_factory=dict)
    """Each smooth deformation, in metres at the board's rim."""


@dataclass(frozen=True, eq=False, kw_only=True)
class TargetResult:
    name: str
    parent: Parent
    parent_from_target: Pose
    covariance: PoseCovariance
    board: str | None = None
    """As `--target` takes it."""
    shape: BoardShape | None = None
    earlier_poses: Sequence[EarlierPose] = ()
    unestimated_axes: Points | None = None
    """As for a camera. A single point's orientation is never estimated."""


@dataclass(frozen=True, eq=False, kw_only=True)
class OdometryResult:
    """How a link drifts, and where it was at the end."""

    distance_scale: Quantity
    """The true distance over the reported one."""
    turn_scale: Quantity
    veer: Quantity
    """Radians to the left in each metre that is reported as straight ahead."""
    shift_per_turn: Quantity
    """Metres ahead in each radian that is reported as a turn on the spot."""
    rotation_noise: float
    """After a metre of driving, as is `translation_noise`. Variances grow with the path."""
    translation_noise: float
    floor_noise: tuple[float, float] | None = None
    """Of the tilt and the height. None unless the reports are x, y and a heading."""
    driving: Driving = "shortest"
    last_station: int
    """Its variable is "stop:CHILD:STATION"."""
    last_pose: Pose
    last_report: Pose

    @property
    def parameters(self) -> Array:
        """The value of the variable "wheels"."""
        errors = self.distance_scale, self.turn_scale, self.veer, self.shift_per_turn
        return np.asarray(np.subtract([error.value for error in errors], (1.0, 1.0, 0.0, 0.0)))


@dataclass(frozen=True, eq=False, kw_only=True)
class KinematicCalibration:
    nominal: Kinematics
    corrected: Kinematics
    errors: Mapping[str, Quantity]
    """Each joint frame's error, in the order of the variable "robot"."""
    identified: Sequence[Mapping[str, float]]
    """The combinations that the views determine, best first: weights on errors over priors."""
    joint_values: Matrix
    """Where the robot was calibrated."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Correction:
    """What `correct` applies: an error map, or calibrated kinematics."""

    error_map: ErrorMap | None = None
    kinematics: KinematicCalibration | None = None
    parameters: Vector
    """The value of the variable "robot": the map's weights, or the links' errors."""
    rotation_noise: float
    """What remains of the robot's error per axis, as is `translation_noise`."""
    translation_noise: float
    noise_covariance: PoseCovariance | None = None
    """Those two by direction."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkResult:
    """A link of the rig. The robot's own is listed only if it drifts."""

    parent: Parent
    child: str
    kind: LinkKind
    parent_from_child: Pose | None = None
    """Of a fixed link, as are the next two."""
    covariance: PoseCovariance | None = None
    unestimated_axes: Points | None = None
    noise_covariance: PoseCovariance | None = None
    """Of the poses of a reported link, before any correction."""
    odometry: OdometryResult | None = None
    correction: Correction | None = None
    """Of a reported link, as is the next. They mean what a result's own mean for its robot."""
    unapplied_correction: Correction | None = None

    @property
    def error_model(self) -> Correction | None:
        """The model of the link's error that the covariances allow for, applied or not."""
        return self.correction or self.unapplied_correction

    @property
    def kinematics(self) -> KinematicCalibration | None:
        return self.correction.kinematics if self.correction else None

    @property
    def whole_noise(self) -> Array:
        """The covariance of a reported link's error. It is zero if the reports were trusted."""
        return np.zeros((6, 6)) if self.noise_covariance is None else self.noise_covariance

    @property
    def remaining_noise(self) -> Array:
        """The part of that which the model of its errors leaves."""
        if (model := self.error_model) is None:
            return self.whole_noise
        given = model.noise_covariance
        return isotropic(model.rotation_noise, model.translation_noise) if given is None else given

    @property
    def error_variable(self) -> str:
        """The name of that model's parameters among the result's variables."""
        return "robot" if self.child == "tool" else f"robot:{self.child}"


@dataclass(frozen=True, kw_only=True)
class ScaleBarCheck:
    first: int
    second: int
    length: float
    """As the user measured it."""
    estimate: Quantity
    check_only: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Landmarks:
    """The points that were estimated: a scene's, or those of a freed board."""

    target: str
    frame: str
    """ "base" or "tool" for a scene, the target's name for a board."""
    ids: Sequence[int]
    points: Points
    scale_bars: Sequence[ScaleBarCheck] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class CameraPair:
    """Two cameras that move together."""

    first: str
    second: str
    first_from_second: Pose
    covariance: PoseCovariance


@dataclass(frozen=True, kw_only=True)
class Noise:
    """Standard deviations per axis. The robot's are its accuracy before any correction."""

    pixel: float | None
    robot_rotation: float
    robot_translation: float
    robot_covariance: PoseCovariance | None = field(default=None, compare=False)
    """Those two by direction, in the tool frame."""


@dataclass(frozen=True, kw_only=True)
class ReprojectionRms:
    """Root mean square pixel distance of the used points; None without pixels."""

    corrected_poses: float | None
    reported_poses: float | None


@dataclass(frozen=True, eq=False, kw_only=True)
class ViewResult:
    name: str
    used: bool
    base_from_tool: Pose
    """The corrected pose; the reported one where nothing corrects it."""
    covariance: PoseCovariance | None = None
    reported_base_from_tool: Pose
    station: int
    camera: str
    target: str
    reason: Notice | None = None
    """Why it was not used."""
    points: int = 0
    stray_points: Sequence[int] = ()
    """The ids of those that were left out."""
    turn: int = 0
    """Which of the board's symmetries the detection needed; 0 is none."""
    rms: float | None = None
    """With the corrected pose."""
    reported_rms: float | None = None
    held_out_rms: float | None = None
    place: str | None = None
    """For a row of a file: its number from 1, and its line. The `name` counts from 0."""
    links: Mapping[str, Pose] = field(default_factory=dict)
    """The corrected pose of each further reported link, by its child's name."""
    reported_links: Mapping[str, Pose] = field(default_factory=dict)
    twist: Vector | None = None
    """With a `readout`: the target's motion in a second, in the camera frame, rotation first."""

    @property
    def label(self) -> str:
        """What messages call it."""
        return self.place or self.name


@dataclass(frozen=True, kw_only=True)
class HeldOutError:
    """Root mean square error of views that the fit had not seen."""

    pixels: float | None
    metres: float
    """At the target's points."""
    radians: float | None = None
    """Instead, where only orientations are calibrated. `metres` is then 0."""


@dataclass(frozen=True, kw_only=True)
class Validation:
    folds: int
    without_correction: HeldOutError
    """Using this result's poses with the robot's poses as reported."""
    with_correction: HeldOutError | None = None
    """Using `correct` too. None if the result has no correction."""
    plain_model: HeldOutError
    """Of the model with independent robot errors and a perfect board, on a rig that is still."""
    widening: float = 1.0
    """How much the scatter between subsets of views widened the worst standard deviation."""

    @property
    def best(self) -> HeldOutError:
        return self.with_correction or self.without_correction


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A calibration with its uncertainty."""

    mount: Mount | Literal["mixed"]
    cameras: Sequence[CameraResult]
    targets: Sequence[TargetResult]
    """A scene and the frame of drifting odometry have no pose, and are not listed."""
    noise: Noise
    reprojection_rms: ReprojectionRms
    warnings: Sequence[Notice]
    working_distance: float
    """The median distance from a camera to what it saw."""
    within_tolerance: bool | None = None
    """None unless the options gave a tolerance."""
    validation: Validation | None = None
    camera_pairs: Sequence[CameraPair] = ()
    views: Sequence[ViewResult]
    """In input order."""
    provenance: Mapping[str, Any] = field(default_factory=dict)
    """The inputs, options and versions of the run."""
    landmarks: Sequence[Landmarks] = ()
    correction: Correction | None = None
    posterior: Posterior[str]
    """Use `joint_covariance`."""
    changes: Sequence[Change] = ()
    unapplied_correction: Correction | None = None
    """An error map that is not worth applying, but that the covariances allow for."""
    links: Sequence[LinkResult] = ()
    orientation_only: bool = False
    frame_names: Mapping[str, str] = field(default_factory=dict)
    """What the recording called "base", "tool" and each camera's optical frame."""
    own_values: Mapping[str, Vector | Pose] = field(default_factory=dict)
    """The estimates of an `Extension`'s variables, by name. `joint_covariance` takes those too."""

    @cached_property
    def tree(self) -> FrameTree:
        """The rig's frames, without its cameras and targets."""
        further = [Link(k.parent, k.child, k.kind) for k in self.links if k.child != "tool"]
        return FrameTree(further, len(further) < len(self.links))

    @property
    def camera(self) -> CameraResult:
        """The first camera."""
        return self.cameras[0]

    @property
    def robot_model(self) -> Correction | None:
        """The model of the robot's error that the covariances allow for, applied or not."""
        return self.correction or self.unapplied_correction

    @cached_property
    def moving_links(self) -> Mapping[str, LinkResult]:
        """Each link whose poses are reported, by its child's name. The robot's own is one."""
        noise = self.noise.robot_covariance
        if noise is None:
            noise = isotropic(self.noise.robot_rotation, self.noise.robot_translation)
        robot = LinkResult(
            parent="base",
            child="tool",
            kind="reported",
            noise_covariance=noise,
            correction=self.correction,
            unapplied_correction=self.unapplied_correction,
        )
        return {link.child: link for link in (robot, *self.links) if link.kind != "fixed"}

    @property
    def has_correction(self) -> bool:
        """Whether any link has one."""
        return any(link.correction for link in self.moving_links.values())

    @cached_property
    def calibrated_reports(self) -> Mapping[str, Array]:
        """By the child of each moving link: its reported poses (N, 4, 4) in the views used."""
        reports = [
            {"tool": v.reported_base_from_tool, **v.reported_links} for v in self.views if v.used
        ]
        return {
            child: np.array([each[child] for each in reports]) for child in next(iter(reports), ())
        }

    def camera_named(self, name: str | None) -> CameraResult:
        """None will do if there is only one."""
        names = [camera.name for camera in self.cameras]
        if name is None and len(names) == 1:
            return self.camera
        if name not in names:
            problem = "Name a camera" if name is None else f"There is no camera {name!r}"
            raise InputError(f"{problem}. The result has: {listing(names)}.")
        return self.cameras[names.index(name)]

    @property
    def variables(self) -> list[str]:
        """The names that `joint_covariance` takes, such as "camera:left" and "station:3"."""
        return [*self.posterior.shared, *self.posterior.local]

    def joint_covariance(self, variables: Sequence[str]) -> Array:
        """The covariance of these variables, stacked in this order, with all cross terms."""
        unknown = [name for name in variables if name not in self.posterior]
        if unknown or not variables:
            raise InputError(
                f"Expected some of the variables {listing(self.variables, 8)}, "
                f"but got {listing(map(repr, unknown)) or 'none'}."
            )
        return self.posterior.joint(variables)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write result.json. `load_result` reads it back."""
        from fgcalib.write.result import write_result

        write_result(self, path)

    def __str__(self) -> str:
        from fgcalib.write.summary import summarise

        return summarise(self)


def pose_at(frame: CameraResult | TargetResult, station: int) -> Array:
    """A camera's or a target's pose in its parent frame, at a station of the recording."""
    last = frame.parent_from_camera if isinstance(frame, CameraResult) else frame.parent_from_target
    return next((e.pose for e in frame.earlier_poses if station < e.before_station), last)
