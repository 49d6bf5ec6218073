"""The model of cameras whose clocks differ from the robot's."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import groupby

import gtsam
import numpy as np

from fgcalib.common.geometry import Array, invert
from fgcalib.robot.station import Predictor, Station
from fgcalib.robot.trajectory import Trajectory

_OFFSET_SIGMA = 1.0  # seconds
_DRIFT_SIGMA = 1e-4  # seconds per second: a poor crystal


@dataclass(frozen=True, eq=False)
class SampledStation(Station):
    """A moment of the trajectory, chosen by a camera's clock."""

    trajectories: Mapping[str, Trajectory] = field(default_factory=dict)
    """Of each moving link, by its child's name. They reach at least a little to either side."""
    camera: int = 0
    jitter: float = 0.0
    """How much later the frame's stamp was than its camera's steady rate says."""
    correction: float = 0.0
    """What its time already has of the correction to the coarse clock offset."""

    def at_rest(self) -> Station:
        """The same reports of a rig that stands still."""
        return Station(**{entry.name: getattr(self, entry.name) for entry in fields(Station)})

    def cut_to(self, reach: float) -> "SampledStation":
        """With only so many seconds of the trajectories to either side."""
        time = self.time or 0.0
        paths = {
            c: path.between(time - reach, time + reach) for c, path in self.trajectories.items()
        }
        return replace(self, trajectories=paths)


@dataclass(frozen=True, eq=False)
class Clock:
    """Its parameters correct each camera's coarse clock offset, in the middle of the recording.

    If it `drifts`, each camera's drift follows: what its offset gains from there to the end. Where
    stamps jitter, the share of that which is true comes last: 0 for a camera that runs freely, and
    1 for one that is triggered unevenly.
    """

    coarse_offsets: Mapping[int, float]
    """By camera with a clock of its own: robot time minus camera time."""
    span: tuple[float, float]
    """The robot's time at the first and at the last view."""
    has_jitter: bool = False
    drifts: bool = False
    room: int = 0
    """For so many cameras at least. In a stream, some may not have sent a view yet."""

    @property
    def _cameras(self) -> int:
        return max(max(self.coarse_offsets) + 1, self.room)

    @property
    def half_duration(self) -> float:
        return (self.span[1] - self.span[0]) / 2.0

    @cached_property
    def sigmas(self) -> Array:
        drifts = [_DRIFT_SIGMA * self.half_duration] * self.drifts
        return np.repeat([_OFFSET_SIGMA, *drifts, *[1.0] * self.has_jitter], self._cameras)

    def wandering(self, seconds: float) -> Array:
        """The σ by which each parameter may change in so long, where no drift is estimated."""
        return np.where(np.arange(len(self.sigmas)) < self._cameras, _DRIFT_SIGMA * seconds, 0.0)

    def drift_entry(self, camera: int) -> int | None:
        """The place of a camera's drift among the parameters, if it has one."""
        return self._cameras + camera if self.drifts else None

    def with_drift(self, parameters: Array) -> tuple["Clock", Array]:
        """This clock and its parameters, with a drift of zero for each camera."""
        return replace(self, drifts=True), np.insert(
            parameters, self._cameras, np.zeros(self._cameras)
        )

    def _slope(self, station: Station) -> Array:
        """The derivative of a station's time by the parameters."""
        slope = np.zeros(len(self.sigmas))
        if isinstance(station, SampledStation):
            slope[station.camera] = 1.0
            if (entry := self.drift_entry(station.camera)) is not None:
                slope[entry] = ((station.time or 0.0) - self.span[0]) / self.half_duration - 1.0
            if self.has_jitter:
                slope[station.camera - self._cameras] = station.jitter
        return slope

    def times(self, stations: Sequence[Station], parameters: Array) -> Array:
        """On the robot's clock, as corrected."""
        uncorrected = [
            (s.time or 0.0) - (s.correction if isinstance(s, SampledStation) else 0.0)
            for s in stations
        ]
        return np.asarray(uncorrected + np.array(list(map(self._slope, stations))) @ parameters)

    def twists(
        self, child: str, stations: Sequence[Station], parameters: Array, narrowing: float = 1.0
    ) -> Array:
        """(N, 6): a link's velocity at the corrected times of these stations."""
        runs = self._runs(child, stations, parameters)
        return np.concatenate(
            [path.twists(t, narrowing) if path else np.zeros((len(t), 6)) for path, _, t in runs]
        )

    def predictors(self, child: str, stations: Sequence[Station], near: Array) -> list[Predictor]:
        """For each station, a link's motion from there to the corrected time."""
        predictors: list[Predictor] = []
        for path, run, times in self._runs(child, stations, near):
            if path is None:
                predictors += [_moving(np.eye(4), np.zeros(6), 0.0 * near, near)] * len(run)
                continue
            motions = invert(np.array([station.report(child) for station in run])) @ path.at(times)
            for station, motion, twist in zip(run, motions, path.twists(times), strict=True):
                predictors.append(_moving(motion, twist, self._slope(station), near))
        return predictors

    def _runs(
        self, child: str, stations: Sequence[Station], parameters: Array
    ) -> Iterator[tuple[Trajectory | None, list[Station], Array]]:
        """Successive stations on one trajectory, which are quicker together, and their times."""
        for path, members in groupby(
            stations, lambda s: s.trajectories[child] if isinstance(s, SampledStation) else None
        ):
            run = list(members)
            yield path, run, self.times(run, parameters)


def _moving(pose: Array, twist: Array, slope: Array, near: Array) -> Predictor:
    derivative = np.outer(twist, slope)

    def predict(parameters: Array) -> tuple[Array, Array]:
        return pose @ gtsam.Pose3.Expmap(derivative @ (parameters - near)).matrix(), derivative

    return predict
