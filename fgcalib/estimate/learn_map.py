"""Learning an error map's kernel by marginal likelihood."""

from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, Indices, pose_difference
from fgcalib.graph.keys import Key
from fgcalib.graph.model import ROBOT_ROTATION, ROBOT_TRANSLATION
from fgcalib.robot.error_map import ErrorMap, Kernel, matern, relative_rotations, squared_distances
from fgcalib.solve.problem import Solution

# These bound the cost, however many views there are.
_MAX_ANCHORS = 100
_MAX_WEIGHTS = 360
_WEIGHTS_TIMES_STATIONS = 150_000

# A joint's error changes over about a radian of its travel, which moves the tool by about the
# arm's reach. The priors are log-normal around that, and around the plain noise levels.
_LOG_SIGMAS = np.array([0.6, 0.6, 1.0, 1.0, 1.0, 1.0, 1.5, 1.5])
_REACH_SHARE = 0.7
# Of six joints with equal errors, the first and the last shift a frame rigidly and four vary.
_RIGID_SHARE = 0.5
_NEGLIGIBLE = 0.05  # of the noise variance, for an eigenfunction


class LearnedMap(NamedTuple):
    error_map: ErrorMap
    noise: Array
    """The rotation and translation that remain independent."""
    evidence: float
    """The log of the likelihood's gain over independent errors."""


class _Likelihood:
    """Of the robot's errors at some stations, with every other variable integrated out.

    The plain posterior, divided by its own prior on the errors, is ``N(data; root.T @ errors, I)``.
    """

    def __init__(self, solution: Solution, stations: list[int], poses: Array) -> None:
        keys = [Key.STATION(index) for index in stations]
        noise = solution.linear.noise
        self.levels = np.array([noise[ROBOT_ROTATION], noise[ROBOT_TRANSLATION]])
        units = np.tile(np.repeat(self.levels, 3), len(keys))
        # A repeated pose's prior was widened by its number of visits.
        shares = np.repeat([solution.model.weight_of(index) for index in stations], 6)
        self.plain_variances, units = units**2, units / np.sqrt(shares)
        errors = pose_difference(poses, np.array([solution.state[key] for key in keys])).ravel()
        variances, axes = np.linalg.eigh(
            solution.linear.posterior.joint(keys) / np.outer(units, units)
        )
        seen = variances < 1.0 - 1e-6
        variances, axes = np.maximum(variances[seen], 1e-9), axes[:, seen]
        # Directions scaled to unit plain noise, with the variance of the views' own noise.
        self.axes = axes / units[:, None]
        self.data = self.axes.T @ errors / (1.0 - variances)
        self.view_variances = variances / (1.0 - variances)
        self.poses, self.distances = poses, squared_distances(poses, poses)
        self.turns = relative_rotations(poses, poses)

    def independent_cost(self) -> float:
        reduced = (self.axes.T * self.plain_variances) @ self.axes + np.diag(self.view_variances)
        return 0.5 * float(
            self.data @ np.linalg.solve(reduced, self.data) + np.linalg.slogdet(reduced)[1]
        )

    def cost(self, logs: Array) -> tuple[float, Array]:
        """The negative log likelihood and its gradient, by the kernel's and the noise's logs."""
        from scipy.linalg import cho_factor, cho_solve

        values, count = np.exp(logs), len(self.poses)
        covariance = Kernel(*values[:6]).covariance(self.poses, self.poses)
        covariance[np.diag_indices(6 * count)] += np.tile(np.repeat(values[6:] ** 2, 3), count)
        reduced = self.axes.T @ covariance @ self.axes + np.diag(self.view_variances)
        factor = cho_factor(reduced, check_finite=False)
        solved = cho_solve(factor, np.column_stack([self.data, self.axes.T]), check_finite=False)
        pull = self.axes @ solved[:, 0]
        slope = (self.axes @ solved[:, 1:] - np.outer(pull, pull)).reshape(count, 2, 3, count, 2, 3)

        blocks = [slope[:, part, :, :, part] for part in (0, 1)]
        traces = np.array(
            [np.einsum("nimj,nimj->nm", block, self.turns) for block in blocks]
            + [np.einsum("nimi->nm", block) for block in blocks]
        )
        scaled = [
            squared / scale**2 for squared, scale in zip(self.distances, values[:2], strict=True)
        ]
        correlation, decay = matern(scaled[0] + scaled[1])
        weighted = traces * values[2:6, None, None] ** 2
        gradient = [0.5 * np.vdot(weighted.sum(axis=0) * decay, part) for part in scaled]
        gradient += [np.vdot(part, correlation) for part in weighted]
        gradient += [
            level**2 * np.trace(trace) for level, trace in zip(values[6:], traces[2:], strict=True)
        ]
        cost = 0.5 * self.data @ solved[:, 0] + np.log(np.diag(factor[0])).sum()
        return float(cost), np.array(gradient)


