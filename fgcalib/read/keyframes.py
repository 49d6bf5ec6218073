"""Choosing a few frames of a camera that keeps moving. The others would add little but time."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import groupby
from typing import TypeVar

import numpy as np

from fgcalib.data.image import Image
from fgcalib.data.recording import Recording, View
from fgcalib.errors import InputError
from fgcalib.read.images import load_image
from fgcalib.read.jitter import steady_times
from fgcalib.sensors.pnp import MIN_POINTS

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
    kept: dict[View, View | None] = {}
    for frames in by_camera.values():
        kept |= dict.fromkeys(view for views in frames.values() for view in views)
        chosen = _of_one_camera(frames)
        kept |= {old: new for old, new in chosen.items() if _shows_enough(recording, new)} or chosen
    views = (kept.get(view, view) for view in recording.views)
    return replace(recording, views=[view for view in views if view is not None])


def _shows_enough(recording: Recording, view: View) -> bool:
    """On the move, it is no fault that a target passes the image's edge."""
    is_whole = (
        view.pixels is None or recording.targets[view.target].is_point or view.image is not None
    )
    return is_whole or len(np.asarray(view.pixels)) >= MIN_POINTS


def _of_one_camera(frames: Mapping[float, list[View]]) -> dict[View, View]:
    """The views of its keyframes, each with what it becomes."""
    stamps = sorted(frames)
    if any(views[0].jitter is not None for views in frames.values()):  # they are keyframes already
        return {view: view for views in frames.values() for view in views}
    times, interval = steady_times(np.array(stamps)), keyframe_interval(stamps[-1] - stamps[0])
    chosen: Iterable[tuple[float, float]] = zip(times, stamps, strict=True)
    if len({time // interval for time in times}) < len(times):
        chosen = best_frames(chosen, interval, lambda stamp: _quality(frames[stamp]))
    return {
        view: replace(view, time=time, jitter=stamp - time)
        for time, stamp in chosen
        for view in frames[stamp]
    }


def _quality(views: list[View]) -> float:
    if views[0].pixels is not None or views[0].image is None:
        return sum(len(view.pixels) for view in views if view.pixels is not None)
    try:
        return sharpness(load_image(views[0].image))
    except InputError:  # detection names it, if no neighbour can be read
        return -1.0
