"""A link of a stored result, as a part of the graph again."""

from collections.abc import Container
from dataclasses import replace

import numpy as np

from fgcalib.data.result import Correction, LinkResult
from fgcalib.graph.keys import Key
from fgcalib.graph.link import LinkModel, RobotModel
from fgcalib.graph.noise import floor_groups, odometry_groups
from fgcalib.graph.stored import Stored
from fgcalib.links.odometry import OdometryLink
from fgcalib.links.reported import ReportedLink
from fgcalib.links.systematic import with_length_error
from fgcalib.robot.link_errors import LinkErrors
from fgcalib.robot.odometry import Odometry
from fgcalib.robot.station import Station


def restored_link(
    stored: Stored, link: LinkModel, found: LinkResult, variables: Container[str]
) -> LinkModel:
    """The link with what was `found` for it. `variables` are the result's."""
    number = link.number
    if found.parent_from_child is not None:
        stored.add(Key.LINK(number), f"link:{link.child}", found.parent_from_child)
        stored.hold(Key.LINK(number), found.unestimated_axes)
    if isinstance(link, OdometryLink) and (drift := found.odometry):
        stored.add(Key.WHEELS(number), f"wheels:{link.child}", drift.parameters)
        levels = drift.rotation_noise, drift.translation_noise
        stored.noise.update(zip(odometry_groups(number), levels, strict=True))
        stored.noise.update(zip(floor_groups(number), drift.floor_noise or levels, strict=True))
        return replace(link, odometry=Odometry({}, drift.floor_noise is not None, drift.driving))
    if not isinstance(link, ReportedLink):
        return link
    stored.add_pose_noise(link.groups, found.remaining_noise)
    if (errors := found.error_model) is None:
        return link
    stored.add(Key.ROBOT(number), found.error_variable, errors.parameters)
    travel = f"travel:{link.child}" if number else "travel"
    if errors.error_map and travel in variables:
        stored.add(Key.TRAVEL(number), travel, np.zeros(1))
        link = with_length_error(link, errors.error_map)
    return replace(
        link,
        errors=robot_model_of(errors),
        uncorrected_noise=found.noise_covariance,
        corrects=errors is found.correction,
    )


def continued_link(stored: Stored, link: LinkModel, found: LinkResult) -> LinkModel:
    """A restored link that drifts goes on from its last stop, which is now station 0."""
    if not (isinstance(link, OdometryLink) and (drift := found.odometry)):
        return link
    stored.add(
        Key.STOP.at(link.number, 0), f"stop:{link.child}:{drift.last_station}", drift.last_pose
    )
    odometry = replace(link.odometry, reports={0: drift.last_report}, is_anchored=False)
    return replace(link, odometry=odometry, moments={0: Station(drift.last_report)})


def robot_model_of(correction: Correction) -> RobotModel:
    """As the graph takes it."""
    if correction.error_map:
        return correction.error_map
    assert correction.kinematics is not None
    return LinkErrors.named(correction.kinematics.nominal, correction.kinematics.errors)
