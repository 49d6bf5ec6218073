"""The graph builder."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import gtsam
import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.statistics import whitening_of
from fgcalib.data.recording import View
from fgcalib.factors import (
    Chain,
    PoseModel,
    point_factor,
    pose_factor,
    track_factor,
    view_factors,
)
from fgcalib.graph.chains import camera_from_target, through_rig
from fgcalib.graph.depth import DEPTH_SIGMAS, depth_factors
from fgcalib.graph.keys import Key, State, landmark_key, to_values
from fgcalib.graph.labels import FactorLabel
from fgcalib.graph.model import Model
from fgcalib.graph.noise import (
    NoiseGroup,
    NoiseLevels,
    PoseGroups,
    creep_groups,
    noise_root,
    sensor_groups,
)
from fgcalib.graph.priors import intrinsics_covariance

_HELD_SIGMA = 1e-7  # metres and radians
_SCALE_SHARE = 3.0
_BATCH_POINTS = 2500  # so that their Jacobian stays in the processor's cache


class Graph:
    """GTSAM factors for a model, with what each of them stands for.

    `build_graph` adds everything. An incremental solver adds the parts one at a time.
    """

    def __init__(
        self, model: Model, state: State, noise: NoiseLevels, *, robust: bool = True
    ) -> None:
        self._loss: dict[str, Any] = {} if robust else {"robust_threshold": None}
        self.model, self.state, self.noise = model, state, noise
        self.factors = gtsam.NonlinearFactorGraph()
        self.labels: list[FactorLabel] = []
        self._whitenings: dict[PoseGroups, Array] = {}
        self._without_prior: set[int] = set()

    def keys(self) -> list[int]:
        """The variables that the factors touch, sorted."""
        return sorted(self.factors.keyVector())

    def values(self) -> gtsam.Values:
        return to_values(self.state, self.keys())

    def add(self, factor: gtsam.NonlinearFactor, label: FactorLabel) -> None:
        self.factors.add(factor)
        self.labels.append(label)

    def add_links(self, until: int | None = None) -> None:
        for link in self.model.links:
            link.add_to(self, until)

    def add_views(self, indices: Iterable[int], *, stay_together: bool = False) -> None:
        """Add what the cameras measured. Factors that `stay_together` can share their work."""
        tracks: dict[tuple[int, int], list[tuple[Chain, Array]]] = defaultdict(list)
        boards: dict[tuple[int, int], list[int]] = defaultdict(list)
        for index in indices:
            view = self.model.views[index]
            if view.depths is not None and Key.DEPTH(view.camera) in self.state:
                for pair in depth_factors(self.model, self.noise, index):
                    self.add(*pair)
            if view.pixels is None:
                self._add_pose_view(index, view, camera_from_target(self.model, index))
            elif self.model.has_landmarks(view):
                chain = camera_from_target(self.model, index)
                for point_id, pixel in zip(*self.model.points_seen(index), strict=True):
                    tracks[landmark_key(view.target, point_id), view.camera].append((chain, pixel))
            elif stay_together:
                boards[view.camera, view.target].append(index)
            else:
                self._add_board_views([index])
        for board_views in boards.values():
            size = max(_BATCH_POINTS // max(len(self.model.points_seen(board_views[0])[0]), 1), 1)
            for start in range(0, len(board_views), size):
                self._add_board_views(board_views[start : start + size])
        for (key, camera), observations in tracks.items():
            chains, pixels = zip(*observations, strict=True)
            group = NoiseGroup("pixel", camera)
            lens, intrinsics = self.model.intrinsics(camera).lens, self._intrinsics(camera)
            factor = track_factor(
                key, chains, lens, intrinsics, np.array(pixels), self.noise[group], **self._loss
            )
            self.add(factor, FactorLabel("track", key, (group,), 2 * len(pixels)))

    def _intrinsics(self, camera: int) -> int | Array:
        key = Key.INTRINSICS(camera)
        return self.state[key] if self.model.cameras[camera].intrinsics_mode == "hold" else key

    def _add_board_views(self, indices: list[int]) -> None:
        """Views of one board by one camera, whose factors are computed together."""
        first = self.model.views[indices[0]]
        board, shape = self.model.targets[first.target].board, self.model.shapes.get(first.target)
        assert board is not None
        views = [
            (
                camera_from_target(self.model, index),
                board.points[ids],
                pixels,
                shape.basis[:, ids] if shape else None,
            )
            for index, (ids, pixels) in zip(
                indices, map(self.model.points_seen, indices), strict=True
            )
        ]
        group = NoiseGroup("pixel", first.camera)
        factors = view_factors(
            views,
            self.model.intrinsics(first.camera).lens,
            self._intrinsics(first.camera),
            self.noise[group] * np.array([self.model.view_noise.get(n, 1.0) for n in indices]),
            shape=Key.SHAPE(first.target) if shape else None,
            **self._loss,
        )
        for index, factor, (chain, _, pixels, _) in zip(indices, factors, views, strict=True):
            self.add(factor, FactorLabel("view", index, (group,), pixels.size))
            if self.model.flexible:
                groups = sensor_groups(first.camera)
                flex = chain.inverse() @ through_rig(self.model, self.model.views[index])
                factor = pose_factor(flex, np.eye(4), self.whitening(groups))
                self.add(factor, FactorLabel("pose", index, groups))

    def whitening(self, groups: PoseGroups, given: Array | None = None) -> Array:
        """Of one source's poses, or of one whose covariance is `given`, at the estimated level."""
        if given is not None:
            growth = [self.noise[group] / self.model.declared_noise[group] for group in groups]
            return np.asarray(np.linalg.inv(np.linalg.cholesky(given) * np.repeat(growth, 3)))
        if groups not in self._whitenings:
            root = noise_root(groups, self.noise, self.model.noise_shapes)
            self._whitenings[groups] = np.asarray(np.linalg.inv(root))
        return self._whitenings[groups]

    def _add_pose_view(self, index: int, view: View, chain: Chain) -> None:
        assert view.camera_from_target is not None
        groups: tuple[NoiseGroup, ...] = ()
        weight = 1.0
        if view.covariance is None:
            groups = sensor_groups(view.camera)
            whitening = self.whitening(sensor_groups(view.camera))
        else:
            whitening = whitening_of(view.covariance)
        if view.earlier_station is None:
            weight = self.model.weight_of(view.station or 0)
        scale_key, bias = None, self.model.odometry_biases.get(view.camera)
        if self.model.cameras[view.camera].unknown_scale:
            scale_key = Key.SCALE(view.camera)
            # Estimated noise is in metres, and a covariance from the file in the file's lengths.
            whitening = whitening * np.repeat([1.0, self.state[scale_key][0] if groups else 1.0], 3)
        factor = pose_factor(
            chain,
            view.camera_from_target,
            whitening * np.sqrt(weight),
            correction=PoseModel(Key.BIAS(view.camera), bias.predictor(index)) if bias else None,
            scale_key=scale_key,
        )
        self.add(factor, FactorLabel("pose", index, groups, weight=weight))

    def add_priors(self) -> None:
        """Add what is known beforehand of the variables that are in the graph so far."""
        self._add_steps()
        known = set(self.model.prior.origin) if self.model.prior else set()
        known |= {frame for frame in self.model.steps if known & set(self.model.poses_of(frame))}
        self._add_board_priors(set(self.keys()) - known)
        present = self._without_prior = set(self.keys()) - known

        if self.model.prior:
            self.add(self.model.prior.factor(), FactorLabel("prior", min(known)))
        for index, camera in enumerate(self.model.cameras):
            if Key.INTRINSICS(index) in present:
                mean = self.model.intrinsics(index).parameters
                self.add_prior(Key.INTRINSICS(index), mean, intrinsics_covariance(camera))
            if Key.SCALE(index) in present:  # only so that no travel at all is not singular
                scale = self.state[Key.SCALE(index)]
                self.add_prior(Key.SCALE(index), scale, np.diag(_SCALE_SHARE * scale) ** 2)
            if camera.prior and Key.CAMERA(index) in present:
                self.add_prior(Key.CAMERA(index), camera.prior.pose, camera.prior.covariance)
        for link in self.model.links:
            link.add_priors(self)
        for index, target in enumerate(self.model.targets):
            if Key.TARGET(index) in present:
                self._add_target_priors(index)
            for number, bar in enumerate(target.scale_bars):
                ends = landmark_key(index, bar.first), landmark_key(index, bar.second)
                if not bar.check_only and present.issuperset(ends):
                    noise_model = gtsam.noiseModel.Isotropic.Sigma(1, bar.sigma)
                    factor = gtsam.RangeFactor3(*ends, bar.length, noise_model)
                    self.add(factor, FactorLabel("survey", number))
        for key, sigmas in self._error_sigmas().items():
            if key in present:
                self.add_prior(key, np.zeros(len(sigmas)), np.diag(sigmas**2))

        for held in self.model.held_offsets:
            key, whitening = held.frame, held.axis[None] / _HELD_SIGMA
            if key in present:
                factor = point_factor(Chain(key), np.zeros(3), held.offset * held.axis, whitening)
                self.add(factor, FactorLabel("prior", key))

    def _error_sigmas(self) -> dict[int, Array]:
        """By key of each systematic error that is expected to be zero."""
        model = self.model
        sigmas = {Key.SHAPE(index): shape.sigmas for index, shape in model.shapes.items()}
        sigmas |= {Key.CLOCK(0): model.clock.sigmas} if model.clock else {}
        sigmas |= {Key.BIAS(index): bias.sigmas for index, bias in model.odometry_biases.items()}

        return sigmas | {Key.DEPTH(index): DEPTH_SIGMAS for index in range(len(model.cameras))}

    def _add_steps(self) -> None:
        """Tie each pose of a frame that moves to the one before."""
        for frame, steps in self.model.steps.items():
            for step, ends in zip(steps, pairwise(self.model.poses_of(frame)), strict=True):
                groups: tuple[NoiseGroup, ...] = ()
                if step.jump_sigmas:
                    sigmas = np.array(step.jump_sigmas)
                else:
                    groups = creep_groups(frame)
                    sigmas = np.array([self.noise[group] for group in groups]) * step.duration**0.5
                noise_model = gtsam.noiseModel.Diagonal.Sigmas(np.repeat(sigmas, 3), False)
                factor = gtsam.BetweenFactorPose3(*ends, gtsam.Pose3(), noise_model)
                self.add(factor, FactorLabel("step", frame, groups))

    def needs_prior(self, key: int) -> bool:
        """Whether the variable is in the graph, and earlier views have not replaced its prior."""
        return key in self._without_prior

    def add_prior(self, key: int, mean: Array, covariance: Array) -> None:
        if not self.needs_prior(key):
            return
        noise_model = gtsam.noiseModel.Gaussian.SqrtInformation(whitening_of(covariance), False)
        if mean.ndim == 2:
            factor = gtsam.PriorFactorPose3(key, gtsam.Pose3(mean), noise_model)
        else:
            factor = gtsam.PriorFactorVector(key, mean, noise_model)
        self.add(factor, FactorLabel("prior", key))

    def _add_target_priors(self, index: int) -> None:
        target, key = self.model.targets[index], Key.TARGET(index)
        if target.prior:
            self.add_prior(key, target.prior.pose, target.prior.covariance)
        if target.is_point:  # nothing measures its orientation
            upright = pose_factor(Chain(key), self.state[key], np.eye(3, 6) / _HELD_SIGMA)
            self.add(upright, FactorLabel("prior", key))
        for number, point in enumerate(target.surveyed_points):
            further = 0.0 if point.covariance is None else point.covariance
            whitening = whitening_of(point.sigma**2 * np.eye(3) + further)
            factor = point_factor(Chain(key), point.in_target, point.in_parent, whitening)
            self.add(factor, FactorLabel("survey", number))

    def _add_board_priors(self, present: set[int]) -> None:
        """Keep a board's freed points near its drawing, as deformed by its shape."""
        for index, target in enumerate(self.model.targets):
            if target.board is None or target.point_sigma is None:
                continue
            noise_model = gtsam.noiseModel.Isotropic.Sigma(3, target.point_sigma)
            basis = self.model.shapes[index].basis
            for point_id, point in enumerate(target.board.points):
                key, shape = landmark_key(index, point_id), Key.SHAPE(index)
                if key in present:
                    linear = gtsam.JacobianFactor(
                        key, np.eye(3), shape, -basis[:, point_id].T, np.zeros(3), noise_model
                    )
                    origin = to_values({key: point, shape: np.zeros(len(basis))}, (key, shape))
                    self.add(gtsam.LinearContainerFactor(linear, origin), FactorLabel("prior", key))


def build_graph(model: Model, state: State, noise: NoiseLevels) -> Graph:
    graph = Graph(model, state, noise)
    graph.add_views(model.views, stay_together=True)
    graph.add_links()
    graph.add_priors()
    return graph
