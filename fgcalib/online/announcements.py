"""Saying when a stream's camera or target has jumped, or is creeping."""

from typing import NamedTuple

import numpy as np

from fgcalib.assess.changes import is_notable_creep
from fgcalib.common.geometry import Array, invert, rotation_angle
from fgcalib.common.messages import degrees, listing, millimetres
from fgcalib.errors import Notice
from fgcalib.graph.keys import Key, index_of, kind_of
from fgcalib.graph.model import Model
from fgcalib.graph.noise import creep_groups
from fgcalib.graph.predict import working_distance
from fgcalib.links.reported import reported_links
from fgcalib.online.keyframes import Keyframe, stations_of
from fgcalib.online.thresholds import BUMPS
from fgcalib.online.window import Window

BUMP_CODES = ("camera-moved", "target-moved", "rig-changed")
_SAME_JUMP = 4  # views, by which another review may date a jump differently


class Jump(NamedTuple):
    station: int
    frames: list[int]
    since: list[Keyframe]

    @property
    def is_decided(self) -> bool:
        needed = BUMPS.min_views if len(self.frames) == 1 else BUMPS.undecided_views
        return len(stations_of(self.since)) >= needed


class Announcer:
    def __init__(self) -> None:
        self._last_jump = -np.inf
        self._origins: dict[int, tuple[int, Array]] = {}
        """By frame: a view's number, and the frame's pose then."""

    def new_jump(self, window: Window) -> Jump | None:
        """The latest jump, unless it has been announced."""
        frames: dict[int, list[int]] = {}
        for frame, steps in window.model.steps.items():
            for step in (step for step in steps if step.jump_sigmas):
                frames.setdefault(step.station, []).append(frame)
        station = max(frames, default=0)
        since = [keyframe for keyframe in window.keyframes if keyframe.station >= station]
        is_new = frames and since and since[0].frame > self._last_jump + _SAME_JUMP
        return Jump(station, frames[station], since) if is_new else None

    def announce(self, window: Window, jump: Jump) -> Notice:
        first, model = jump.since[0].frame, window.model
        self._last_jump = first
        for frame in jump.frames:
            self._origins[frame] = first, window.state[model.frame_at(frame, jump.station)]
        if len(jump.frames) > 1:
            labels = listing(f"the {_label(model, frame)}" for frame in jump.frames)
            return Notice(
                "rig-changed",
                f"Something moved before view {first}: one or more of {labels}. Their poses are "
                "estimated anew from the views since. Check the fastenings.",
            )
        frame = jump.frames[0]
        before, after = (
            window.state[model.frame_at(frame, n)] for n in (jump.station - 1, jump.station)
        )
        return Notice(
            f"{kind_of(frame).name.lower()}-moved",
            f"The {_label(model, frame)} moved in its mount before view {first}, by "
            f"{_size(before, after)}. Its pose is estimated anew from the views since; all else "
            "that was known is kept. Check its fastening.",
        )

    def creep_warnings(self, window: Window) -> list[Notice]:
        if not window.keyframes:
            return []
        model, first, parts = window.problem().model, window.keyframes[0], []
        for frame in (key for key in window.state if kind_of(key) in (Key.CAMERA, Key.TARGET)):
            start = first.frame, window.state[model.frame_at(frame, first.station)]
            if model.prior is None and self._last_jump < 0:  # all views are still being judged
                self._origins[frame] = start
            number, origin = self._origins.setdefault(frame, start)
            motion = invert(origin) @ window.state[frame]
            sizes = float(rotation_angle(motion)), float(np.linalg.norm(motion[:3, 3]))
            if creep_groups(frame)[0] in window.noise and is_notable_creep(
                *sizes,
                working_distance(model, window.state),
                [link.whole_noise(model, window.noise) for link in reported_links(model)],
            ):
                size = _size(origin, window.state[frame])
                parts.append(f"The {_label(model, frame)} has crept by {size} since view {number}.")
        message = f"{' '.join(parts)} The estimate follows it. Check the fastenings."
        return [Notice("moved-during-recording", message)] if parts else []


def _label(model: Model, frame: int) -> str:
    kind = kind_of(frame).name.lower()
    name = (model.cameras if kind == "camera" else model.targets)[index_of(frame)].name
    return kind if name == kind else f"{kind} {name}"


def _size(before: Array, after: Array) -> str:
    motion = invert(before) @ after
    distance, angle = float(np.linalg.norm(motion[:3, 3])), float(rotation_angle(motion))
    return f"{millimetres(distance)} and {degrees(angle)}"
