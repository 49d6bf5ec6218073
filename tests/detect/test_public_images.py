import cv2
import numpy as np
import pytest

from fgcalib.detect import detect_images
from fgcalib.read.images import list_images
from fgcalib.targets import parse_target
from support.public_data import public_recording

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("folder", "spec", "stride", "most_rms"),
    [
        ("kuka_2", "chessboard:24x17:15mm", 5, 0.1),
        ("kuka_3", "charuco:12x9:60mm:45mm:DICT_5X5_250", 4, 0.1),
        ("cs_synthetic_3", "chessboard:9x6:200mm", 4, 0.03),
        ("ur3e_88_views/images", "chessboard:6x5:12.5mm", 8, 0.2),
        ("ur_charuco/images", "charuco:9x6:40mm:35mm:DICT_4X4_250", 1, 0.2),
        ("kuka_static_camera/img", "chessboard:9x7:10mm", 2, 0.2),
        ("ur3e_four_cameras/images/cam4_images", "chessboard:9x7:20mm", 4, 0.2),
        ("white_dots", "acircles:7x11:40mm", 1, 0.1),
    ],
)
def test_a_camera_fits_the_detections(folder, spec, stride, most_rms):
    board = parse_target(spec)
    found = detect_images(list_images(public_recording(folder))[::stride], board)
    assert min(len(detection.pixels) for detection in found) > 0.8 * len(board.points)
    points = [board.points[detection.point_ids].astype(np.float32) for detection in found]
    pixels = [detection.pixels.astype(np.float32) for detection in found]
    assert cv2.calibrateCamera(points, pixels, found[0].image_size, None, None)[0] < most_rms


def test_the_apriltag_is_a_square_in_every_image():
    board = parse_target("apriltag:36h11:48mm")
    camera = np.array([[607.59, 0, 323.46], [0, 607.58, 243.26], [0, 0, 1]])
    detections = detect_images(list_images(public_recording("franka_apriltag")), board)
    assert {len(found.pixels) for found in detections} == {4}
    for found in detections:
        fits = cv2.solvePnPGeneric(
            board.points, found.pixels, camera, None, flags=cv2.SOLVEPNP_SQPNP
        )
        assert fits[3].min() < 0.5
