"""A solution's links in the result's terms, and the warnings about them."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fgcalib.assess.thresholds import WARNINGS
from fgcalib.common.geometry import Array, pose_difference
from fgcalib.common.messages import directions, listing, millimetres
from fgcalib.common.statistics import per_axis_sigmas
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import Recording
from fgcalib.data.result import LinkResult, OdometryResult, Quantity
from fgcalib.errors import Notice
from fgcalib.graph.keys import Key, index_of, kind_of
from fgcalib.graph.model import Model
from fgcalib.graph.noise import floor_groups, link_groups, noise_covariance, odometry_groups
from fgcalib.graph.predict import dead_reckoned, unestimated_axes
from fgcalib.robot.odometry import WHEEL_SIGMAS
from fgcalib.solve.problem import Problem


def held_axes(problem: Problem, posterior: Posterior[int], frame: int) -> Array | None:
    axes = unestimated_axes(problem.model, problem.state, posterior, frame)
    return axes if len(axes) else None


def link_results(problem: Problem, posterior: Posterior[int]) -> list[LinkResult]:
    """A fixed link that no view depends on has no pose."""
    model, results = problem.model, []
    for number, link in enumerate(model.tree.links):
        key, groups = Key.LINK(number), link_groups(number)
        is_estimated, has_noise = (
            key in posterior,
            link.kind == "reported" and groups[0] in problem.noise,
        )
        if number or link.kind == "odometry":
            result = LinkResult(
                parent=link.parent,
                child=link.child,
                kind=link.kind,
                parent_from_child=problem.state[key] if is_estimated else None,
                covariance=posterior.marginal(key) if is_estimated else None,
                unestimated_axes=held_axes(problem, posterior, key) if is_estimated else None,
                noise_covariance=noise_covariance(groups, problem.noise, model.noise_shapes)
                if has_noise and model.robot_poses == "uncertain"
                else None,
                odometry=_odometry(problem, posterior, number)
                if number in model.odometry
                else None,
            )
            results.append(result)
    return results


def _odometry(problem: Problem, posterior: Posterior[int], link: int) -> OdometryResult:
    model, noise, key = problem.model, problem.noise, Key.WHEELS(link)
    odometry = model.odometry[link]
    sigmas = np.sqrt(np.diag(posterior.marginal(key))) if key in posterior else WHEEL_SIGMAS
    values = problem.state[key] + (1.0, 1.0, 0.0, 0.0)
    distance, turn, veer, shift = map(Quantity, values.tolist(), sigmas.tolist())
    (rotation, translation), (tilt, height) = odometry_groups(link), floor_groups(link)
    last = odometry.stops_for(model.used_stations())[-1]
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
        last_pose=problem.state[model.link_key(link, last)],
        last_report=odometry.reports[last],
    )


def link_warnings(problem: Problem) -> Iterator[Notice]:
    model = problem.model
    yield from _held_warnings(model)
    for link in model.odometry:
        child, excess = model.tree.links[link].child, problem.state[Key.WHEELS(link)][0]
        if jumps := [f"pose {stop + 1}" for stop in _jumps(problem, link)]:
            message = (
                f"The odometry of the {child} jumps before {listing(jumps)}, so those steps were "
                "left out. A wheel slipped, the base was lifted, the "
                "odometry was reset, or a view beside the step is wrong."
            )
            yield Notice("odometry-jump", message)
        if abs(excess) > WARNINGS.wheel_scale_error:
            message = (
                f"The {child} travels {1.0 + excess:.3f} times as far as its odometry says, by the "
                "target's declared size. If that is right, multiply the wheels' radius by this."
            )
            yield Notice("odometry-scale", message)
    for link in model.tree.numbers("reported"):
        groups = [group for group in link_groups(link) if group in model.declared_noise]
        growth = max(
            (
                problem.noise[g] / model.declared_noise[g]
                for g in groups
                if g not in problem.held_noise
            ),
            default=1.0,
        )
        if growth > WARNINGS.declared_noise_growth:
            message = (
                f"The poses of the {model.tree.links[link].child} scatter about {growth:.1f} times "
                "as much as their covariances say. The result uses the larger noise. Check that "
                "those are in radians and metres, with the rotation first."
            )
            yield Notice("covariance-too-small", message)


def drift_warnings(recording: Recording, model: Model, robot_covariance: Array) -> list[Notice]:
    """For a mobile base whose poses were taken as absolute, and do not fit as such."""
    is_poor = per_axis_sigmas(robot_covariance)[1] > WARNINGS.drift_noise
    if recording.robot_type != "planar" or model.odometry or not (model.steps or is_poor):
        return []
    message = (
        "The base's poses do not keep to one fixed frame. If they are wheel odometry, that is its "
        "drift, and no motion of the camera or the target: give --robot-odometry."
    )
    return [Notice("possible-drift", message)]


def _jumps(problem: Problem, link: int) -> Iterator[int]:
    """The stops after steps that are too far off for a path that the reports do not show."""
    model, state, odometry = problem.model, problem.state, problem.model.odometry[link]
    for earlier, stop in pairwise(odometry.stops_for(model.used_stations())):
        if stop in odometry.slips:
            expected = dead_reckoned(model, state, link, earlier, stop)
            gap = pose_difference(expected, state[model.link_key(link, stop)])
            if (np.linalg.norm(gap.reshape(2, 3), axis=1) > WARNINGS.odometry_jump).any():
                yield stop


def _held_warnings(model: Model) -> Iterator[Notice]:
    if model.orientation_only:
        yield Notice("orientation-only", "No position was estimated. All are held at zero.")
        return
    for frame in dict.fromkeys(held.frame for held in model.held_offsets):
        offsets = [held for held in model.held_offsets if held.frame == frame]
        (name, parent), axes = model.frame_of(frame), np.array([held.axis for held in offsets])
        place = millimetres(offsets[0].offset) if len(axes) == 1 else f"the {parent}'s origin"
        if kind_of(frame) is Key.TARGET and model.targets[index_of(frame)].is_point:
            message = (
                f"{name}: the motion does not show its position along {directions(axes, parent)}, "
                f"so it is held at {place}. The camera's pose is right if the point is there. "
                "Otherwise give --point-position."
            )
            yield Notice("point-held", message)
            continue
        fix = "Measure it and give --axis-offset, or survey a point of the target."
        if kind_of(frame) is Key.LINK:
            fix = "Measure it and give --base-height, or the link's axis_offset."
        elif len(axes) > 1:
            fix = (
                "Everything that is located is off by its true position there. Give that as a "
                "prior, or survey a point of the target."
            )
        message = (
            f"{name}: its position along {directions(axes, parent)} cannot be estimated on this "
            f"robot, and is held at {place}. {fix}"
        )
        yield Notice("offset-not-estimated", message)
