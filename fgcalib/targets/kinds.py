"""The kinds of target as parts of the graph: a board, a point, and points that are unknown."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace

import gtsam
import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask, invert
from fgcalib.common.statistics import whitening_of
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import Target
from fgcalib.data.result import TargetResult
from fgcalib.errors import Notice
from fgcalib.factors import Chain, point_factor, pose_factor
from fgcalib.graph.build import Graph
from fgcalib.graph.keys import Key, State, landmark_key, to_values
from fgcalib.graph.labels import FactorLabel
from fgcalib.graph.model import Model
from fgcalib.graph.predict import predicted_pose
from fgcalib.graph.target import Shape, TargetModel
from fgcalib.links.fixed import HELD_SIGMA, add_mount
from fgcalib.solve.problem import Problem
from fgcalib.solve.thresholds import OUTLIERS
from fgcalib.targets.result import shape_result, unchecked_layout
from fgcalib.targets.shape import board_radius, board_shape
from fgcalib.targets.support import supported_observations
from fgcalib.targets.thresholds import TARGETS


def targets_of(targets: Sequence[Target]) -> list[TargetModel]:
    parts: list[TargetModel] = []
    for index, target in enumerate(targets):
        declared = {entry.name: getattr(target, entry.name) for entry in fields(Target)}
        if target.board is None:
            parts.append(Scene(**declared, index=index))
        elif target.point_sigma:
            shape = board_shape(
                target.board.points, scale=True, warp=True, scale_sigma=TARGETS.print_error
            )
            parts.append(FreedBoard(**declared, index=index, shape=shape))
        else:
            parts.append((SinglePoint if target.is_point else RigidBoard)(**declared, index=index))
    return parts


def with_print_error(target: TargetModel) -> TargetModel:
    """With its size as a variable, if it is a board that was not measured."""
    if type(target) is not RigidBoard or target.trust_scale:
        return target
    return replace(
        target,
        shape=board_shape(target.drawing, scale=True, warp=False, scale_sigma=TARGETS.print_error),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Mounted(TargetModel):
    """What every kind has: a pose in its parent frame, and the user's own measurements of it."""

    def add_priors(self, graph: Graph) -> None:
        key = Key.TARGET(self.index)
        add_mount(graph, key, self.prior)
        for number, point in enumerate(self.surveyed_points if graph.needs_prior(key) else ()):
            further = 0.0 if point.covariance is None else point.covariance
            whitening = whitening_of(point.sigma**2 * np.eye(3) + further)
            factor = point_factor(Chain(key), point.in_target, point.in_parent, whitening)
            graph.add(factor, FactorLabel("survey", number))
        for number, bar in enumerate(self.scale_bars):
            ends = landmark_key(self.index, bar.first), landmark_key(self.index, bar.second)
            if not bar.check_only and all(map(graph.needs_prior, ends)):
                noise_model = gtsam.noiseModel.Isotropic.Sigma(1, bar.sigma)
                graph.add(
                    gtsam.RangeFactor3(*ends, bar.length, noise_model),
                    FactorLabel("survey", number),
                )


@dataclass(frozen=True, eq=False, kw_only=True)
class RigidBoard(_Mounted):
    """A board or a marker. Its points are as drawn, but for a few smooth deformations."""

    @property
    def drawing(self) -> Array:
        assert self.board is not None
        return self.board.points

    def points(self, state: State, ids: Indices) -> Array:
        if self.shape is None:
            return self.drawing[ids]
        bends = np.tensordot(state[Key.SHAPE(self.index)], self.shape.basis[:, ids], 1)
        return np.asarray(self.drawing[ids] + bends)

    def first_values(self, model: Model) -> dict[int, Array]:
        return {Key.SHAPE(self.index): np.zeros(len(self.shape.sigmas))} if self.shape else {}

    def add_priors(self, graph: Graph) -> None:
        super().add_priors(graph)
        if not (self.shape and graph.needs_prior(key := Key.SHAPE(self.index))):
            return
        like = next((t for t in graph.model.targets if t.name == self.printed_with), None)
        if like is None or like.shape is None:
            graph.add_error_prior(key, self.shape.sigmas)
        else:
            self._tie_size(graph, Key.SHAPE(like.index), like.shape)

    def _tie_size(self, graph: Graph, other: int, shape: Shape) -> None:
        """Its size is nearly that of another print. Its other deformations are its own."""
        assert self.shape is not None
        key, sigmas = Key.SHAPE(self.index), self.shape.sigmas.copy()
        sigmas[0] = TARGETS.marker_error * board_radius(self.drawing)
        by_other = np.zeros((len(sigmas), len(shape.sigmas)))
        by_other[0, 0] = -1.0
        noise_model, zero = gtsam.noiseModel.Diagonal.Sigmas(sigmas, False), np.zeros(len(sigmas))
        linear = gtsam.JacobianFactor(key, np.eye(len(sigmas)), other, by_other, zero, noise_model)
        origin = to_values({key: zero, other: np.zeros(len(shape.sigmas))}, (key, other))
        graph.add(gtsam.LinearContainerFactor(linear, origin), FactorLabel("prior", key))
        graph.add_error_prior(other, shape.sigmas)  # it may have no view left

    def constant_errors(self) -> dict[int, tuple[slice, Array]]:
        if self.shape and self.shape.has_scale and not self.printed_with:
            return {Key.SHAPE(self.index): (slice(1), self.shape.sigmas)}
        return {}

    @property
    def has_declared_size(self) -> bool:
        if self.shape is None or self.has_landmarks or self.printed_with:
            return False
        return bool(self.shape.sigmas[0] <= TARGETS.print_error * board_radius(self.drawing))

    def described(
        self, found: TargetResult, problem: Problem, posterior: Posterior[int]
    ) -> TargetResult:
        assert self.board is not None
        if Key.SHAPE(self.index) in posterior:
            found = replace(
                found, shape=shape_result(problem.model, problem.state, posterior, self.index)
            )
        return replace(found, board=self.board.spec)

    def warnings(self, problem: Problem) -> Iterator[Notice]:
        return filter(None, [unchecked_layout(problem.model, self.index)])


