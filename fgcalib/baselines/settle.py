"""From a recording to the sample that all methods share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fgcalib.assess.warnings import dropped_views, rig_warnings
from fgcalib.baselines.sample import Sample
from fgcalib.common.geometry import Array, Mask
from fgcalib.common.messages import listing
from fgcalib.data.frame_tree import is_plain_arm
from fgcalib.data.options import Options
from fgcalib.data.recording import Recording, View
from fgcalib.errors import InputError, Notice
from fgcalib.estimate.fit import fit
from fgcalib.estimate.validation import folds_of
from fgcalib.graph.build import build_graph
from fgcalib.graph.keys import Key, landmark_key
from fgcalib.graph.model import Model
from fgcalib.graph.noise import NoiseGroup
from fgcalib.graph.predict import camera_intrinsics, pixel_residuals, predicted_pose
from fgcalib.sensors.kinds import sensor_of
from fgcalib.sensors.pnp import MIN_POINTS
from fgcalib.solve.noise import noise_floor
from fgcalib.solve.optimise import optimise
from fgcalib.solve.point_outliers import median_pixel_noise
from fgcalib.solve.problem import Solution
from fgcalib.targets import Board
from fgcalib.targets.kinds import targets_of


@dataclass(frozen=True, eq=False)
class Settled:
    sample: Sample
    folds: Sequence[Sequence[int]]
    """The sample's views, split as validation splits them."""
    warnings: Sequence[Notice]

    def split(self, fold: Sequence[int]) -> tuple[Sample, Sample]:
        """The training views, calibrated on their own, and the held-out ones."""
        rest = [number for number in range(len(self.sample.seen)) if number not in fold]
        return without_robot(self.sample.subset(rest)), self.sample.subset(fold)


def settle(recording: Recording, camera: str | None = None) -> Settled:
    """One camera's views of a detected recording, as fgcalib's plain fit uses them.

    That fit reads the pose format, turns symmetric boards, aligns clocks and drops wrong views
    and points, so that no method is at a disadvantage because it lacks these steps.
    """
    names = [candidate.name for candidate in recording.cameras]
    if camera is not None and camera not in names:
        raise InputError(f"There is no camera {camera!r}. The recording has: {listing(names)}.")
    index = 0 if camera is None else names.index(camera)
    if recording.cameras[index].drifts:
        raise InputError(
            f"{names[index]}: the published methods need poses in one fixed frame, and odometry "
            "has none. If it drifts little, leave out --odometry to compare them.",
            code="not-comparable",
        )
    if not is_plain_arm(recording) or recording.cameras[index].measures_points:
        raise InputError(
            "The published methods are for one robot that turns and does not drift, and for a "
            "camera that sees a target's whole pose in pixels or gives it. This rig is another.",
            code="not-comparable",
        )
    if any(view.station is None and view.camera_from_target is None for view in recording.views):
        raise InputError(
            "The published methods need images of a robot at rest.", code="not-comparable"
        )
    fitted = fit(recording, Options(quick=True))
    recording, model = fitted.start.recording, fitted.solution.model
    moving = {i: v for i, v in model.views.items() if v.camera == index and model.stations_of(v)}
    if not moving:
        raise InputError(
            f"{names[index]} sees nothing that the robot moves relative to it, so no published "
            "method can calibrate it. Choose another with --camera.",
            code="not-comparable",
        )
    target = int(np.bincount([view.target for view in moving.values()]).argmax())
    chosen = [number for number, view in moving.items() if view.target == target]
    warnings = [
        *recording.warnings,
        *dropped_views(recording, fitted.solution.problem),
        *fitted.warnings(fitted.solution),
        # The table has no noise levels to warn about.
        *(
            warning
            for warning in rig_warnings(fitted.solution.problem)
            if warning.code != "noise-not-separable"
        ),
    ]
    if len(chosen) < len(model.views):
        message = (
            f"The published methods take one camera and one target, so every row uses only "
            f"{names[index]}'s views of {recording.targets[target].name}."
        )
        others = " Choose another camera with --camera." if len(names) > 1 else ""
        warnings.append(Notice("part-of-rig", message + others))
    folds = [
        [number for number, view in enumerate(chosen) if view in fold]
        for fold in map(set, folds_of(model))
    ]
    sample = without_robot(_sample(recording, fitted.solution, chosen))
    return Settled(sample, [fold for fold in folds if fold], warnings)


