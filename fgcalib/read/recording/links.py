"""A recording's further links. The flags for a reference and for a mobile base are short forms."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from fgcalib.common.messages import counted
from fgcalib.common.pose_formats import PoseConvention
from fgcalib.data.frame_tree import REFERENCE_LINKS, mobile_base_links
from fgcalib.data.recording import Link, PoseFile, PosePrior
from fgcalib.errors import InputError
from fgcalib.read.poses import PoseReading
from fgcalib.read.poses.rows import Freedom, Role
from fgcalib.read.recording.description import Description, Files
from fgcalib.read.recording.stations import CONVENTION_KEYS, RobotSide, read_pose_file, with_reports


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
        if section.poses or section.odometry:
            link = replace(link, kind="odometry" if section.odometry else "reported")
        yield DescribedLink(link, section.poses, _convention(section, "robot"))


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
        files[link.child], reading = _read(description, described, described.source)
        if len(reading.poses) != len(robot.stations):
            raise InputError(
                f"{files[link.child].name} has {counted(len(reading.poses), 'pose')}, but "
                f"{robot.name} has {len(robot.stations)}. Give one for each station, in the same "
                f"order. Repeat a pose for as long as the {link.child} stands still, and "
                "write nan where it is not known.",
                code="count-mismatch",
            )
        robot = replace(robot, stations=with_reports(robot.stations, link.child, reading))
    return robot, files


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