def learn_map(solution: Solution) -> LearnedMap:
    """The map that best explains a solution's robot errors, which it took as independent."""
    from scipy.optimize import minimize

    stations = list(
        {solution.model.first_visit(n): n for n in solution.model.used_stations()}.values()
    )
    poses = np.array([solution.model.stations[index].base_from_tool for index in stations])
    reach = max(float(np.linalg.norm(poses[:, :3, 3], axis=1).mean()), 0.3)
    chosen = _spread_out(poses, reach)
    likelihood = _Likelihood(solution, [stations[number] for number in chosen], poses[chosen])
    levels = likelihood.levels
    centre = np.log([_REACH_SHARE * reach, 1.0, *levels, *levels, *(0.4 * levels)])

    def cost(steps: Array) -> tuple[float, Array]:
        value, gradient = likelihood.cost(centre + _LOG_SIGMAS * steps)
        return value + 0.5 * float(steps @ steps), _LOG_SIGMAS * gradient + steps

    best = minimize(
        cost,
        np.zeros(len(centre)),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-4.0, 4.0)] * len(centre),
        options={"maxiter": 30, "gtol": 0.3},
    )
    values = np.exp(centre + _LOG_SIGMAS * best.x)
    error_map = _truncated(Kernel(*values[:6].tolist()), poses[chosen], values[6:], len(poses))
    return LearnedMap(error_map, values[6:], likelihood.independent_cost() - float(best.fun))


def _spread_out(poses: Array, reach: float) -> Indices:
    """Up to the allowed number of poses, each the furthest from those before it."""
    if len(poses) <= _MAX_ANCHORS:
        return np.arange(len(poses))
    chosen, nearest = [0], np.full(len(poses), np.inf)
    while len(chosen) < _MAX_ANCHORS:
        positions, rotations = squared_distances(poses, poses[chosen[-1:]])
        nearest = np.minimum(nearest, (positions / reach**2 + rotations)[:, 0])
        nearest[chosen[-1]] = -1.0
        chosen.append(int(nearest.argmax()))
    return np.sort(chosen)


def _truncated(kernel: Kernel, anchors: Array, noise: Array, stations: int) -> ErrorMap:
    """Keep the eigenfunctions that stand out from the noise."""
    units = np.tile(np.repeat(noise, 3), len(anchors))
    variances, axes = np.linalg.eigh(kernel.covariance(anchors, anchors) / np.outer(units, units))
    visible = int(np.count_nonzero(variances * stations / len(anchors) > _NEGLIGIBLE))
    affordable = np.clip(_WEIGHTS_TIMES_STATIONS // stations, _MAX_WEIGHTS // 3, _MAX_WEIGHTS)
    kept = slice(-max(min(visible, int(affordable)), 12), None)
    return ErrorMap(
        kernel,
        anchors,
        basis=axes[:, kept] / np.sqrt(variances[kept]) / units[:, None],
        rigid_rotation=_RIGID_SHARE * float(np.hypot(kernel.base_rotation, kernel.tool_rotation)),
        rigid_translation=_RIGID_SHARE
        * float(np.hypot(kernel.base_translation, kernel.tool_translation)),
    )
