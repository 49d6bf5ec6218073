"""A camera's stamps, moved to its steady frame rate."""

import numpy as np

from fgcalib.common.geometry import Array

_WINDOW = STAMPS_NEEDED = 121  # frames, over which the rate is taken as steady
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


def latest_jitter(times: Array) -> float:
    """How much later than the steady rate the last of these ascending stamps is."""
    steady = np.array(steady_times(times)) - times[-1]
    if steady[-1] == 0.0:
        return 0.0
    # The last stamp has neighbours on one side only, so the rate is carried there by a line.
    steps = np.diff(steady)
    frames = np.cumsum([0.0, *np.round(steps / np.median(steps))])
    jitter = -float(np.polyfit(frames - frames[-1], steady, 1)[1])
    return jitter if abs(jitter + steady[-1]) < 0.1 * np.median(steps) else -float(steady[-1])
