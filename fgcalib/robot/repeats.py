"""Robot poses that repeat an earlier one.

A robot has the same error each time it stands at a pose, so repeats are not independent.
"""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from fgcalib.common.geometry import Array

_SAME_METRES, _SAME_RADIANS = 0.002, np.radians(0.3)


def pose_features(poses: Array) -> Array:
    """Vectors (..., 12) that lie within 1 of each other for the same pose."""
    rotation = poses[..., :3, :3].reshape(*poses.shape[:-2], 9) / (np.sqrt(2.0) * _SAME_RADIANS)
    return np.concatenate([rotation, poses[..., :3, 3] / _SAME_METRES], axis=-1)


def same_pose(first: Array, second: Array) -> bool:
    """Of two poses, or of all reports (links, 4, 4) of two stations."""
    return bool(np.sum((pose_features(first) - pose_features(second)) ** 2) < 1.0)


def first_visits(poses: Mapping[int, Array]) -> dict[int, int]:
    """For each station that repeats an earlier one, that one. `poses` are as for `same_pose`."""
    if not poses:
        return {}
    indices = np.array(list(poses))
    features = pose_features(np.array(list(poses.values()))).reshape(len(poses), -1)
    # Close poses are close along any direction, so sorting along one narrows the search.
    direction = np.sqrt(2.0 + np.arange(features.shape[1]))
    places = features @ direction / np.linalg.norm(direction)
    order = np.argsort(places)
    starts, ends = (np.searchsorted(places[order], places + reach) for reach in (-1.0, 1.0))
    firsts: dict[int, int] = {}
    for number in np.flatnonzero(ends - starts > 1):
        if indices[number] not in firsts:
            near = order[starts[number] : ends[number]]
            near = near[
                (near > number) & (np.sum((features[near] - features[number]) ** 2, axis=1) < 1.0)
            ]
            for later in indices[near].tolist():
                firsts.setdefault(later, int(indices[number]))
    return firsts


def station_numbers(views: Iterable[tuple[Array, Hashable]]) -> list[int]:
    """For views in order of time, each as its robot pose and its pair of camera and target.

    Successive views at one pose share a station, until a pair comes again.
    """
    numbers: list[int] = []
    first, pairs = np.eye(4), set[Hashable]()
    for pose, pair in views:
        is_same = bool(numbers) and pair not in pairs and same_pose(first, pose)
        numbers.append((numbers[-1] if numbers else -1) + (not is_same))
        first, pairs = (first, pairs | {pair}) if is_same else (pose, {pair})
    return numbers
