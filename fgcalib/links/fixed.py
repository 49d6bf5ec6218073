"""A link that does not move, and whose pose is estimated. So is a camera's or a target's mount."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import gtsam
import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.statistics import isotropic
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import PosePrior
from fgcalib.data.result import LinkResult
from fgcalib.errors import Notice
from fgcalib.factors import Chain, point_factor
from fgcalib.graph.build import Graph
from fgcalib.graph.keys import Key
from fgcalib.graph.labels import FactorLabel
from fgcalib.graph.link import LinkModel
from fgcalib.graph.model import Model
from fgcalib.graph.noise import NoiseGroup, creep_groups
from fgcalib.graph.predict import held_axes
from fgcalib.links.thresholds import LINKS
from fgcalib.solve.problem import Problem

HELD_SIGMA = 1e-7  # metres and radians
UNKNOWN_TURN, UNKNOWN_OFFSET = 1.0, 3.0  # likewise, as the σ of a prior that says nothing


@dataclass(frozen=True, eq=False, kw_only=True)
class FixedLink(LinkModel):
    def key(self, station: int) -> int:
        return Key.LINK(self.number)

    def add_priors(self, graph: Graph) -> None:
        key = Key.LINK(self.number)
        # Without a prior, a direction that the motion leaves open would make the graph singular.
        vague = (
            PosePrior(graph.state[key], isotropic(UNKNOWN_TURN, UNKNOWN_OFFSET))
            if key in graph
            else None
        )
        add_mount(graph, key, self.prior or vague)

    def first_values(self, model: Model) -> dict[int, Array]:
        """At the far side of a sensor's drift, no view places it, and it has no effect."""
        return {Key.LINK(self.number): np.eye(4)}

    def described(
        self, found: LinkResult, problem: Problem, posterior: Posterior[int]
    ) -> LinkResult:
        """It has no pose if no view depends on it."""
        if (key := Key.LINK(self.number)) not in posterior:
            return found
        return replace(
            found,
            parent_from_child=problem.state[key],
            covariance=posterior.marginal(key),
            unestimated_axes=held_axes(problem.model, problem.state, posterior, key),
        )

    def warnings(self, problem: Problem) -> Iterator[Notice]:
        if (pose := problem.state.get(Key.LINK(self.number))) is not None:
            yield from upside_down(problem.model, self.child, self.parent, pose[:3, 2])


def add_mount(graph: Graph, frame: int, prior: PosePrior | None) -> None:
    """Add what is known of a frame's pose in its parent, and of how it jumps or creeps."""
    model = graph.model
    for step, ends in zip(model.steps.get(frame, ()), pairwise(model.poses_of(frame)), strict=True):
        groups: tuple[NoiseGroup, ...] = ()
        if step.jump_sigmas:
            sigmas = np.array(step.jump_sigmas)
        else:
            groups = creep_groups(frame)
            sigmas = np.array([graph.noise[group] for group in groups]) * step.duration**0.5
        noise_model = gtsam.noiseModel.Diagonal.Sigmas(np.repeat(sigmas, 3), False)
        factor = gtsam.BetweenFactorPose3(*ends, gtsam.Pose3(), noise_model)
        graph.add(factor, FactorLabel("step", frame, groups))
    if prior:
        graph.add_prior(frame, prior.pose, prior.covariance)
    for held in model.held_offsets:
        if held.frame == frame and graph.needs_prior(frame):
            whitening = held.axis[None] / (UNKNOWN_OFFSET if held.is_loose else HELD_SIGMA)
            factor = point_factor(Chain(frame), np.zeros(3), held.offset * held.axis, whitening)
            graph.add(factor, FactorLabel("prior", frame))


def upside_down(model: Model, name: str, parent: str, top: Array) -> Iterator[Notice]:
    """On a floor, odometry with y to the right fits a rig that hangs under its base."""
    if parent in model.frames_on_floor and top[2] < -np.cos(LINKS.upward_angle):
        yield Notice(
            "implausible-mount",
            f"{name} is found upside down on the {parent}. If it is not, the odometry has y to "
            "the right and a clockwise heading, which fits as well: negate both. Or its poses "
            "are inverted: give --invert-base-poses, or --invert-poses without an arm.",
        )
