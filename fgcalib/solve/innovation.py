"""The test of measurements against their prediction: for outliers, in a stream, and in `verify`."""

from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, Indices


class Explanation(NamedTuple):
    """The change of some unknowns that best explains an innovation."""

    step: Array
    information: Array
    chi_square: float
    """The part of the innovation's that it explains."""
    residuals: Array
    """What it leaves, over the innovation's covariance."""


class Innovation(NamedTuple):
    """Measurements minus their prediction. Leading axes are separate tests."""

    gaps: Array
    covariance: Array
    """The prediction's plus the measurements' own."""

    @property
    def chi_squares(self) -> Array:
        weighted = np.linalg.solve(self.covariance, self.gaps[..., None])[..., 0]
        return np.asarray((self.gaps * weighted).sum(axis=-1))

    def part(self, rows: Indices) -> "Innovation":
        """These measurements alone. With rows (N, K), it is N tests."""
        return Innovation(self.gaps[rows], self.covariance[rows[..., None], rows[..., None, :]])

    def explained_by(self, slopes: Array, prior_information: float = 0.0) -> Explanation:
        """By generalised least squares, for unknowns that move the prediction by these slopes."""
        weighted = np.linalg.solve(self.covariance, np.column_stack([slopes, self.gaps]))
        information = slopes.T @ weighted[:, :-1] + prior_information * np.eye(slopes.shape[1])
        pull = slopes.T @ weighted[:, -1]
        step = np.asarray(np.linalg.solve(information, pull))
        residuals = weighted[:, -1] - weighted[:, :-1] @ step
        return Explanation(step, information, float(step @ pull), residuals)

    def left_by(self, explanation: Explanation) -> float:
        """The chi-square that the explanation leaves."""
        return float(self.gaps @ explanation.residuals)
