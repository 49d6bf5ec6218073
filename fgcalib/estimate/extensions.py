"""Adding a board's warp and the robot's systematic error to a plain solution."""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # loads its submodules on first use

from fgcalib.common.geometry import pose_difference
from fgcalib.common.significance import SIGNIFICANCE
from fgcalib.estimate.learn_map import LearnedMap, learn_map
from fgcalib.estimate.thresholds import MODEL_CHOICE
from fgcalib.graph.build import build_graph
from fgcalib.graph.keys import Key, State, retracted
from fgcalib.graph.model import ROBOT_ROTATION, ROBOT_TRANSLATION, RobotModel
from fgcalib.graph.priors import board_shape
from fgcalib.robot.error_map import RIGID_WEIGHTS
from fgcalib.robot.link_errors import LinkErrors
from fgcalib.solve.batch import solve_again
from fgcalib.solve.linear import LinearSystem
from fgcalib.solve.noise import estimate_noise
from fgcalib.solve.problem import Problem, Solution


@dataclass(frozen=True)
class RobotModelChoice:
    """The robot model to add."""

    kinematics: LinkErrors | None = None
    error_map: bool = False


@dataclass(frozen=True, eq=False)
class ModelStages:
    """Rigid boards, bent boards, and the robot model. Each may be the one before it."""

    plain: Solution
    warped: Solution
    final: Solution


def warped_boards(solution: Solution) -> list[int]:
    """The targets whose views show that they are not as drawn."""
    model = solution.model
    seen = {
        v.target
        for v in model.views.values()
        if v.pixels is not None and not model.has_landmarks(v)
    }
    flat = [
        index
        for index, target in enumerate(model.targets)
        if index in seen
        and target.board
        and len(target.board.points) >= MODEL_CHOICE.min_warp_points
        and not target.board.points[:, 2].any()
    ]
    if not flat:
        return []
    trial = with_warps(solution.problem, flat)
    system = LinearSystem(build_graph(trial.model, trial.state, trial.noise))
    linear = estimate_noise(system, trial.held_noise)[1]
    steps, warped = linear.steps(), []
    for index in flat:
        is_warp = np.array([name != "scale" for name in trial.model.shapes[index].names])
        step, covariance = (
            steps[Key.SHAPE(index)][is_warp],
            linear.posterior.marginal(Key.SHAPE(index)),
        )
        chi_square = step @ np.linalg.solve(covariance[np.ix_(is_warp, is_warp)], step)
        warped += (
            [index] if chi_square > scipy.special.chdtri(len(step), SIGNIFICANCE.board_warp) else []
        )
    return warped


def with_warps(problem: Problem, targets: list[int]) -> Problem:
    shapes, state = dict(problem.model.shapes), dict(problem.state)
    for index in targets:
        board, key = problem.model.targets[index].board, Key.SHAPE(index)
        assert board is not None
        scale = state[key] if index in shapes else np.empty(0)
        shapes[index] = board_shape(board.points, scale=index in shapes, warp=True)
        state[key] = np.pad(scale, (0, len(shapes[index].names) - len(scale)))
    return replace(problem, model=replace(problem.model, shapes=shapes), state=state)


def with_robot(
    plain: Solution, choice: RobotModelChoice, learned: LearnedMap | None = None
) -> Solution:
    """Estimate the plan's robot model together with everything else."""
    model = plain.model
    frames = {Key.CAMERA(index): camera.parent for index, camera in enumerate(model.cameras)}
    frames |= {Key.TARGET(index): target.parent for index, target in enumerate(model.targets)}
    frames = {key: parent for key, parent in frames.items() if key in plain.posterior}
    if choice.kinematics:
        solution = solve_again(_with_robot_model(plain.problem, choice.kinematics))
        return _moved_to(
            solution, plain.state, [key for key, parent in frames.items() if parent == "base"][:1]
        )
    if not choice.error_map:
        return plain
    learned = learned or learn_map(plain)
    problem = _with_robot_model(plain.problem, learned.error_map)
    levels = dict(zip((ROBOT_ROTATION, ROBOT_TRANSLATION), learned.noise.tolist(), strict=True))
    solution = solve_again(replace(problem, noise={**problem.noise, **levels}))
    # The rigid weights stay at zero, so that the map fades far from its anchors.
    return _moved_to(solution, plain.state, list(frames), zeroed=RIGID_WEIGHTS)


def _with_robot_model(problem: Problem, robot: RobotModel) -> Problem:
    state = {**problem.state, Key.ROBOT(0): np.zeros(len(robot.sigmas))}
    return replace(problem, model=replace(problem.model, robot=robot), state=state)


def _moved_to(solution: Solution, plain: State, keys: list[int], zeroed: int = 0) -> Solution:
    """The likeliest solution with these poses where they are without a robot model.

    The views hardly tell a rigid shift in the robot model from other camera and target poses.
    Left in the model, it would make those poses wrong for anyone who does not apply it. The
    covariance grows by the move, so it still describes the distance to the truth. The last
    `zeroed` parameters of the model are moved to zero.
    """
    if not keys:
        return solution
    posterior, parameters = solution.posterior, solution.state[Key.ROBOT(0)]
    first = len(parameters) - zeroed
    rows = np.r_[
        (*(posterior.slices[key] for key in keys), np.r_[posterior.slices[Key.ROBOT(0)]][first:])
    ]
    gaps = np.concatenate(
        [*(pose_difference(solution.state[key], plain[key]) for key in keys), -parameters[first:]]
    )
    cross = posterior.shared_covariance[:, rows]
    # The ridge keeps a held direction, whose variance is all but zero, from pulling.
    spread = cross[rows] + 1e-6 * np.diag(
        np.repeat(np.diag(cross[rows]).reshape(-1, 3).max(axis=1), 3)
    )
    shift = cross @ np.linalg.solve(spread, gaps)
    steps = {key: shift[part] for key, part in posterior.slices.items()}
    steps |= dict(zip(posterior.local, posterior.gain @ shift, strict=True))
    covariance = posterior.shared_covariance + np.outer(shift, shift)
    return replace(
        solution,
        problem=replace(solution.problem, state=retracted(solution.state, steps)),
        posterior=replace(posterior, shared_covariance=covariance),
    )
