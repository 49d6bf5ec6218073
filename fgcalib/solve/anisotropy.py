"""Variance components for noise that differs by direction: a 6×6 covariance for a pose.

It is the residuals' covariance over their redundancy, shrunk toward the two isotropic levels as
far as chance could explain the difference.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.significance import SIGNIFICANCE
from fgcalib.common.statistics import chi_square_limit, isotropic, per_axis_sigmas
from fgcalib.graph.noise import NoiseGroup, PoseGroups, levels_and_shape, noise_root
from fgcalib.solve.linear import LinearSolution
from fgcalib.solve.noise import estimate_noise, noise_floor

_ROUNDS = 20
_TOLERANCE = 0.1  # of any direction's variance
# Two levels become six variances, and those gain fifteen correlations.
_FREEDOMS = np.array([4, 15])
_BARTLETT = np.array([0.5, 2.0])  # what the test of each takes off the sample size
# The rest are numbers of poses.
_CAUTION = 5.0  # what the estimate's own uncertainty takes off the redundancy
_MIN_REDUNDANCY = 7.0  # fewer cannot fill six dimensions
_MIN_PRIOR = 0.5
_PROBED = (14.0, 60.0)
_PROBE_ROUNDS = 4


class _Moments(NamedTuple):
    """Of one source's whitened residuals."""

    root: Array
    """The Cholesky factor of the covariance that whitens them."""
    squares: Array
    redundancy: Array
    floor: float

    @classmethod
    def of(cls, solution: LinearSolution, groups: PoseGroups) -> "_Moments":
        system = solution.system
        factors = system.pose_factors[groups]
        residuals = solution.residuals_of(factors)
        poses = sum(system.graph.labels[number].weight for number in factors)
        return cls(
            noise_root(groups, solution.noise, system.shapes),
            residuals.T @ residuals,
            poses * np.eye(6) - solution.hat_blocks(factors).sum(axis=0),
            noise_floor(groups[0]),
        )

    @property
    def poses(self) -> float:
        return float(np.trace(self.redundancy)) / 6.0

    def covariance(self, simpler: Array, prior: float) -> Array:
        """Shrunk toward a simpler covariance, which counts as `prior` poses."""
        whitened = np.linalg.solve(self.root, np.linalg.solve(self.root, simpler).T)
        sizes, axes = np.linalg.eigh(self.redundancy + prior * np.eye(6))
        scaling = self.root @ (axes / np.sqrt(np.maximum(sizes, 1e-9))) @ axes.T
        covariance: Array = scaling @ (self.squares + prior * whitened) @ scaling.T
        return covariance + isotropic(self.floor, self.floor)

    def sphericity(self) -> tuple[Array, Array]:
        """The isotropic covariance, and the likelihood ratio statistics for going beyond it."""
        sample = self.covariance(np.eye(6), 0.0)
        spherical = isotropic(*per_axis_sigmas(sample))
        sizes = [np.linalg.slogdet(fit)[1] for fit in (spherical, np.diag(np.diag(sample)), sample)]
        return spherical, (self.poses - _BARTLETT) * -np.diff(sizes)

    def is_anisotropic(self, false_alarm: float) -> bool:
        limits = [chi_square_limit(freedom, false_alarm / 2.0) for freedom in _FREEDOMS]
        return self.poses >= _MIN_REDUNDANCY and bool((self.sphericity()[1] > limits).any())

    def shrunk(self) -> Array:
        """By James and Stein's share: first the variances, then the correlations."""
        (spherical, statistics), poses = self.sphericity(), self.poses
        priors = np.maximum(poses * _FREEDOMS / np.maximum(statistics - _FREEDOMS, 0.1), _MIN_PRIOR)
        variances = np.diag(np.diag(self.covariance(spherical, priors.min())))
        free = poses / (poses + np.array([priors.min(), priors[1]]))
        short = 2.0 * free[0] + (_CAUTION - 2.0) * free[1] ** 2
        return self.covariance(variances, priors[1]) * poses / max(poses - short, poses / 3.0)


def estimate_anisotropy(solution: LinearSolution, held: Collection[NoiseGroup]) -> LinearSolution:
    """The solution with a full covariance for each source of poses whose residuals need one."""
    model = solution.system.graph.model
    if model.clock:
        return solution  # a trajectory's samples share their errors, which would pass for a shape
    if not model.sees_whole_poses:
        return solution
    given = {*held, *model.declared_noise}
    sources = [groups for groups in solution.system.pose_factors if not set(groups) & given]
    moments = {groups: _Moments.of(solution, groups) for groups in sources}
    needed = [
        groups for groups in sources if moments[groups].is_anisotropic(SIGNIFICANCE.anisotropy)
    ]
    shaped = solution
    if not needed and not model.has_link_errors:
        shaped, needed = _probed(solution, moments)
    if not needed and not solution.system.shapes:
        return solution
    # A source that had a shape and needs none returns to two levels.
    spherical = {g: moments[g].sphericity()[0] for g in solution.system.shapes if g in moments}
    for _ in range(_ROUNDS):
        moments = {groups: _Moments.of(shaped, groups) for groups in needed}
        covariances = {groups: moments[groups].shrunk() for groups in needed}
        if all(_is_settled(moments[groups].root, covariances[groups]) for groups in needed):
            break
        shaped = _reweighted(shaped, covariances)
    if dropped := [groups for groups in spherical if groups not in needed]:
        shaped = _reweighted(shaped, {groups: spherical[groups] for groups in dropped}, dropped)
    return (
        solution
        if shaped is solution
        else estimate_noise(shaped.system, held, start=shaped.noise)[1]
    )


def _probed(
    solution: LinearSolution, moments: dict[PoseGroups, _Moments]
) -> tuple[LinearSolution, list[PoseGroups]]:
    """Test again after a few rounds with almost no shrinkage.

    With few poses, an isotropic fit can spread the large errors over the good directions.
    """
    low, high = _PROBED
    sources, probe = (
        [groups for groups in moments if low <= moments[groups].poses <= high],
        solution,
    )
    for _ in range(_PROBE_ROUNDS if sources else 0):
        covariances = {
            g: moments[g].covariance(moments[g].sphericity()[0], _MIN_PRIOR) for g in sources
        }
        probe = _reweighted(probe, covariances)
        moments = {groups: _Moments.of(probe, groups) for groups in sources}
    needed = [g for g in sources if moments[g].is_anisotropic(SIGNIFICANCE.probed_anisotropy)]
    if not needed:
        return solution, []
    return _reweighted(solution, {groups: moments[groups].shrunk() for groups in needed}), needed


def _is_settled(root: Array, covariance: Array) -> bool:
    whitened = np.linalg.solve(root, np.linalg.solve(root, covariance).T)
    return bool(np.abs(np.log(np.linalg.eigvalsh(whitened).clip(1e-300))).max() < _TOLERANCE)


def _reweighted(
    solution: LinearSolution,
    covariances: dict[PoseGroups, Array],
    without_shape: Sequence[PoseGroups] = (),
) -> LinearSolution:
    levels, shapes = dict(solution.noise), dict(solution.system.shapes)
    for groups, covariance in covariances.items():
        new_levels, shapes[groups] = levels_and_shape(groups, covariance)
        levels.update(new_levels)
    shapes = {groups: shape for groups, shape in shapes.items() if groups not in without_shape}
    return solution.system.rewhitened(levels, shapes).solve(levels)
