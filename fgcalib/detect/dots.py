"""Grids of dark or light dots."""

from collections.abc import Iterator

import cv2
import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask
from fgcalib.data.image import Image
from fgcalib.detect.found import Found, at_full_size, pyramid
from fgcalib.detect.lattice import (
    Probe,
    continues_beyond,
    exceeds,
    find_tables,
    placements,
    rightwardness,
)
from fgcalib.detect.local_maps import local_maps
from fgcalib.detect.subpixel import symmetric_centres
from fgcalib.targets.grids import DotGrid

_LEAST_AREA = 8.0
_MAX_BLOBS = 20_000


def find_dots(grey: Image, board: DotGrid) -> Found:
    layout = _layout(board)
    probe = Probe(start=0.0, step=1.0 if board.staggered else 0.5, inside=1.0, beyond=-1.0)
    largest, largest_count = np.empty((0, 0), np.intp), 0
    for table, staggered, centres, areas in dot_tables(grey):
        count = int((table >= 0).sum())
        options = placements(table, layout) if staggered == board.staggered else []
        if options and not continues_beyond(grey, table, centres, probe):
            indices = max(options, key=lambda option: rightwardness(option, board.points, centres))
            found = _refine(grey, board, indices, centres, areas)
            if len(found.point_ids) >= 0.7 * len(board.points):
                return found
        elif staggered == board.staggered and count > largest_count:
            largest, largest_count = table, count
    if largest_count < 12:
        return Found(problem="no dot grid of this kind was found")
    return Found(
        problem=f"a grid of {largest_count} dots was found, not a whole one of "
        f"{board.columns}x{board.rows}",
        larger_grid=exceeds(largest, layout),
    )


def _layout(board: DotGrid) -> Mask:
    if board.staggered:
        alternate: Mask = np.indices((board.rows, 2 * board.columns)).sum(axis=0) % 2 == 0
        return alternate
    return np.ones((board.rows, board.columns), bool)


def dot_tables(grey: Image) -> Iterator[tuple[Indices, bool, Array, Array]]:
    """Every grid of dots in the image: its table, if it is staggered, and centres and areas."""
    for level, scale in pyramid(grey):
        for mask in _masks(level):
            centres, areas = _ellipses(mask)

            def alike(one: int, other: int, areas: Array = areas) -> bool:
                return bool(0.5 < areas[one] / areas[other] < 2.0)

            for table, staggered in find_tables(centres, alike):
                yield table, staggered, at_full_size(centres, scale), areas * scale**2


def _masks(grey: Image) -> Iterator[Image]:
    """What is darker, then lighter, than midway between the extremes around it."""
    smooth = cv2.GaussianBlur(grey, (3, 3), 0)
    for fraction in (12, 40):
        box = np.ones((max(grey.shape) // fraction | 1,) * 2, np.uint8)
        darkest, lightest = cv2.erode(smooth, box), cv2.dilate(smooth, box)
        middle = cv2.addWeighted(darkest, 0.5, lightest, 0.5, 0.0)
        contrast = cv2.subtract(lightest, darkest) > 20
        yield ((smooth < middle) & contrast).view(np.uint8)
        yield ((smooth > middle) & contrast).view(np.uint8)


def _ellipses(mask: Image) -> tuple[Array, Array]:
    """The centres and areas of the mask's elliptical blobs, largest first."""
    blobs = []
    for contour in cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0][:_MAX_BLOBS]:
        # Holes run the other way round, and so have a positive area.
        if len(contour) < 8 or -cv2.contourArea(contour, oriented=True) < _LEAST_AREA:
            continue
        moments = cv2.moments(contour)
        area = moments["m00"]
        spread = moments["mu20"] * moments["mu02"] - moments["mu11"] ** 2
        # This is 1 for an ellipse, 0.955 for a parallelogram and less for most other shapes.
        roundness = area**2 / (4.0 * np.pi * np.sqrt(max(spread, 1e-9)))
        slim = (moments["mu20"] + moments["mu02"]) ** 2 > 40.0 * spread
        if roundness > 0.985 - 1.0 / area and not slim:
            # The contour runs through the blob's outermost pixels, not around them.
            blobs.append((moments["m10"] / area, moments["m01"] / area, area + len(contour) / 2))
    found = np.array(sorted(blobs, key=lambda blob: -blob[2])).reshape(-1, 3)
    return found[:, :2], found[:, 2]


def _refine(grey: Image, board: DotGrid, indices: Indices, centres: Array, areas: Array) -> Found:
    places, seen = board.points[:, :2] / board.spacing, indices >= 0
    maps = local_maps(places[seen], centres[indices[seen]], places)
    guesses = np.where(seen[:, None], centres[indices], maps.pixels)
    pixels_per_cell = np.abs(np.linalg.det(maps.axes[seen]))
    radius = float(np.sqrt(np.median(areas[indices[seen]] / pixels_per_cell) / np.pi))
    reach = min(1.3 * radius + 3.0 / np.sqrt(np.median(pixels_per_cell)), max(0.5, 0.9 - radius))
    pixels, good = symmetric_centres(grey, guesses, reach * maps.axes)
    extents = radius * np.linalg.norm(maps.axes, axis=2) + 2.0
    good &= ((pixels > extents) & (pixels < np.array(grey.shape[::-1]) - 1.0 - extents)).all(axis=1)
    if good.sum() < 6:
        return Found()
    ids = np.flatnonzero(good)
    return Found(ids, pixels[ids] - _eccentricity(places[ids], pixels[ids], radius))


def _eccentricity(places: Array, pixels: Array, radius: float) -> Array:
    """How far the centre of each dot's outline is from the image of the dot's centre.

    Perspective and the lens enlarge one half of a dot. A homography with a cubic on top, fitted
    to the whole grid, says by how much.
    """
    homography = cv2.findHomography(places, pixels)[0]
    if homography is None:
        return np.zeros_like(pixels)

    def flat(at: Array) -> Array:
        return np.asarray(cv2.perspectiveTransform(at.reshape(1, -1, 2), homography)[0], float)

    def powers(at: Array) -> Array:
        x, y = (at.reshape(-1, 2) - places.mean(axis=0)).T / places.std()
        return np.column_stack([x**i * y**j for i in range(4) for j in range(4 - i)])

    cubic = np.linalg.lstsq(powers(places), pixels - flat(places), rcond=1e-3)[0]
    angles = np.arange(8) * np.pi / 4.0
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    probes = places[:, None] + radius * np.vstack([normals, [0.0, 0.0]])
    mapped = (flat(probes) + powers(probes) @ cubic).reshape(probes.shape)
    outline = (mapped[:, :-1] - mapped[:, -1:]).swapaxes(1, 2)
    axes = outline @ normals / 4.0
    bulges = (np.linalg.solve(axes, outline) * normals.T).sum(axis=1)
    shifts: Array = (axes @ (bulges @ normals / 4.0)[:, :, None])[..., 0]
    return shifts
