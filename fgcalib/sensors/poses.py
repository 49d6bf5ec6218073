"""A sensor that measures its target's pose, or its own motion."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fgcalib.common.geometry import Array, invert, make_pose, rotation_angle, scale_positions
from fgcalib.common.statistics import whitening_of
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import View
from fgcalib.data.result import CameraResult
from fgcalib.errors import Notice
from fgcalib.factors import PoseModel, pose_factor
from fgcalib.graph.build import Graph
from fgcalib.graph.chains import camera_from_target
from fgcalib.graph.keys import Key, State
from fgcalib.graph.labels import FactorLabel
from fgcalib.graph.model import Model
from fgcalib.graph.noise import NoiseGroup, sensor_groups
from fgcalib.graph.predict import predicted_pose
from fgcalib.graph.sensor import (
    Estimate,
    Located,
    PoseCandidates,
    PredictionError,
    SensorModel,
    Sighting,
)
from fgcalib.links.fixed import add_mount
from fgcalib.robot.odometry_bias import OdometryBias
from fgcalib.sensors.pose_result import described_sensor, sensor_warnings
from fgcalib.solve.problem import Problem

_SCALE_SHARE = 3.0
_DEPTH_SCALE_SIGMA = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class PoseSensor(SensorModel):
    bias: OdometryBias | None = None
    has_depth_scale: bool = False

    def add_views(self, graph: Graph, indices: Sequence[int], *, stay_together: bool) -> None:
        for index in indices:
            self._add_view(graph, index)

    def _add_view(self, graph: Graph, index: int) -> None:
        model, view = graph.model, graph.model.views[index]
        assert view.camera_from_target is not None
        groups: tuple[NoiseGroup, ...] = ()
        if view.covariance is None:
            groups = sensor_groups(self.index)
            whitening = graph.whitening(sensor_groups(self.index))
        else:
            whitening = whitening_of(view.covariance)
        weight = model.weight_of(view.station or 0) if view.earlier_station is None else 1.0
        scale_key = Key.SCALE(self.index) if self.unknown_scale else None
        if scale_key is not None and groups:
            # Estimated noise is in metres, and a covariance from the file in the file's lengths.
            whitening = whitening * np.repeat([1.0, graph.state[scale_key][0]], 3)
        factor = pose_factor(
            camera_from_target(model, index),
            view.camera_from_target,
            whitening * np.sqrt(weight),
            correction=self._correction(index, view.camera_from_target),
            scale_key=scale_key,
        )
        graph.add(factor, FactorLabel("pose", index, groups, weight=weight))

    def _correction(self, index: int, measured: Array) -> PoseModel | None:
        if self.bias:
            return PoseModel(Key.BIAS(self.index), self.bias.predictor(index))
        slope = np.concatenate([np.zeros(3), measured[2, :3] * measured[2, 3]])[:, None]

        def stretched(share: Array) -> tuple[Array, Array]:
            return make_pose(np.eye(3), slope[3:] @ share), slope

        return PoseModel(Key.STRETCH(self.index), stretched) if self.has_depth_scale else None

    def add_priors(self, graph: Graph) -> None:
        add_mount(graph, Key.CAMERA(self.index), self.prior)
        graph.add_error_prior(Key.STRETCH(self.index), np.array([_DEPTH_SCALE_SIGMA]))
        if self.bias:
            graph.add_error_prior(Key.BIAS(self.index), self.bias.sigmas)
        if (key := Key.SCALE(self.index)) in graph:  # only so that no travel at all is not singular
            graph.add_prior(key, graph.state[key], np.diag(_SCALE_SHARE * graph.state[key]) ** 2)

    def own_pose(self, model: Model, state: State, index: int) -> Array:
        """In metres."""
        pose = model.views[index].camera_from_target
        assert pose is not None
        if self.has_depth_scale:
            pose = make_pose(
                pose[:3, :3], pose[:3, 3] * (1.0, 1.0, 1.0 + state[Key.STRETCH(self.index)][0])
            )
        return scale_positions(pose, state[Key.SCALE(self.index)][0] if self.unknown_scale else 1.0)

    def located(self, model: Model, intrinsics: Intrinsics | None = None) -> Located:
        found: dict[int, PoseCandidates | Notice] = {}
        for index in model.views_of(self.index):
            view = model.views[index]
            if view.camera_from_target is None or view.problem:
                found[index] = Notice("not-detected", view.problem or "it has no pose")
            else:
                found[index] = PoseCandidates(view.camera_from_target[None])
        return Located(self, found, self.intrinsics)

    def sighting(
        self, model: Model, known: Estimate, index: int, expected: Array | None
    ) -> Sighting:
        return Sighting(model.views[index], self.own_pose(model, known.state, index))

    def prediction_errors(
        self, model: Model, known: Estimate, indices: Sequence[int]
    ) -> dict[int, PredictionError]:
        errors = {}
        for index in indices:
            expected, measured = (
                predicted_pose(model, known.state, index),
                self.own_pose(model, known.state, index),
            )
            gap = expected[:3, 3] - measured[:3, 3]
            errors[index] = (
                turn_error(expected, measured)
                if model.orientation_only
                else PredictionError(1, None, float(gap @ gap))
            )
        return errors

    def expected_view(self, model: Model, state: State, example: View, seen: Array) -> View:
        scale = state[Key.SCALE(self.index)][0] if self.unknown_scale else 1.0
        return replace(example, camera_from_target=scale_positions(seen, 1.0 / scale))

    def declared_scale(self, model: Model, view: View) -> int | None:
        return None if self.unknown_scale else Key.SCALE(self.index)

    def described(
        self, found: CameraResult, problem: Problem, posterior: Posterior[int]
    ) -> CameraResult:
        return described_sensor(found, problem, posterior, self.index)

    def warnings(self, problem: Problem) -> Iterable[Notice]:
        is_absolute = problem.model.views_of(self.index) and not self.drifts
        return sensor_warnings(problem, self.index) if is_absolute else ()


def turn_error(expected: Array, measured: Array) -> PredictionError:
    return PredictionError(1, None, 0.0, float(rotation_angle(invert(expected) @ measured)) ** 2)
