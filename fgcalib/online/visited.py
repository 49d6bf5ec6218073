"""Where the robot has been."""

from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.robot.repeats import pose_features

_REMEMBERED = 2000
_INSIDE = 24.0  # twice the mean squared distance of the poses in a region
_LEAST_EXTENT = 10.0  # times the distance of the same pose


def most_redundant(poses: Array) -> int:
    """The older of the two poses (N, 4, 4) that are most alike."""
    features = pose_features(poses)
    distances = np.sum((features[:, None] - features) ** 2, axis=-1)
    distances[np.tril_indices(len(poses))] = np.inf
    return int(distances.min(axis=1).argmin())


class Region(NamedTuple):
    """The part of the workspace that the noise levels were learnt in."""

    mean: Array
    covariance: Array

    def allowance(self, pose: Array) -> float:
        """How many times its usual variance a robot's error may have here: 1 inside the region.

        Link errors grow in proportion to the way travelled, so their variance grows as the
        squared distance from the region's centre, measured by its extent.
        """
        offset = pose_features(pose) - self.mean
        return max(float(offset @ np.linalg.solve(self.covariance, offset)) / _INSIDE, 1.0)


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

    def region(self) -> Region:
        known = self._features[: max(self._count, 1)]
        covariance = np.cov(known.T, bias=True) + _LEAST_EXTENT**2 * np.eye(12)
        # Without poses, as when only a prior is known, every pose counts as inside.
        return Region(known.mean(axis=0), covariance * (1.0 if self._count >= 10 else 1e12))

    def add(self, pose: Array) -> None:
        features, slot = pose_features(pose), self._count % _REMEMBERED
        self._features[slot], self._squares[slot] = features, features @ features
        self._count += 1
