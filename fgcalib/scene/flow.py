"""A camera's mounting and clock offset, roughly, from how its tracks flow as the robot moves.

A point that is seen twice must move within the plane of its ray and the camera's travel, and away
from where the camera goes. That needs no landmark, so it holds for short tracks and few points.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from fgcalib.common.geometry import (
    Array,
    Indices,
    invert,
    make_pose,
    pose_difference,
    quaternion_matrix,
    rotation_angle,
    rotation_matrix,
)
from fgcalib.common.sampling import spread_subset
from fgcalib.initialise.thresholds import CLOCK
from fgcalib.robot.trajectory import Trajectory

_STRIDES = (1, 2, 4)  # frames between the two of a pair
_LONGEST_PAIR = 4.0  # seconds. Odometry drifts too much over longer ones.
_PAIRS, _PAIR_POINTS, _SCREENED_POINTS = 150, 8, 200
_MIN_PAIRS = 8
_ROTATIONS = 400  # none is further than about 30° from the nearest of these
_STARTS, _OTHER_START = 4, np.radians(50.0)
_ZOOMS = (1.0, 0.5, 2.2)  # of a guessed focal length
_OFFSET_STEP, _OFFSETS, _PEAK_WIDTH = 0.05, 3, 0.5  # seconds, a count, seconds
_MAX_GRID, _CHUNK = 200_000, 1000  # offsets
_CLEARLY_BETTER = 1.5  # in misfit, for an offset at which the clocks do not nearly agree


class Frame(NamedTuple):
    time: float
    ids: Indices
    rays: Array
    """(N, 2), at z = 1."""


class Mounting(NamedTuple):
    pose: Array
    """Of the camera, in the frame that the robot's trajectory moves and in its unit."""
    offset: float
    """Robot time minus camera time."""
    lens: Array
    """The corrections that `directions` takes."""
    misfit: float = np.inf
    """The median angle by which a point misses its path."""
    flow: float = 0.0
    """The median angle by which a point moves."""


def directions(rays: Array, lens: Array) -> Array:
    """Unit rays. `lens` has the logarithm of a factor on the focal length, and a distortion."""
    flat = rays * np.exp(-lens[0])
    flat = flat * (1.0 + lens[1] * (flat**2).sum(axis=1, keepdims=True))
    whole = np.column_stack([flat, np.ones(len(flat))])
    return np.asarray(whole / np.linalg.norm(whole, axis=1, keepdims=True))


class _Flow(NamedTuple):
    times: Array
    """(2, P): of both frames of each pair."""
    pairs: Indices
    """Of each point."""
    rays: Array
    """(2, N, 2)."""

    def points(self, rows: Indices) -> "_Flow":
        return _Flow(self.times, self.pairs[rows], self.rays[:, rows])

    def covered(self, robot: Trajectory, offset: float) -> "_Flow":
        return self.points(np.flatnonzero(robot.covers(*self.times + offset)[self.pairs]))

    def misses(self, robot: Trajectory, guess: Mounting) -> Array:
        """(..., 2, N) for poses (..., 4, 4): the angles across each path, and backwards on it."""
        earlier, later = robot.at(self.times + guess.offset)
        motions = (invert(earlier) @ later)[self.pairs]
        turns, mounted = motions[:, :3, :3], guess.pose[..., :3, :3].swapaxes(-1, -2)
        first, second = (directions(rays, guess.lens) @ mounted for rays in self.rays)
        second = np.einsum("nij,...nj->...ni", turns, second)
        travel = motions[:, :3, 3] + np.einsum(
            "nij,...j->...ni", turns - np.eye(3), guess.pose[..., :3, 3]
        )
        travel += 1e-9  # without any, every flow would pass
        away = first * (first * travel).sum(axis=-1, keepdims=True) - travel
        away /= np.linalg.norm(away, axis=-1, keepdims=True) + 1e-18
        across, along = ((second * axis).sum(axis=-1) for axis in (np.cross(first, away), away))
        return np.stack([across, along.clip(max=0.0)], axis=-2)

    def sizes(self, lens: Array) -> Array:
        first, second = (directions(rays, lens) for rays in self.rays)
        return np.asarray(np.linalg.norm(second - first, axis=1))


def find_mounting(
    robot: Trajectory, frames: Sequence[Frame], near: float | None, *, knows_lens: bool
) -> Mounting | None:
    """The best fit to the frames, which are in order of time. None if too few can be compared.

    `near` is a clock offset that the user gave.
    """
    if (flow := _flow_of(frames)) is None:
        return None
    found = []
    for offset in _likely_offsets(robot, flow, near):
        covered = flow.covered(robot, offset)
        if len(np.unique(covered.pairs)) >= _MIN_PAIRS:
            starts = _starts(robot, covered, offset, knows_lens)
            some = covered.points(spread_subset(len(covered.pairs), _SCREENED_POINTS))
            fits = [_refined(robot, some, start, knows_lens) for start in starts]
            found.append(_refined(robot, covered, min(fits, key=_misfit_share), knows_lens))

    def doubt(fit: Mounting) -> float:
        is_far = abs(fit.offset - (near or 0.0)) > CLOCK.search_radius
        # A short overlap matches more easily by chance.
        overlap = float(robot.covers(*flow.times + fit.offset).mean())
        return _misfit_share(fit) * _CLEARLY_BETTER**is_far / (overlap + 1e-9)

    return min(found, key=doubt, default=None)


def _misfit_share(fit: Mounting) -> float:
    return fit.misfit / fit.flow


