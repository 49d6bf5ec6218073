"""The pose files of a pair, and the trials of their readings."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from fgcalib.common.geometry import Array, invert, make_pose
from fgcalib.data.recording import PoseFile, Reading, Recording
from fgcalib.errors import Notice
from fgcalib.initialise.pairs import Pair
from fgcalib.initialise.trials import (
    LinkReadings,
    Trial,
    rows_of,
    trials_of,
)

_COMBINATIONS = 4000
_FEW = 4


def files_of(
    recording: Recording, pair: Pair, settled: Collection[str | int] = ()
) -> list[PoseFile]:
    """Those of the pair's reported links, then the sensor's if it measures poses.

    `settled` has the links' children and the cameras whose files already have their reading.
    """
    given = {"tool": recording.robot_pose_file, **recording.link_pose_files}
    files = [
        (given.get(child) if child not in settled else None)
        or _as_file(
            "The robot poses" if child == "tool" else f"The poses of {child}",
            np.array([station.report(child) for station in recording.stations]),
        )
        for child in pair.reported
    ]
    if not pair.measured:
        return files
    seen = [view.camera_from_target for view in recording.views if view.camera == pair.camera]
    file = recording.target_pose_files.get(pair.camera) if pair.camera not in settled else None
    return [*files, file or _as_file("The target poses", np.array(seen))]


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
    robots = _combinations(pair, [file.readings[:1] for file in files])
    sensors = files[-1].readings[:1] if pair.measured else [None]
    return Trial(robots, sensors, pair, rows_of(recording, pair))


def allowed_readings(pair: Pair, files: list[PoseFile]) -> list[Sequence[Reading]]:
    """Of each file. What the loop cannot tell keeps its usual reading.

    An inversion is guessed only where the camera's position tells it. Without turning, angles
    that are read too small would only seem less noisy.
    """

    def allowed(file: PoseFile) -> Sequence[Reading]:
        may_invert = pair.is_reversible or (pair.sensor_drifts and file is files[-1])
        readings = [r for r in file.readings if may_invert or not r.inverted] or file.readings
        return [r for r in readings if pair.turns or r.angle_unit == readings[0].angle_unit]

    return list(map(allowed, files))


def allowed_trials(recording: Recording, pair: Pair, files: list[PoseFile]) -> list[Trial]:
    allowed = allowed_readings(pair, files)
    sensors = allowed[-1] if pair.measured else None
    return trials_of(recording, pair, _combinations(pair, allowed), sensors)


def all_trials(recording: Recording, pair: Pair, files: list[PoseFile]) -> list[Trial]:
    """With the readings that were ruled out too: for all links alike, or for one of them."""
    allowed, possible = allowed_readings(pair, files), [file.all_readings() for file in files]
    if not pair.turns:
        units = (readings[0].angle_unit for readings in allowed)
        possible = [
            [r for r in rs if r.angle_unit in (unit, None)]
            for rs, unit in zip(possible, units, strict=True)
        ]
    robots = _combinations(pair, possible)
    for number in range(len(pair.reported)) if len(pair.reported) > 1 else ():
        robots += _combinations(pair, [*allowed[:number], possible[number], *allowed[number + 1 :]])
    return trials_of(recording, pair, robots, possible[-1] if pair.measured else None)


def _combinations(pair: Pair, options: Sequence[Sequence[Reading]]) -> list[LinkReadings]:
    """Of the readings of the pair's links, the most usual first."""
    options = options[: len(pair.reported)]
    layouts = [list(dict.fromkeys(reading.layout for reading in each)) for each in options]
    if all(set(other) == set(layouts[0]) for other in layouts[1:]) and len(options) > 1:
        # One tracker writes all its markers in the same way.
        alike = (
            [[r for r in each if r.layout == layout] for each in options] for layout in layouts[0]
        )
        chosen = [readings for each in alike for readings in product(*each)]
    else:
        most = int(_COMBINATIONS ** (1.0 / max(sum(len(each) > _FEW for each in options), 1)))
        ranks = sorted(product(*(range(min(len(each), most)) for each in options)), key=sum)
        chosen = [tuple(each[n] for each, n in zip(options, rank, strict=True)) for rank in ranks]
    return [LinkReadings(dict(zip(pair.reported, readings, strict=True))) for readings in chosen]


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
