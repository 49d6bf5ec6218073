"""From timed tracks to camera poses, by following the robot.

A reconstruction from the tracks alone drifts along a drive, and breaks where few points are seen.
This one starts at the robot's poses and stays loosely tied to them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import gtsam
import numpy as np

from fgcalib.common.geometry import Array, Indices, Mask, invert
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import Camera, Recording, View
from fgcalib.initialise.pose_files import with_link_reading
from fgcalib.initialise.sampling import carrying_motion, link_trajectories
from fgcalib.initialise.trials import turning_differently
from fgcalib.scene.colmap_model import Registered
from fgcalib.scene.flow import Frame, Mounting, directions, find_mounting
from fgcalib.scene.thresholds import SCENE
from fgcalib.scene.triangulation import Rays, triangulate
from fgcalib.sensors.lens_fit import DEFAULT_LENS, plain_intrinsics
from fgcalib.solve.point_outliers import robust_outlier_limit
from fgcalib.solve.thresholds import OUTLIERS

_READINGS = 5
_VIEW_POINTS = 50
_MIN_SLACK = np.radians(0.3)  # of a pose against the robot's
_SLACK_RATIO = 3.0  # of the flow's misfit
_MAX_DRIFT = np.radians(30.0)
_ROUNDS, _ITERATIONS = 2, 12


def follow_robot(
    recording: Recording, views: Sequence[View]
) -> tuple[Recording, dict[int, Registered]]:
    """The recording with the clock offsets, and the poses by place in `views`.

    Those are timed and have tracks. There are no poses if the tracks do not fit the robot.
    """
    read, cameras = recording, list(recording.cameras)
    poses = np.zeros((len(views), 4, 4))
    times, focal_lengths, is_covered = *np.zeros((2, len(views))), np.zeros(len(views), bool)
    frames, misfit = dict[int, Frame](), 0.0
    target = recording.targets[views[0].target].parent
    for index in sorted({view.camera for view in views}):
        camera = recording.cameras[index]
        numbers = [n for n, view in enumerate(views) if view.camera == index]
        numbers.sort(key=lambda number: views[number].time or 0.0)
        focal_length, own = _frames(camera, [views[number] for number in numbers])
        if not (found := _mounted(read, camera, target, own)):
            return recording, {}
        read, mounting = found
        cameras[index] = replace(camera, clock_offset=mounting.offset)
        robot = carrying_motion(read, link_trajectories(read), camera.parent, target)
        times[numbers] = moments = np.array([frame.time for frame in own]) + mounting.offset
        poses[numbers] = robot.at(moments) @ mounting.pose
        is_covered[numbers] = robot.covers(moments, moments)
        focal_lengths[numbers] = focal_length * np.exp(mounting.lens[0])
        for number, frame in zip(numbers, own, strict=True):
            frames[number] = frame._replace(rays=directions(frame.rays, mounting.lens))
        misfit = max(misfit, mounting.misfit)
    if not is_covered.any():
        return recording, {}
    # A map's origin may be far away, and errors of a pose are judged at the scene's origin.
    poses[:, :3, 3] -= np.median(poses[is_covered, :3, 3], axis=0)
    order = [number for number in np.argsort(times).tolist() if is_covered[number]]
    adjusted = _adjusted(
        poses[order],
        [frames[number] for number in order],
        focal_lengths[order],
        max(_SLACK_RATIO * misfit, _MIN_SLACK),
        drifts=bool(FrameTree.of(recording).numbers("odometry")),
    )
    if adjusted is None:
        return recording, {}
    poses[order] = adjusted
    return replace(recording, cameras=cameras), {
        number: Registered(
            invert(poses[number]),
            frames[number].ids,
            np.asarray(view.pixels),
            frames[number].rays[:, :2] / frames[number].rays[:, 2:],
            recording.cameras[view.camera].image_size or (0, 0),
        )
        for number, view in enumerate(views)
        if len(frames[number].ids) >= OUTLIERS.min_view_points
    }


def _frames(camera: Camera, views: Sequence[View]) -> tuple[float, list[Frame]]:
    """The focal length, which may be a guess, and the views' rays through that lens."""
    assert camera.image_size is not None
    lens = camera.intrinsics or plain_intrinsics(
        camera.lens or DEFAULT_LENS,
        camera.image_size,
        camera.focal_length or float(max(camera.image_size)),
    )
    return lens.fx, [
        Frame(v.time or 0.0, np.asarray(v.point_ids), lens.unproject(np.asarray(v.pixels))[:, :2])
        for v in views
    ]


def _mounted(
    recording: Recording, camera: Camera, target: str, frames: Sequence[Frame]
) -> tuple[Recording, Mounting] | None:
    """With the reading of the robot's file that the flow fits. Later steps settle it properly."""
    knows_lens = camera.intrinsics is not None and camera.intrinsics_mode != "estimate"
    best, least = None, SCENE.max_flow_misfit
    for read in _readings(recording):
        robot = carrying_motion(read, link_trajectories(read), camera.parent, target)
        fit = find_mounting(robot, frames, camera.clock_offset, knows_lens=knows_lens)
        if fit and fit.misfit < least * fit.flow:
            best, least = (read, fit), fit.misfit / fit.flow
        if least < SCENE.good_flow_misfit:
            break
    return best


