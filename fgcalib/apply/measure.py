"""A new view's own camera_from_target, from its sensor's factors at a stored result's values."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fgcalib.apply.linear import Linear
from fgcalib.common.geometry import Array, adjoint, exp_pose, invert, make_pose, rotation_angle
from fgcalib.data.recording import Recording, View
from fgcalib.data.result import CameraResult, Result, TargetResult
from fgcalib.errors import InputError, Notice
from fgcalib.graph.build import Graph
from fgcalib.graph.keys import Key, State
from fgcalib.graph.model import Model
from fgcalib.graph.noise import noise_root, sensor_groups
from fgcalib.graph.predict import known_points, pixel_residuals
from fgcalib.graph.sensor import Measures, PoseCandidates
from fgcalib.graph.stored import Stored
from fgcalib.sensors.single_point import with_points_as_seen
from fgcalib.sensors.stored import check_same_kind, restored_sensor
from fgcalib.solve.point_outliers import find_outliers
from fgcalib.targets.kinds import targets_of
from fgcalib.targets.stored import restored_shape

_UNMEASURED = 100.0  # radians and metres
_NO_EFFECT = 1e-7  # of the largest: a direction of its pose that a view does not measure
_STEPS, _SETTLED = 8, 0.1  # the last step's length in σ
_VIEW = Key.VIEW(0)


class ViewFit(NamedTuple):
    pose: Linear
    """What the view does not measure stays as it was started, with endless noise."""
    dimensions: int
    """How many of its six the view measures."""
    model: Model
    """With the view's board turned to suit, and with its outliers."""


@dataclass(frozen=True, eq=False)
class Measured:
    """One view, alone in a model in which it has a pose of its own."""

    name: str
    model: Model
    stored: Stored
    candidates: PoseCandidates | None
    """None if it tells only how the pose differs from an expected one."""
    _fits: dict[int, ViewFit] = field(default_factory=dict)

    @property
    def measures(self) -> Measures | None:
        if self.candidates and self.model.orientation_only:
            return "orientation"
        return self.candidates.measures if self.candidates else None

    @property
    def points(self) -> Array:
        """In the target frame. For a sensor that sees none, that is its origin."""
        if not self.model.cameras[0].sees_points:
            return np.zeros((1, 3))
        return known_points(self.model, self.stored.state, 0)[1]

    @property
    def poses(self) -> list[Linear]:
        """For each way in which its board may be turned."""
        count = len(self.candidates.poses) if self.candidates else 0
        return [self._candidate(choice).pose for choice in range(count)]

    def nearest(self, expected: Array) -> ViewFit:
        if self.candidates is None:
            return self._fitted(self.model, expected)
        if self.measures in ("position", "direction"):
            seen, are_rays = self.candidates.poses[:, :3, 3], self.measures == "direction"
            start = with_points_as_seen(expected[None], seen, are_rays=are_rays)[0]
            return self._fitted(self.model, start)
        fit = self._candidate(
            int(rotation_angle(invert(expected) @ self.candidates.poses).argmin())
        )
        if self.measures == "pose":
            return fit
        turned = Linear(make_pose(fit.pose.value[:3, :3], expected[:3, 3]), fit.pose.slopes)
        free = {f"position in {self.name}": _UNMEASURED * np.eye(6, 3, -3)}
        return ViewFit(turned.plus(free), 3, fit.model)

    def pixel_residuals(self, fit: ViewFit, pose: Array) -> Array:
        """Of the points that fit, if the target were at this pose."""
        residuals = pixel_residuals(fit.model, {**self.stored.state, _VIEW: pose}, 0)
        return residuals[~fit.model.outliers[0]] if fit.model.outliers else residuals

    def _candidate(self, choice: int) -> ViewFit:
        if choice not in self._fits:
            assert self.candidates is not None
            view = self.model.targets[0].turned(self.model.views[0], self.candidates.turns[choice])
            model = replace(self.model, views={0: view})
            self._fits[choice] = self._fitted(model, self.candidates.poses[choice])
        return self._fits[choice]

    def _fitted(self, model: Model, start: Array) -> ViewFit:
        """The outliers are judged after a robust fit, so that a knock is not taken for them."""
        noise, state = self.stored.noise, {**self.stored.state, _VIEW: start}
        for _ in range(_STEPS):
            step = _step(model, state, self.stored, robust=True)
            state[_VIEW] = step.pose
            if step.length < _SETTLED:
                break
        model = replace(model, outliers=find_outliers(model, state, noise))
        step, names = _step(model, state, self.stored, robust=False), self.stored.names
        slopes = {names[key]: slope for key, slope in step.by_variable.items()}
        slopes[f"noise of {self.name}"] = step.by_noise
        slopes[f"unmeasured in {self.name}"] = _UNMEASURED * step.unmeasured
        if model.cameras[0].sees_points and sensor_groups(0)[0] in noise:
            slopes[f"flex in {self.name}"] = noise_root(sensor_groups(0), noise, model.noise_shapes)
        return ViewFit(Linear(step.pose, slopes), step.by_noise.shape[1], model)


