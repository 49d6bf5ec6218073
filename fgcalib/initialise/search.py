"""A loop's unknown poses, by a search from many starts.

The closed form needs two unknowns, whole poses and a robot that turns. This needs none of them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import (
    Array,
    adjoint,
    exp_pose,
    invert,
    make_pose,
    nearest_rotation,
    rotation_angle,
    rotation_vector,
)
from fgcalib.common.sampling import spread_subset
from fgcalib.initialise.closed_form import best_hypothesis
from fgcalib.initialise.loop import Loop, LoopFit, Term, inverse, product_of
from fgcalib.initialise.thresholds import MISFIT

_X, _Z = -1, -2  # no link has these keys
_STARTS = 20  # for each unknown pose
_FINALISTS = 6
_SEARCHED_VIEWS, _REFINED_VIEWS = 24, 200
_WIDE_STEPS, _FINE_STEPS = 10, 20
_DAMPING = 1e-3  # what the motion tells less well than this stays near its start
_SETTLED = 1e-4
_FLOOR = MISFIT.rounding / 4.0


@dataclass(frozen=True, eq=False)
class _Search:
    loop: Loop
    ends: tuple["int | Array", "int | Array"]
    """X and Z: a key, or the pose where it is known."""

    @cached_property
    def terms(self) -> list[Term]:
        """Their product is what the camera should see."""
        robot = self.loop.terms or [Term(self.loop.robot)]
        return [Term(self.ends[0], True), *inverse(robot), Term(self.ends[1])]

    @cached_property
    def unknowns(self) -> list[int]:
        return list(dict.fromkeys(pose for pose, _ in self.terms if isinstance(pose, int)))

    @property
    def reach(self) -> float:
        return self.loop.distance + 1e-9

    def thinned(self, count: int) -> "_Search":
        return replace(self, loop=self.loop.subset(spread_subset(len(self.loop), count)))


def search_loop(
    loop: Loop, share: float = 0.5, x: Array | None = None, z: Array | None = None
) -> LoopFit:
    """The unknowns that fit best. `x` and `z` are the ends that are known."""
    first = _X if x is None else x
    whole = _Search(loop, (first, first if loop.motions else _Z if z is None else z))
    few, many = whole.thinned(_SEARCHED_VIEWS), whole.thinned(_REFINED_VIEWS)
    poses, stretch = _descended(few, *_starts(few), _WIDE_STEPS, is_wide=True)
    finalists = np.argsort(_gaps(few, poses, stretch).costs)[:_FINALISTS]
    poses, stretch = _descended(
        many, poses[finalists], stretch[finalists], _FINE_STEPS, is_wide=False
    )
    costs = _gaps(whole, poses, stretch).costs
    best = int(costs.argmin())
    found = dict(zip(whole.unknowns, poses[best], strict=True))
    x, z = (found[end] if isinstance(end, int) else end for end in whole.ends)
    closed = replace(loop, robot=product_of(loop.terms, len(loop), found)) if loop.terms else loop
    fit = best_hypothesis(closed, x[None], z[None], 1.0 / stretch[best, None], share)
    equals = poses[costs < costs[best] + MISFIT.chance_evidence]
    rival_angle = rotation_angle(invert(x) @ equals[:, 0]).max() if _X in found else 0.0
    links = {key: pose for key, pose in found.items() if key not in (_X, _Z)}
    return replace(fit, links=links, rival_angle=float(rival_angle))


def _starts(search: _Search) -> tuple[Array, Array]:
    unknowns = len(search.unknowns)
    count = max(_STARTS * unknowns, 1)
    rotations = nearest_rotation(np.random.default_rng(0).normal(size=(count, unknowns, 3, 3)))
    stretch = 1.0
    if search.loop.free_scale and search.loop.measures == "pose":
        moving = [pose for pose, _ in search.terms[1:-1] if not isinstance(pose, int)]
        seen, *reported = (_travel(poses) for poses in (search.loop.seen[:, 0], *moving))
        stretch = (seen + 1e-12) / (max(reported, default=seen) + 1e-12)
    return make_pose(rotations, np.zeros(3)), np.full(count, stretch)


def _travel(poses: Array) -> float:
    return min(float(np.linalg.norm(p[:, :3, 3].std(axis=0))) for p in (poses, invert(poses)))


def _product(search: _Search, poses: Array) -> tuple[Array, Array]:
    """For H sets of unknowns: (H, N, 4, 4), and its right perturbation's derivative by theirs."""
    shape = len(poses), len(search.loop.seen)
    tail = np.broadcast_to(np.eye(4), (*shape, 4, 4))
    slopes = np.zeros((*shape, 6, poses.shape[1], 6))
    for pose, inverted in reversed(search.terms):
        column = search.unknowns.index(pose) if isinstance(pose, int) else None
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


