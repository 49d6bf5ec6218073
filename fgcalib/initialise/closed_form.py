"""The hand-eye equation ``robot @ X @ seen = Z``, in closed form and under RANSAC.

Rotations come from the Kronecker form of the equation, which works on matrices and so has no
trouble near 180°. The solvers take batches, so all RANSAC samples are solved at once.
"""

from dataclasses import replace
from itertools import combinations
from math import comb

import numpy as np

from fgcalib.common.geometry import (
    Array,
    Indices,
    invert,
    make_pose,
    nearest_rotation,
    rotation_angle,
    skew,
    skew_part,
)
from fgcalib.common.sampling import spread_subset
from fgcalib.initialise.loop import TILTED_VIEWS, Loop, LoopFit, outlier_limit, pose_gaps
from fgcalib.initialise.loop_refinement import refine_loop
from fgcalib.initialise.motion import rotation_spread
from fgcalib.initialise.thresholds import MISFIT
from fgcalib.initialise.travel import Travels, beside_pivot

_SAMPLES = 40
_SCORED_VIEWS = 60
_NEARLY_ONE_AXIS = np.radians(2.0)
_THIRD = 0.3
_MIN_REFINED_VIEWS = 6  # with fewer, the positions alone could fit exactly
_LEVER_SHARE = 0.4


def solve_loop(loop: Loop, share: float = 0.5) -> LoopFit:
    """The solution that best fits `share` of the views, refitted to all that agree with it."""
    fit = _consensus(loop, share)
    if not loop.measured:
        return fit
    if len(loop) >= MISFIT.min_halved_views and fit.misfit > MISFIT.min_outlier and share > _THIRD:
        # With half of the views wrong, the typical one is wrong too.
        half = _consensus(loop, _THIRD)
        is_better = half.limit < fit.misfit or MISFIT.outlier_ratio * half.angle < fit.angle
        if is_better and half.inliers.mean() > MISFIT.min_agreeing_share:
            fit, share = half, _THIRD
    return _refined(loop, fit, share) if fit.inliers.sum() >= _MIN_REFINED_VIEWS else fit


def _has_one_axis(robot: Array, motions: bool) -> bool:
    return bool(rotation_spread(robot, motions)[0][0] < _NEARLY_ONE_AXIS)


def _consensus(loop: Loop, share: float) -> LoopFit:
    one_axis = _has_one_axis(loop.robot, loop.motions)

    def best_of(samples: Indices) -> LoopFit:
        seen = _consistent_candidates(loop, samples)
        return best_hypothesis(
            loop, *_solve(loop, loop.robot[samples], seen, one_axis), share=share
        )

    whole = best_of(np.arange(len(loop))[None])
    if whole.misfits.max() < min(MISFIT.min_outlier, 3.0 * whole.misfit + 1e-9):
        return whole  # nothing to be robust against
    samples = _samples(len(loop))
    if len(samples) == _SAMPLES:  # a few views may hold all the tilt, and chance would miss them
        samples[-TILTED_VIEWS:, 0] = np.resize(loop.most_tilted, TILTED_VIEWS)
    fit = best_of(samples)
    for _ in range(2):
        kept = np.flatnonzero(fit.inliers)
        robot, seen = loop.robot[kept], loop.seen[kept, fit.choices[kept]]
        one_axis = _has_one_axis(robot, loop.motions)
        refit = best_hypothesis(loop, *_solve(loop, robot[None], seen[None], one_axis), share=share)
        if refit.misfit > 2.0 * fit.misfit + 1e-9:
            break
        fit, unchanged = refit, np.array_equal(refit.inliers, fit.inliers)
        if unchanged:
            break
    return fit


