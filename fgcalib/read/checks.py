"""Checking a recording once, at the boundary, so that later stages can rely on it."""

from collections import Counter
from dataclasses import replace
from typing import get_args

from fgcalib.data.checks import (
    checked_array,
)
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import Recording, RobotType
from fgcalib.errors import InputError
from fgcalib.links.checks import checked_link, checked_station
from fgcalib.sensors.checks import checked_camera, checked_view
from fgcalib.targets.checks import check_target_suits, checked_target


def checked_recording(recording: Recording) -> Recording:
    """The recording with its arrays converted. Raises `InputError` for what cannot be used."""
    tree = FrameTree.of(recording)
    _check_frames(recording, tree)
    if recording.robot_type not in get_args(RobotType):
        raise InputError(f"Unknown robot type {recording.robot_type!r}.")
    if recording.axis_offset is not None and not (
        recording.robot_type in ("scara", "planar") or recording.robot_odometry
    ):
        raise InputError(
            "--axis-offset is for --robot-type scara or planar, or for --robot-odometry if the "
            "poses come from wheels. Add that, or drop it."
        )
    checked_array([recording.axis_offset or 0.0], (1,), "axis_offset")
    if recording.robot_odometry and recording.kinematics:
        raise InputError("--robot-odometry is for poses, not joints. For an arm, use --base-poses.")
    stations = [
        checked_station(tree, station, f"robot pose {index}")
        for index, station in enumerate(recording.stations)
    ]
    if recording.kinematics:
        shape = (len(recording.kinematics.joints),)
        stations = [
            replace(station, joints=checked_array(station.joints, shape, f"joint values {index}"))
            for index, station in enumerate(stations)
        ]
    views = [checked_view(recording, view) for view in recording.views]
    return replace(
        recording,
        cameras=[
            checked_camera(recording, tree, camera, [v for v in views if v.camera == index])
            for index, camera in enumerate(recording.cameras)
        ],
        links=[checked_link(link) for link in recording.links],
        targets=[checked_target(target) for target in recording.targets],
        stations=stations,
        views=views,
    )


def _check_frames(recording: Recording, tree: FrameTree) -> None:
    for kind, frames in (("camera", recording.cameras), ("target", recording.targets)):
        if not frames or any(frame.parent not in tree.frames for frame in frames):
            parents = " or ".join(f'"{name}"' for name in ("tool", "base", *tree.frames[2:]))
            raise InputError(f"Expected one {kind} or more, each with the parent {parents}.")
    names = Counter([*tree.frames, *(camera.name for camera in recording.cameras)])
    names.update(target.name for target in recording.targets)
    if (repeated := names.most_common(1)[0])[1] > 1:
        raise InputError(
            f"The name {repeated[0]!r} is taken twice. Cameras and targets need names of their "
            f"own, other than {' and '.join(tree.frames)}."
        )
    tree.check()
    for target in recording.targets:
        check_target_suits(recording, tree, target)
    if recording.orientation_only and recording.robot_type == "cartesian":
        raise InputError("A cartesian robot never turns. Leave out --orientation-only.")
