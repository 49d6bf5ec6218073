"""The model of cameras whose clocks differ from the robot's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import gtsam
import numpy as np

from fgcalib.common.geometry import Array, invert, pose_difference
from fgcalib.robot.station import Predictor, Station
from fgcalib.robot.trajectory import Trajectory

VELOCITY_WINDOW = 0.05  # seconds to either side


@dataclass(frozen=True, eq=False)
class SampledStation(Station):
    """A moment of the trajectory, chosen by a camera's clock."""

    camera: int = 0


@dataclass(frozen=True, eq=False)
class Clock:
    """Its parameters are corrections to each camera's coarse clock offset."""

    trajectory: Trajectory
    coarse_offsets: Mapping[int, float]
    """By camera with a clock of its own: robot time minus camera time."""

    @property
    def sigmas(self) -> Array:
        return np.ones(max(self.coarse_offsets) + 1)

    def predictors(self, stations: Sequence[Station], near: Array) -> list[Predictor]:
        """For each station, the tool's motion from there to the corrected time."""
        cameras = [s.camera if isinstance(s, SampledStation) else None for s in stations]
        moments = np.array(
            [(s.time or 0.0) + near[c or 0] for s, c in zip(stations, cameras, strict=True)]
        )
        # The velocity between two noisy samples would be mostly noise, so take a wider window.
        window = max(VELOCITY_WINDOW, self.trajectory.interval)
        before, poses, after = self.trajectory.at(moments + np.array([[-window], [0.0], [window]]))
        velocities = pose_difference(before, after) / (2.0 * window)
        return [
            _moving(np.eye(4), np.zeros(6), 0, near)
            if camera is None
            else _moving(invert(station.base_from_tool) @ pose, velocity, camera, near)
            for station, camera, pose, velocity in zip(
                stations, cameras, poses, velocities, strict=True
            )
        ]


def _moving(pose: Array, velocity: Array, camera: int, near: Array) -> Predictor:
    derivative = np.zeros((6, len(near)))
    derivative[:, camera] = velocity

    def predict(offsets: Array) -> tuple[Array, Array]:
        step = gtsam.Pose3.Expmap(velocity * (offsets[camera] - near[camera]))
        return pose @ step.matrix(), derivative

    return predict
