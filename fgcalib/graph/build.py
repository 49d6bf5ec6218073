"""The graph builder."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, Literal, NamedTuple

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
from fgcalib.graph.keys import Key, State, landmark_key, to_values
from fgcalib.graph.model import Model
from fgcalib.graph.noise import (
    ROBOT_GROUPS,
    NoiseGroup,
    NoiseLevels,
    PoseGroups,
    creep_groups,
    noise_root,
    sensor_groups,
)
from fgcalib.graph.priors import intrinsics_covariance

_HELD_SIGMA = 1e-7  # metres
_SCALE_SHARE = 3.0
_BATCH_POINTS = 2500  # so that their Jacobian stays in the processor's cache


class FactorLabel(NamedTuple):
    """What a factor stands for."""

    kind: Literal["station", "view", "pose", "track", "prior", "survey", "step"]
    subject: int
    """A station's or a view's index, or the key of a landmark, a prior's variable or a frame."""
    groups: tuple[NoiseGroup, ...] = ()
    """The factor's rows are shared equally among these. Empty if its noise is given."""
    observations: int = 0
    """Scalar measurements behind it, where they are not its rows."""
    weight: float = 1.0
    """Below 1 where other factors have the same error."""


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

    def keys(self) -> list[int]:
        """The variables that the factors touch, sorted."""
        return sorted(self.factors.keyVector())

    def values(self) -> gtsam.Values:
        return to_values(self.state, self.keys())

    def _add(self, factor: gtsam.NonlinearFactor, label: FactorLabel) -> None:
        self.factors.add(factor)
        self.labels.append(label)

    def add_stations(self, indices: Sequence[int]) -> None:
        """Tie true robot poses to the reported ones."""
        model = self.model
        if model.robot_poses != "uncertain" or not indices:
            return
        stations = [model.stations[index] for index in indices]
        predictors = model.robot and model.robot.predictors(stations, self.state[Key.ROBOT(0)])
        delays = model.clock and model.clock.predictors(stations, self.state[Key.CLOCK(0)])
        for number, index in enumerate(indices):
            key, weight = Key.STATION(index), model.weight_of(index)
            whitening = self.whitening(ROBOT_GROUPS) * np.sqrt(weight)
            if index in model.extrapolations:
                whitening /= np.sqrt(model.extrapolations[index].variance_ratio)
            reported = stations[number].base_from_tool
            if predictors or delays:
                expected = PoseModel(Key.ROBOT(0), predictors[number]) if predictors else reported
                delay = PoseModel(Key.CLOCK(0), delays[number]) if delays else None
                factor = pose_factor(Chain(key), expected, whitening, correction=delay)
            elif ROBOT_GROUPS in model.noise_shapes:  # GTSAM's noise models are upper triangles
                factor = pose_factor(Chain(key), reported, whitening)
            else:
                noise_model = gtsam.noiseModel.Diagonal.Sigmas(1.0 / np.diag(whitening), False)
                factor = gtsam.PriorFactorPose3(key, gtsam.Pose3(reported), noise_model)
            self._add(factor, FactorLabel("station", index, ROBOT_GROUPS, weight=weight))

    def add_views(self, indices: Iterable[int], *, stay_together: bool = False) -> None:
        """Add what the cameras measured. Factors that `stay_together` can share their work."""
        tracks: dict[tuple[int, int], list[tuple[Chain, Array]]] = defaultdict(list)
        boards: dict[tuple[int, int], list[int]] = defaultdict(list)
        for index in indices:
            view = self.model.views[index]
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
            self._add(factor, FactorLabel("track", key, (group,), 2 * len(pixels)))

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
            self.noise[group],
            shape=Key.SHAPE(first.target) if shape else None,
            **self._loss,
        )
        for index, factor, (chain, _, pixels, _) in zip(indices, factors, views, strict=True):
            self._add(factor, FactorLabel("view", index, (group,), pixels.size))
            if self.model.flexible:
                groups = sensor_groups(first.camera)
                flex = chain.inverse() @ _through_rig(self.model, self.model.views[index])
                factor = pose_factor(flex, np.eye(4), self.whitening(groups))
                self._add(factor, FactorLabel("pose", index, groups))

    def whitening(self, groups: PoseGroups) -> Array:
        """Of one source's poses."""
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
        self._add(factor, FactorLabel("pose", index, groups, weight=weight))

    def add_priors(self) -> None:
        """Add what is known beforehand of the variables that are in the graph so far."""
        self._add_steps()
        known = set(self.model.prior.origin) if self.model.prior else set()
        known |= {frame for frame in self.model.steps if known & set(self.model.poses_of(frame))}
        self._add_board_priors(set(self.keys()) - known)
        present = set(self.keys()) - known
        if self.model.prior:
            self._add(self.model.prior.factor(), FactorLabel("prior", min(known)))
        for index, camera in enumerate(self.model.cameras):
            if Key.INTRINSICS(index) in present:
                mean = self.model.intrinsics(index).parameters
                self._add_prior(Key.INTRINSICS(index), mean, intrinsics_covariance(camera))
            if Key.SCALE(index) in present:  # only so that no travel at all is not singular
                scale = self.state[Key.SCALE(index)]
                self._add_prior(Key.SCALE(index), scale, np.diag(_SCALE_SHARE * scale) ** 2)
            if camera.prior and Key.CAMERA(index) in present:
                self._add_prior(Key.CAMERA(index), camera.prior.pose, camera.prior.covariance)
        for index, target in enumerate(self.model.targets):
            if Key.SHAPE(index) in present:
                sigmas = self.model.shapes[index].sigmas
                self._add_prior(Key.SHAPE(index), np.zeros(len(sigmas)), np.diag(sigmas**2))
            if Key.TARGET(index) in present:
                self._add_target_priors(index)
            for number, bar in enumerate(target.scale_bars):
                ends = landmark_key(index, bar.first), landmark_key(index, bar.second)
                if not bar.check_only and present.issuperset(ends):
                    noise_model = gtsam.noiseModel.Isotropic.Sigma(1, bar.sigma)
                    factor = gtsam.RangeFactor3(*ends, bar.length, noise_model)
                    self._add(factor, FactorLabel("survey", number))
        if self.model.clock and Key.CLOCK(0) in present:
            sigmas = self.model.clock.sigmas
            self._add_prior(Key.CLOCK(0), np.zeros(len(sigmas)), np.diag(sigmas**2))
        for index, bias in self.model.odometry_biases.items():
            self._add_prior(Key.BIAS(index), np.zeros(len(bias.sigmas)), np.diag(bias.sigmas**2))
        if self.model.robot and Key.ROBOT(0) in present:
            robot = self.model.robot
            self._add_prior(Key.ROBOT(0), robot.means, np.diag(robot.sigmas**2))
        for held in self.model.held_offsets:
            key, whitening = Key.CAMERA(held.camera), held.axis[None] / _HELD_SIGMA
            if key in present:
                factor = point_factor(Chain(key), np.zeros(3), held.offset * held.axis, whitening)
                self._add(factor, FactorLabel("prior", key))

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
                self._add(factor, FactorLabel("step", frame, groups))

    def _add_prior(self, key: int, mean: Array, covariance: Array) -> None:
        noise_model = gtsam.noiseModel.Gaussian.SqrtInformation(whitening_of(covariance), False)
        if mean.ndim == 2:
            factor = gtsam.PriorFactorPose3(key, gtsam.Pose3(mean), noise_model)
        else:
            factor = gtsam.PriorFactorVector(key, mean, noise_model)
        self._add(factor, FactorLabel("prior", key))

    def _add_target_priors(self, index: int) -> None:
        target, key = self.model.targets[index], Key.TARGET(index)
        if target.prior:
            self._add_prior(key, target.prior.pose, target.prior.covariance)
        for number, point in enumerate(target.surveyed_points):
            whitening = np.eye(3) / point.sigma
            factor = point_factor(Chain(key), point.in_target, point.in_parent, whitening)
            self._add(factor, FactorLabel("survey", number))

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
                    self._add(
                        gtsam.LinearContainerFactor(linear, origin), FactorLabel("prior", key)
                    )


def build_graph(model: Model, state: State, noise: NoiseLevels) -> Graph:
    graph = Graph(model, state, noise)
    graph.add_views(model.views, stay_together=True)
    graph.add_stations(model.used_stations())
    graph.add_priors()
    return graph


def camera_from_target(model: Model, index: int) -> Chain:
    """The chain that a view measures."""
    view = model.views[index]
    return Chain(Key.VIEW(index)) if model.has_pose_variable(view) else _through_rig(model, view)


def _through_rig(model: Model, view: View) -> Chain:
    tools = [
        Chain(
            model.stations[station].base_from_tool
            if model.robot_poses == "held"
            else Key.STATION(station)
        )
        for station in model.stations_of(view)
    ]
    moment = view.station or 0
    camera = Chain(model.frame_at(Key.CAMERA(view.camera), moment))
    if view.earlier_station is not None:
        return (tools[1] @ camera).inverse() @ tools[0] @ camera
    target = (
        Chain() if model.is_scene(view) else Chain(model.frame_at(Key.TARGET(view.target), moment))
    )
    if not tools:
        return camera.inverse() @ target
    if model.cameras[view.camera].parent == "tool":
        return (tools[0] @ camera).inverse() @ target
    return camera.inverse() @ tools[0] @ target
