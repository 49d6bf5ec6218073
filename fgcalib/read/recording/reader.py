"""From a recording.yaml, or the same keys as arguments, to a `Recording`."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fgcalib.common.messages import listing
from fgcalib.data.intrinsics import lens_named
from fgcalib.data.recording import (
    Camera,
    PoseFile,
    PosePrior,
    Recording,
    RobotType,
    ScaleBar,
    SceneSource,
    Target,
    View,
)
from fgcalib.errors import InputError, Notice
from fgcalib.read.formats.text import guessed_code_page, read_bytes
from fgcalib.read.points import read_points
from fgcalib.read.poses.sources import mount_of_samples
from fgcalib.read.recording.description import (
    CameraSection,
    Description,
    PriorSection,
    TargetSection,
    describe,
)
from fgcalib.read.recording.links import described_links, standing_frame, with_link_poses
from fgcalib.read.recording.stations import RobotSide, freedom_of, read_robot_side
from fgcalib.read.recording.surveys import surveyed_points
from fgcalib.read.recording.views import read_masks, read_views
from fgcalib.targets import Board, parse_target

if TYPE_CHECKING:
    from fgcalib.read.intrinsics import IntrinsicsFile


def read_recording(path: str | os.PathLike[str] | None = None, /, **keys: Any) -> Recording:
    """Read a recording from its files.

    Args:
        path: a recording.yaml (or its folder), or the journal of an online calibration.
        keys: the keys of recording.yaml, which override the file's: ``images``, ``poses``,
            ``target``, ``mount``, ``pose_format``, ``intrinsics`` and so on.

    Images are only listed here; `calibrate` detects the target in them.
    """
    file = None if path is None else Path(path)
    if file is not None and os.path.isdir(file):  # noqa: PTH112 (Path raises for a long name)
        file = file / "recording.yaml"
    if file is not None and _is_journal(file):
        return _from_journal(file, keys)
    description, inputs = describe(file, keys)
    if "mount" not in inputs and (implied := _keys_of_samples(description)):
        description, inputs = describe(file, keys | implied)
    robot, link_files = with_link_poses(description, read_robot_side(description))
    camera_sections = list(description.cameras)
    targets = [_target(section, description) for section in description.targets]
    warnings = [*_encoding_notices(file, description), *(robot.bag.notices if robot.bag else ())]
    cameras = [
        _camera(section, description, robot.bag.intrinsics if robot.bag else None, warnings)
        for section in camera_sections
    ]
    views: list[View] = []
    pose_files: dict[int, PoseFile] = {}
    for index, section in enumerate(camera_sections):
        seen = _seen_targets(section, description, targets)
        camera_views, pose_file = read_views(section, description, robot, seen, warnings)
        prefix = f"{section.name}/" if len(cameras) > 1 else ""
        views += [replace(view, name=prefix + view.name, camera=index) for view in camera_views]
        if pose_file:
            pose_files[index] = pose_file
    for read in filter(None, (robot.file, *link_files.values(), *pose_files.values())):
        warnings += read.notices
    return Recording(
        cameras,
        targets,
        robot.stations,
        views,
        robot_type=_robot_type(description, robot),
        axis_offset=description.axis_offset,
        kinematics=robot.kinematics,
        scene=SceneSource(
            read_masks(camera_sections, views), description.work_folder, description.colmap_model
        ),
        robot_pose_file=robot.file,
        target_pose_files=pose_files,
        warnings=warnings,
        inputs=inputs,
        link_pose_files=link_files,
        frame_names=robot.frame_names,
        **_rig_keys(description),
    )


def _keys_of_samples(description: Description) -> dict[str, Any]:
    """The mounting, where none is given and the robot's file depends on it."""
    sections = description.cameras
    is_alone = len(sections) == 1 and not (
        sections[0].target_poses or sections[0].images or sections[0].video
    )
    mount = mount_of_samples(description.poses) if description.poses and is_alone else None
    if mount == "unknown":
        raise InputError(
            f"{description.poses}: these samples of easy_handeye2 do not say how the camera is "
            "mounted, and both ways fit them. Give --mount eye-in-hand or --mount eye-to-hand.",
            code="format-ambiguous",
        )
    return {"mount": mount} if mount else {}


def _encoding_notices(file: Path | None, description: Description) -> list[Notice]:
    named = [s.name for sections in (description.cameras, description.targets) for s in sections]
    names = [name for name in named if not name.isascii()]
    if file is None or not names or not (page := guessed_code_page(read_bytes(file))):
        return []
    message = (
        f"{file} is not Unicode, so its names were read in the code page {page}, as "
        f"{listing(names)}. If that is wrong, save it as UTF-8."
    )
    return [Notice("encoding-guessed", message)]


def _rig_keys(description: Description) -> dict[str, Any]:
    return {
        "links": [described.link for described in described_links(description)],
        "robot_odometry": description.robot_odometry,
        "orientation_only": description.orientation_only,
        "depth_unit": description.depth_unit,
    }