def _flow_of(frames: Sequence[Frame]) -> _Flow | None:
    shared = []
    for number, stride in product(range(len(frames)), _STRIDES):
        for later in frames[number + stride : number + stride + 1]:
            earlier = frames[number]
            _, ours, theirs = np.intersect1d(earlier.ids, later.ids, return_indices=True)
            rows = spread_subset(len(ours), _PAIR_POINTS)
            rays = np.array([earlier.rays[ours[rows]], later.rays[theirs[rows]]])
            if np.ptp(rays, axis=0).any() and later.time - earlier.time < _LONGEST_PAIR:
                shared.append(((earlier.time, later.time), rays))
    if len(shared) < _MIN_PAIRS:
        return None
    times, points = zip(*(shared[n] for n in spread_subset(len(shared), _PAIRS)), strict=True)
    pairs = np.repeat(np.arange(len(points)), [rays.shape[1] for rays in points])
    return _Flow(np.array(times).T, pairs, np.concatenate(points, axis=1))


def _likely_offsets(robot: Trajectory, flow: _Flow, near: float | None) -> list[float]:
    """Those at which the mean flow is most nearly a linear function of the robot's motion.

    At a steady depth it is one, whatever the mounting and the lens.
    """
    shifts = flow.rays[1] - flow.rays[0]
    seen = np.array([np.median(shifts[flow.pairs == n], 0) for n in range(flow.times.shape[1])])
    steps = pose_difference(robot.poses[:-1], robot.poses[1:])
    path = np.cumsum([np.zeros(6), *steps / (steps.std(axis=0) + 1e-12)], axis=0)
    first, last = robot.times[[0, -1]] - (flow.times.max(), flow.times.min())
    if near is not None:
        first, last = near - CLOCK.search_radius, near + CLOCK.search_radius
    offsets = np.arange(first, last, max(_OFFSET_STEP, (last - first) / _MAX_GRID))

    def evidence(tried: Array) -> Array:
        ends = flow.times[:, None] + tried[:, None]
        used = robot.covers(*ends)[..., None]
        moved = np.stack([np.diff(np.interp(ends, robot.times, p), axis=0)[0] for p in path.T], -1)
        design, wanted = moved * used, seen * used
        normal = design.swapaxes(1, 2) @ design + 1e-6 * np.eye(6)
        left = wanted - design @ np.linalg.solve(normal, design.swapaxes(1, 2) @ wanted)
        total, unexplained = ((part**2).sum(axis=(1, 2)) + 1e-12 for part in (wanted, left))
        return np.asarray((used.sum(axis=(1, 2)) - 6).clip(0) * np.log(total / unexplained))

    scores = np.concatenate(
        [evidence(offsets[n : n + _CHUNK]) for n in range(0, len(offsets), _CHUNK)]
    )
    likely, best = [near or 0.0], scores.max()
    for _ in range(_OFFSETS):
        if scores[top := scores.argmax()] <= CLOCK.rival_share * best:
            break
        if abs(offsets[top] - likely[0]) > 2.0 * _OFFSET_STEP:
            likely.append(float(offsets[top]))
        scores[np.abs(offsets - offsets[top]) < _PEAK_WIDTH] = 0.0
    return likely


def _starts(robot: Trajectory, flow: _Flow, offset: float, knows_lens: bool) -> list[Mounting]:
    """The best few of many rotations that are far from each other."""
    turns = quaternion_matrix(np.random.default_rng(0).normal(size=(_ROTATIONS, 4)))
    poses = make_pose(turns, np.zeros(3))
    some = flow.points(spread_subset(len(flow.pairs), _SCREENED_POINTS))
    lenses = [np.array([np.log(zoom), 0.0]) for zoom in _ZOOMS[: 1 if knows_lens else None]]
    misses = np.array([some.misses(robot, Mounting(poses, offset, lens)) for lens in lenses])
    costs, starts = np.sqrt(np.linalg.norm(misses, axis=-2)).mean(axis=-1), []
    for _ in range(_STARTS):
        lens, best = np.unravel_index(costs.argmin(), costs.shape)
        starts.append(Mounting(poses[best], offset, lenses[lens]))
        costs[:, rotation_angle(turns[best].T @ turns) < _OTHER_START] = np.inf
    return starts


def _refined(robot: Trajectory, flow: _Flow, start: Mounting, knows_lens: bool) -> Mounting:
    ends = robot.at(flow.times + start.offset)[..., :3, 3]
    length = float(np.linalg.norm(ends[1] - ends[0], axis=1).mean()) + 1e-9
    scale = float(np.median(np.linalg.norm(flow.misses(robot, start), axis=0))) + 1e-4

    def moved(step: Array) -> Mounting:
        turn = start.pose[:3, :3] @ rotation_matrix(step[:3])
        pose = make_pose(turn, start.pose[:3, 3] + length * step[3:6])
        lens = start.lens if knows_lens else start.lens + step[7:]
        delay = CLOCK.search_radius * np.tanh(step[6])
        return Mounting(pose, start.offset + float(delay), lens)

    def residuals(step: Array) -> Array:
        # What the motion leaves open, such as a vehicle's height, stays near its start.
        return np.concatenate([flow.misses(robot, moved(step)).ravel() / scale, 0.1 * step])

    zero = np.zeros(7 if knows_lens else 9)
    fit = moved(least_squares(residuals, zero, loss="soft_l1", ftol=1e-3, max_nfev=25).x)
    misfit = np.median(np.linalg.norm(flow.misses(robot, fit), axis=0))
    return fit._replace(misfit=float(misfit), flow=float(np.median(flow.sizes(fit.lens))) + 1e-12)
