"""A link that drifts in the result's terms, and the warnings about it."""

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from fgcalib.common.geometry import pose_difference
from fgcalib.common.messages import listing
from fgcalib.data.posterior import Posterior
from fgcalib.data.result import (
    OdometryResult,
    Quantity,
)
from fgcalib.errors import Notice
from fgcalib.graph.keys import (
    Key,
)
from fgcalib.graph.noise import floor_groups, odometry_groups
from fgcalib.links.thresholds import LINKS
from fgcalib.robot.odometry import WHEEL_SIGMAS
from fgcalib.solve.problem import Problem

if TYPE_CHECKING:
    from fgcalib.links.odometry import OdometryLink


def odometry_result(
    problem: Problem, posterior: Posterior[int], link: "OdometryLink"
) -> OdometryResult:
    odometry, noise, key = link.odometry, problem.noise, Key.WHEELS(link.number)
    sigmas = np.sqrt(np.diag(posterior.marginal(key))) if key in posterior else WHEEL_SIGMAS
    values = problem.state[key] + (1.0, 1.0, 0.0, 0.0)
    distance, turn, veer, shift = map(Quantity, values.tolist(), sigmas.tolist())
    (rotation, translation), (tilt, height) = (
        odometry_groups(link.number),
        floor_groups(link.number),
    )
    last = link.stops(problem.model)[-1]
    return OdometryResult(
        distance_scale=distance,
        turn_scale=turn,
        veer=veer,
        shift_per_turn=shift,
        rotation_noise=noise[rotation],
        translation_noise=noise[translation],
        floor_noise=(noise[tilt], noise[height]) if odometry.on_floor else None,
        driving=odometry.driving,
        last_station=last,
        last_pose=problem.state[link.key(last)],
        last_report=odometry.reports[last],
    )


def odometry_warnings(problem: Problem, link: "OdometryLink") -> Iterator[Notice]:
    child, excess = link.child, problem.state[Key.WHEELS(link.number)][0]
    if jumps := [f"pose {stop + 1}" for stop in _jumps(problem, link)]:
        message = (
            f"The odometry of the {child} jumps before {listing(jumps)}, so those steps were "
            "left out. A wheel slipped, the base was lifted, the "
            "odometry was reset, or a view beside the step is wrong."
        )
        yield Notice("odometry-jump", message)
    if abs(excess) > LINKS.wheel_scale_error:
        message = (
            f"The {child} travels {1.0 + excess:.3f} times as far as its odometry says, by the "
            "target's declared size. If that is right, multiply the wheels' radius by this."
        )
        yield Notice("odometry-scale", message)


def _jumps(problem: Problem, link: "OdometryLink") -> Iterator[int]:
    """The stops after steps that are too far off for a path that the reports do not show."""
    model, state = problem.model, problem.state
    for earlier, stop in pairwise(link.stops(model)):
        if stop in link.odometry.slips:
            expected = link.expected(model, state, stop, {link.key(earlier)})
            gap = pose_difference(expected, state[link.key(stop)])
            if (np.linalg.norm(gap.reshape(2, 3), axis=1) > LINKS.odometry_jump).any():
                yield stop
