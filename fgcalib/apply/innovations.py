"""New views against a stored result: their joint innovation, and the shift that they share.

The robot's systematic error is always predicted here, since that makes the test sharpest. What
every recording of the rig has in common cancels between the robot, the camera and the target.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fgcalib.apply.correction import RobotBelief
from fgcalib.apply.linear import covariance_of, stacked_slopes
from fgcalib.apply.links import noise_name
from fgcalib.apply.predictions import Prediction
from fgcalib.common.geometry import Array, pose_difference
from fgcalib.data.result import LinkResult, Result
from fgcalib.robot.repeats import first_visits
from fgcalib.solve.innovation import Explanation, Innovation


class CommonShift(NamedTuple):
    """The motion of one camera or target in its mount that best explains all views."""

    frame: str
    motion: Explanation
    """Its step is a tangent vector on the right of the frame's pose."""
    is_camera: bool


class Innovations(NamedTuple):
    chi_squares: list[float]
    """Of each view alone."""
    chi_square: float
    """Of all together."""
    shifts: list[CommonShift]


def innovations(
    result: Result,
    predictions: Sequence[Prediction],
    beliefs: Mapping[str, Mapping[int, RobotBelief]],
) -> Innovations:
    """`beliefs` are the predictions' reported poses, by link and station."""
    count, size = len(predictions), 6 * len(predictions)
    gaps = np.array([pose_difference(p.expected.value, p.fit.pose.value) for p in predictions])
    slopes = stacked_slopes(
        [
            p.expected.plus(p.fit.pose.mapped(p.fit.pose.value, -np.eye(6)).slopes)
            for p in predictions
        ]
    )
    joint = np.zeros((size, size))
    for child, poses in beliefs.items():
        by_station = {
            n: slopes.pop(name) for n in poses if (name := noise_name(child, n)) in slopes
        }
        if by_station:
            reported = np.array([poses[n].pose.reported_base_from_tool for n in by_station])
            by_link = np.hstack(list(by_station.values()))
            joint += by_link @ _link_errors(result.moving_links[child], reported) @ by_link.T
    joint += covariance_of(result, slopes, size)
    whole = Innovation(gaps.ravel(), joint)
    shifts = [
        # What the views cannot show at all stays near zero.
        CommonShift(
            name.partition(":")[2], whole.explained_by(slope, 1.0), name.startswith("camera:")
        )
        for name, slope in slopes.items()
        if name.startswith(("camera:", "target:", "link:"))
    ]
    alone = whole.part(np.arange(size).reshape(count, 6))
    return Innovations(alone.chi_squares.tolist(), float(whole.chi_squares), shifts)


def _link_errors(link: LinkResult, reported: Array) -> Array:
    """(6N, 6N): the covariance of what the result's variables do not describe."""
    model, firsts = link.error_model, first_visits(dict(enumerate(reported)))
    places = np.array([firsts.get(number, number) for number in range(len(reported))])
    errors = np.kron(places[:, None] == places, link.remaining_noise)
    if model and model.error_map:
        errors = errors + model.error_map.unexplained_jointly(reported)
    return np.asarray(errors)
