"""The robot's systematic pose error as a Gaussian process over its reported pose.

The error is the right perturbation that takes the reported base_from_tool to the true one.
Errors of the arm keep their direction in the base frame and errors of the wrist in the tool
frame, so the kernel has parts for each. In the graph the process is a vector of weights on
the kernel's leading eigenfunctions.

Over the calibrated poses, part of the error equals constant offsets of the tool frame and the base
frame. No view can tell those from other camera and target poses. So that part is taken out of
the eigenfunctions, which leaves the camera and target poses right for the robot as it reports.
The last twelve weights stand for it instead: they stay zero, and add its size to the covariance.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from fgcalib.common.geometry import Array, adjoint, invert, make_pose
from fgcalib.common.schema import Packed, Poses
from fgcalib.robot.remote_centre import RemoteCentre
from fgcalib.robot.station import Predictor, Station

RIGID_WEIGHTS = 12
# Radians. Along a direction that is swung less, an offset is shared between tool and base.
_MIN_SWING = 0.01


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


def kernel_parts(poses: Array, centre: RemoteCentre | None = None) -> Array:
    """(parts, N, 6, 3): the error at each pose from a unit of each part, in `Kernel`'s order."""
    from_base, parts = adjoint(invert(poses)), np.zeros((5, len(poses), 6, 3))
    if centre:  # only its joints err: the roll, the insertion, and the turns about the centre
        to_tool = adjoint(centre.frames(poses))
        parts[2, :, :, 0], parts[3, :, :, 0] = to_tool[:, :, 2], to_tool[:, :, 5]
        parts[4] = from_base @ adjoint(make_pose(np.eye(3), centre.point))[:, :3]
        return parts
    parts[0, :, :3] = parts[1, :, 3:] = from_base[:, :3, :3]
    parts[2, :, :3] = parts[3, :, 3:] = np.eye(3)
    parts[4] = from_base[:, :, :3]
    return parts


def rigid_offsets(poses: Array) -> Array:
    """(N, 6, 12): the error at each pose from offsets of the tool frame and of the base frame."""
    return np.concatenate([np.tile(np.eye(6), (len(poses), 1, 1)), adjoint(invert(poses))], axis=2)


def rigid_fit_gains(poses: Array, information: Array) -> Array:
    """(N, 12, 6): what the error at each pose adds to the offsets that best fit all errors."""
    # About the poses' centre, because a far origin would cost all the digits.
    centre = make_pose(np.eye(3), poses[:, :3, 3].mean(axis=0))
    offsets = rigid_offsets(invert(centre) @ poses)
    weighted = offsets.swapaxes(1, 2) @ information
    normal = (weighted @ offsets).sum(axis=0)
    ridge = normal * np.kron(np.eye(2), np.ones((6, 6))) * _MIN_SWING**2
    gains = np.asarray(np.linalg.solve(normal + ridge, weighted))
    gains[:, 6:] = adjoint(centre) @ gains[:, 6:]
    return gains


@dataclass(frozen=True)
class Kernel:
    """The length scales, and each part's standard deviation per axis."""

    position_scale: float
    rotation_scale: float
    base_rotation: float
    """About the tool's origin, as is `tool_rotation`."""
    base_translation: float
    tool_rotation: float
    tool_translation: float
    shoulder_rotation: float = 0.0
    """About the base's origin, so that it also moves the tool."""

    centre: RemoteCentre | None = None
    """With one, the tool's parts are about and along the shaft, and the shoulder is the centre."""

    @classmethod
    def of(cls, values: ArrayLike, centre: RemoteCentre | None) -> "Kernel":
        return replace(cls(*np.asarray(values).tolist()), centre=centre)

    @property
    def values(self) -> Array:
        """The numbers, in the order of the fields."""
        return np.array([getattr(self, entry.name) for entry in fields(self)[:-1]])

    @property
    def amplitudes(self) -> Array:
        return self.values[2:]

    def correlation(self, first: Array, second: Array) -> Array:
        positions, rotations = squared_distances(first, second)
        return matern(positions / self.position_scale**2 + rotations / self.rotation_scale**2)[0]

    def covariance(self, first: Array, second: Array) -> Array:
        """(6N, 6M), between the errors at two sets of poses."""
        left, right = (
            (kernel_parts(poses, self.centre).transpose(1, 2, 3, 0) * self.amplitudes).reshape(
                6 * len(poses), -1
            )
            for poses in (first, second)
        )
        blocks = (left @ right.T).reshape(len(first), 6, len(second), 6)
        blocks *= self.correlation(first, second)[:, None, :, None]
        return np.asarray(blocks.reshape(6 * len(first), 6 * len(second)))


