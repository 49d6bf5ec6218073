"""Collecting views until they determine a calibration."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from fgcalib.common.geometry import Array, invert, pose_difference
from fgcalib.common.messages import counted
from fgcalib.data.frame_tree import is_plain_arm
from fgcalib.data.recording import Recording
from fgcalib.errors import CalibrationError, InputError, Notice
from fgcalib.initialise.motion import missing_motion
from fgcalib.online.keyframes import Keyframe, stations_of
from fgcalib.online.review import Review
from fgcalib.online.thresholds import TRACKING, WAITING
from fgcalib.online.window import thinned

Reviewer: TypeAlias = Callable[[Sequence[Keyframe]], Review]

_KEPT_STATIONS, _LEAST_NEWER_VIEWS = 40, 8
_KEPT_FRAMES = 100  # with times
_CONTRADICTION_CODES = ("inconsistent-poses", "not-converged", "too-uncertain", "no-clock-offset")
KEEP_MOVING = Notice(
    "too-few-views",
    "The robot has not moved enough yet. Keep it moving with the target in view: turn it to both "
    "sides, about two axes if it can, and vary the speed.",
)
_SEND_TIMES = Notice(
    "too-few-views",
    "The views lie close together, and the robot has not moved enough yet. If it does not stop for "
    'them, send its poses and its views apart, each with its "time".',
)


class WaitingViews:
    """Views that determine no calibration yet, and the reason."""

    def __init__(self, keyframes: Sequence[Keyframe] = (), error: CalibrationError | None = None):
        self.keyframes = list(keyframes)[-_KEPT_STATIONS:]
        self.reason = _too_few(len(keyframes))
        self.failures = 0
        self._contradictory, self._pause = False, 0
        self._motion, self._needed_motion, self._steps = 0.0, WAITING.first_motion, 0
        if error:
            self._failed(error)

    def add(self, rig: Recording, frame: Sequence[Keyframe], review: Reviewer) -> Review | None:
        """The calibration, as soon as there is one. The views of a `frame` share a station."""
        poses = self._keep(frame)
        # Along a path, each view adds little. A batch run waits until there is enough of it.
        is_timed = frame[0].view.time is not None
        is_path = is_timed or self._motion < WAITING.path_step * self._steps
        if problem := _missing_motion(rig, poses, is_path=is_path, is_timed=is_timed):
            self.reason, self._pause = problem, 0
            return None
        least = TRACKING.min_scene_views if rig.is_scene(frame[0].view) else TRACKING.min_views
        least = TRACKING.min_timed_frames if is_timed else least
        if (count := len(stations_of(self.keyframes))) < least:
            turns = rig.robot_type != "cartesian"
            self.reason = KEEP_MOVING if is_timed else _too_few(count, least, turns=turns)
            return None
        self._pause -= 1
        patience = KEEP_MOVING if is_timed else _SEND_TIMES
        # Small targets start badly from views so close together, and only times choose keyframes.
        first = WAITING.telling_motion if rig.robot_odometry and not is_timed else 0.0
        if is_path and self._motion < max(self._needed_motion, first):
            self.reason = self.reason if self.failures else patience
            return None
        if self._pause > 0:
            return None
        try:
            return review(self.keyframes)
        except CalibrationError as error:
            self._failed(error)
        if is_path and self._contradictory and self._motion < WAITING.telling_motion:
            self.reason, self._contradictory = patience, False
        return self._without_older(review, least)

    def _keep(self, frame: Sequence[Keyframe]) -> Array:
        """Add these views, and give the reports of all."""
        if self.keyframes and self.keyframes[-1].station != frame[0].station:
            step = pose_difference(self.keyframes[-1].reports, frame[0].reports)
            self._motion += float(np.linalg.norm(step.reshape(-1, 3), axis=1).sum())
            self._steps += 1
        self.keyframes += frame
        poses = np.array([kept.reports for kept in self.keyframes])
        is_timed = frame[0].view.time is not None
        # Views that contradict each other must age out. Else the varied ones are kept.
        if is_timed or self._contradictory:
            count = _KEPT_FRAMES if is_timed else _KEPT_STATIONS
            first = stations_of(self.keyframes)[-count:][0]
            self.keyframes = [kept for kept in self.keyframes if kept.station >= first]
        else:
            self.keyframes = thinned(self.keyframes, _KEPT_STATIONS)
        return poses

    def _without_older(self, review: Reviewer, least: int) -> Review | None:
        """Bad first views, or a bump among them, must not hold up the good ones that follow."""
        newer = self.keyframes[len(self.keyframes) // 2 :]
        is_enough = len(newer) >= max(least, _LEAST_NEWER_VIEWS)
        if self.reason.code in _CONTRADICTION_CODES and is_enough:
            with suppress(CalibrationError):
                found = review(newer)
                older = Notice("pose-mismatch", "the later views agree only without the first ones")
                dropped = {old.number: older for old in self.keyframes[: -len(newer)]}
                return found._replace(rejected={**dropped, **found.rejected})
        return None

    def _failed(self, error: CalibrationError) -> None:
        self.reason, self.failures = Notice(error.code, str(error)), self.failures + 1
        self._contradictory = isinstance(error, InputError) or error.code in _CONTRADICTION_CODES
        self._pause = len(self.keyframes) // 16
        more = np.clip(self._motion / 2.0, WAITING.first_motion, WAITING.telling_motion)
        self._needed_motion = self._motion + float(more)


def _missing_motion(
    rig: Recording, reports: Array, *, is_path: bool, is_timed: bool
) -> Notice | None:
    """What the robot's own poses show to be lacking, where it is the only link."""
    is_base = rig.robot_odometry and not rig.links and not rig.orientation_only
    if not (is_plain_arm(rig) or (is_base and is_path)):
        return None
    parent = rig.cameras[0].parent
    problem = missing_motion(
        reports[:, 0] if parent == "tool" else invert(reports[:, 0]),
        parent,
        planar=is_base or rig.robot_type != "articulated",
    )
    if problem is None or problem.code == "too-few-views":
        return None
    if is_base:  # the advice for an arm does not suit it
        return KEEP_MOVING if is_timed else _SEND_TIMES
    return Notice(problem.code, str(problem))


def _too_few(count: int, least: int = TRACKING.min_views, *, turns: bool = True) -> Notice:
    motion = "turned by 20° or more about two different axes" if turns else "moved along two axes"
    return Notice(
        "too-few-views",
        f"{counted(count, 'view')} so far. At least {least} are needed, with the tool {motion} "
        "between them.",
    )
