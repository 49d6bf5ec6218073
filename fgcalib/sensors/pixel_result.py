"""A camera in the result's terms, and the warnings about it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fgcalib.data.depth import RAY_PIXELS
from fgcalib.data.posterior import Posterior
from fgcalib.data.result import (
    CameraResult,
)
from fgcalib.errors import Notice
from fgcalib.graph.keys import (
    Key,
    State,
)
from fgcalib.graph.model import Model
from fgcalib.graph.noise import (
    NoiseGroup,
)
from fgcalib.graph.predict import quantity
from fgcalib.links.fixed import upside_down
from fgcalib.sensors.depth_result import depth_error
from fgcalib.sensors.mounting import implausible_mount, looking_up
from fgcalib.sensors.pose_result import with_pose_noise
from fgcalib.sensors.thresholds import LENS_FIT, WARNINGS
from fgcalib.solve.problem import Problem


def described_camera(
    found: CameraResult, problem: Problem, posterior: Posterior[int], index: int
) -> CameraResult:
    model, state, key = problem.model, problem.state, Key.INTRINSICS(index)
    noise = problem.noise.get(NoiseGroup("pixel", index)) if key in state else None
    if noise and model.cameras[index].measures_points:
        found = replace(found, ray_noise=noise / RAY_PIXELS)
    elif noise:
        lens = model.intrinsics(index).with_parameters(state[key])
        found = replace(found, pixel_noise=noise, intrinsics=lens)
    if is_plane_only(model, state, posterior, index) and len(found.held_axes) < 3:
        axes = np.vstack([found.parent_from_camera[:3, 2], *found.held_axes])
        found = replace(found, unestimated_axes=np.linalg.qr(axes.T)[0].T)
    if Key.READOUT(index) in posterior:
        found = replace(found, readout=quantity(state, posterior, Key.READOUT(index)))
    return replace(
        with_pose_noise(found, problem, index) if model.flexible else found,
        intrinsics_covariance=posterior.marginal(key) if key in posterior else None,
        depth=depth_error(problem, posterior, index),
    )


def is_plane_only(model: Model, state: State, posterior: Posterior[int], camera: int) -> bool:
    """Whether it sees single points that leave its focal length open, as those on a plane do."""
    key, views = Key.INTRINSICS(camera), (v for v in model.views.values() if v.camera == camera)
    return bool(
        key in posterior
        and all(model.targets[view.target].is_point for view in views)
        and posterior.marginal(key)[0, 0] > (LENS_FIT.max_focal_share * state[key][0]) ** 2
    )


def camera_warnings(problem: Problem, index: int) -> Iterator[Notice]:
    model, state, camera = problem.model, problem.state, problem.model.cameras[index]
    noise = problem.noise[NoiseGroup("pixel", index)]
    if noise > WARNINGS.pixel_noise and not camera.measures_points:
        # A long focal length nearly fits a single point's mirror image, so the start may miss it.
        cause = (
            "that --mount is right, that no axis of the robot or of the image is mirrored"
            if all(target.is_point for target in model.targets)
            else "that the board is flat and as declared"
        )
        message = (
            f"{camera.name}: the points scatter by {noise:.1f} px about the fit. Check {cause}, "
            "that the images are sharp, and that --lens suits the lens."
        )
        yield Notice("high-pixel-noise", message)
    yield from filter(
        None, [implausible_mount(model, state, index), looking_up(model, state, index)]
    )
    yield from upside_down(model, camera.name, camera.parent, -state[Key.CAMERA(index)][:3, 1])
