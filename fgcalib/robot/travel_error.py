"""The one pattern of a link's errors that passes for another scale of what the sensors see.

A turn about one point fits a scene of any size, so only the travel beside it tells a scale. Errors
that follow this travel do not average out, and no resampling shows them.
"""

from dataclasses import dataclass

import numpy as np

from fgcalib.common.geometry import Array, make_pose, transform
from fgcalib.robot.station import Predictor

_LEAST_SWING = 2e-3  # of the largest. A direction that is swung less has no pivot.


@dataclass(frozen=True, eq=False)
class TravelError:
    """The link travels further than it reports, by a share that is the first entry of a vector."""

    pivot: Array
    """In the child frame."""
    centre: Array
    """Where that point is in the parent frame, on average."""

    @classmethod
    def of(cls, poses: Array) -> "TravelError":
        """About the point that moves least in these poses (N, 4, 4)."""
        mean = poses[:, :3].mean(axis=0)
        centred = (poses[:, :3] - mean).reshape(-1, 4)
        pivot = -np.linalg.lstsq(centred[:, :3], centred[:, 3], rcond=_LEAST_SWING)[0]
        return cls(pivot, mean[:, :3] @ pivot + mean[:, 3])

    def predictor(self, pose: Array, unit: float) -> Predictor:
        """Of the motion on the right of a report. One `unit` doubles the travel.

        `pose` is the estimate of the true pose. The report's own travel holds its noise, so a fit
        would gain by shrinking it.
        """
        travel = (transform(pose, self.pivot[None])[0] - self.centre) @ pose[:3, :3] / unit

        def predict(vector: Array) -> tuple[Array, Array]:
            slope = np.zeros((6, len(vector)))
            slope[3:, 0] = travel
            return make_pose(np.eye(3), vector[0] * travel), slope

        return predict
