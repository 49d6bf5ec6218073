"""Handing the window to the batch estimator, which judges its views and chooses its model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fgcalib.common.singular import refusing_singular
from fgcalib.data.options import Options
from fgcalib.data.recording import Recording
from fgcalib.errors import Notice
from fgcalib.estimate.change_search import movable_frames
from fgcalib.estimate.changes import can_move, unmoved_frames, with_rejected_stretch, without_jump
from fgcalib.estimate.extensions import with_extensions
from fgcalib.estimate.knocks import Knock, confirmed, with_knock
from fgcalib.estimate.prepare import detect_targets
from fgcalib.estimate.run import estimate
from fgcalib.estimate.selection import with_changes, with_robot
from fgcalib.estimate.thresholds import CHANGES
from fgcalib.estimate.widen import widening_of
from fgcalib.graph.build import build_graph
from fgcalib.graph.keys import STATION_KINDS, kind_of, moment_of
from fgcalib.graph.model import Model
from fgcalib.graph.noise import (
    NoiseGroup,
    NoiseLevels,
    creep_groups,
)
from fgcalib.graph.predict import predicted_pose
from fgcalib.online.belief import local_state
from fgcalib.online.keyframes import (
    Keyframe,
    as_recording,
    in_order,
    with_consecutive_stations,
    with_keyframes,
)
from fgcalib.online.landmarks import fewer_landmarks
from fgcalib.online.thresholds import TRACKING
from fgcalib.online.timeline import REACH
from fgcalib.online.window import Window
from fgcalib.robot.clock import SampledStation
from fgcalib.robot.repeats import first_visits
from fgcalib.solve.batch import solve, solve_again
from fgcalib.solve.optimise import optimise
from fgcalib.solve.problem import Problem, Solution

_EXPECTED_STATIONS = 200  # sizes the error map, which then stays the same
_MIN_NOISE_STATIONS = 15  # with fewer, the prior's noise levels are the better ones
_NEW_NOISE_SHARE = 0.35
_CREEP_MEMORY = 20.0  # stations: about how far back a creeping pose's prior reaches
_CREEP_DECAY = 0.9  # at each review. The search raises the rate again while the creep lasts.


class Review(NamedTuple):
    window: Window
    rejected: Mapping[int, Notice]
    """By view number."""
    warnings: list[Notice] | None = None
    """About the whole calibration. None if it was not judged anew."""


def from_views(rig: Recording, keyframes: Sequence[Keyframe]) -> Review:
    """The quick batch calibration of these views alone. Raises what that raises.

    For views with times, the rig's stations are the reports.
    """
    if rig.stations:
        recording = replace(rig, views=[replace(k.view, station=None) for k in keyframes])
    else:
        keyframes = with_consecutive_stations(keyframes)
        recording = as_recording(rig, keyframes)
    is_scene = recording.is_scene(recording.views[0])
    recording = detect_targets(recording) if is_scene else recording
    estimated = estimate(recording, Options(quick=True), expected_stations=_EXPECTED_STATIONS)
    model, turns = _with_short_trajectories(estimated.solution.model), estimated.start.turns
    used = [
        replace(
            keyframes[index],
            robot=model.stations[view.station or 0] if model.clock else keyframes[index].robot,
            way={},
            view=replace(view, camera_from_target=None) if is_scene else view,
            outliers=model.outliers.get(index),
            turn=turns.get(index, 0) or keyframes[index].turn,
            seen=predicted_pose(model, estimated.solution.state, index),
        )
        for index, view in model.views.items()
    ]
    state = estimated.solution.state
    noise = estimated.solution.problem.noise
    window = Window(model, state, noise, used, widening=estimated.widening)
    if is_scene:
        fewer, used = fewer_landmarks(state, used)
        window = replace(window, state=fewer, keyframes=used)
        window = _solved(window, used, solve_again(window.problem()))
    reasons = estimated.solution.problem.rejected
    rejected = {keyframes[index].number: reason for index, reason in reasons.items()}
    return Review(window, rejected, [*estimated.start.recording.warnings, *estimated.warnings])


def _with_short_trajectories(model: Model) -> Model:
    """Its stations must not keep the whole log alive."""
    if model.clock is None:
        return model
    stations = {
        number: station.cut_to(REACH) if isinstance(station, SampledStation) else station
        for number, station in model.stations.items()
    }
    return replace(model, stations=stations, links=[k.reaching(stations) for k in model.links])


@refusing_singular()
def knocked(window: Window, knock: Knock, rejected: Sequence[Keyframe]) -> Review | None:
    """The window with this knock and the views `rejected` since, if they fit and it is clear."""
    contested = [keyframe for keyframe in rejected if keyframe.station >= knock.station]
    window = replace(window, keyframes=in_order(contested, window.keyframes))
    model, state = window.problem().model, dict(window.state)
    for keyframe in contested:
        state = local_state(model, state, keyframe) | state
    # Noise levels that were free would grow to explain a part of the knock.
    problem = with_knock(Problem(model, state, window.noise, frozenset(window.noise)), knock)
    if window.is_scene:
        graph = build_graph(problem.model, problem.state, problem.noise)
        solution = solve_again(replace(problem, state=optimise(graph)))
    else:
        solution = solve(problem)
    later = {keyframe.number for keyframe in window.keyframes if keyframe.station >= knock.station}
    if len(later & solution.model.views.keys()) < CHANGES.min_restored_share * len(later):
        return None
    if (found := confirmed(solution, knock)) is None:
        return None
    return Review(_solved(window, window.keyframes, found), found.problem.rejected)


@refusing_singular()
def continued(window: Window, extra: Sequence[Keyframe], reasons: Mapping[int, Notice]) -> Review:
    """The window solved again on its prior, and searched for motions. Its robot model stays.

    The `extra` views join it. Those that were rejected for `reasons` do so only if a jump
    explains them.
    """
    contested = {k: reasons[k.number] for k in extra if k.number in reasons}
    for keyframe in (keyframe for keyframe in extra if keyframe not in contested):
        state = local_state(window.model, window.state, keyframe) | dict(window.state)
        window = replace(window, state=state, keyframes=in_order([keyframe], window.keyframes))
    keyframes = in_order(contested, window.keyframes)
    whole = with_keyframes(window.model, keyframes)
    reports = {keyframe.station: keyframe.reports for keyframe in window.keyframes}
    model = replace(
        window.problem().model, stations=whole.stations, first_visits=first_visits(reports)
    )
    model = replace(model, links=[link.extrapolated(whole, window.noise) for link in model.links])
    creep = {group for frame in movable_frames(model) for group in creep_groups(frame)}
    noise = {
        group: level * (_CREEP_DECAY if group in creep else 1.0)
        for group, level in window.noise.items()
    }
    has_few = model.prior is not None and len(window.stations) < _MIN_NOISE_STATIONS
    if can_move(model) and not has_few:  # noise by direction would absorb a motion
        model = replace(model, anisotropic=False, noise_shapes={})
    problem = replace(
        window.problem(),
        model=model,
        noise=noise,
        held_noise=frozenset(creep | (set(noise) if has_few else set())),
        rejected={keyframe.number: reason for keyframe, reason in contested.items()},
        set_aside={keyframe.number: keyframe.view for keyframe in contested},
    )
    # To judge so many views again would cost more than a stream at the sensor's rate can spend.
    is_dense = window.is_scene or model.clock is not None
    solution = solve_again(problem) if is_dense else solve(problem, near=True)
    if can_move(model):
        # A prior from many views is about as old as a third of them.
        age = window.marginalised_stations / 3.0
        age = min(age, _CREEP_MEMORY) if creep & set(noise) else age
        chosen = with_robot(with_rejected_stretch(_with_decided_jumps(solution)), {})
        solution = with_changes(chosen, {}, age).final
    window = replace(window, widening=widening_of(solution).ratio)
    return Review(_solved(window, keyframes, solution), solution.problem.rejected)


@refusing_singular()
def extended(window: Window, rig: Recording) -> Window:
    """The window with all of the rig's extensions, at the noise levels that it has."""
    problem = replace(window.problem(), held_noise=frozenset(window.noise))
    solution = with_extensions(solve_again(problem), rig)
    return _solved(window, window.keyframes, solution)


