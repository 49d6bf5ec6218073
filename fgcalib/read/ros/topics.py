"""The topics of a ROS 1 or ROS 2 bag, and their messages."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fgcalib.errors import InputError
from fgcalib.read.formats.text import FilePath, parsing

_LARGEST_LATENCY = 2.5
"""Seconds. A stamp that is further from the time of recording is on another clock."""


@dataclass(frozen=True)
class Bag:
    reader: Any
    deserialize: Any
    path: FilePath

    def topics(self, types: tuple[str, ...]) -> list[str]:
        connections = (c for c in self.reader.connections if c.msgcount)
        return sorted({c.topic for c in connections if c.msgtype.rpartition("/")[2] in types})

    def count(self, topic: str) -> int:
        return sum(c.msgcount for c in self.reader.connections if c.topic == topic)

    def choose(self, types: tuple[str, ...], wanted: str | None, what: str, fix: str = "") -> str:
        topics = self.topics(types)
        found = [t for t in topics if wanted is None or t.strip("/") == wanted.strip("/")]
        if len(found) == 1:
            return found[0]
        if not topics:
            present = ", ".join(sorted({c.topic for c in self.reader.connections})) or "none"
            raise InputError(
                f"{self.path} has no {what} ({' or '.join(types)}). Its topics are: {present}. "
                f"Record that topic too{fix}."
            )
        cause = f"has no {what} {wanted}" if wanted else f"has more than one {what}"
        raise InputError(f"{self.path} {cause}. Name one of: {', '.join(topics)}.")

    def raw_messages(self, *topics: str) -> Iterator[tuple[Any, float, bytes]]:
        """Connection, seconds since the bag began, and bytes."""
        connections = [c for c in self.reader.connections if c.topic in topics]
        start = self.reader.start_time
        for connection, time, raw in self.reader.messages(connections) if connections else ():
            yield connection, (time - start) * 1e-9, raw

    def messages(self, *topics: str) -> Iterator[tuple[str, float, Any]]:
        """Topic, seconds since the bag began, and message."""
        for connection, time, raw in self.raw_messages(*topics):
            yield connection.topic, time, self.deserialize(raw, connection.msgtype)

    def stamp_of(self, message: Any, recorded: float) -> float:
        """In seconds since the bag began, on whichever clock it is."""
        stamp = getattr(getattr(message, "header", None), "stamp", None)
        if stamp is None or not (stamp.sec or stamp.nanosec):
            return recorded
        return float((int(stamp.sec) * 10**9 + int(stamp.nanosec) - self.reader.start_time) * 1e-9)

    def time_of(self, message: Any, recorded: float) -> float:
        time = self.stamp_of(message, recorded)
        return time if abs(time - recorded) < _LARGEST_LATENCY else recorded


@contextmanager
def open_bag(path: FilePath) -> Iterator[Bag]:
    """A .bag, .mcap or .db3 file, or a ROS 2 bag's folder."""
    try:
        from rosbags import rosbag1, rosbag2
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore
    except ImportError:
        raise InputError(
            f"Reading {path} needs the rosbags package: pip install 'fgcalib[ros]'.",
            code="missing-extra",
        ) from None
    fix = "If the recording was cut short, repair it with `rosbag reindex` or `ros2 bag reindex`."
    with parsing(path, "a ROS bag", fix):
        if not (file := Path(path)).exists():
            raise InputError(f"{path} does not exist. Check the path.")
        # Only standard messages are read. The bag's own definitions may be missing, as before
        # ROS 2 Iron, or unreadable, as those of service events are.
        is_ros1 = file.suffix.lower() == ".bag" and file.is_file()
        store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
        for name in {"tf2_msgs/msg/TFMessage", "tf/msg/tfMessage"} - store.types.keys():
            store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", name))
        file = file.parent if file.name == "metadata.yaml" else file
        with rosbag1.Reader(file) if is_ros1 else rosbag2.Reader(file) as reader:
            yield Bag(reader, store.deserialize_ros1 if is_ros1 else store.deserialize_cdr, path)


def frame_of(message: Any) -> str:
    return str(getattr(getattr(message, "header", None), "frame_id", "")).lstrip("/")
