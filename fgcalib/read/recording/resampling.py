"""A link that was logged at its own rate, at the times of the robot's poses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fgcalib.common.geometry import Array, Indices
from fgcalib.data.recording import PoseFile, Reading
from fgcalib.errors import InputError
from fgcalib.read.poses import PoseReading
from fgcalib.read.recording.stations import RobotSide
from fgcalib.robot.trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Resampling:
    log: Trajectory
    """Its times and its usable rows. Its poses mean nothing."""
    wanted: Array
    nearest: Indices
    lost: list[int]
    """The robot's rows that the log does not cover."""

    @classmethod
    def of(cls, times: Array, lost: Sequence[int], robot: RobotSide) -> "Resampling":
        assert robot.times is not None
        usable = ~np.isin(np.arange(len(times)), lost)
        if len(np.unique(times[usable])) > 1:
            log = Trajectory(times, np.broadcast_to(np.eye(4), (len(times), 4, 4)), usable)
            if (covered := log.covers(robot.times, robot.times)).any():
                return cls(
                    log, robot.times, log.nearest(robot.times), np.flatnonzero(~covered).tolist()
                )
        raise InputError(
            f"{robot.name} covers {robot.times.min():.3f} to {robot.times.max():.3f} s, but "
            f"another link's file {times.min():.3f} to {times.max():.3f} s. Stamp all links by one "
            "clock. Only a camera may have its own.",
            code="count-mismatch",
        )

    def usable(self, rows: Array) -> tuple[Array, Array]:
        """The log's times, and these of its rows."""
        return self.log.times, rows[self.log.samples]

    def _poses(self, poses: Array) -> Array:
        return Trajectory(*self.usable(poses)).at(self.wanted)

    def _covariances(self, covariances: Array | None) -> Array | None:
        return None if covariances is None else covariances[self.nearest]

    def reading(self, reading: PoseReading) -> PoseReading:
        poses, covariances = self._poses(reading.poses), self._covariances(reading.covariances)
        return replace(reading, poses=poses, covariances=covariances, lost=self.lost)

    def file(self, file: PoseFile) -> PoseFile:
        def resampled(readings: Sequence[Reading]) -> list[Reading]:
            return [
                replace(r, poses=self._poses(r.poses), covariances=self._covariances(r.covariances))
                for r in readings
            ]

        return replace(
            file,
            readings=resampled(file.readings),
            all_readings=lambda: resampled(file.all_readings()),
            places=[file.places[row] for row in self.nearest],
        )
