"""Giving a camera or a target that moved in its mount a pose for each part of the recording."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array, invert, pose_difference
from fgcalib.common.significance import SIGNIFICANCE
from fgcalib.common.statistics import chi_square_limit, per_axis_sigmas
from fgcalib.data.recording import View
from fgcalib.errors import CalibrationError, Notice
from fgcalib.estimate.change_search import Candidate, movable_frames
from fgcalib.estimate.thresholds import CHANGES
from fgcalib.graph.keys import Key, kind_of
from fgcalib.graph.model import Model, Step
from fgcalib.graph.noise import creep_groups, noise_covariance
from fgcalib.graph.predict import (
    expected_state,
    frame_motion,
    predicted_pose,
    working_distance,
)
from fgcalib.graph.sensor import Estimate
from fgcalib.links.reported import reported_links
from fgcalib.solve.batch import solve
from fgcalib.solve.problem import Problem, Solution

_EPOCHS = 20  # more poses for a frame that creeps cost time and gain little
_MIN_EPOCH = 2  # stations
_JUMP_PRIOR = 3.0  # times the size that was found, so that the prior does not shrink it


def can_move(model: Model) -> bool:
    """Whether motion in a mount can be told from the model's other errors.

    It cannot from a trajectory's or an odometry's slow errors, nor from a trusted robot's.
    Landmarks would need a position for each moment.
    """
    views = model.views.values()
    return (
        all(link.is_steady for link in model.links)
        and model.clock is None
        and model.sees_whole_poses
        and not any(view.earlier_station is not None or model.has_landmarks(view) for view in views)
    )


def with_steps(problem: Problem, frame: int, steps: Sequence[Step]) -> Problem:
    """The problem with these steps of one frame. Each pose starts where the frame was then."""
    before = problem.model
    moving = {key: tuple(given) for key, given in {**before.steps, frame: steps}.items() if given}
    model = replace(before, steps=moving)
    poses, state = model.poses_of(frame), dict(problem.state)
    for key in before.poses_of(frame)[:-1]:
        del state[key]
    for key, step in zip(poses, steps, strict=False):
        state[key] = problem.state[before.frame_at(frame, step.station - 1)]
    if before.prior:
        model = replace(model, prior=before.prior.renamed({before.poses_of(frame)[0]: poses[0]}))
    return replace(problem, model=model, state=state)


def with_creep(problem: Problem, creep: Candidate, prior_age: float = 0.0) -> Problem:
    model = problem.model
    stations = _stations_showing(model, creep.frame)
    length = max(-(-len(stations) // _EPOCHS), _MIN_EPOCH)
    # Counted from the end, so that the last pose has a whole epoch.
    starts = stations[len(stations) - length : 0 : -length] + stations[:1] * bool(prior_age)
    jumps = {step.station: step for step in model.steps.get(creep.frame, ())}
    starts = sorted({*starts, *jumps})
    durations = np.diff(starts, prepend=stations[0] - prior_age).tolist()
    steps = [jumps.get(n, Step(n, duration)) for n, duration in zip(starts, durations, strict=True)]
    groups = creep_groups(creep.frame)
    known = [problem.noise.get(group, 0.0) for group in groups]
    rates = np.hypot(known, np.divide(creep.sigmas, np.sqrt(sum(durations)))).tolist()
    levels = dict(zip(groups, rates, strict=True))
    return replace(with_steps(problem, creep.frame, steps), noise={**problem.noise, **levels})


def with_jump(
    problem: Problem, frames: Sequence[int], station: int, size: tuple[float, float]
) -> Problem:
    """`size` is roughly the jump's rotation and translation."""
    distance = max(working_distance(problem.model, problem.state), 0.05)
    # Another frame explains the same jump with another mix of rotation and translation.
    translation = _JUMP_PRIOR * float(np.hypot(size[0] * distance, size[1]))
    jump = Step(station, jump_sigmas=(translation / distance, translation))
    for frame in frames:
        others = [step for step in problem.model.steps.get(frame, ()) if step.station != station]
        problem = with_steps(problem, frame, sorted([*others, jump]))
    return problem


def partners(model: Model, frame: int) -> list[int]:
    """The frame, and those that share a view with it."""
    pairs = {(Key.CAMERA(v.camera), Key.TARGET(v.target)) for v in model.views.values()}
    return sorted({key for pair in pairs if frame in pair for key in pair})


def unmoved_frames(solution: Solution, station: int) -> list[int]:
    """Of the frames that may jump at this station, those that need not, if any other must."""
    model, needed = solution.model, {}
    for frame, steps in model.steps.items():
        if any(step.station == station and step.jump_sigmas for step in steps):
            ends = model.frame_at(frame, station - 1), model.frame_at(frame, station)
            motion, covariance = frame_motion(solution.state, solution.posterior, *ends)
            chi_square = motion @ np.linalg.solve(covariance, motion)
            needed[frame] = chi_square > chi_square_limit(6, SIGNIFICANCE.jump)
    return [frame for frame in needed if not needed[frame]] if any(needed.values()) else []


def without_jump(problem: Problem, frames: Sequence[int], station: int) -> Problem:
    for frame in frames:
        steps = [step for step in problem.model.steps[frame] if step.station != station]
        problem = with_steps(problem, frame, steps)
    return problem


def _stations_showing(model: Model, frame: int) -> list[int]:
    return sorted(
        {
            view.station or 0
            for view in model.views.values()
            if frame in (Key.CAMERA(view.camera), Key.TARGET(view.target))
        }
    )


