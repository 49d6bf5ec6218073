"""The travel that tells a scale: that which no turn about one point explains.

A turn about one point fits a sensor of any scale. What remains of the robot's positions and of
the sensor's is the same travel in two units, each with its noise.
"""

from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, transform
from fgcalib.common.significance import SIGNIFICANCE
from fgcalib.common.statistics import student_limit
from fgcalib.initialise.loop import Loop, LoopFit
from fgcalib.initialise.thresholds import SCALE


def beside_pivot(design: Array, positions: Array, motions: bool) -> tuple[Array, Array]:
    """Least squares for p in ``design @ p + positions = constant``, and what remains.

    `design` is (H, n, 3, P) and starts with the robot's rotations. `positions` is (H, n, 3, C).
    """
    if motions:  # the constant is p itself
        design = design - np.eye(3, design.shape[-1])
    else:
        design, positions = (a - a.mean(axis=1, keepdims=True) for a in (design, positions))
    design, positions = (a.reshape(len(a), -1, a.shape[-1]) for a in (design, positions))
    sizes, axes = np.linalg.eigh(design.swapaxes(1, 2) @ design)
    # The cut-off leaves at zero what the motion does not tell, such as a SCARA's height.
    sizes = np.where(sizes > 4e-6 * sizes[:, -1:] + 1e-300, sizes, np.inf)
    along = axes.swapaxes(1, 2) @ design.swapaxes(1, 2) @ positions
    solution = -axes @ (along / sizes[..., None])
    return solution, design @ solution + positions


class Travels(NamedTuple):
    """For H sets of views. The last axis has the robot's part, then the sensor's."""

    pivots: Array
    """(H, 3, 2): the parts of the camera's position in its parent frame."""
    remains: Array
    """(H, 3 n, 2). At the right scale the two cancel."""

    @classmethod
    def of(cls, robot: Array, rays: Array, motions: bool) -> "Travels":
        """`rays` (H, n, 3, 1) lead from the camera to the target, in the target's parent frame."""
        positions = np.concatenate([robot[..., :3, 3:], rays], axis=-1)
        return cls(*beside_pivot(robot[..., :3, :3], positions, motions))

    @property
    def scale(self) -> Array:
        """The ratio of their sizes. Least squares would shrink it by the noise."""
        robot, sensor = np.linalg.norm(self.remains, axis=1).T
        return np.asarray(np.clip(robot / np.maximum(sensor, 1e-300), 1e-9, 1e9))

    def offset(self, scale: Array) -> Array:
        return self.pivots[..., 0] + scale[:, None] * self.pivots[..., 1]


class ScaleEstimate(NamedTuple):
    """What the sensor's lengths must be multiplied by to be the robot's."""

    value: float
    margin: float
    """Of its logarithm, for all but certainty. Infinite if the motion tells no scale."""
    robot: Array
    """What remains of its positions."""
    sensor: Array

    @property
    def is_clear(self) -> bool:
        return bool(np.isfinite(self.margin))

    @property
    def is_near_one(self) -> bool:
        """Whether a fit with the scale free would gain nothing."""
        return self.is_clear and not self.differs()

    def differs(self, tolerance: float = 0.0) -> bool:
        """Whether it certainly differs from 1 by more than this share."""
        return bool(abs(np.log(self.value)) - self.margin > np.log1p(tolerance))

    def residual(self, scale: float) -> float:
        """The distance that is left in each view at this scale, in the sensor's lengths."""
        return float(np.sqrt(3.0 * np.mean((self.robot / scale + self.sensor) ** 2)))


def estimate_scale(loop: Loop, fit: LoopFit) -> ScaleEstimate:
    """From the inliers of a fit, of which it takes only the rotations."""
    if not loop.tells_length:
        return ScaleEstimate(1.0, np.inf, np.zeros(1), np.zeros(1))
    kept, loop = np.flatnonzero(fit.inliers), loop.with_links_of(fit)
    loop, x = (loop.reversed(), fit.z) if fit.at_camera else (loop, fit.x)
    robot, seen = loop.robot[kept], loop.seen[kept, fit.choices[kept]]
    rays = robot[:, :3, :3] @ x[:3, :3] @ seen[:, :3, 3:]
    travels = Travels.of(robot[None], rays[None], loop.motions)
    ours, theirs = travels.remains[0].T
    sizes = np.linalg.norm(travels.remains[0], axis=0)
    agreement = float(-(ours @ theirs) / max(sizes.prod(), 1e-300))
    freedom = max(3 * len(kept) - 8, 1)
    sigma = np.sqrt(max(1.0 - agreement**2, 0.0) / freedom) / max(agreement, 1e-9)
    chance = sigma * student_limit(freedom, SIGNIFICANCE.wrong_scale)
    # An error of the robot's rotation moves both sides alike, and so looks like travel.
    pivot = travels.pivots[0, :, 0]
    in_tool = pivot if loop.x_on_tool else transform(robot, pivot[None]).mean(axis=0)
    arm = float(np.linalg.norm(in_tool))
    from_rotations = min(fit.angle, SCALE.max_robot_angle) * arm
    travel = sizes[0] / np.sqrt(len(kept))
    is_clear = (
        agreement > SCALE.min_agreement
        and chance < SCALE.max_margin
        and travel > SCALE.min_travel_ratio * from_rotations
    )
    # The noise may be the robot's or the sensor's, which least squares would show either way.
    margin = chance - np.log(agreement) if is_clear else np.inf
    return ScaleEstimate(float(travels.scale[0]), float(margin), ours, theirs)
