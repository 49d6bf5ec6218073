"""Choosing the model of each reported link's systematic error: its kinematics, a map, or none."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from fgcalib.common.geometry import invert
from fgcalib.common.statistics import per_axis_sigmas
from fgcalib.graph.keys import FRAME_KINDS, Key, kind_of
from fgcalib.graph.link import RobotModel
from fgcalib.graph.model import Model
from fgcalib.graph.noise import noise_covariance
from fgcalib.links.learn_map import MAX_ANCHORS, LearnedMap, learn_map
from fgcalib.links.map_basis import map_of
from fgcalib.links.reported import ReportedLink, TravelShare, measured_links, reported_link
from fgcalib.links.thresholds import LINKS
from fgcalib.robot.error_map import ErrorMap, Kernel
from fgcalib.robot.link_errors import LinkErrors
from fgcalib.robot.travel_error import TravelError
from fgcalib.solve.anisotropy import estimate_anisotropy
from fgcalib.solve.batch import solve_again
from fgcalib.solve.linear import LinearSolution
from fgcalib.solve.problem import Problem, Solution


@dataclass(frozen=True)
class ErrorChoice:
    """How one link's systematic error may be modelled."""

    kinematics: LinkErrors | None = None
    min_map_evidence: float = np.inf
    may_be_hidden: bool = False
    """Whether the sensors' own noise can hide it, so that no evidence is no proof against it."""
    expected_stations: int = 0
    """How many a stream may bring, so that its map has a size that it can afford."""


ErrorChoices: TypeAlias = Mapping[int, ErrorChoice]
"""By link. One that is absent keeps the model that it has."""


def error_choices(problem: Problem, *, maps: bool, expected_stations: int = 0) -> ErrorChoices:
    choices = {link.number: _choice(problem, link, maps) for link in measured_links(problem.model)}
    return {n: replace(c, expected_stations=expected_stations) for n, c in choices.items() if c}


def may_have_map(model: Model, link: ReportedLink) -> bool:
    return model.sees_whole_poses and link.groups[0] not in model.declared_noise


def _choice(problem: Problem, link: ReportedLink, maps: bool) -> ErrorChoice | None:
    model = problem.model
    if model.clock and any(camera.drifts for camera in model.cameras):
        return None
    if link.kinematics:
        return ErrorChoice(LinkErrors.separable(link.kinematics))
    if not may_have_map(model, link):
        return None

    poses = len(link.distinct_stations(model))
    if not maps or poses < LINKS.min_map_stations:
        return None
    if problem.held_noise.issuperset(link.groups) or not _is_next_to_a_sensor(model, link):
        return ErrorChoice(min_map_evidence=LINKS.min_correction_evidence)

    doublings = max(np.log2(min(poses, MAX_ANCHORS) / LINKS.few_map_stations), 0.0)
    return ErrorChoice(
        min_map_evidence=LINKS.map_evidence_per_doubling * doublings,
        may_be_hidden=not any(sensor.sees_points for sensor in model.cameras)
        and all(view.covariance is None for view in model.views.values()),
    )


def _is_next_to_a_sensor(model: Model, link: ReportedLink) -> bool:
    """Its offsets then pass for the sensor's pose, so even a doubtful map is worth having."""
    ends = {model.parents_of(view) for view in model.views.values()}
    return any(model.tree.crossed(*pair, "reported")[:1] == [link.number] for pair in ends)


def with_link_errors(
    base: Solution, choices: ErrorChoices, earlier: Mapping[int, LearnedMap]
) -> tuple[Solution, dict[int, LearnedMap]]:
    """The solution with the errors that the views show, and the map that was learned of each link.

    Two links in one loop can explain the same residuals. So the link with the most evidence to
    spare goes first, and the others explain what it leaves. `earlier` maps are a start.
    """
    solution, learned, waiting = base, dict(earlier), dict(choices)
    total = estimate_anisotropy(base.linear, base.problem.held_noise) if choices else base.linear
    for number, choice in choices.items():
        if choice.kinematics:
            solution = _with_kinematics(
                solution, reported_link(base.model, number), choice.kinematics, total
            )
            del waiting[number]
    while waiting:
        links = {number: reported_link(base.model, number) for number in waiting}
        maps = sum(isinstance(link.errors, ErrorMap) for link in solution.model.links)
        poses = max(len(link.distinct_stations(base.model)) for link in links.values())
        if maps and poses < (maps + 1) * LINKS.min_map_stations:
            break  # so many maps would fit each other's noise
        learned |= {n: learn_map(solution, link, learned.get(n)) for n, link in links.items()}
        number = max(
            waiting, key=lambda n: learned[n].evidence - max(waiting[n].min_map_evidence, 0.0)
        )
        link, choice, found = links[number], waiting.pop(number), learned[number]
        if used := found if _is_coarse(total, link) else _weighed(found, choice, solution):
            noise = link.noise(base.model, total.noise, total.system.shapes)
            is_accurate = per_axis_sigmas(noise)[0] < LINKS.accurate_robot_rotation
            fit = solution.linear if is_accurate else total
            link = replace(link, corrects=found.evidence > LINKS.min_correction_evidence)
            errors = map_of(used, link, fit, choice.expected_stations)
            if any(target.shape and target.shape.has_scale for target in base.model.targets):
                link = with_length_error(link, errors)
            problem = _with_errors(solution.problem, link, errors, total)
            solution = solve_again(replace(problem, noise={**problem.noise, **used.noise}))
    return solution, learned


