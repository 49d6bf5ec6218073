"""Making a reconstruction's tracks precise and long.

A SIFT point is the centre of a blob, which moves over the object as the view changes. So each
landmark is tied to a patch of one image, and that is sought in every view that should show it.
"""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fgcalib.common.geometry import Array, Indices, Mask, invert, transform
from fgcalib.common.progress import Progress
from fgcalib.data.image import Image
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.scene.colmap_model import Registered
from fgcalib.scene.patches import RADIUS, Patches, Sampler
from fgcalib.scene.triangulation import Rays, triangulate

_SEEDS_PER_VIEW = 250
_SEARCHES_PER_VIEW = 900
_MAX_VIEW_ANGLE = np.radians(50.0)
_MAX_ZOOM = 2.0
_MAX_SHIFT = 4.0  # samples from where the reconstruction expects the patch
_MIN_CORRELATION = 0.9
_MAX_CENTRE_ERROR = 1.0  # samples
_MIN_FOUND = 12
_FULL_RESOLUTION = 1280  # pixels; in larger images the patches grow in proportion


class _Seeds(NamedTuple):
    """The landmarks to seek, the most often seen first, each with the view of its patch."""

    ids: Indices
    points: Array
    views: Indices
    pixels: Array
    spans: Array
    """(N, 2, 3): steps of one pixel right and one down, on a plane that faces that view."""
    directions: Array
    """From that view."""


def refine_tracks(
    images: Mapping[int, Registered],
    lenses: Mapping[int, Intrinsics],
    load: Callable[[int], tuple[Image, Image | None]],
    named: Collection[int],
    progress: Progress,
) -> dict[int, tuple[Indices, Array]]:
    """Each view's point ids and pixels. `load` gives its image and mask.

    The `named` landmarks stay as they are, as do views in which few patches are found.
    """
    seeds = _seeds(images, lenses, named)
    if not len(seeds.ids):
        return {view: (image.point_ids, image.pixels) for view, image in images.items()}
    spacing = max(1.0, max(max(image.image_size) for image in images.values()) / _FULL_RESOLUTION)
    sources = np.unique(seeds.views).tolist()
    cut = [Sampler(load(v)[0], spacing).cut(seeds.pixels[seeds.views == v]) for v in sources]
    order = np.argsort(np.argsort(seeds.views, kind="stable"))
    patches = Patches(*(np.concatenate(parts)[order] for parts in zip(*cut, strict=True)))
    found, unmasked = {}, {}
    for done, (view, image) in enumerate(images.items()):
        progress("Refining tracks", done, len(images))
        grey, mask = load(view)
        found[view] = _seek(seeds, patches, image, lenses[view], grey, mask, spacing)
        unmasked[view] = _allowed(mask, image.pixels)
    progress("Refining tracks", len(images), len(images))
    distinct = _distinct(found, len(seeds.ids), 0.7 * RADIUS * spacing)
    tracks = {}
    for view, (rows, pixels) in found.items():
        image, kept = images[view], distinct[rows]
        ids = seeds.ids[rows[kept]]
        old = np.isin(image.point_ids, list(named))
        if len(ids) < _MIN_FOUND:
            old = ~np.isin(image.point_ids, ids) & (old | unmasked[view])
        tracks[view] = np.r_[ids, image.point_ids[old]], np.r_[pixels[kept], image.pixels[old]]
    return tracks


def _allowed(mask: Image | None, pixels: Array) -> Mask:
    if mask is None:
        return np.ones(len(pixels), bool)
    row, column = pixels[:, ::-1].clip(0, np.array(mask.shape) - 1).astype(int).T
    allowed: Mask = mask[row, column] > 0
    return allowed


