"""Pictures of a board through a lens, accurate to a few hundredths of a pixel."""

from functools import lru_cache

import cv2
import numpy as np
from numpy.typing import NDArray

from fgcalib.common.geometry import Array, exp_pose, pose_difference
from fgcalib.data.image import Image
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.errors import InputError
from fgcalib.targets.artwork import Artwork
from fgcalib.targets.board import Board

BLACK, WHITE, BACKGROUND = 25.0, 225.0, 120.0
_BLUR = 0.7
"""The standard deviation of the lens's blur, in pixels."""
_BLOCK = 4
"""Rays are traced through the centres of blocks of this many pixels, and interpolated between."""
_SAMPLES = 2
"""Samples along one side of a pixel."""
_MAX_TEXELS = 4096


def render_view(
    board: Board,
    intrinsics: Intrinsics,
    camera_from_target: Array,
    rng: np.random.Generator,
    *,
    noise: float = 1.0,
) -> Image:
    """A grey image of `board`, with Gaussian `noise` in grey levels.

    For a rolling shutter, `camera_from_target` has the poses (2, 4, 4) at the first and last row.
    """
    if min(intrinsics.width, intrinsics.height) <= 0:
        raise InputError("Rendering needs intrinsics with the image's width and height.")
    artwork = board.artwork()
    rays = _rays(intrinsics)
    if camera_from_target.ndim == 3:
        shares = ((np.arange(len(rays)) - 0.5) * _BLOCK - 0.5) / (intrinsics.height - 1)
        motion = exp_pose(np.outer(shares, pose_difference(*camera_from_target)))
        camera_from_target = camera_from_target[0] @ motion
    on_board = _trace(rays, camera_from_target)
    canvas = np.full([side * _BLOCK for side in on_board.shape[:2]], BACKGROUND, np.float32)
    bounds = artwork.bounds
    hit = np.asarray(((on_board > bounds[:2]) & (on_board < bounds[2:])).all(axis=-1))
    if hit.any():
        x, y, width, height = cv2.boundingRect(hit.astype(np.uint8))
        left, top = max(x - 3, 0), max(y - 3, 0)
        window = np.s_[top : y + height + 3, left : x + width + 3]
        patch = _shade(artwork, on_board[window], hit[window])
        canvas[top * _BLOCK :, left * _BLOCK :][: patch.shape[0], : patch.shape[1]] = patch
    image = canvas[_BLOCK:, _BLOCK:][: intrinsics.height, : intrinsics.width]
    if noise:
        image = image + np.float32(noise) * rng.standard_normal(image.shape, np.float32)
    grey: Image = np.rint(image).clip(0, 255).astype(np.uint8)
    return grey


@lru_cache(maxsize=4)
def _rays(intrinsics: Intrinsics) -> Array:
    """The rays of the blocks of the image and of a ring around it; NaN where the lens has none."""
    u, v = (
        (np.arange(-1, side // _BLOCK + 2) + 0.5) * _BLOCK - 0.5
        for side in (intrinsics.width, intrinsics.height)
    )
    pixels = np.stack(np.meshgrid(u, v), axis=-1).reshape(-1, 2)
    with np.errstate(all="ignore"):
        rays = intrinsics.unproject(pixels)
        rays[~(np.abs(intrinsics.project(rays) - pixels).max(axis=1) < 1e-3)] = np.nan
    return rays.reshape(len(v), len(u), 3)


def _trace(rays: Array, camera_from_target: Array) -> Array:
    """Where the rays meet the board's printed face, as x and y; NaN where they do not."""
    rotation = camera_from_target[..., :3, :3]
    camera = -camera_from_target[..., None, :3, 3] @ rotation
    directions = rays @ rotation
    is_facing = (directions[..., 2:] > 1e-9) & (camera[..., 2:] < 0)
    approach = np.where(is_facing, directions[..., 2:], np.nan)
    on_board: Array = camera[..., :2] - camera[..., 2:] * directions[..., :2] / approach
    return on_board


def _shade(artwork: Artwork, on_board: Array, hit: NDArray[np.bool_]) -> NDArray[np.float32]:
    """The pixels of the blocks that see the board at `on_board`."""
    bounds = artwork.bounds
    # Texels as wide as the gaps between samples: finer ones would alias.
    strides = [np.linalg.norm(np.gradient(on_board, axis=axis)[hit], axis=-1) for axis in (0, 1)]
    stride = np.median(np.nan_to_num(np.maximum(*strides))) / (_BLOCK * _SAMPLES)
    texel = max(float(stride), float((bounds[2:] - bounds[:2]).max()) / _MAX_TEXELS)
    texels = np.nan_to_num((on_board - bounds[:2]) / texel - 0.5, nan=-1e9).clip(-1e9, 1e9)
    zoom = _BLOCK * _SAMPLES
    x, y = (
        cv2.resize(texels[..., axis].astype(np.float32), None, fx=zoom, fy=zoom) for axis in (0, 1)
    )
    texture = _texture(artwork, texel)
    samples = cv2.remap(texture, x, y, cv2.INTER_LINEAR, borderValue=(BACKGROUND,))
    samples = cv2.GaussianBlur(samples, (0, 0), _BLUR * _SAMPLES)
    shrink = 1.0 / _SAMPLES
    patch = cv2.resize(samples, None, fx=shrink, fy=shrink, interpolation=cv2.INTER_AREA)
    return np.asarray(patch, np.float32)


def _texture(artwork: Artwork, texel: float) -> NDArray[np.float32]:
    """The artwork's grey levels, each texel by the share of it that is black."""
    origin, far = artwork.bounds.reshape(2, 2)
    width, height = np.ceil((far - origin) / texel).astype(int)
    ink = np.zeros((height + 1, width + 1), np.float32)
    # A rectangle is the running sum of four signed impulses at its corners.
    edges = (artwork.rectangles - np.tile(origin, 2)) / texel
    whole, part = np.floor(edges).astype(int), edges % 1.0
    for x, y, sign in ((0, 1, 1), (2, 1, -1), (0, 3, -1), (2, 3, 1)):
        for right, down in np.ndindex(2, 2):
            share = np.abs(1 - right - part[:, x]) * np.abs(1 - down - part[:, y])
            np.add.at(ink, (whole[:, y] + down, whole[:, x] + right), sign * share)
    ink = cv2.integral(ink, sdepth=cv2.CV_32F)[1:-1, 1:-1].astype(np.float32, copy=False)
    for x, y, radius in (artwork.discs - [*origin, 0.0]) / texel:
        left, top = max(int(x - radius) - 1, 0), max(int(y - radius) - 1, 0)
        tile = ink[top : int(y + radius) + 2, left : int(x + radius) + 2]
        rows, columns = np.indices(tile.shape) + 0.5
        tile += (radius + 0.5 - np.hypot(columns + left - x, rows + top - y)).clip(0.0, 1.0)
    return np.asarray(WHITE - (WHITE - BLACK) * ink, np.float32)