class _Step(NamedTuple):
    """A Gauss-Newton step of the view's pose, and how the new pose follows all else."""

    pose: Array
    length: float
    by_variable: dict[int, Array]
    by_noise: Array
    unmeasured: Array
    """(6, K): the motions that the view does not show."""


def _step(model: Model, state: State, stored: Stored, *, robust: bool) -> _Step:
    """Of equally good steps, the least motion of the sensor."""
    graph = Graph(model, state, stored.noise, robust=robust)
    graph.add_views([0])
    (slopes, b), from_sensor = graph.linearised(), adjoint(invert(state[_VIEW]))
    rows = slopes.pop(_VIEW) @ from_sensor
    left, effects, axes = np.linalg.svd(rows, full_matrices=len(rows) < 6)
    rank = int(np.count_nonzero(effects > _NO_EFFECT * effects[0]))
    by_noise, seen = from_sensor @ axes[:rank].T / effects[:rank], left[:, :rank].T
    return _Step(
        state[_VIEW] @ exp_pose(by_noise @ seen @ b),
        float(np.linalg.norm(seen @ b)),
        {key: -by_noise @ seen @ slope for key, slope in slopes.items()},
        by_noise,
        from_sensor @ axes[rank:].T,
    )


def camera_of(result: Result, recording: Recording, view: View) -> CameraResult:
    camera = recording.cameras[view.camera]
    calibrated = result.camera_named(camera.name if len(result.cameras) > 1 else None)
    lens = calibrated.intrinsics
    if lens and camera.image_size not in (None, (lens.width, lens.height)):
        raise InputError(
            f"{calibrated.name} was calibrated with {lens.width}x{lens.height} images, but these "
            f"are {camera.image_size}. Use the same resolution.",
            code="intrinsics-mismatch",
        )
    return calibrated


def target_of(result: Result, recording: Recording, view: View) -> TargetResult | None:
    name = recording.targets[view.target].name
    named = [target for target in result.targets if target.name == name or len(result.targets) == 1]
    return named[0] if named else None


def measure_view(result: Result, recording: Recording, index: int) -> Measured | None:
    """None if the view is no use."""
    view, stored = recording.views[index], Stored()
    given, found = recording.cameras[view.camera], camera_of(result, recording, view)
    check_same_kind(given, found, view)
    # Without an estimated noise, a pose with no covariance of its own counts as exact.
    stored.add_pose_noise(sensor_groups(0), np.zeros((6, 6)))
    sensor = restored_sensor(stored, given, 0, found)
    [target] = targets_of([replace(recording.targets[view.target], point_sigma=None)])
    if earlier := target_of(result, recording, view):
        target = restored_shape(stored, target, earlier)
    model = Model(
        [sensor],
        [target],
        {},
        {0: replace(view, camera=0, target=0, depths=view.depths if found.depth else None)},
        noise_shapes=stored.noise_shapes,
        orientation_only=result.orientation_only,
    )
    candidates = sensor.located(model, found.lens).by_view.get(0)
    return (
        None
        if isinstance(candidates, Notice)
        else Measured(f"view {index}", model, stored, candidates)
    )
