"""A camera's images as views: from files, from a video or from a bag."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fgcalib.common.messages import counted
from fgcalib.data.image import ImageSource
from fgcalib.data.recording import Target, View
from fgcalib.errors import InputError
from fgcalib.read.depth import list_depth_images
from fgcalib.read.images import list_images
from fgcalib.read.jitter import steady_times
from fgcalib.read.limits import MAX_VIEWS, check_limit
from fgcalib.read.recording.description import CameraSection, Description, Files
from fgcalib.read.recording.pairing import (
    image_stations,
    named_series,
    paired_in_order,
    pairs_by_time,
)
from fgcalib.read.recording.stations import RobotSide
from fgcalib.read.times import read_times, times_of_names


class Shot(NamedTuple):
    """One frame of a camera, at a station or at a time."""

    name: str
    station: int | None
    time: float | None = None
    image: ImageSource | None = None
    depth_image: ImageSource | None = None
    jitter: float | None = None

    def view(self, target: int, seen: Mapping[int, Target]) -> View:
        name = self.name + (f" ({seen[target].name})" if len(seen) > 1 else "")
        return View(
            name,
            self.station,
            0,
            target,
            self.image,
            time=self.time,
            depth_image=self.depth_image,
            jitter=self.jitter,
        )


def file_shots(
    section: CameraSection, source: Files, robot: RobotSide, description: Description
) -> list[Shot]:
    files = list_images(source)
    check_limit(len(files), MAX_VIEWS, "images", source)
    files = named_series(files, robot.image_names)
    names = [file.name for file in files]
    times = read_times(section.times, len(files), names) if section.times else times_of_names(files)
    if times is not None and _is_timed(section, robot, section.name):
        return [
            Shot(file.name, None, time, file)
            for file, time in zip(files, times.tolist(), strict=True)
        ]
    stations = image_stations(section, files, robot, description)
    shots = [Shot(file.name, n, image=file) for file, n in zip(files, stations, strict=True)]
    return at_times_of_rows(section, shots, robot)


def _is_timed(section: CameraSection, robot: RobotSide, name: str) -> bool:
    """For frames that have times. The user who gives a file of them wants them used."""
    wanted = replace(section, pairing=section.pairing or ("time" if section.times else None))
    return pairs_by_time(wanted, True, robot, name)


def video_shots(section: CameraSection, path: str, robot: RobotSide) -> list[Shot]:
    from fgcalib.read.video import count_frames, read_video

    if _is_timed(section, robot, path):
        stamps = read_times(section.times, count_frames(path)) if section.times else None
        frames = read_video(path, None if stamps is None else np.array(steady_times(stamps)))
        return [
            Shot(
                f"frame {n}", None, time, image, jitter=0.0 if stamps is None else stamps[n] - time
            )
            for n, time, image in frames
        ]
    if (
        robot.times is None
        and (count := count_frames(path)) != len(robot.stations)
        and not section.stations
    ):
        raise InputError(
            f"{Path(path).name} has {counted(count, 'frame')}, and {robot.name} has "
            f"{counted(len(robot.stations), 'pose')} without times. Add a time to each pose.",
            code="count-mismatch",
        )
    stations = paired_in_order(section, count_frames(path), "frame", robot)
    frames = read_video(path, every_frame=True)
    return [
        Shot(f"frame {f.number}", n, image=f.image) for f, n in zip(frames, stations, strict=False)
    ]


def bag_shots(robot: RobotSide) -> list[Shot]:
    bag = robot.bag
    assert bag is not None
    if bag.times is None:
        return [
            Shot(name, row, image=image)
            for name, row, image in zip(bag.names, bag.rows, bag.images, strict=True)
        ]
    return [
        Shot(name, None, time, image, jitter=jitter)
        for name, (time, jitter), image in zip(bag.names, bag.image_times, bag.images, strict=True)
    ]


def at_times_of_rows(section: CameraSection, shots: list[Shot], robot: RobotSide) -> list[Shot]:
    """Frames beside timed poses may be late too. On request, they get the times of those."""
    if section.pairing != "time" and section.clock_offset is None:
        return shots
    pairs_by_time(section, True, robot, section.name)
    return [s._replace(station=None, time=robot.stations[s.station or 0].time) for s in shots]


def with_depth_images(section: CameraSection, shots: Sequence[Shot]) -> Sequence[Shot]:
    if not section.depth:
        return shots
    files = list_depth_images(section.depth)
    if len(files) != len(shots):
        raise InputError(
            f"{section.name} has {counted(len(shots), 'view')}, but {section.depth} has "
            f"{counted(len(files), 'depth image')}. They pair one to one in natural order. If one "
            "folder holds both kinds, give a glob for each.",
            code="count-mismatch",
        )
    return [shot._replace(depth_image=file) for shot, file in zip(shots, files, strict=True)]
