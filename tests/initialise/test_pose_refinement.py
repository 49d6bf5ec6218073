import cv2
import numpy as np
from scipy.optimize import least_squares

from fgcalib import Intrinsics, parse_target
from fgcalib.common.geometry import exp_pose, make_pose, pose_difference, transform
from fgcalib.sensors.pose_refinement import refine_poses

LENS = Intrinsics("opencv5", 1280, 1024, 900.0, 905.0, 640.0, 500.0, (-0.2, 0.1, 1e-3, 0.0, 0.0))
POINTS = parse_target("chessboard:7x5:30mm").points


def noisy_views(count):
    rng = np.random.default_rng(0)
    poses = exp_pose(rng.normal(size=(count, 6)) * (0.3, 0.3, 0.3, 0.03, 0.03, 0.03))
    poses[:, 2, 3] += 0.6
    pixels = np.array([LENS.project(transform(pose, POINTS)) for pose in poses])
    starts = poses @ exp_pose(rng.normal(size=(count, 6)) * 0.01)
    return starts, pixels + rng.normal(size=pixels.shape) * 0.5


def opencv_residuals(pose, pixels):
    lens = LENS.camera_matrix, np.array(LENS.distortion)
    return (cv2.projectPoints(POINTS, pose[:3], pose[3:], *lens)[0][:, 0] - pixels).ravel()


def test_it_reaches_the_minimum_that_scipy_finds_with_opencvs_projection():
    for start, pixels in zip(*noisy_views(5), strict=True):
        first = np.append(cv2.Rodrigues(start[:3, :3])[0], start[:3, 3])
        best = least_squares(opencv_residuals, first, args=(pixels,), ftol=1e-14, xtol=1e-14).x
        expected = make_pose(cv2.Rodrigues(best[:3])[0], best[3:])
        refined = refine_poses(start, POINTS, pixels, LENS, steps=6)
        assert np.abs(pose_difference(expected, start)).max() > 1e-3
        assert np.abs(pose_difference(expected, refined)).max() < 1e-6


def test_a_degenerate_view_leaves_the_rest_of_a_stack_alone():
    starts, pixels = noisy_views(3)
    points = np.array([POINTS, POINTS, POINTS * 0.0])
    stacked = refine_poses(starts, points, pixels, LENS)
    for number in range(2):
        alone = refine_poses(starts[number], POINTS, pixels[number], LENS)
        np.testing.assert_allclose(stacked[number], alone, atol=1e-12)
