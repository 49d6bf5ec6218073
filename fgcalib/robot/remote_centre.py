"""An arm whose shaft always passes through one point, as a surgical one does at its port.

Its joints turn the tool about that point and slide it along the shaft. So they can err much, while
the shaft misses the point by very little, and it is that which tells where the camera is.
"""

from dataclasses import dataclass

import numpy as np

from fgcalib.common.geometry import Array, adjoint, invert, make_pose
from fgcalib.common.schema import Point

_MIN_POSES = 8  # fewer may fit by chance
_MIN_INSERTION = 0.002  # metres, as a root mean square
_MAX_MISS = 0.05  # of that
_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class RemoteCentre:
    point: Point
    """In the base frame."""
    shaft: Point
    """Its direction in the tool frame."""

    def frames(self, poses: Array) -> Array:
        """tool_from_centre at these poses (N, 4, 4): on the point, with z along the shaft."""
        rotation = np.linalg.svd(self.shaft[None])[2][::-1].T
        rotation[:, 0] *= np.linalg.det(rotation)
        return make_pose(rotation, invert(poses)[:, :3] @ np.append(self.point, 1.0))

    def from_tool(self, poses: Array) -> Array:
        """(N, 6, 6): what carries an error from the tool frame to the centre's."""
        return adjoint(invert(self.frames(poses)))


def find_remote_centre(poses: Array) -> RemoteCentre | None:
    """If the reported poses (N, 4, 4) slide along a line of the tool that turns about one point."""
    if len(poses) < _MIN_POSES:
        return None
    inverse = invert(poses)[:, :3]
    centred = inverse - inverse.mean(axis=0)
    shafts = np.eye(3)
    for _ in range(_ROUNDS):  # from each axis of the tool at once
        across = (np.eye(3) - shafts[:, :, None] * shafts[:, None])[:, None] @ centred
        across = across.reshape(3, -1, 4)
        points = -np.linalg.pinv(across[..., :3]) @ across[..., 3:]
        travel = (centred[..., :3] @ points[:, None])[..., 0] + centred[..., 3]
        variances, axes = np.linalg.eigh(travel.swapaxes(1, 2) @ travel / len(poses))
        shafts = axes[..., 2]
    best = int(variances[:, 1].argmin())
    _, miss, insertion = np.sqrt(np.abs(variances[best]))
    if insertion < _MIN_INSERTION or miss > _MAX_MISS * insertion:
        return None
    return RemoteCentre(points[best, :, 0], shafts[best])
