"""Collecting views until they determine a calibration."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from fgcalib.common.geometry import invert
from fgcalib.common.messages import counted
from fgcalib.data.frame_tree import is_plain_arm
from fgcalib.data.recording import Recording
from fgcalib.errors import CalibrationError, InputError, Notice
from fgcalib.initialise.motion import missing_motion
from fgcalib.online.keyframes import Keyframe, stations_of
from fgcalib.online.review import Review, from_views
from fgcalib.online.thresholds import TRACKING
from fgcalib.online.visited import most_redundant

_KEPT_VIEWS, _LEAST_NEWER_VIEWS = 40, 8
_CONTRADICTION_CODES = ("inconsistent-poses", "not-converged", "too-uncertain")


class WaitingViews:
    """Views that determine no calibration yet, and the reason."""

    def __init__(self, keyframes: Sequence[Keyframe] = (), error: CalibrationError | None = None):
        self.keyframes = list(keyframes)[-_KEPT_VIEWS:]
        self.reason = _too_few(len(keyframes))
        self._contradictory, self._pause = False, 0
        if error:
            self._failed(error)

    def add(self, rig: Recording, keyframe: Keyframe) -> Review | None:
        """The calibration, as soon as there is one."""
        self.keyframes.append(keyframe)
        poses = np.array([kept.reports for kept in self.keyframes])
        if len(poses) > _KEPT_VIEWS * len(rig.cameras):
            # Views that contradict each other must age out. Else the varied ones are kept.
            del self.keyframes[0 if self._contradictory else most_redundant(poses)]
        parent, planar = rig.cameras[0].parent, rig.robot_type != "articulated"
        poses = poses[:, 0] if parent == "tool" else invert(poses[:, 0])
        problem = missing_motion(poses, parent, planar=planar) if is_plain_arm(rig) else None
        if problem and problem.code != "too-few-views":
            self.reason, self._pause = Notice(problem.code, str(problem)), 0
            return None
        least = TRACKING.min_scene_views if rig.is_scene(keyframe.view) else TRACKING.min_views
        if (count := len(stations_of(self.keyframes))) < least:
            self.reason = _too_few(count, least, turns=rig.robot_type != "cartesian")
            return None
        self._pause -= 1
        if self._pause > 0:
            return None
        try:
            return from_views(rig, self.keyframes)
        except CalibrationError as error:
            self._failed(error)
        # Bad first views, or a bump among them, must not hold up the good ones that follow.
        newer = self.keyframes[len(self.keyframes) // 2 :]
        if self.reason.code in _CONTRADICTION_CODES and len(newer) >= max(
            least, _LEAST_NEWER_VIEWS
        ):
            with suppress(CalibrationError):
                review = from_views(rig, newer)
                older = Notice("pose-mismatch", "the later views agree only without the first ones")
                dropped = {old.number: older for old in self.keyframes[: -len(newer)]}
                return review._replace(rejected={**dropped, **review.rejected})
        return None

    def _failed(self, error: CalibrationError) -> None:
        self.reason = Notice(error.code, str(error))
        self._contradictory = isinstance(error, InputError) or error.code in _CONTRADICTION_CODES
        self._pause = len(self.keyframes) // 16


def _too_few(count: int, least: int = TRACKING.min_views, *, turns: bool = True) -> Notice:
    motion = "turned by 20° or more about two different axes" if turns else "moved along two axes"
    return Notice(
        "too-few-views",
        f"{counted(count, 'view')} so far. At least {least} are needed, with the tool {motion} "
        "between them.",
    )
