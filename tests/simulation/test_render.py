import cv2
import numpy as np
import pytest

from fgcalib.common.geometry import make_pose, rotation_matrix
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.detect import detect_image
from fgcalib.simulation.render import BACKGROUND, render_view
from fgcalib.targets import parse_target
from support.board_views import CAMERA, board_pose, errors, view

BOARD = parse_target("chessboard:9x6:25mm")


def test_opencv_finds_the_corners_where_they_project():
    image, truth = view(BOARD)
    start = np.ascontiguousarray(np.rint(truth), np.float32)
    stop = (cv2.TERM_CRITERIA_COUNT, 30, 0)
    errors = cv2.cornerSubPix(image, start, (7, 7), (-1, -1), stop).reshape(-1, 2) - truth
    assert np.abs(errors.mean(axis=0)).max() < 0.01
    assert errors.std() < 0.04


@pytest.mark.parametrize(
    ("model", "distortion"),
    [
        ("pinhole", ()),
        ("fisheye", (0.05, -0.01, 0, 0)),
        ("opencv5", (-0.6, 0, 0.002, -0.001, 0)),  # It folds over inside the image.
        ("opencv8", (0.3, 0.1, 0, 0, 0, 0.5, 0.1, 0)),
    ],
)
def test_any_lens_and_image_size(model, distortion):
    camera = Intrinsics(model, 643, 481, 500, 510, 315, 245, distortion)
    image, truth = view(BOARD, camera)
    assert image.shape == (481, 643)
    assert np.abs(errors(detect_image(image, BOARD), BOARD, truth)).max() < 0.04


@pytest.mark.parametrize(
    "pose",
    [
        make_pose(np.eye(3), [0, 0, -1]),
        make_pose(np.eye(3), [5, 0, 1]),
        make_pose(rotation_matrix([np.pi, 0, 0]), [0, 0, 1]),
    ],
)
def test_a_board_out_of_sight_or_seen_from_behind_leaves_the_background(pose):
    image = render_view(BOARD, CAMERA, pose, np.random.default_rng(0), noise=0.0)
    assert (image == BACKGROUND).all()


def test_noise_has_the_stated_size():
    clean, noisy = (
        render_view(BOARD, CAMERA, board_pose(BOARD), np.random.default_rng(0), noise=noise)
        for noise in (0.0, 4.0)
    )
    assert (noisy.astype(float) - clean).std() == pytest.approx(4.0, rel=0.02)
