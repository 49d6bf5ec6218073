"""A link whose pose is reported at each station, by an arm or a tracker."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import gtsam
import numpy as np

from fgcalib.common.geometry import Array, invert
from fgcalib.common.statistics import per_axis_sigmas
from fgcalib.data.posterior import Posterior
from fgcalib.data.result import LinkResult
from fgcalib.errors import Notice
from fgcalib.factors import Chain, PoseModel, pose_factor
from fgcalib.graph.build import Graph
from fgcalib.graph.keys import Key, State
from fgcalib.graph.labels import FactorLabel
from fgcalib.graph.link import LinkModel
from fgcalib.graph.model import Model
from fgcalib.graph.noise import NoiseLevels, NoiseShapes, PoseGroups, link_groups, noise_covariance
from fgcalib.links.correction import correction_of
from fgcalib.links.thresholds import LINKS, TYPICAL_NOISE
from fgcalib.links.trusted import TrustedLink
from fgcalib.robot.error_map import ErrorMap
from fgcalib.robot.remote_centre import RemoteCentre
from fgcalib.robot.travel_error import TravelError
from fgcalib.solve.problem import Problem

# The noise level already has what a map's weights leave out at its anchors.
_USUAL_EXCESS = 0.5


class TravelShare(NamedTuple):
    """The variable that says by how much the links' travel errs."""

    key: int = Key.TRAVEL(0)
    unit: float = 1.0
    sigma: float | None = None
    """Of its prior. None if it is another part's variable."""


