"""Places where two black and two white squares meet."""

import cv2
import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.data.image import Image
from fgcalib.detect.found import sample

_SMOOTHING = 1.2
_MAX_SADDLES = 20_000
_RING_ANGLES = np.arange(12) * np.pi / 6.0
_RING = 2.8 * np.column_stack([np.cos(_RING_ANGLES), np.sin(_RING_ANGLES)])


def find_saddles(grey: Image) -> tuple[Array, list[complex]]:
    """The saddle points, strongest first, each with the strength and phase of its pattern."""
    smooth = cv2.GaussianBlur(grey.astype(np.float32), (7, 7), _SMOOTHING)
    xx, yy = (cv2.Sobel(smooth, cv2.CV_32F, dx, 2 - dx, ksize=1) for dx in (2, 0))
    xy = cv2.Sobel(smooth, cv2.CV_32F, 1, 1, ksize=3, scale=0.25)
    strength = xy * xy
    strength -= xx * yy
    floor = max(0.05, 0.001 * float(strength.max()))
    peaks = (strength >= cv2.dilate(strength, np.ones((5, 5), np.uint8))) & (strength > floor)
    peaks[:3] = peaks[-3:] = peaks[:, :3] = peaks[:, -3:] = False
    at = np.flatnonzero(peaks)
    at = at[np.argsort(-strength.ravel()[at], kind="stable")[:_MAX_SADDLES]]

    width, flat = grey.shape[1], smooth.ravel()
    slope_x, slope_y = ((flat[at + step] - flat[at - step]) / 2.0 for step in (1, width))
    a, b, c, size = (image.ravel()[at] for image in (xx, xy, yy, strength))
    shift = np.column_stack([c * slope_x - b * slope_y, a * slope_y - b * slope_x]) / size[:, None]
    corners = (np.column_stack([at % width, at // width]) + shift)[np.hypot(*shift.T) < 1.5]

    ring = sample(smooth, corners[:, None] + _RING)
    twists = (ring * np.exp(2j * _RING_ANGLES)).mean(axis=1)
    asymmetry = np.sqrt(((ring[:, :6] - ring[:, 6:]) ** 2).mean(axis=1))
    crossing = asymmetry < 0.8 * np.abs(twists)
    corners, twists = corners[crossing], twists[crossing]
    # A corner midway between two pixels peaks at both.
    x, y = np.floor(corners + 0.25).T
    first = np.sort(np.unique(y * width + x, return_index=True)[1])
    return corners[first], twists[first].tolist()
