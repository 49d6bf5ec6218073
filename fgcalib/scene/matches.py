"""Matches between a scene's views: from their images, or from the user's own tracks."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fgcalib.common.geometry import Array, Indices
from fgcalib.common.progress import Progress
from fgcalib.data.image import Image, ImageSource
from fgcalib.data.recording import Recording, View
from fgcalib.errors import InputError, UndeterminedError
from fgcalib.read.images import load_image
from fgcalib.scene.colmap_workspace import open_workspace
from fgcalib.scene.mapping import MIN_MATCHES, Matches
from fgcalib.scene.pairs import overlapping_pairs

_MIN_FEATURES = 30
_COLMAP_MATCHES = 20  # its first pair needs 15 true ones, whatever the options
_MIN_VERIFIED = 16  # matches; any seven fit some fundamental matrix
_DISTORTION_ALLOWANCE = 0.01  # of the image's size: the error allowed while the lens is unknown
_STILL_PIXELS = 2.0  # a point that moves less between two views is fixed to the camera
# Of the image's size. Pixels at a mask's edge partly show the masked object.
_MASK_MARGIN = 0.009
_TIMED_STRIDES = (1, 2, 4, 8)  # keyframes. Where the robot was is not known before the clock is.


def _pairs(recording: Recording, views: Sequence[View], usable: list[int]) -> list[tuple[int, int]]:
    if len(usable) < 2:
        return []
    if any(views[number].station is None for number in usable):
        order = sorted(usable, key=lambda number: views[number].time or 0.0)
        cameras = len({view.camera for view in views})
        strides = {*range(1, cameras), *(cameras * stride for stride in _TIMED_STRIDES)}
        ends = (pair for n in strides for pair in zip(order, order[n:], strict=False))
        return sorted((min(pair), max(pair)) for pair in ends)
    poses = np.array([recording.stations[views[n].station or 0].base_from_tool for n in usable])
    pairs = overlapping_pairs(poses, np.array([views[n].camera for n in usable]))
    return [(usable[first], usable[second]) for first, second in pairs]


def _moving(pixels: Sequence[Array], pairs: dict[tuple[int, int], Indices]) -> Matches:
    kept = {}
    for (first, second), rows in pairs.items():
        shifts = np.hypot(*(pixels[first][rows[:, 0]] - pixels[second][rows[:, 1]]).T)
        if (shifts > _STILL_PIXELS).sum() >= MIN_MATCHES:
            kept[first, second] = rows[shifts > _STILL_PIXELS]
    return Matches(pixels, kept)


def match_tracks(recording: Recording, views: Sequence[View]) -> Matches:
    """Points match where they have the same id."""
    ids = [np.empty(0, np.intp) if view.point_ids is None else view.point_ids for view in views]
    usable = [number for number, view_ids in enumerate(ids) if len(view_ids) >= MIN_MATCHES]
    pairs = {
        (a, b): np.column_stack(np.intersect1d(ids[a], ids[b], return_indices=True)[1:])
        for a, b in _pairs(recording, views, usable)
    }
    pixels = [np.empty((0, 2)) if view.pixels is None else view.pixels for view in views]
    moving = _moving(pixels, pairs).pairs.items()
    pairs = {(a, b): r for (a, b), r in moving if _is_rigid(pixels[a][r[:, 0]], pixels[b][r[:, 1]])}
    typical = np.median([len(rows) for rows in pairs.values()] or [1])
    return Matches(pixels, pairs, copies=int(np.ceil(_COLMAP_MATCHES / typical)))


def with_tracks(views: Sequence[View], matches: Matches) -> list[View]:
    """The views with the points that matches join. A track with two points in one view is false."""
    starts = np.cumsum([0, *map(len, matches.pixels)])
    ends = [rows + starts[list(pair)] for pair, rows in matches.pairs.items()]
    first, second = np.concatenate([np.empty((0, 2), np.intp), *ends]).T
    joined = coo_array((np.ones(len(first)), (first, second)), shape=(starts[-1], starts[-1]))
    tracks = connected_components(joined, directed=False)[1].astype(np.intp)
    is_sound, by_view = np.bincount(tracks) > 1, np.split(tracks, starts[1:-1])
    for ids, counts in (np.unique(ids, return_counts=True) for ids in by_view):
        is_sound[ids[counts > 1]] = False
    return [
        replace(view, point_ids=ids[is_sound[ids]], pixels=pixels[is_sound[ids]])
        for view, ids, pixels in zip(views, by_view, matches.pixels, strict=True)
    ]


def _is_rigid(first: Array, second: Array) -> bool:
    """Whether enough matches fit one scene. The mapper is slow to give up on other pairs."""
    if len(first) < _MIN_VERIFIED:
        return True
    limit = _DISTORTION_ALLOWANCE * float(first.max())
    inliers = cv2.findFundamentalMat(first, second, cv2.FM_RANSAC, limit, 0.99, 300)[1]
    if inliers is None:  # as for a flat scene
        inliers = cv2.findHomography(first, second, cv2.RANSAC, limit)[1]
    return inliers is not None and bool(inliers.mean() > 0.4)


def match_images(
    recording: Recording, views: Sequence[View], progress: Progress
) -> tuple[Recording, Matches, dict[int, str]]:
    """The recording with its image sizes, the matches, and what is wrong with some images."""
    names, sizes, problems = {}, {}, {}
    with open_workspace(recording.scene.work_folder) as workspace:
        for number, view in enumerate(views):
            progress("Finding features", number, len(views))
            try:
                image, mask = load_view(recording, view)
            except InputError as error:
                if error.code == "bad-mask":
                    raise
                problems[number] = str(error)
                continue
            names[number], sizes[number] = workspace.add(image, mask), image.shape[::-1]
        found = dict(zip(names, workspace.features(list(names.values())), strict=True))
        progress("Finding features", len(views), len(views))
        recording = with_commonest_sizes(recording, views, sizes, problems)
        _check_texture(found, problems)
        usable = [number for number in names if number not in problems]
        pairs = [(a, b) for a, b in _pairs(recording, views, usable) if names[a] != names[b]]
        rows = workspace.match([(names[a], names[b]) for a, b in pairs], progress)
    pixels = [found.get(number, np.empty((0, 2))) for number in range(len(views))]
    return recording, _moving(pixels, dict(zip(pairs, rows, strict=True))), problems


def with_commonest_sizes(
    recording: Recording,
    views: Sequence[View],
    sizes: dict[int, tuple[int, ...]],
    problems: dict[int, str],
) -> Recording:
    """Give each camera the size of most of its images. The others are added to `problems`."""
    cameras = list(recording.cameras)
    for camera in sorted({view.camera for view in views}):
        numbers = [number for number, view in enumerate(views) if view.camera == camera]
        counts = Counter(sizes[number] for number in numbers if number in sizes)
        if not counts:
            raise InputError(
                f"{cameras[camera].name}: no image can be used. {problems[numbers[0]]}"
            )
        width, height = size = counts.most_common(1)[0][0]
        cameras[camera] = replace(cameras[camera], image_size=(width, height))
        for number in numbers:
            if sizes.get(number, size) != size:
                problems[number] = "it is {}x{}, and the others are {}x{}".format(
                    *sizes[number], *size
                )
    return replace(recording, cameras=cameras)


def load_view(recording: Recording, view: View) -> tuple[Image, Image | None]:
    """A view's image, and its mask with a margin."""
    assert view.image is not None
    image, source = load_image(view.image), recording.scene.masks.get(view.name)
    return image, None if source is None else _mask(source, image, view.name)