def _robot_type(description: Description, robot: RobotSide) -> RobotType:
    """A single point's poses may be positions alone without the robot being declared cartesian."""
    if freedom_of(description) != "cartesian" or description.robot_type != "articulated":
        return description.robot_type
    rotations = np.array([station.base_from_tool[:3, :3] for station in robot.stations])
    return "cartesian" if np.allclose(rotations, np.eye(3)) else "articulated"


def read_rig(path: Path) -> Recording:
    """The cameras, the targets and the robot model of a recording.yaml, without its views."""
    description = describe(path / "recording.yaml" if os.path.isdir(path) else path, {})[0]  # noqa: PTH112
    warnings: list[Notice] = []
    kinematics = None
    if description.robot_model:
        from fgcalib.read.robot.model import read_robot_model

        frames = description.base_frame, description.tool_frame
        kinematics = read_robot_model(description.robot_model, *frames)
    return Recording(
        [_camera(section, description, None, warnings) for section in description.cameras],
        [_target(section, description) for section in description.targets],
        [],
        [],
        description.robot_type,
        description.axis_offset,
        kinematics,
        warnings=warnings,
        **_rig_keys(description),
    )


def _is_journal(file: Path) -> bool:
    if file.suffix.lower() in (".yaml", ".yml"):
        return False
    from fgcalib.read.journal import is_journal

    return is_journal(file)


def _from_journal(file: Path, keys: dict[str, Any]) -> Recording:
    from fgcalib.read.journal_recording import read_journal

    if given := [key.replace("_", "-") for key, value in keys.items() if value is not None]:
        raise InputError(f"{file}: a journal describes its own rig. Leave out --{given[0]}.")
    return read_journal(file)


def _prior(section: PriorSection | None) -> PosePrior | None:
    return None if section is None else PosePrior(section.pose, section.covariance)


def _camera_parent(section: CameraSection, description: Description) -> str:
    usual = "tool" if section.mount == "eye-in-hand" else standing_frame(description)
    return section.parent or usual


def _camera(
    section: CameraSection,
    description: Description,
    supplied: "IntrinsicsFile | None",
    warnings: list[Notice],
) -> Camera:
    if section.intrinsics:
        from fgcalib.read.intrinsics import read_intrinsics

        supplied = read_intrinsics(section.intrinsics, section.name)
    warnings += supplied.notices if supplied else []
    if (section.focal_length is None) != (section.pixel_pitch is None):
        raise InputError("--focal-length and --pixel-pitch go together: give both or neither.")
    if section.intrinsics_mode == "hold" and not supplied:
        raise InputError("There are no intrinsics to hold. Give them with --intrinsics.")
    return Camera(
        section.name,
        _camera_parent(section, description),
        image_size=section.image_size,
        intrinsics=supplied.intrinsics if supplied else None,
        intrinsics_mode=section.intrinsics_mode,
        lens=section.lens and lens_named(section.lens).name,
        focal_length=section.focal_length and section.focal_length / (section.pixel_pitch or 1.0),
        prior=_prior(section.camera_prior),
        unknown_scale=section.unknown_scale,
        drifts=section.odometry,
        clock_offset=section.clock_offset,
    )


def _target(section: TargetSection, description: Description) -> Target:
    board = None
    if section.points:
        board = Board(Path(section.points).name, read_points(section.points))
    elif section.target is not None and section.target.strip().lower() != "none":
        board = parse_target(section.target)
    parents = {_camera_parent(camera, description) for camera in description.cameras}
    others = {"tool": standing_frame(description), standing_frame(description): "tool"}
    if section.parent is None and (len(parents) > 1 or not parents <= others.keys()):
        raise InputError(
            f"With {'fixed and tool-mounted cameras mixed' if len(parents) > 1 else 'this rig'}, "
            f"the target {section.name} needs its `parent`, such as base or tool, in a `targets` "
            "list. See docs/recording.md."
        )
    parent = section.parent or others[parents.pop()]
    return Target(
        section.name,
        parent,
        board,
        point_sigma=section.point_sigma,
        prior=_prior(section.target_prior),
        surveyed_points=list(surveyed_points(section, board, parent)),
        scale_bars=[
            ScaleBar(*b.points, b.length, b.sigma, b.check_only) for b in section.scale_bars
        ],
    )


def _seen_targets(
    section: CameraSection, description: Description, targets: list[Target]
) -> dict[int, Target]:
    names = [target.name for target in targets]
    by_target = [
        source
        for source in (section.observations, section.target_poses)
        if isinstance(source, dict)
    ]
    wanted = list(by_target[0]) if by_target else section.sees or names
    if unknown := [name for name in wanted if name not in names]:
        raise InputError(
            f"{section.name}: there is no target {unknown[0]!r}. The targets are: {listing(names)}."
        )
    seen = {names.index(name): targets[names.index(name)] for name in wanted}
    sections = description.targets
    undeclared = any(sections[i].target is None and not sections[i].points for i in seen)
    has_bag_images = description.bag and not (section.target_poses or section.target_columns)
    if undeclared and (section.images or section.video or section.observations or has_bag_images):
        raise InputError(
            "The target is missing. Describe the board, as in --target chessboard:9x6:25mm, or "
            "use --target none for a scene without one."
        )
    return seen
