"""Errors about what the images show."""

import numpy as np

import fgcalib
from support.board_views import view
from support.codes import refusal


def detected(images, target):
    poses = [np.eye(4)] * len(images)
    return fgcalib.detect_targets(
        fgcalib.recording_from_arrays(poses, images=images, target=target)
    )


def test_squares_counted_as_corners():
    board = fgcalib.parse_target("chessboard:9x6:25mm")
    images = [view(board, spin=spin)[0] for spin in (5, 20, 40)]
    message = refusal("target-not-found", 2, detected, images, "chessboard:10x7:25mm")
    assert "0 of 3" in message and "--target chessboard:9x6:" in message


def test_two_markers_and_no_id():
    spec = "aruco:DICT_4X4_50:48mm"
    image = np.hstack([view(fgcalib.parse_target(f"{spec}:{number}"))[0] for number in (7, 21)])
    message = refusal("ambiguous-marker", 2, detected, [image] * 3, spec)
    assert "7 (in 3)" in message and "21 (in 3)" in message
    assert [len(seen.pixels) for seen in detected([image] * 3, f"{spec}:21").views] == [4] * 3