def _mask(source: ImageSource, image: Image, name: str) -> Image:
    try:
        mask = load_image(source)
    except InputError as error:
        raise InputError(f"The mask of {name}: {error}", code="bad-mask") from error
    if mask.shape != image.shape:
        raise InputError(
            "{}: its mask is {}x{}, but the image is {}x{}. Make them the same size.".format(
                name, *mask.shape[::-1], *image.shape[::-1]
            ),
            code="bad-mask",
        )
    # Half the brightest value suits masks of 0 and 1, and those that JPEG has smeared.
    allowed = (mask > mask.max() // 2).astype(np.uint8) * 255
    width = 2 * round(_MASK_MARGIN * max(image.shape)) + 1
    return np.asarray(cv2.erode(allowed, np.ones((width, width), np.uint8)), np.uint8)


def _check_texture(features: dict[int, Array], problems: dict[int, str]) -> None:
    bare = {
        number: len(pixels) for number, pixels in features.items() if len(pixels) < _MIN_FEATURES
    }
    problems |= {number: f"it has only {count} features" for number, count in bare.items()}
    if len(bare) > len(features) / 2:
        raise UndeterminedError(
            f"{len(bare)} of {len(features)} images have fewer than {_MIN_FEATURES} features. "
            "Add texture, such as printed pages or cluttered objects, check focus and exposure, "
            "and that masks are white where features may be taken. Or use a board.",
            code="textureless-scene",
        )
