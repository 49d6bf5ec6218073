"""Where the robot has been."""

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.robot.repeats import pose_features

_REMEMBERED = 2000


def most_redundant(poses: Array) -> int:
    """The older of the two stations that are most alike, by their reports (N, ..., 4, 4)."""
    features = pose_features(poses).reshape(len(poses), -1)
    distances = np.sum((features[:, None] - features) ** 2, axis=-1)
    distances[np.tril_indices(len(poses))] = np.inf
    return int(distances.min(axis=1).argmin())


class Visited:
    """The latest distinct robot poses, in constant memory and time."""

    def __init__(self) -> None:
        self._features = np.zeros((0, 0))
        self._squares = np.full(_REMEMBERED, np.inf)
        self._count = 0

    def __contains__(self, pose: Array) -> bool:
        features = pose_features(pose).ravel()
        return bool(self._count) and bool(
            (self._squares - 2.0 * (self._features @ features)).min() + features @ features < 1.0
        )

    def add(self, pose: Array) -> None:
        features, slot = pose_features(pose).ravel(), self._count % _REMEMBERED
        if not self._count:
            self._features = np.zeros((_REMEMBERED, len(features)))
        self._features[slot], self._squares[slot] = features, features @ features
        self._count += 1
