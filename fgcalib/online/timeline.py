"""Pairing a stream's timed views with its reports, as soon as those cover them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fgcalib.common.messages import listing
from fgcalib.data.frame_tree import FrameTree, moving_models
from fgcalib.data.recording import Recording, View
from fgcalib.errors import InputError, Notice
from fgcalib.initialise.sampling import link_trajectories, path_times, stations_at
from fgcalib.robot.clock import SampledStation
from fgcalib.robot.report_log import ReportLog
from fgcalib.robot.station import Station
from fgcalib.robot.trajectory import VELOCITY_WINDOW, Trajectory

REACH = 0.6
"""Seconds of reports that a view needs to either side, for its velocity and a clock's error."""
_LOG_SECONDS = 120.0
_LEAST_SECONDS = 3.0  # of reports to pair with, so that even slow links have enough
_SMOOTHING_SECONDS = 20.0
_MOST_WAITING = 20  # frames
_MOST_AHEAD = 10.0  # seconds by which a view on the robot's clock may come before its reports
_UNPAIRED_FRAMES = 4  # in a row, before the user is told


@dataclass
class _Frame:
    """The views that a camera took at one time, by their numbers."""

    camera: int
    time: float
    views: dict[int, View] = field(default_factory=dict)


class Moment(NamedTuple):
    """A frame, with the rig as it was reported then."""

    views: Mapping[int, View]
    station: SampledStation
    way: list[Station]
    """Between the moment before and this one, if the rig has odometry."""


