"""Where the robot has been."""

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.robot.repeats import pose_features

_REMEMBERED = 2000


def most_redundant(poses: Array) -> int:
    """The older of the two poses (N, 4, 4) that are most alike."""
    features = pose_features(poses)
    distances = np.sum((features[:, None] - features) ** 2, axis=-1)
    distances[np.tril_indices(len(poses))] = np.inf
    return int(distances.min(axis=1).argmin())


class Visited:
    """The latest distinct robot poses, in constant memory and time."""

    def __init__(self) -> None:
        self._features = np.zeros((_REMEMBERED, 12))
        self._squares = np.full(_REMEMBERED, np.inf)
        self._count = 0

    def __contains__(self, pose: Array) -> bool:
        features = pose_features(pose)
        return bool(
            (self._squares - 2.0 * (self._features @ features)).min() + features @ features < 1.0
        )

    def add(self, pose: Array) -> None:
        features, slot = pose_features(pose), self._count % _REMEMBERED
        self._features[slot], self._squares[slot] = features, features @ features
        self._count += 1
