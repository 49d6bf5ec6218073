"""ROS 1 and ROS 2 bags: an image and a pose for each time that the robot stands still."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fgcalib.common.files import Spool
from fgcalib.common.geometry import Array, mean_pose
from fgcalib.errors import InputError
from fgcalib.read.formats.text import FilePath, parsing
from fgcalib.read.intrinsics import IntrinsicsFile, intrinsics_from_document
from fgcalib.read.limits import MAX_VIEWS, check_limit
from fgcalib.read.ros.images import spooled_image
from fgcalib.read.ros.motion import (
    STILL_ANGLE,
    STILL_DISTANCE,
    STILL_SECONDS,
    FrameTree,
    Track,
    pose_numbers,
    still_periods,
)

_IMAGES = ("Image", "CompressedImage")
_POSES = ("PoseStamped", "Pose", "TransformStamped", "PoseWithCovarianceStamped", "Odometry")
_TF = ("TFMessage", "tfMessage")
_LARGEST_LATENCY = 2.0
"""Seconds. A stamp that is further from the time of recording is on another clock."""


@dataclass(frozen=True, eq=False)
class BagRecording:
    names: list[str]
    """Each image's time since the bag began, such as ``12.350s``."""
    base_from_tool: Array
    """(N, 4, 4)."""
    images: list[Callable[[], NDArray[np.uint8]]]
    """Each decodes its grey image anew, and may be called from any thread."""
    intrinsics: IntrinsicsFile | None
    description: str
    """The topics and frames that were used."""


def read_bag(
    path: FilePath,
    *,
    image_topic: str | None = None,
    pose_topic: str | None = None,
    base_frame: str | None = None,
    tool_frame: str | None = None,
    camera_info_topic: str | None = None,
) -> BagRecording:
    """Read a .bag, .mcap or .db3 file, or a ROS 2 bag's folder.

    Poses come from `pose_topic`, or from tf between the two frames. What is left out is chosen if
    the bag has only one candidate.
    """
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise InputError(
            f"Reading {path} needs the rosbags package: pip install 'fgcalib[ros]'.",
            code="missing-extra",
        ) from None
    fix = "If the recording was cut short, repair it with `rosbag reindex` or `ros2 bag reindex`."
    with parsing(path, "a ROS bag", fix):
        if not (file := Path(path)).exists():
            raise InputError(f"{path} does not exist. Check the path.")
        file = file.parent if file.name == "metadata.yaml" else file
        # Bags from before ROS 2 Iron do not hold their message definitions.
        with AnyReader([file], default_typestore=get_typestore(Stores.ROS2_HUMBLE)) as reader:
            bag = _Bag(reader, path)
            image_topic = bag.choose(_IMAGES, image_topic, "image topic")
            track, origin = _robot_track(bag, pose_topic, base_frame, tool_frame)
            intrinsics = _intrinsics(bag, image_topic, camera_info_topic)
            times, poses, images = _stations(bag, image_topic, track)
    names = [f"{time:.3f}s" for time in times]
    return BagRecording(names, poses, images, intrinsics, f"{image_topic} with {origin}")


@dataclass(frozen=True)
class _Bag:
    reader: Any
    path: FilePath

    def topics(self, types: tuple[str, ...]) -> list[str]:
        connections = (c for c in self.reader.connections if c.msgcount)
        return sorted({c.topic for c in connections if c.msgtype.rpartition("/")[2] in types})

    def count(self, topic: str) -> int:
        return sum(c.msgcount for c in self.reader.connections if c.topic == topic)

    def choose(self, types: tuple[str, ...], wanted: str | None, what: str) -> str:
        topics = self.topics(types)
        found = [t for t in topics if wanted is None or t.strip("/") == wanted.strip("/")]
        if len(found) == 1:
            return found[0]
        if not topics:
            present = ", ".join(sorted({c.topic for c in self.reader.connections})) or "none"
            raise InputError(
                f"{self.path} has no {what} ({' or '.join(types)}). Its topics are: {present}. "
                "Record that topic too."
            )
        cause = f"has no {what} {wanted}" if wanted else f"has more than one {what}"
        raise InputError(f"{self.path} {cause}. Name one of: {', '.join(topics)}.")

    def messages(self, *topics: str) -> Iterator[tuple[str, float, Any]]:
        """Topic, seconds since the bag began, and message."""
        connections = [c for c in self.reader.connections if c.topic in topics]
        start = self.reader.start_time
        for connection, time, raw in self.reader.messages(connections) if connections else ():
            message = self.reader.deserialize(raw, connection.msgtype)
            yield connection.topic, (time - start) * 1e-9, message

    def time_of(self, message: Any, recorded: float) -> float:
        if not hasattr(message, "header"):
            return recorded
        stamp = message.header.stamp
        time = (int(stamp.sec) * 10**9 + int(stamp.nanosec) - self.reader.start_time) * 1e-9
        return time if abs(time - recorded) < _LARGEST_LATENCY else recorded


