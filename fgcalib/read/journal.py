"""The journal of an online calibration: its settings, then a line for each view or report."""

import json
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeAlias

from pydantic import FiniteFloat, TypeAdapter

from fgcalib.common.schema import Matrix, Point, Points, Pose, PoseCovariance, Vector
from fgcalib.data.frame_tree import REFERENCE_LINKS, mobile_base_links
from fgcalib.data.intrinsics import Intrinsics, lens_named
from fgcalib.data.recording import (
    Camera,
    IntrinsicsMode,
    Link,
    Mount,
    Parent,
    PosePrior,
    Recording,
    RobotType,
    SurveyedPoint,
    Target,
    View,
    point_at,
)
from fgcalib.data.result import Result
from fgcalib.errors import InputError
from fgcalib.read.arrays import board_of, rig_of
from fgcalib.read.formats.text import FilePath
from fgcalib.read.formats.validation import check_version, validated
from fgcalib.read.stream import bounded_lines
from fgcalib.robot.kinematics import Kinematics
from fgcalib.robot.station import Station

FORMAT = "fgcalib-journal"
VERSION = 3
_FIX = "The journal is damaged. Keep the lines before this one, or start a new journal."


@dataclass(frozen=True, eq=False, kw_only=True)
class CameraSettings:
    name: str
    parent: Parent
    image_size: tuple[int, int] | None = None
    intrinsics: Intrinsics | None = None
    intrinsics_mode: IntrinsicsMode = "prior"
    lens: str | None = None
    prior: PosePrior | None = None
    measures_points: bool = False
    has_own_sensor: bool = False
    """A journal cannot hold the sensor itself, which is the user's code."""

    @classmethod
    def of(cls, camera: Camera) -> "CameraSettings":
        shared = {entry.name for entry in fields(cls)} & vars(camera).keys()
        return cls(
            **{name: getattr(camera, name) for name in shared},
            has_own_sensor=camera.sensor is not None,
        )

    def declared(self) -> Camera:
        return Camera(
            **{name: value for name, value in vars(self).items() if name != "has_own_sensor"}
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class TargetSettings:
    name: str
    parent: Parent
    target: str | None = None
    """None where the views are poses, or where `points` describe the target."""
    points: Points | None = None
    prior: PosePrior | None = None
    surveyed_points: Sequence[SurveyedPoint] = ()
    trust_scale: bool = False

    @property
    def sees_points(self) -> bool:
        return self.target is not None or self.points is not None


@dataclass(frozen=True, eq=False, kw_only=True)
class RigSettings:
    """The rig of an online calibration: one camera and one target, or the lists of them."""

    target: str | None = None
    """None where the views are poses, or where `points` describe the target."""
    points: Points | None = None
    mount: Mount = "eye-in-hand"
    image_size: tuple[int, int] | None = None
    intrinsics: Intrinsics | None = None
    intrinsics_mode: IntrinsicsMode = "prior"
    lens: str | None = None
    robot_type: RobotType = "articulated"
    axis_offset: float | None = None
    prior: Result | None = None
    cameras: Sequence[CameraSettings] = ()
    targets: Sequence[TargetSettings] = ()
    kinematics: Kinematics | None = None
    links: Sequence[Link] = ()
    robot_odometry: bool = False
    orientation_only: bool = False
    depth_unit: float | None = None
    point_position: Point | None = None
    frame_names: Mapping[str, str] = field(default_factory=dict)
    trust_scale: bool = False
    continued: Result | None = None
    """What the views before `first_view` had given. It includes the `prior`."""
    widening: float = 1.0
    """What resampling had found then. It is not in that covariance, or it would pile up."""
    first_view: int = 0
    """A journal of timed views forgets its past now and then."""

    @property
    def sees_scene(self) -> bool:
        """Whether a target is a scene of tracked points."""
        targets = zip(self.listed().targets, self.rig().targets, strict=True)
        return any(declared.sees_points and not target.board for declared, target in targets)

    def listed(self) -> "RigSettings":
        """The same rig, with its camera and its target in the lists."""
        if self.cameras and self.targets:
            return self
        camera, target = rig_of(None, self.mount, None, None)
        keys = {
            name: getattr(self, name)
            for name in ("image_size", "intrinsics", "intrinsics_mode", "lens")
        }
        return replace(
            self,
            cameras=[CameraSettings(name=camera.name, parent=camera.parent, **keys)],
            targets=[
                TargetSettings(
                    name=target.name,
                    parent=target.parent,
                    target=self.target,
                    points=self.points,
                    surveyed_points=[]
                    if self.point_position is None
                    else [point_at(self.point_position)],
                )
            ],
        )

    def standing_on(self, child: str) -> "RigSettings":
        """With what stood on the base on a "reference", or in the world under a "platform"."""
        listed, frame = self.listed(), "reference" if child == "reference" else "world"

        def moved(parent: str) -> str:
            return frame if parent == "base" else parent

        return replace(
            listed,
            links=REFERENCE_LINKS if child == "reference" else mobile_base_links(),
            cameras=[replace(camera, parent=moved(camera.parent)) for camera in listed.cameras],
            targets=[replace(target, parent=moved(target.parent)) for target in listed.targets],
        )

    def with_short_link(self, children: Collection[str]) -> "RigSettings":
        """With the link that a first report names by a key of its own, if it declared none."""
        named = set(children) - {"tool"}
        is_short = not self.links and named in ({"reference"}, {"platform"})
        return self.standing_on(min(named)) if is_short else self

    def rig(self) -> Recording:
        """A recording without views."""
        listed = self.listed()
        cameras = [
            replace(camera.declared(), lens=camera.lens and lens_named(camera.lens).name)
            for camera in listed.cameras
        ]
        targets = [
            Target(
                target.name,
                target.parent,
                board_of(target.target if target.points is None else target.points),
                prior=target.prior,
                surveyed_points=target.surveyed_points,
                trust_scale=self.trust_scale or target.trust_scale,
            )
            for target in listed.targets
        ]
        return Recording(
            cameras,
            targets,
            [],
            [],
            self.robot_type,
            self.axis_offset,
            self.kinematics,
            links=self.links,
            robot_odometry=self.robot_odometry,
            orientation_only=self.orientation_only,
            depth_unit=self.depth_unit,
            frame_names=self.frame_names,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class JournalEntry:
    """A view, as given or as detected, and its status."""

    view: int
    """Counts from 0."""
    base_from_tool: Pose | None = None
    """None for a view with a `time`."""
    points: Vector | None = None
    pixels: Matrix | None = None
    camera_from_target: Pose | None = None
    covariance: PoseCovariance | None = None
    problem: str | None = None
    """Why detection found nothing."""
    image_size: tuple[int, int] | None = None
    """Set only on the view whose image first gave the size."""
    target: str | None = None
    """The spec with the marker's id. Set only on the view whose image first gave the id."""
    status: Literal["waiting", "tracking", "rejected"] | None = None
    """None if the answer did not wait for it."""
    repeated: bool = False
    """The robot had been at this pose before."""
    since_bump: Sequence[int] | None = None
    """Set if the camera or the target moved: the views so far that were taken after the move."""
    camera_index: int = 0
    target_index: int = 0
    joints: Vector | None = None
    links: Mapping[str, Pose] | None = None
    pose_covariances: Mapping[str, PoseCovariance] | None = None
    positions: Points | None = None
    depths: Vector | None = None
    """Zero where there is none."""
    link_joints: Mapping[str, Vector] | None = None
    measurement: Vector | Matrix | None = None
    time: FiniteFloat | None = None
    """Its stamp, if it is paired with the reports."""
    skipped: bool = False
    """It is no keyframe, and only its time is kept."""
    quality: FiniteFloat | None = None
    """Its sharpness or its number of points, if it was judged as a keyframe."""
    jitter: FiniteFloat | None = None

    @property
    def robot(self) -> Station:
        assert self.base_from_tool is not None
        return Station(
            self.base_from_tool,
            self.joints,
            links=self.links or {},
            covariances=self.pose_covariances or {},
            link_joints=self.link_joints or {},
        )

    def as_view(self, station: int | None) -> View:
        ids: Any = self.points
        return View(
            f"view {self.view}",
            station,
            self.camera_index,
            self.target_index,
            point_ids=ids,
            pixels=self.pixels,
            camera_from_target=self.camera_from_target,
            covariance=self.covariance,
            problem=self.problem,
            positions=self.positions,
            depths=self.depths,
            measurement=self.measurement,
            time=None if self.time is None else self.time - (self.jitter or 0.0),
            jitter=self.jitter,
        )

    def updated_settings(self, settings: RigSettings) -> RigSettings:
        """The settings, updated with what this view tells of the rig."""
        settings = settings if self.view else settings.with_short_link(self.links or ())
        has_positions = self.positions is not None
        is_news = has_positions and not settings.listed().cameras[self.camera_index].measures_points
        if self.image_size is None and self.target is None and not is_news:
            return settings
        cameras, targets = list(settings.listed().cameras), list(settings.listed().targets)
        camera, target = cameras[self.camera_index], targets[self.target_index]
        cameras[self.camera_index] = replace(
            camera,
            image_size=self.image_size or camera.image_size,
            measures_points=camera.measures_points or has_positions,
        )
        targets[self.target_index] = replace(target, target=self.target or target.target)
        return replace(settings, cameras=cameras, targets=targets)


@dataclass(frozen=True, eq=False, kw_only=True)
class ReportEntry:
    """The poses of some links at one time, by the names of their children."""

    time: FiniteFloat
    poses: Mapping[str, Pose]
    joints: Mapping[str, Vector] = field(default_factory=dict)
    covariances: Mapping[str, PoseCovariance] = field(default_factory=dict)

    @property
    def reports(self) -> dict[str, Station]:
        """Each link's, as a `ReportLog` takes it."""
        return {
            child: Station(
                pose,
                self.joints.get(child),
                self.time,
                covariances={c: given for c, given in self.covariances.items() if c == child},
            )
            for child, pose in self.poses.items()
        }

    def updated_settings(self, settings: RigSettings) -> RigSettings:
        return (
            settings
            if settings.prior or settings.continued
            else settings.with_short_link(self.poses)
        )


@dataclass(frozen=True, kw_only=True)
class BumpEntry:
    """A bump that was found after the answer to its views had been given."""

    moved_before: int
    """The first view after it."""


Entry: TypeAlias = JournalEntry | ReportEntry | BumpEntry


@cache
def _schema(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _kind_of(document: object) -> type:
    keys = document if isinstance(document, dict) else {}
    return ReportEntry if "poses" in keys else BumpEntry if "moved_before" in keys else JournalEntry


def is_journal(path: FilePath) -> bool:
    """Whether the file begins as a journal does."""
    try:
        if not os.path.isfile(path):  # noqa: PTH113 (Path raises for a long name)
            return False
        with Path(path).open("rb") as file:
            head = file.read(256).replace(b"\0", b"")
    except OSError:
        return False
    return f'"{FORMAT}"'.encode() in head


def _documents(path: FilePath, offset: int = 0) -> Iterator[tuple[str, object]]:
    """Each line's place and content. A last line that a crash cut short is left out."""
    try:
        with Path(path).open("rb") as file:
            blocks = iter(lambda: file.read(min(2**20, offset - file.tell())), b"")
            skipped = sum(block.count(b"\n") for block in blocks)
            for number, line in enumerate(bounded_lines(file), start=skipped + 1):
                where = f"{path}, line {number}"
                try:
                    if line is None or line.strip():
                        yield where, json.loads(line or "")
                except (ValueError, RecursionError):
                    if line is None or line.endswith("\n"):
                        fix = _FIX if number > 1 else "Is this the journal of `fgcalib stream`?"
                        raise InputError(f"{where}: this is not a line of JSON. {fix}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def open_journal(
    path: FilePath, first_view: int = 0, offset: int = 0
) -> tuple[RigSettings, Iterator[Entry]]:
    """The settings, and the entries as they are read: from the view whose line is at `offset`."""
    documents = _documents(path)
    where, header = next(documents, (str(path), None))
    documents = _documents(path, offset) if offset else documents
    check_version(header, FORMAT, VERSION, path)

    settings = validated(_schema(RigSettings), header, where, _FIX)
    cameras, targets = (
        range(max(len(listed), 1)) for listed in (settings.cameras, settings.targets)
    )

    def entries() -> Iterator[Entry]:
        number = first_view or settings.first_view
        for place, document in documents:
            entry = validated(_schema(_kind_of(document)), document, place, _FIX)
            if isinstance(entry, JournalEntry):
                if entry.view != number:
                    raise InputError(f"{place}: expected view {number}, not {entry.view}. {_FIX}")
                if entry.camera_index not in cameras or entry.target_index not in targets:
                    raise InputError(f"{place}: the rig has no such camera or target. {_FIX}")
                if (entry.time is None) == (entry.base_from_tool is None):
                    raise InputError(f"{place}: a view needs base_from_tool or a time. {_FIX}")
                number += 1
            yield entry

    return settings, entries()