def _with_decided_jumps(solution: Solution) -> Solution:
    """More views may now tell which of the frames it was that jumped."""
    steps = [step for steps in solution.model.steps.values() for step in steps]
    for station in {step.station for step in steps if step.jump_sigmas}:
        if unmoved := unmoved_frames(solution, station):
            solution = solve_again(without_jump(solution.problem, unmoved, station))
    return solution


def _solved(window: Window, keyframes: Sequence[Keyframe], solution: Solution) -> Window:
    model, state, noise = solution.model, solution.state, solution.problem.noise
    used = [
        replace(
            k, outliers=model.outliers.get(k.number), seen=predicted_pose(model, state, k.number)
        )
        for k in keyframes
        if k.number in model.views
    ]
    # The stations of rejected views must not pile up.
    stations = {keyframe.station for keyframe in used}
    state = {
        k: v
        for k, v in state.items()
        if kind_of(k) not in STATION_KINDS or moment_of(k)[1] in stations
    }
    if model.prior:
        shaped = {
            g
            for shapes in (model.noise_shapes, window.model.noise_shapes)
            for gs in shapes
            for g in gs
        }
        noise = {
            g: level if g in shaped else _smoothed(g, level, window.noise)
            for g, level in noise.items()
        }
    window = replace(window, model=model, state=state, noise=noise, keyframes=used)

    growth = noise_growth(noise, window.prior_noise or noise)
    # On the move the levels come and go with the floor and the speed, and weakening would pile up.
    if model.prior and not model.clock and growth > TRACKING.noise_growth:
        model = replace(model, prior=model.prior.weakened(growth))
        window = replace(window, model=model, prior_noise=noise)
    return window


def _smoothed(group: NoiseGroup, level: float, earlier: NoiseLevels) -> float:
    """One window gives a level to about 6%, so earlier ones count unless it has changed."""
    before = earlier.get(group, level)
    if "creep" in group.kind or abs(np.log(level / before)) > np.log(TRACKING.noise_growth) / 2.0:
        return level
    return float(np.sqrt(_NEW_NOISE_SHARE * level**2 + (1.0 - _NEW_NOISE_SHARE) * before**2))


def noise_growth(now: NoiseLevels, earlier: NoiseLevels) -> float:
    """The largest ratio of variances, with the robot's and the sensors' summed."""
    ratios = []
    for ending in ("pixel", "rotation", "translation"):
        groups = [
            g for g in now if g.kind.endswith(ending) and g in earlier and "creep" not in g.kind
        ]
        if groups:
            variances = [sum(levels[group] ** 2 for group in groups) for levels in (now, earlier)]
            ratios.append(variances[0] / variances[1])
    return float(max(ratios))