@dataclass(frozen=True, eq=False, kw_only=True)
class SinglePoint(RigidBoard):
    """A single point. Nothing measures its orientation, so that is held."""

    def add_priors(self, graph: Graph) -> None:
        super().add_priors(graph)
        if graph.needs_prior(key := Key.TARGET(self.index)):
            upright = pose_factor(Chain(key), graph.state[key], np.eye(3, 6) / HELD_SIGMA)
            graph.add(upright, FactorLabel("prior", key))


@dataclass(frozen=True, eq=False, kw_only=True)
class FreedBoard(RigidBoard):
    """A board whose points are variables, which stay near the deformed drawing."""

    has_landmarks = True

    def points(self, state: State, ids: Indices) -> Array:
        return _landmarks(self.index, state, ids, super().points(state, ids))

    def first_values(self, model: Model) -> dict[int, Array]:
        points = {landmark_key(self.index, n): point for n, point in enumerate(self.drawing)}
        return super().first_values(model) | points

    def add_priors(self, graph: Graph) -> None:
        assert self.shape is not None
        noise_model = gtsam.noiseModel.Isotropic.Sigma(3, self.point_sigma)
        basis, shape = self.shape.basis, Key.SHAPE(self.index)
        for point_id, point in enumerate(self.drawing):
            if graph.needs_prior(key := landmark_key(self.index, point_id)):
                linear = gtsam.JacobianFactor(
                    key, np.eye(3), shape, -basis[:, point_id].T, np.zeros(3), noise_model
                )
                origin = to_values({key: point, shape: np.zeros(len(basis))}, (key, shape))
                graph.add(gtsam.LinearContainerFactor(linear, origin), FactorLabel("prior", key))
        super().add_priors(graph)


@dataclass(frozen=True, eq=False, kw_only=True)
class Scene(_Mounted):
    """No point is known. To a camera it is landmarks, and to other sensors just a frame."""

    has_landmarks = True

    def points(self, state: State, ids: Indices) -> Array:
        return _landmarks(self.index, state, ids, np.full((len(ids), 3), np.nan))

    def supported(
        self, model: Model, state: State, outliers: Mapping[int, Mask]
    ) -> Mapping[int, Mask]:
        ids, directions = {}, []
        for index, view in model.views.items():
            if view.target == self.index and view.point_ids is not None:
                ids[index] = view.point_ids
                rays = (
                    self.points(state, view.point_ids)
                    - invert(predicted_pose(model, state, index))[:3, 3]
                )
                directions.append(rays / np.linalg.norm(rays, axis=1, keepdims=True))
        if not ids:
            return outliers
        views = np.repeat(list(ids), [len(view_ids) for view_ids in ids.values()])
        tracks = np.unique(np.concatenate(list(ids.values())), return_inverse=True)[1]
        fitting = ~np.concatenate([outliers[index] for index in ids])
        kept = supported_observations(
            views, tracks, np.vstack(directions), fitting, OUTLIERS.min_parallax
        )
        return {**outliers, **{index: ~kept[views == index] for index in ids}}


def _landmarks(target: int, state: State, ids: Indices, otherwise: Array) -> Array:
    pairs = zip(ids.tolist(), otherwise, strict=True)
    return np.reshape([state.get(landmark_key(target, n), point) for n, point in pairs], (-1, 3))
