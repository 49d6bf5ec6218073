"""Following a scene's corners from one image of a video to the next."""

import cv2
import numpy as np

from fgcalib.common.geometry import Array, Indices
from fgcalib.data.image import Image

MOST_FEATURES = 200
_WINDOW, _LEVELS = (15, 15), 4  # a small window drifts less as the view changes
_RETURN = 0.3  # pixels within which a feature that is followed back must arrive where it began
_BORDER = 8  # pixels
_SPACING = 0.03  # of the image's width
_WEAKEST = 0.02  # of the strongest corner


class FeatureTracker:
    """Lucas and Kanade's method. A feature keeps its id for as long as it is followed."""

    def __init__(self) -> None:
        self._image: Image | None = None
        self._ids, self._pixels = np.empty(0, np.intp), np.empty((0, 2), np.float32)

    def follow(self, image: Image) -> None:
        """Go on to the next image."""
        earlier, self._image = self._image, image.copy()  # a driver may reuse its buffer
        if earlier is None or not len(self._ids):
            return
        pixels, is_found = _flow(earlier, image, self._pixels)
        back, is_found_again = _flow(image, earlier, pixels)
        is_inside = (pixels >= _BORDER) & (pixels < np.subtract(image.shape[::-1], _BORDER))
        kept = is_found & is_found_again & is_inside.all(axis=1)
        kept &= np.hypot(*(back - self._pixels).T) < _RETURN
        self._ids, self._pixels = self._ids[kept], pixels[kept]

    def features(self, first_id: int) -> tuple[Indices, Array]:
        """Those in the latest image. New ones fill its gaps, and count from `first_id`."""
        assert self._image is not None
        spacing, room = int(_SPACING * self._image.shape[1]) + 1, MOST_FEATURES - len(self._ids)
        free = np.zeros(self._image.shape, np.uint8)
        free[2 * _BORDER : -2 * _BORDER, 2 * _BORDER : -2 * _BORDER] = 255
        for column, row in self._pixels.astype(int).tolist():
            cv2.circle(free, (column, row), spacing, (0,), -1)
        corners = cv2.goodFeaturesToTrack(self._image, max(room, 1), _WEAKEST, spacing, mask=free)
        if room and corners is not None:
            self._ids = np.append(self._ids, first_id + np.arange(len(corners)))
            self._pixels = np.vstack([self._pixels, np.asarray(corners[:, 0], np.float32)])
        return self._ids, self._pixels.astype(float)


def _flow(start: Image, end: Image, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    found, status, _ = cv2.calcOpticalFlowPyrLK(
        start, end, pixels, pixels.copy(), winSize=_WINDOW, maxLevel=_LEVELS
    )
    return found, status.ravel().astype(bool)
