import cv2
import numpy as np
import pytest

from fgcalib.detect import detect_image, detect_images
from fgcalib.errors import InputError
from fgcalib.targets import Board, parse_target
from support.board_views import SPECS, errors, view

CHESSBOARD = parse_target("chessboard:9x6:25mm")


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize(("tilt", "spin"), [(10, 5), (45, 130), (30, 265)])
def test_every_point_is_found_without_bias(spec, tilt, spin):
    board = parse_target(spec)
    image, truth = view(board, tilt=tilt, spin=spin)
    detection = detect_image(image, board)
    assert detection.image_size == (640, 480)
    np.testing.assert_array_equal(detection.point_ids, np.arange(len(truth)))
    pixel_errors = errors(detection, board, truth)
    assert np.abs(pixel_errors.mean(axis=0)).max() < 0.02
    assert np.sqrt((pixel_errors**2).mean()) < (0.06 if spec.startswith("arucogrid") else 0.03)


def blurred(image):
    return cv2.GaussianBlur(image, (0, 0), 2.5)


def unevenly_lit(image):
    return (image * np.linspace(0.05, 0.5, image.shape[1])).round().astype(np.uint8)


def overexposed(image):
    return (cv2.GaussianBlur(image, (0, 0), 1.0) * 1.8).clip(0, 255).astype(np.uint8)


def inverted(image):
    return 255 - image


@pytest.mark.parametrize("spec", ["chessboard:9x6:25mm", "circles:7x5:20mm", "acircles:4x11:40mm"])
@pytest.mark.parametrize(
    ("spoil", "placement"),
    [
        (blurred, {}),
        (unevenly_lit, {}),
        (overexposed, {}),
        (inverted, {}),
        (np.copy, {"size": 0.2}),
        (np.copy, {"tilt": 65}),
    ],
)
def test_hard_views(spec, spoil, placement):
    board = parse_target(spec)
    image, truth = view(board, **placement)
    pixel_errors = errors(detect_image(spoil(image), board), board, truth)
    assert len(pixel_errors) == len(truth)
    assert np.abs(pixel_errors).max() < 0.1


@pytest.mark.parametrize("spin", [0, 100, 180, 280])
def test_colours_fix_the_orientation_where_they_can(spin):
    image, truth = view(CHESSBOARD, spin=spin)
    np.testing.assert_allclose(detect_image(image, CHESSBOARD).pixels, truth, atol=0.05)


@pytest.mark.parametrize("spec", ["chessboard:9x6:25mm", "circles:7x5:20mm", SPECS[2]])
def test_a_hidden_point_is_left_out(spec):
    board = parse_target(spec)
    image, truth = view(board, spin=0)
    cv2.circle(image, truth[15].round().astype(int).tolist(), 14, 225, -1)
    detection = detect_image(image, board)
    assert set(range(len(truth))) - set(detection.point_ids) == {15}
    assert np.abs(errors(detection, board, truth)).max() < 0.1


def test_a_charuco_board_may_leave_the_image():
    board = parse_target(SPECS[2])
    image, truth = view(board, size=0.9, shift=(0.45, 0.1))
    pixel_errors = errors(detect_image(image, board), board, truth)
    assert 8 <= len(pixel_errors) < len(truth)
    assert np.abs(pixel_errors).max() < 0.1


@pytest.mark.parametrize(
    ("real", "declared"),
    [
        ("chessboard:9x6:25mm", "chessboard:8x6:25mm"),
        ("chessboard:9x6:25mm", "chessboard:4x3:25mm"),
        ("chessboard:9x6:25mm", "chessboard:10x7:25mm"),
        ("circles:7x5:20mm", "circles:7x4:20mm"),
        ("acircles:4x11:40mm", "acircles:4x9:40mm"),
        ("charuco:7x6:25mm:18mm:4X4_50", "charuco:7x6:25mm:18mm:4X4_50:legacy"),
        ("charuco:7x6:25mm:18mm:4X4_50", "charuco:6x7:25mm:18mm:4X4_50"),
        ("arucogrid:4x3:28mm:7mm:6X6_250", "arucogrid:3x4:28mm:7mm:6X6_250"),
    ],
)
def test_another_board_is_not_taken_for_the_declared_one(real, declared):
    image, truth = view(parse_target(real), size=0.7)
    assert len(detect_image(image, parse_target(real)).pixels) == len(truth)
    detection = detect_image(image, parse_target(declared))
    assert detection.pixels.shape == (0, 2)
    assert detection.problem


