"""What a stored result expects new views to measure."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fgcalib.apply.correction import RobotBelief, robot_belief
from fgcalib.apply.linear import Linear
from fgcalib.apply.links import ROBOT_NOISE, Links, bump, driven, reported_link, robot_link
from fgcalib.apply.measure import Measured, camera_of, target_of
from fgcalib.common.geometry import Array
from fgcalib.data.recording import Recording
from fgcalib.data.result import Result
from fgcalib.errors import InputError, Notice
from fgcalib.robot.odometry import Odometry
from fgcalib.robot.station import Station


class Prediction(NamedTuple):
    view: int
    expected: Linear
    """camera_from_target. The robot's noise at station N is named `ROBOT_NOISE` and N."""
    measured: Linear
    """The nearest of the view's poses."""
    choice: int


class Predictor:
    """For one reading of a recording. Across a drift, a view is predicted from the one before."""

    def __init__(self, result: Result, recording: Recording, *, corrected: bool) -> None:
        self._result, self._recording, self._corrected = result, recording, corrected
        self._links = Links(result)
        self.robots: dict[int, RobotBelief] = {}
        """By station."""
        self._odometry = {
            link.child: Odometry.of(np.array([s.report(link.child) for s in recording.stations]))
            for link in result.links
            if link.odometry
        }

    @property
    def warnings(self) -> list[Notice]:
        return [notice for robot in self.robots.values() for notice in robot.pose.warnings]

    def predictions(self, measured: Mapping[int, Measured]) -> list[Prediction]:
        result, recording, links = self._result, self._recording, self._links
        latest: dict[int, tuple[int, str, Linear]] = {}
        predictions = []
        for index in sorted(measured, key=lambda index: recording.views[index].station or 0):
            view, station = recording.views[index], recording.views[index].station or 0
            camera, target = camera_of(result, recording, view), target_of(result, recording, view)
            parent = target.parent if target else recording.targets[view.target].parent
            if parent in links.names and links.tree.crossed(camera.parent, parent, "odometry"):
                earlier, latest[view.target] = (
                    latest.get(view.target),
                    (station, camera.name, measured[index].poses[0]),
                )
                if earlier is None:
                    continue
                placed = (
                    links.chain(parent, earlier[1], self._at(earlier[0], earlier[0])) @ earlier[2]
                )
                expected = links.chain(camera.name, parent, self._at(station, earlier[0])) @ placed
            elif target is None:
                raise InputError(
                    f"The result has no pose for the target {recording.targets[view.target].name}. "
                    "Verify it with touched points."
                )
            else:
                expected = links.chain(camera.name, target.name, self._at(station, station))
            choice, nearest = measured[index].nearest(expected.value)
            predictions.append(Prediction(index, expected, nearest, choice))
        return sorted(predictions, key=lambda prediction: prediction.view)

    def _at(self, number: int, origin: int) -> dict[str, Linear]:
        """The reported links at a station. One that drifts counts from its report at `origin`."""
        station, reported = self._recording.stations[number], {}
        for link in (link for link in self._result.links if link.kind != "fixed"):
            child = link.child
            if link.odometry is None:
                reported[child] = reported_link(link, station.report(child), number)
                continue
            stops = self._odometry[child]
            first, last = stops.stop_at(origin), stops.stop_at(number)
            pose = Linear(stops.reports[first], {})
            if first != last:
                pose @= driven(child, link.odometry, stops.path(first, last), (first, last))
            reported[child] = pose @ bump(child, link.odometry, last)
        if "tool" not in reported:
            if number not in self.robots:
                self.robots[number] = self._robot(station)
            noise: dict[str, Array] = {f"{ROBOT_NOISE} {number}": np.eye(6)}
            reported["tool"] = robot_link(self.robots[number], noise)
        return reported

    def _robot(self, station: Station) -> RobotBelief:
        model = self._result.correction
        if model and model.kinematics and station.joints is not None:
            return robot_belief(self._result, None, station.joints, apply=self._corrected)
        return robot_belief(self._result, station.base_from_tool, None, apply=self._corrected)


def sharpest_predictor(result: Result, recording: Recording) -> Predictor:
    """With the robot's systematic error predicted, even if that is not worth applying."""
    return Predictor(replace(result, correction=result.robot_model), recording, corrected=True)
