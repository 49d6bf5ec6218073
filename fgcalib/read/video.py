"""The frames of a video file, as OpenCV's FFmpeg decodes them."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from fgcalib.common.files import Spool
from fgcalib.common.geometry import Array
from fgcalib.data.image import Image
from fgcalib.errors import InputError
from fgcalib.read.images import load_image
from fgcalib.read.keyframes import best_frames, keyframe_interval, sharpness
from fgcalib.read.limits import MAX_VIEWS, check_limit

_RAW_PACKETS = -1


class VideoFrame(NamedTuple):
    number: int
    """From 0."""
    time: float
    image: Callable[[], Image]


@contextmanager
def _opened(path: str) -> Iterator[cv2.VideoCapture]:
    if not os.path.isfile(path):  # noqa: PTH113 (Path raises for a long name)
        raise InputError(f"{path}: no such file. Check the path.", code="no-images")
    os.environ.setdefault("OPENCV_FFMPEG_LOGLEVEL", "-8")  # it would print its own errors
    capture = cv2.VideoCapture(str(Path(path).absolute()), cv2.CAP_FFMPEG)
    try:
        if not capture.isOpened():
            raise _unreadable(path)
        capture.set(cv2.CAP_PROP_ORIENTATION_AUTO, 0)  # a shutter rolls along the sensor's rows
        yield capture
    finally:
        capture.release()


def _unreadable(path: str) -> InputError:
    return InputError(
        f"{path} is no video that can be decoded, or it was cut off. Convert it to H.264 in an MP4 "
        "file, or give its frames with --images.",
        code="unreadable-image",
    )


def count_frames(path: str) -> int:
    """By its packets, because a header's count is often only an estimate."""
    with _opened(path) as capture:
        capture.set(cv2.CAP_PROP_FORMAT, _RAW_PACKETS)
        count = sum(1 for _ in iter(capture.grab, False))
    if not count:
        raise _unreadable(path)
    check_limit(count, MAX_VIEWS * 10, "frames", path)
    return count


def read_video(
    path: str, times: Array | None = None, *, every_frame: bool = False
) -> list[VideoFrame]:
    """Its keyframes, which are kept in a temporary file. The `times` replace the container's."""
    count, spool, frames = count_frames(path), Spool(), list[VideoFrame]()
    with _opened(path) as capture:
        images: dict[int, Image] = {}

        def numbered() -> Iterator[tuple[float, int]]:
            decoded = 0
            while decoded < count and capture.grab():
                own = capture.get(cv2.CAP_PROP_POS_MSEC) / 1000.0
                yield (own if times is None else float(times[decoded])), decoded
                decoded += 1
            if decoded < count and times is not None:
                raise InputError(
                    f"{path}: only {decoded} of its {count} frames can be decoded, so they do not "
                    "pair with their times. Copy it again.",
                    code="unreadable-image",
                )

        def judged(number: int) -> float:
            is_decoded, image = capture.retrieve()
            if not is_decoded:
                raise _unreadable(path)
            images[number] = load_image(image)
            return sharpness(images[number])

        duration = (
            count / (capture.get(cv2.CAP_PROP_FPS) or 30.0) if times is None else np.ptp(times)
        )
        chosen = best_frames(numbered(), keyframe_interval(duration), judged)
        for time, number in numbered() if every_frame else chosen:
            if every_frame:
                judged(number)
            frames.append(VideoFrame(number, time, _spooled(spool, images[number])))
            images.clear()
    if not frames:
        raise _unreadable(path)
    return frames


def _spooled(spool: Spool, image: Image) -> Callable[[], Image]:
    read_back, shape = spool.add(image.tobytes()), image.shape
    return lambda: np.frombuffer(read_back(), np.uint8).reshape(shape)
