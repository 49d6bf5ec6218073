"""Choosing a few frames of a camera that keeps moving. The others would add little but time."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import TypeVar

import numpy as np

from fgcalib.common.geometry import Indices
from fgcalib.common.sampling import spread_subset
from fgcalib.data.image import Image
from fgcalib.data.recording import Recording, View
from fgcalib.errors import InputError
from fgcalib.read.images import load_image
from fgcalib.read.jitter import steady_times
from fgcalib.sensors.pnp import MIN_POINTS

_INTERVAL = 0.25  # seconds. Frames that are closer share most of the robot's error.
_MAX_KEYFRAMES = 1200
_CANDIDATES = 3  # in each interval. To judge an image takes a third as long as to detect in it.
# Landmarks tie a scene's views to each other, so the solve's time grows with the cube of these.
_SCENE_KEYFRAMES, _MAX_SCENE_KEYFRAMES = 120, 160
_RUN = 10  # keyframes
_LINKED_VIEWS = 3  # two rays nearly always meet
_MIN_LINKED_SHARE = 0.6  # of what all frames have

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

    A sensor's poses cost nothing, so those all stay.
    """
    by_camera = defaultdict[int, dict[float, list[View]]](lambda: defaultdict(list))
    for view in recording.views:
        if view.station is None and view.camera_from_target is None:
            by_camera[view.camera][view.time or 0.0].append(view)
    kept: dict[View, View | None] = {}
    for frames in by_camera.values():
        kept |= dict.fromkeys(view for views in frames.values() for view in views)
        chosen = _of_one_camera(recording, frames)
        kept |= {old: new for old, new in chosen.items() if _shows_enough(recording, new)} or chosen
    views = (kept.get(view, view) for view in recording.views)
    return replace(recording, views=[view for view in views if view is not None])


def _shows_enough(recording: Recording, view: View) -> bool:
    """On the move, it is no fault that a target passes the image's edge."""
    is_whole = (
        view.pixels is None or recording.targets[view.target].is_point or view.image is not None
    )
    return is_whole or len(np.asarray(view.pixels)) >= MIN_POINTS


def _of_one_camera(recording: Recording, frames: Mapping[float, list[View]]) -> dict[View, View]:
    """The views of its keyframes, each with what it becomes."""
    stamps = sorted(frames)
    if any(views[0].jitter is not None for views in frames.values()):  # they are keyframes already
        return {view: view for views in frames.values() for view in views}
    times = steady_times(np.array(stamps))
    # The stretches in which it sees nothing need no keyframes.
    interval = keyframe_interval(_INTERVAL * len({time // _INTERVAL for time in times}))
    tracks = {
        stamp: view
        for stamp in stamps
        for view in frames[stamp]
        if view.pixels is not None and recording.is_scene(view)
    }

    def best(interval: float) -> list[tuple[float, float]]:
        every = list(zip(times, stamps, strict=True))
        if len({time // interval for time in times}) == len(times):
            return every
        return list(best_frames(every, interval, lambda stamp: _quality(frames[stamp])))

    chosen = best(interval)
    if len(tracks) == len(stamps):
        needed = _MIN_LINKED_SHARE * _linked_share(list(tracks.values()))
        while _linked_share([tracks[stamp] for _, stamp in chosen]) < needed:
            chosen = best(interval := interval / 2.0)
        chosen = [chosen[n] for n in _along_tracks([tracks[stamp] for _, stamp in chosen], needed)]
    elif all(recording.is_scene(view) for stamp in stamps for view in frames[stamp]):
        # Images overlap only while they are close in time.
        chosen = chosen[:: 2 if len(chosen) > _SCENE_KEYFRAMES and interval == _INTERVAL else 1]
        chosen = [chosen[n] for n in _in_runs(len(chosen))]
    return {
        view: replace(view, time=time, jitter=stamp - time)
        for time, stamp in chosen
        for view in frames[stamp]
    }


def _linked_share(views: Sequence[View]) -> float:
    """Of these views' points, those whose track is long enough among them to be checked."""
    ids = np.concatenate([np.asarray(view.point_ids) for view in views])
    lengths = np.unique(ids, return_counts=True)[1]
    return float(lengths[lengths >= _LINKED_VIEWS].sum() / max(len(ids), 1))


def _along_tracks(views: Sequence[View], needed: float) -> list[int]:
    """Which views of a scene to keep: evenly along the flow of its points, so a rest gets one.

    Where the `needed` share of the points would then not be linked, they come in runs.
    """
    usable = [n for n, view in enumerate(views) if len(np.asarray(view.pixels)) >= MIN_POINTS]
    if len(usable) <= _SCENE_KEYFRAMES:
        return list(range(len(views)))
    shifts = np.array([_shift(views[a], views[b]) for a, b in pairwise(usable)])
    # A wild swing says less than its size suggests. NaN is a view with nothing in common.
    longest = np.quantile([0.0, *shifts[np.isfinite(shifts)]], 0.75) + 1e-9
    path = np.cumsum([0.0, *np.fmin(shifts, longest)]) / longest
    for count in _SCENE_KEYFRAMES * 1.25 ** np.arange(40):
        firsts = np.unique(np.floor(path / (path[-1] + 1e-9) * count), return_index=True)[1]
        if _linked_share([views[usable[n]] for n in firsts]) >= needed:
            break
    return [usable[n] for n in firsts[_in_runs(len(firsts))]]


def _in_runs(count: int) -> Indices:
    """Which of so many consecutive keyframes of a scene to keep."""
    if count <= _MAX_SCENE_KEYFRAMES:
        return np.arange(count)
    runs = np.array_split(np.arange(count), count // _RUN)
    return np.concatenate([runs[n] for n in spread_subset(len(runs), _SCENE_KEYFRAMES // _RUN)])


def _shift(first: View, second: View) -> float:
    """The pixels by which their common points typically move."""
    ids, ours, theirs = np.intersect1d(
        np.asarray(first.point_ids), np.asarray(second.point_ids), return_indices=True
    )
    moves = np.asarray(second.pixels)[theirs] - np.asarray(first.pixels)[ours]
    return float(np.median(np.hypot(*moves.T))) if len(ids) else np.nan


def _quality(views: list[View]) -> float:
    if views[0].pixels is not None or views[0].image is None:
        return sum(len(view.pixels) for view in views if view.pixels is not None)
    try:
        return sharpness(load_image(views[0].image))
    except InputError:  # detection names it, if no neighbour can be read
        return -1.0
