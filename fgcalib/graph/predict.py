"""What a state expects the views to show."""

from collections.abc import Container, Iterable
from itertools import product

import gtsam
import numpy as np

from fgcalib.common.geometry import (
    Array,
    Indices,
    adjoint,
    invert,
    pose_difference,
    skew,
    transform,
)
from fgcalib.common.sampling import spread_subset
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import View
from fgcalib.data.result import Quantity
from fgcalib.factors import Chain
from fgcalib.graph.chains import camera_from_target, through_rig
from fgcalib.graph.keys import Key, State, index_of, kind_of, landmark_of
from fgcalib.graph.model import Model

_INSTANT = 0.001  # seconds


def predicted_pose(model: Model, state: State, index: int) -> Array:
    """A view's camera_from_target."""
    return camera_from_target(model, index).matrix(state)


def known_points(model: Model, state: State, target: int) -> tuple[Indices, Array]:
    """The ids and the positions of all of a target's points that the state knows."""
    if board := model.targets[target].board:
        ids = np.arange(len(board.points))
    else:
        landmarks = (landmark_of(key) for key in state if kind_of(key) is Key.LANDMARK)
        ids = np.array([point_id for owner, point_id in landmarks if owner == target], np.intp)
    return ids, model.targets[target].points(state, ids)


def pixel_residuals(model: Model, state: State, index: int) -> Array:
    """Predicted minus observed pixels (N, 2) of all of a view's points, outliers included."""
    view = model.views[index]
    assert view.point_ids is not None and view.pixels is not None
    points = model.targets[view.target].points(state, view.point_ids)
    in_camera = transform(predicted_pose(model, state, index), points)
    lens = model.intrinsics(view.camera).lens
    pixels = lens.project(in_camera, state[Key.INTRINSICS(view.camera)])
    if (key := Key.READOUT(view.camera)) in state:
        pixels = pixels + state[key][0] * shutter_skew(model, state, view, points, view.pixels)
    return np.asarray(pixels - view.pixels)


def target_twist(model: Model, state: State, view: View) -> Array:
    """How the target of a timed view moves in a second, as a twist in the camera's frame."""
    assert model.clock is not None and view.station is not None
    chain, stations = through_rig(model, view), [model.stations[view.station]]
    total = np.zeros(6)
    for link in model.links_of(view):
        twist = model.clock.twists(link.child, stations, state[Key.CLOCK(0)])[0]
        head, inverted, _ = chain.around(key := link.key(view.station))
        carried = gtsam.Pose3((head if inverted else head @ Chain(key)).matrix(state))
        total += carried.AdjointMap() @ (-twist if inverted else twist)
    return total


def shutter_skew(model: Model, state: State, view: View, points: Array, pixels: Array) -> Array:
    """(N, 2): how far these points of a timed view move for each second of readout."""
    seen = transform(through_rig(model, view).matrix(state), points)
    return skew_in_camera(model, state, view, seen, pixels)


def skew_in_camera(model: Model, state: State, view: View, seen: Array, pixels: Array) -> Array:
    """Likewise for points that are `seen` in the camera's frame."""
    camera, twist = model.intrinsics(view.camera), target_twist(model, state, view)
    step = _INSTANT * (seen @ skew(twist[:3]).T + twist[3:])
    first, last = (
        camera.lens.project(seen + way * step, state[Key.INTRINSICS(view.camera)])
        for way in (-1, 1)
    )
    return np.nan_to_num(camera.row_shares(pixels) * (last - first) / (2.0 * _INSTANT))


def reported_state(model: Model, state: State, stations: Iterable[int]) -> dict[int, Array]:
    """Each moving link at these stations as it was reported."""
    pairs = product(stations, model.moving_links)
    return {link.key(station): link.report(model, state, station) for station, link in pairs}


def expected_state(
    model: Model, state: State, station: int, known: Container[int], corrected: Container[int] = ()
) -> dict[int, Array]:
    """Each moving link before a view is taken at this station.

    The variables `known` have an estimate. `corrected` has the links whose error is taken out.
    """
    return {
        link.key(station): (link.corrected if link.number in corrected else link.expected)(
            model, state, station, known
        )
        for link in model.moving_links
    }


def starts_from_odometry(model: Model, view: View) -> bool:
    """A dense path of odometry is a better start than the pose of one small target."""
    has_slipped = any(link.has_slipped(view.station or 0) for link in model.links_of(view))
    return bool(model.clock) and model.drifts and not has_slipped


def fitted_to_view(model: Model, state: State, view: View, seen: Array) -> dict[int, Array]:
    """The value for one reported link that makes the view's camera_from_target what was `seen`.

    Pixels are much stiffer than a report, so an optimiser starts best from there.
    """
    if not (links := model.links_of(view)):
        return {}
    key = links[0].key(view.station or 0)
    return {key: through_rig(model, view).solved_for(key, state, seen)}


