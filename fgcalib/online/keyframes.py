"""The views of a stream, and the models and recordings that are made of them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask
from fgcalib.data.recording import Recording, View
from fgcalib.graph.model import Model
from fgcalib.robot.repeats import station_numbers
from fgcalib.robot.station import Station


@dataclass(frozen=True, eq=False)
class Keyframe:
    """A view with its robot pose. Its number is its index among a model's views."""

    number: int
    robot: Station
    view: View
    outliers: Mask | None = None
    turn: int = 0
    """The board's symmetry that has been applied to the view's point ids."""
    seen: Array | None = None
    """camera_from_target, once the view has been located."""
    frame: int = 0
    """The number of the view that the caller handed over. One of markers makes several."""
    way: Mapping[int, Station] = field(default_factory=dict)
    """The stations since the last view that was used, which tell the way that a base took."""

    @property
    def reported(self) -> Array:
        return self.robot.base_from_tool

    @cached_property
    def reports(self) -> Array:
        """Of all links. They tell whether the rig has stood so before."""
        return self.robot.reports

    @property
    def station(self) -> int:
        return self.view.station or 0

    @property
    def pair(self) -> tuple[int, int]:
        return self.view.camera, self.view.target

    @property
    def used_ids(self) -> Indices:
        """Of its points that are no outliers."""
        ids = np.empty(0, np.intp) if self.view.point_ids is None else self.view.point_ids
        return ids if self.outliers is None else ids[~self.outliers]

    def at_station(self, station: int) -> "Keyframe":
        return replace(self, view=replace(self.view, station=station))


def in_order(*groups: Iterable[Keyframe]) -> list[Keyframe]:
    """Each view once, as the last group has it."""
    by_number = {keyframe.number: keyframe for group in groups for keyframe in group}
    return [by_number[number] for number in sorted(by_number)]


def stations_of(keyframes: Iterable[Keyframe]) -> list[int]:
    return sorted({keyframe.station for keyframe in keyframes})


def with_consecutive_stations(keyframes: Sequence[Keyframe]) -> list[Keyframe]:
    numbers = station_numbers((keyframe.reports, keyframe.pair) for keyframe in keyframes)
    return list(map(Keyframe.at_station, keyframes, numbers))


def with_keyframes(model: Model, keyframes: Sequence[Keyframe]) -> Model:
    stations = {keyframe.station: keyframe.robot for keyframe in reversed(keyframes)}
    passed = {n: station for keyframe in keyframes for n, station in keyframe.way.items()}
    return replace(
        model,
        links=[link.reaching(passed | stations) for link in model.links],
        views={keyframe.number: keyframe.view for keyframe in keyframes},
        stations=stations,
        view_noise={},
        outliers={k.number: k.outliers for k in keyframes if k.outliers is not None},
    )


def as_recording(rig: Recording, keyframes: Sequence[Keyframe]) -> Recording:
    """Of keyframes with consecutive stations."""
    robots = {keyframe.station: keyframe.robot for keyframe in reversed(keyframes)}
    stations = [robots[number] for number in sorted(robots)]
    return replace(rig, stations=stations, views=[keyframe.view for keyframe in keyframes])
