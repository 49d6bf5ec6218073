"""Working out which board the images show, when the declared one is not found."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from fgcalib.data.image import Image, ImageSource
from fgcalib.detect.chessboard import chessboard_tables
from fgcalib.detect.detection import LEAST_SIDE, detect_images
from fgcalib.detect.dots import dot_tables
from fgcalib.detect.found import pyramid
from fgcalib.detect.markers import (
    Markers,
    marker_axes,
    match_layout,
    read_markers,
    with_tags_separated,
)
from fgcalib.detect.thresholds import DETECTION_THRESHOLDS
from fgcalib.errors import InputError
from fgcalib.read.images import load_image
from fgcalib.targets import Board, parse_target
from fgcalib.targets.dictionaries import APRILTAG_PREFIX, DICTIONARIES, Dictionary
from fgcalib.targets.grids import Grid
from fgcalib.targets.markers import Charuco, MarkerBoard, MarkerGrid

_SAMPLE_SIZE = 3
_MAX_SIDE = 2200
_MAX_COLUMNS = 40
_MAX_TRIALS = 3
"""Of each kind of board."""
_FAMILIES = [
    entry for entry in DICTIONARIES.values() if "X" not in entry.name or entry.size == 1000
]
"""The smaller NxN dictionaries are the first markers of the largest."""
_APRILGRID_TAGS = DICTIONARIES["DICT_APRILTAG_36h11"]


def suggest_target(images: Sequence[ImageSource], board: Board) -> str | None:
    """The spec of a board that is found in a few of the images, far better than `board` is.

    Images do not show lengths: the spec keeps `board`'s, for the user to check.
    """
    sample = _sample(images)
    if not sample or not isinstance(board, Grid | MarkerBoard):
        return None
    length = board.pitch if isinstance(board, Grid | Charuco) else board.marker_size
    least = DETECTION_THRESHOLDS.better_board_factor * _points_found(sample, board.spec)
    if least >= len(sample) * len(board.points):
        return None
    # Markers first, since a ChArUco board is a chessboard too.
    for specs in (
        _marker_boards(sample, board, length),
        _grids(sample, board, length),
        _single_markers(sample, length),
    ):
        scores = {spec: _points_found(sample, spec) for spec in specs}
        best = max(scores, key=scores.__getitem__, default=None)
        if best is not None and scores[best] > least:
            return best
    return None


def _sample(images: Sequence[ImageSource]) -> list[Image]:
    sample = []
    spread = np.linspace(0, len(images) - 1, min(len(images), _SAMPLE_SIZE))
    for index in np.rint(spread).astype(int).tolist():
        with suppress(InputError):
            sample.append(next(pyramid(load_image(images[index]), _MAX_SIDE))[0])
    return [grey for grey in sample if min(grey.shape) >= LEAST_SIDE]


def _points_found(sample: list[Image], spec: str) -> int:
    try:
        return sum(len(found.point_ids) for found in detect_images(sample, parse_target(spec)))
    except InputError:
        return 0


def _mm(metres: float, digits: int = 6) -> str:
    return np.format_float_positional(metres * 1e3, digits, fractional=False, trim="-") + "mm"


def _grids(sample: list[Image], board: Board, length: float) -> Iterator[str]:
    upright = isinstance(board, Grid | Charuco) and board.rows > board.columns
    sizes: Counter[str] = Counter()

    def vote(kind: str, table: np.ndarray) -> None:
        if (table >= 0).mean() > 0.8 and table.size >= 12:
            columns, rows = sorted(table.shape, reverse=not upright)
            sizes[f"{kind}:{columns}x{rows}"] += table.size

    for grey in sample:
        for table, _ in chessboard_tables(grey):
            vote("chessboard", table)
        for table, staggered, _, _ in dot_tables(grey):
            if not staggered:
                vote("circles", table)
            elif (table >= 0).mean() > 0.4:
                for rows, width in (table.shape, table.shape[::-1]):
                    if width % 2 == 0:
                        sizes[f"acircles:{width // 2}x{rows}"] += table.size // 2
    # From far away, a chessboard's squares can be mistaken for dots.
    chessboards = [size for size, _ in sizes.most_common() if size.startswith("chessboard")]
    dots = [size for size, _ in sizes.most_common() if size not in chessboards]
    for size in chessboards[:_MAX_TRIALS] + dots[:_MAX_TRIALS]:
        yield f"{size}:{_mm(length)}"


def _read(grey: Image, family: Dictionary, border: int = 1) -> Markers:
    markers: Markers = {}
    for level, scale in islice(pyramid(grey), 2):
        for version in with_tags_separated(level) if border > 1 else [level]:
            markers |= read_markers(version, scale, family, border)
    return markers


def _marker_boards(sample: list[Image], board: Board, length: float) -> Iterator[str]:
    kinds = [(family, 1) for family in _FAMILIES] + [(_APRILGRID_TAGS, 2)]
    # Trying every dictionary is slow, so it stops at the first image that gives a clear answer.
    for grey in sample:
        family, border = max(kinds, key=lambda kind: len(_read(grey, *kind)))
        if len(_read(grey, family, border)) >= 4:
            break
    else:
        return
    readings = [_read(grey, family, border) for grey in sample]
    if border > 1:
        readings = [{key: np.roll(quad, 2, 0) for key, quad in seen.items()} for seen in readings]
    markers = max(readings, key=len)
    ranked = []
    for spec in _layouts(markers, family, border, board, length):
        with suppress(InputError):
            layout = parse_target(spec)
            assert isinstance(layout, MarkerBoard)
            if count := sum(len(match_layout(seen, layout)[0]) for seen in readings):
                ranked.append((count, spec))
    ranked.sort(key=lambda entry: -entry[0])
    yield from (spec for _, spec in ranked[:_MAX_TRIALS])


def _layouts(
    markers: Markers, family: Dictionary, border: int, board: Board, length: float
) -> Iterator[str]:
    """The specs of boards that could hold these markers, the smaller of two similar first."""
    quads = np.array(list(markers.values()))
    centres = quads.mean(axis=1)
    # From each marker to every other, in units of its side length.
    offsets = np.abs((centres - centres[:, None]) @ np.linalg.pinv(marker_axes(quads)))
    offsets = (offsets + offsets.swapaxes(0, 1)) / 2.0
    distances = np.linalg.norm(offsets, axis=-1) + np.diag(np.full(len(quads), np.inf))
    nearest = offsets[np.arange(len(quads)), distances.argmin(axis=1)]
    across, along = np.median(np.sort(nearest, axis=1), axis=0)
    near_ids = np.array(list(markers))[distances.min(axis=1) < 2.5 * along]
    if along <= 1.0 or not len(near_ids):
        return
    first, last = int(near_ids.min()), int(near_ids.max())
    # The images give proportions only roughly, so declared ones that are close are kept.
    gap, marker = _mm(length * (along - 1.0), 2), _mm(length / along, 2)
    if isinstance(board, Charuco) and abs(length / board.marker_size / along - 1.0) < 0.1:
        marker = _mm(board.marker_size)
    if isinstance(board, MarkerGrid) and abs(board.marker_spacing / length / along - 1.0) < 0.1:
        gap = _mm(board.gap) if board.gap else gap
    for columns in range(1, _MAX_COLUMNS + 1):
        if border > 1:
            yield f"aprilgrid:{columns}x{last // columns + 1}:{_mm(length)}:{gap}"
        elif across < 0.5 * along:
            rows = (last - first) // columns + 1
            name = _dictionary_name(family, first + columns * rows, board)
            yield f"arucogrid:{columns}x{rows}:{_mm(length)}:{gap}:{name}" + f":{first}" * (
                first > 0
            )
        else:
            fewest = -(-2 * (last + 1) // columns)
            for rows, suffix in ((fewest, ""), (fewest + fewest % 2, ":legacy")):
                name = _dictionary_name(family, columns * rows // 2, board)
                yield f"charuco:{columns}x{rows}:{_mm(length)}:{marker}:{name}{suffix}"


def _dictionary_name(family: Dictionary, needed: int, board: Board | None = None) -> str:
    """The family's dictionary of the declared size if that is enough, or else the smallest."""
    if "X" not in family.name:
        return family.name
    declared = [board.dictionary.size] if isinstance(board, MarkerBoard) else []
    sizes = (size for size in (*declared, 50, 100, 250) if needed <= size)
    names = (family.name.replace("1000", str(size)) for size in sizes)
    return next((name for name in names if name in DICTIONARIES), family.name)


def _single_markers(sample: list[Image], length: float) -> Iterator[str]:
    # Background texture can be mistaken for a short code, so the longest codes come first.
    for family in sorted(_FAMILIES, key=lambda entry: -entry.bits):
        counts = Counter(key for grey in sample for key in _read(grey, family))
        steady = [key for key, count in counts.most_common() if 2 * count > len(sample)]
        if len(steady) == 1:
            if family.name.startswith(APRILTAG_PREFIX):
                kind = f"apriltag:{family.name.removeprefix(APRILTAG_PREFIX)}"
            else:
                kind = f"aruco:{_dictionary_name(family, steady[0] + 1)}"
            yield f"{kind}:{_mm(length)}:{steady[0]}"
            return