def with_length_error(link: ReportedLink, errors: ErrorMap) -> ReportedLink:
    """An arm's lengths err by about the same share as its angles, and would pass for a print's."""
    sigma = min(errors.rigid_rotation, LINKS.max_length_error)
    share = TravelShare(Key.TRAVEL(link.number), sigma=sigma)
    return replace(link, travel_error=link.travel_error or (TravelError.of(errors.anchors), share))


def _is_coarse(fit: LinearSolution, link: ReportedLink) -> bool:
    """Whether an arm has much play. Its joints then have offsets too, which no view shows."""
    sources = [groups for groups in fit.system.pose_factors if groups != link.groups]
    own, *others = (
        per_axis_sigmas(noise_covariance(groups, fit.noise, fit.system.shapes))[0]
        for groups in (link.groups, *sources)
    )
    least = max(LINKS.coarse_robot_rotation, LINKS.coarse_ratio * max(others, default=0))
    return own > least and link.remote_centre is None


def _weighed(learned: LearnedMap, choice: ErrorChoice, base: Solution) -> LearnedMap | None:
    """The map if the views show it. One that may be hidden has its variance times its chance."""
    if not choice.may_be_hidden:
        return learned if learned.evidence > choice.min_map_evidence else None
    if learned.evidence > LINKS.min_correction_evidence:
        return learned
    chance = 1.0 / (1.0 + np.exp(min(-learned.evidence, 50.0)) / LINKS.hidden_map_odds)
    if chance < LINKS.min_map_chance:
        return None
    scales, amplitudes = learned.kernel.values[:2], learned.kernel.amplitudes
    amplitudes = chance**0.5 * np.minimum(amplitudes, np.resize(LINKS.max_hidden_map, 5))
    noise = {
        group: float(np.sqrt(chance * level**2 + (1.0 - chance) * base.problem.noise[group] ** 2))
        for group, level in learned.noise.items()
    }
    # The first links move a fixed camera most. Errors of theirs would show more than the wrist's.
    base_share = 1.0 / (1.0 + np.exp(-learned.evidence))
    kernel = Kernel.of([*scales, *amplitudes], learned.kernel.centre)
    return learned._replace(kernel=kernel, noise=noise, base_share=float(base_share))


def _with_kinematics(
    base: Solution, link: ReportedLink, errors: LinkErrors, total: LinearSolution
) -> Solution:
    """With the arm's base placed so that fixed poses also fit its poses as reported.

    The views cannot tell where the base is, so its prior decides.
    """
    model, link = base.model, replace(link, corrects=True)
    solution = solve_again(_with_errors(base.problem, link, errors, total))
    for key in base.posterior.shared:
        if kind_of(key) in FRAME_KINDS and link.parent in (ends := model.frame_of(key)):
            before, after = base.state[key], solution.state[key]
            offset = before @ invert(after) if ends[1] == link.parent else invert(before) @ after
            placed = replace(solution.model.links[link.number], errors=errors.with_base_at(offset))
            return solve_again(replace(solution.problem, model=solution.model.with_link(placed)))
    return solution


def _with_errors(
    problem: Problem, link: ReportedLink, errors: RobotModel, total: LinearSolution
) -> Problem:
    """`total` has the noise of the links without a model of their errors."""
    whole = link.noise(problem.model, total.noise, total.system.shapes)
    model = problem.model.with_link(replace(link, errors=errors, uncorrected_noise=whole))
    state = {**problem.state, Key.ROBOT(link.number): np.zeros(len(errors.sigmas))}
    travel = {link.travel_error[1].key: np.zeros(1)} if link.travel_error else {}
    return replace(problem, model=model, state=travel | state)


def with_travel_error(solution: Solution, share: TravelShare) -> Solution:
    """The solution in which each link's travel errs by this share."""
    model = solution.model
    for link in measured_links(model):
        error = TravelError.of(link.reports(model, link.stations(model)))
        model = model.with_link(replace(link, travel_error=(error, share)))
    if model is solution.model:
        return solution
    state = {share.key: np.zeros(1), **solution.state}
    return solve_again(replace(solution.problem, model=model, state=state))
