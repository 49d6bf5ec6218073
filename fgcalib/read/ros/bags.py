"""What is read of a bag: a trajectory, with an image of each pause or with keyframes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fgcalib.common.files import Spool
from fgcalib.common.geometry import Array, mean_pose
from fgcalib.common.messages import listing
from fgcalib.errors import InputError, Notice
from fgcalib.read.formats.text import FilePath
from fgcalib.read.intrinsics import IntrinsicsFile
from fgcalib.read.jitter import steady_times
from fgcalib.read.keyframes import best_frames, keyframe_interval, sharpness
from fgcalib.read.limits import MAX_VIEWS, check_limit
from fgcalib.read.ros.camera_info import intrinsics_of, matching_intrinsics
from fgcalib.read.ros.images import IMAGE_TYPES, grey_decoder, spooled_image, thumbnail
from fgcalib.read.ros.motion import POSE_TYPES, RecordedTf, Track, pose_numbers
from fgcalib.read.ros.pauses import Glimpse, Stillness, path_times, still_images, still_periods
from fgcalib.read.ros.topics import Bag, frame_of, open_bag

_TF = ("TFMessage", "tfMessage")
_GLIMPSE_INTERVAL = 0.09  # seconds
_USUAL = Stillness()
_MIN_POSES = 50  # of a trajectory
_MIN_PAUSES, _MANY_PAUSES = 3, 10
_MIN_RESTING = 0.1  # of the time
_MIN_MOTION = 15.0  # seconds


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
    rows: Sequence[int] = ()
    """Of `base_from_tool`, for each image."""
    frames: tuple[str, str] = ("", "")
    camera_frame: str = ""
    notices: Sequence[Notice] = ()
    times: Array | None = None
    """Of `base_from_tool`, if the robot kept moving. The images then have no `rows`."""
    image_times: Sequence[tuple[float, float]] = ()
    """Each image's `View.time` and `View.jitter`."""


def read_track(path: FilePath, wanted: str | None) -> tuple[Track, str]:
    """All poses of a topic, or of tf's ``PARENT:CHILD``, in the messages' own time."""
    base, is_tf, tool = (wanted or "").partition(":")
    with open_bag(path) as bag:
        topic, frames = (None, (base or None, tool or None)) if is_tf else (wanted, (None, None))
        track, origin = _track(bag, bag.stamp_of, topic, *frames)
        return replace(track, times=track.times + bag.reader.start_time * 1e-9), origin


def read_bag(
    path: FilePath,
    *,
    image_topic: str | None = None,
    pose_topic: str | None = None,
    base_frame: str | None = None,
    tool_frame: str | None = None,
    camera_info_topic: str | None = None,
    stillness: Stillness = _USUAL,
    with_path: bool = False,
    pairing: str | None = None,
) -> BagRecording:
    """Poses come from `pose_topic`, or from tf between the two frames.

    What is left out is chosen if the bag has only one candidate. `with_path` adds poses without an
    image between the pauses. The `pairing` "order" takes pauses, and "time" keyframes.
    """
    with open_bag(path) as bag:
        fix = ", or name a topic of a sensor's poses with --target-columns"
        image_topic = bag.choose(IMAGE_TYPES, image_topic, "image topic", fix)
        track, origin = _track(bag, bag.time_of, pose_topic, base_frame, tool_frame)
        notices: list[Notice] = []
        frame = frame_of(next(bag.messages(image_topic))[2])
        intrinsics = _intrinsics(bag, image_topic, frame, camera_info_topic, notices)
        periods = _pauses(bag, image_topic, track, stillness)
        is_timed = pairing == "time" or (not pairing and _keeps_moving(track, periods))
        keyframes = _keyframes(bag, image_topic) if is_timed else {}
        chosen = (
            {number: time for number, (time, _) in keyframes.items()}
            if is_timed
            else _chosen_images(bag, image_topic, track, periods, stillness, notices)
        )
        spool, where = Spool(), f"{path}, {image_topic}"
        images = [
            spooled_image(spool, bag.deserialize(raw, connection.msgtype), where)
            for number, (connection, _, raw) in enumerate(bag.raw_messages(image_topic))
            if number in chosen
        ]
    times = [chosen[number] for number in sorted(chosen)]
    names, description = [f"{time:.3f}s" for time in times], f"{image_topic} with {origin}"
    found = BagRecording(
        names, track.poses, images, intrinsics, description, (), track.frames, frame, notices
    )
    if is_timed:
        return replace(found, times=track.times, image_times=list(keyframes.values()))
    poses, rows = list[Array](), []
    for earlier, time in zip([times[0], *times], times, strict=False):
        poses.extend(track.nearest(path_times(track, earlier, time)) if with_path else ())
        rows.append(len(poses))
        poses.append(_pose_at(track, time))
    return replace(found, base_from_tool=np.array(poses), rows=rows)