def with_rejected_stretch(solution: Solution) -> Solution:
    """Take back the first or the last views, if they were rejected only because of a jump."""
    problem = solution.problem
    rejected = {
        index: view
        for index, view in problem.set_aside.items()
        if problem.rejected[index].code == "pose-mismatch"
    }
    for frame in movable_frames(replace(solution.model, views=rejected)):
        if stretch := _rejected_stretch(solution.model, frame, rejected):
            try:
                restored = _restored(solution, frame, *stretch)
            except CalibrationError:
                continue
            if restored:
                return with_rejected_stretch(restored)
    return solution


def _rejected_stretch(
    model: Model, frame: int, rejected: dict[int, View]
) -> tuple[int, dict[int, View]] | None:
    """The station that best separates a frame's rejected views from its used ones, and those."""
    shown = {
        index: view
        for index, view in {**model.views, **rejected}.items()
        if frame in (Key.CAMERA(view.camera), Key.TARGET(view.target))
    }
    stations, places = np.unique(
        [view.station or 0 for view in shown.values()], return_inverse=True
    )
    # A few used views within the stretch may be those that the jump happened to move least.
    votes = np.bincount(places, [1.0 if index in rejected else -1.0 for index in shown])
    later, earlier = np.cumsum(votes[::-1])[::-1], np.cumsum(votes) - votes
    is_later = later.max() >= earlier.max()
    split = int((later if is_later else earlier).argmax())
    station = int(stations[split])
    views = {
        index: view
        for index, view in shown.items()
        if index in rejected and ((view.station or 0) >= station) == is_later
    }
    is_long = len({view.station for view in views.values()}) >= CHANGES.min_jump_stations
    return (station, views) if is_long and (split or model.prior) else None


def _restored(
    solution: Solution, frame: int, station: int, views: dict[int, View]
) -> Solution | None:
    """The solution with these views and a jump, if they then fit as well as the others."""
    problem, state = solution.problem, dict(solution.state)
    model = replace(problem.model, views=dict(sorted({**problem.model.views, **views}.items())))
    for view in views.values():
        for moment in set(model.stations_of(view)) - set(solution.model.used_stations()):
            state |= expected_state(model, state, moment, (), range(len(model.links)))
    rigid = replace(model, flexible=False)
    known = Estimate(state, solution.posterior, problem.noise)
    seen = {index: _seen(rigid, known, index) for index in views}
    flexes = (model.cameras[view.camera].flex_key(model, view) for view in views.values())
    state = {key: np.eye(4) for key in flexes if key is not None} | state

    def offsets(moved: int) -> Array:
        """What each view needs on the right of that frame's pose."""
        expected = np.array([predicted_pose(rigid, state, index) for index in seen])
        actual = np.array(list(seen.values()))
        is_camera = kind_of(moved) is Key.CAMERA
        return expected @ invert(actual) if is_camera else invert(expected) @ actual

    def scatter(moved: int) -> Array:
        needed = offsets(moved)
        gaps = np.linalg.norm(pose_difference(needed[:, None], needed), axis=-1)
        return np.asarray(np.median(gaps, axis=1))

    frames = partners(rigid, frame)
    shared = [
        key
        for key in frames
        if all(key in (Key.CAMERA(v.camera), Key.TARGET(v.target)) for v in views.values())
    ]
    moved = min(shared, key=lambda key: scatter(key).min())
    offset = offsets(moved)[scatter(moved).argmin()]
    size = np.linalg.norm(pose_difference(np.eye(4), offset).reshape(2, 3), axis=1)
    trial = replace(
        problem,
        model=model,
        state=state,
        rejected={index: why for index, why in problem.rejected.items() if index not in views},
        set_aside={index: view for index, view in problem.set_aside.items() if index not in views},
    )
    trial = with_jump(trial, frames, station, (size[0], size[1]))
    keys = {trial.model.frame_at(moved, view.station or 0) for view in views.values()}
    if station <= min(view.station or 0 for view in views.values()):
        keys.add(moved)
    restored = solve(
        replace(trial, state={**trial.state, **{k: trial.state[k] @ offset for k in keys}})
    )
    if unmoved := unmoved_frames(restored, station):
        restored = solve(without_jump(restored.problem, unmoved, station))
    gained = len(restored.model.views) - len(solution.model.views)
    growth = np.divide(_pose_noise(restored), _pose_noise(solution)).max()
    needed = max(CHANGES.min_jump_stations, CHANGES.min_restored_share * len(views))
    return restored if gained >= needed and growth < CHANGES.max_noise_growth else None


def _pose_noise(solution: Solution) -> tuple[float, float]:
    """Of the robot and the sensors together, which the views may not tell apart."""
    sources = {
        *solution.linear.system.pose_factors,
        *(k.groups for k in reported_links(solution.model)),
    }
    levels, shapes = solution.problem.noise, solution.model.noise_shapes
    return per_axis_sigmas(np.sum([noise_covariance(g, levels, shapes) for g in sources], axis=0))


def _seen(model: Model, known: Estimate, index: int) -> Array:
    """A view's camera_from_target, from that view alone."""
    sighting = model.cameras[model.views[index].camera].sighting(model, known, index, None)
    if isinstance(sighting, Notice):
        return predicted_pose(model, known.state, index)
    return sighting.camera_from_target
