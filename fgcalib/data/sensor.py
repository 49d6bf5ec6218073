"""The interface for a sensor that fgcalib does not know. docs/extending.md has an example."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.errors import InputError


class Sensor(Protocol):
    """What a sensor of your own must tell. Give it to a `Camera`, and its data to each `View`.

    It may also have `parameters` and `parameter_sigmas`, two vectors of one length. They are the
    mean and the standard deviations of a prior on further unknowns, such as a bias.
    """

    def residuals(self, measurement: Array, sensor_from_target: Array, parameters: Array) -> Array:
        """What the sensor should have read, minus what it did read, as (N,) or (N, D).

        Each of the N rows of `measurement` is one reading, and is kept or dropped as a whole. All
        residuals share one noise level, which is estimated.
        """


def prior_of(sensor: Sensor) -> tuple[Array, Array]:
    """The mean and the standard deviations of a sensor's parameters. It may have none."""
    mean, sigmas = (
        np.array(getattr(sensor, name, ()), float) for name in ("parameters", "parameter_sigmas")
    )
    return mean, sigmas


def residuals_of(sensor: Sensor, measurement: Array, what: str) -> Callable[[Array, Array], Array]:
    """From a pose and the parameters to the residuals (N, D). `what` names the view."""

    def residuals(pose: Array, parameters: Array) -> Array:
        found = np.asarray(sensor.residuals(measurement, pose, parameters), float)
        if (
            found.ndim not in (1, 2)
            or len(found) != len(measurement)
            or not np.isfinite(found).all()
        ):
            raise InputError(
                f"{what}: its sensor must return a finite residual, or a row of them, for each of "
                f"the {len(measurement)} readings. It returned an array of the shape {found.shape}"
                f"{'' if np.isfinite(found).all() else ', with NaN or infinity'}."
            )
        return found.reshape(len(found), -1)

    return residuals