def test_a_marker_is_found_when_its_sheet_leaves_the_image():
    board = parse_target("apriltag:25h9:48mm:4")
    image, truth = view(board, size=0.8)
    assert np.abs(errors(detect_image(image, board), board, truth)).max() < 0.05


@pytest.mark.parametrize("shade", [25, 225])
def test_a_marker_with_a_hidden_corner_is_right_or_not_found(shade):
    board = parse_target("apriltag:36h11:48mm:10")
    image, truth = view(board, size=0.4)
    worst_by_radius = {}
    for radius in (6, 12, 20):
        covered = cv2.circle(image.copy(), truth[1].round().astype(int).tolist(), radius, shade, -1)
        detection = detect_image(covered, board)
        if detection.problem is None:
            worst_by_radius[radius] = np.abs(errors(detection, board, truth)).max()
    assert 6 in worst_by_radius  # enough of the edges is left to locate the corner
    assert max(worst_by_radius.values()) < 0.5


def test_a_larger_board_cut_to_size_by_the_image_is_refused():
    image, truth = view(CHESSBOARD, tilt=0, spin=0)
    cut = image[:, : int(truth[7:9, 0].mean())]
    smaller = parse_target("chessboard:8x6:25mm")
    assert detect_image(cut, smaller).problem is None
    assert "larger board" in detect_images([image, cut, image], smaller)[1].problem


@pytest.mark.parametrize("spec", SPECS[::2])
def test_images_without_a_board(spec):
    rng = np.random.default_rng(0)
    noise = rng.integers(0, 256, (120, 160), np.uint8)
    blobs = cv2.resize(noise, None, fx=3, fy=3, interpolation=cv2.INTER_CUBIC)
    images = [noise, blobs, np.zeros((48, 64), np.uint8), noise[:1], np.tile(noise[:16], 20)]
    board = parse_target(spec)
    with_board, *without = detect_images([view(board)[0], *images], board)
    assert len(with_board.point_ids) == len(board.points)
    assert len(without) == len(images)
    for detection in without:
        assert detection.problem
        assert len(detection.point_ids) == 0


def test_many_sources_with_a_bad_file_among_them(tmp_path):
    image, _ = view(CHESSBOARD)
    cv2.imwrite(str(tmp_path / "good.png"), image)
    (tmp_path / "bad.png").write_text("not an image")
    steps = []
    sources = [tmp_path / "good.png", tmp_path / "bad.png", image, lambda: image]
    good, bad, *others = detect_images(sources, CHESSBOARD, lambda _, *step: steps.append(step))
    assert steps == [(0, 4), (1, 4), (2, 4), (3, 4), (4, 4)]
    assert bad.image_size == (0, 0)
    assert "bad.png" in bad.problem
    assert len(good.pixels) == len(CHESSBOARD.points)
    assert len(others) == 2
    for other in others:
        np.testing.assert_array_equal(other.pixels, good.pixels)


def test_a_marker_without_an_id_must_be_the_only_one():
    three, seven = (view(parse_target(f"apriltag:36h11:48mm:{key}"))[0] for key in (3, 7))
    any_tag = parse_target("apriltag:36h11:48mm")
    *found, other_marker = detect_images([seven] * 5 + [three], any_tag)
    assert all(len(detection.pixels) == 4 for detection in found)
    assert other_marker.problem == "marker 7 was not found, only 3"
    for images in ([three, seven], [np.hstack([three, seven])]):
        with pytest.raises(InputError, match=r"ids 3 \(in 1\), 7 \(in 1\)"):
            detect_images(images, any_tag)
    chosen = detect_image(np.hstack([three, seven]), parse_target("apriltag:36h11:48mm:7"))
    assert chosen.pixels[:, 0].min() > 640


def test_a_point_list_has_no_detector():
    with pytest.raises(InputError, match="--observations"):
        detect_images([], Board("points.csv", np.eye(3)))
