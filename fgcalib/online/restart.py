"""Building a smoother afresh: from views alone, from an earlier result, or after a bump."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from fgcalib.common.geometry import Array
from fgcalib.data.options import Options
from fgcalib.data.recording import Recording
from fgcalib.errors import Notice
from fgcalib.estimate.fit import fit
from fgcalib.estimate.prepare import detect_targets
from fgcalib.graph.keys import Key, State, index_of, kind_of
from fgcalib.online.belief import TARGET, Belief, NoiseEstimate, Sample, graph_of, with_samples
from fgcalib.online.bumps import Bump
from fgcalib.online.folded import Folded
from fgcalib.online.landmarks import fewer_landmarks
from fgcalib.online.smoother import Smoother, whole_graph
from fgcalib.robot.station import Station
from fgcalib.solve.batch import solve
from fgcalib.solve.optimise import optimise
from fgcalib.solve.problem import Problem, Solution


class Fresh(NamedTuple):
    smoother: Smoother
    rejected: dict[int, Notice]
    """By view number."""
    warnings: list[Notice] | None = None
    """About the whole calibration. None if it was not judged anew."""


def as_recording(rig: Recording, samples: Sequence[Sample]) -> Recording:
    return replace(
        rig,
        stations=[Station(sample.reported) for sample in samples],
        views=[replace(sample.view, station=index) for index, sample in enumerate(samples)],
    )


def renumbered(state: State, numbers: dict[int, int]) -> State:
    """The state with other numbers for its stations."""
    return {
        Key.STATION(numbers[index_of(key)]) if kind_of(key) is Key.STATION else key: value
        for key, value in state.items()
    }


def from_views(rig: Recording, samples: Sequence[Sample]) -> Fresh:
    """The batch calibration of these views. Raises what that raises."""
    recording = as_recording(rig, samples)
    is_scene = recording.is_scene(recording.views[0])
    fitted = fit(detect_targets(recording) if is_scene else recording, Options(quick=True))
    solution, model = fitted.solution, fitted.solution.model
    numbers = {index: sample.number for index, sample in enumerate(samples)}
    used = [
        replace(
            samples[index],
            view=replace(view, station=numbers[index], camera_from_target=None)
            if is_scene
            else replace(view, station=numbers[index]),
            strays=model.strays.get(index),
            turn=fitted.start.turns.get(index, 0) or samples[index].turn,
        )
        for index, view in model.views.items()
    ]
    state, noise = renumbered(solution.state, numbers), _noise(solution)
    if is_scene:
        state, used = fewer_landmarks(state, used)
        state = optimise(whole_graph(model, state, noise, used, None))
    smoother = Smoother(model, state, noise, used)
    rejected = {numbers[index]: reason for index, reason in solution.problem.rejected.items()}
    return Fresh(smoother, rejected, [*fitted.start.recording.warnings, *fitted.warnings])


def _noise(solution: Solution) -> NoiseEstimate:
    levels, linear = solution.problem.noise, solution.linear
    evidence = {
        group: (linear.squares(group) * levels[group] ** 2, redundancy)
        for group, redundancy in linear.redundancies().items()
    }
    return NoiseEstimate(levels, evidence)


def solved_again(smoother: Smoother, samples: Sequence[Sample], state: State) -> Fresh:
    """Linearise these views anew, and weight them by the latest noise levels."""
    belief = smoother.belief
    if smoother.folded:
        state = optimise(smoother.graph(state, belief.noise, samples))
        fresh = Smoother(belief.model, state, belief.noise, samples, smoother.folded, belief.count)
        return Fresh(fresh, {})
    solution = solve(Problem(with_samples(belief.model, samples), state, belief.noise.levels))
    model = solution.model
    used = [
        replace(s, strays=model.strays.get(s.number)) for s in samples if s.number in model.views
    ]
    fresh = Smoother(model, solution.state, _noise(solution), used)
    return Fresh(fresh, dict(solution.problem.rejected))


def from_belief(belief: Belief, first: Sample | None = None, seen: Array | None = None) -> Smoother:
    """Go on from an earlier result. One that lacks the target needs a first view to place it."""
    mean = {key: belief.state[key] for key in belief.posterior.shared}
    folded = Folded.from_covariance(mean, belief.posterior.shared_covariance)
    state, samples = belief.state, []
    if first is not None and seen is not None:
        target = belief.implied(TARGET, first.reported, seen)
        state, samples = (
            {**state, TARGET: target, Key.STATION(first.number): first.reported},
            [first],
        )
        state = optimise(whole_graph(belief.model, state, belief.noise, samples, folded))
    return Smoother(belief.model, state, belief.noise, samples, folded, belief.count)


def after_bump(smoother: Smoother, bump: Bump, before: Belief, first: int) -> Smoother:
    """Fold the views before number `first` without what moved, and add those since."""
    assert bump.key is not None
    earlier = [sample for sample in smoother.samples.values() if sample.number < first]
    state: State = {**smoother.state(earlier), **before.state}
    state = optimise(smoother.graph(state, before.noise, earlier))
    graph = graph_of(before.model, state, before.noise.levels, earlier)
    if smoother.folded:
        smoother.folded.add_to(graph)
    folded = Folded.from_graph(graph, {bump.key, *(Key.STATION(own.number) for own in earlier)})

    samples = [finding.sample for finding in bump.findings]
    stations = {Key.STATION(own.sample.number): own.station for own in bump.findings}
    state = {**bump.belief.state, **stations}
    state = optimise(whole_graph(before.model, state, before.noise, samples, folded))
    return Smoother(before.model, state, before.noise, samples, folded, before.count + len(samples))