def _gaps(search: _Search, poses: Array, stretch: Array, *, is_wide: bool = False) -> _Gaps:
    (expected, slopes), measures = _product(search, poses), search.loop.measures
    traces = np.einsum("hnij,nkij->hnk", expected[..., :3, :3], search.loop.seen[..., :3, :3])
    seen = search.loop.seen[np.arange(len(search.loop.seen)), traces.argmax(axis=2)]
    residuals, jacobians = np.zeros((*seen.shape[:2], 6)), np.pad(slopes, [(0, 0)] * 3 + [(0, 1)])
    if measures in ("pose", "orientation"):
        residuals[..., :3] = rotation_vector(invert(seen) @ expected)
    else:
        jacobians[..., :3, :] = 0.0
    is_stretched = np.array([1.0, 1.0, measures != "direction"])
    factors = stretch[:, None, None] ** is_stretched
    position = factors * expected[..., :3, 3]
    by_position = factors[..., None] * (expected[..., :3, :3] @ jacobians[..., 3:, :])
    by_position[..., -1] = position * is_stretched * (search.loop.free_scale and not is_wide)
    if measures == "direction":
        gap, by_gap = _direction_gap(position, seen[..., :3, 3], is_wide)
        residuals[..., 3:], jacobians[..., 3:, :] = gap, by_gap @ by_position
    else:
        weight = (measures != "orientation") / search.reach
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
    search: _Search, poses: Array, stretch: Array, steps: int, *, is_wide: bool
) -> tuple[Array, Array]:
    """Gauss-Newton steps, with Cauchy's weights, for all starts at once."""
    count, size = len(poses), 6 * poses.shape[1]
    is_shift = np.arange(size + 1) % 6 >= 3
    for _ in range(steps):
        gaps = _gaps(search, poses, stretch, is_wide=is_wide)
        noise = np.quantile(gaps.misfits, 0.6, axis=1)[:, None] + 1e-9
        weights = (1.0 + (gaps.misfits / (2.0 * noise + _FLOOR)) ** 2) ** -0.5
        units = np.ones((count, size + 1))
        units[:, is_shift] = (search.reach / stretch)[:, None]
        design = (gaps.jacobians * weights[..., None, None]).reshape(count, -1, size + 1)
        design *= units[:, None]
        normal = design.swapaxes(1, 2) @ design + len(search.loop.seen) * _DAMPING**2 * np.eye(
            size + 1
        )
        pull = design.swapaxes(1, 2) @ (gaps.residuals * weights[..., None]).reshape(count, -1, 1)
        if search.loop.measures == "direction":  # head-on points fit any focal length
            normal[:, -1, -1] += noise[:, 0] ** 2
            pull[:, -1, 0] += noise[:, 0] ** 2 * np.log(stretch)
        step = -np.linalg.solve(normal, pull)[..., 0]
        step /= np.maximum(np.abs(step[:, ~is_shift]).max(axis=1, keepdims=True), 1.0)
        poses = poses @ exp_pose((step * units)[:, :size].reshape(count, size // 6, 6))
        stretch = stretch * np.exp(step[:, -1])
        if np.abs(step).max() < _SETTLED:
            break
    return poses, stretch
