"""The methods that are fgcalib's own graph with some variables fixed."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from math import radians

import numpy as np

from fgcalib.apply.correction import correct
from fgcalib.assess.outcome import result_of
from fgcalib.baselines.metrics import pixel_residuals, triangulated
from fgcalib.baselines.opencv_methods import closed_form
from fgcalib.baselines.sample import Estimate, Sample
from fgcalib.common.geometry import Array, invert, rigid_fit, transform
from fgcalib.common.sampling import spread_subset
from fgcalib.data.options import Options
from fgcalib.data.recording import IntrinsicsMode, Recording, Target
from fgcalib.data.result import Result, pose_at
from fgcalib.estimate.prepare import detect_targets
from fgcalib.estimate.run import estimate_plainly
from fgcalib.pipeline import calibrate
from fgcalib.robot.station import Station
from fgcalib.targets.shape import deformed_points

TRUSTED = Options(quick=True, trust_robot=True)
UNCERTAIN = Options(quick=True)
FIXED_NOISE = Options(
    quick=True, pixel_noise=0.1, robot_rotation_noise=radians(0.1), robot_translation_noise=0.001
)
"""The levels that Ulrich and Hillemann start from."""
_ADJUSTED_POINTS = 60


def published(sample: Sample, options: Options, lens: IntrinsicsMode | None = None) -> Estimate:
    return _estimate(sample, _plainly(plain_recording(sample, lens), options))


def _plainly(recording: Recording, options: Options) -> Result:
    return result_of(estimate_plainly(detect_targets(recording), options))


def reprojection(sample: Sample, lens: IntrinsicsMode) -> Estimate:
    """rp1 with the lens held and rp2 with it estimated: a trusted robot, by least squares."""
    start = closed_form("Shah", sample)
    worst = np.hypot(*pixel_residuals(sample, start, start.predicted(sample)).T).max()
    # With this much noise every point stays in the quadratic part of the graph's loss.
    return published(sample, replace(TRUSTED, pixel_noise=max(worst / 3.0, 1e-3)), lens)


def bundle_adjustment(sample: Sample) -> Estimate:
    """Li et al.'s: a trusted robot, the lens held, and every point unknown, even a board's."""
    if sample.is_scene:
        return published(sample, TRUSTED, "hold")
    recording = plain_recording(sample, "hold")
    chosen = spread_subset(len(sample.points), _ADJUSTED_POINTS)
    views = []
    for view, pose in zip(recording.views, sample.seen, strict=True):
        assert view.point_ids is not None and view.pixels is not None
        kept = np.isin(view.point_ids, chosen)
        ids, pixels = view.point_ids[kept], view.pixels[kept]
        views.append(replace(view, point_ids=ids, pixels=pixels, camera_from_target=pose))
    scene = replace(recording, views=views, targets=[replace(recording.targets[0], board=None)])
    x = _plainly(scene, TRUSTED).camera.parent_from_camera
    in_parent = triangulated(sample, sample.estimate(x, np.eye(4)))
    z = rigid_fit(sample.points, in_parent)
    return Estimate(x, z, sample.intrinsics, transform(invert(z), in_parent), refits_camera=True)


def full(sample: Sample) -> Estimate:
    """`calibrate` as a user runs it, with its correction if it keeps one."""
    result = calibrate(_with_lens(sample, None))
    estimate = _estimate(sample, result)
    if result.changes:
        stations = dict(
            zip(sample.moments.tolist(), (v.station for v in result.views), strict=True)
        )
        estimate = replace(estimate, poses_at=partial(poses_at, result, 0, stations))
    return replace(estimate, correct=partial(corrected, result)) if result.correction else estimate


def poses_at(
    result: Result, camera: int, stations: Mapping[int, int], moment: int
) -> tuple[Array, Array]:
    """X and Z at the fitted station that is nearest in time. `stations` are by moment."""
    station = stations[min(stations, key=lambda fitted: abs(fitted - moment))]
    return pose_at(result.cameras[camera], station), pose_at(result.targets[0], station)


def corrected(result: Result, station: Station) -> Array:
    if result.correction and result.correction.kinematics:
        return correct(result, joints=station.joints).base_from_tool
    return correct(result, station.base_from_tool).base_from_tool


def _with_lens(sample: Sample, lens: IntrinsicsMode | None) -> Recording:
    camera, intrinsics = sample.camera, sample.intrinsics
    mode = lens or camera.intrinsics_mode
    if intrinsics and mode == "estimate" and not sample.is_scene:
        # As for a user who gives no intrinsics, but with the lens model of the other methods.
        camera = replace(camera, intrinsics=None, lens=intrinsics.model, focal_length=intrinsics.fx)
    elif intrinsics and (lens or mode == "estimate"):
        camera = replace(camera, intrinsics=intrinsics, intrinsics_mode=mode)
    return replace(sample.recording, cameras=[camera])


def plain_recording(sample: Sample, lens: IntrinsicsMode | None) -> Recording:
    """Without what no paper uses: priors, surveys, kinematics and freed boards."""
    recording, target = _with_lens(sample, lens), sample.target
    return replace(
        recording,
        cameras=[replace(recording.cameras[0], prior=None)],
        targets=[Target(target.name, target.parent, target.board)],
        kinematics=None,
    )


def _estimate(sample: Sample, result: Result) -> Estimate:
    camera = result.camera
    z = result.targets[0].parent_from_target if result.targets else np.eye(4)
    return Estimate(
        camera.parent_from_camera,
        z,
        camera.intrinsics,
        estimated_points(result, sample),
        scale=camera.scale.value if camera.scale else 1.0,
        refits_camera=camera.intrinsics is not None,
    )


def estimated_points(result: Result, sample: Sample) -> Array:
    """The sample's points as the result has them: a board bent or freed, or a scene's."""
    points = np.full_like(sample.points, np.nan) if sample.is_scene else sample.points.copy()
    if result.targets and (shape := result.targets[0].shape):
        points = deformed_points(points, shape.coefficients)
    for cloud in result.landmarks:
        points[np.searchsorted(sample.point_ids, cloud.ids)] = cloud.points
    return points
