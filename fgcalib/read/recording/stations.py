"""The robot's side of a recording: its stations, from poses, joint values or a bag."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fgcalib.common.geometry import Array, invert, rotation_angle
from fgcalib.common.messages import degrees, millimetres
from fgcalib.common.pose_formats import FORMATS, PoseConvention
from fgcalib.common.units import METRES
from fgcalib.data.recording import PoseFile, Reading
from fgcalib.errors import InputError
from fgcalib.read.poses import PoseReading, PoseSource, read_poses
from fgcalib.read.poses.rows import Freedom, Role
from fgcalib.read.recording.description import Description, TargetSection
from fgcalib.read.recording.merged_poses import merged
from fgcalib.robot.kinematics import Kinematics
from fgcalib.robot.station import Station

if TYPE_CHECKING:
    from fgcalib.read.ros.bags import BagRecording

CONVENTION_KEYS = {
    "robot": ("pose_format", "length_unit", "angle_unit", "invert_poses", "columns"),
    **{
        role: (
            f"{role}_pose_format",
            f"{role}_length_unit",
            f"{role}_angle_unit",
            f"invert_{role}_poses",
            f"{role}_columns",
        )
        for role in ("target", "reference", "base")
    },
    "link": (),
}
# A controller's own calibration differs from the nominal model by less than this.
_MODEL_TOLERANCE = (np.radians(2.0), 0.02)
_DENSE_INTERVAL = 0.25  # seconds


@dataclass(frozen=True, eq=False)
class RobotSide:
    name: str
    stations: list[Station]
    file: PoseFile | None = None
    image_names: list[str] | None = None
    kinematics: Kinematics | None = None
    bag: BagRecording | None = None
    stations_by_file: Mapping[Hashable, list[int]] = field(default_factory=dict)
    """Where cameras have `poses` of their own: by the camera's name and the target's, or None."""
    row_names: Sequence[str] = ()
    """Each pose's file stem, key, or row from 0."""
    frame_names: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def times(self) -> Array | None:
        times = [station.time for station in self.stations]
        return None if None in times else np.array(times)

    @property
    def is_trajectory(self) -> bool:
        """Whether its poses follow each other too quickly to be stations at rest."""
        steps = np.diff(np.sort([] if self.times is None else self.times))
        return bool(len(steps) and np.median(steps) < _DENSE_INTERVAL)


def read_pose_file(
    source: PoseSource, convention: PoseConvention, role: Role, freedom: Freedom = "articulated"
) -> tuple[PoseFile, PoseReading]:
    """The file with all its possible readings, and the most usual reading."""
    read = partial(read_poses, source, role=role, freedom=freedom, may_be_lost=True)
    allowed = read(convention)

    names = CONVENTION_KEYS[role]

    def adapted(readings: Sequence[PoseReading]) -> list[Reading]:
        return [
            Reading(
                reading.poses,
                reading.flags,
                reading.description,
                bool(reading.convention.inverted),
                {
                    name: value
                    for name, value in zip(names, vars(reading.convention).values(), strict=False)
                    if value
                },
                METRES[reading.convention.length_unit or "m"],
                _layout(reading.convention),
                reading.covariances,
                reading.convention.angle_unit,
            )
            for reading in readings
        ]

    @cache
    def all_readings() -> list[Reading]:
        readings = adapted(allowed)
        if convention != (undeclared := PoseConvention(columns=convention.columns)):
            with suppress(InputError):  # too many to try, or readable only as declared
                readings = adapted(read(undeclared))
        if len({reading.inverted for reading in readings}) > 1:
            return readings
        # The file states its direction, but only the inverse shows a wrong mounting.
        return readings + [
            Reading(
                invert(reading.poses),
                "",
                "the other way round",
                not reading.inverted,
                unit=reading.unit,
                layout=reading.layout,
            )
            for reading in readings
        ]

    places = [_without_folder(place) for place in allowed[0].places]
    file = PoseFile(source_name(source), adapted(allowed), all_readings, places, allowed[0].notices)
    return file, allowed[0]


def _layout(convention: PoseConvention) -> Hashable:
    form = FORMATS[convention.format or ""]
    return form.rotation, form.position, convention.angle_unit


def _without_folder(place: str) -> str:
    return place.rpartition(os.sep)[2]


def source_name(source: PoseSource) -> str:
    first = source[0] if isinstance(source, list | tuple) else source
    return Path(str(first)).name


def read_robot_side(description: Description) -> RobotSide:
    if description.bag:
        return _from_bag(description, description.bag)
    if bool(description.joints) != bool(description.robot_model):
        raise InputError("--joints and --robot-model go together: give both or neither.")
    convention = PoseConvention(*(getattr(description, key) for key in CONVENTION_KEYS["robot"]))
    if any(camera.poses for camera in description.cameras):
        return _from_cameras(description, convention)
    if description.joints and description.robot_model:
        from fgcalib.read.robot.joints import read_timed_joints
        from fgcalib.read.robot.model import read_robot_model

        kinematics = read_robot_model(
            description.robot_model, description.base_frame, description.tool_frame
        )
        declared = replace(convention, columns=description.joint_columns)
        joints, times = read_timed_joints(description.joints, kinematics, declared)
        poses = kinematics.forward(joints)
        if description.poses:
            _check_model(poses, description, read_poses(description.poses, convention))
        stations = list(map(Station, poses, joints, _listed(times, len(poses))))
        return RobotSide(source_name(description.joints), stations, kinematics=kinematics)
    if not description.poses:
        raise InputError(
            "The robot poses are missing. Give them with --poses, or give --joints with "
            "--robot-model, or --bag, or a recording.yaml."
        )
    return _from_poses(description, description.poses, convention)