def flexed_to_view(model: Model, state: State, view: View, seen: Array) -> dict[int, Array]:
    """The value for the camera's flex, if it has one, that makes the view what was `seen`."""
    key = model.cameras[view.camera].flex_key(model, view)
    return {} if key is None else {key: seen @ invert(through_rig(model, view).matrix(state))}


def unestimated_axes(model: Model, state: State, posterior: Posterior[int], frame: int) -> Array:
    """(K, 3): the directions of its parent frame along which a frame follows a held offset."""
    holds = [held for held in model.held_offsets if held.frame in posterior]
    if not holds:
        return np.empty((0, 3))
    frames, shifts = list(dict.fromkeys(held.frame for held in holds)), []
    # The frame's regression on the held frames. Their tiny variances need scaling first.
    joint = posterior.joint([frame, *frames])
    sigmas = np.sqrt(np.abs(np.diag(joint)[6:]))
    gains = np.linalg.solve(
        joint[6:, 6:] / np.outer(sigmas, sigmas), joint[6:, 3:6] / sigmas[:, None]
    )
    gains = (gains / sigmas[:, None]).reshape(-1, 6, 3)[:, 3:]
    for held in holds:
        # A tip that is said to be at the tool's origin is a fact, not a gap in the result.
        if held.frame == frame:
            shifts.append(held.axis)
        elif not _is_tip(model, held.frame) and frame not in frames:
            along = held.axis @ state[held.frame][:3, :3]
            shifts.append(state[frame][:3, :3] @ (along @ gains[frames.index(held.frame)]))
    _, sizes, axes = np.linalg.svd(np.reshape(shifts, (-1, 3)), full_matrices=False)
    axes = axes[sizes > 0.5]
    if len(axes) == 3:
        return np.eye(3)
    return np.asarray(axes * np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1), None]))


def _is_tip(model: Model, frame: int) -> bool:
    return kind_of(frame) is Key.TARGET and model.targets[index_of(frame)].is_point


def frame_motion(
    state: State, posterior: Posterior[int], earlier: int, later: int
) -> tuple[Array, Array]:
    """The tangent vector from one pose of a frame to another, and its covariance."""
    jacobian = np.hstack([-adjoint(invert(state[later]) @ state[earlier]), np.eye(6)])
    covariance = jacobian @ posterior.joint([earlier, later]) @ jacobian.T
    return pose_difference(state[earlier], state[later]), covariance


def floor_covariance(model: Model, posterior: Posterior[int]) -> Array:
    """The part of the shared variables' covariance that every recording of the rig has in common.

    It comes from the priors on the links' constant errors and on the boards' sizes.
    """
    priors = {key: prior for part in model.parts for key, prior in part.constant_errors().items()}
    covariance, roots, growth = posterior.shared_covariance, [], 1.0
    for key, (part, sigmas) in priors.items():
        if key in posterior:
            roots.append(covariance[:, posterior.slices[key]][:, part] / sigmas[part])
            # A stream that finds more noise weakens its whole prior, and so these too.
            growth = max(growth, (np.diag(posterior.marginal(key))[part] / sigmas[part] ** 2).max())
    root = np.hstack([covariance[:, :0], *roots])
    return np.asarray(root @ root.T / growth)


def camera_intrinsics(model: Model, state: State, camera: int) -> Intrinsics:
    return model.intrinsics(camera).with_parameters(state[Key.INTRINSICS(camera)])


def working_distance(model: Model, state: State) -> float:
    """The median distance from a camera to what it saw."""
    indices = [n for n in model.views if n not in model.outliers or not model.outliers[n].all()]
    distances = [] if indices else [1.0]
    for number in spread_subset(len(indices), 9):
        view = model.views[indices[number]]
        points = np.zeros((1, 3))
        if view.point_ids is not None:
            points = model.targets[view.target].points(state, model.points_seen(indices[number])[0])
        seen = transform(predicted_pose(model, state, indices[number]), points)
        distances.append(np.median(np.linalg.norm(seen, axis=1)))
    return float(np.median(distances))


def quantity(state: State, posterior: Posterior[int], key: int, entry: int = 0) -> Quantity:
    """One entry of a variable, with its σ."""
    return Quantity(float(state[key][entry]), float(np.sqrt(posterior.marginal(key)[entry, entry])))


def held_axes(model: Model, state: State, posterior: Posterior[int], frame: int) -> Array | None:
    """`unestimated_axes` as a result has them: None if there are none."""
    axes = unestimated_axes(model, state, posterior, frame)
    return axes if len(axes) else None
