"""Watching the innovations for signs that the model has to be chosen again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fgcalib.common.singular import refusing_singular
from fgcalib.errors import CalibrationError
from fgcalib.estimate.knocks import Knock, likeliest_knock
from fgcalib.estimate.thresholds import KNOCKS
from fgcalib.online.arrival import Arrival
from fgcalib.online.keyframes import Keyframe
from fgcalib.online.ledger import repeats_any
from fgcalib.online.review import Review, knocked
from fgcalib.online.smoother import Smoother
from fgcalib.online.thresholds import BUMPS
from fgcalib.online.window import Window


class InnovationHistory:
    """Whether the errors of the latest hundred views or so look like independent noise."""

    def __init__(self) -> None:
        self._last = np.zeros(6)
        self._sums = np.zeros(3)
        self._station = -1

    def add(self, innovation: Arrival) -> None:
        if innovation.keyframe.station == self._station:  # its views share the robot's error
            return
        self._station = innovation.keyframe.station
        # Scaled to its chi-square, so that the first, uncertain predictions do not dominate.
        error = innovation.robot_residual
        error = error * np.sqrt(innovation.chi_square / max(float(error @ error), 1e-12))
        self._sums = 0.99 * self._sums + (error @ self._last, error @ error, 1.0)
        self._last = error

    @property
    def widening(self) -> float:
        """The factor by which σ is too small, if the errors are a first-order process."""
        lagged, squares, count = self._sums
        correlation = np.clip(lagged / max(squares, 1e-12), 0.0, 0.99) if count > 25.0 else 0.0
        return float(np.sqrt((1.0 + correlation) / (1.0 - correlation)))


class Suspect(NamedTuple):
    keyframe: Keyframe
    chi_square: float


class SuspectRun:
    """The latest views with large innovations, at different poses and with few calm between."""

    def __init__(self) -> None:
        self.members: list[Suspect] = []
        self._calm = 0

    def add(self, innovation: Arrival) -> None:
        if repeats_any(innovation.keyframe, (member.keyframe for member in self.members)):
            return
        if innovation.chi_square >= BUMPS.suspect_chi_square:
            newest = Suspect(innovation.keyframe, innovation.chi_square)
            self.members, self._calm = [*self.members[1 - BUMPS.undecided_views :], newest], 0
        else:
            self._calm += 1
            self.members = self.members if self._calm < BUMPS.calm_views else []

    @property
    def suggests_bump(self) -> bool:
        if len(self.members) < BUMPS.min_views:
            return False
        return bool(np.median([m.chi_square for m in self.members]) > BUMPS.min_chi_square)


class KnockWatch:
    """Looks for a knock now and then, where single innovations may not show one."""

    def __init__(self) -> None:
        self._pause = BUMPS.watched_every

    def review(
        self, window: Window, smoother: Smoother, rejected: Sequence[Keyframe]
    ) -> Review | None:
        """The window with a knock that the latest views show, also the `rejected` ones."""
        self._pause -= 1
        if self._pause > 0 or not window.model.travels:
            return None
        self._pause = BUMPS.watched_every
        try:
            with refusing_singular():
                knock = _rejected_stretch(smoother.keyframes, rejected)
                if not (knock := knock or likeliest_knock(smoother.window_now().problem())):
                    return None
                self._pause *= 2  # if it is none, the same views would suggest it again
                window, count = window.at(smoother.state()), BUMPS.watched_stations
                window = window.keeping(count, window.out_of_sight(count))
                review = knocked(window, knock, rejected)
                # Views that were accepted after the knock, or rejected before it, misdate it.
                if review and (other := likeliest_knock(review.window.problem())):
                    return knocked(window, other, rejected) or review
                return review
        except CalibrationError:
            return None


def _rejected_stretch(used: Sequence[Keyframe], rejected: Sequence[Keyframe]) -> Knock | None:
    """Where a camera's rejected views begin to outweigh its used ones, if they have for long."""
    first = used[0].station if used else -1
    rejected = [k for k in rejected if k.station > first]
    for camera in sorted({keyframe.view.camera for keyframe in rejected}):
        against, fitting = (
            np.array([k.station for k in views if k.view.camera == camera])
            for views in (rejected, used)
        )
        start = max(against, key=lambda n: (np.sum(against >= n) - np.sum(fitting >= n), n))
        if len(set(against[against >= start])) >= KNOCKS.min_stations:
            return Knock(camera, int(start))
    return None
