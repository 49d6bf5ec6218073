"""Why a scene cannot be reconstructed."""

from collections.abc import Sequence

import cv2
import numpy as np

from fgcalib.common.sampling import spread_subset
from fgcalib.data.recording import Recording, View, reported_poses
from fgcalib.errors import UndeterminedError
from fgcalib.scene.mapping import Matches
from fgcalib.scene.scale import travel_beside_pivot

_PAIRS = 30
_PIVOTING = 0.01  # of the tool's distance from the base, so that the unit does not matter
_UNMODELLED = 0.015  # of the image's size: what distortion may add to a homography's error
_MOST = 0.75
_EQUAL_STRETCH = 1.06


def check_parallax(recording: Recording, views: Sequence[View], matches: Matches) -> None:
    """Refuse a camera that only turns. With a wrong focal length, that would look like depth.

    A flat scene can look the same, so the robot has to agree.
    """
    file, stations = recording.robot_pose_file, [view.station or 0 for view in views]
    if any(view.station is None for view in views):
        stations = list(range(len(recording.stations)))
    readings = [reading.poses for reading in file.readings] if file else [reported_poses(recording)]
    pivots = any(
        travel_beside_pivot(poses[stations]) <= _PIVOTING * np.abs(poses[:, :3, 3]).max()
        for poses in readings
    )
    if pivots and _looks_like_turning(matches):
        raise _no_parallax("The camera only turns on the spot, which shows no depth")


def reconstruction_failure(matches: Matches, placed: int) -> UndeterminedError:
    outcome = f"Only {placed} of {len(matches.pixels)} views could be reconstructed"
    if _looks_like_turning(matches):
        return _no_parallax(f"{outcome}, because near and far points move alike between them")
    return UndeterminedError(
        f"{outcome}; {len(matches.pairs)} pairs of them share points that move. Take views that "
        "overlap by half or more, under 30° apart, of a still scene with texture that does not "
        "repeat. Mask what does not belong to it with --masks. With markers, show 8 or more in "
        "each view, each under the same id throughout.",
        code="reconstruction-failed",
    )


def _no_parallax(cause: str) -> UndeterminedError:
    return UndeterminedError(
        f"{cause}. Also move the camera sideways, by a fifth of the scene's distance or more, and "
        "have objects at different depths.",
        code="no-parallax",
    )


def _looks_like_turning(matches: Matches) -> bool:
    """Whether most pairs fit a homography whose eigenvalues are of one size, as a rotation's."""
    pairs, turning = list(matches.pairs.items()), []
    size = max(float(pixels.max(initial=1.0)) for pixels in matches.pixels)
    for number in spread_subset(len(pairs), _PAIRS):
        (first, second), rows = pairs[number]
        ends = matches.pixels[first][rows[:, 0]], matches.pixels[second][rows[:, 1]]
        homography, inliers = cv2.findHomography(*ends, cv2.RANSAC, _UNMODELLED * size)
        if homography is None or inliers.mean() < _MOST:
            turning.append(False)
        else:
            stretches = np.abs(np.linalg.eigvals(homography))
            turning.append(stretches.max() < _EQUAL_STRETCH * stretches.min())
    return sum(turning) > _MOST * len(turning)
