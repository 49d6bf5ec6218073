"""The marginal likelihood of an error map's kernel, with every variable integrated out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.graph.noise import noise_root
from fgcalib.links.reported import ReportedLink
from fgcalib.robot.error_map import kernel_parts, matern, squared_distances
from fgcalib.solve.linear import LinearSolution


class Evaluation(NamedTuple):
    gain: float
    """The log likelihood over that of the solution's own, independent errors."""
    gradient: Array
    information: Array
    """The average of the observed and the expected one, which is cheap and never indefinite."""


class MapLikelihood:
    """Of a link's errors at some stations. The other stations' reports are left out.

    Its parameters are the logarithms of the fields of a `Kernel`, then those of the levels of
    the rotation and the translation that remain independent.
    """

    def __init__(
        self, solution: LinearSolution, link: ReportedLink, stations: Sequence[int]
    ) -> None:
        system, model = solution.system, solution.system.graph.model
        factors = {system.graph.labels[n].subject: n for n in system.pose_factors[link.groups]}
        chosen = [factors.pop(station) for station in stations]
        solution = system.solve(solution.noise, list(factors.values())) if factors else solution
        weights = np.array([model.weight_of(station) for station in stations])[:, None, None]
        root = noise_root(link.groups, solution.noise, system.shapes)
        whitening, count = np.linalg.inv(root) * np.sqrt(weights), len(stations)
        self._plain_noise = root @ root.T / weights
        self._shape = system.shapes.get(link.groups, np.eye(6))
        # The errors' information under the plain noise, and that times the errors.
        half = whitening.swapaxes(1, 2) @ solution.residual_covariance(chosen).reshape(count, 6, -1)
        half = half.reshape(6 * count, -1).T.reshape(count, 6, -1)
        self._information = (whitening.swapaxes(1, 2) @ half).reshape(6 * count, -1)
        self._pull = np.einsum("nij,ni->nj", whitening, solution.residuals_of(chosen)).ravel()
        poses = link.reports(model, stations)
        self._distances = np.array(squared_distances(poses, poses))
        parts = link.to_noise_frame(poses) @ kernel_parts(poses, link.remote_centre)
        parts = parts.reshape(-1, 6 * count, 3)
        self._parts = (parts @ parts.swapaxes(1, 2)).reshape(-1, count, 6, count, 6)

    def evaluate(self, logs: Array) -> Evaluation:
        values, count = np.exp(logs), len(self._plain_noise)
        scaled = self._distances / values[:2, None, None] ** 2
        correlation, decay = (part[:, None, :, None] for part in matern(scaled.sum(axis=0)))
        variances, size, diagonal = values[2:-2] ** 2, 6 * count, np.arange(count)
        total = np.tensordot(variances, self._parts, 1)
        columns = np.split(self._shape * np.repeat(values[-2:], 3), 2, axis=1)
        noises = [part @ part.T for part in columns]
        added = total * correlation
        added[diagonal, :, diagonal] += sum(noises) - self._plain_noise
        added = added.reshape(size, size)
        update = np.eye(size) + self._information @ added
        solved = np.linalg.solve(update, np.column_stack([self._pull, self._information]))
        pull, information = solved[:, 0], solved[:, 1:].reshape(total.shape)
        gain = 0.5 * (self._pull @ added @ pull - np.linalg.slogdet(update)[1])
        slopes = [total * (decay * squared[:, None, :, None]) for squared in scaled]
        slopes += [
            part * (2.0 * v * correlation) for part, v in zip(self._parts, variances, strict=True)
        ]
        traces = [np.vdot(information, slope) for slope in slopes]
        moved = [slope.reshape(size, size) @ pull for slope in slopes]
        for noise in noises:
            traces.append(2.0 * np.vdot(information[diagonal, :, diagonal].sum(axis=0), noise))
            moved.append(2.0 * (pull.reshape(count, 6) @ noise).ravel())
        directions = np.array(moved)
        return Evaluation(
            float(gain),
            0.5 * (directions @ pull - traces),
            0.5 * directions @ information.reshape(size, size) @ directions.T,
        )
