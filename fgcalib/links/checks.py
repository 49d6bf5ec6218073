"""Checking a link as it was declared, and its reports."""

from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array, pose_difference
from fgcalib.data.checks import checked_array, checked_covariance, checked_pose, checked_prior
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import Link
from fgcalib.errors import InputError
from fgcalib.robot.kinematics import Kinematics
from fgcalib.robot.station import Station

_SAME_MODEL = 0.02  # radians and metres: far more than a controller's own calibration changes


def checked_link(link: Link) -> Link:
    checked_array([link.axis_offset or 0.0], (1,), f"the axis_offset of {link.child}")
    return replace(link, prior=checked_prior(link.prior, link.child))


def checked_station(tree: FrameTree, station: Station, what: str) -> Station:
    """The station with a pose for each reported link."""
    children = [tree.links[number].child for number in tree.numbers("reported", "odometry")]
    unknown = {*station.links, *station.covariances, *station.lost} - set(children)
    if unknown or "tool" in station.links:
        raise InputError(f"{what}: the rig has no reported link to {min(unknown or ['tool'])!r}.")
    station = _with_forward_kinematics(tree, station, what)
    if missing := set(children[1:]) - set(station.links) - set(station.lost):
        raise InputError(f"{what}: the pose of {min(missing)!r} is missing from its links.")
    return replace(
        station,
        base_from_tool=checked_pose(station.base_from_tool, what),
        links={
            child: checked_pose(station.links.get(child, np.eye(4)), f"{what}, {child}")
            for child in children[1:]
        },
        covariances={
            child: checked_covariance(covariance, 6, f"{what}, {child}")
            for child, covariance in station.covariances.items()
        },
    )


def _with_forward_kinematics(tree: FrameTree, station: Station, what: str) -> Station:
    """With the pose of each further link that has a robot model, from its joint values."""
    models = {link.child: link.kinematics for link in tree.links[1:] if link.kinematics}
    if differing := station.link_joints.keys() ^ models.keys():
        raise InputError(
            f"{what}: the link to {min(differing)!r} needs both a robot model and joint values, or "
            "neither."
        )
    for child, model in models.items():
        place = f"{what}, joints of {child}"
        values = checked_array(station.link_joints[child], (len(model.joints),), place)
        given = station.links.get(child)
        station = replace(
            station.reporting(child, pose_of_joints(model, values, given, f"{what}, {child}")),
            link_joints={**station.link_joints, child: values},
        )
    return station


def pose_of_joints(model: Kinematics, values: Array, given: object, what: str) -> Array:
    """The model's pose. Raises if a pose is `given` too, and is not that one."""
    pose = model.forward(values)
    gap = 0.0 if given is None else pose_difference(pose, checked_pose(given, what))
    if np.abs(gap).max() > _SAME_MODEL:
        raise InputError(
            f"{what} is not where the robot model puts the tool for these joints. Give "
            "the joints in radians and metres, in the model's order, and check its tool frame."
        )
    return pose
