"""Checking the declared size of a board, or a sensor's scale, against the robot's motion."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fgcalib.common.messages import listing, millimetres
from fgcalib.common.significance import SIGNIFICANCE
from fgcalib.common.statistics import student_limit
from fgcalib.data.recording import Recording, View
from fgcalib.errors import InputError, Notice
from fgcalib.estimate.continuity import is_continuous
from fgcalib.estimate.start import Start
from fgcalib.estimate.thresholds import MODEL_CHOICE
from fgcalib.graph.build import build_graph
from fgcalib.graph.keys import Key, index_of, kind_of
from fgcalib.graph.model import Model
from fgcalib.graph.noise import sensor_groups
from fgcalib.graph.predict import working_distance
from fgcalib.initialise.pairs import Pair
from fgcalib.initialise.refusals import no_scale, rescaled_spec, wrong_scale
from fgcalib.initialise.thresholds import MISFIT
from fgcalib.links.remote_centre import travels_by_insertion
from fgcalib.links.reported import TravelShare, measured_links, reported_links
from fgcalib.links.systematic import with_travel_error
from fgcalib.scene.scale_risk import scale_risks
from fgcalib.scene.thresholds import SCENE
from fgcalib.solve.batch import solve
from fgcalib.solve.linear import LinearSystem
from fgcalib.solve.noise import estimate_noise
from fgcalib.solve.problem import Finding, Problem, Solution
from fgcalib.targets.shape import board_radius, board_shape
from fgcalib.targets.thresholds import TARGETS

_TRIAL_POINTS = 70  # of each view
_WORST_CASE_SIGMAS = 2.0
_FREE_SIZE = 0.2  # the σ of a size that the motion contradicts, as a share


class _ScaleError(NamedTuple):
    """As shares of the declared size."""

    value: float
    worst_bias: float
    """Systematic robot errors do not average out. This is the most that they could add."""
    is_significant: bool


_UNTESTED = _ScaleError(0.0, np.inf, False)


def scale_keys(model: Model) -> list[int]:
    """Of the scales that were declared, and that the motion may contradict."""
    moved = (view for view in model.views.values() if model.stations_of(view))
    return sorted(filter(None, {model.cameras[v.camera].declared_scale(model, v) for v in moved}))


def with_free_scales(problem: Problem, keys: list[int], sigma: float = _FREE_SIZE) -> Problem:
    """With a prior of this share on these boards' sizes, and with these sensors' scales free."""
    model, state = problem.model, dict(problem.state)
    for key in keys:
        if kind_of(key) is Key.SCALE:
            model = model.with_camera(replace(model.cameras[index_of(key)], unknown_scale=True))
            state[key] = np.ones(1)
        elif (target := model.targets[index_of(key)]).board:
            shape = board_shape(target.board.points, scale=True, warp=False, scale_sigma=sigma)
            model = model.with_target(replace(target, shape=shape))
    return replace(problem, model=model, state=state)


def check_scale(start: Start, solution: Solution) -> tuple[Solution, Sequence[Finding]]:
    """Free each scale that the robot clearly contradicts. Refuses a gross mismatch."""
    recording, keys = start.recording, scale_keys(solution.model)
    if not keys or not measured_links(solution.model) or not solution.model.sees_whole_poses:
        return solution, []
    # Without travel, a sensor's noise would pass for it, and tell any scale.
    tested = [k for k in keys if kind_of(k) is Key.SHAPE or index_of(k) in start.scaled_cameras]
    errors = dict.fromkeys(keys, _UNTESTED)
    errors |= _measured_errors(recording, solution, tested) if tested else {}
    if travels_by_insertion(solution):  # that joint errs by some percent itself
        errors = {
            key: error if abs(error.value) > MISFIT.max_scale_error else _UNTESTED
            for key, error in errors.items()
        }
    is_timed = is_continuous(solution.model)
    wrong = [key for key, error in errors.items() if _is_wrong(key, error, is_timed)]
    vague = [key for key in keys if errors[key].worst_bias > MODEL_CHOICE.large_worst_bias]
    doubtful = {
        key: 1.0 + errors[key].value
        for key in wrong
        if key in vague and abs(errors[key].value) < 2.0 * errors[key].worst_bias
    }
    if wrong := [key for key in wrong if key not in doubtful]:
        freed = solve(with_free_scales(solution.problem, wrong))
        if mistake := gross_scale_error(recording, freed, wrong, vague):
            raise mistake
        return freed, [partial(_notice, recording, key) for key in wrong]
    if doubtful:
        return _in_doubt(solution, doubtful)
    # A scale that odometry lacks moves the camera by a share of its offset, not of a distance.
    shift = _camera_shift(recording, solution, vague)
    unchecked = [
        _unchecked(solution, key, errors[key].worst_bias, shift)
        for key in vague
        if _view_of(solution, key).earlier_station is None
    ]
    if vague == keys and len(keys) == 1 and kind_of(keys[0]) is Key.SHAPE:
        # The travel then errs with the board's size, so the robot's errors cannot change that size.
        solution = with_travel_error(solution, TravelShare(keys[0], _unit(recording, keys[0])))
    return solution, unchecked


def _measured_errors(
    recording: Recording, solution: Solution, keys: list[int]
) -> dict[int, _ScaleError]:
    trial = with_free_scales(solution.problem, keys)
    system = LinearSystem(build_graph(trial.model.thinned(_TRIAL_POINTS), trial.state, trial.noise))
    linear = estimate_noise(system)[1]  # even held levels: the test is only as good as they are
    count = max(system.observations[link.groups[1]] for link in measured_links(trial.model))
    steps = linear.steps()
    limit = student_limit(max(count - 7, 1), SIGNIFICANCE.wrong_scale)
    errors = {}
    for key in keys:
        unit, declared = _unit(recording, key), float(kind_of(key) is Key.SCALE)
        error, sigma = (
            (trial.state[key][0] + steps[key][0] - declared) / unit,
            np.sqrt(linear.posterior.marginal(key)[0, 0]) / unit,
        )
        worst_bias = float(sigma * np.sqrt(count))
        if kind_of(key) is Key.SCALE:
            # A sensor's noise may all lie along its line of sight, as the travel may. And if it is
            # all on one side, it shifts the scale by the square of its share of the travel.
            sigma = np.hypot(np.sqrt(3.0) * sigma, 1.5 * worst_bias**2)
        is_significant = abs(error) > limit * sigma and error > -1.0
        errors[key] = _ScaleError(float(error), worst_bias, bool(is_significant))
    return errors


def _is_wrong(key: int, error: _ScaleError, is_timed: bool) -> bool:
    # A pose sensor's own noise makes most of its worst bias. At stations, that does average out.
    is_exact = kind_of(key) is Key.SCALE and not is_timed
    is_exact |= error.worst_bias < MODEL_CHOICE.small_worst_bias
    least = max(MODEL_CHOICE.min_scale_error, 0.0 if is_exact else error.worst_bias)
    return error.is_significant and abs(error.value) >= least


def check_free_scales(roots: list[Pair], solution: Solution) -> None:
    """Raises if the motion does not tell the size of a board that was declared unknown."""
    for root in roots:
        board = solution.model.targets[root.target].board
        if root.free_scale and board and not root.measured:
            variance = solution.posterior.marginal(Key.SHAPE(root.target))[0, 0]
            size = board_radius(board.points) + solution.state[Key.SHAPE(root.target)][0]
            if np.sqrt(variance) > MODEL_CHOICE.max_free_scale_sigma * size:
                raise no_scale(solution.model.cameras[root.camera].name, is_declared=True)


def with_scale_risks(solution: Solution) -> Solution:
    """With the error of the links' travel as a variable, where a free scale rests on that alone."""
    model, sigmas = solution.model, [0.0]
    for risk in scale_risks(solution):
        sigmas.append(
            max(risk.share**2 - SCENE.negligible_scale_risk**2, 0.0) ** 0.5 / _WORST_CASE_SIGMAS
        )
    for sensor in model.cameras if not model.orientation_only else ():
        if (key := Key.SCALE(sensor.index)) in solution.posterior and not sensor.drifts:
            # The fit splits the translation noise evenly, but it may all be on one side.
            count = solution.linear.system.observations.get(sensor_groups(sensor.index)[1], 0.0)
            sigmas.append(
                count / 2.0 * solution.posterior.marginal(key)[0, 0] / solution.state[key][0] ** 2
            )
    sigmas += [
        k.travel_error[1].sigma or 0.0
        for k in reported_links(model)
        if k.travel_error and any(sigmas)
    ]
    return with_travel_error(solution, TravelShare(sigma=max(sigmas))) if any(sigmas) else solution