def _refined(loop: Loop, fit: LoopFit, share: float) -> LoopFit:
    """With rotations and positions weighed together, at the end where positions agree better."""
    kept, scale = loop.subset(fit.inliers), np.array([fit.scale])
    x, z = refine_loop(kept, fit.x, fit.z, fit.scale)
    best = best_hypothesis(loop, x[None], z[None], scale, share)
    best = fit if best.misfit > 2.0 * fit.misfit + 1e-9 else best
    # Only noise that turns the camera about itself can make the other end much better.
    if loop.motions or best.distance < _LEVER_SHARE * best.angle * best.reach:
        return best
    other = kept.reversed()
    one_axis = _has_one_axis(other.robot, False)
    zs, xs, scale = _solve(other, other.robot[None], other.seen[None, :, 0], one_axis)
    z, x = refine_loop(other, zs[0], xs[0], float(scale[0]))
    distance = float(typical_misfits(loop.reversed().gaps(z[None], x[None], scale)[1], share)[0])
    if distance / scale[0] >= best.distance / best.scale:
        return best
    at_target = best_hypothesis(loop, x[None], z[None], scale, share)
    return replace(at_target, distance=distance, at_camera=True)


def rough_gaps(loop: Loop, robots: Array, seens: Array) -> tuple[Array, Array]:
    """The typical angle and distance for each of many readings (H, N, 4, 4) of a loop's views.

    The scale is free, and distances are in the sensor's lengths. The worst quarter of the views
    is left out, which is robust enough to tell which readings deserve `fit_loop`.
    """
    loop, count = replace(loop, free_scale=True), robots.shape[1]
    one_axis, rows = _has_one_axis(robots[0], loop.motions), np.arange(len(robots))[:, None]
    x, z, scale = _solve(loop, robots, seens, one_axis)
    angles, distances = pose_gaps(robots, seens[:, :, None], x, z, scale)
    if count >= 2 * _MIN_REFINED_VIEWS:
        kept = np.argsort(distances[..., 0], axis=1)[:, : count - count // 4]
        x, z, scale = _solve(loop, robots[rows, kept], seens[rows, kept], one_axis)
        angles, distances = pose_gaps(robots, seens[:, :, None], x, z, scale)
    return typical_misfits(angles), typical_misfits(distances) / scale


def typical_misfits(misfits: Array, share: float = 0.5) -> Array:
    """From (H, N, K): a quantile that looks past the three views that a sample fits by design."""
    count = misfits.shape[1]
    rank = min(int(share * count) + 1, count - 1)
    typical: Array = np.partition(misfits.min(axis=2), rank, axis=1)[:, rank]
    return typical


def best_hypothesis(loop: Loop, x: Array, z: Array, scale: Array, share: float = 0.5) -> LoopFit:
    best = 0
    if len(x) > 1:
        chosen = np.union1d(spread_subset(len(loop), _SCORED_VIEWS), loop.most_tilted)
        misfits = loop.subset(chosen).misfits(x, z, scale)
        # The typical view cannot tell apart what only a few views see, so all get a capped vote.
        cap = MISFIT.outlier_ratio * typical_misfits(misfits, share).min() + 1e-9
        best = int(np.minimum(misfits.min(axis=2), cap).mean(axis=1).argmin())
    angles, distances = loop.gaps(x[best, None], z[best, None], scale[best, None])
    reach = float(loop.reach(scale[best]))
    misfits = angles + distances / reach
    choices = misfits.argmin(axis=2)
    gaps = [np.take_along_axis(g, choices[..., None], axis=2) for g in (misfits, angles, distances)]
    misfit, angle, distance = (float(typical_misfits(each, share)[0]) for each in gaps)
    misfits, angles, distances = (each[0, :, 0] for each in gaps)
    inliers = misfits <= outlier_limit(misfit)
    if loop.measured:  # noisy positions must not hide a wrong rotation
        inliers &= angles <= outlier_limit(angle)
    hypothesis = x[best], z[best], float(scale[best])
    return LoopFit(*hypothesis, choices[0], misfits, misfit, angle, distance, reach, inliers)


def _samples(count: int) -> Indices:
    if comb(count, 3) <= _SAMPLES // 3:
        # Each view takes a turn as the anchor, whose first candidate is believed.
        triples = np.array(list(combinations(range(count), min(count, 3))))
        return np.concatenate([np.roll(triples, shift, axis=1) for shift in range(3)])
    rng = np.random.default_rng(0)
    samples = rng.random((_SAMPLES, count)).argpartition(3, axis=1)[:, :3]
    # Some are runs of near neighbours, which survive pairing that slips part-way through.
    starts = rng.integers(0, count, _SAMPLES // 4)
    samples[: len(starts)] = (starts[:, None] + np.arange(3) * max(count // 10, 1)) % count
    return samples


def _consistent_candidates(loop: Loop, samples: Indices) -> Array:
    """For each sample, the candidates that turn by the robot's angle from its first view."""
    robot, seen = loop.robot[samples], loop.seen[samples]
    robot_angles = rotation_angle(invert(robot[:, :1]) @ robot)
    seen_angles = rotation_angle(invert(seen[:, :1, :1]) @ seen)
    choices = np.abs(seen_angles - robot_angles[..., None]).argmin(axis=2)
    return np.asarray(loop.seen[samples, choices])


def _solve(loop: Loop, robot: Array, seen: Array, one_axis: bool) -> tuple[Array, Array, Array]:
    """X, Z and the scale for each set of views in (H, n, 4, 4)."""
    turns, seen_turns = robot[..., :3, :3], seen[..., :3, :3]
    if one_axis:
        rotation = _rotation_about_one_axis(loop, robot, seen)
    else:
        outer = turns.reshape(len(robot), -1, 9).swapaxes(1, 2) @ seen_turns.reshape(
            len(robot), -1, 9
        )
        kronecker = outer.reshape(-1, 3, 3, 3, 3).transpose(0, 1, 4, 2, 3)
        kronecker = kronecker.reshape(-1, 9, 9)
        vector = np.linalg.eigh(kronecker.swapaxes(1, 2) @ kronecker)[1][..., -1].reshape(-1, 3, 3)
        rotation = nearest_rotation(vector * np.sign(np.linalg.det(vector))[:, None, None])
    rays = turns @ rotation[:, None] @ seen[..., :3, 3:]
    travels = Travels.of(robot, rays, loop.motions)
    scale = travels.scale if loop.free_scale else np.ones(len(robot))
    translation = travels.offset(scale)
    x = make_pose(rotation, translation)
    if loop.motions:
        return x, x, scale
    scaled = make_pose(seen_turns, seen[..., :3, 3] * scale[:, None, None])
    mean = (robot @ x[:, None] @ scaled).mean(axis=1)
    return x, make_pose(nearest_rotation(mean[:, :3, :3]), mean[:, :3, 3]), scale


def _rotation_about_one_axis(loop: Loop, robot: Array, seen: Array) -> Array:
    """Rotations align the axis only; the twist about it comes from the translations."""
    turns, seen_turns = robot[..., :3, :3], seen[..., :3, :3]
    if loop.motions:
        relative, seen_relative = turns, seen_turns.swapaxes(-1, -2)
    else:
        relative = turns[:, :1].swapaxes(-1, -2) @ turns
        seen_relative = seen_turns[:, :1] @ seen_turns.swapaxes(-1, -2)
    correlation = skew_part(relative).swapaxes(1, 2) @ skew_part(seen_relative)
    axis = np.linalg.svd(correlation)[0][:, :, 0]
    aligned = nearest_rotation(correlation)
    along = axis[:, :, None] * axis[:, None, :]
    parts = np.stack([np.eye(3) - along, skew(axis), along], axis=1) @ aligned[:, None]
    columns = turns @ np.einsum("hpij,hnj->hnip", parts, seen[..., :3, 3])
    design = np.concatenate([turns, columns / max(np.abs(columns).max(), 1e-12)], axis=-1)
    cosine, sine, _ = beside_pivot(design, robot[..., :3, 3:], loop.motions)[0][:, 3:, 0].T
    twist = np.arctan2(sine, cosine)
    weights = np.column_stack([np.cos(twist), np.sin(twist), np.ones(len(twist))])
    rotation: Array = np.einsum("hp,hpij->hij", weights, parts)
    return rotation
