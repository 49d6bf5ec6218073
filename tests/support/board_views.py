"""Rendered views of boards, and their detections' errors against the truth."""

import numpy as np

from fgcalib.common.geometry import make_pose, rotation_matrix, transform
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.simulation.render import render_view

CAMERA = Intrinsics("opencv5", 640, 480, 600, 600, 322, 237, (-0.2, 0.05, 0, 0, 0))
SPECS = [
    "chessboard:9x6:25mm",
    "chessboard:5x5:25mm",
    "charuco:7x5:25mm:18mm:DICT_5X5_250",
    "charuco:6x4:25mm:18mm:DICT_4X4_50:legacy",
    "circles:7x5:20mm",
    "acircles:4x11:40mm",
    "acircles:4x8:40mm",
    "apriltag:36h11:48mm:10",
    "aruco:DICT_4X4_50:48mm:7",
    "arucogrid:4x3:28mm:7mm:DICT_6X6_250:5",
    "aprilgrid:4x3:30mm:9mm",
]


def board_pose(board, *, size=0.6, tilt=25.0, spin=20.0, shift=(0.02, -0.01)):
    """The sheet's diagonal spans `size` of CAMERA's width. Angles are in degrees."""
    bounds = board.artwork().bounds
    distance = np.linalg.norm(bounds[2:] - bounds[:2]) / size * CAMERA.fx / CAMERA.width
    rotation = rotation_matrix(np.radians(tilt) * np.array([0.6, 0.8, 0.0]))
    rotation = rotation @ rotation_matrix([0.0, 0.0, np.radians(spin)])
    centre = distance * np.array([*shift, 1.0])
    return make_pose(rotation, centre - rotation @ board.points.mean(axis=0))


def view(board, camera=CAMERA, **placement):
    """An image of the board, and the true pixels of its points."""
    pose = board_pose(board, **placement)
    image = render_view(board, camera, pose, np.random.default_rng(0))
    return image, camera.project(transform(pose, board.points))


def errors(detection, board, truth):
    """Detected minus true pixels, under the symmetry that fits best."""
    assert detection.problem is None
    options = [
        detection.pixels - truth[symmetry.true_ids[detection.point_ids]]
        for symmetry in board.symmetries()
    ]
    return min(options, key=np.linalg.norm)
