"""The loop ``robot @ X @ seen = Z`` of one camera and one target, and how well X and Z close it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask, invert
from fgcalib.initialise.motion import rotation_spread
from fgcalib.initialise.thresholds import MISFIT

TILTED_VIEWS = 6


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
    measured: bool = False
    """A sensor measured `seen`, so its rotations may be far better or worse than its positions."""
    x_on_tool: bool = True
    """Whether X's parent is the tool. Otherwise Z's is."""

    def __len__(self) -> int:
        return len(self.robot)

    def subset(self, chosen: Indices | Mask) -> "Loop":
        return replace(self, robot=self.robot[chosen], seen=self.seen[chosen])

    def reversed(self) -> "Loop":
        """The same equation with X and Z exchanged. It compares positions at the camera."""
        robot, seen = invert(self.robot), invert(self.seen)
        return replace(self, robot=robot, seen=seen, x_on_tool=not self.x_on_tool)

    def gaps(self, x: Array, z: Array, scale: Array) -> tuple[Array, Array]:
        """The angles and the distances (H, N, K) at the target, for H hypotheses."""
        return pose_gaps(self.robot, self.seen, x, z, scale)

    def reach(self, scale: Array | float) -> Array:
        """The working distance, in the robot's lengths."""
        return np.asarray(np.maximum(scale * self.distance, self._travel))

    def misfits(self, x: Array, z: Array, scale: Array) -> Array:
        """(H, N, K) for H hypotheses: radians, plus metres over the working distance."""
        angles, distances = self.gaps(x, z, scale)
        return angles + distances / self.reach(scale)[:, None, None]

    @cached_property
    def turning(self) -> float:
        """How far the robot swings the direction that it swings most, in radians."""
        return float(rotation_spread(self.robot, self.motions)[0][2])

    @cached_property
    def most_tilted(self) -> Indices:
        """The few views that do most to swing the direction that is swung least."""
        swung = self.robot[:, :3, :3] @ rotation_spread(self.robot, self.motions)[1][0]
        return np.argsort(-np.linalg.norm(swung - np.median(swung, axis=0), axis=1))[:TILTED_VIEWS]

    @cached_property
    def distance(self) -> float:
        """From the camera to the target, in the sensor's lengths."""
        return float(np.median(np.linalg.norm(self.seen[:, 0, :3, 3], axis=1)))

    @cached_property
    def _travel(self) -> float:
        """The same for inverted poses, whose positions swing widely if the origin is far away."""
        spreads = [
            np.linalg.norm(poses[:, :3, 3].std(axis=0))
            for poses in (self.robot, invert(self.robot))
        ]
        return max(float(min(spreads)), 1e-9)


def pose_gaps(robot: Array, seen: Array, x: Array, z: Array, scale: Array) -> tuple[Array, Array]:
    """`Loop.gaps`. Each hypothesis may have poses of its own: (H, N, 4, 4) and (H, N, K, 4, 4)."""
    cameras = robot @ x[:, None]
    rotations = cameras[..., :3, :3].swapaxes(-1, -2)
    expected = rotations @ z[:, None, :3, :3]
    positions = (rotations @ (z[:, None, :3, 3:] - cameras[..., :3, 3:]))[..., 0]
    chords = np.linalg.norm(expected[:, :, None] - seen[..., :3, :3], axis=(-1, -2))
    offsets = positions[:, :, None] - scale[:, None, None, None] * seen[..., :3, 3]
    return chords / np.sqrt(2.0), np.linalg.norm(offsets, axis=-1)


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
    angle: float
    """The typical gap between rotations."""
    distance: float
    """The typical gap between positions, in the robot's lengths."""
    reach: float
    inliers: Mask
    at_camera: bool = False
    """Whether positions agree better at the camera than at the target, as SLAM's do."""

    @property
    def hypothesis(self) -> tuple[Array, Array, Array]:
        """As the one hypothesis that `Loop.gaps` and `Loop.misfits` test."""
        return self.x[None], self.z[None], np.array([self.scale])

    @property
    def limit(self) -> float:
        return outlier_limit(self.misfit)

    @property
    def distance_share(self) -> float:
        return self.distance / self.reach


def outlier_limit(typical: float) -> float:
    """The misfit beyond which a view is wrong rather than noisy."""
    return max(MISFIT.outlier_ratio * typical, MISFIT.min_outlier)
