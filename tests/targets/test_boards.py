import cv2
import numpy as np
import pytest

from fgcalib.common.geometry import transform
from fgcalib.errors import InputError
from fgcalib.targets import Board, parse_target
from fgcalib.targets.dictionaries import DICTIONARIES


@pytest.mark.parametrize(
    ("spec", "count"),
    [
        ("chessboard:9x6:25mm", 2),
        ("chessboard:7x7:12.5mm", 4),
        ("circles:200x200:25.4mm", 4),
        ("acircles:4x11:40mm", 1),
        ("acircles:4x8:40mm", 2),
        ("charuco:5x5:25mm:18mm:DICT_4X4_50", 1),
        ("apriltag:36h11:48mm", 1),
    ],
)
def test_symmetries_map_the_board_onto_itself(spec, count):
    board = parse_target(spec)
    symmetries = board.symmetries()
    assert len({tuple(symmetry.true_ids) for symmetry in symmetries}) == count
    np.testing.assert_array_equal(symmetries[0].true_from_detected, np.eye(4))
    for symmetry in symmetries:
        turned = transform(symmetry.true_from_detected, board.points)
        np.testing.assert_allclose(board.points[symmetry.true_ids], turned, atol=1e-12)


def test_the_dictionaries_are_opencvs():
    for entry in DICTIONARIES.values():
        assert (entry.opencv().markerSize, len(entry.opencv().bytesList)) == (
            entry.bits,
            entry.size,
        )


def picture(board, left, top, pixel, shape):
    """The artwork on a pixel grid that its edges follow."""
    image = np.full(shape, 255, np.uint8)
    for x0, y0, x1, y1 in np.rint((board.artwork().rectangles - [left, top] * 2) / pixel):
        image[int(y0) : int(y1), int(x0) : int(x1)] = 0
    return image


@pytest.mark.parametrize("legacy", [False, True])
@pytest.mark.parametrize(("columns", "rows"), [(5, 4), (4, 5), (6, 4)])
def test_charuco_artwork_is_opencvs(columns, rows, legacy):
    board = parse_target(f"charuco:{columns}x{rows}:32mm:24mm:DICT_4X4_50" + ":legacy" * legacy)
    theirs = cv2.aruco.CharucoBoard((columns, rows), 32, 24, board.dictionary.opencv())
    theirs.setLegacyPattern(legacy)
    expected = theirs.generateImage((32 * columns, 32 * rows))
    np.testing.assert_array_equal(picture(board, -0.032, -0.032, 1e-3, expected.shape), expected)


def test_marker_grid_artwork_is_opencvs():
    board = parse_target("arucogrid:3x2:24mm:8mm:DICT_4X4_50")
    expected = cv2.aruco.GridBoard((3, 2), 24, 8, board.dictionary.opencv()).generateImage((88, 56))
    np.testing.assert_array_equal(picture(board, 0, 0, 1e-3, expected.shape), expected)


def test_aprilgrid_has_tag_zero_upright_at_the_bottom_left():
    image = picture(parse_target("aprilgrid:2x2:10mm:3mm"), -0.003, -0.003, 1e-3, (29, 29))
    white = "".join(str(int(cell > 0)) for cell in image[18:24, 5:11].ravel())
    assert int(white, 2) == 0xD5D628584  # The first code of the family 36h11.


def test_a_point_list_cannot_be_drawn():
    with pytest.raises(InputError, match="list of points"):
        Board("points.csv", np.eye(3)).artwork()
