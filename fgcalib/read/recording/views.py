"""A camera's side of a recording: its views, each paired with a station."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.messages import counted
from fgcalib.common.pose_formats import PoseConvention
from fgcalib.common.units import unit_named
from fgcalib.data.image import ImageSource
from fgcalib.data.recording import PoseFile, Target, View
from fgcalib.errors import InputError, Notice
from fgcalib.read.images import list_images
from fgcalib.read.limits import MAX_VIEWS, check_limit
from fgcalib.read.observations import read_observations
from fgcalib.read.poses import holds_target_poses
from fgcalib.read.poses.rows import Freedom
from fgcalib.read.recording.description import CameraSection, Description
from fgcalib.read.recording.image_views import (
    Shot,
    at_times_of_rows,
    bag_shots,
    file_shots,
    video_shots,
    with_depth_images,
)
from fgcalib.read.recording.merged_poses import joined
from fgcalib.read.recording.pairing import paired_in_order, pairs_by_time
from fgcalib.read.recording.same_poses import check_own_poses
from fgcalib.read.recording.stations import CONVENTION_KEYS, RobotSide, read_pose_file

_SOURCES = "images", "video", "observations", "target_poses"


_Source = TypeVar("_Source")


def read_views(
    section: CameraSection,
    description: Description,
    robot: RobotSide,
    seen: Mapping[int, Target],
    warnings: list[Notice],
) -> tuple[list[View], PoseFile | None]:
    if section.poses and not section.target_poses:
        raise InputError(
            f"{section.name}: a camera's own `poses` go with `target_poses`. For images, give "
            "`poses` at the top level, and each camera's rows under `stations`."
        )
    given = [key for key in _SOURCES if getattr(section, key)]
    if len(given) > 1:
        flags = " and ".join(f"--{key.replace('_', '-')}" for key in given)
        raise InputError(f"{section.name}: {flags} exclude each other. Give one of them.")
    if section.depth and not (section.images or section.observations):
        raise InputError(f"{section.name}: --depth goes with --images or --observations.")
    if section.times and not (section.images or section.video):
        raise InputError(f"{section.name}: --times goes with --images or --video.")
    if section.observations:
        unit = description.depth_unit
        return _observed_views(section, section.observations, robot, seen, warnings, unit), None
    shots: Sequence[Shot] = ()
    if section.images:
        shots = with_depth_images(section, file_shots(section, section.images, robot, description))
    elif section.video:
        shots = video_shots(section, section.video, robot)
    elif robot.bag:
        shots = bag_shots(robot)
    if shots:
        return [shot.view(target, seen) for shot in shots for target in seen], None
    source = section.target_poses
    if source is None and section.target_columns:  # they are beside the robot's
        source = description.poses or description.bag or description.joints
    if source is None and description.poses and holds_target_poses(description.poses):
        source = description.poses
    if source is None:
        raise InputError(
            f"{section.name}: its views are missing. Give --images, --observations or "
            "--target-poses."
        )
    freedom: Freedom = "orientation" if description.orientation_only else "articulated"
    return _pose_views(section, _by_target(section, source, seen), robot, seen, freedom)


def _by_target(
    section: CameraSection, source: _Source | dict[str, _Source], seen: Mapping[int, Target]
) -> dict[int, _Source]:
    if isinstance(source, dict):
        return {index: source[target.name] for index, target in seen.items()}
    if len(seen) > 1:
        raise InputError(
            f"{section.name}: with several targets, say which one its file is of, as in "
            f"`{{{next(iter(seen.values())).name}: FILE}}`."
        )
    return dict.fromkeys(seen, source)


def _observed_views(
    section: CameraSection,
    source: str | dict[str, str],
    robot: RobotSide,
    seen: Mapping[int, Target],
    warnings: list[Notice],
    depth_unit: float | None,
) -> list[View]:
    views = []
    for index, path in _by_target(section, source, seen).items():
        unit = section.target_length_unit
        table = read_observations(
            path,
            one_point=seen[index].is_point,
            unit=unit and (unit_named(unit) or unit),
            columns=section.observation_columns,
            depth_unit=depth_unit,
            stations=len(robot.stations),
            prefers_times=section.pairing == "time" or section.clock_offset is not None,
        )
        observed, board = table.by_view, seen[index].board
        if table.inferred_unit:
            message = f"{Path(path).name}: read in mm. Pin it with --target-length-unit mm"
            warnings.append(Notice("format-inferred", message))
        nothing = np.empty(0, np.intp), np.empty((0, 2 + (table.kind != "pixels")))
        if table.times is None and max(observed) >= len(robot.stations):
            raise InputError(
                f"{path}: it has view {max(observed)}, but {robot.name} has only "
                f"{counted(len(robot.stations), 'pose')}. `view` is the pose's row, from 0.",
                code="count-mismatch",
            )
        highest = max(int(ids.max()) for ids, _ in observed.values())
        if board and highest >= len(board.points):
            raise InputError(
                f"{path}: it has point {highest}, but {board.spec} has only points 0 to "
                f"{len(board.points) - 1}. Check --target, and count points from 0."
            )
        shots = _observed_shots(section, table.times, robot, path)
        for number, shot in enumerate(with_depth_images(section, shots)):
            ids, values = observed.get(number, nothing)
            view = replace(shot.view(index, seen), point_ids=ids)
            if table.kind == "positions":
                views.append(replace(view, positions=values))
            else:
                depths = None if table.kind == "pixels" else values[:, 2]
                views.append(replace(view, pixels=values[:, :2], depths=depths))
    return views


def _observed_shots(
    section: CameraSection, times: Array | None, robot: RobotSide, path: str
) -> list[Shot]:
    if times is None:
        shots = [Shot(f"view {station}", station) for station in range(len(robot.stations))]
        return at_times_of_rows(section, shots, robot)
    if pairs_by_time(section, True, robot, path):
        return [Shot(f"view {number}", None, time) for number, time in enumerate(times.tolist())]
    stations = paired_in_order(section, len(times), "timed view", robot)
    return [Shot(f"view {number}", station) for number, station in enumerate(stations)]


def _pose_views(
    section: CameraSection,
    sources: Mapping[int, str | list[str]],
    robot: RobotSide,
    seen: Mapping[int, Target],
    freedom: Freedom,
) -> tuple[list[View], PoseFile]:
    convention = PoseConvention(*(getattr(section, key) for key in CONVENTION_KEYS["target"]))
    views, files = [], []
    for index, source in sources.items():
        file, reading = read_pose_file(source, convention, "target", freedom)
        check_own_poses(source, file, robot, "target")
        count, lost = len(reading.poses), set(reading.lost)
        check_limit(count, MAX_VIEWS, "target poses", file.name)
        timed = pairs_by_time(section, reading.times is not None, robot, file.name)
        stations = None if timed else _pose_stations(section, seen[index], file, robot)
        for row, name in enumerate(reading.names):
            view = View(
                (f"pose {name}" if name.isdigit() else name)
                + (f" ({file.name})" if len(sources) > 1 else ""),
                None if stations is None else stations[row],
                target=index,
                camera_from_target=reading.poses[row],
                covariance=None if reading.covariances is None else reading.covariances[row],
                time=float(reading.times[row]) if timed and reading.times is not None else None,
                problem="its pose is missing" if row in lost else None,
                place=f"pose {row + 1} ({file.places[row]})" if name.isdigit() else None,
            )
            views.append(view)
        files.append(file)
    return views, files[0] if len(files) == 1 else joined(files)


def _pose_stations(
    section: CameraSection, target: Target, file: PoseFile, robot: RobotSide
) -> Sequence[int]:
    count = len(file.readings[0].poses)
    if not section.poses:
        return paired_in_order(section, count, "target pose", robot)
    key = section.name, target.name if isinstance(section.poses, dict) else None
    stations = robot.stations_by_file.get(key, [])
    if len(stations) != count:
        raise InputError(
            f"{file.name} has {counted(count, 'pose')}, but {section.name}'s `poses` have "
            f"{len(stations)} for {target.name}. They pair one to one: give each file of "
            "`target_poses` a file of `poses` with as many rows.",
            code="count-mismatch",
        )
    return stations


def read_masks(sections: Sequence[CameraSection], views: Sequence[View]) -> dict[str, ImageSource]:
    """By view name: one mask for all of a camera's images, or a folder with one named as each."""
    masks: dict[str, ImageSource] = {}
    for index, section in enumerate(sections):
        files = list_images(section.masks) if section.masks else []
        by_stem = {file.stem: file for file in files}
        for view in views:
            if files and view.camera == index and isinstance(view.image, Path):
                single = files[0] if len(files) == 1 else None
                mask = by_stem.get(view.image.name) or by_stem.get(view.image.stem) or single
                if mask is None:
                    raise InputError(
                        f"{section.masks}: there is no mask for {view.image.name}. Name it "
                        f"{view.image.stem}.png or {view.image.name}.png."
                    )
                masks[view.name] = mask
    return masks
