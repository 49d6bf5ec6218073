"""The robot's motion in a bag: pose messages and the tf tree."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fgcalib.common.geometry import Array, Mask, invert
from fgcalib.common.pose_formats import FORMATS
from fgcalib.errors import InputError
from fgcalib.read.formats.text import FilePath


def pose_numbers(message: Any) -> tuple[float, ...]:
    """x y z qx qy qz qw of any message that wraps a Pose or a Transform."""
    while hasattr(message, "pose") or hasattr(message, "transform"):
        message = message.pose if hasattr(message, "pose") else message.transform
    is_pose = hasattr(message, "position")
    p = message.position if is_pose else message.translation
    q = message.orientation if is_pose else message.rotation
    return p.x, p.y, p.z, q.x, q.y, q.z, q.w


@dataclass(frozen=True)
class Track:
    times: Array
    """(N,), rising."""
    poses: Array
    frames: tuple[str, str] = ("", "")
    """The parent and the child, where the messages name them."""
    latency: float = 0.0
    """By how much the time of recording is typically later than `times`."""

    @staticmethod
    def of(rows: Sequence[tuple[float, ...]], where: str) -> "Track":
        """From rows of a time and `pose_numbers`. Drivers send empty poses while they start."""
        table = np.array(rows, float).reshape(-1, 8)
        table = table[FORMATS["xyz-quat"].valid(table[:, 1:])]
        if not len(table):
            raise InputError(f"{where} has no pose with a unit quaternion. Check its publisher.")
        times, first = np.unique(table[:, 0], return_index=True)
        return Track(times, FORMATS["xyz-quat"].decode(table[first, 1:]))

    def nearest(self, times: Array) -> Array:
        return self.poses[np.searchsorted((self.times[1:] + self.times[:-1]) / 2.0, times)]

    def covers(self, times: Array) -> Mask:
        """Which of the times lie neither outside the track nor in a gap of it."""
        after = np.searchsorted(self.times, times).clip(0, len(self.times) - 1)
        before = (after - 1).clip(0)
        distance = np.minimum(abs(self.times[after] - times), abs(self.times[before] - times))
        return np.asarray(distance <= self.longest_step / 2.0)

    @property
    def longest_step(self) -> float:
        """Between two samples; anything longer is a gap."""
        steps = np.diff(self.times)
        return max(0.5, 3.0 * float(np.median(steps))) if len(steps) else 0.5


class FrameTree:
    def __init__(self, path: FilePath) -> None:
        self.path = path
        self.parents: dict[str, set[str]] = defaultdict(set)
        self.rows: dict[str, list[tuple[float, ...]]] = defaultdict(list)
        self.moving: set[str] = set()

    def add(self, edge: Any, time: float, *, static: bool) -> None:
        child = edge.child_frame_id.lstrip("/")
        self.parents[child].add(edge.header.frame_id.lstrip("/"))
        rows, numbers = self.rows[child], pose_numbers(edge)
        if static:
            rows.clear()
        elif rows and numbers != rows[0][1:]:
            self.moving.add(child)
        rows.append((time, *numbers))

    def _ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on to the root."""
        chain = [frame]
        while chain[-1] in self.parents:
            if (parent := min(self.parents[chain[-1]])) in chain:
                raise InputError(f"{self.path}: tf has a loop at {parent}. Remove a publisher.")
            chain.append(parent)
        return chain

    def choose(self, base: str | None, tool: str | None) -> tuple[str, str]:
        inner = {parent for parents in self.parents.values() for parent in parents}
        frames = sorted(inner | set(self.parents))
        listing = f"Its tf frames are: {', '.join(frames) or 'none'}."
        base, tool = base and base.lstrip("/"), tool and tool.lstrip("/")
        for frame in (base, tool):
            if frame and frame not in frames:
                raise InputError(f"{self.path} has no frame {frame}. {listing}")
        if not tool:
            ends = [f for f in frames if f not in inner and self.moving & set(self._ancestry(f))]
            # An earlier calibration may have added a camera frame. That is not the tool.
            if len(ends) != 1 or any(word in ends[0] for word in ("cam", "optical")):
                raise InputError(f"{self.path}: name the robot's tool frame. {listing}")
            tool = ends[0]
        if not base:
            chain = self._ancestry(tool)
            if len(chain) < 2 or chain[-2] not in self.moving:
                raise InputError(f"{self.path}: name the robot's base frame. {listing}")
            base = chain[-1]
        return base, tool

    def track(self, base: str, tool: str) -> Track:
        """base_from_tool at every time that a link between them was published."""
        up, down = self._ancestry(base), self._ancestry(tool)
        links = [frame for frame in up + down if (frame in up) != (frame in down)]
        for frame in links:
            if len(parents := self.parents.get(frame, ())) > 1:
                raise InputError(
                    f"{self.path}: the frame {frame} has several parents in tf "
                    f"({', '.join(sorted(parents))}). Record again with only one of them."
                )
        if up[-1] != down[-1]:
            raise InputError(
                f"{self.path}: tf does not connect {base} (under {up[-1]}) with {tool} (under "
                f"{down[-1]}). Record /tf_static as well as /tf."
            )
        tracks = {frame: Track.of(self.rows[frame], f"{self.path}, {frame}") for frame in links}
        moving = [tracks[frame] for frame in links if frame in self.moving]
        if not moving:
            raise InputError(f"{self.path}: {tool} never moves against {base}. Check both names.")
        times = np.unique(np.concatenate([track.times for track in moving]))
        times = times[np.all([track.covers(times) for track in moving], axis=0)]
        poses = np.tile(np.eye(4), (len(times), 1, 1))
        for frame in (frame for frame in up if frame in tracks):
            poses = poses @ invert(tracks[frame].nearest(times))
        for frame in (frame for frame in reversed(down) if frame in tracks):
            poses = poses @ tracks[frame].nearest(times)
        return Track(times, poses, (base, tool))
