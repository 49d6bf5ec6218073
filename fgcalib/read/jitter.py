"""A camera's stamps, moved to its steady frame rate."""

import numpy as np

from fgcalib.common.geometry import Array

_WINDOW = 121  # frames, over which the rate is taken as steady
_PERIODS = np.linspace(0.92, 1.08, 321)  # as shares of the median step
_MIN_STEADINESS = 0.45  # a jitter of a fifth of the period leaves this, and random times 0.1


def steady_times(times: Array) -> list[float]:
    """Stamps that keep to no rate stay as they are.

    Each stamp is a phase of the frame period, so frames that were dropped do no harm.
    """
    if len(times) < _WINDOW or not (step := np.median(np.diff(times))) > 0.0:
        return list(times.tolist())
    elapsed, periods = times - times[0], step * _PERIODS
    period = periods[
        np.abs(np.exp(2j * np.pi * elapsed[: 2 * _WINDOW] / periods[:, None]).sum(axis=1)).argmax()
    ]
    phases = np.exp(2j * np.pi * elapsed / period)
    steady = np.convolve(phases, np.ones(_WINDOW) / _WINDOW, "same")
    is_steady = np.abs(steady) * _WINDOW > _MIN_STEADINESS * np.convolve(
        np.ones(len(times)), np.ones(_WINDOW), "same"
    )
    jitter = np.angle(phases * steady.conj()) * period / (2.0 * np.pi)
    return list((times - jitter * is_steady).tolist())
