"""A solution's links in the result's terms, and the warnings about them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fgcalib.assess.thresholds import WARNINGS
from fgcalib.common.messages import directions, millimetres
from fgcalib.common.statistics import isotropic, per_axis_sigmas
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import Link, Recording
from fgcalib.data.result import LinkResult, Result
from fgcalib.errors import Notice
from fgcalib.graph.keys import Key, index_of, kind_of
from fgcalib.graph.link import LinkModel
from fgcalib.graph.model import Model
from fgcalib.links.thresholds import TYPICAL_NOISE
from fgcalib.solve.problem import Problem


def link_results(problem: Problem, posterior: Posterior[int]) -> list[LinkResult]:
    """The robot's own link is listed only if it drifts. Else the result's fields describe it."""
    listed = (link for link in problem.model.links if link.number or link.drifts)
    return [link_result(problem, posterior, link) for link in listed]


def link_result(problem: Problem, posterior: Posterior[int], link: LinkModel) -> LinkResult:
    found = LinkResult(parent=link.parent, child=link.child, kind=link.kind)
    return link.described(found, problem, posterior)


def drift_warnings(recording: Recording, problem: Problem) -> list[Notice]:
    """For a mobile base whose poses were taken as absolute, and do not fit as such."""
    model, noise = problem.model, problem.model.links[0].measured_noise(problem)
    is_poor = noise is not None and per_axis_sigmas(noise)[1] > WARNINGS.drift_noise
    if recording.robot_type != "planar" or model.drifts or not (model.steps or is_poor):
        return []
    message = (
        "The base's poses do not keep to one fixed frame. If they are wheel odometry, that is its "
        "drift, and no motion of the camera or the target: give --robot-odometry."
    )
    return [Notice("possible-drift", message)]


def held_warnings(model: Model) -> Iterator[Notice]:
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
