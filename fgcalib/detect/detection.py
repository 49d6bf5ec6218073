"""Detecting a board in one image or in many."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from fgcalib.common.geometry import Array, Indices
from fgcalib.common.progress import Progress, silent
from fgcalib.common.workers import answers_in_order
from fgcalib.data.image import Image, ImageSource
from fgcalib.detect.chessboard import find_chessboard
from fgcalib.detect.dots import find_dots
from fgcalib.detect.found import Found
from fgcalib.detect.markers import find_marker_board, find_single_markers
from fgcalib.detect.thresholds import DETECTION_THRESHOLDS
from fgcalib.errors import InputError
from fgcalib.read.images import load_image
from fgcalib.targets import Board
from fgcalib.targets.grids import Chessboard, DotGrid
from fgcalib.targets.markers import Charuco, MarkerField, MarkerGrid, SingleMarker

_Answer = TypeVar("_Answer")
_Size = tuple[int, int]

LEAST_SIDE = 16


@dataclass(frozen=True, eq=False)
class Detection:
    """The board's points in one image."""

    image_size: tuple[int, int]
    """Width and height; (0, 0) if the image could not be read."""
    point_ids: Indices
    """(N,) rows of the board's points, ascending; empty if nothing was found."""
    pixels: Array
    """(N, 2), with pixel centres at integers."""
    problem: str | None = None
    """Why nothing was found."""


def detect_image(image: ImageSource, board: Board) -> Detection:
    """The board in one image. An unreadable image raises `InputError`."""
    return detect_images([load_image(image)], board)[0]


def detect_images(
    images: Sequence[ImageSource], board: Board, progress: Progress = silent
) -> list[Detection]:
    """A detection for each image, in order. An unreadable image gets one with a `problem`."""
    if isinstance(board, SingleMarker):
        sizes, markers_by_image = _search(
            images, lambda grey: find_single_markers(grey, board), progress
        )
        answers = _choose_marker(markers_by_image, board)
    elif isinstance(board, MarkerField):
        sizes, answers = _search(images, lambda grey: _all_markers(grey, board.marker), progress)
    else:
        sizes, results = _search(images, _finder(board), progress)
        answers = _refuse_parts_of_larger_grid(results)
    return [
        Detection(size, found.point_ids, found.pixels, found.problem)
        for size, found in zip(sizes, answers, strict=True)
    ]


def _all_markers(grey: Image, marker: SingleMarker) -> Found:
    found = sorted(find_single_markers(grey, marker).items())
    if not found:
        return Found(problem=f"no marker of {marker.dictionary.name} was found")
    ids = [len(marker.points) * number + each.point_ids for number, each in found]
    return Found(np.concatenate(ids), np.concatenate([each.pixels for _, each in found]))


def _finder(board: Board) -> Callable[[Image], Found]:
    if isinstance(board, Chessboard):
        return lambda grey: find_chessboard(grey, board)
    if isinstance(board, DotGrid):
        return lambda grey: find_dots(grey, board)
    if isinstance(board, Charuco | MarkerGrid):
        return lambda grey: find_marker_board(grey, board)
    raise InputError(
        f"The target {board.spec} is only a list of points, so it cannot be found in images. "
        "Give the points' pixels with --observations.",
        code="bad-target",
    )


def _search(
    images: Sequence[ImageSource], find: Callable[[Image], _Answer], progress: Progress
) -> tuple[list[_Size], list[_Answer | Found]]:
    def search(source: ImageSource) -> tuple[_Size, _Answer | Found]:
        try:
            grey = load_image(source)
        except InputError as error:
            return (0, 0), Found(problem=str(error))
        size = grey.shape[1], grey.shape[0]
        if min(size) < LEAST_SIDE:
            return size, Found(problem=f"the image has only {size[0]}x{size[1]} pixels")
        return size, find(grey)

    sizes, answers = [], []
    are_files = all(isinstance(image, Path) for image in images)
    with answers_in_order(lambda n: search(images[n]), len(images), may_fork=are_files) as found:
        progress("Detecting", 0, len(images))
        for size, answer in found:
            sizes.append(size)
            answers.append(answer)
            progress("Detecting", len(answers), len(images))
    return sizes, answers


def _refuse_parts_of_larger_grid(answers: list[Found]) -> list[Found]:
    """A board that is larger than declared can fit by chance where the image cuts it off."""
    larger = sum(found.larger_grid for found in answers)
    if larger <= sum(found.problem is None for found in answers):
        return answers
    refusal = Found(problem=f"{larger} other images show a larger board than the declared one")
    return [found if found.problem else refusal for found in answers]


def _choose_marker(
    markers_by_image: list[dict[int, Found] | Found], board: SingleMarker
) -> list[Found]:
    chosen = board.marker_id
    counts = Counter(key for seen in markers_by_image if isinstance(seen, dict) for key in seen)
    if chosen is None and counts:
        least = DETECTION_THRESHOLDS.max_ignored_marker_share * max(counts.values())
        chosen, *competitors = (key for key, count in counts.most_common() if count > least)
        if competitors:
            listed = ", ".join(
                f"{key} (in {counts[key]})" for key in sorted([chosen, *competitors])
            )
            raise InputError(
                f"The images show several markers that fit {board.spec}: ids {listed}. "
                f"Add the id of the one to use, as in {board.spec}:{chosen}.",
                code="ambiguous-marker",
            )

    def pick(seen: dict[int, Found]) -> Found:
        if chosen is not None and chosen in seen:
            return seen[chosen]
        if seen:
            others = ", ".join(map(str, sorted(seen)))
            return Found(problem=f"marker {chosen} was not found, only {others}")
        return Found(problem=f"no marker of {board.dictionary.name} was found")

    return [pick(seen) if isinstance(seen, dict) else seen for seen in markers_by_image]