def _robot_track(
    bag: _Bag, topic: str | None, base_frame: str | None, tool_frame: str | None
) -> tuple[Track, str]:
    tf_topics = bag.topics(_TF)
    if topic in tf_topics:
        tf_topics, topic = [name for name in tf_topics if name.startswith(topic)], None
    elif topic and (base_frame or tool_frame):
        raise InputError(f"{bag.path}: give either a pose topic or tf frames, not both.")
    elif not (topic or base_frame or tool_frame) and bag.topics(_POSES):
        if any(not name.endswith("_static") for name in tf_topics):
            raise InputError(
                f"{bag.path} has both tf and pose topics. Name the base and tool frames, or one "
                f"pose topic of: {', '.join(bag.topics(_POSES))}."
            )
        tf_topics = []
    if topic or not (tf_topics or base_frame or tool_frame):
        topic = bag.choose(_POSES, topic, "pose topic")
        rows = [(bag.time_of(m, time), *pose_numbers(m)) for _, time, m in bag.messages(topic)]
        return Track.of(rows, f"{bag.path}, {topic}"), topic
    tree = FrameTree(bag.path)
    for name, time, message in bag.messages(*tf_topics):
        for edge in message.transforms:
            tree.add(edge, bag.time_of(edge, time), static=name.endswith("_static"))
    base, tool = tree.choose(base_frame, tool_frame)
    return tree.track(base, tool), f"tf from {base} to {tool}"


def _intrinsics(bag: _Bag, image_topic: str, topic: str | None) -> IntrinsicsFile | None:
    is_named = topic is not None
    if topic is None:
        topics = bag.topics(("CameraInfo",))
        # By convention, camera_info shares its images' namespace. Do not take another camera's.
        folder = image_topic.removesuffix("/compressed").rpartition("/")[0]
        beside = [name for name in topics if name.rpartition("/")[0] == folder]
        if not beside and (not topics or len(bag.topics(_IMAGES)) > 1):
            return None
        topic = beside[0] if len(beside) == 1 else None
    topic = bag.choose(("CameraInfo",), topic, "camera_info topic")
    _, _, info = next(bag.messages(topic))
    k, d, p = (getattr(info, key if hasattr(info, key) else key.upper()) for key in "kdp")
    if not k[0] and not is_named:
        return None  # how ROS marks a camera that was never calibrated
    fields = {"k": k.tolist(), "d": d.tolist(), "distortion_model": info.distortion_model}
    if "image_rect" in image_topic and p[0]:
        fields = {"k": p.reshape(3, 4)[:, :3].tolist(), "distortion_model": "none"}
    size = {"width": int(info.width), "height": int(info.height)}
    return intrinsics_from_document(fields | size, f"{bag.path}, {topic}")


def _stations(
    bag: _Bag, topic: str, track: Track
) -> tuple[list[float], Array, list[Callable[[], NDArray[np.uint8]]]]:
    periods = still_periods(track)
    # A bag that was written station by station has one pose for each image, and no pauses to see.
    steps = np.diff(track.times)
    if len(track.times) == bag.count(topic) > 1 and np.median(steps) >= 1.0 and not len(periods):
        periods = track.times[:, None] + [-0.1, 0.1]
    check_limit(len(periods), MAX_VIEWS, "pauses", bag.path)
    spool = Spool()
    chosen: dict[int, tuple[float, Callable[[], NDArray[np.uint8]]]] = {}
    best: tuple[int, float, float, Any] | None = None

    def keep_best() -> None:
        if best is not None:
            period, _, time, message = best
            chosen.setdefault(period, (time, spooled_image(spool, message, f"{bag.path}, {topic}")))

    for _, recorded, message in bag.messages(topic) if len(periods) else ():
        time = bag.time_of(message, recorded)
        period = int(np.searchsorted(periods[:, 0], time, side="right")) - 1
        if period < 0 or time > periods[period, 1]:
            continue
        # The image furthest from any motion by both clocks, since either may be off.
        margin = min(
            min(time, recorded) - periods[period, 0], periods[period, 1] - max(time, recorded)
        )
        if best is not None and best[0] != period:
            keep_best()
            best = None
        if best is None or margin > best[1]:
            best = (period, margin, time, message)
    keep_best()
    if not chosen:
        cause = f"has no image on {topic} during its {len(periods)} pauses"
        raise InputError(
            f"{bag.path}: the robot {cause if len(periods) else 'never stands still'} (within "
            f"{STILL_DISTANCE * 1e3:g} mm and {np.degrees(STILL_ANGLE):g}° for "
            f"{STILL_SECONDS:g} s). Record with a pause of a second or more at each station."
        )
    times, images = zip(*(chosen[period] for period in sorted(chosen)), strict=True)
    poses = [_pose_at(track, time) for time in times]
    return list(times), np.array(poses), list(images)


def _pose_at(track: Track, time: float) -> Array:
    """The mean over a short interval, to reduce encoder noise."""
    distances = np.abs(track.times - time)
    return mean_pose(track.poses[distances <= max(0.05, distances.min())])
