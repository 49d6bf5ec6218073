"""What a stored result expects new views to measure."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fgcalib.apply.correction import RobotBelief, robot_belief
from fgcalib.apply.linear import Linear
from fgcalib.apply.links import Links, believed_link, bump, driven, noise_name
from fgcalib.apply.measure import Measured, ViewFit, camera_of, target_of
from fgcalib.common.geometry import Array
from fgcalib.data.recording import Recording
from fgcalib.data.result import CameraResult, LinkResult, Result, TargetResult
from fgcalib.errors import InputError, Notice
from fgcalib.robot.odometry import Odometry
from fgcalib.robot.station import Station


class Prediction(NamedTuple):
    view: int
    expected: Linear
    """camera_from_target. Each report's error is a noise of its own: see `noise_name`."""
    fit: ViewFit
    """The nearest of the poses that the view allows."""


class Predictor:
    """For one reading of a recording. Across a drift, a view is predicted from the one before."""

    def __init__(self, result: Result, recording: Recording, *, corrected: bool) -> None:
        self._result, self._recording, self._corrected = result, recording, corrected
        self._links = Links(result)
        self.beliefs: dict[str, dict[int, RobotBelief]] = defaultdict(dict)
        """By the child of a reported link, and by station."""
        self._odometry = {
            link.child: Odometry.of(np.array([s.report(link.child) for s in recording.stations]))
            for link in result.links
            if link.odometry
        }

    @property
    def warnings(self) -> list[Notice]:
        return [n for link in self.beliefs.values() for b in link.values() for n in b.pose.warnings]

    def predictions(self, measured: Mapping[int, Measured]) -> list[Prediction]:
        result, recording, links = self._result, self._recording, self._links
        latest: dict[int, tuple[int, str, Linear]] = {}
        predictions = []
        for index in sorted(measured, key=lambda index: recording.views[index].station or 0):
            view, station = recording.views[index], recording.views[index].station or 0
            camera, target = camera_of(result, recording, view), target_of(result, recording, view)
            parent = target.parent if target else recording.targets[view.target].parent
            if parent in links.names and links.tree.crossed(camera.parent, parent, "odometry"):
                if not measured[index].poses:
                    raise InputError(
                        f"{camera.name} is a sensor of your own, which cannot be verified "
                        "across odometry."
                    )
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
            predictions.append(Prediction(index, expected, measured[index].nearest(expected.value)))
        return sorted(predictions, key=lambda prediction: prediction.view)

    def _at(self, number: int, origin: int) -> dict[str, Linear]:
        """The reported links at a station. One that drifts counts from its report at `origin`."""
        reported = {}
        for child, link in used_links(self._result).items():
            if link.odometry is None:
                noise: dict[str, Array] = {noise_name(child, number): np.eye(6)}
                reported[child] = believed_link(link, self._belief(link, number), noise)
                continue
            stops = self._odometry[child]
            first, last = stops.stop_at(origin), stops.stop_at(number)
            pose = Linear(stops.reports[first], {})
            if first != last:
                pose @= driven(child, link.odometry, stops.path(first, last), (first, last))
            reported[child] = pose @ bump(child, link.odometry, last)
        return reported

    def _belief(self, link: LinkResult, number: int) -> RobotBelief:
        if number not in self.beliefs[link.child]:
            given = pose_or_joints(link, self._recording.stations[number])
            # With kinematics, the result's poses refer to the corrected arm.
            apply = self._corrected or bool(link.kinematics)
            self.beliefs[link.child][number] = robot_belief(self._result, link, *given, apply=apply)
        return self.beliefs[link.child][number]


def used_links(result: Result) -> dict[str, LinkResult]:
    """The moving links that lead from the base to a camera or a target, and the robot's own."""
    frames: list[CameraResult | TargetResult] = [*result.cameras, *result.targets]
    used = {"tool", *result.tree.children_towards(frame.parent for frame in frames)}
    return {child: link for child, link in result.moving_links.items() if child in used}


def pose_or_joints(link: LinkResult, station: Station) -> tuple[Array | None, Array | None]:
    """A link's joint values if both it and the station have them, or else its pose."""
    own = station.of_link(link.child)
    has_joints = link.kinematics and own.joints is not None
    return (None, own.joints) if has_joints else (own.base_from_tool, None)


def sharpest_predictor(result: Result, recording: Recording) -> Predictor:
    """With each link's systematic error predicted, even if that is not worth applying."""
    links = [replace(link, correction=link.error_model) for link in result.links]
    return Predictor(
        replace(result, correction=result.robot_model, links=links), recording, corrected=True
    )
