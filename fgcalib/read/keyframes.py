"""Choosing a few frames of a camera that keeps moving. The others would add little but time."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import TypeVar

import numpy as np

from fgcalib.data.image import Image
from fgcalib.data.recording import Recording, View
from fgcalib.errors import InputError
from fgcalib.read.images import load_image

_INTERVAL = 0.25  # seconds. Frames that are closer share most of the robot's error.
_MAX_KEYFRAMES = 1200
_CANDIDATES = 3  # in each interval. To judge an image takes a third as long as to detect in it.

_Frame = TypeVar("_Frame")


def keyframe_interval(duration: float) -> float:
    """It grows by doubling, so that a choice among keyframes keeps them all."""
    return float(
        _INTERVAL * 2.0 ** np.ceil(np.log2(max(duration / _INTERVAL / _MAX_KEYFRAMES, 1.0)))
    )


def best_frames(
    frames: Iterable[tuple[float, _Frame]], interval: float, quality: Callable[[_Frame], float]
) -> Iterator[tuple[float, _Frame]]:
    """Of frames in order of time, the best in each interval. A few are judged, each at once."""
    for _, within in groupby(frames, key=lambda frame: frame[0] // interval):
        parts = groupby(within, key=lambda frame: frame[0] // (interval / _CANDIDATES))
        yield max((next(part) for _, part in parts), key=lambda frame: quality(frame[1]))


def sharpness(image: Image) -> float:
    """The mean square of its gradient, at half its size so that noise counts less."""
    import cv2

    small = cv2.pyrDown(image)
    gradients = (cv2.Sobel(small, cv2.CV_16S, *axis) for axis in ((1, 0), (0, 1)))
    return sum(cv2.norm(gradient, cv2.NORM_L2SQR) for gradient in gradients) / small.size


def with_keyframes(recording: Recording) -> Recording:
    """Without the timed images and points that their neighbours stand for.

    Tracks of a scene are short, and a sensor's poses cost nothing, so those all stay.
    """
    by_camera = defaultdict[int, dict[float, list[View]]](lambda: defaultdict(list))
    for view in recording.views:
        is_tracked = view.pixels is not None and recording.is_scene(view)
        if view.station is None and view.camera_from_target is None and not is_tracked:
            by_camera[view.camera][view.time or 0.0].append(view)
    dropped = set[View]()
    for frames in by_camera.values():
        interval = keyframe_interval(max(frames) - min(frames))
        if len({time // interval for time in frames}) < len(frames):
            kept = dict(best_frames(sorted(frames.items()), interval, _quality))
            dropped.update(view for time in frames.keys() - kept.keys() for view in frames[time])
    return replace(recording, views=[view for view in recording.views if view not in dropped])


def _quality(views: list[View]) -> float:
    if views[0].pixels is not None or views[0].image is None:
        return sum(len(view.pixels) for view in views if view.pixels is not None)
    try:
        return sharpness(load_image(views[0].image))
    except InputError:  # detection names it, if no neighbour can be read
        return -1.0
