"""A wall of small tags before a camera on an arm."""

from itertools import product

import numpy as np

import fgcalib
from fgcalib.common.geometry import exp_pose, invert, make_pose, rotation_matrix, transform
from fgcalib.read.arrays import board_of

CORNERS = 0.06 * np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]], float)
LENS = fgcalib.Intrinsics("pinhole", 1280, 1024, 700.0, 700.0, 640.0, 512.0)


def wall_of_tags(count, stations=16, seed=0, scale=1.0):
    """The recording, the true camera pose, and each tag's true pose."""
    rng, side = np.random.default_rng(seed), int(np.ceil(count**0.5))
    places = np.column_stack([*np.divmod(np.arange(count), side), np.zeros(count)]) / max(
        side - 1, 1
    )
    tags = make_pose(
        rotation_matrix(rng.normal(0, 0.2, (count, 3))), 0.8 * places + (-0.4, -0.4, 1.0)
    )
    camera = exp_pose([0.05, -0.1, 0.3, 0.02, -0.06, 0.08])
    cameras = exp_pose(rng.normal(size=(stations, 6)) * (0.15, 0.15, 0.6, 0.15, 0.15, 0.1))
    errors = exp_pose(rng.normal(size=(stations, 6)) * 3e-4)
    views = []
    for station, target in product(range(stations), range(count)):
        pixels = LENS.project(transform(invert(cameras[station]) @ tags[target], scale * CORNERS))
        if (np.abs(pixels - (640, 512)) < (630, 500)).all():
            noisy = rng.normal(pixels, 0.15)
            views.append(fgcalib.View(f"{station}/{target}", station, target=target, pixels=noisy))
    board = board_of(CORNERS)
    recording = fgcalib.Recording(
        [fgcalib.Camera(intrinsics=LENS, image_size=(1280, 1024))],
        [fgcalib.Target(f"tag{n}", board=board) for n in range(count)],
        [fgcalib.Station(pose) for pose in cameras @ invert(camera) @ errors],
        views,
    )
    return recording, camera, tags
