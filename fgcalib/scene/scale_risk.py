"""How far the robot's systematic errors could change a scene's size."""

from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.graph.keys import Key, kind_of, landmark_of, moment_of
from fgcalib.graph.noise import link_groups
from fgcalib.solve.problem import Solution


class ScaleRisk(NamedTuple):
    """What the robot's errors would do to a target's size if they all pulled the same way."""

    target: int
    share: float
    shift: Array
    """Of the shared variables."""


def scale_risks(solution: Solution) -> list[ScaleRisk]:
    """For each target whose points are variables."""
    posterior = solution.linear.posterior
    stations = {key: part for key, part in posterior.slices.items() if kind_of(key) is Key.REPORT}
    landmarks = [key for key in posterior.local if kind_of(key) is Key.LANDMARK]
    if not stations or not landmarks:
        return []
    columns = np.concatenate([np.arange(part.start + 3, part.stop) for part in stations.values()])
    levels = [solution.problem.noise[link_groups(moment_of(key)[0])[1]] for key in stations]
    # How everything follows one standard deviation of each reported coordinate.
    follows = posterior.shared_covariance[:, columns] / np.repeat(levels, 3)
    targets, risks = np.array([landmark_of(key)[0] for key in landmarks]), []
    points = np.array([solution.state[key] for key in landmarks])
    for target in np.unique(targets).tolist():
        is_member = targets == target
        weights = 1.0 / np.trace(posterior.local_covariance[is_member], axis1=1, axis2=2)
        arms = points[is_member] - np.average(points[is_member], axis=0, weights=weights)
        growth = np.einsum("n,ni,nij->j", weights, arms, posterior.gain[is_member])
        pulls = growth @ follows / (weights @ (arms**2).sum(axis=1))
        size = max(float(np.linalg.norm(pulls)), 1e-30)
        worst = pulls / size * np.sqrt(len(columns))
        risks.append(ScaleRisk(target, float(pulls @ worst), follows @ worst))
    return risks
