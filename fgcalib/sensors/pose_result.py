"""A sensor of poses in the result's terms, and the warnings about it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.statistics import per_axis_sigmas
from fgcalib.data.posterior import Posterior
from fgcalib.data.result import (
    CameraResult,
    Quantity,
)
from fgcalib.errors import Notice
from fgcalib.graph.keys import (
    Key,
)
from fgcalib.graph.model import Model
from fgcalib.graph.noise import (
    noise_covariance,
    sensor_groups,
)
from fgcalib.graph.predict import quantity
from fgcalib.sensors.mounting import implausible_mount, is_behind, viewing_direction
from fgcalib.sensors.thresholds import WARNINGS
from fgcalib.solve.problem import Problem


def with_pose_noise(found: CameraResult, problem: Problem, index: int) -> CameraResult:
    """With the noise of the sensor's poses, or of a camera's flex, if that was estimated."""
    model, groups = problem.model, sensor_groups(index)
    if groups[0] not in problem.noise:
        return found
    noise = noise_covariance(groups, problem.noise, model.noise_shapes)
    noise[3:, 3:] *= not model.orientation_only
    rotation, translation = per_axis_sigmas(noise)
    return replace(
        found, noise_covariance=noise, rotation_noise=rotation, translation_noise=translation
    )


def described_sensor(
    found: CameraResult, problem: Problem, posterior: Posterior[int], index: int
) -> CameraResult:
    model, state = problem.model, problem.state
    if model.flexible or any(model.views[n].covariance is None for n in model.views_of(index)):
        found = with_pose_noise(found, problem, index)
    if Key.STRETCH(index) in posterior:
        stretch = quantity(state, posterior, Key.STRETCH(index))
        found = replace(found, depth_scale=Quantity(1.0 + stretch.value, stretch.sigma))
    if model.cameras[index].unknown_scale:
        found = replace(found, scale=quantity(state, posterior, Key.SCALE(index)))
    return replace(found, is_body_frame=_is_along_x(_target_direction(model, index)))


def _target_direction(model: Model, index: int) -> Array | None:
    """Where the sensor has its target, if that stays in one direction."""
    poses = [model.views[number].camera_from_target for number in model.views_of(index)]
    if not poses or model.cameras[index].drifts or model.orientation_only:
        return None
    return viewing_direction(np.array(poses))


def _is_along_x(ahead: Array | None) -> bool:
    """An optical frame could not see a target there."""
    return ahead is not None and bool(ahead[0] > np.cos(WARNINGS.body_frame_angle))


def sensor_warnings(problem: Problem, index: int) -> Iterator[Notice]:
    model, name = problem.model, problem.model.cameras[index].name
    if _shares_large_noise(problem, index):
        message = (
            f"{name}: its translation noise cannot be told from the robot's, and its "
            "rotation noise only weakly, so read the two sides' levels together. The "
            "calibration depends on their sum only. A covariance for each pose settles it."
        )
        yield Notice("noise-not-separable", message)
    yield from filter(None, [implausible_mount(model, problem.state, index)])
    if _is_along_x(ahead := _target_direction(model, index)):
        message = (
            f"{name}: the target lies along +x in its poses, so they are in a body frame such as "
            "camera_link, not in an optical frame (z forward). The result is the pose of that body "
            "frame. Export it as it is, without --mount-from-optical."
        )
        yield Notice("body-frame", message)
    if is_behind(ahead):
        message = (
            f"{name}: the target is behind it, along -z, in its poses. If they are "
            "target_from_camera, give --invert-target-poses and the other --mount, which fits as "
            "well. If the sensor does look along -z, as in OpenGL and NDI's trackers, all is well."
        )
        yield Notice("target-behind", message)


def _shares_large_noise(problem: Problem, index: int) -> bool:
    """The split between a sensor and its robot matters only where it might blame a sound robot."""
    model = problem.model
    is_alone = len({view.station for view in model.views.values()}) == len(model.views)
    return (
        is_alone
        and model.sees_whole_poses
        and not model.is_trusted
        and model.views[model.views_of(index)[0]].covariance is None
        and problem.noise.get(sensor_groups(index)[1], 0.0) > WARNINGS.shared_noise
    )
