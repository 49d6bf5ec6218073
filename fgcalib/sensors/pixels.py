"""A camera: it sees the target's points as pixels, and may measure their depths too."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask, invert, transform
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import View
from fgcalib.data.result import CameraResult
from fgcalib.errors import Notice
from fgcalib.factors import Chain, KnownPoints, Lens, pose_factor, track_factor, view_factors
from fgcalib.graph.build import Graph
from fgcalib.graph.chains import camera_from_target, through_rig
from fgcalib.graph.keys import Key, State, landmark_key
from fgcalib.graph.labels import FactorLabel
from fgcalib.graph.model import Model
from fgcalib.graph.noise import NoiseGroup, NoiseLevels, depth_groups, sensor_groups
from fgcalib.graph.predict import (
    camera_intrinsics,
    known_points,
    pixel_residuals,
    predicted_pose,
    shutter_skew,
)
from fgcalib.graph.sensor import Estimate, Located, PredictionError, SensorModel, Sighting
from fgcalib.links.fixed import add_mount
from fgcalib.sensors.depth import DEPTH_SIGMAS, add_depths
from fgcalib.sensors.lens_prior import intrinsics_covariance
from fgcalib.sensors.pixel_errors import pixel_errors
from fgcalib.sensors.pixel_result import camera_warnings, described_camera
from fgcalib.sensors.pixel_sighting import pixel_sighting
from fgcalib.sensors.pixel_start import located_by_pixels
from fgcalib.sensors.pose_refinement import refine_poses
from fgcalib.sensors.thresholds import SENSORS
from fgcalib.solve.point_outliers import judging_noise, median_pixel_noise, outlier_limit
from fgcalib.solve.problem import Problem
from fgcalib.solve.thresholds import OUTLIERS
from fgcalib.targets.visibility import MARGIN, STEEPEST, facing, in_image, needed_share

_BATCH_POINTS = 2500  # so that their Jacobian stays in the processor's cache
_READOUT_SIGMA = 0.03  # seconds: a slow shutter takes a whole frame at 30 Hz


@dataclass(frozen=True, eq=False, kw_only=True)
class PixelSensor(SensorModel):
    sees_points = True

    @property
    def group(self) -> NoiseGroup:
        return NoiseGroup("pixel", self.index)

    def add_views(self, graph: Graph, indices: Sequence[int], *, stay_together: bool) -> None:
        model = graph.model
        tracks: dict[int, list[tuple[Chain, Array, Array]]] = defaultdict(list)
        boards: dict[int, list[int]] = defaultdict(list)
        for index in indices:
            view = model.views[index]
            self._add_flex(graph, index)
            if view.depths is not None and Key.DEPTH(self.index) in graph.state:
                add_depths(graph, index)
            if model.has_landmarks(view):
                chain = camera_from_target(model, index)
                seen = *model.points_seen(index), self._skew(graph, index)
                for point_id, pixel, skew in zip(*seen, strict=True):
                    tracks[landmark_key(view.target, point_id)].append((chain, pixel, skew))
            else:
                boards[view.target].append(index)
        for views in boards.values():
            size = max(
                stay_together * _BATCH_POINTS // max(len(model.points_seen(views[0])[0]), 1), 1
            )
            for start in range(0, len(views), size):
                self._add_board_views(graph, views[start : start + size])
        for key, observations in tracks.items():
            chains, pixels, skews = zip(*observations, strict=True)
            readout = self._readout(graph)
            factor = track_factor(
                key,
                chains,
                *self._lens(graph),
                np.array(pixels),
                graph.noise[self.group],
                readout=None if readout is None else (readout, np.array(skews)),
                **graph.loss,
            )
            graph.add(factor, FactorLabel("track", key, (self.group,), 2 * len(pixels)))

    def _lens(self, graph: Graph) -> tuple[Lens, int | Array]:
        """Its model, and its parameters or their key."""
        key, lens = Key.INTRINSICS(self.index), graph.model.intrinsics(self.index).lens
        return lens, graph.state[key] if self.intrinsics_mode == "hold" else key

    def _readout(self, graph: Graph) -> int | None:
        return key if (key := Key.READOUT(self.index)) in graph.state else None

    def _skew(self, graph: Graph, index: int) -> Array:
        model, view, (ids, pixels) = (
            graph.model,
            graph.model.views[index],
            graph.model.points_seen(index),
        )
        if self._readout(graph) is None:
            return np.zeros_like(pixels)
        points = model.targets[view.target].points(graph.state, ids)
        return shutter_skew(model, graph.state, view, points, pixels)

    def _add_board_views(self, graph: Graph, indices: list[int]) -> None:
        """Views of one board, whose factors are computed together."""
        model = graph.model
        target = model.targets[model.views[indices[0]].target]
        board, shape = target.board, target.shape
        assert board is not None
        views = [
            KnownPoints(
                camera_from_target(model, index),
                board.points[ids],
                pixels,
                shape.basis[:, ids] if shape else None,
                self._skew(graph, index),
            )
            for index, (ids, pixels) in zip(indices, map(model.points_seen, indices), strict=True)
        ]
        factors = view_factors(
            views,
            *self._lens(graph),
            graph.noise[self.group] * np.array([model.view_noise.get(n, 1.0) for n in indices]),
            shape=Key.SHAPE(target.index) if shape else None,
            readout=self._readout(graph),
            **graph.loss,
        )
        for index, factor, view in zip(indices, factors, views, strict=True):
            graph.add(factor, FactorLabel("view", index, (self.group,), view.pixels.size))

    def flex_key(self, model: Model, view: View) -> int | None:
        target = model.targets[view.target]
        if not model.flexible or target.board is None or target.has_landmarks or target.is_point:
            return None
        own = (view.target + 1) * (len(target.board.points) >= SENSORS.min_flex_points)
        return Key.FLEX.at(own * len(model.cameras) + self.index, view.station or 0)

    def _add_flex(self, graph: Graph, index: int) -> None:
        """Its noise is that of a sensor of poses, so it turns about the target's origin."""
        view, groups = graph.model.views[index], sensor_groups(self.index)
        if (key := self.flex_key(graph.model, view)) is not None and key not in graph:
            seen = through_rig(graph.model, view).matrix(graph.state)
            factor = pose_factor(Chain(invert(seen), key, seen), np.eye(4), graph.whitening(groups))
            graph.add(factor, FactorLabel("flex", index, groups))

    def add_priors(self, graph: Graph) -> None:
        add_mount(graph, Key.CAMERA(self.index), self.prior)
        if self.intrinsics and graph.needs_prior(key := Key.INTRINSICS(self.index)):
            graph.add_prior(key, self.intrinsics.parameters, intrinsics_covariance(self))
        graph.add_error_prior(Key.DEPTH(self.index), DEPTH_SIGMAS)
        if (readout := self._readout(graph)) is not None:
            graph.declare(readout)  # a stream with a prior has it before any view
            graph.add_error_prior(readout, np.array([_READOUT_SIGMA]))

    def _depths(self, model: Model) -> list[Array]:
        depths = (model.views[index].depths for index in model.views_of(self.index))
        return [measured for measured in depths if measured is not None]

    def first_values(self, model: Model) -> dict[int, Array]:
        has_depths = any(np.isfinite(depths).any() for depths in self._depths(model))
        values = {Key.DEPTH(self.index): np.zeros(2)} if has_depths else {}
        is_moving = model.clock and self.index in model.clock.coarse_offsets
        return values | ({Key.READOUT(self.index): np.zeros(1)} if is_moving else {})

    def noise_priors(self, model: Model) -> NoiseLevels:
        groups = depth_groups(self.index) if self._depths(model) else ()
        return dict.fromkeys(groups, SENSORS.typical_depth_noise)

    def own_pose(self, model: Model, state: State, index: int) -> Array | None:
        return predicted_pose(model, state, index) if model.flexible else None

    def located(self, model: Model, intrinsics: Intrinsics | None = None) -> Located:
        return located_by_pixels(model, self.index, intrinsics)

    def sighting(
        self, model: Model, known: Estimate, index: int, expected: Array | None
    ) -> Sighting | Notice:
        return pixel_sighting(model, known, index, expected)

    def relocated(self, model: Model, state: State, sighting: Sighting) -> Array | None:
        """At its old pose, a newer lens would make a view an outlier."""
        view, seen, outliers, _ = sighting
        if model.targets[view.target].is_point:
            return None
        if model.is_scene(view):
            return seen
        assert view.pixels is not None and view.point_ids is not None
        kept = slice(None) if outliers is None else ~outliers
        points = model.targets[view.target].points(state, view.point_ids[kept])
        lens = camera_intrinsics(model, state, self.index)
        return refine_poses(seen, points, view.pixels[kept], lens, steps=1)

    def point_ids(self, view: View) -> Indices:
        return np.empty(0, np.intp) if view.point_ids is None else view.point_ids

    def outliers(self, model: Model, state: State, noise: NoiseLevels) -> dict[int, Mask]:
        distances = {
            n: np.hypot(*pixel_residuals(model, state, n).T) for n in model.views_of(self.index)
        }
        if not distances:
            return {}
        typical = median_pixel_noise(list(distances.values()))
        limit = outlier_limit(judging_noise(noise[self.group], typical))
        return {index: ~(lengths <= limit) for index, lengths in distances.items()}

    def least_points(self, model: Model, view: View) -> float:
        half = 0.0 if model.is_scene(view) else super().least_points(model, view)
        return max(half, OUTLIERS.min_view_points)

    def first_noise(self, model: Model, state: State, indices: Sequence[int]) -> NoiseLevels:
        distances = [np.hypot(*pixel_residuals(model, state, index).T) for index in indices]
        return {self.group: median_pixel_noise(distances)}

    def prediction_errors(
        self, model: Model, known: Estimate, indices: Sequence[int]
    ) -> dict[int, PredictionError]:
        return pixel_errors(model, known, self.index, indices)

    def expected_view(self, model: Model, state: State, example: View, seen: Array) -> View | None:
        assert example.pixels is not None
        lens, board = (
            camera_intrinsics(model, state, self.index),
            model.targets[example.target].board,
        )
        ids, points = known_points(model, state, example.target)
        is_flat = board and len(ids) > 1 and not np.ptp(board.points[:, 2])
        if is_flat and abs(facing(seen, points)) < np.cos(STEEPEST):
            return None
        pixels, inside = in_image(lens, transform(seen, points), MARGIN)
        share = needed_share(board)
        if board and len(example.pixels):  # the caller's detector may do with less
            share = min(share, len(example.pixels) / len(ids))
        if inside.sum() < max(share * len(ids), 1 if board and len(ids) == 1 else 4):
            return None
        return replace(example, point_ids=ids[inside], pixels=pixels[inside])

    def reprojection_rms(self, model: Model, state: State, index: int) -> float | None:
        if self.measures_points or not len(model.points_seen(index)[0]):
            return None
        rigid = replace(model, flexible=False) if model.flexible else model
        residuals = pixel_residuals(rigid, state, index)
        residuals = residuals[~model.outliers[index]] if index in model.outliers else residuals
        return float(np.sqrt(2.0 * np.mean(residuals**2)))

    def declared_scale(self, model: Model, view: View) -> int | None:
        return Key.SHAPE(view.target) if model.targets[view.target].has_declared_size else None

    def described(
        self, found: CameraResult, problem: Problem, posterior: Posterior[int]
    ) -> CameraResult:
        return described_camera(found, problem, posterior, self.index)

    def warnings(self, problem: Problem) -> Iterable[Notice]:
        return camera_warnings(problem, self.index) if problem.model.views_of(self.index) else ()
