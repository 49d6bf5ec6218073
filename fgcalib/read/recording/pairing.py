"""Which station each of a camera's images, or of its target poses, belongs to."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path, PureWindowsPath

import numpy as np

from fgcalib.common.messages import counted, listing
from fgcalib.errors import InputError
from fgcalib.read.images import list_images
from fgcalib.read.recording.description import CameraSection, Description
from fgcalib.read.recording.stations import RobotSide

_STILL_SHARE = 0.01  # of the range of all poses, whose units are not known yet


def paired_in_order(
    section: CameraSection, count: int, noun: str, robot: RobotSide
) -> Sequence[int]:
    """The station of each of `count` images or target poses, in order."""
    stations = range(len(robot.stations)) if section.stations is None else section.stations
    if count != len(stations) and section.stations is None:
        still = _one_of_each_file(robot)
        stations = still if len(still) == count else stations
    if count != len(stations):
        other = (
            f"{robot.name} has {counted(len(stations), 'pose')}"
            if section.stations is None
            else f"its `stations` lists {len(stations)}"
        )
        raise InputError(
            f"{section.name} has {counted(count, noun)}, but {other}. They pair one to one in "
            "natural order: remove the extra ones, add an image-name column to the poses, or "
            "list each one's pose row under `stations` in a recording.yaml. If both sides have "
            "timestamps, as with --times, they can be paired with --pairing time.",
            code="count-mismatch",
        )
    if max(stations) >= len(robot.stations):
        raise InputError(
            f"{section.name}: `stations` has {max(stations)}, but {robot.name} has only rows 0 "
            f"to {len(robot.stations) - 1}."
        )
    return stations


def _one_of_each_file(robot: RobotSide) -> list[int]:
    """Where each file has several samples of one pose at rest: the row of each one's middle."""
    rows = defaultdict[str, list[int]](list)
    for row, name in enumerate(robot.row_names):
        if not robot.stations[row].lost:
            rows[name.rpartition(":")[0] or name].append(row)
    if not rows:
        return []
    numbers = np.array([station.base_from_tool[:3].T for station in robot.stations])
    limit = _STILL_SHARE * np.ptp(numbers, axis=0).max(axis=1, keepdims=True) + 1e-12
    gaps = [np.abs(numbers[own] - numbers[own].mean(axis=0)) / limit for own in rows.values()]
    if max(gap.max() for gap in gaps) > 1.0:
        return []
    return [
        own[gap.sum(axis=(1, 2)).argmin()] for own, gap in zip(rows.values(), gaps, strict=True)
    ]


def _series_of(name: str) -> str:
    return re.sub(r"[0-9]+", "*", PureWindowsPath(name).stem.casefold())


def named_series(files: list[Path], names: Sequence[str] | None) -> list[Path]:
    """Without images of another series than the pose file names, such as depth images."""
    series = set(map(_series_of, names or ()))
    named = [file for file in files if _series_of(file.name) in series]
    return named if len(series) == 1 and named else files


def image_stations(
    section: CameraSection, files: list[Path], robot: RobotSide, description: Description
) -> Sequence[int]:
    if robot.image_names is None or section.stations is not None:
        if section.stations is None and (numbered := _by_number(files, robot, description)):
            return numbered
        counts = Counter(re.sub(r"[0-9]+", "*", file.name) for file in files)
        fitting = [name for name, count in counts.items() if count == len(robot.stations)]
        if section.stations is None and len(counts) > 1 and fitting:
            raise InputError(
                f"{section.name} has {counted(len(files), 'image')} in several series "
                f"({listing(counts)}), but {robot.name} has "
                f"{counted(len(robot.stations), 'pose')}. Choose one, as in "
                f"--images '{files[0].parent / fitting[0]}'.",
                code="count-mismatch",
            )
        return paired_in_order(section, len(files), "image", robot)
    # Stems, since images are often converted after the poses were logged.
    stems = [PureWindowsPath(name).stem.casefold() for name in robot.image_names]
    rows = {stem: row for row, stem in enumerate(stems)}
    unnamed = [file.name for file in files if file.stem.casefold() not in rows]
    if unnamed or len(rows) < len(stems):
        problem = f"has no row for {listing(unnamed)}" if unnamed else "names an image twice"
        raise InputError(
            f"{robot.name}: its image-name column {problem}. Give each image one row.",
            code="count-mismatch",
        )
    return [rows[file.stem.casefold()] for file in files]


def _by_number(files: list[Path], robot: RobotSide, description: Description) -> list[int] | None:
    """Where some of a series of numbered images are missing, and the whole series is known."""
    numbers, count = [_number(file.stem) for file in files], len(robot.stations)
    is_series = len({_series_of(file.name) for file in files}) == 1
    if None in numbers or not is_series or not count > len(files) == len(set(numbers)):
        return None
    for whole in _whole_series(numbers, robot, description):
        rows = {number: row for row, number in enumerate(whole)}
        if len(rows) == len(whole) == count and None not in rows and rows.keys() >= set(numbers):
            return [rows[number] for number in numbers]
    return None


def _number(name: str) -> int | None:
    found = re.findall(r"[0-9]+", name)
    return int(found[-1][:100]) if found else None


def _whole_series(
    numbers: list[int | None], robot: RobotSide, description: Description
) -> Iterator[Sequence[int | None]]:
    """By the poses' own files, by another camera's images, or from the first to the last."""
    yield [_number(name) for name in robot.row_names if not name.isdigit()]
    for camera in description.cameras:
        yield [_number(file.stem) for file in list_images(camera.images)] if camera.images else ()
    if (first := numbers[0]) in (0, 1) and numbers[-1] == (first or 0) + len(robot.stations) - 1:
        yield range(first or 0, (first or 0) + len(robot.stations))


def pairs_by_time(section: CameraSection, has_times: bool, robot: RobotSide, name: str) -> bool:
    """Whether a camera's frames are placed on the robot's trajectory, and not at its rows."""
    pairing = section.pairing or (None if section.clock_offset is None else "time")
    if section.clock_offset is not None and pairing == "order":
        raise InputError("--clock-offset pairs the poses by time. Leave out --pairing order.")
    if pairing == "time" and not (has_times and robot.times is not None):
        raise InputError(f"{robot.name if has_times else name}: it has no timestamps to pair by.")
    return pairing == "time" if pairing else has_times and robot.is_trajectory
