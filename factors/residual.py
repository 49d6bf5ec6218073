"""The factor for a measurement that is described by its residuals alone."""

from collections.abc import Callable

import gtsam
import numpy as np

from .arrays import Array
from .chain import Chain
from .custom import Jacobians, key_or_vector, vector_at, vector_keys, whitened_factor
from .robust import DEFAULT_ROBUST_THRESHOLD, padded, robust_loss

_STEP = 1e-6  # radians and metres, and of a parameter's size


def residual_slopes(
    residuals: Callable[[Array, Array], Array], pose: Array, parameters: Array
) -> Array:
    """(N, D, 6 + P): by the pose's right perturbation and by the parameters, numerically."""
    moves = [
        gtsam.Pose3.Expmap(step).matrix() for step in _STEP * np.vstack([np.eye(6), -np.eye(6)])
    ]
    columns = [
        (residuals(pose @ ahead, parameters) - residuals(pose @ back, parameters)) / (2.0 * _STEP)
        for ahead, back in zip(moves[:6], moves[6:], strict=True)
    ]
    for step in np.diag(_STEP * np.maximum(np.abs(parameters), 1.0)):
        change = residuals(pose, parameters + step) - residuals(pose, parameters - step)
        columns.append(change / (2.0 * step.max()))
    return np.stack(columns, axis=-1)


def residual_factor(
    chain: Chain,
    residuals: Callable[[Array, Array], Array],
    parameters: "int | Array",
    shape: tuple[int, int],
    sigma: float,
    *,
    robust_threshold: float | None = DEFAULT_ROBUST_THRESHOLD,
) -> gtsam.CustomFactor:
    """One factor for N readings of D numbers each, with numerical derivatives.

    Args:
        residuals: from the chain's 4×4 pose and the parameters, to expected minus measured (N, D).
        parameters: the key of a vector variable, or its value.
        shape: N and D.
        sigma: the standard deviation of each number.
        robust_threshold: the distance, in sigmas, past which a reading is weighted down.
    """
    parameters, rows = key_or_vector(parameters), shape[0] * shape[1] + 1

    def residual(values: gtsam.Values, jacobians: Jacobians | None) -> Array:
        links: Jacobians | None = None if jacobians is None else []
        pose, vector = chain.evaluate(values, links).matrix(), vector_at(values, parameters)
        whitened = residuals(pose, vector) / sigma
        loss, root_weights = robust_loss(whitened.T, robust_threshold)
        weights = (np.ones(shape[0]) if root_weights is None else root_weights)[:, None]
        if jacobians is not None and links is not None:
            slopes = residual_slopes(residuals, pose, vector) * weights[..., None] / sigma
            block = np.pad(slopes.reshape(rows - 1, -1), ((0, 1), (0, 0)))
            jacobians.extend((key, block[:, :6] @ link) for key, link in links)
            if isinstance(parameters, int):
                jacobians.append((parameters, block[:, 6:]))
        return padded(rows, (whitened * weights).ravel(), loss)

    return whitened_factor(chain.keys + vector_keys(parameters), rows, residual)