class Timeline:
    def __init__(self, rig: Recording, offsets: Mapping[int, float]) -> None:
        """`offsets` are those of an earlier result, by camera."""
        self.log = ReportLog(moving_models(rig))
        self.offsets: dict[int, float] = {}
        """By camera that has sent a view: robot time minus its time, roughly."""
        self._earlier_offsets = dict(offsets)
        self._drifts = bool(FrameTree.of(rig).numbers("odometry"))
        self._waiting: list[_Frame] = []
        self._latest: float | None = None
        self._smoothing: dict[str, float] = {}
        self._smoothed_at = -np.inf
        self._unpaired = 0
        self._unpaired_time = 0.0

    def add_report(self, child: str, report: Station) -> None:
        self.log.add(child, report)
        for frame in () if self.log.silent else self._waiting:
            if frame.camera not in self.offsets:
                self.offsets[frame.camera] = self._first_offset(frame.camera, frame.time)
        self.log.keep_near(child, report.time or 0.0, _LOG_SECONDS)

    def add_view(self, number: int, view: View) -> None:
        moment = view.camera, view.time or 0.0
        frame = next((f for f in self._waiting if (f.camera, f.time) == moment), None)
        if frame is None:
            self._waiting.append(frame := _Frame(*moment))
        frame.views[number] = view
        if len(self._waiting) > _MOST_WAITING:
            self._note_unpaired(self._waiting.pop(0))

    def _first_offset(self, camera: int, time: float) -> float:
        """A camera whose clock is nowhere near the robot's is placed by when its view came."""
        start, end = self.log.span
        offsets = self._earlier_offsets.get(camera, 0.0), 0.0
        near = (d for d in offsets if start - _MOST_AHEAD <= time + d <= end + _MOST_AHEAD)
        return next(near, end - time)

    @property
    def warnings(self) -> list[Notice]:
        """Why the latest views had no robot pose, if they had none."""
        if self._unpaired < _UNPAIRED_FRAMES and len(self._waiting) < _MOST_WAITING // 2:
            return []
        if silent := self.log.silent:
            cause = f"no pose of the {listing(silent)} has come"
        else:
            time = self._unpaired_time if self._unpaired else self._waiting[-1].time
            cause = "a view is at {:.3f} s, and the reports cover {:.3f} to {:.3f} s or have a gap"
            cause = cause.format(time, *self.log.span)
        message = (
            f"The latest views have no robot pose: {cause}. Send each link's poses with their "
            "times in seconds, less than 0.25 s apart and by one clock."
        )
        return [Notice("no-robot-pose", message)]

    def go_on_from(self, offsets: Mapping[int, float], time: float) -> None:
        """With the clock offsets of a batch run, from the time of its last station."""
        self.offsets, self._latest = {**self.offsets, **offsets}, time

    def _earliest(self, corrections: Mapping[int, float]) -> tuple[float, _Frame]:
        """Of the waiting frames, with its time on the robot's clock."""
        offsets = {camera: d + corrections.get(camera, 0.0) for camera, d in self.offsets.items()}
        times = [frame.time + offsets[frame.camera] for frame in self._waiting]
        return min(times), self._waiting[times.index(min(times))]

    def is_ready(self, corrections: Mapping[int, float]) -> bool:
        """Whether the reports have passed a frame. `corrections` add to the `offsets`."""
        if not self._waiting or self.log.silent:
            return False
        return self._earliest(corrections)[0] + REACH <= self.log.span[1]

    def next_moment(self, rig: Recording, corrections: Mapping[int, float]) -> Moment | None:
        """The earliest that the reports cover by now."""
        while self.is_ready(corrections):
            time, frame = self._earliest(corrections)
            self._waiting.remove(frame)
            if self._drifts and self._latest and 0.0 < self._latest - time < _MOST_AHEAD:
                continue  # a base's steps are chained in the order of time
            if moment := self._moment(rig, frame, time, corrections.get(frame.camera, 0.0)):
                self._latest, self._unpaired = time, 0
                return moment
            self._note_unpaired(frame)
        return None

    def _note_unpaired(self, frame: _Frame) -> None:
        self._unpaired, self._unpaired_time = self._unpaired + 1, frame.time

    def _moment(
        self, rig: Recording, frame: _Frame, time: float, correction: float
    ) -> Moment | None:
        since = time if self._latest is None or not self._drifts else min(self._latest, time)
        since = max(since, self.log.span[0])
        logged = replace(rig, stations=self.log.stations(since - _LEAST_SECONDS, time + REACH))
        try:
            links = link_trajectories(logged)
        except InputError:  # too few reports
            return None
        margin = 2.0 * VELOCITY_WINDOW
        if not links["tool"].covers(np.array([time - margin]), np.array([time + margin]))[0]:
            return None
        *way, station = stations_at(logged, links, np.array([*path_times(since, time), time]))
        smoothing = self._smoothing_at(rig, time)
        sampled = SampledStation(
            **vars(station),
            trajectories={
                child: Trajectory(path.times, path.poses, smoothing=smoothing.get(child))
                for child, path in links.items()
            },
            camera=frame.camera,
            jitter=next(iter(frame.views.values())).jitter or 0.0,
            correction=correction,
        )
        return Moment(frame.views, sampled.cut_to(REACH), way)

    def _smoothing_at(self, rig: Recording, time: float) -> Mapping[str, float]:
        """Of each link's velocity. It takes a longer piece of the log to tell."""
        known_for = np.clip(time - self.log.span[0], _LEAST_SECONDS, 2.0 * _SMOOTHING_SECONDS) / 2.0
        if abs(time - self._smoothed_at) > known_for:
            stations = self.log.stations(time - _SMOOTHING_SECONDS, time)
            with suppress(InputError):
                links = link_trajectories(replace(rig, stations=stations))
                self._smoothing = {c: min(path.smoothing, REACH) for c, path in links.items()}
                self._smoothed_at = time
        return self._smoothing

    def logged(self, rig: Recording, *, searches: bool = False) -> Recording:
        """The rig with the reports as its stations. Only if it `searches` is any offset tried."""
        cameras = [
            replace(camera, clock_offset=None if searches else self.offsets.get(index))
            for index, camera in enumerate(rig.cameras)
        ]
        return replace(rig, cameras=cameras, stations=self.log.stations())