def _readings(recording: Recording) -> Iterator[Recording]:
    yield recording
    if file := recording.robot_pose_file:
        for poses in turning_differently(file.readings)[1:_READINGS]:
            yield with_link_reading(recording, "tool", replace(file.readings[0], poses=poses))


def _adjusted(
    poses: Array, frames: Sequence[Frame], focal_lengths: Array, slack: float, *, drifts: bool
) -> Array | None:
    """The poses, in order of time, at which the unit rays meet. None if most of them do not."""
    views = np.repeat(np.arange(len(frames)), [len(frame.ids) for frame in frames])
    ids = np.concatenate([frame.ids for frame in frames])
    rows = _of_longest_tracks(views, ids)
    if not len(rows):
        return None
    views, tracks = views[rows], np.unique(ids[rows], return_inverse=True)[1]
    seen, start = np.concatenate([frame.rays for frame in frames])[rows], poses

    def meeting(poses: Array, allowance: float = 0.0) -> tuple[Array, Array, Mask]:
        """The landmarks, each ray's residual, and whether it fits a landmark that has a depth."""
        pointing = np.einsum("nij,nj->ni", poses[views, :3, :3], seen)
        rays = Rays(tracks, poses[views, :3, 3], pointing, focal_lengths[views])
        points = triangulate(rays)
        residuals = rays.residuals(points)
        fitting = residuals < robust_outlier_limit(residuals, 1.0)
        has_depth = rays.parallax(fitting) > SCENE.min_parallax
        fitting |= residuals < allowance * focal_lengths[views]
        return points, residuals, fitting & has_depth[tracks]

    # A point that is seen again after a lap seems false, until the loop is closed.
    points, residuals, used = meeting(poses, _MAX_DRIFT * drifts)
    for _ in range(_ROUNDS + drifts):
        if len(np.unique(tracks[used])) < SCENE.min_landmarks:
            return None
        depth = np.median(np.linalg.norm(points[tracks] - poses[views, :3, 3], axis=1)[used])
        graph = _ties(start, slack * np.repeat([1.0, depth], 3), drifts=drifts)
        pixel = gtsam.noiseModel.Robust.Create(
            gtsam.noiseModel.mEstimator.Huber.Create(1.5),
            gtsam.noiseModel.Isotropic.Sigma(2, 1.0 / np.median(focal_lengths)),
        )
        values = gtsam.Values()
        for number, pose in enumerate(poses):
            values.insert(number, gtsam.Pose3(pose))
        for track in np.unique(tracks[used]).tolist():
            values.insertPoint3(len(poses) + track, points[track])
        for view, track, ray in zip(views[used], tracks[used], seen[used], strict=True):
            graph.add(gtsam.BearingFactor3D(view, len(poses) + track, gtsam.Unit3(ray), pixel))
        parameters = gtsam.LevenbergMarquardtParams.CeresDefaults()
        parameters.setMaxIterations(_ITERATIONS)
        parameters.setRelativeErrorTol(1e-2)
        values = gtsam.LevenbergMarquardtOptimizer(graph, values, parameters).optimize()
        poses = np.array([values.atPose3(number).matrix() for number in range(len(poses))])
        points, residuals, used = meeting(poses)
    is_sharp = np.median(residuals / focal_lengths[views]) < SCENE.max_ray_misfit
    return poses if is_sharp and used.any() else None


def _of_longest_tracks(views: Indices, ids: Indices) -> Indices:
    """The observations of the tracks that are among the longest in some view."""
    _, tracks, lengths = np.unique(ids, return_inverse=True, return_counts=True)
    order = np.lexsort((tracks, -lengths[tracks], views))
    ranks = np.arange(len(order)) - np.searchsorted(views[order], views[order])
    return np.flatnonzero(
        np.isin(tracks, tracks[order[ranks < _VIEW_POINTS]]) & (lengths[tracks] > 1)
    )


def _ties(poses: Array, sigmas: Array, *, drifts: bool) -> gtsam.NonlinearFactorGraph:
    """To the robot's poses, or to its steps if it drifts."""
    graph, noise = gtsam.NonlinearFactorGraph(), gtsam.noiseModel.Diagonal.Sigmas(sigmas)
    known = list(map(gtsam.Pose3, poses))
    for number, pose in enumerate(known[:1] if drifts else known):
        graph.add(gtsam.PriorFactorPose3(number, pose, noise))
    for number, (earlier, later) in enumerate(pairwise(known if drifts else ())):
        graph.add(gtsam.BetweenFactorPose3(number, number + 1, earlier.between(later), noise))
    return graph
