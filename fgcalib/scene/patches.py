"""Finding small patches of one image again in others, by least-squares matching."""

from typing import NamedTuple

import cv2
import numpy as np
from numpy.typing import NDArray

from fgcalib.common.geometry import Array
from fgcalib.data.image import Image

RADIUS = 11  # samples from a patch's centre to its rim
_SMOOTHING = 0.9  # samples
_STEPS = 12
_CONVERGED_STEP = 0.01  # samples
_WARP_SIGMA = 0.3  # of the affine terms in one step, which a plain corner does not determine

_GRID = np.mgrid[-RADIUS : RADIUS + 1, -RADIUS : RADIUS + 1][::-1].reshape(2, -1)
_OFFSETS = _GRID[:, np.hypot(*_GRID) <= RADIUS].astype(np.float32)
_WEIGHTS = np.exp(-0.5 * (np.hypot(*_OFFSETS) / (0.6 * RADIUS)) ** 2).astype(np.float32)
_WEIGHTS /= _WEIGHTS.sum()

Floats = NDArray[np.float32]


class Patches(NamedTuple):
    values: Floats
    """(N, S), with mean 0 and variance 1."""
    steps: Floats
    """(N, 6, S): from a difference of values to the change ``[x y xx xy yx yy]`` of the warp."""
    sensitivity: Array
    """How far a difference of unit size can move the centre, in pixels."""


class PatchMatches(NamedTuple):
    pixels: Array
    correlations: Array
    """With the patch; 0 where the search did not converge or left the image."""
    warps: Array


class Sampler:
    """An image, sampled `spacing` pixels apart."""

    def __init__(self, image: Image, spacing: float) -> None:
        self._image = cv2.GaussianBlur(image.astype(np.float32), (0, 0), _SMOOTHING * spacing)
        self._spacing = spacing

    def _sample(self, centres: Array, warps: Array) -> Floats:
        places = (self._spacing * warps).astype(np.float32) @ _OFFSETS
        places += centres[:, :, None].astype(np.float32)
        x, y = (np.ascontiguousarray(places[:, axis]) for axis in (0, 1))
        values = cv2.remap(self._image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        return np.asarray(values, np.float32)

    def cut(self, centres: Array) -> Patches:
        """The patches around these pixels (N, 2)."""
        upright = np.tile(np.eye(2), (len(centres), 1, 1))
        values, contrast = _normalised(self._sample(centres, upright))
        by_x, by_y = (
            (self._sample(centres + half, upright) - self._sample(centres - half, upright))
            / contrast
            for half in np.eye(2) * self._spacing / 2.0
        )
        x, y = _OFFSETS
        slopes = np.stack([by_x, by_y, by_x * x, by_x * y, by_y * x, by_y * y], axis=1)
        # Brightness and contrast are free, so their effect is projected out.
        slopes -= (slopes @ _WEIGHTS)[..., None]
        slopes -= (slopes @ (_WEIGHTS * values)[..., None]) * values[:, None]
        damping = np.diag([1e-9] * 2 + [1e-3 / _WARP_SIGMA**2] * 4)
        inverse = np.linalg.inv((slopes * _WEIGHTS) @ slopes.swapaxes(1, 2) + damping)
        sensitivity = self._spacing * np.sqrt(np.abs(np.linalg.eigvalsh(inverse[:, :2, :2])[:, 1]))
        return Patches(values, (inverse @ (slopes * _WEIGHTS)).astype(np.float32), sensitivity)

    def find(self, patches: Patches, centres: Array, warps: Array) -> PatchMatches:
        """Where the patches are, from guesses of their centres and affine warps (N, 2, 2)."""
        centres, warps = centres.copy(), warps.copy()
        correlations, active = np.zeros(len(centres)), np.arange(len(centres))
        for _ in range(_STEPS):
            if not len(active):
                break
            values = _normalised(self._sample(centres[active], warps[active]))[0]
            wanted = patches.values[active]
            step = (patches.steps[active] @ (values - wanted)[..., None])[..., 0]
            # The step is the patch's, so the image's warp takes its inverse.
            change = np.eye(2) + step[:, 2:].clip(-0.2, 0.2).reshape(-1, 2, 2)
            warps[active] = warps[active] @ np.linalg.inv(change)
            shift = warps[active] @ step[:, :2, None].clip(-1.5, 1.5)
            centres[active] -= self._spacing * shift[..., 0]
            converged = np.abs(step[:, :2]).max(axis=1) < _CONVERGED_STEP
            correlations[active[converged]] = (values * wanted)[converged] @ _WEIGHTS
            active = active[~converged]
        reach = RADIUS * self._spacing * np.linalg.norm(warps, axis=2)
        inside = (centres >= reach) & (centres + reach <= np.array(self._image.shape[::-1]) - 1)
        return PatchMatches(centres, correlations * inside.all(axis=1), warps)


def _normalised(values: Floats) -> tuple[Floats, Floats]:
    centred = values - (values @ _WEIGHTS)[:, None]
    contrast = np.sqrt(centred**2 @ _WEIGHTS)[:, None] + np.float32(1e-3)
    return centred / contrast, contrast
