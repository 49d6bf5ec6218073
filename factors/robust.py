"""The robust loss on pixels and other readings."""

import numpy as np

from .arrays import Array

# Gaussian noise puts 1 point in 450 past this distance, so good data loses nothing.
DEFAULT_ROBUST_THRESHOLD = 3.5


def robust_loss(residuals: Array, threshold: float | None) -> tuple[Array, Array | None]:
    """Twice the loss of whitened residuals (D, ..., N), and each point's root weight or None.

    The loss is summed over the last axis. It is quadratic up to the threshold and logarithmic
    after it, so the pull of an outlier falls with its distance.
    """
    squares = np.einsum("i...,i...->...", residuals, residuals)
    if threshold is None or squares.max() <= threshold**2:
        return squares.sum(axis=-1), None
    excess = np.maximum(squares / threshold**2, 1.0)
    return (squares / excess + threshold**2 * np.log(excess)).sum(axis=-1), excess**-0.5


def padded(rows: int, head: Array, loss: Array) -> Array:
    """`head` and a last entry that brings the squared norm up to `loss`."""
    residual = np.zeros(rows)
    residual[: len(head)] = head
    residual[-1] = np.sqrt(np.maximum(loss - head @ head, 0.0))
    return residual
