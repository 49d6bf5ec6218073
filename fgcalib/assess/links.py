"""A solution's links in the result's terms, and the warnings about them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fgcalib.assess.describe_robot import correction_of
from fgcalib.assess.thresholds import WARNINGS
from fgcalib.common.geometry import Array, pose_difference
from fgcalib.common.messages import directions, listing, millimetres
from fgcalib.common.statistics import isotropic, per_axis_sigmas
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import Link, Recording
from fgcalib.data.result import LinkResult, OdometryResult, Quantity, Result
from fgcalib.errors import Notice
from fgcalib.graph.keys import Key, index_of, kind_of
from fgcalib.graph.link import LinkModel
from fgcalib.graph.model import Model
from fgcalib.graph.noise import floor_groups, odometry_groups
from fgcalib.graph.predict import unestimated_axes
from fgcalib.links.odometry import OdometryLink, drifting_links
from fgcalib.links.reported import ReportedLink, reported_links
from fgcalib.links.thresholds import TYPICAL_NOISE
from fgcalib.robot.odometry import WHEEL_SIGMAS
from fgcalib.solve.problem import Problem


def held_axes(problem: Problem, posterior: Posterior[int], frame: int) -> Array | None:
    axes = unestimated_axes(problem.model, problem.state, posterior, frame)
    return axes if len(axes) else None


def link_results(problem: Problem, posterior: Posterior[int]) -> list[LinkResult]:
    """The robot's own link is listed only if it drifts. Else the result's fields describe it."""
    listed = (link for link in problem.model.links if link.number or link.kind == "odometry")
    return [link_result(problem, posterior, link) for link in listed]


def link_result(problem: Problem, posterior: Posterior[int], link: LinkModel) -> LinkResult:
    """A fixed link that no view depends on has no pose."""
    result = LinkResult(parent=link.parent, child=link.child, kind=link.kind)
    if isinstance(link, OdometryLink):
        return replace(result, odometry=_odometry(problem, posterior, link))
    if isinstance(link, ReportedLink):
        correction = correction_of(problem, posterior, link)
        return replace(
            result,
            noise_covariance=whole_noise(problem, link),
            correction=correction if link.corrects else None,
            unapplied_correction=None if link.corrects else correction,
        )
    if (key := Key.LINK(link.number)) not in posterior:
        return result
    return replace(
        result,
        parent_from_child=problem.state[key],
        covariance=posterior.marginal(key),
        unestimated_axes=held_axes(problem, posterior, key),
    )


def whole_noise(problem: Problem, link: LinkModel) -> Array | None:
    """Of a reported link before any correction, with zeros for what the rig does not measure."""
    if not isinstance(link, ReportedLink):
        return None
    measured = np.repeat([group not in problem.model.unmeasured_noise for group in link.groups], 3)
    return np.asarray(link.whole_noise(problem.model, problem.noise) * np.outer(measured, measured))


def _odometry(problem: Problem, posterior: Posterior[int], link: OdometryLink) -> OdometryResult:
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


def link_warnings(problem: Problem) -> Iterator[Notice]:
    model = problem.model
    yield from _held_warnings(model)
    for link in drifting_links(model):
        child, excess = link.child, problem.state[Key.WHEELS(link.number)][0]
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
    for reported in reported_links(model):
        groups = [group for group in reported.groups if group in model.declared_noise]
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
                f"The poses of the {reported.child} scatter about {growth:.1f} times "
                "as much as their covariances say. The result uses the larger noise. Check that "
                "those are in radians and metres, with the rotation first."
            )
            yield Notice("covariance-too-small", message)


def drift_warnings(recording: Recording, problem: Problem) -> list[Notice]:
    """For a mobile base whose poses were taken as absolute, and do not fit as such."""
    model, noise = problem.model, whole_noise(problem, problem.model.links[0])
    is_poor = noise is not None and per_axis_sigmas(noise)[1] > WARNINGS.drift_noise
    if recording.robot_type != "planar" or drifting_links(model) or not (model.steps or is_poor):
        return []
    message = (
        "The base's poses do not keep to one fixed frame. If they are wheel odometry, that is its "
        "drift, and no motion of the camera or the target: give --robot-odometry."
    )
    return [Notice("possible-drift", message)]


def _jumps(problem: Problem, link: OdometryLink) -> Iterator[int]:
    """The stops after steps that are too far off for a path that the reports do not show."""
    model, state = problem.model, problem.state
    for earlier, stop in pairwise(link.stops(model)):
        if stop in link.odometry.slips:
            expected = link.expected(model, state, stop, {link.key(earlier)})
            gap = pose_difference(expected, state[link.key(stop)])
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


def every_link(results: Sequence[LinkResult], rig: Recording) -> list[LinkResult]:
    """The results in the rig's order, with an empty one for each link that the estimate lacked."""
    found = {link.child: link for link in results}
    listed = (
        link for link in FrameTree.of(rig).links if link.child in found or link.child != "tool"
    )
    return [found.get(link.child) or _unused(link) for link in listed]


def _unused(link: Link) -> LinkResult:
    noise = isotropic(*TYPICAL_NOISE.pose) if link.kind == "reported" else None
    return LinkResult(parent=link.parent, child=link.child, kind=link.kind, noise_covariance=noise)


def with_unused_links(result: Result, recording: Recording) -> Result:
    """The result with the recording's other links too, so that `Frames` can cross them."""
    views = list(result.views)
    for index, view in enumerate(recording.views if recording.links else ()):
        reports = {} if view.station is None else recording.stations[view.station].links
        fitted, reported = views[index].links, views[index].reported_links
        views[index] = replace(
            views[index], links={**reports, **fitted}, reported_links={**reports, **reported}
        )
    return replace(result, links=every_link(result.links, recording), views=views)
