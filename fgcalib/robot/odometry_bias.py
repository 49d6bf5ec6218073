"""Odometry's systematic error: each step errs in proportion to its own turn and shift.

Part of such an error equals another pose of the sensor, so no motion can show it. A lidar that
comes up short in every left turn looks as if it were mounted further left. That part stays at its
prior, whose size comes from the parts that do show.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import gtsam
import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.robot.station import Predictor


@dataclass(frozen=True, eq=False)
class OdometryBias:
    """Its parameters are four 3×4 matrices: turn and shift per turn, then both per shift.

    The columns belong to the three components of the step's turn or shift, and to its size.
    """

    steps: Mapping[int, Array]
    """By view: the step as a tangent vector."""
    sigmas: Array
    """Of each parameter's prior."""

    def predictor(self, view: int) -> Predictor:
        parts = self.steps[view].reshape(2, 3)
        features = np.column_stack([parts, np.linalg.norm(parts, axis=1)])
        design = np.hstack([np.kron(np.eye(6), part) for part in features])

        def predict(parameters: Array) -> tuple[Array, Array]:
            error = design @ parameters
            derivative = gtsam.Pose3.ExpmapDerivative(error) @ design
            return gtsam.Pose3.Expmap(error).matrix(), derivative

        return predict
