"""A user's own sensor as a part of the graph."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask, adjoint, invert
from fgcalib.common.statistics import chi_square_limit
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import View
from fgcalib.data.result import CameraResult
from fgcalib.data.sensor import prior_of, residuals_of
from fgcalib.errors import Notice
from fgcalib.factors import residual_factor, residual_slopes
from fgcalib.graph.build import Graph
from fgcalib.graph.chains import camera_from_target
from fgcalib.graph.keys import Key, State
from fgcalib.graph.labels import FactorLabel
from fgcalib.graph.model import Model
from fgcalib.graph.noise import NoiseGroup, NoiseLevels
from fgcalib.graph.predict import predicted_pose
from fgcalib.graph.sensor import Estimate, Located, SensorModel, Sighting
from fgcalib.links.fixed import add_mount
from fgcalib.solve.noise import noise_floor
from fgcalib.solve.point_outliers import judging_noise
from fgcalib.solve.problem import Problem
from fgcalib.solve.thresholds import OUTLIERS

_FIT_STEPS = 8
_NO_EFFECT = 1e-6  # of the largest: a direction of its pose that the readings do not depend on
_ROBUST_SIGMAS = 3.0


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnSensor(SensorModel):
    tells_poses = False

    @property
    def group(self) -> NoiseGroup:
        return NoiseGroup("reading", self.index)

    def _residuals(
        self, view: View, outliers: Mask | None = None
    ) -> Callable[[Array, Array], Array]:
        assert self.sensor is not None and view.measurement is not None
        whole = residuals_of(self.sensor, view.measurement, view.label)
        return whole if outliers is None else lambda *given: whole(*given)[~outliers]

    def _parameters(self, state: State) -> Array:
        return state.get(Key.PARAMETERS(self.index), np.empty(0))

    def _at(self, model: Model, state: State, index: int) -> Array:
        """A view's residuals (N, D), with those of its outliers."""
        pose = predicted_pose(model, state, index)
        return self._residuals(model.views[index])(pose, self._parameters(state))

    def add_views(self, graph: Graph, indices: Sequence[int], *, stay_together: bool) -> None:
        model, key = graph.model, Key.PARAMETERS(self.index)
        for index in indices:
            outliers = model.outliers.get(index)
            count, size = self._at(model, graph.state, index).shape
            count -= 0 if outliers is None else int(outliers.sum())
            factor = residual_factor(
                camera_from_target(model, index),
                self._residuals(model.views[index], outliers),
                key if key in graph.state else np.empty(0),
                (count, size),
                graph.noise[self.group],
                **graph.loss,
            )
            graph.add(factor, FactorLabel("readings", index, (self.group,), count * size))

    def add_priors(self, graph: Graph) -> None:
        assert self.sensor is not None
        add_mount(graph, Key.CAMERA(self.index), self.prior)
        mean, sigmas = prior_of(self.sensor)
        graph.add_prior(Key.PARAMETERS(self.index), mean, np.diag(sigmas**2))

    def first_values(self, model: Model) -> dict[int, Array]:
        assert self.sensor is not None
        mean = prior_of(self.sensor)[0]
        return {Key.PARAMETERS(self.index): mean} if len(mean) else {}

    def point_ids(self, view: View) -> Indices:
        return np.arange(0 if view.measurement is None else len(view.measurement))

    def first_noise(self, model: Model, state: State, indices: Sequence[int]) -> NoiseLevels:
        return {self.group: _typical([self._at(model, state, index) for index in indices])}

    def outliers(self, model: Model, state: State, noise: NoiseLevels) -> dict[int, Mask]:
        residuals = {index: self._at(model, state, index) for index in model.views_of(self.index)}
        if not residuals:
            return {}
        sigma = judging_noise(noise[self.group], _typical(list(residuals.values())))
        return {
            index: _is_outlier(rows, max(sigma, noise_floor(self.group)))
            for index, rows in residuals.items()
        }

    def located(self, model: Model, intrinsics: Intrinsics | None = None) -> Located:
        """Its views tell no pose, so the priors must give the start."""
        empty = [n for n in model.views_of(self.index) if not len(self.point_ids(model.views[n]))]
        return Located(self, dict.fromkeys(empty, Notice("not-detected", "it has no readings")))

    def sighting(
        self, model: Model, known: Estimate, index: int, expected: Array | None
    ) -> Sighting | Notice:
        if expected is None:
            return Notice("bad-view", "a target that the first views lacked cannot be placed")
        view, sigma = model.views[index], known.noise[self.group]
        outliers = _stray_readings(
            self._residuals(view), expected, self._parameters(known.state), sigma
        )
        if not len(outliers) or (~outliers).sum() < self.least_points(model, view):
            return Notice(
                "bad-view", f"{outliers.sum()} of its {len(outliers)} readings do not fit"
            )
        return Sighting(view, expected, outliers if outliers.any() else None)

    def described(
        self, found: CameraResult, problem: Problem, posterior: Posterior[int]
    ) -> CameraResult:
        return replace(
            found,
            reading_noise=problem.noise.get(self.group),
            parameters=problem.state.get(Key.PARAMETERS(self.index)),
        )


def _typical(residuals: Sequence[Array]) -> float:
    """The noise level from the median length of the residuals (N, D) of each view."""
    size = residuals[0].shape[1]
    lengths = np.concatenate([np.linalg.norm(rows, axis=1) for rows in residuals])
    return float(np.median(lengths) / np.sqrt(chi_square_limit(size, 0.5)))


def _is_outlier(residuals: Array, sigma: float) -> Mask:
    """A longer row is longer by chance too."""
    limit = OUTLIERS.point_sigmas + np.sqrt(residuals.shape[1]) - 1.0
    return np.asarray(np.linalg.norm(residuals, axis=1) > limit * sigma)


def _stray_readings(
    residuals: Callable[[Array, Array], Array], pose: Array, parameters: Array, sigma: float
) -> Mask:
    """They are judged after a fit of the pose, so that a knock is not taken for them."""
    gaps, slopes = residuals(pose, parameters), residual_slopes(residuals, pose, parameters)
    by_motion, left = slopes[..., :6] @ adjoint(invert(pose)), gaps
    for _ in range(_FIT_STEPS):
        weights = 1.0 / np.hypot(1.0, np.linalg.norm(left, axis=1) / (_ROBUST_SIGMAS * sigma))
        design = (by_motion * weights[:, None, None]).reshape(-1, 6)
        motion = np.linalg.lstsq(design, -(gaps * weights[:, None]).ravel(), rcond=_NO_EFFECT)[0]
        left = gaps + by_motion @ motion
    return _is_outlier(left, sigma)
