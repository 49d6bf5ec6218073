"""Poses and points with their derivatives by everything that is uncertain in them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fgcalib.common.geometry import Array, adjoint, invert, skew
from fgcalib.data.result import Result


@dataclass(frozen=True, eq=False)
class Linear:
    """A pose, with the derivatives of its right perturbation, or a point with its own."""

    value: Array
    slopes: Mapping[str, Array]
    """By the name of a result's variable, or of an independent noise of unit variance."""

    def mapped(self, value: Array, jacobian: Array) -> "Linear":
        return Linear(value, {name: jacobian @ slope for name, slope in self.slopes.items()})

    def plus(self, slopes: Mapping[str, Array]) -> "Linear":
        total = dict(self.slopes)
        for name, slope in slopes.items():
            total[name] = total[name] + slope if name in total else slope
        return Linear(self.value, total)

    def inverse(self) -> "Linear":
        return self.mapped(invert(self.value), -adjoint(self.value))

    def __matmul__(self, other: "Linear") -> "Linear":
        """This pose times another pose, or applied to a point."""
        if other.value.ndim == 2:
            head = self.mapped(self.value @ other.value, adjoint(invert(other.value)))
            return head.plus(other.slopes)
        rotation = self.value[:3, :3]
        point = rotation @ other.value + self.value[:3, 3]
        moved = self.mapped(point, rotation @ np.hstack([-skew(other.value), np.eye(3)]))
        return moved.plus(other.mapped(point, rotation).slopes)


def stacked_slopes(linears: Sequence[Linear]) -> dict[str, Array]:
    """By name: the slopes of all, one below the other."""
    size, slopes = 6 if linears[0].value.ndim == 2 else 3, dict[str, Array]()
    for number, linear in enumerate(linears):
        for name, slope in linear.slopes.items():
            if name not in slopes:
                slopes[name] = np.zeros((size * len(linears), slope.shape[1]))
            slopes[name][size * number : size * (number + 1)] = slope
    return slopes


def covariance_of(result: Result, slopes: Mapping[str, Array], size: int) -> Array:
    variables = [name for name in slopes if name in result.posterior]
    noise = np.hstack([np.zeros((size, 0)), *(slopes[n] for n in slopes if n not in variables)])
    covariance = noise @ noise.T
    if variables:
        jacobian = np.hstack([slopes[name] for name in variables])
        covariance += jacobian @ result.joint_covariance(variables) @ jacobian.T
    return np.asarray((covariance + covariance.T) / 2.0)
