"""Pictures of a room with patterned walls, for a robot that has no target to look at."""

import cv2
import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.data.image import Image
from fgcalib.data.intrinsics import Intrinsics

CORNERS = np.array([[-3.5, -3.0, 0.0], [3.5, 3.0, 2.6]])
"""The lowest and the highest, in metres."""
_TEXEL, _TEXELS = 0.008, 2048
_PATCHES = 5000
_NOISE = 2.0  # grey levels


class Room:
    def __init__(self, lens: Intrinsics, rng: np.random.Generator) -> None:
        paint = np.full((_TEXELS, _TEXELS), 128, np.uint8)
        for x, y, width, height, grey in rng.random((_PATCHES, 5)).tolist():
            left, top = int(x * _TEXELS), int(y * _TEXELS)
            paint[top : top + int(12 + 60 * height), left : left + int(12 + 60 * width)] = (
                30 + 195 * grey
            )
        self._paint, self._rng = cv2.GaussianBlur(paint, (0, 0), 1.0), rng
        pixels = np.mgrid[: lens.height, : lens.width][::-1].reshape(2, -1).T
        self._rays = lens.unproject(pixels).astype(np.float32).reshape(lens.height, -1, 3)

    def image(self, rows: Array) -> Image:
        """`rows` (K, height, 4, 4) has room_from_camera of each row, at K instants."""
        grey = np.mean([self._instant(poses.astype(np.float32)) for poses in rows], axis=0)
        return np.asarray((grey + self._rng.normal(0.0, _NOISE, grey.shape)).clip(0, 255), np.uint8)

    def _instant(self, poses: Array) -> Array:
        rays = (poses[:, :3, :3] @ self._rays.swapaxes(1, 2)).swapaxes(0, 1)
        origins, (low, high) = (
            poses[:, :3, 3].T[..., None],
            CORNERS.astype(np.float32)[..., None, None],
        )
        reaches = np.maximum((low - origins) / (rays + 1e-9), (high - origins) / (rays + 1e-9))
        reach = reaches.min(axis=0)
        x, y, z = origins + reach * rays
        is_level = reaches[2] == reach
        places = np.where(is_level, x, x + y), np.where(is_level, y + 6.0, z)
        column, row = (np.asarray((place + 7.0) / _TEXEL, np.float32) for place in places)
        return np.asarray(cv2.remap(self._paint, column, row, cv2.INTER_LINEAR), np.float32)