class Extrapolation(NamedTuple):
    """For a station beyond the error map's anchors, where the map explains less of the error."""

    variance_ratio: float
    """Its noise over the usual one."""
    weight: float = 1.0
    """Below 1 where other such stations share that error."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ReportedLink(LinkModel):
    """Its true pose at each station is a variable, tied to the report."""

    remote_centre: RemoteCentre | None = None
    """The noise levels and their shape are then for that frame, and not for the child's."""
    travel_error: tuple[TravelError, TravelShare] | None = None
    uncorrected_noise: Array | None = None
    """With `errors`: the covariance of the whole error, before they explain part of it."""
    corrects: bool = False
    """Whether `errors` are worth applying to new poses."""
    extrapolations: Mapping[int, Extrapolation] = field(default_factory=dict)
    """By station."""

    @property
    def groups(self) -> PoseGroups:
        return link_groups(self.number)

    def key(self, station: int) -> int:
        return Key.REPORT.at(self.number, station)

    def trusted(self) -> LinkModel:
        return TrustedLink.of(self)

    def add_to(self, graph: Graph, until: int | None = None) -> None:
        model, groups, indices = graph.model, self.groups, self.stations(graph.model)
        if not indices:
            return
        stations, errors = [model.stations[index] for index in indices], Key.ROBOT(self.number)
        own = [station.of_link(self.child) for station in stations]
        predictors = self.errors and self.errors.predictors(own, graph.state[errors])
        delays = model.clock and model.clock.predictors(
            self.child, stations, graph.state[Key.CLOCK(0)]
        )
        for number, index in enumerate(indices):
            key, weight, reported = (
                self.key(index),
                model.weight_of(index),
                own[number].base_from_tool,
            )
            given = stations[number].covariances.get(self.child)
            given = given if groups[0] in model.declared_noise else None
            ratio, share = self.extrapolations.get(index, (1.0, 1.0))
            whitening = graph.whitening(groups, given) * np.sqrt(weight * share / ratio)
            if self.remote_centre:
                whitening = whitening @ self.remote_centre.from_tool(reported[None])[0]
            corrections = [PoseModel(Key.CLOCK(0), delays[number])] if delays else []
            if self.travel_error:
                error, (variable, unit, _) = self.travel_error
                corrections.append(PoseModel(variable, error.predictor(graph.state[key], unit)))
            if predictors or corrections:
                expected = PoseModel(errors, predictors[number]) if predictors else reported
                factor = pose_factor(Chain(key), expected, whitening, correction=corrections)
            elif given is not None or self.remote_centre or groups in model.noise_shapes:
                factor = pose_factor(Chain(key), reported, whitening)  # GTSAM takes no such root
            else:
                noise_model = gtsam.noiseModel.Diagonal.Sigmas(1.0 / np.diag(whitening), False)
                factor = gtsam.PriorFactorPose3(key, gtsam.Pose3(reported), noise_model)
            graph.add(factor, FactorLabel("report", index, groups, 0, weight * share))

    def add_priors(self, graph: Graph) -> None:
        if self.travel_error and (share := self.travel_error[1]).sigma:
            graph.add_error_prior(share.key, np.array([share.sigma]))
        if self.errors:
            graph.add_prior(
                Key.ROBOT(self.number), self.errors.means, np.diag(self.errors.sigmas**2)
            )

    def constant_errors(self) -> dict[int, tuple[slice, Array]]:
        priors = {}
        if self.errors:
            priors[Key.ROBOT(self.number)] = self.errors.constant, self.errors.sigmas
            if self.travel_error and (share := self.travel_error[1]).sigma:
                priors[share.key] = slice(1), np.array([share.sigma])
        return priors

    def noise_priors(self, model: Model) -> NoiseLevels:
        others = [link for link in model.moving_links if link is not self and link.stations(model)]
        is_hidden = others or not model.sees_whole_poses
        return dict(zip(self.groups, TYPICAL_NOISE.pose, strict=True)) if is_hidden else {}

    def declared_noise(self, model: Model) -> NoiseLevels:
        given = [model.stations[n].covariances.get(self.child) for n in self.stations(model)]
        if not (known := [covariance for covariance in given if covariance is not None]):
            return {}
        return dict(zip(self.groups, per_axis_sigmas(np.mean(known, axis=0)), strict=True))

    def corrected(self, model: Model, state: State, station: int, known: Container[int]) -> Array:
        reported = self.report(model, state, station)
        if self.errors is None:
            return reported
        own, parameters = model.stations[station].of_link(self.child), state[Key.ROBOT(self.number)]
        pose = self.errors.predictors([own], parameters)[0](parameters)[0]
        return np.asarray(pose @ invert(own.base_from_tool) @ reported) if model.clock else pose

    def distinct_stations(self, model: Model) -> list[int]:
        """One for each pose of the rig."""
        return list({model.first_visit(n): n for n in self.stations(model)}.values())

    def to_noise_frame(self, poses: Array) -> Array:
        """(N, 6, 6): what carries its error at these poses to the frame of its noise."""
        if self.remote_centre is None:
            return np.broadcast_to(np.eye(6), (len(poses), 6, 6))
        return self.remote_centre.from_tool(poses)

    def noise(self, model: Model, levels: NoiseLevels, shapes: NoiseShapes | None = None) -> Array:
        """The covariance of what `errors` leave, in the child frame and over all stations."""
        shapes = model.noise_shapes if shapes is None else shapes
        covariance = noise_covariance(self.groups, levels, shapes)
        if self.remote_centre is None or not model.stations:
            return covariance
        to_child = np.linalg.inv(self.to_noise_frame(self.reports(model, model.stations)))
        return np.asarray((to_child @ covariance @ to_child.swapaxes(1, 2)).mean(axis=0))

    def whole_noise(self, model: Model, levels: NoiseLevels) -> Array:
        """The covariance of its error before any correction."""
        return (
            self.noise(model, levels) if self.uncorrected_noise is None else self.uncorrected_noise
        )

    def extrapolated(self, model: Model, noise: NoiseLevels) -> Self:
        if not isinstance(self.errors, ErrorMap) or not model.stations:
            return self
        count, weights = len(model.stations), np.linalg.inv(self.noise(model, noise))
        unexplained = self.errors.unexplained_jointly(self.reports(model, model.stations))
        shared = np.einsum("nimj,ij->nm", unexplained.reshape(count, 6, count, 6), weights) / 6.0
        alone = 1.0 + np.maximum(np.diag(shared) - _USUAL_EXCESS, 0.0)
        together = np.maximum(1.0 + shared @ (alone > 1.0) - _USUAL_EXCESS, alone)
        beyond = {
            station: Extrapolation(float(ratio), float(ratio / total))
            for station, ratio, total in zip(model.stations, alone, together, strict=True)
            if ratio > 1.0
        }
        return replace(self, extrapolations=beyond)

    def joined(self, other: Self) -> Self:
        return replace(self, extrapolations={**self.extrapolations, **other.extrapolations})

    def since(self, station: int) -> Self:
        later = {n: beyond for n, beyond in self.extrapolations.items() if n >= station}
        return replace(self, extrapolations=later)

    def slow_errors(self, problem: Problem) -> tuple[float, float]:
        return per_axis_sigmas(self.measured_noise(problem))

    def measured_noise(self, problem: Problem) -> Array:
        measured = np.repeat([g not in problem.model.unmeasured_noise for g in self.groups], 3)
        whole = self.whole_noise(problem.model, problem.noise)
        return np.asarray(whole * np.outer(measured, measured))

    def described(
        self, found: LinkResult, problem: Problem, posterior: Posterior[int]
    ) -> LinkResult:
        errors = correction_of(problem, posterior, self, self.noise(problem.model, problem.noise))
        return replace(
            found,
            noise_covariance=self.measured_noise(problem),
            correction=errors if self.corrects else None,
            unapplied_correction=None if self.corrects else errors,
        )

    def warnings(self, problem: Problem) -> Iterator[Notice]:
        declared = problem.model.declared_noise
        free = [g for g in self.groups if g in declared and g not in problem.held_noise]
        growth = max((problem.noise[g] / declared[g] for g in free), default=1.0)
        if growth > LINKS.declared_noise_growth:
            message = (
                f"The poses of the {self.child} scatter about {growth:.1f} times "
                "as much as their covariances say. The result uses the larger noise. Check that "
                "those are in radians and metres, with the rotation first."
            )
            yield Notice("covariance-too-small", message)


def reported_links(model: Model) -> list[ReportedLink]:
    return [link for link in model.links if isinstance(link, ReportedLink)]


def reported_link(model: Model, number: int) -> ReportedLink:
    link = model.links[number]
    assert isinstance(link, ReportedLink)
    return link


def measured_links(model: Model) -> list[ReportedLink]:
    """The reported links that a view depends on."""
    return [link for link in reported_links(model) if link.stations(model)]
