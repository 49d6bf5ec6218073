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
    """The latest distinct robot poses, in bounded memory and time."""

    def __init__(self) -> None:
        self._features, self._squares = np.zeros((0, 0)), np.zeros(0)
        self._count = 0

    def __contains__(self, pose: Array) -> bool:
        features = pose_features(pose).ravel()
        return bool(self._count) and bool(
            (self._squares - 2.0 * (self._features @ features)).min() + features @ features < 1.0
        )

    def add(self, pose: Array) -> None:
        features, slot = pose_features(pose).ravel(), self._count % _REMEMBERED
        if slot == len(self._squares):  # a map has hundreds of markers, each seen seldom
            more = min(slot + 1, _REMEMBERED - slot)
            known = self._features.reshape(slot, len(features))
            self._features = np.vstack([known, np.zeros((more, len(features)))])
            self._squares = np.append(self._squares, np.full(more, np.inf))
        self._features[slot], self._squares[slot] = features, features @ features
        self._count += 1