def _sample(recording: Recording, solution: Solution, chosen: Sequence[int]) -> Sample:
    model, state = solution.model, solution.state
    first = model.views[chosen[0]]
    camera, target = recording.cameras[first.camera], recording.targets[first.target]
    if target.board:  # a plain list of points has no symmetry, so no refit can turn its frame
        target = replace(target, board=Board(target.board.spec, target.board.points))
    views, seen = [], []
    for index in chosen:
        view = replace(model.views[index], camera=0, target=0, image=None, time=None)
        if view.pixels is None:
            seen.append(view.camera_from_target)
        else:
            seen.append(predicted_pose(model, state, index))
            ids, pixels = model.points_seen(index)
            start = seen[-1] if target.board is None else None
            view = replace(view, point_ids=ids, pixels=pixels, camera_from_target=start)
        views.append(view)
    stations = [
        replace(station, base_from_tool=model.links[0].report(model, state, index), time=None)
        for index, station in model.stations.items()
    ]
    intrinsics, ids, points = None, np.empty(0, np.intp), np.empty((0, 3))
    if first.pixels is not None:
        intrinsics = camera_intrinsics(model, state, first.camera)
        if target.board:
            ids, points = np.arange(len(target.board.points)), target.board.points
        else:
            ids = np.unique(np.concatenate([np.asarray(view.point_ids) for view in views]))
            points = model.targets[first.target].points(state, ids)
    alone = Recording(
        [camera],
        [target],
        stations,
        views,
        robot_type=recording.robot_type,
        axis_offset=recording.axis_offset if first.camera == 0 else None,
        kinematics=recording.kinematics,
    )
    return Sample(alone, np.array(seen), intrinsics, ids, points)


def without_robot(sample: Sample) -> Sample:
    """Ordinary camera calibration: intrinsics, poses and a scene's points from the pixels alone.

    The sample's values are only the initial guess.
    """
    if sample.intrinsics is None:
        return sample
    observation_counts = np.bincount(sample.observations.rows, minlength=len(sample.points))
    known = observation_counts >= (2 if sample.is_scene else 0)
    views = dict(
        enumerate(_with_known_points(view, sample, known) for view in sample.recording.views)
    )
    views = {n: view for n, view in views.items() if len(np.asarray(view.pixels)) >= MIN_POINTS}
    camera = replace(sample.camera, intrinsics=sample.camera.intrinsics or sample.intrinsics)
    model = Model(
        [sensor_of(camera, 0)], targets_of([replace(sample.target, point_sigma=None)]), {}, views
    )
    landmarks = [landmark_key(0, point_id) for point_id in sample.point_ids.tolist()]
    start = {Key.VIEW(number): pose for number, pose in enumerate(sample.seen)}
    start |= dict(zip(landmarks, sample.points, strict=True))
    start[Key.INTRINSICS(0)] = sample.intrinsics.parameters
    group = NoiseGroup("pixel", 0)
    noise = median_pixel_noise([np.hypot(*pixel_residuals(model, start, n).T) for n in views])
    state = optimise(build_graph(model, start, {group: max(noise, noise_floor(group))}))
    points: Array = np.array([state[key] for key in landmarks])
    points[~known] = np.nan
    return replace(
        sample,
        seen=np.array([state[Key.VIEW(number)] for number in range(len(sample.seen))]),
        intrinsics=camera_intrinsics(model, state, 0),
        points=points,
    )


def _with_known_points(view: View, sample: Sample, known: Mask) -> View:
    assert view.point_ids is not None and view.pixels is not None
    kept = known[np.searchsorted(sample.point_ids, view.point_ids)]
    return replace(view, point_ids=view.point_ids[kept], pixels=view.pixels[kept])
