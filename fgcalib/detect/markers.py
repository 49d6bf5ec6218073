"""Boards with coded markers. OpenCV reads the codes; the points are located here."""

from collections.abc import Iterator
from typing import TypeAlias

import cv2
import numpy as np

from fgcalib.common.geometry import Array, Indices
from fgcalib.data.image import Image
from fgcalib.detect.edges import refine_quads
from fgcalib.detect.found import Found, at_full_size, pyramid
from fgcalib.detect.local_maps import local_maps
from fgcalib.detect.saddles import find_saddles
from fgcalib.detect.subpixel import limit_windows, symmetric_centres
from fgcalib.targets.dictionaries import Dictionary
from fgcalib.targets.markers import AprilGrid, Charuco, MarkerBoard, MarkerGrid, SingleMarker

Markers: TypeAlias = dict[int, Array]
"""Each marker's corners (4, 2) by its id, clockwise from OpenCV's top left."""

_LEAST_AGREEMENT = 0.75
"""The share of neighbouring markers that must lie as the layout says."""


def read_markers(level: Image, scale: float, dictionary: Dictionary, border: int = 1) -> Markers:
    """The markers in a level of the pyramid, without those that it shows twice."""
    parameters = cv2.aruco.DetectorParameters()
    parameters.markerBorderBits = border
    parameters.minMarkerPerimeterRate = 32.0 / max(level.shape)
    # By default a marker is merged with the sheet's outline, and lost if that meets the border.
    parameters.minMarkerDistanceRate = 0.03
    detector = cv2.aruco.ArucoDetector(dictionary.opencv(), parameters)
    quads, found_ids, _ = detector.detectMarkers(level)
    ids = [int(key) for key in np.ravel(found_ids)] if len(quads) else []
    outlines: dict[int, list[Array]] = {}
    for marker_id, quad in zip(ids, quads, strict=True):
        corners = at_full_size(np.asarray(quad, float).reshape(4, 2), scale)
        outlines.setdefault(marker_id, []).append(corners)
    markers = {}
    for marker_id, alike in outlines.items():
        outermost = max(alike, key=lambda quad: float(quad.var(axis=0).sum()))
        if np.ptp(np.mean(alike, axis=1), axis=0).max() < outermost.std(axis=0).max():
            markers[marker_id] = outermost
    return markers


def _readings(grey: Image, board: MarkerBoard) -> Iterator[Markers]:
    """All the markers read so far, after each further attempt."""
    markers: Markers = {}
    for level, scale in pyramid(grey):
        versions = with_tags_separated(level) if isinstance(board, AprilGrid) else [level]
        for version in versions:
            for key, quad in read_markers(version, scale, board.dictionary, board.border).items():
                markers.setdefault(key, np.roll(quad, 2, axis=0) if board.half_turned else quad)
            yield markers


def with_tags_separated(level: Image) -> Iterator[Image]:
    """The image with white spots where black squares touch: OpenCV needs separate outlines."""
    saddles = np.rint(find_saddles(level)[0]).astype(np.intp)
    for width in (5, 9):
        spot = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (width, width))
        spots = np.zeros_like(level)
        spots[saddles[:, 1], saddles[:, 0]] = 1
        white = cv2.dilate(level, np.ones((width + 2, width + 2), np.uint8))
        yield np.where(cv2.dilate(spots, spot), white, level).astype(np.uint8)


def find_single_markers(grey: Image, board: SingleMarker) -> dict[int, Found]:
    """The board's marker, or without an id every marker of its dictionary, by id."""
    markers: Markers = {}
    for markers in _readings(grey, board):
        if board.marker_id in markers:
            break
    found = {}
    for marker_id, quad in markers.items():
        corners, good = refine_quads(grey, quad[None], board.cell / board.marker_size)
        if good[0]:
            found[marker_id] = Found(np.arange(4), corners[0, np.argsort(board.corner_ids[0])])
    return found


def find_marker_board(grey: Image, board: Charuco | MarkerGrid) -> Found:
    best, count = Found(problem=f"no markers of {board.dictionary.name} were found"), 0
    for markers in _readings(grey, board):
        if len(markers) == count:
            continue
        count = len(markers)
        slots, quads = match_layout(markers, board)
        if len(slots):
            found = _locate_points(grey, board, slots, quads)
        else:
            found = Found(
                problem=f"markers of {board.dictionary.name} were found ({count}), "
                "but not side by side as on this board"
            )
        # A few markers may fit a wrong layout that more of them contradict.
        if not len(slots) or len(found.point_ids) >= len(best.point_ids):
            best = found
        if len(best.point_ids) >= 0.9 * len(board.points):
            break
    return best


