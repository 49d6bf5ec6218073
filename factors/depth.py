"""The factor for measured depths of known points."""

import gtsam
import numpy as np

from .arrays import Array
from .chain import Chain
from .custom import Jacobians, key_or_vector, vector_at, vector_keys, whitened_factor


def depth_factor(
    camera_from_target: Chain,
    points: Array,
    depths: Array,
    sqrt_information: Array,
    correction: "int | Array",
    *,
    shape: tuple[int, Array] | None = None,
) -> gtsam.CustomFactor:
    """Ties the z of known points in the camera frame to a 3D camera's depths.

    With a `view_factor` for their directions, this is a measurement of points in space whose noise
    differs along the ray. Many rows are reduced as in `view_factor`.

    Args:
        points: (N, 3) in the target frame.
        depths: (N,).
        sqrt_information: (rows, N).
        correction: the key of a vector variable ``[s, o]``, or its value. The camera measures
            ``(1 + s) * z + o``.
        shape: as for `view_factor`.
    """
    correction, bends = key_or_vector(correction), 0 if shape is None else len(shape[1])
    rows = min(len(sqrt_information), 9 + bends)

    def residual(values: gtsam.Values, jacobians: Jacobians | None) -> Array:
        links: Jacobians | None = None if jacobians is None else []
        *axis, distance = camera_from_target.evaluate(values, links).matrix()[2]
        bent = points + np.tensordot(values.atVector(shape[0]), shape[1], 1) if shape else points
        (excess, offset), z = vector_at(values, correction), bent @ axis + distance
        slopes = [np.cross(bent, axis), np.tile(axis, (len(z), 1))]
        slopes += [(shape[1] @ axis).T] if shape else []
        gaps = (1.0 + excess) * z + offset - depths
        block = sqrt_information @ np.column_stack(
            [(1.0 + excess) * np.hstack(slopes), z, np.ones(len(z)), gaps]
        )
        if rows < len(block):
            block = np.asarray(np.linalg.qr(block, mode="r"))
        if jacobians is not None and links is not None:
            jacobians.extend((key, block[:, :6] @ link) for key, link in links)
            if shape:
                jacobians.append((shape[0], block[:, 6:-3]))
            if isinstance(correction, int):
                jacobians.append((correction, block[:, -3:-1]))
        return np.asarray(block[:, -1])

    keys = camera_from_target.keys + vector_keys(correction, shape[0] if shape else None)
    return whitened_factor(keys, rows, residual)
