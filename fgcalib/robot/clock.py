"""The robot model for cameras whose clocks differ from the robot's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fgcalib.common.geometry import Array, exp_pose, pose_difference
from fgcalib.robot.station import Predictor, Station
from fgcalib.robot.trajectory import Trajectory

VELOCITY_WINDOW = 0.05  # seconds to either side


@dataclass(frozen=True, eq=False)
class SampledStation(Station):
    """A moment of the trajectory, chosen by a camera's clock."""

    camera: int = 0


@dataclass(frozen=True, eq=False)
class Clock:
    """The robot model whose parameters are corrections to each camera's coarse clock offset."""

    trajectory: Trajectory
    coarse_offsets: Mapping[int, float]
    """By camera with a clock of its own: robot time minus camera time."""

    @property
    def sigmas(self) -> Array:
        return np.ones(max(self.coarse_offsets) + 1)

    @property
    def means(self) -> Array:
        return np.zeros_like(self.sigmas)

    @property
    def constant(self) -> slice:
        return slice(0)

    def predictors(self, stations: Sequence[Station], near: Array) -> list[Predictor]:
        return [self._predictor(station, near) for station in stations]

    def _predictor(self, station: Station, near: Array) -> Predictor:
        if not isinstance(station, SampledStation) or station.time is None:
            return lambda _: (station.base_from_tool, np.zeros((6, len(near))))
        # The velocity between two noisy samples would be mostly noise, so take a wider window.
        window = max(VELOCITY_WINDOW, self.trajectory.interval)
        moments = station.time + near[station.camera] + np.array([-window, 0.0, window])
        before, pose, after = self.trajectory.at(moments)
        derivative = np.zeros((6, len(near)))
        derivative[:, station.camera] = pose_difference(before, after) / (2.0 * window)
        return lambda offsets: (pose @ exp_pose(derivative @ (offsets - near)), derivative)