def marker_axes(quads: Array) -> Array:
    """(M, 2, 2): in rows, each marker's mean side to the right and downwards, in pixels."""
    axes: Array = np.array([[-0.5, 0.5, 0.5, -0.5], [-0.5, -0.5, 0.5, 0.5]]) @ quads
    return axes


def match_layout(markers: Markers, board: MarkerBoard) -> tuple[Indices, Array]:
    """The markers that their neighbours confirm, as places on the board and corners in the image.

    There are none if the markers are laid out as on some other board.
    """
    slots = np.flatnonzero(np.isin(board.marker_ids, list(markers)))
    quads = np.array([markers[key] for key in board.marker_ids[slots]]).reshape(-1, 4, 2)
    if len(board.marker_ids) == 1:
        return slots, quads
    places = board.marker_corners[slots, 0]
    distances = np.linalg.norm(places[:, None] - places, axis=-1)
    one, other = np.nonzero(np.triu(distances < 1.5 * board.marker_spacing, 1))
    axes = marker_axes(quads) / board.marker_size
    expected = ((places[other] - places[one])[:, None] @ (axes[one] + axes[other]))[:, 0] / 2.0
    seen = quads[other].mean(axis=1) - quads[one].mean(axis=1)
    agree = np.linalg.norm(seen - expected, axis=1) < 0.3 * np.linalg.norm(seen, axis=1)
    if not len(agree) or agree.mean() < _LEAST_AGREEMENT:
        return slots[:0], quads[:0]
    ends = np.concatenate([one, other])
    pairs, agreeing = np.bincount(ends), np.bincount(ends, np.tile(agree, 2))
    confirmed = np.flatnonzero((pairs > 0) & (2 * agreeing >= pairs))
    # With an odd number of columns, the other ChArUco layout moves only the ends of the rows.
    centres, sides = quads.mean(axis=1), np.linalg.norm(axes, axis=2).max(axis=1)
    misplaced = sum(
        np.linalg.norm(centres[confirmed] - centres[outlier], axis=1).min()
        < 1.2 * board.marker_spacing * sides[outlier]
        for outlier in np.setdiff1d(ends, confirmed)
    )
    if misplaced >= 2:
        return slots[:0], quads[:0]
    return slots[confirmed], quads[confirmed]


def _locate_points(grey: Image, board: Charuco | MarkerGrid, slots: Indices, quads: Array) -> Found:
    if isinstance(board, Charuco):
        clearance = (board.pitch - board.marker_size) / 2.0
        ids, pixels = _crossings(grey, board, slots, quads, board.pitch / 2.0, clearance)
    elif isinstance(board, AprilGrid):
        # Separating the tags cut their corners off.
        quads = refine_quads(grey, quads, board.border * board.cell / board.marker_size)[0]
        clearance = min(board.gap, board.border * board.cell)
        ids, pixels = _crossings(grey, board, slots, quads, 0.9 * board.gap, clearance)
    else:
        corners, good = refine_quads(grey, quads, min(board.gap, board.cell) / board.marker_size)
        ids, pixels = board.corner_ids[slots[good]].ravel(), corners[good].reshape(-1, 2)
    if len(ids) < 4 or not _spans_plane(board.points[ids, :2] / board.marker_size):
        return Found(problem="too little of the board is visible")
    return Found(np.sort(ids), pixels[np.argsort(ids)])


def _crossings(
    grey: Image, board: MarkerBoard, slots: Indices, quads: Array, reach: float, clearance: float
) -> tuple[Indices, Array]:
    """The points near the markers, on a board whose points are where four squares meet.

    Their edges run straight for `reach`, with nothing else within `clearance` (both in metres).
    """
    unit = board.marker_size
    places, known = board.points[:, :2] / unit, board.marker_corners[slots].reshape(-1, 2) / unit
    # Far from any marker, a guess could land on the wrong corner.
    within = 1.1 * board.marker_spacing / unit
    ids = np.flatnonzero([np.abs(known - place).max(axis=1).min() < within for place in places])
    maps = local_maps(known, quads.reshape(-1, 2), places[ids])
    windows = limit_windows(reach / unit * maps.axes, grey)
    kept = np.median(np.linalg.norm(windows, axis=1) / np.linalg.norm(maps.axes, axis=1)) * unit
    pixels, good = symmetric_centres(grey, maps.pixels, windows, arm=float(clearance / kept))
    return ids[good], pixels[good]


def _spans_plane(places: Array) -> bool:
    """Whether `places` fix a homography, which takes two of them off any one line."""
    lifted = np.column_stack([places, np.ones(len(places))])
    if np.linalg.matrix_rank(lifted, tol=1e-6) < 3:
        return False
    leverage = (np.linalg.qr(lifted)[0] ** 2).sum(axis=1)
    return bool(leverage.max() < 1.0 - 1e-6)