def _seeds(
    images: Mapping[int, Registered], lenses: Mapping[int, Intrinsics], named: Collection[int]
) -> _Seeds:
    views = np.repeat(list(images), [len(image.pixels) for image in images.values()])
    pixels = np.concatenate([image.pixels for image in images.values()])
    all_ids = np.concatenate([image.point_ids for image in images.values()])
    ids, tracks, lengths = np.unique(all_ids, return_inverse=True, return_counts=True)
    origins, directions = np.empty((2, len(views), 3))
    spans, focal_lengths = np.empty((len(views), 2, 3)), np.empty(len(views))
    wanted = np.zeros(len(ids), bool)
    for view, image in images.items():
        rows, pose = np.flatnonzero(views == view), invert(image.camera_from_scene)
        ray, *beside = (
            lenses[view].unproject(image.pixels + step) @ pose[:3, :3].T
            for step in np.eye(3, 2, -1)
        )
        ray, *beside = (
            vector / np.linalg.norm(vector, axis=1, keepdims=True) for vector in (ray, *beside)
        )
        origins[rows], directions[rows], focal_lengths[rows] = pose[:3, 3], ray, lenses[view].fx
        spans[rows] = np.stack(beside, axis=1) - ray[:, None]
        seen_tracks = tracks[rows]
        longest_first = np.argsort(-lengths[seen_tracks], kind="stable")
        wanted[seen_tracks[longest_first[:_SEEDS_PER_VIEW]]] = True
    rays = Rays(tracks, origins, directions, focal_lengths)
    points = triangulate(rays)
    # The patch comes from the middle view, which looks most like all others.
    centrality = (directions * rays.total(directions)[tracks]).sum(axis=1)
    middle = np.lexsort((centrality, tracks))[np.cumsum(lengths) - 1]
    chosen = np.flatnonzero(wanted & ~np.isin(ids, list(named)))
    chosen = chosen[np.argsort(-lengths[chosen], kind="stable")]
    rows = middle[chosen]
    reach = np.linalg.norm(points[chosen] - origins[rows], axis=1, keepdims=True)
    return _Seeds(
        ids[chosen],
        origins[rows] + reach * directions[rows],
        views[rows],
        pixels[rows],
        spans[rows] * reach[:, None],
        directions[rows],
    )


def _seek(
    seeds: _Seeds,
    patches: Patches,
    view: Registered,
    lens: Intrinsics,
    image: Image,
    mask: Image | None,
    spacing: float,
) -> tuple[Indices, Array]:
    """The seeds that a view shows, and where."""
    in_camera = transform(view.camera_from_scene, seeds.points)
    expected = lens.project(in_camera)
    spans = seeds.spans @ view.camera_from_scene[:3, :3].T
    warps = np.stack([lens.project(in_camera + spans[:, n]) - expected for n in (0, 1)], axis=2)
    towards = in_camera @ view.camera_from_scene[:3, :3]
    cosines = (towards * seeds.directions).sum(axis=1) / np.linalg.norm(towards, axis=1)
    zoom = np.linalg.norm(warps, 2, axis=(1, 2))
    likely = (cosines > np.cos(_MAX_VIEW_ANGLE)) & (zoom < _MAX_ZOOM) & (zoom > 1.0 / _MAX_ZOOM)
    likely &= (in_camera[:, 2] > 0) & ((expected > 0) & (expected < view.image_size)).all(axis=1)
    likely[likely] = _allowed(mask, expected[likely])
    rows = np.flatnonzero(likely)
    matched = np.isin(seeds.ids[rows], view.point_ids)
    rows = rows[np.argsort(~matched, kind="stable")[:_SEARCHES_PER_VIEW]]
    sought = Patches(patches.values[rows], patches.steps[rows], patches.sensitivity[rows])
    pixels, correlations, _ = Sampler(image, spacing).find(sought, expected[rows], warps[rows])
    difference = np.sqrt(2.0 * (1.0 - correlations).clip(0.0))
    good = (correlations > _MIN_CORRELATION) & (
        difference * sought.sensitivity * zoom[rows] < _MAX_CENTRE_ERROR * spacing
    )
    good &= np.hypot(*(pixels - expected[rows]).T) < _MAX_SHIFT * spacing
    return rows[good], pixels[good]


def _distinct(found: Mapping[int, tuple[Indices, Array]], count: int, distance: float) -> Mask:
    """Of tracks on nearly the same patch, keep the longest: their errors are correlated."""
    lengths = np.bincount(np.concatenate([rows for rows, _ in found.values()]), minlength=count)
    near = [
        np.sort(rows[KDTree(pixels).query_pairs(distance, output_type="ndarray")], axis=1)
        for rows, pixels in found.values()
    ]
    pairs, times = np.unique(np.concatenate(near), axis=0, return_counts=True)
    pairs = pairs[2 * times > lengths[pairs].min(axis=1)]
    distinct = lengths >= 2
    for first, second in pairs[np.argsort(-lengths[pairs].max(axis=1), kind="stable")].tolist():
        if distinct[first] and distinct[second]:
            distinct[second if lengths[second] <= lengths[first] else first] = False
    return distinct
