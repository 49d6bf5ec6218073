"""The pose files of a pair, and the trials of their readings."""

from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array, invert, make_pose
from fgcalib.data.recording import PoseFile, Reading, Recording, reported_poses
from fgcalib.errors import Notice
from fgcalib.initialise.pairs import Pair
from fgcalib.initialise.trials import (
    Trial,
    rows_of,
    trials_of,
)


def files_of(recording: Recording, pair: Pair, *, is_first: bool = True) -> list[PoseFile]:
    """The robot's poses, and the sensor's if it measures poses."""
    robot_file = recording.robot_pose_file
    if robot_file is None or not is_first:
        robot_file = _as_file("The robot poses", reported_poses(recording))
    if not pair.measured:
        return [robot_file]
    seen = [view.camera_from_target for view in recording.views if view.camera == pair.camera]
    sensor_file = recording.target_pose_files.get(pair.camera)
    return [robot_file, sensor_file or _as_file("The target poses", np.array(seen))]


def _as_file(name: str, poses: Array) -> PoseFile:
    """Poses that came as arrays have one reading, but can be mistaken in the same ways."""
    given = Reading(poses, "", "as given", layout="given")

    def all_readings() -> list[Reading]:
        small = make_pose(poses[:, :3, :3], poses[:, :3, 3] / 1e3)
        other = Reading(invert(poses), "", "the other way round", True, layout="given")
        both = f"{other.description} and in millimetres"
        return [
            given,
            replace(given, poses=small, description="in millimetres rather than metres", unit=1e-3),
            other,
            replace(other, poses=invert(small), description=both, unit=1e-3),
        ]

    return PoseFile(name, [given], all_readings)


def usual_trial(recording: Recording, pair: Pair, files: list[PoseFile]) -> Trial:
    sensors = files[1].readings[:1] if len(files) > 1 else [None]
    return Trial(files[0].readings[:1], sensors, pair, rows_of(recording, pair))


def allowed_trials(recording: Recording, pair: Pair, files: list[PoseFile]) -> list[Trial]:
    sensors = files[1].readings if len(files) > 1 else None
    return trials_of(recording, pair, files[0].readings, sensors)


def all_trials(recording: Recording, pair: Pair, files: list[PoseFile]) -> list[Trial]:
    sensors = files[1].all_readings() if len(files) > 1 else None
    return trials_of(recording, pair, files[0].all_readings(), sensors)


def with_link_reading(recording: Recording, child: str, reading: Reading) -> Recording:
    """The recording with the link to this frame as the reading has it."""
    stations = [
        s.reporting(child, p) for s, p in zip(recording.stations, reading.poses, strict=True)
    ]
    if reading.covariances is not None:
        stations = [
            replace(station, covariances={**station.covariances, child: covariance})
            if child in station.covariances
            else station
            for station, covariance in zip(stations, reading.covariances, strict=True)
        ]
    return replace(recording, stations=stations)


def with_sensor_reading(recording: Recording, camera: int, reading: Reading) -> Recording:
    poses = iter(reading.poses)
    views = [
        replace(view, camera_from_target=next(poses)) if view.camera == camera else view
        for view in recording.views
    ]
    return replace(recording, views=views)


def with_reading_noted(
    recording: Recording, file: PoseFile, reading: Reading, *, pins: bool, is_guess: bool = False
) -> Recording:
    """The recording with a note on how the file was read. `pins` keeps that in its inputs."""
    if pins:
        recording = replace(recording, inputs={**recording.inputs, **reading.keys})
    if len(file.readings) == 1:
        return recording
    guess = (
        " The inversion is a guess from the camera's position: the other mounting would fit as "
        "well."
    )
    message = (
        f"{file.name}: read as {reading.description}.{guess * is_guess} Pin it with {reading.flags}"
    )
    code = "direction-guessed" if is_guess else "format-inferred"
    return recording.with_warnings(Notice(code, message))
