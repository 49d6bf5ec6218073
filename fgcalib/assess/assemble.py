"""From the solver's variables to a `Result`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from fgcalib.assess.changes import changes_of
from fgcalib.assess.depth import depth_error
from fgcalib.assess.frames import is_body_frame
from fgcalib.assess.links import held_axes, link_result, link_results, whole_noise
from fgcalib.common.geometry import adjoint, invert
from fgcalib.common.statistics import per_axis_sigmas
from fgcalib.data.depth import RAY_PIXELS
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import Recording, View
from fgcalib.data.result import (
    BoardShape,
    CameraPair,
    CameraResult,
    EarlierPose,
    Landmarks,
    Noise,
    Quantity,
    ReprojectionRms,
    Result,
    ScaleBarCheck,
    TargetResult,
    ViewResult,
)
from fgcalib.errors import Notice
from fgcalib.estimate.determined import is_plane_only
from fgcalib.graph.keys import (
    Key,
    State,
    kind_of,
    landmark_key,
    landmark_of,
)
from fgcalib.graph.model import Model
from fgcalib.graph.names import variable_name
from fgcalib.graph.noise import (
    NoiseGroup,
    noise_covariance,
    sensor_groups,
)
from fgcalib.graph.predict import (
    floor_covariance,
    known_points,
    pixel_residuals,
    reported_state,
    working_distance,
)
from fgcalib.solve.problem import Problem
from fgcalib.targets.shape import board_radius


def assemble(
    recording: Recording,
    problem: Problem,
    posterior: Posterior[int],
    turns: Mapping[int, int],
    warnings: Sequence[Notice],
) -> Result:
    model, state = problem.model, problem.state
    cameras = [camera_result(problem, posterior, index) for index in range(len(model.cameras))]
    uncorrected = {**state, **reported_state(model, state, model.stations)}
    views = [
        _view_result(problem, posterior, uncorrected, index, view, turns.get(index, 0))
        for index, view in enumerate(recording.views)
    ]
    mounts = {model.tree.mount(camera.parent) for camera in cameras}
    robot = link_result(problem, posterior, model.links[0])
    return Result(
        correction=robot.correction,
        unapplied_correction=robot.unapplied_correction,
        mount=mounts.pop() if len(mounts) == 1 else "mixed",
        cameras=cameras,
        targets=[
            target_result(problem, posterior, index)
            for index in range(len(model.targets))
            if Key.TARGET(index) in posterior
        ],
        noise=noise_of(problem),
        changes=changes_of(model, state, posterior),
        reprojection_rms=ReprojectionRms(
            corrected_poses=_pooled([(v.rms, v.points - len(v.stray_points)) for v in views]),
            reported_poses=_pooled(
                [(v.reported_rms, v.points - len(v.stray_points)) for v in views]
            ),
        ),
        warnings=list(warnings),
        working_distance=working_distance(model, state),
        camera_pairs=_camera_pairs(cameras, posterior),
        views=views,
        links=link_results(problem, posterior),
        orientation_only=model.orientation_only,
        landmarks=_landmarks(model, state, posterior),
        own_values={
            name: state[Key.OWN(n)]
            for n, name in enumerate(model.own_variables)
            if Key.OWN(n) in posterior
        },
        posterior=posterior.renamed(lambda key: variable_name(model, key)),
    )


def noise_of(problem: Problem) -> Noise:
    model = problem.model
    robot_covariance = whole_noise(problem, model.links[0])
    rotation, translation = (
        (0.0, 0.0) if robot_covariance is None else per_axis_sigmas(robot_covariance)
    )
    seeing = [n for n, camera in enumerate(model.cameras) if not camera.measures_points]
    seeing = [camera for camera in seeing if Key.INTRINSICS(camera) in problem.state]
    seeing = [camera for camera in seeing if NoiseGroup("pixel", camera) in problem.noise]
    return Noise(
        pixel=_pooled([(problem.noise[NoiseGroup("pixel", camera)], 1) for camera in seeing]),
        robot_rotation=rotation,
        robot_translation=translation,
        robot_covariance=robot_covariance,
    )


def _pooled(values: Sequence[tuple[float | None, int]]) -> float | None:
    """The root mean square of those that exist, by their weights."""
    known = np.array([entry for entry in values if entry[0] is not None], float)
    return float(np.sqrt(np.average(known[:, 0] ** 2, weights=known[:, 1]))) if len(known) else None


def _quantity(state: State, posterior: Posterior[int], key: int, entry: int = 0) -> Quantity:
    return Quantity(float(state[key][entry]), float(np.sqrt(posterior.marginal(key)[entry, entry])))


def camera_result(problem: Problem, posterior: Posterior[int], index: int) -> CameraResult:
    model, state = problem.model, problem.state
    camera, key, lens_key = model.cameras[index], Key.CAMERA(index), Key.INTRINSICS(index)
    pixel_noise = problem.noise.get(NoiseGroup("pixel", index)) if lens_key in state else None
    ray_noise = pixel_noise / RAY_PIXELS if pixel_noise and camera.measures_points else None
    pixel_noise = None if ray_noise else pixel_noise
    axes = held_axes(problem, posterior, key)
    if is_plane_only(model, state, posterior, index) and (axes is None or len(axes) < 3):
        axes = np.linalg.qr(np.vstack([state[key][:3, 2], *([] if axes is None else axes)]).T)[0].T
    views = [view for view in model.views.values() if view.camera == index]
    estimated = model.flexible or any(v.pixels is None and v.covariance is None for v in views)
    groups, noise = sensor_groups(index), None
    if estimated and groups[0] in problem.noise:
        noise = noise_covariance(groups, problem.noise, model.noise_shapes)
        noise[3:, 3:] *= not model.orientation_only
    rotation_noise, translation_noise = (None, None) if noise is None else per_axis_sigmas(noise)
    part = posterior.slices[key]
    floor = floor_covariance(model, posterior)[part, part]
    has_stretch = Key.STRETCH(index) in posterior
    stretch = _quantity(state, posterior, Key.STRETCH(index)) if has_stretch else None
    offset = None
    if model.clock and index in model.clock.coarse_offsets:
        fine = _quantity(state, posterior, Key.CLOCK(0), index)
        offset = Quantity(model.clock.coarse_offsets[index] + fine.value, fine.sigma)
    return CameraResult(
        name=camera.name,
        parent=camera.parent,
        parent_from_camera=state[key],
        covariance=posterior.marginal(key),
        repeatability=posterior.marginal(key) - (floor + floor.T) / 2.0,
        intrinsics=model.intrinsics(index).with_parameters(state[lens_key])
        if pixel_noise
        else None,
        intrinsics_covariance=posterior.marginal(lens_key) if lens_key in posterior else None,
        unestimated_axis=axes[0] if axes is not None and len(axes) == 1 else None,
        unestimated_axes=axes,
        depth=depth_error(problem, posterior, index),
        depth_scale=stretch and Quantity(1.0 + stretch.value, stretch.sigma),
        ray_noise=ray_noise,
        reading_noise=problem.noise.get(NoiseGroup("reading", index)),
        parameters=state.get(Key.PARAMETERS(index)),
        pixel_noise=pixel_noise,
        rotation_noise=rotation_noise,
        translation_noise=translation_noise,
        scale=_quantity(state, posterior, Key.SCALE(index)) if camera.unknown_scale else None,
        clock_offset=offset,
        noise_covariance=noise,
        is_body_frame=is_body_frame(model, index),
        earlier_poses=_earlier_poses(model, state, key),
    )


def _earlier_poses(model: Model, state: State, frame: int) -> list[EarlierPose]:
    return [
        EarlierPose(before_station=step.station, pose=state[key])
        for step, key in zip(model.steps.get(frame, ()), model.poses_of(frame), strict=False)
    ]


def target_result(problem: Problem, posterior: Posterior[int], index: int) -> TargetResult:
    model, state = problem.model, problem.state
    target, key = model.targets[index], Key.TARGET(index)
    return TargetResult(
        name=target.name,
        parent=target.parent,
        parent_from_target=state[key],
        covariance=posterior.marginal(key),
        earlier_poses=_earlier_poses(model, state, key),
        unestimated_axes=held_axes(problem, posterior, key),
        board=target.board.spec if target.board else None,
        shape=_board_shape(model, state, posterior, index)
        if Key.SHAPE(index) in posterior
        else None,
    )


def _board_shape(model: Model, state: State, posterior: Posterior[int], index: int) -> BoardShape:
    target, key = model.targets[index], Key.SHAPE(index)
    assert target.board is not None and target.shape is not None
    board, names = target.board, target.shape.names
    scale = flatness = None
    if target.shape.has_scale:
        growth, radius = _quantity(state, posterior, key), board_radius(board.points)
        scale = Quantity(1.0 + growth.value / radius, growth.sigma / radius)
    if "twist" in names:
        points = known_points(model, state, index)[1]
        centred = points - points.mean(axis=0)
        flatness = float(np.ptp(centred @ np.linalg.eigh(centred.T @ centred)[1][:, 0]))
    coefficients = dict(zip(names, state[key].tolist(), strict=True))
    return BoardShape(scale=scale, flatness=flatness, coefficients=coefficients)


def _camera_pairs(cameras: Sequence[CameraResult], posterior: Posterior[int]) -> list[CameraPair]:
    pairs = []
    for (one, first), (other, second) in combinations(enumerate(cameras), 2):
        if first.parent == second.parent:
            pose = invert(first.parent_from_camera) @ second.parent_from_camera
            jacobian = np.hstack([-adjoint(invert(pose)), np.eye(6)])
            covariance = (
                jacobian @ posterior.joint([Key.CAMERA(one), Key.CAMERA(other)]) @ jacobian.T
            )
            pairs.append(
                CameraPair(
                    first=first.name,
                    second=second.name,
                    first_from_second=pose,
                    covariance=covariance,
                )
            )
    return pairs


def _rms(model: Model, state: State, index: int) -> float | None:
    view = model.views.get(index)
    if view is None or view.pixels is None or view.positions is not None:
        return None
    residuals = pixel_residuals(
        replace(model, flexible=False) if model.flexible else model, state, index
    )
    residuals = residuals[~model.outliers[index]] if index in model.outliers else residuals
    return float(np.sqrt(2.0 * np.mean(residuals**2)))


def _view_result(
    problem: Problem,
    posterior: Posterior[int],
    uncorrected: State,
    index: int,
    view: View,
    turn: int,
) -> ViewResult:
    model, state = problem.model, problem.state
    view = model.views.get(index, view)
    assert view.station is not None
    key = model.links[0].key(view.station)
    links = {link.child: link.key(view.station) for link in model.moving_links[1:]}
    is_used = index in model.views and not model.is_trusted and model.stations_of(view)
    ids = model.cameras[view.camera].point_ids(view)
    return ViewResult(
        name=view.name,
        place=view.place,
        used=index not in problem.rejected,
        base_from_tool=state[key] if key in posterior else uncorrected[key],
        covariance=posterior.marginal(key) if key in posterior else None,
        reported_base_from_tool=uncorrected[key],
        links={child: (state if is_used else uncorrected)[n] for child, n in links.items()},
        reported_links={child: uncorrected[n] for child, n in links.items()},
        station=view.station,
        camera=model.cameras[view.camera].name,
        target=model.targets[view.target].name,
        reason=problem.rejected.get(index),
        points=len(ids),
        stray_points=ids[model.outliers[index]].tolist() if index in model.outliers else (),
        turn=turn,
        rms=_rms(model, state, index),
        reported_rms=None if model.orientation_only else _rms(model, uncorrected, index),
    )


def _landmarks(model: Model, state: State, posterior: Posterior[int]) -> list[Landmarks]:
    keys = sorted(
        key for key in (*posterior.shared, *posterior.local) if kind_of(key) is Key.LANDMARK
    )
    clouds = []
    for index, target in enumerate(model.targets):
        target_keys = [key for key in keys if landmark_of(key)[0] == index]
        checks = []
        for bar in target.scale_bars:
            ends = [landmark_key(index, bar.first), landmark_key(index, bar.second)]
            if all(end in posterior for end in ends):
                span = state[ends[1]] - state[ends[0]]
                length = float(np.linalg.norm(span))
                slope = np.concatenate([-span, span]) / length
                estimate = Quantity(length, float(np.sqrt(slope @ posterior.joint(ends) @ slope)))
                checks.append(
                    ScaleBarCheck(
                        first=bar.first,
                        second=bar.second,
                        length=bar.length,
                        estimate=estimate,
                        check_only=bar.check_only,
                    )
                )
        if target_keys:
            clouds.append(
                Landmarks(
                    target=target.name,
                    frame=target.name if target.board else target.parent,
                    ids=[landmark_of(key)[1] for key in target_keys],
                    points=np.array([state[key] for key in target_keys]),
                    scale_bars=checks,
                )
            )
    return clouds
