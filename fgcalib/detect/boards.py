"""Turning a recording's images of boards into points."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from fgcalib.common.progress import Progress
from fgcalib.data.image import ImageSource
from fgcalib.data.recording import Camera, Recording, View
from fgcalib.detect.detection import detect_images
from fgcalib.detect.suggest import suggest_target
from fgcalib.detect.thresholds import DETECTION_THRESHOLDS
from fgcalib.errors import InputError
from fgcalib.targets import Board


def detect_boards(recording: Recording, progress: Progress) -> Recording:
    """The recording with points for every image of a board."""
    pending: dict[tuple[int, int], dict[int, ImageSource]] = defaultdict(dict)
    for index, view in enumerate(recording.views):
        if view.image is not None and view.pixels is None:
            pending[view.camera, view.target][index] = view.image
    cameras, views = list(recording.cameras), list(recording.views)
    for (camera, target), images in pending.items():
        board = recording.targets[target].board
        if board is None:
            continue
        detections = detect_images(list(images.values()), board, progress)
        sizes = Counter(found.image_size for found in detections if found.image_size != (0, 0))
        if not sizes:
            raise InputError(str(detections[0].problem), code="unreadable-image")
        size = sizes.most_common(1)[0][0]
        cameras[camera] = replace(cameras[camera], image_size=size)
        for index, found in zip(images, detections, strict=True):
            views[index] = replace(
                views[index], point_ids=found.point_ids, pixels=found.pixels, problem=found.problem
            )
            if found.image_size not in (size, (0, 0)):
                problem = "it is {}x{}, and the others are {}x{}".format(*found.image_size, *size)
                views[index] = _emptied(views[index], problem)
        if len(recording.targets) == 1:
            _refuse_if_undetected([views[index] for index in images], board, cameras[camera])
    return replace(recording, cameras=cameras, views=views)


def _emptied(view: View, problem: str) -> View:
    return replace(view, point_ids=np.empty(0, np.intp), pixels=np.empty((0, 2)), problem=problem)


def _refuse_if_undetected(views: list[View], board: Board, camera: Camera) -> None:
    found = sum(view.problem is None for view in views)
    if found >= DETECTION_THRESHOLDS.min_found_share * len(views):
        return
    suggestion = suggest_target([view.image for view in views if view.image is not None], board)
    if suggestion is None and found:
        return
    commonest = Counter(view.problem for view in views if view.problem).most_common(1)[0][0]
    advice = (
        f"The images show this board instead (measure its lengths): --target {suggestion}"
        if suggestion
        else "Check that the board is sharp, evenly lit and has a light margin; a chessboard must "
        "be wholly in view, and its size counts inner corners."
    )
    raise InputError(
        f"{camera.name}: {board.spec} was found in {found} of {len(views)} images ({commonest}). "
        f"{advice}",
        code="target-not-found",
    )
