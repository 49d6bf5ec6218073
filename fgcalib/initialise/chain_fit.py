"""First values for the unknown poses in any product of links, by a search from many starts.

The closed form needs two unknowns, whole poses and a robot that turns. This needs none of them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from fgcalib.common.geometry import (
    Array,
    Indices,
    adjoint,
    exp_pose,
    invert,
    make_pose,
    nearest_rotation,
    rotation_angle,
    rotation_vector,
)
from fgcalib.common.sampling import spread_subset
from fgcalib.initialise.thresholds import MISFIT

Measures: TypeAlias = Literal["pose", "orientation", "position", "direction"]

_STARTS = 20  # for each unknown pose
_FINALISTS = 6
_SEARCHED_VIEWS, _REFINED_VIEWS = 24, 200
_WIDE_STEPS, _FINE_STEPS = 10, 20
_DAMPING = 1e-3  # what the motion tells less well than this stays near its start
_SETTLED = 1e-4
_FLOOR = MISFIT.rounding / 4.0


class Term(NamedTuple):
    """One pose in a product: the key of an unknown, or its value (N, 4, 4) in each view."""

    pose: "int | Array"
    inverted: bool = False


def inverse(terms: Sequence[Term]) -> list[Term]:
    return [Term(pose, not inverted) for pose, inverted in reversed(terms)]


@dataclass(frozen=True, eq=False)
class Sightings:
    """A product of poses, and what a camera measured of it in N views."""

    terms: Sequence[Term]
    seen: Array
    """(N, K, 4, 4) candidates. A point's position, or its ray, is the translation."""
    measures: Measures
    reach: float
    """The working distance, in the lengths of `seen`."""
    free_scale: bool = False
    """Whether those lengths lack a factor. For directions, that is the focal length's."""

    @cached_property
    def unknowns(self) -> list[int]:
        return list(dict.fromkeys(pose for pose, _ in self.terms if isinstance(pose, int)))

    def knowing(self, poses: Mapping[int, Array]) -> "Sightings":
        shape = (len(self.seen), 4, 4)
        terms = [
            Term(np.broadcast_to(poses[pose], shape), inverted)
            if isinstance(pose, int) and pose in poses
            else Term(pose, inverted)
            for pose, inverted in self.terms
        ]
        return replace(self, terms=terms)

    def subset(self, chosen: Indices) -> "Sightings":
        terms = [Term(p if isinstance(p, int) else p[chosen], flag) for p, flag in self.terms]
        return replace(self, terms=terms, seen=self.seen[chosen])

    @cached_property
    def spread(self) -> float:
        """How much the views differ from each other, as a misfit."""
        seen = self.seen[:, 0]
        other = np.roll(seen, len(seen) // 2, axis=0)
        angles = rotation_angle(invert(other[:, None]) @ self.seen).min(axis=1)
        distances = np.linalg.norm(seen[:, :3, 3] - other[:, :3, 3], axis=1) / self.reach
        return float(np.median(angles + distances * (self.measures != "orientation")))


class ChainFit(NamedTuple):
    poses: dict[int, Array]
    stretch: float
    """What the rig's lengths are multiplied by to be those that were seen."""
    misfits: Array
    """Of each view: radians, plus metres over the working distance."""
    cost: float
    """The negative log likelihood, for noise of unknown size that has outliers."""
    rivals: Sequence[Mapping[int, Array]] = ()
    """Other minima that fit as well."""

    @property
    def misfit(self) -> float:
        """The typical one. It looks past the few views that any poses can be made to fit."""
        return float(np.quantile(self.misfits, 0.6))


def fit_chain(sightings: Sightings) -> ChainFit:
    """The unknowns that fit best."""
    keys, count = sightings.unknowns, len(sightings.seen)
    few = sightings.subset(spread_subset(count, _SEARCHED_VIEWS))
    poses, stretch = _descended(few, *_starts(few), _WIDE_STEPS, is_wide=True)
    best = np.argsort(_gaps(few, poses, stretch).costs)[:_FINALISTS]
    poses, stretch = poses[best], stretch[best]
    many = sightings.subset(spread_subset(count, _REFINED_VIEWS))
    poses, stretch = _descended(many, poses, stretch, _FINE_STEPS, is_wide=False)
    gaps = _gaps(sightings, poses, stretch)
    first, *others = np.argsort(gaps.costs).tolist()
    limit = gaps.costs[first] + MISFIT.chance_evidence
    return ChainFit(
        dict(zip(keys, poses[first], strict=True)),
        float(stretch[first]),
        gaps.misfits[first],
        float(gaps.costs[first]),
        [dict(zip(keys, poses[n], strict=True)) for n in others if gaps.costs[n] < limit],
    )


def expected_poses(sightings: Sightings, poses: Mapping[int, Array]) -> Array:
    """(N, 4, 4): the product in each view."""
    return np.asarray(_product(sightings.knowing(poses), np.empty((1, 0, 4, 4)))[0][0])


def _starts(sightings: Sightings) -> tuple[Array, Array]:
    unknowns = len(sightings.unknowns)
    count = max(_STARTS * unknowns, 1)
    rotations = nearest_rotation(np.random.default_rng(0).normal(size=(count, unknowns, 3, 3)))
    stretch = 1.0
    if sightings.free_scale and sightings.measures == "pose":
        moving = [pose for pose, _ in sightings.terms if not isinstance(pose, int)]
        seen, *reported = (_travel(poses) for poses in (sightings.seen[:, 0], *moving))
        stretch = (seen + 1e-12) / (max(reported, default=seen) + 1e-12)
    return make_pose(rotations, np.zeros(3)), np.full(count, stretch)


def _travel(poses: Array) -> float:
    return min(float(np.linalg.norm(p[:, :3, 3].std(axis=0))) for p in (poses, invert(poses)))


def _product(sightings: Sightings, poses: Array) -> tuple[Array, Array]:
    """For H sets of unknowns: (H, N, 4, 4), and its right perturbation's derivative by theirs."""
    shape = len(poses), len(sightings.seen)
    tail = np.broadcast_to(np.eye(4), (*shape, 4, 4))
    slopes = np.zeros((*shape, 6, poses.shape[1], 6))
    for pose, inverted in reversed(sightings.terms):
        column = sightings.unknowns.index(pose) if isinstance(pose, int) else None
        value = np.asarray(pose) if column is None else poses[:, column, None]
        longer = (invert(value) if inverted else value) @ tail
        if column is not None:
            slopes[..., column, :] += (
                -adjoint(invert(longer)) if inverted else adjoint(invert(tail))
            )
        tail = longer
    return tail, slopes.reshape(*shape, 6, 6 * poses.shape[1])


class _Gaps(NamedTuple):
    residuals: Array
    """(H, N, 6): the rotation's, then the position's. What is not measured is zero."""
    jacobians: Array
    """(H, N, 6, P). The last parameter is the logarithm of the stretch."""
    misfits: Array
    costs: Array


def _gaps(sightings: Sightings, poses: Array, stretch: Array, *, is_wide: bool = False) -> _Gaps:
    (expected, slopes), measures = _product(sightings, poses), sightings.measures
    traces = np.einsum("hnij,nkij->hnk", expected[..., :3, :3], sightings.seen[..., :3, :3])
    seen = sightings.seen[np.arange(len(sightings.seen)), traces.argmax(axis=2)]
    residuals, jacobians = np.zeros((*seen.shape[:2], 6)), np.pad(slopes, [(0, 0)] * 3 + [(0, 1)])
    if measures in ("pose", "orientation"):
        residuals[..., :3] = rotation_vector(invert(seen) @ expected)
    else:
        jacobians[..., :3, :] = 0.0
    is_stretched = np.array([1.0, 1.0, measures != "direction"])
    factors = stretch[:, None, None] ** is_stretched
    position = factors * expected[..., :3, 3]
    by_position = factors[..., None] * (expected[..., :3, :3] @ jacobians[..., 3:, :])
    by_position[..., -1] = position * is_stretched * (sightings.free_scale and not is_wide)
    if measures == "direction":
        gap, by_gap = _direction_gap(position, seen[..., :3, 3], is_wide)
        residuals[..., 3:], jacobians[..., 3:, :] = gap, by_gap @ by_position
    else:
        weight = (measures != "orientation") / sightings.reach
        residuals[..., 3:] = weight * (position - seen[..., :3, 3])
        jacobians[..., 3:, :] = weight * by_position
    sizes = np.linalg.norm(residuals.reshape(*seen.shape[:2], 2, 3), axis=-1)
    # The typical gap is added to each, or fitting a few views exactly would pay.
    floors = np.median(sizes, axis=1, keepdims=True) + _FLOOR
    costs = (2.0 if measures == "direction" else 3.0) * np.log(sizes + floors).sum(axis=(1, 2))
    return _Gaps(residuals, jacobians, sizes.sum(axis=2), costs)


def _direction_gap(position: Array, ray: Array, is_wide: bool) -> tuple[Array, Array]:
    """And its derivative. Far from a solution it is the distance from the ray, which is linear."""
    ray = ray / np.linalg.norm(ray, axis=-1, keepdims=True)
    distance = np.linalg.norm(position, axis=-1, keepdims=True) + 1e-9
    if is_wide:
        scale = distance.mean(axis=1, keepdims=True)[..., None]
        across = (np.eye(3) - ray[..., None] * ray[..., None, :]) / scale
        return (across @ position[..., None])[..., 0], across
    unit = position / distance
    return unit - ray, (np.eye(3) - unit[..., None] * unit[..., None, :]) / distance[..., None]


def _descended(
    sightings: Sightings, poses: Array, stretch: Array, steps: int, *, is_wide: bool
) -> tuple[Array, Array]:
    """Gauss-Newton steps, with Cauchy's weights, for all starts at once."""
    count, size = len(poses), 6 * poses.shape[1]
    is_shift = np.arange(size + 1) % 6 >= 3
    for _ in range(steps):
        gaps = _gaps(sightings, poses, stretch, is_wide=is_wide)
        noise = np.quantile(gaps.misfits, 0.6, axis=1)[:, None] + 1e-9
        weights = (1.0 + (gaps.misfits / (2.0 * noise + _FLOOR)) ** 2) ** -0.5
        units = np.ones((count, size + 1))
        units[:, is_shift] = (sightings.reach / stretch)[:, None]
        design = (gaps.jacobians * weights[..., None, None]).reshape(count, -1, size + 1)
        design *= units[:, None]
        normal = design.swapaxes(1, 2) @ design + len(sightings.seen) * _DAMPING**2 * np.eye(
            size + 1
        )
        pull = design.swapaxes(1, 2) @ (gaps.residuals * weights[..., None]).reshape(count, -1, 1)
        if sightings.measures == "direction":  # head-on points fit any focal length
            normal[:, -1, -1] += noise[:, 0] ** 2
            pull[:, -1, 0] += noise[:, 0] ** 2 * np.log(stretch)
        step = -np.linalg.solve(normal, pull)[..., 0]
        step /= np.maximum(np.abs(step[:, ~is_shift]).max(axis=1, keepdims=True), 1.0)
        poses = poses @ exp_pose((step * units)[:, :size].reshape(count, size // 6, 6))
        stretch = stretch * np.exp(step[:, -1])
        if np.abs(step).max() < _SETTLED:
            break
    return poses, stretch
