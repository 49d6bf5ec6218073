"""From the solver's variables to a `Result`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from fgcalib.assess.changes import changes_of
from fgcalib.assess.links import link_result, link_results
from fgcalib.common.geometry import adjoint, invert
from fgcalib.common.statistics import per_axis_sigmas
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import Recording, View
from fgcalib.data.result import (
    CameraPair,
    CameraResult,
    EarlierPose,
    Noise,
    Quantity,
    ReprojectionRms,
    Result,
    TargetResult,
    ViewResult,
)
from fgcalib.errors import Notice
from fgcalib.graph.keys import (
    Key,
    State,
)
from fgcalib.graph.model import Model
from fgcalib.graph.names import variable_name
from fgcalib.graph.noise import (
    NoiseGroup,
)
from fgcalib.graph.predict import (
    floor_covariance,
    held_axes,
    quantity,
    reported_state,
    target_twist,
    working_distance,
)
from fgcalib.solve.problem import Problem
from fgcalib.targets.result import landmark_results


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
        landmarks=landmark_results(model, state, posterior),
        own_values={
            name: state[Key.OWN(n)]
            for n, name in enumerate(model.own_variables)
            if Key.OWN(n) in posterior
        },
        posterior=posterior.renamed(lambda key: variable_name(model, key)),
    )


def noise_of(problem: Problem) -> Noise:
    model = problem.model
    robot_covariance = model.links[0].measured_noise(problem)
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


def camera_result(problem: Problem, posterior: Posterior[int], index: int) -> CameraResult:
    model, state = problem.model, problem.state
    camera, key = model.cameras[index], Key.CAMERA(index)
    part = posterior.slices[key]
    floor = floor_covariance(model, posterior)[part, part]

    found = CameraResult(
        name=camera.name,
        parent=camera.parent,
        parent_from_camera=state[key],
        covariance=posterior.marginal(key),
        repeatability=posterior.marginal(key) - (floor + floor.T) / 2.0,
        unestimated_axes=held_axes(model, state, posterior, key),
        earlier_poses=_earlier_poses(model, state, key),
    )
    found = camera.described(_with_clock(found, problem, posterior, index), problem, posterior)
    axes = found.held_axes
    return replace(found, unestimated_axis=axes[0]) if len(axes) == 1 else found


def _with_clock(
    found: CameraResult, problem: Problem, posterior: Posterior[int], index: int
) -> CameraResult:
    if not (clock := problem.model.clock) or index not in clock.coarse_offsets:
        return found
    fine = quantity(problem.state, posterior, Key.CLOCK(0), index)
    found = replace(
        found, clock_offset=Quantity(clock.coarse_offsets[index] + fine.value, fine.sigma)
    )
    if (entry := clock.drift_entry(index)) is None:
        return found
    gain, seconds = quantity(problem.state, posterior, Key.CLOCK(0), entry), clock.half_duration
    return replace(found, clock_drift=Quantity(gain.value / seconds, gain.sigma / seconds))


def _earlier_poses(model: Model, state: State, frame: int) -> list[EarlierPose]:
    return [
        EarlierPose(before_station=step.station, pose=state[key])
        for step, key in zip(model.steps.get(frame, ()), model.poses_of(frame), strict=False)
    ]


def target_result(problem: Problem, posterior: Posterior[int], index: int) -> TargetResult:
    model, state = problem.model, problem.state
    target, key = model.targets[index], Key.TARGET(index)
    found = TargetResult(
        name=target.name,
        parent=target.parent,
        parent_from_target=state[key],
        covariance=posterior.marginal(key),
        earlier_poses=_earlier_poses(model, state, key),
        unestimated_axes=held_axes(problem.model, problem.state, posterior, key),
    )
    return target.described(found, problem, posterior)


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
    return (
        None if view is None else model.cameras[view.camera].reprojection_rms(model, state, index)
    )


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
        twist=target_twist(model, state, view)
        if is_used and Key.READOUT(view.camera) in state
        else None,
        rms=_rms(model, state, index),
        reported_rms=None if model.orientation_only else _rms(model, uncorrected, index),
    )