def _camera_shift(recording: Recording, solution: Solution, keys: list[int]) -> float | None:
    """How far any camera follows 1% of all these sizes, as of one printer. None if one is held."""
    if not keys or any(key not in solution.posterior for key in keys):
        return None
    cameras = [Key.CAMERA(index) for index in range(len(solution.model.cameras))]
    joint, split = solution.posterior.joint([*cameras, *keys]), 6 * len(cameras)
    sizes = split + np.cumsum([0, *(len(solution.state[key]) for key in keys[:-1])])
    change = np.array([_unit(recording, key) / 100 for key in keys])
    shifts = joint[:split, sizes] @ np.linalg.solve(joint[np.ix_(sizes, sizes)], change)
    return float(np.linalg.norm(shifts.reshape(-1, 6)[:, 3:], axis=1).max())


def _unchecked(solution: Solution, key: int, worst_bias: float, shift: float | None) -> Notice:
    model, most = solution.model, working_distance(solution.model, solution.state) / 100
    effect = f"the camera by {millimetres(most)}"
    if shift is not None and shift < most / 2.0:  # other targets hold the cameras
        little = millimetres(max(shift, most / 1000))
        effect = f"this target by {millimetres(most)}, but the camera by at most {little}"
    is_checked = worst_bias < 0.5
    bound = f"checks only to about {worst_bias:.0%}" if is_checked else "does not check"
    allowed = f" The covariance allows for {TARGETS.print_error:.1%}." * (kind_of(key) is Key.SHAPE)
    subject = (
        f"{model.targets[index_of(key)].name}: the result relies on its declared size"
        if kind_of(key) is Key.SHAPE
        else f"{model.cameras[index_of(key)].name}: the result relies on the scale of its poses, "
        "such as a tracker's marker size and focal length"
    )
    message = (
        f"{subject}, which this motion {bound}. Each 1% of it can move {effect}."
        f"{allowed} Measure it, or add views at other distances."
    )
    return Notice("size-unchecked", message)