@dataclass(frozen=True, eq=False)
class ErrorMap:
    """The robot model whose parameters are the map's weights, each with a unit prior."""

    kernel: Kernel
    anchors: Poses
    """Reported poses that span the calibrated region."""
    basis: Packed
    """(6 × anchors, eigenfunctions)."""
    rigid_rotation: float
    """The prior on the offsets, per axis, as is `rigid_translation`."""
    rigid_translation: float
    rigid_basis: Packed = field(default_factory=lambda: np.empty((0, 0)))
    """(12, weights): the offsets for a unit of each weight. If empty, the two above give them."""

    def __post_init__(self) -> None:
        if self.basis.ndim != 2 or len(self.basis) != 6 * len(self.anchors):
            raise ValueError("the basis does not match the anchors")
        if self.rigid_basis.size and self.rigid_basis.shape != (12, len(self.sigmas)):
            raise ValueError("the rigid basis does not match the weights")

    @property
    def sigmas(self) -> Array:
        return np.ones(self.basis.shape[1] + RIGID_WEIGHTS)

    @property
    def means(self) -> Array:
        return np.zeros_like(self.sigmas)

    @property
    def constant(self) -> slice:
        return slice(-RIGID_WEIGHTS, None)

    @property
    def sampling_covariance(self) -> Array:
        """12×12: how the offsets would differ for other poses in the same region."""
        root = self.rigid_basis[:, -2 * RIGID_WEIGHTS : -RIGID_WEIGHTS]
        return root @ root.T if root.size else np.zeros((12, 12))

    def features(self, poses: Array) -> Array:
        """(N, 6, weights): the error at each pose for a unit of each weight."""
        offsets = self.rigid_basis
        if not offsets.size:
            sizes = np.tile(np.repeat([self.rigid_rotation, self.rigid_translation], 3), 2)
            offsets = np.hstack([np.zeros((12, self.basis.shape[1])), np.diag(sizes)])
        features: Array = rigid_offsets(poses) @ offsets
        features[..., :-RIGID_WEIGHTS] += self.eigenfunctions(poses).reshape(len(poses), 6, -1)
        return features

    def eigenfunctions(self, poses: Array) -> Array:
        """(6N, eigenfunctions), with their rigid part."""
        return self.kernel.covariance(poses, self.anchors) @ self.basis

    def explained_shares(self, poses: Array) -> Array:
        """For each pose, how much of the error's variance the anchors account for: 0 far away."""
        near = self.kernel.correlation(self.anchors, poses)
        among = self.kernel.correlation(self.anchors, self.anchors) + 0.05 * np.eye(len(near))
        return np.asarray((near * np.linalg.solve(among, near)).sum(axis=0))

    def unexplained(self, pose: Array) -> Array:
        """The 6×6 covariance of what the weights cannot express: all, far from the anchors."""
        return self.unexplained_jointly(pose[None])

    def unexplained_jointly(self, poses: Array) -> Array:
        """(6N, 6N): `unexplained`, with its correlations between the poses."""
        explained = self.eigenfunctions(poses)
        return self.kernel.covariance(poses, poses) - explained @ explained.T

    def predictor(self, station: Station, near: Array) -> Callable[[Array], tuple[Array, Array]]:
        return self.predictors([station], near)[0]

    def predictors(self, stations: Sequence[Station], near: Array) -> list[Predictor]:
        poses = np.array([station.base_from_tool for station in stations])
        return [
            partial(_predict, *given) for given in zip(poses, self.features(poses), strict=True)
        ]


def _predict(reported: Array, features: Array, weights: Array) -> tuple[Array, Array]:
    import gtsam

    error = features @ weights
    move = gtsam.Pose3.Expmap(error).matrix()
    return reported @ move, gtsam.Pose3.ExpmapDerivative(error) @ features
