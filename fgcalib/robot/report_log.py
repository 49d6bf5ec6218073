"""The timed reports of a rig's links, each at its own rate."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fgcalib.robot.kinematics import Kinematics
from fgcalib.robot.station import Station
from fgcalib.robot.trajectory import Trajectory

_OVERLAP = 1.0  # seconds, so that a slower link has a report on both sides


def _time(report: Station) -> float:
    return report.time or 0.0


class ReportLog:
    """A report is a station of one link alone. They may come in any order."""

    def __init__(self, models: Mapping[str, Kinematics | None]) -> None:
        """`models` has each moving link by its child's name, with its robot model if it has one."""
        self._models = dict(models)
        self._reports: dict[str, list[Station]] = {child: [] for child in models}

    def add(self, child: str, report: Station) -> None:
        """Of equal times the first is kept. Reports of other links are ignored."""
        reports = self._reports.get(child, [])
        place = bisect_left(reports, _time(report), key=_time)
        if place == len(reports) or reports[place].time != report.time:
            reports.insert(place, report)

    def keep_near(self, child: str, time: float, reach: float) -> None:
        """Forget a link's reports that are further from this time."""
        reports = self._reports.get(child, [])
        del reports[bisect_right(reports, time + reach, key=_time) :]
        del reports[: bisect_left(reports, time - reach, key=_time)]

    @property
    def silent(self) -> list[str]:
        """The children of the links that have reported nothing."""
        return [child for child, reports in self._reports.items() if not reports]

    @property
    def span(self) -> tuple[float, float]:
        """The times between which all links have reports. No link may be `silent`."""
        logs = self._reports.values()
        return max(_time(log[0]) for log in logs), min(_time(log[-1]) for log in logs)

    def _between(self, child: str, start: float, end: float) -> list[Station]:
        reports = self._reports[child]
        return reports[
            bisect_left(reports, start, key=_time) : bisect_right(reports, end, key=_time)
        ]

    def stations(self, start: float = -np.inf, end: float = np.inf) -> list[Station]:
        """The robot's reports between these times, with the other links interpolated there."""
        stations = self._between("tool", start, end)
        for child in self._reports if stations else ():
            if child != "tool":
                stations = self._with_link(stations, child)
        return stations

    def _with_link(self, stations: list[Station], child: str) -> list[Station]:
        wanted, model = np.array(list(map(_time, stations))), self._models[child]
        reports = self._between(child, wanted[0] - _OVERLAP, wanted[-1] + _OVERLAP)
        if len(reports) < 2:
            return [replace(s.reporting(child, np.eye(4)), lost=[*s.lost, child]) for s in stations]
        times = np.array(list(map(_time, reports)))
        path = Trajectory(times, np.array([report.base_from_tool for report in reports]))
        poses, joints = path.at(wanted), None
        if model:
            joints = model.interpolated(wanted, times, np.array([r.joints for r in reports]))
            poses = model.forward(joints)
        is_covered, nearest = path.covers(wanted, wanted), path.nearest(wanted).tolist()
        return [
            replace(
                station.reporting(child, poses[n]),
                covariances={**station.covariances, **reports[nearest[n]].covariances},
                lost=station.lost if is_covered[n] else [*station.lost, child],
                link_joints={
                    **station.link_joints,
                    **({} if joints is None else {child: joints[n]}),
                },
            )
            for n, station in enumerate(stations)
        ]