def _in_doubt(solution: Solution, scales: Mapping[int, float]) -> tuple[Solution, list[Notice]]:
    """The size may be off by as much as it seems to be, and so may the robot's travel."""
    doubt = max(abs(scale - 1.0) for scale in scales.values())
    freed = with_travel_error(
        solve(with_free_scales(solution.problem, list(scales), doubt)), TravelShare(sigma=doubt)
    )
    cameras = map(Key.CAMERA, range(len(solution.model.cameras)))
    moved = max(np.linalg.norm((freed.state[key] - solution.state[key])[:3, 3]) for key in cameras)
    message = (
        f"At first sight the target is {listing(f'{s:.3f}' for s in scales.values())} times the "
        "declared size, but this motion can hardly tell that from the robot's own errors. "
        f"The size is estimated, which moves the camera by up to {millimetres(float(moved))}, and "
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


def _view_of(solution: Solution, key: int) -> View:
    return next(
        view
        for view in solution.model.views.values()
        if key == (Key.SCALE(view.camera) if view.pixels is None else Key.SHAPE(view.target))
    )


def _estimated(recording: Recording, solution: Solution, key: int) -> tuple[float, float]:
    """A freed scale and its standard deviation."""
    unit, is_board = _unit(recording, key), kind_of(key) is Key.SHAPE
    sigma = float(np.sqrt(solution.posterior.marginal(key)[0, 0]))
    return float(solution.state[key][0]) / unit + is_board, sigma / unit


def gross_scale_error(
    recording: Recording, freed: Solution, keys: list[int], vague: Collection[int] = ()
) -> InputError | None:
    """The refusal of a scale that is too wrong to correct, or too `vague`."""
    for key in keys:
        view, (scale, sigma) = _view_of(freed, key), _estimated(recording, freed, key)
        if scale > sigma and (key in vague or abs(scale - 1.0) > MISFIT.max_scale_error):
            return wrong_scale(recording, view.camera, view.target, scale, sigma / scale)
    return None


def _notice(recording: Recording, key: int, solution: Solution) -> Notice:
    view, (scale, sigma) = _view_of(solution, key), _estimated(recording, solution, key)
    board = None if view.pixels is None else recording.targets[view.target].board
    factor = f"{scale:.4f} ± {sigma:.4f}"
    message = (
        f"Measured against the robot's motion, the board is {factor} times the declared size, as "
        f"if it were {rescaled_spec(board.spec, scale)}. The result uses that size. Measure the "
        "squares before you declare another: the print may be scaled."
        if board
        else f"The robot moves {factor} times as far as {recording.cameras[view.camera].name} "
        "reports. The result uses that scale. Check the marker size given to the tracker."
    )
    return Notice("scale-corrected", message)
