"""A recording's further links. The flags for a reference and for a mobile base are short forms."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.messages import counted
from fgcalib.common.pose_formats import PoseConvention
from fgcalib.data.frame_tree import REFERENCE_LINKS, mobile_base_links
from fgcalib.data.recording import Link, PoseFile, PosePrior
from fgcalib.errors import InputError
from fgcalib.read.poses import PoseReading
from fgcalib.read.poses.rows import Freedom, Role
from fgcalib.read.recording.description import Description, Files, LinkSection
from fgcalib.read.recording.resampling import Resampling
from fgcalib.read.recording.same_poses import check_own_poses
from fgcalib.read.recording.stations import (
    CONVENTION_KEYS,
    RobotSide,
    read_pose_file,
    source_name,
    with_reports,
)
from fgcalib.robot.kinematics import Kinematics
from fgcalib.robot.station import Station

_SAME_CLOCK = 0.25  # seconds between the rows of two files that are as long as each other


class DescribedLink(NamedTuple):
    link: Link
    source: Files | None = None
    convention: PoseConvention = PoseConvention()
    role: Role = "link"


def described_links(description: Description) -> Iterator[DescribedLink]:
    if description.reference_poses and description.base_poses:
        raise InputError(
            "--reference-poses and --base-poses each say what carries the target. Describe such a "
            "rig under `links` in a recording.yaml."
        )
    if description.base_height is not None and not description.base_poses:
        raise InputError("--base-height goes with --base-poses. Add that, or drop it.")
    if description.reference_poses:
        convention = _convention(description, "reference")
        yield DescribedLink(
            REFERENCE_LINKS[0], description.reference_poses, convention, "reference"
        )
    if description.base_poses:
        odometry, mount = mobile_base_links(description.base_height)
        yield DescribedLink(
            odometry, description.base_poses, _convention(description, "base"), "base"
        )
        yield DescribedLink(mount)
    for section in description.links:
        prior = PosePrior(section.prior.pose, section.prior.covariance) if section.prior else None
        link = Link(section.parent, section.child, "fixed", prior, section.axis_offset)
        convention = _convention(section, "robot")
        if section.poses or section.joints or section.odometry:
            link = replace(link, kind="odometry" if section.odometry else "reported")
        if section.joints or section.robot_model:
            link = replace(link, kinematics=_kinematics(section))
            convention = replace(convention, columns=section.joint_columns)
        yield DescribedLink(link, section.poses or section.joints, convention)


def _kinematics(section: LinkSection) -> Kinematics:
    from fgcalib.read.robot.model import read_robot_model

    if section.poses or not (section.joints and section.robot_model):
        raise InputError(
            f"The link to {section.child} takes `joints` and `robot_model` together, and then no "
            "`poses`."
        )
    return read_robot_model(section.robot_model, section.base_frame, section.tool_frame)


def _convention(section: object, role: Role) -> PoseConvention:
    return PoseConvention(*(getattr(section, key) for key in CONVENTION_KEYS[role]))


def standing_frame(description: Description) -> str:
    """Where a target is that the tool does not carry, or else a camera."""
    return (
        "reference"
        if description.reference_poses
        else "world"
        if description.base_poses
        else "base"
    )


def with_link_poses(
    description: Description, robot: RobotSide
) -> tuple[RobotSide, dict[str, PoseFile]]:
    """The robot's side with the poses of every reported link, and their files by child."""
    files = {}
    for described in described_links(description):
        link = described.link
        if link.kind == "fixed":
            continue
        if not described.source:
            raise InputError(f"The link to {link.child} is odometry, so it needs its `poses`.")
        if link.kinematics:
            stations = _with_joints(description, robot, described, link.kinematics)
        else:
            files[link.child], reading = _read(description, described, described.source)
            if described.role != "link":  # a second arm may run the first one's program
                check_own_poses(described.source, files[link.child], robot, described.role)
            if rate := _own_rate(description, robot, reading.times, reading.lost):
                files[link.child], reading = rate.file(files[link.child]), rate.reading(reading)
            _check_count(files[link.child].name, len(reading.poses), robot, link.child)
            stations = with_reports(robot.stations, link.child, reading)
        robot = replace(robot, stations=stations)
    return robot, files


def _own_rate(
    description: Description, robot: RobotSide, times: Array | None, lost: Sequence[int] = ()
) -> Resampling | None:
    """For a link that was logged by itself, on the robot's clock."""
    if times is None or robot.times is None or description.pairing == "order":
        return None
    if len(times) == len(robot.times):
        gap = np.abs(times - robot.times).max()
        if not (robot.is_trajectory and 0.0 < gap < _SAME_CLOCK):
            return None
    return Resampling.of(times, lost, robot)


def _check_count(name: str, count: int, robot: RobotSide, child: str) -> None:
    if count != len(robot.stations):
        raise InputError(
            f"{name} has {counted(count, 'pose')}, but "
            f"{robot.name} has {len(robot.stations)}. Give one for each station, in the same "
            f"order. Repeat a pose for as long as the {child} stands still, and "
            "write nan where it is not known. Or give both files timestamps.",
            code="count-mismatch",
        )


def _with_joints(
    description: Description, robot: RobotSide, described: DescribedLink, kinematics: Kinematics
) -> list[Station]:
    from fgcalib.read.robot.joints import read_timed_joints

    child, source = described.link.child, str(described.source)
    joints, times = read_timed_joints(source, kinematics, described.convention)
    lost = set[int]()
    if rate := _own_rate(description, robot, times):
        joints, lost = kinematics.interpolated(rate.wanted, *rate.usable(joints)), set(rate.lost)
    _check_count(source_name(source), len(joints), robot, child)
    return [
        replace(
            station.reporting(child, pose),
            link_joints={**station.link_joints, child: values},
            lost=(*station.lost, *[child] * (row in lost)),
        )
        for row, (station, pose, values) in enumerate(
            zip(robot.stations, kinematics.forward(joints), joints, strict=True)
        )
    ]


def _read(
    description: Description, described: DescribedLink, source: Files
) -> tuple[PoseFile, PoseReading]:
    freedom: Freedom = "planar" if described.link.kind == "odometry" else "articulated"
    freedom = "orientation" if description.orientation_only else freedom
    if described.role == "reference" and described.convention == PoseConvention():
        with suppress(InputError):  # one tracker usually writes both files
            alike = replace(_convention(description, "robot"), columns=None)
            return read_pose_file(source, alike, "reference", freedom)
    return read_pose_file(source, described.convention, described.role, freedom)
