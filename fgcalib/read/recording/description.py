"""The schema of recording.yaml. Its keys are also the flags and `read_recording`'s arguments."""

import glob
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, TypeVar, get_args

from fgcalib.common.geometry import Array
from fgcalib.common.schema import Parsed, Point, Pose, PoseCovariance
from fgcalib.common.units import (
    parse_image_size,
    parse_length,
    parse_position,
    parse_seconds,
    parse_size,
)
from fgcalib.data.recording import IntrinsicsMode, Mount, RobotType
from fgcalib.errors import InputError
from fgcalib.read.formats.numbers import as_number

FORMAT = "fgcalib-recording"
VERSION = 1

PATH_KEYS = frozenset(
    {"poses", "joints", "robot_model", "images", "observations", "target_poses", "intrinsics"}
    | {"bag", "points", "masks", "work_folder", "colmap_model"}
    | {"reference_poses", "base_poses", "depth", "tip", "video", "times"}
)


def _name(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or value == "":
        raise ValueError("expected a name")
    return str(value)


def _index(value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise ValueError("expected a whole number from 0")
    return int(value)


def _positive(value: object) -> float:
    number = as_number(value)
    if number is None or not 0.0 < number < 1e9:
        raise ValueError("expected a positive number")
    return number


Position = Annotated[Array, Parsed(parse_position)]
Length = Annotated[float, Parsed(parse_length)]
Size = Annotated[float, Parsed(parse_size)]
Seconds = Annotated[float, Parsed(parse_seconds)]
Name = Annotated[str, Parsed(_name)]
Index = Annotated[int, Parsed(_index)]
Positive = Annotated[float, Parsed(_positive)]
Files = str | list[str]


class _Section:
    __pydantic_config__: ClassVar[Mapping[str, str]] = {"extra": "forbid"}


@dataclass(frozen=True, eq=False, kw_only=True)
class PriorSection(_Section):
    pose: Pose
    covariance: PoseCovariance


@dataclass(frozen=True, eq=False, kw_only=True)
class SurveyedPointSection(_Section):
    point: Index | None = None
    in_target: Point | None = None
    position: Point | None = None
    tool_pose: Pose | None = None
    """Instead of the position: the pose of the tool whose `tip` touched the point."""
    sigma: Size


@dataclass(frozen=True, eq=False, kw_only=True)
class LinkSection(_Section):
    parent: Name
    child: Name
    poses: Files | None = None
    """parent_from_child at each station. Without them the link is fixed."""
    odometry: bool = False
    pose_format: str | None = None
    length_unit: str | None = None
    angle_unit: str | None = None
    invert_poses: bool | None = None
    columns: str | None = None
    prior: PriorSection | None = None
    axis_offset: Length | None = None
    joints: str | None = None
    """With a `robot_model`, instead of `poses`."""
    robot_model: str | None = None
    base_frame: str | None = None
    tool_frame: str | None = None
    joint_columns: str | None = None


@dataclass(frozen=True, kw_only=True)
class ScaleBarSection(_Section):
    points: tuple[Index, Index]
    length: Size
    sigma: Size
    check_only: bool = False


@dataclass(frozen=True, kw_only=True)
class CameraKeys(_Section):
    mount: Mount = "eye-in-hand"
    images: Files | None = None
    video: str | None = None
    times: str | None = None
    observations: str | dict[Name, str] | None = None
    image_size: Annotated[tuple[int, int], Parsed(parse_image_size)] | None = None
    target_poses: Files | dict[Name, Files] | None = None
    target_pose_format: str | None = None
    target_length_unit: str | None = None
    target_angle_unit: str | None = None
    invert_target_poses: bool | None = None
    target_columns: str | None = None
    observation_columns: str | None = None
    unknown_scale: bool = False
    odometry: bool = False
    pairing: Literal["order", "time"] | None = None
    clock_offset: Seconds | None = None
    stations: list[Index] | None = None
    sees: list[Name] | None = None
    intrinsics: str | None = None
    intrinsics_mode: IntrinsicsMode = "prior"
    lens: str | None = None
    focal_length: Size | None = None
    pixel_pitch: Size | None = None
    camera_prior: PriorSection | None = None
    masks: str | None = None
    depth: Files | None = None


@dataclass(frozen=True, kw_only=True)
class TargetKeys(_Section):
    target: str | None = None
    points: str | None = None
    point_sigma: Size | None = None
    target_prior: PriorSection | None = None
    surveyed_points: tuple[SurveyedPointSection, ...] = ()
    scale_bars: tuple[ScaleBarSection, ...] = ()
    point_position: Position | None = None
    tip: str | None = None


@dataclass(frozen=True, kw_only=True)
class CameraSection(CameraKeys):
    name: Name
    parent: Name | None = None
    poses: Files | dict[Name, Files] | None = None
    """The robot's pose at each of this camera's views, if no one file has all stations."""


@dataclass(frozen=True, kw_only=True)
class TargetSection(TargetKeys):
    name: Name
    parent: Literal["tool", "base"] | Name | None = None


@dataclass(frozen=True, kw_only=True)
class Description(CameraKeys, TargetKeys):
    """Top-level camera and target keys are defaults for the entries of `cameras` and `targets`."""

    poses: Files | None = None
    pose_format: str | None = None
    length_unit: str | None = None
    angle_unit: str | None = None
    invert_poses: bool | None = None
    columns: str | None = None
    joints: str | None = None
    joint_columns: str | None = None
    robot_model: str | None = None
    robot_type: RobotType = "articulated"
    axis_offset: Length | None = None
    robot_odometry: bool = False
    orientation_only: bool = False
    reference_poses: Files | None = None
    reference_pose_format: str | None = None
    reference_length_unit: str | None = None
    reference_angle_unit: str | None = None
    invert_reference_poses: bool | None = None
    reference_columns: str | None = None
    base_poses: Files | None = None
    base_pose_format: str | None = None
    base_length_unit: str | None = None
    base_angle_unit: str | None = None
    invert_base_poses: bool | None = None
    base_columns: str | None = None
    base_height: Length | None = None
    links: tuple[LinkSection, ...] = ()
    depth_unit: Size | None = None
    bag: str | None = None
    image_topic: str | None = None
    pose_topic: str | None = None
    camera_info_topic: str | None = None
    still_seconds: Seconds | None = None
    still_distance: Size | None = None
    still_degrees: Positive | None = None
    still_grey_levels: Positive | None = None
    base_frame: str | None = None
    tool_frame: str | None = None
    work_folder: str | None = None
    colmap_model: str | None = None
    cameras: tuple[CameraSection, ...] = ()
    targets: tuple[TargetSection, ...] = ()


KEYS = {field.name: field.type for field in fields(Description)}

# Giving one of these on the command line replaces whichever the file has.
_ALTERNATIVES = ({"images", "video", "observations", "target_poses"}, {"target", "points"})
_Entry = TypeVar("_Entry", CameraSection, TargetSection)


def describe(path: Path | None, overrides: Mapping[str, Any]) -> tuple[Description, dict[str, Any]]:
    """The checked description, and the document that it came from with all paths absolute.

    The description lists at least one camera and one target, each with all its keys.
    """
    document = {} if path is None else _load(path)
    given = _normalised(dict(overrides), Path.cwd())
    replaced = set(given).union(*(keys for keys in _ALTERNATIVES if keys & set(given)))
    for section in (document, *_entries(document, "cameras"), *_entries(document, "targets")):
        for key in replaced & set(section):
            del section[key]
    document |= given
    top = _checked(document, path or "Input")

    def completed(entries: Sequence[_Entry], key: str, kind: type) -> tuple[_Entry, ...]:
        return tuple(
            replace(
                entry,
                **{
                    f.name: getattr(top, f.name) for f in fields(kind) if f.name not in written_keys
                },
            )
            for entry, written_keys in zip(entries, _entries(document, key) or [{}], strict=True)
        )

    cameras = completed(top.cameras or [CameraSection(name="camera")], "cameras", CameraKeys)
    targets = completed(top.targets or [TargetSection(name="target")], "targets", TargetKeys)
    return replace(top, cameras=cameras, targets=targets), document


def _load(path: Path) -> dict[str, Any]:
    from fgcalib.read.formats.documents import load_document
    from fgcalib.read.formats.validation import check_version

    loaded = load_document(path)
    if not isinstance(loaded, dict):
        raise InputError(
            f"{path}: expected a recording.yaml, with keys such as images, poses and target. "
            "Give a pose file with --poses."
        )
    document: dict[str, Any] = _normalised(loaded, path.absolute().parent)
    header = {"format": document.pop("format", FORMAT), "version": document.pop("version", VERSION)}
    check_version(header, FORMAT, VERSION, path)
    return document


def _checked(document: dict[str, Any], where: object) -> Description:
    # The usual flags are plain text, and loading pydantic takes longer than a solve.
    allowed = {key: get_args(KEYS.get(key)) for key in document}
    if all(
        isinstance(value, str) and (str in allowed[k] or value in allowed[k])
        for k, value in document.items()
    ):
        return Description(**document)
    from pydantic import TypeAdapter

    from fgcalib.read.formats.validation import validated

    keys = [*KEYS, "name", "parent", "child", "prior"]
    return validated(TypeAdapter(Description), document, where, "See docs/recording.md.", keys)


def _entries(document: dict[str, Any], key: str) -> list[dict[str, Any]]:
    entries = document.get(key)
    return (
        [entry for entry in entries if isinstance(entry, dict)] if isinstance(entries, list) else []
    )


def _normalised(value: Any, folder: Path) -> Any:
    """Keys in one spelling, absent ones dropped, and paths anchored at `folder`."""
    if isinstance(value, list | tuple):
        return [_normalised(entry, folder) for entry in value]
    if not isinstance(value, dict):
        return value
    named = {str(key).strip().lower().replace("-", "_"): setting for key, setting in value.items()}
    return {
        key: _anchored(setting, folder) if key in PATH_KEYS else _normalised(setting, folder)
        for key, setting in named.items()
        if setting is not None
    }


def _anchored(value: Any, folder: Path) -> Any:
    if isinstance(value, list | tuple):
        return [_anchored(entry, folder) for entry in value]
    if isinstance(value, dict):
        return {name: _anchored(entry, folder) for name, entry in value.items()}
    if not isinstance(value, str | os.PathLike):
        return value
    text = os.path.expanduser(value)  # noqa: PTH111 (Path raises for an unknown user)
    if "\\" in text and not os.path.lexists(folder / text):
        text = text.replace("\\", "/")  # written on Windows
    is_pattern = not os.path.lexists(folder / text) and any(mark in text for mark in "*?[")
    return os.path.normpath(Path(glob.escape(str(folder)) if is_pattern else folder) / text)