def _track(
    bag: Bag,
    time_of: Callable[[Any, float], float],
    topic: str | None,
    base_frame: str | None,
    tool_frame: str | None,
) -> tuple[Track, str]:
    tf_topics = bag.topics(_TF)
    if topic in tf_topics:
        tf_topics, topic = [name for name in tf_topics if name.startswith(topic)], None
    elif topic and (base_frame or tool_frame):
        raise InputError(f"{bag.path}: give either a pose topic or tf frames, not both.")
    elif not (topic or base_frame or tool_frame) and bag.topics(POSE_TYPES):
        if any(not name.endswith("_static") for name in tf_topics):
            raise InputError(
                f"{bag.path} has both tf and pose topics. Name the base and tool frames, or one "
                f"pose topic of: {', '.join(bag.topics(POSE_TYPES))}."
            )
        tf_topics = []
    rows, latencies, frames = [], [], set()
    if topic or not (tf_topics or base_frame or tool_frame):
        origin = bag.choose(POSE_TYPES, topic, "pose topic")
        for _, recorded, message in bag.messages(origin):
            rows.append((time_of(message, recorded), *pose_numbers(message)))
            latencies.append(recorded - rows[-1][0])
            frames.add((frame_of(message), getattr(message, "child_frame_id", "").lstrip("/")))
        if len(named := sorted(pair for pair in frames if any(pair))) > 1:
            raise InputError(
                f"{bag.path}, {origin}: its poses are of several frames "
                f"({listing(map(' to '.join, named))}). Record each on a topic of its own.",
                code="mixed-frames",
            )
        track = replace(Track.of(rows, f"{bag.path}, {origin}"), frames=max(frames))
    else:
        tree = RecordedTf(bag.path)
        for name, recorded, message in bag.messages(*tf_topics):
            for edge in message.transforms:
                tree.add(edge, time := time_of(edge, recorded), static=name.endswith("_static"))
                latencies.append(recorded - time)
        track = tree.track(*tree.choose(base_frame, tool_frame))
        origin = "tf from {} to {}".format(*track.frames)
    return replace(track, latency=float(np.median(latencies))), origin


def _intrinsics(
    bag: Bag, image_topic: str, frame: str, topic: str | None, notices: list[Notice]
) -> IntrinsicsFile | None:
    """Unless the user has named its topic, a camera_info that cannot be used is only a warning."""
    if topic is not None:
        topic = bag.choose(("CameraInfo",), topic, "camera_info topic")
        return intrinsics_of(next(bag.messages(topic))[2], image_topic, f"{bag.path}, {topic}")
    infos = {name: next(bag.messages(name))[2] for name in bag.topics(("CameraInfo",))}
    is_only_camera = len(bag.topics(IMAGE_TYPES)) == 1
    found = matching_intrinsics(infos, image_topic, frame, bag.path, is_only_camera=is_only_camera)
    if isinstance(found, Notice):
        notices.append(found)
        return None
    return found


def _glimpses(bag: Bag, topic: str) -> Iterator[Glimpse]:
    last, before = -np.inf, np.empty(0)
    for number, (connection, recorded, raw) in enumerate(bag.raw_messages(topic)):
        if recorded - last >= _GLIMPSE_INTERVAL:
            message = bag.deserialize(raw, connection.msgtype)
            small = thumbnail(message, f"{bag.path}, {topic}")
            change = np.abs(small - before).mean() if small.shape == before.shape else 0.0
            yield Glimpse(number, bag.time_of(message, recorded), recorded, float(change))
            last, before = recorded, small


def _keyframes(bag: Bag, topic: str) -> dict[int, tuple[float, float]]:
    """By their numbers: their times at the camera's steady rate, and their stamps' jitter."""

    def judged(frame: tuple[int, Any]) -> float:
        return sharpness(grey_decoder(frame[1], f"{bag.path}, {topic}")(frame[1].data))

    stamps = [bag.time_of(message, recorded) for _, recorded, message in bag.messages(topic)]
    messages = enumerate(message for _, _, message in bag.messages(topic))
    frames = zip(steady_times(np.array(stamps)), messages, strict=True)
    chosen = best_frames(frames, keyframe_interval(bag.reader.duration * 1e-9), judged)
    return {number: (time, stamps[number] - time) for time, (number, _) in chosen}


def _keeps_moving(track: Track, periods: Array) -> bool:
    """A drive has a few stops too. They would show far less than the motion between them."""
    if len(track.times) < _MIN_POSES:
        return False
    duration, resting = np.ptp(track.times), np.ptp(np.reshape(periods, (-1, 2)), axis=1).sum()
    if len(periods) < _MIN_PAUSES and duration - resting > _MIN_MOTION:
        return True
    return bool(len(periods) < _MANY_PAUSES and resting < _MIN_RESTING * duration)


def _pauses(bag: Bag, topic: str, track: Track, limits: Stillness) -> Array:
    periods = still_periods(track, limits)
    # A bag that was written station by station has one pose for each image, and no pauses to see.
    steps = np.diff(track.times)
    if len(track.times) == bag.count(topic) > 1 and np.median(steps) >= 1.0 and not len(periods):
        periods = track.times[:, None] + [-0.1, 0.1]
    check_limit(len(periods), MAX_VIEWS, "pauses", bag.path)
    return periods


def _chosen_images(
    bag: Bag, topic: str, track: Track, periods: Array, limits: Stillness, notices: list[Notice]
) -> dict[int, float]:
    glimpses = list(_glimpses(bag, topic)) if len(periods) else []
    chosen, restless = still_images(glimpses, periods, track.latency, limits)
    if not chosen:
        cause = f"has no still image on {topic} during its {len(periods)} pauses"
        raise InputError(
            f"{bag.path}: the robot {cause if len(periods) else 'never stands still'} (within "
            f"{limits.distance * 1e3:g} mm and {np.degrees(limits.angle):g}° for "
            f"{limits.seconds:g} s). Record with a pause of a second or more at each station, or "
            "change --still-distance, --still-degrees, --still-seconds or --still-grey-levels. "
            "For a robot that keeps moving, give --pairing time."
        )
    if restless:
        starts = listing(f"{start:.1f}s" for start in restless)
        message = (
            f"The images keep changing during the pauses at {starts}, so those were left out. "
            "Pause for longer, or raise --still-grey-levels."
        )
        notices.append(Notice("image-not-still", message))
    return chosen


def _pose_at(track: Track, time: float) -> Array:
    """The mean over a short interval, to reduce encoder noise."""
    distances = np.abs(track.times - time)
    return mean_pose(track.poses[distances <= max(0.05, distances.min())])
