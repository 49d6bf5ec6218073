"""The robot's systematic pose error as a Gaussian process over its reported pose.

The error is the right perturbation that takes the reported base_from_tool to the true one.
Errors of the arm keep their direction in the base frame and errors of the wrist in the tool
frame, so the kernel has a part for each. In the graph the process is a vector of weights on
the kernel's leading eigenfunctions.

An imperfect arm also has constant offsets of its tool frame and its base frame, which no view can
tell from other camera and target poses. The last twelve weights stand for that, at a size in
proportion to the error that can be seen, so that the covariance allows for it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fgcalib.common.geometry import Array, adjoint, invert
from fgcalib.common.schema import Packed, Poses
from fgcalib.robot.station import Station

RIGID_WEIGHTS = 12


def squared_distances(first: Array, second: Array) -> tuple[Array, Array]:
    """Between all poses (N, 4, 4) and (M, 4, 4): in position, and as chords in rotation."""
    positions = ((first[:, None, :3, 3] - second[None, :, :3, 3]) ** 2).sum(axis=-1)
    traces = first[:, :3, :3].reshape(-1, 9) @ second[:, :3, :3].reshape(-1, 9).T
    return positions, np.maximum(3.0 - traces, 0.0)


def matern(squared: Array) -> tuple[Array, Array]:
    """The Matérn 5/2 correlation, and -2 times its derivative by the squared distance."""
    distance = np.sqrt(5.0 * squared)
    decay = np.exp(-distance)
    return (1.0 + distance + distance**2 / 3.0) * decay, 5.0 / 3.0 * (1.0 + distance) * decay


def relative_rotations(first: Array, second: Array) -> Array:
    """(N, 3, M, 3): how a base-frame vector looks from two tool frames."""
    left, right = (poses[:, :3, :3].swapaxes(1, 2).reshape(-1, 3) for poses in (first, second))
    return (left @ right.T).reshape(len(first), 3, len(second), 3)


@dataclass(frozen=True)
class Kernel:
    """The length scales, and each part's standard deviation per axis."""

    position_scale: float
    rotation_scale: float
    base_rotation: float
    base_translation: float
    tool_rotation: float
    tool_translation: float

    def correlation(self, first: Array, second: Array) -> Array:
        positions, rotations = squared_distances(first, second)
        return matern(positions / self.position_scale**2 + rotations / self.rotation_scale**2)[0]

    def covariance(self, first: Array, second: Array) -> Array:
        """(6N, 6M), between the errors at two sets of poses."""
        correlation = self.correlation(first, second)[:, None, :, None]
        in_base, in_tool = (
            correlation * relative_rotations(first, second),
            correlation * np.eye(3)[:, None],
        )
        blocks = np.zeros((len(first), 6, len(second), 6))
        blocks[:, :3, :, :3] = self.base_rotation**2 * in_base + self.tool_rotation**2 * in_tool
        blocks[:, 3:, :, 3:] = (
            self.base_translation**2 * in_base + self.tool_translation**2 * in_tool
        )
        return blocks.reshape(6 * len(first), 6 * len(second))


@dataclass(frozen=True, eq=False)
class ErrorMap:
    """The robot model whose parameters are the map's weights, each with a unit prior."""

    kernel: Kernel
    anchors: Poses
    """Reported poses that span the calibrated region."""
    basis: Packed
    """(6 × anchors, eigenfunctions)."""
    rigid_rotation: float
    """The prior on the rigid shifts, per axis, as is `rigid_translation`."""
    rigid_translation: float

    def __post_init__(self) -> None:
        if self.basis.ndim != 2 or len(self.basis) != 6 * len(self.anchors):
            raise ValueError("the basis does not match the anchors")

    @property
    def sigmas(self) -> Array:
        return np.ones(self.basis.shape[1] + RIGID_WEIGHTS)

    def features(self, poses: Array) -> Array:
        """(N, 6, weights): the error at each pose for a unit of each weight."""
        varying = self.kernel.covariance(poses, self.anchors) @ self.basis
        sizes = np.repeat([self.rigid_rotation, self.rigid_translation], 3)
        of_tool, of_base = (
            np.tile(np.diag(sizes), (len(poses), 1, 1)),
            adjoint(invert(poses)) * sizes,
        )
        return np.concatenate([varying.reshape(len(poses), 6, -1), of_tool, of_base], axis=2)

    def unexplained(self, pose: Array) -> Array:
        """The 6×6 covariance of what the weights cannot express: all, far from the anchors."""
        features = self.features(pose[None])[0, :, :-RIGID_WEIGHTS]
        remainder: Array = self.kernel.covariance(pose[None], pose[None]) - features @ features.T
        return remainder

    def predictor(self, station: Station, near: Array) -> Callable[[Array], tuple[Array, Array]]:
        import gtsam

        features = self.features(station.base_from_tool[None])[0]

        def predict(weights: Array) -> tuple[Array, Array]:
            error = features @ weights
            move = gtsam.Pose3.Expmap(error).matrix()
            return station.base_from_tool @ move, gtsam.Pose3.ExpmapDerivative(error) @ features

        return predict