def _from_poses(
    description: Description, source: PoseSource, convention: PoseConvention
) -> RobotSide:
    file, reading = read_pose_file(source, convention, "robot", freedom_of(description))
    times = _listed(reading.times, len(reading.poses))
    stations = with_reports([Station(np.eye(4), time=time) for time in times], "tool", reading)
    frames = _frame_names(reading.frames, convention.inverted)
    return RobotSide(
        file.name, stations, file, reading.image_names, row_names=reading.names, frame_names=frames
    )


def _listed(times: Array | None, count: int) -> list[float | None]:
    return [None] * count if times is None else list(times.tolist())


def _frame_names(frames: tuple[str, str], inverted: bool | None) -> dict[str, str]:
    ours = ("tool", "base") if inverted else ("base", "tool")
    return {frame: name for frame, name in zip(ours, frames, strict=True) if name}


def freedom_of(description: Description) -> Freedom:
    if description.orientation_only:
        return "orientation"
    if description.robot_type != "articulated":
        return description.robot_type
    if description.robot_odometry:
        return "planar"
    return "cartesian" if any(map(is_point, description.targets)) else "articulated"


def is_point(section: TargetSection) -> bool:
    return (section.target or "").strip().lower() == "point"


def with_reports(stations: Sequence[Station], child: str, reading: PoseReading) -> list[Station]:
    """The stations with a file's poses for the link to this frame."""
    reported = [s.reporting(child, pose) for s, pose in zip(stations, reading.poses, strict=True)]
    for row, covariance in enumerate(() if reading.covariances is None else reading.covariances):
        # A driver that knows no covariance fills it with zeros, or with zeros for some axes.
        if np.linalg.eigvalsh(covariance)[0] > 1e-14 * np.trace(covariance):
            given = {**reported[row].covariances, child: covariance}
            reported[row] = replace(reported[row], covariances=given)
    for row in reading.lost:
        reported[row] = replace(reported[row], lost=(*reported[row].lost, child))
    return reported


def _from_cameras(description: Description, convention: PoseConvention) -> RobotSide:
    if description.poses or description.joints or not all(c.poses for c in description.cameras):
        raise InputError(
            "Give `poses` at the top level, or for every camera in `cameras`, but not in both ways."
        )
    files: dict[Hashable, PoseFile] = {}
    for camera in description.cameras:
        sources = camera.poses.items() if isinstance(camera.poses, dict) else [(None, camera.poses)]
        for target, source in sources:
            file, reading = read_pose_file(
                source or "", convention, "robot", freedom_of(description)
            )
            if reading.lost:
                raise InputError(
                    f"{reading.places[reading.lost[0]]}: this pose is missing. Remove its row here "
                    "and in the target poses."
                )
            files[camera.name, target] = file
    file, stations_by_file = merged(files)
    stations = [Station(pose) for pose in file.readings[0].poses]
    return RobotSide(file.name, stations, file, stations_by_file=stations_by_file)


def _check_model(poses: Array, description: Description, readings: Sequence[PoseReading]) -> None:
    if len(readings[0].poses) != len(poses):
        raise InputError(
            f"{description.joints} has {len(poses)} rows, but {description.poses} has "
            f"{len(readings[0].poses)} poses. They must pair one to one.",
            code="count-mismatch",
        )
    gaps = [invert(poses) @ reading.poses for reading in readings]
    angle, distance = min(
        ((rotation_angle(gap).max(), np.linalg.norm(gap[:, :3, 3], axis=1).max()) for gap in gaps),
        key=sum,
    )
    if angle > _MODEL_TOLERANCE[0] or distance > _MODEL_TOLERANCE[1]:
        raise InputError(
            f"{description.robot_model}: with the joint values, it puts the tool up to "
            f"{millimetres(distance)} and {degrees(angle)} from the poses in {description.poses}. "
            "Give the model the controller's base and tool frames, or leave out --poses.",
            code="model-mismatch",
        )


def _from_bag(description: Description, path: str) -> RobotSide:
    from fgcalib.read.ros.bags import read_bag
    from fgcalib.read.ros.pauses import Stillness

    frames = f"{description.base_frame or ''}:{description.tool_frame or ''}"
    if all(c.target_poses or c.target_columns for c in description.cameras):  # it needs no images
        columns = description.pose_topic or description.columns or frames
        return _from_poses(
            description, path, PoseConvention(inverted=description.invert_poses, columns=columns)
        )
    given = {
        "seconds": description.still_seconds,
        "distance": description.still_distance,
        "angle": description.still_degrees and np.radians(description.still_degrees),
        "grey_levels": description.still_grey_levels,
    }
    bag = read_bag(
        path,
        image_topic=description.image_topic,
        pose_topic=description.pose_topic,
        base_frame=description.base_frame,
        tool_frame=description.tool_frame,
        camera_info_topic=description.camera_info_topic,
        stillness=Stillness(**{key: value for key, value in given.items() if value is not None}),
        with_path=description.robot_odometry,
        pairing=description.pairing or ("order" if any(given.values()) else None),
    )
    poses = invert(bag.base_from_tool) if description.invert_poses else bag.base_from_tool
    names = _frame_names(bag.frames, description.invert_poses)
    if bag.camera_frame:
        names[description.cameras[0].name] = bag.camera_frame
    stations = [
        Station(pose, time=time)
        for pose, time in zip(poses, _listed(bag.times, len(poses)), strict=True)
    ]
    return RobotSide(source_name(path), stations, bag=bag, frame_names=names)
