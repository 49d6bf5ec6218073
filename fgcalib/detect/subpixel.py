"""Sub-pixel centres of chessboard corners and dots, from their symmetry under a half turn.

The symmetry survives perspective, blur, overexposure and ink spread, all of which move edges.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fgcalib.common.geometry import Array, Mask
from fgcalib.data.image import Image

_HALF_SAMPLES = 7
"""A window is sampled at up to this many places on each side of its centre."""
_SMOOTHING = 0.8
"""The width of the Gaussian that interpolates the image, in gaps between samples."""
_ITERATIONS = 8
_CONVERGED_STEP = 0.08
"""A step this small, in gaps between samples, ends the iteration."""
_LEAST_REACH = 2.5
_MAX_ASYMMETRY = 0.35
_SHADING_PRIOR = 1e-4
_PHASES = 16
_CHUNK = 128


class Centres(NamedTuple):
    pixels: Array
    good: Mask
    """False where there is no symmetric pattern: hidden, glaring or outside the image."""


def symmetric_centres(
    grey: Image, guesses: Array, windows: Array, *, arm: float | None = None
) -> Centres:
    """The centres of symmetry near `guesses` (N, 2).

    Each of `windows` (N, 2, 2) maps the unit disc to the pixel offsets that are looked at. With
    `arm`, only a cross along the disc's axes counts, whose arms have that half width.
    """
    size = np.array(grey.shape[::-1])
    reach = np.linalg.norm(windows, axis=2).max(axis=1)
    usable = ((guesses > 2.0) & (guesses < size - 3.0)).all(axis=1) & (reach < size.max())
    usable &= np.abs(np.linalg.det(windows)) > 0.1
    pixels, asymmetry = guesses.copy(), np.full(len(guesses), np.inf)
    indices = np.flatnonzero(usable)
    # Windows of like size share a grid of samples.
    indices = indices[reach[indices].argsort(kind="stable")]
    while len(indices):
        alike = np.count_nonzero(reach[indices[:_CHUNK]] <= 1.3 * reach[indices[0]])
        chunk, indices = indices[:alike], indices[alike:]
        pixels[chunk], asymmetry[chunk] = _refine(grey, guesses[chunk], windows[chunk], arm)
    good = asymmetry < _MAX_ASYMMETRY
    if good.any():
        # What covers a point can be symmetric itself, but seldom around the expected place.
        moves = np.linalg.norm(pixels - guesses, axis=1)
        good &= moves <= max(1.5, 5.0 * np.median(moves[good]))
        good &= asymmetry < max(0.08, 3.5 * np.median(asymmetry[good]))
    return Centres(pixels, good)


def limit_windows(windows: Array, grey: Image) -> Array:
    """Shrink windows around corners to a size over which a lens leaves edges straight."""
    most = max(10.0, max(grey.shape) / 120.0)
    lengths = np.linalg.norm(windows, axis=1, keepdims=True)
    limited: Array = windows * (most / np.maximum(lengths, most))
    return limited


def _refine(grey: Image, guesses: Array, windows: Array, arm: float | None) -> tuple[Array, Array]:
    reach = max(float(np.linalg.norm(windows, axis=2).max()), _LEAST_REACH + 1)
    half = min(_HALF_SAMPLES, int(reach))
    gap = max(1.0, reach / (_HALF_SAMPLES + 1))
    steps = np.arange(-half, half + 1, dtype=np.float64) * gap
    # One of each pair of opposite samples.
    offsets = np.stack(np.meshgrid(steps, steps)).reshape(2, -1)[:, : len(steps) ** 2 // 2]
    weights = _weights(offsets, windows, arm)
    room = np.minimum(guesses, np.array(grey.shape[::-1]) - 1.0 - guesses) - gap
    weights *= (np.abs(offsets) <= room[:, :, None]).all(axis=1)

    pixels, asymmetry = guesses.copy(), np.full(len(guesses), np.inf)
    active = np.arange(len(guesses))
    resample = _Resampler(steps, _SMOOTHING * gap)
    for _ in range(_ITERATIONS):
        pixels[active] = np.rint(pixels[active] * _PHASES) / _PHASES
        samples = resample(grey, pixels[active])
        step, step_asymmetry = _step(samples, offsets / reach, weights[active])
        length = np.linalg.norm(step, axis=1)
        pixels[active] += step * (1.5 * gap / np.maximum(length, 1.5 * gap))[:, None]
        converged = length < _CONVERGED_STEP * gap
        asymmetry[active[converged]] = step_asymmetry[converged]
        active = active[~converged]
        if not len(active):
            break
    asymmetry[np.linalg.norm(pixels - guesses, axis=1) > max(2.5, 0.6 * reach)] = np.inf
    return pixels, asymmetry


def _weights(offsets: Array, windows: Array, arm: float | None) -> NDArray[np.float32]:
    to_disc = np.linalg.inv(windows)
    pixels_per_unit = 1.0 / np.linalg.norm(to_disc, axis=2, keepdims=True)
    across = np.abs(to_disc @ offsets) * pixels_per_unit
    squares = (across / np.maximum(pixels_per_unit, _LEAST_REACH)) ** 2
    weights = np.maximum(1.0 - (squares[:, 0] + squares[:, 1]) ** 2, 0.0)
    if arm is not None:
        squares = (across / np.maximum(arm * pixels_per_unit, 1.5)) ** 2
        weights *= np.maximum(1.0 - np.minimum(squares[:, 0], squares[:, 1]), 0.0)
    return np.asarray(weights, np.float32)


class _Resampler:
    """Samples the smoothed image and its slopes on a square grid around any centres.

    The Gaussian is separable, so a patch between two small matrices gives the whole grid.
    """

    def __init__(self, steps: Array, sigma: float) -> None:
        self.radius = int(np.ceil(steps[-1] + 3.5 * sigma))
        taps = np.arange(-self.radius, self.radius + 1) - steps[:, None]
        distance = (taps - (np.arange(_PHASES) / _PHASES - 0.5)[:, None, None]) / sigma
        # The floor keeps the far taps from becoming denormal numbers, which are slow.
        kernel = np.exp(np.maximum(-0.5 * distance * distance, -20.0))
        kernel /= kernel.sum(axis=2, keepdims=True)
        slope = kernel * (distance - (kernel * distance).sum(axis=2, keepdims=True)) / sigma
        self.down = np.concatenate([kernel, slope], axis=1).astype(np.float32)
        self.across, self.across_slope = (
            np.ascontiguousarray(matrix.swapaxes(1, 2), np.float32) for matrix in (kernel, slope)
        )

    def __call__(self, grey: Image, centres: Array) -> list[NDArray[np.float32]]:
        """Values, x slopes and y slopes (N, K²), at centres that are multiples of 1/_PHASES."""
        nearest, phase = np.divmod(np.rint((centres + 0.5) * _PHASES).astype(np.intp), _PHASES)
        patches = _patches(grey, nearest, self.radius).astype(np.float32)
        smooth, slope = np.split(self.down[phase[:, 1]] @ patches, 2, axis=1)
        across = self.across[phase[:, 0]]
        grids = smooth @ across, smooth @ self.across_slope[phase[:, 0]], slope @ across
        return [grid.reshape(len(centres), -1) for grid in grids]


def _patches(grey: Image, centres: NDArray[np.intp], radius: int) -> Image:
    side = 2 * radius + 1
    starts = centres - radius
    if starts.min() >= 0 and (starts.max(axis=0) + side <= grey.shape[::-1]).all():
        return np.asarray(sliding_window_view(grey, (side, side))[starts[:, 1], starts[:, 0]])
    x, y = ((starts[:, k, None] + np.arange(side)).clip(0, grey.shape[1 - k] - 1) for k in (0, 1))
    return np.asarray(grey[y[:, :, None], x[:, None, :]])


def _step(
    samples: list[NDArray[np.float32]], offsets: Array, weights: NDArray[np.float32]
) -> tuple[Array, Array]:
    """A Gauss-Newton step towards symmetry, and the asymmetry left, relative to the contrast."""
    count = weights.shape[1]
    values, slope_x, slope_y = ((grid[:, :count], grid[:, :count:-1]) for grid in samples)
    level = values[0] + values[1]
    columns = np.empty((len(weights), 5, count), np.float32)
    columns[:, 0], columns[:, 1] = slope_x[0] - slope_x[1], slope_y[0] - slope_y[1]
    # Uneven light multiplies the pattern by a ramp, which must not be mistaken for a shift.
    columns[:, 2:4] = level[:, None] * offsets.astype(np.float32)
    columns[:, 4] = values[1] - values[0]
    sums = ((columns * weights[:, None]) @ columns.swapaxes(1, 2)).astype(float)
    normal = sums[:, :4, :4] * (1.0 + np.diag([0, 0, _SHADING_PRIOR, _SHADING_PRIOR]))
    solution = np.linalg.solve(normal + 1e-6 * np.eye(4), sums[:, :4, 4:])[..., 0]
    left = np.maximum(sums[:, 4, 4] - (solution * sums[:, :4, 4]).sum(axis=1), 0.0)
    total = weights.sum(axis=1) + 1e-9
    level -= ((weights * level).sum(axis=1) / total)[:, None]
    contrast = (weights * level * level).sum(axis=1)
    # A blank patch or a lone line is symmetric too, but does not fix a point.
    pinned = np.linalg.det(sums[:, :2, :2]) > 0.025 * (sums[:, 0, 0] + sums[:, 1, 1]) ** 2
    asymmetry = np.sqrt(left / (contrast + 1e-9))
    return solution[:, :2], np.where(pinned & (contrast > 4.0 * total), asymmetry, np.inf)
