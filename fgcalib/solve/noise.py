"""Variance components: the noise level of each group of observations, from its residuals."""

from collections.abc import Collection

import numpy as np

from fgcalib.graph.noise import NoiseGroup, NoiseLevels
from fgcalib.solve.linear import LinearSolution, LinearSystem

_ROUNDS = 60
_TRIAL_ROUNDS = 12  # from known levels, without some factors. What still moves is barely visible.
_TOLERANCE = 1e-3
# In a large system each round costs far more, and the levels are known less well. Rough levels also
# do for a trial that leaves factors out.
_FEW_GROUPS, _FEW_UNKNOWNS = 4, 32
_EXTENDED_TOLERANCE = 0.02
# A flat sensor, as a laser scanner is, errs by exactly nothing off its plane. Levels that fell so
# far below those of the wheels would make the graph singular.
_FLOOR_BESIDE_DRIFT = 1e-5
_MAX_STEP = np.log(4.0)
_PRIOR_WIDTH = np.log(3.0)  # one σ of the prior about a typical level


def noise_floor(group: NoiseGroup) -> float:
    """Below anything measurable. It keeps exact data from making the graph singular."""
    return 1e-3 if group.kind == "pixel" else 1e-7


def expected_variance(squares: float, redundancy: float) -> float:
    """The expected variance given a sum of squares, rather than the most likely one.

    Dividing by the redundancy less 2 allows for the level's own uncertainty, which keeps the
    covariance honest with few views. It also stops a level that the data cannot see, such as
    a perfect robot's, at about the largest value that they allow, instead of at zero.
    """
    return squares / max(redundancy - 2.0, redundancy / 3.0, 1e-9)


def estimate_noise(
    system: LinearSystem,
    held: Collection[NoiseGroup] = (),
    left_out: Collection[int] = (),
    start: NoiseLevels | None = None,
) -> tuple[NoiseLevels, LinearSolution]:
    """The levels that reproduce themselves, and the system's solution with them."""
    noise = dict(start or system.levels)
    # A level with a shape is estimated together with that shape.
    shaped = {group for groups in system.shapes for group in groups}
    model = system.graph.model
    groups = [g for g in system.group_rows if g not in {*held, *shaped, *model.unmeasured_noise}]
    floors = np.array([model.declared_noise.get(g, noise_floor(g)) for g in groups])
    floors = np.maximum(floors, _FLOOR_BESIDE_DRIFT * model.drifts)
    gains, previous = np.ones(len(groups)), np.zeros(len(groups))
    is_large = len(groups) > _FEW_GROUPS or system.shared.shape[1] > _FEW_UNKNOWNS
    tolerance = _EXTENDED_TOLERANCE if is_large or model.clock or left_out else _TOLERANCE
    solution = system.solve(noise, left_out)
    for _ in range((_TRIAL_ROUNDS if left_out and start else _ROUNDS) if groups else 0):
        redundancies = solution.redundancies()
        levels = np.array([noise[group] for group in groups])
        ratios = np.array([_variance_ratio(solution, g, redundancies[g]) for g in groups])
        steps = np.log(np.maximum(np.sqrt(ratios), floors / levels))
        if np.abs(steps).max() < tolerance:
            break
        # A barely visible level creeps by nearly equal steps; lengthen them until it turns.
        creeping = steps * previous > 0.5 * previous**2
        gains = np.where(creeping, 2.0 * gains, np.where(steps * previous < 0, 1.0, gains))
        previous = steps
        longest = np.maximum(_MAX_STEP, np.abs(steps))
        levels = np.maximum(levels * np.exp(np.clip(gains * steps, -longest, longest)), floors)
        noise.update(zip(groups, levels.tolist(), strict=True))
        solution = system.solve(noise, left_out)
    return noise, solution


def _variance_ratio(solution: LinearSolution, group: NoiseGroup, redundancy: float) -> float:
    if typical := solution.system.graph.model.typical_noise.get(group):
        # The slope of a log-normal prior joins the likelihood's. The 1 only shortens the step.
        pull = float(np.log(solution.noise[group] / typical)) / _PRIOR_WIDTH**2
        freedom = max(redundancy - 2.0, redundancy / 3.0, 0.0)
        return (solution.squares(group) + 1.0 + max(-pull, 0.0)) / (freedom + 1.0 + max(pull, 0.0))
    if redundancy < 1e-6:  # rounding decides here; a higher level will be seen, or do no harm
        return 4.0 if solution.system.observations[group] > 24 else 1.0
    return expected_variance(solution.squares(group), redundancy)
