"""Following a scene's corners from one image of a video to the next.

Optical flow alone drifts by a pixel in a few seconds, and all features drift alike. So at each
keyframe, the patch that a feature began with is sought again.
"""

import cv2
import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask
from fgcalib.data.image import Image
from fgcalib.scene.patches import RADIUS, Patches, Sampler

MOST_FEATURES = 150
_WINDOW, _LEVELS = (15, 15), 4
_RETURN = 0.5  # pixels within which a feature that is followed back must arrive where it began
_SPACING = 0.04  # between features, as a share of the image's width
_WEAKEST = 0.02  # of the strongest corner
_MIN_CORRELATION = 0.97
_MAX_SHIFT = 3.0  # pixels from where the flow has the patch
_MAX_ZOOM = 1.8


class FeatureTracker:
    """A feature keeps its id for as long as it is followed."""

    def __init__(self) -> None:
        self._image: Image | None = None
        self._ids, self._pixels = np.empty(0, np.intp), np.empty((0, 2))
        self._warps = np.empty((0, 2, 2))
        self._patches: Patches | None = None
        self._rows = np.empty(0, np.intp)
        """Each feature's among the patches."""

    def follow(self, image: Image) -> None:
        """Go on to the next image, by Lucas and Kanade's method."""
        earlier, self._image = self._image, image.copy()  # a driver may reuse its buffer
        if earlier is not None and len(self._ids):
            pixels, is_found = _flow(earlier, image, self._pixels)
            back, is_found_again = _flow(image, earlier, pixels)
            is_true = np.hypot(*(back - self._pixels).T) < _RETURN
            self._keep(is_found & is_found_again & is_true, pixels)

    def features(self, first_id: int) -> tuple[Indices, Array]:
        """Those in the latest image. New ones fill its gaps, and count from `first_id`."""
        assert self._image is not None
        sampler, parts = Sampler(self._image, 1.0), []
        if self._patches and len(self._ids):
            patches = Patches._make(part[self._rows] for part in self._patches)
            pixels, correlations, self._warps = sampler.find(patches, self._pixels, self._warps)
            zooms = np.abs(np.log(np.linalg.svd(self._warps, compute_uv=False))).max(axis=1)
            is_near = np.hypot(*(pixels - self._pixels).T) < _MAX_SHIFT
            self._keep(
                (correlations > _MIN_CORRELATION) & is_near & (zooms < np.log(_MAX_ZOOM)), pixels
            )
            parts.append([part[self._rows] for part in self._patches])
        if len(corners := self._new_corners(self._image)):
            parts.append(list(sampler.cut(corners)))
            self._ids = np.append(self._ids, first_id + np.arange(len(corners)))
            self._pixels = np.vstack([self._pixels, corners])
            self._warps = np.vstack([self._warps, np.tile(np.eye(2), (len(corners), 1, 1))])
        self._patches = Patches(*map(np.concatenate, zip(*parts, strict=True))) if parts else None
        self._rows = np.arange(len(self._ids))
        return self._ids, self._pixels

    def _keep(self, kept: Mask, pixels: Array) -> None:
        self._ids, self._pixels = self._ids[kept], pixels[kept]
        self._warps, self._rows = self._warps[kept], self._rows[kept]

    def _new_corners(self, image: Image) -> Array:
        spacing, room = int(_SPACING * image.shape[1]) + 1, MOST_FEATURES - len(self._ids)
        free, border = np.zeros(image.shape, np.uint8), 2 * RADIUS
        free[border:-border, border:-border] = 255
        for column, row in self._pixels.astype(int).tolist():
            cv2.circle(free, (column, row), spacing, (0,), -1)
        corners = (
            cv2.goodFeaturesToTrack(image, room, _WEAKEST, spacing, mask=free) if room else None
        )
        return np.empty((0, 2)) if corners is None else np.asarray(corners[:, 0], float)


def _flow(start: Image, end: Image, pixels: Array) -> tuple[Array, Mask]:
    given = pixels.astype(np.float32)
    found, status, _ = cv2.calcOpticalFlowPyrLK(
        start, end, given, given.copy(), winSize=_WINDOW, maxLevel=_LEVELS
    )
    return np.asarray(found, float), status.ravel().astype(bool)
