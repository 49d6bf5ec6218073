import numpy as np
import pytest

from fgcalib.detect import suggest_target
from fgcalib.targets import parse_target
from support.board_views import view

CHARUCO = "charuco:7x6:25mm:18mm:DICT_5X5_250"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("real", "declared"),
    [
        ("chessboard:9x6:25mm", "chessboard:10x7:25mm"),
        ("chessboard:6x9:25mm", "chessboard:5x8:25mm"),
        ("chessboard:9x6:25mm", CHARUCO),
        (CHARUCO, "charuco:6x7:25mm:18mm:DICT_5X5_250"),
        (CHARUCO, "charuco:7x6:25mm:18mm:DICT_4X4_250"),
        (CHARUCO, CHARUCO + ":legacy"),
        (CHARUCO + ":legacy", CHARUCO),
        ("charuco:7x6:25mm:18mm:DICT_5X5_50", "chessboard:7x6:25mm"),
        ("acircles:4x11:40mm", "circles:4x11:40mm"),
        ("circles:7x5:20mm", "chessboard:7x5:20mm"),
        ("apriltag:25h9:48mm:4", "apriltag:36h11:48mm"),
        ("arucogrid:4x3:28mm:7mm:DICT_6X6_250:5", "arucogrid:3x4:28mm:7mm:DICT_6X6_250"),
        ("aprilgrid:4x3:30mm:9mm", "aprilgrid:3x4:30mm:9mm"),
    ],
)
def test_the_real_board_is_suggested(real, declared):
    image, _ = view(parse_target(real), size=0.8)
    assert suggest_target([image], parse_target(declared)) == real


def test_nothing_is_suggested_without_a_better_board(tmp_path):
    board = parse_target("chessboard:9x6:25mm")
    noise = np.random.default_rng(0).integers(0, 256, (120, 160), np.uint8)
    image, _ = view(board)
    assert suggest_target([image], parse_target("chessboard:8x6:25mm")) == "chessboard:9x6:25mm"
    for images in ([image], [noise], [tmp_path / "absent.png"], []):
        assert suggest_target(images, board) is None
