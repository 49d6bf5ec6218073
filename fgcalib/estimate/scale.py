"""Checking the declared size of a board, or a sensor's scale, against the robot's motion."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy  # loads its submodules on first use

from fgcalib.common.messages import listing, millimetres
from fgcalib.common.significance import SIGNIFICANCE
from fgcalib.data.recording import Recording
from fgcalib.errors import Notice
from fgcalib.estimate.thresholds import MODEL_CHOICE
from fgcalib.graph.build import build_graph
from fgcalib.graph.keys import Key, index_of, kind_of
from fgcalib.graph.noise import ROBOT_TRANSLATION
from fgcalib.graph.predict import working_distance
from fgcalib.graph.priors import board_radius, board_shape
from fgcalib.initialise.refusals import rescaled_spec, wrong_scale
from fgcalib.initialise.thresholds import MISFIT
from fgcalib.solve.batch import solve
from fgcalib.solve.linear import LinearSystem
from fgcalib.solve.noise import estimate_noise
from fgcalib.solve.problem import Problem, Solution

_TRIAL_POINTS = 70  # of each view


def scale_keys(problem: Problem) -> list[int]:
    """The scale variables that the model could have and does not."""
    model = problem.model
    keys = set()
    for view in model.views.values():
        if view.pixels is None and not model.cameras[view.camera].unknown_scale:
            keys.add(Key.SCALE(view.camera))
        elif view.pixels is not None and not model.has_landmarks(view):
            shape = model.shapes.get(view.target)
            keys |= set() if shape and "scale" in shape.names else {Key.SHAPE(view.target)}
    moving = [view for view in model.views.values() if model.stations_of(view)]
    checkable = {key for v in moving for key in (Key.SCALE(v.camera), Key.SHAPE(v.target))}
    return sorted(keys & checkable)


def with_free_scales(problem: Problem, keys: list[int]) -> Problem:
    """The problem with these scales as variables. A scale is the first entry of its variable."""
    model, state = problem.model, dict(problem.state)
    for index, camera in enumerate(model.cameras):
        if Key.SCALE(index) in keys:
            model = model.with_camera(index, replace(camera, unknown_scale=True))
            state[Key.SCALE(index)] = np.ones(1)
    for index, target in enumerate(model.targets):
        if Key.SHAPE(index) in keys and target.board:
            shape = board_shape(target.board.points, scale=True, warp=index in model.shapes)
            warp = state[Key.SHAPE(index)] if index in model.shapes else np.empty(0)
            model = replace(model, shapes={**model.shapes, index: shape})
            state[Key.SHAPE(index)] = np.concatenate([[0.0], warp])
    return replace(problem, model=model, state=state)


def check_scale(recording: Recording, solution: Solution) -> tuple[Solution, list[Notice]]:
    """Free each scale that the robot clearly contradicts. Refuses a gross mismatch."""
    keys = scale_keys(solution.problem)
    if not keys or solution.model.robot_poses != "uncertain":
        return solution, []
    trial = with_free_scales(solution.problem, keys)
    system = LinearSystem(build_graph(trial.model.thinned(_TRIAL_POINTS), trial.state, trial.noise))
    linear = estimate_noise(system)[1]  # even held levels: the test is only as good as they are
    count, steps = system.observations[ROBOT_TRANSLATION], linear.steps()
    wrong, vague, doubtful, unchecked = [], [], {}, []
    for key in keys:
        unit = _unit(recording, key)
        error, sigma = steps[key][0] / unit, np.sqrt(linear.posterior.marginal(key)[0, 0]) / unit
        # Systematic robot errors do not average out. This is the most that they could add.
        worst_bias = sigma * np.sqrt(count)
        if worst_bias > MODEL_CHOICE.large_worst_bias and kind_of(key) is Key.SHAPE:
            unchecked.append(_unchecked(solution, key, worst_bias))
        if abs(error) < max(
            MODEL_CHOICE.min_scale_error,
            0.0 if worst_bias < MODEL_CHOICE.small_worst_bias else worst_bias,
        ):
            continue
        if abs(error) < sigma * scipy.special.stdtrit(
            max(count - 7, 1), 1.0 - SIGNIFICANCE.wrong_scale / 2.0
        ):
            continue
        if worst_bias > MODEL_CHOICE.large_worst_bias and abs(error) < 2.0 * worst_bias:
            doubtful[key] = 1.0 + float(error)
        else:
            wrong.append(key)
            vague += [key] if worst_bias > MODEL_CHOICE.large_worst_bias else []
    if wrong:
        solution = solve(with_free_scales(solution.problem, wrong))
        return solution, [_notice(recording, solution, key, key in vague) for key in wrong]
    return _in_doubt(solution, doubtful) if doubtful else (solution, unchecked)


def _unchecked(solution: Solution, key: int, worst_bias: float) -> Notice:
    distance = working_distance(solution.model, solution.state)
    bound = f"only to about {worst_bias:.0%}" if worst_bias < 0.5 else "not at all"
    message = (
        f"{solution.model.targets[index_of(key)].name}: the result relies on its declared size, "
        f"which this motion checks {bound}. Each 1% of it moves the camera by "
        f"{millimetres(distance / 100)}. Measure it, or add views at other distances."
    )
    return Notice("size-unchecked", message)


def _in_doubt(solution: Solution, scales: Mapping[int, float]) -> tuple[Solution, list[Notice]]:
    """Free these scales. The model of the robot's error then decides how well they are known."""
    freed = solve(with_free_scales(solution.problem, list(scales)))
    cameras = map(Key.CAMERA, range(len(solution.model.cameras)))
    moved = max(np.linalg.norm((freed.state[key] - solution.state[key])[:3, 3]) for key in cameras)
    message = (
        f"The views fit a target {listing(f'{scale:.3f}' for scale in scales.values())} times the "
        "declared size better, but this motion can hardly tell that from the robot's own errors. "
        f"The size is estimated, which moves the camera by about {millimetres(float(moved))}, and "
        "the covariance allows for both. Measure the target and add --trust-scale, or add views "
        "at other distances."
    )
    return freed, [Notice("scale-doubtful", message)]


def _unit(recording: Recording, key: int) -> float:
    """The change of a scale variable that doubles the size."""
    for index, target in enumerate(recording.targets):
        if key == Key.SHAPE(index) and target.board:
            return board_radius(target.board.points)
    return 1.0


def _notice(recording: Recording, solution: Solution, key: int, vague: bool) -> Notice:
    view = next(
        view
        for view in solution.model.views.values()
        if key == (Key.SCALE(view.camera) if view.pixels is None else Key.SHAPE(view.target))
    )
    board = None if view.pixels is None else recording.targets[view.target].board
    scale = float(solution.state[key][0]) / _unit(recording, key) + (1.0 if board else 0.0)
    if vague or abs(scale - 1.0) > MISFIT.max_scale_error:
        raise wrong_scale(recording, view.camera, view.target, scale)
    sigma = np.sqrt(solution.posterior.marginal(key)[0, 0]) / _unit(recording, key)
    factor = f"{scale:.4f} ± {sigma:.4f}"
    message = (
        f"Measured against the robot's motion, the board is {factor} times the declared size, as "
        f"if it were {rescaled_spec(board.spec, scale)}. The result uses that size. Measure the "
        "squares: the print may be scaled."
        if board
        else f"The robot moves {factor} times as far as {recording.cameras[view.camera].name} "
        "reports. The result uses that scale. Check the marker size given to the tracker."
    )
    return Notice("scale-corrected", message)
