"""The hand-eye equation ``robot @ X @ seen = Z``, in closed form and under RANSAC.

Rotations come from the Kronecker form of the equation, which works on matrices and so has no
trouble near 180°. The solvers take batches, so all RANSAC samples are solved at once.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from math import comb

import numpy as np

from fgcalib.common.geometry import (
    Array,
    Indices,
    Mask,
    invert,
    make_pose,
    nearest_rotation,
    rotation_angle,
    skew,
    skew_part,
)
from fgcalib.common.sampling import spread_subset
from fgcalib.initialise.motion import rotation_spread
from fgcalib.initialise.thresholds import MISFIT

_SAMPLES = 40
_TILTED = 6
_SCORED_VIEWS = 60
_NEARLY_ONE_AXIS = np.radians(2.0)


@dataclass(frozen=True, eq=False)
class Loop:
    """The views of one target by one camera.

    X is parent_from_camera and Z is parent_from_target.
    """

    robot: Array
    """(N, 4, 4), from the camera's parent frame to the target's."""
    seen: Array
    """(N, K, 4, 4): the candidates for each camera_from_target."""
    free_scale: bool = False
    """The translations in `seen` lack a factor."""
    motions: bool = False
    """The target is the camera at an earlier station, so that Z is X."""

    def __len__(self) -> int:
        return len(self.robot)

    def subset(self, chosen: Indices | Mask) -> "Loop":
        return replace(self, robot=self.robot[chosen], seen=self.seen[chosen])

    def misfits(self, x: Array, z: Array, scale: Array) -> Array:
        """(H, N, K) for H hypotheses: radians, plus metres over the working distance."""
        cameras = self.robot @ x[:, None]
        rotations = cameras[..., :3, :3].swapaxes(-1, -2)
        expected = rotations @ z[:, None, :3, :3]
        positions = (rotations @ (z[:, None, :3, 3:] - cameras[..., :3, 3:]))[..., 0]
        chords = np.linalg.norm(expected[:, :, None] - self.seen[..., :3, :3], axis=(-1, -2))
        offsets = positions[:, :, None] - scale[:, None, None, None] * self.seen[..., :3, 3]
        reach = np.maximum(scale * self._distance, self._travel)
        misfits: Array = (
            chords / np.sqrt(2.0) + np.linalg.norm(offsets, axis=-1) / reach[:, None, None]
        )
        return misfits

    @cached_property
    def most_tilted(self) -> Indices:
        """The few views that do most to swing the direction that is swung least."""
        swung = self.robot[:, :3, :3] @ rotation_spread(self.robot, self.motions)[1][0]
        return np.argsort(-np.linalg.norm(swung - np.median(swung, axis=0), axis=1))[:_TILTED]

    @cached_property
    def _distance(self) -> float:
        return float(np.median(np.linalg.norm(self.seen[:, 0, :3, 3], axis=1)))

    @cached_property
    def _travel(self) -> float:
        """The same for inverted poses, whose positions swing widely if the origin is far away."""
        spreads = [
            np.linalg.norm(poses[:, :3, 3].std(axis=0))
            for poses in (self.robot, invert(self.robot))
        ]
        return max(float(min(spreads)), 1e-9)


@dataclass(frozen=True, eq=False)
class LoopFit:
    x: Array
    z: Array
    scale: float
    choices: Indices
    """Each view's best candidate."""
    misfits: Array
    """Each view's, in the unit of `Loop.misfits`."""
    misfit: float
    """The typical one."""

    @property
    def limit(self) -> float:
        """The misfit beyond which a view is wrong rather than noisy."""
        return max(MISFIT.outlier_ratio * self.misfit, MISFIT.min_outlier)

    @property
    def inliers(self) -> Mask:
        return self.misfits <= self.limit


def fit_loop(loop: Loop, share: float = 0.5) -> LoopFit:
    """The solution that best fits `share` of the views, refitted to all that agree with it."""
    one_axis = bool(rotation_spread(loop.robot, loop.motions)[0][0] < _NEARLY_ONE_AXIS)

    def best_of(samples: Indices) -> LoopFit:
        seen = _consistent_candidates(loop, samples)
        return best_hypothesis(
            loop, *_solve(loop, loop.robot[samples], seen, one_axis), share=share
        )

    fit = best_of(np.arange(len(loop))[None])
    if fit.misfits.max() < min(
        MISFIT.min_outlier, 3.0 * fit.misfit + 1e-9
    ):  # nothing to be robust against
        return fit
    samples = _samples(len(loop))
    if len(samples) == _SAMPLES:  # a few views may hold all the tilt, and chance would miss them
        samples[-_TILTED:, 0] = np.resize(loop.most_tilted, _TILTED)
    fit = best_of(samples)
    for _ in range(2):
        kept = np.flatnonzero(fit.inliers)
        robot, seen = loop.robot[kept], loop.seen[kept, fit.choices[kept]]
        one_axis = bool(rotation_spread(robot, loop.motions)[0][0] < _NEARLY_ONE_AXIS)
        refit = best_hypothesis(loop, *_solve(loop, robot[None], seen[None], one_axis), share=share)
        if refit.misfit > 2.0 * fit.misfit + 1e-9:
            break
        fit, unchanged = refit, np.array_equal(refit.inliers, fit.inliers)
        if unchanged:
            break
    return fit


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
    misfits = loop.misfits(x[best, None], z[best, None], scale[best, None])
    return LoopFit(
        x[best],
        z[best],
        float(scale[best]),
        misfits[0].argmin(axis=1),
        misfits[0].min(axis=1),
        float(typical_misfits(misfits, share)[0]),
    )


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
    if loop.free_scale:
        translation, scale = _translations(loop, robot, rays, 0.0)
        scale = np.maximum(scale[:, 0], 1e-9)
    else:
        translation, scale = _translations(loop, robot, rays[..., :0], rays)[0], np.ones(len(robot))
    x = make_pose(rotation, translation)
    if loop.motions:
        return x, x, scale
    scaled = make_pose(seen_turns, seen[..., :3, 3] * scale[:, None, None])
    mean = (robot @ x[:, None] @ scaled).mean(axis=1)
    return x, make_pose(nearest_rotation(mean[:, :3, :3]), mean[:, :3, 3]), scale


def _translations(
    loop: Loop, robot: Array, columns: Array, known: Array | float
) -> tuple[Array, Array]:
    """Least squares for t and c in ``R t + columns c + known + t_robot = t_Z``."""
    design = np.concatenate([robot[..., :3, :3], columns], axis=-1)
    goal = -(robot[..., :3, 3:] + known)
    if loop.motions:
        design[..., :3] -= np.eye(3)
    else:  # centring eliminates t_Z
        design, goal = (part - part.mean(axis=1, keepdims=True) for part in (design, goal))
    design, goal = design.reshape(len(robot), -1, design.shape[-1]), goal.reshape(len(robot), -1, 1)
    sizes = np.ones(design.shape[-1])
    sizes[3:] = max(np.abs(columns).max(initial=0.0), 1e-12)
    # The cut-off leaves at zero what the motion does not tell, such as a SCARA's height.
    solution = (np.linalg.pinv(design / sizes, rcond=2e-3) @ goal)[..., 0] / sizes
    return solution[:, :3], solution[:, 3:]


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
    cosine, sine, _ = _translations(loop, robot, columns, 0.0)[1].T
    twist = np.arctan2(sine, cosine)
    weights = np.column_stack([np.cos(twist), np.sin(twist), np.ones(len(twist))])
    rotation: Array = np.einsum("hp,hpij->hij", weights, parts)
    return rotation
