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
from fgcalib.online.belief import TARGET, Belief, Keyframe, NoiseEstimate, graph_of, with_keyframes
from fgcalib.online.bumps import Bump
from fgcalib.online.landmarks import fewer_landmarks
from fgcalib.online.marginal_prior import MarginalPrior
from fgcalib.online.smoother import Smoother, whole_graph
from fgcalib.robot.station import Station
from fgcalib.solve.batch import solve
from fgcalib.solve.optimise import optimise
from fgcalib.solve.problem import Problem, Solution


class Rebuilt(NamedTuple):
    smoother: Smoother
    rejected: dict[int, Notice]
    """By view number."""
    warnings: list[Notice] | None = None
    """About the whole calibration. None if it was not judged anew."""


def as_recording(rig: Recording, keyframes: Sequence[Keyframe]) -> Recording:
    return replace(
        rig,
        stations=[Station(keyframe.reported) for keyframe in keyframes],
        views=[replace(keyframe.view, station=index) for index, keyframe in enumerate(keyframes)],
    )


def renumbered(state: State, numbers: dict[int, int]) -> State:
    """The state with other numbers for its stations."""
    return {
        Key.STATION(numbers[index_of(key)]) if kind_of(key) is Key.STATION else key: value
        for key, value in state.items()
    }


def from_views(rig: Recording, keyframes: Sequence[Keyframe]) -> Rebuilt:
    """The batch calibration of these views. Raises what that raises."""
    recording = as_recording(rig, keyframes)
    is_scene = recording.is_scene(recording.views[0])
    fitted = fit(detect_targets(recording) if is_scene else recording, Options(quick=True))
    solution, model = fitted.solution, fitted.solution.model
    numbers = {index: keyframe.number for index, keyframe in enumerate(keyframes)}
    used = [
        replace(
            keyframes[index],
            view=replace(view, station=numbers[index], camera_from_target=None)
            if is_scene
            else replace(view, station=numbers[index]),
            outliers=model.outliers.get(index),
            turn=fitted.start.turns.get(index, 0) or keyframes[index].turn,
        )
        for index, view in model.views.items()
    ]
    state, noise = renumbered(solution.state, numbers), _noise(solution)
    if is_scene:
        state, used = fewer_landmarks(state, used)
        state = optimise(whole_graph(model, state, noise, used, None))
    smoother = Smoother(model, state, noise, used)
    rejected = {numbers[index]: reason for index, reason in solution.problem.rejected.items()}
    return Rebuilt(smoother, rejected, [*fitted.start.recording.warnings, *fitted.warnings])


def _noise(solution: Solution) -> NoiseEstimate:
    levels, linear = solution.problem.noise, solution.linear
    sums = {
        group: (linear.squares(group) * levels[group] ** 2, redundancy)
        for group, redundancy in linear.redundancies().items()
    }
    return NoiseEstimate(levels, sums)


def solved_again(smoother: Smoother, keyframes: Sequence[Keyframe], state: State) -> Rebuilt:
    """Linearise these views anew, and weight them by the latest noise levels."""
    belief = smoother.belief
    if smoother.marginal_prior:
        state = optimise(smoother.graph(state, belief.noise, keyframes))
        rebuilt = Smoother(
            belief.model, state, belief.noise, keyframes, smoother.marginal_prior, belief.count
        )
        return Rebuilt(rebuilt, {})
    solution = solve(Problem(with_keyframes(belief.model, keyframes), state, belief.noise.levels))
    model = solution.model
    used = [
        replace(s, outliers=model.outliers.get(s.number))
        for s in keyframes
        if s.number in model.views
    ]
    rebuilt = Smoother(model, solution.state, _noise(solution), used)
    return Rebuilt(rebuilt, dict(solution.problem.rejected))


def from_belief(
    belief: Belief, first: Keyframe | None = None, seen: Array | None = None
) -> Smoother:
    """Go on from an earlier result. One that lacks the target needs a first view to place it."""
    mean = {key: belief.state[key] for key in belief.posterior.shared}
    marginal_prior = MarginalPrior.from_covariance(mean, belief.posterior.shared_covariance)
    state, keyframes = belief.state, []
    if first is not None and seen is not None:
        target = belief.implied(TARGET, first.reported, seen)
        state, keyframes = (
            {**state, TARGET: target, Key.STATION(first.number): first.reported},
            [first],
        )
        state = optimise(whole_graph(belief.model, state, belief.noise, keyframes, marginal_prior))
    return Smoother(belief.model, state, belief.noise, keyframes, marginal_prior, belief.count)


def after_bump(smoother: Smoother, bump: Bump, before: Belief, first: int) -> Smoother:
    """Marginalise the views before number `first` without what moved, and add those since."""
    assert bump.key is not None
    earlier = [keyframe for keyframe in smoother.keyframes.values() if keyframe.number < first]
    state: State = {**smoother.state(earlier), **before.state}
    state = optimise(smoother.graph(state, before.noise, earlier))
    graph = graph_of(before.model, state, before.noise.levels, earlier)
    if smoother.marginal_prior:
        smoother.marginal_prior.add_to(graph)
    marginal_prior = MarginalPrior.from_graph(
        graph, {bump.key, *(Key.STATION(keyframe.number) for keyframe in earlier)}
    )

    keyframes = [innovation.keyframe for innovation in bump.innovations]
    stations = {
        Key.STATION(innovation.keyframe.number): innovation.station
        for innovation in bump.innovations
    }
    state = {**bump.belief.state, **stations}
    state = optimise(whole_graph(before.model, state, before.noise, keyframes, marginal_prior))
    return Smoother(
        before.model, state, before.noise, keyframes, marginal_prior, before.count + len(keyframes)
    )
