"""Factors on measured poses and measured points."""

from collections.abc import Callable
from typing import NamedTuple

import gtsam
import numpy as np

from .arrays import Array
from .chain import Chain
from .custom import Jacobians, whitened_factor


class PoseModel(NamedTuple):
    """A measured pose that depends on unknowns, such as a clock offset or link lengths."""

    key: int
    """The vector variable with the K unknowns."""
    predict: Callable[[Array], tuple[Array, Array]]
    """From the unknowns to the 4×4 pose and the 6×K derivative of its right perturbation."""


def pose_factor(
    chain: Chain,
    measured: "Array | PoseModel",
    sqrt_information: Array,
    *,
    correction: PoseModel | list[PoseModel] | None = None,
    scale_key: int | None = None,
    stretch_key: int | None = None,
) -> gtsam.CustomFactor:
    """Ties a chain to a measured pose.

    The residual is ``sqrt_information @ Log(inv(measured @ correction) @ chain)``, with
    `sqrt_information` of shape (rows, 6). Several corrections are multiplied in their order.

    `scale_key` is a vector variable with the metres per unit of the measured lengths. The residual
    is then in that unit. In metres a smaller scale would shrink the noise too, and be preferred.
    For the same reason, `stretch_key` divides the residual's lengths by 1 plus that variable's
    first entry. It is for a model of the measurement that has this stretch among its unknowns.
    """
    corrections = correction if isinstance(correction, list) else [correction]
    models = [model for model in (measured, *corrections) if isinstance(model, PoseModel)]
    constant = gtsam.Pose3() if isinstance(measured, PoseModel) else gtsam.Pose3(measured)

    def residual(values: gtsam.Values, jacobians: Jacobians | None) -> Array:
        links: Jacobians | None = None if jacobians is None else []
        pose = chain.evaluate(values, links)
        if scale_key is not None:
            scale = values.atVector(scale_key)[0]
            pose = gtsam.Pose3(pose.rotation(), pose.translation() / scale)
        gap, by_models = constant.between(pose), []
        for model in models:
            matrix, d_parameters = model.predict(values.atVector(model.key))
            gap = gtsam.Pose3(matrix).between(gap)
            by_models.append((model.key, gap, d_parameters))
        error = gtsam.Pose3.Logmap(gap)
        whitening = _unstretched(sqrt_information, error, 3, stretch_key, values, jacobians)
        if jacobians is not None and links is not None:
            by_gap = by_pose = whitening @ gtsam.Pose3.LogmapDerivative(gap)
            if scale_key is not None:
                by_pose = by_gap / np.repeat([1.0, scale], 3)
                along = pose.rotation().unrotate(pose.translation())
                jacobians.append((scale_key, -by_pose[:, 3:] @ along[:, None]))
            jacobians.extend((key, by_pose @ link) for key, link in links)
            for key, rest, d_parameters in by_models:
                jacobians.append((key, -by_gap @ rest.inverse().AdjointMap() @ d_parameters))
        whitened: Array = whitening @ error
        return whitened

    keys = chain.keys + [model.key for model in models] + _given(scale_key, stretch_key)
    return whitened_factor(keys, len(sqrt_information), residual)


def _given(*keys: int | None) -> list[int]:
    return [key for key in keys if key is not None]


def _unstretched(
    whitening: Array,
    error: Array,
    angles: int,
    key: int | None,
    values: gtsam.Values,
    jacobians: Jacobians | None,
) -> Array:
    """The whitening of an error whose entries after the `angles` are stretched lengths."""
    if key is None:
        return whitening
    vector = values.atVector(key)
    whitening = whitening.copy()
    whitening[:, angles:] /= 1.0 + vector[0]
    if jacobians is not None:
        slope = np.zeros((len(whitening), len(vector)))
        slope[:, 0] = -whitening[:, angles:] @ error[angles:] / (1.0 + vector[0])
        jacobians.append((key, slope))
    return whitening


def point_factor(
    a_from_b: Chain, point_in_b: Array, measured_in_a: Array, sqrt_information: Array
) -> gtsam.CustomFactor:
    """Ties a known point of frame b to where it was measured in frame a.

    `sqrt_information` is (rows, 3); a single row constrains a single direction.
    """

    def residual(values: gtsam.Values, jacobians: Jacobians | None) -> Array:
        links: Jacobians | None = None if jacobians is None else []
        matrix = a_from_b.evaluate(values, links).matrix()
        if jacobians is not None and links is not None:
            by_point = sqrt_information @ matrix[:3, :3]
            by_pose = np.hstack([np.cross(point_in_b, by_point), by_point])
            jacobians.extend((key, by_pose @ link) for key, link in links)
        moved = matrix[:3, :3] @ point_in_b + matrix[:3, 3]
        whitened: Array = sqrt_information @ (moved - measured_in_a)
        return whitened

    return whitened_factor(a_from_b.keys, len(sqrt_information), residual)


def floor_factor(
    floor_from_base: Chain, height: float, sigmas: Array, *, stretch_key: int | None = None
) -> gtsam.CustomFactor:
    """Keeps a mobile base upright at this height, wherever it is on the floor.

    `sigmas` are of its tilt about x and y, and of its height. `stretch_key` is as for
    `pose_factor`.
    """

    def residual(values: gtsam.Values, jacobians: Jacobians | None) -> Array:
        links: Jacobians | None = None if jacobians is None else []
        x, y, z, above = floor_from_base.evaluate(values, links).matrix()[2]
        error = np.array([y, -x, above - height])
        whitening = _unstretched(np.diag(1.0 / sigmas), error, 2, stretch_key, values, jacobians)
        if jacobians is not None and links is not None:
            by_pose = np.array([[z, 0, -x, 0, 0, 0], [0, z, -y, 0, 0, 0], [0, 0, 0, x, y, z]])
            jacobians.extend((key, whitening @ by_pose @ link) for key, link in links)
        return np.asarray(whitening @ error)

    return whitened_factor(floor_from_base.keys + _given(stretch_key), 3, residual)
