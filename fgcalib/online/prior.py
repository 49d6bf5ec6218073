"""An earlier result as the start of an online calibration."""

from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import MOUNT_OF, Recording
from fgcalib.data.result import Result
from fgcalib.errors import InputError
from fgcalib.graph.keys import Key
from fgcalib.graph.model import ROBOT_ROTATION, ROBOT_TRANSLATION, HeldOffset, Model, sensor_groups
from fgcalib.graph.priors import board_shape
from fgcalib.online.belief import (
    CAMERA,
    LENS,
    PIXEL,
    TARGET,
    Belief,
    NoiseEstimate,
    shared_posterior,
)
from fgcalib.read.journal import RigSettings
from fgcalib.solve.noise import noise_floor

# The earlier noise levels count as this many views, so that today's soon prevail.
_VIEWS_OF_NOISE = 12


def with_prior(settings: RigSettings, prior: Result) -> RigSettings:
    """The settings with the part of an earlier result that a stream needs."""
    camera = prior.camera
    faults = {
        "it has several cameras": len(prior.cameras) > 1,
        f"it is of an {MOUNT_OF[camera.parent]} rig": MOUNT_OF[camera.parent] != settings.mount,
        "one of them has images and the other poses": (camera.intrinsics is None)
        == settings.sees_points,
        "only one of them is of a robot with one axis": (camera.unestimated_axis is None)
        != (settings.robot_type == "articulated"),
        "its poses refer to calibrated kinematics": bool(
            prior.correction and prior.correction.kinematics
        ),
        "it takes the robot for exact": not prior.noise.robot_rotation,
        "a stream without a target takes no prior": settings.sees_points
        and settings.rig().targets[0].board is None,
    }
    if lens := camera.intrinsics:
        size = lens.width, lens.height
        faults[f"it is for {size[0]}x{size[1]} images"] = settings.image_size not in (None, size)
        settings = replace(settings, image_size=size, lens=lens.model, intrinsics=lens)
        mode = "hold" if camera.intrinsics_covariance is None else "prior"
        settings = replace(settings, intrinsics_mode=mode)  # type: ignore[arg-type]
    for fault in (text for text, applies in faults.items() if applies):
        raise InputError(
            f"The prior does not suit this stream: {fault}. Leave it out, or give the settings "
            "that it was made with.",
            code="prior-mismatch",
        )
    names = list(_variables(prior, settings.rig()).values())
    covariance = prior.joint_covariance(names)
    sizes = {name: len(prior.posterior.marginal(name)) for name in names}
    nothing = np.empty((0, 1, len(covariance))), np.empty((0, 1, 1))
    posterior = Posterior(sizes, [], covariance, *nothing)
    slim = replace(prior, views=[], landmarks=(), provenance={}, correction=None, warnings=[])
    return replace(settings, prior=replace(slim, posterior=posterior, validation=None))


def _variables(prior: Result, rig: Recording) -> dict[int, str]:
    """The earlier variables that are today's too. Another board's pose is not."""
    name, board = prior.camera.name, rig.targets[0].board
    names = {CAMERA: f"camera:{name}", LENS: f"intrinsics:{name}", Key.SCALE(0): f"scale:{name}"}
    if len(prior.targets) == 1:
        target = prior.targets[0]
        if target.board == (board and board.spec):
            names |= {TARGET: f"target:{target.name}", Key.SHAPE(0): f"shape:{target.name}"}
    return {key: names[key] for key in sorted(names) if names[key] in prior.posterior}


def earlier_belief(prior: Result, rig: Recording) -> Belief:
    """What the earlier result knew, with all its correlations."""
    camera, names, board = prior.camera, _variables(prior, rig), rig.targets[0].board
    state: dict[int, Array] = {CAMERA: camera.parent_from_camera}
    rig_camera = replace(rig.cameras[0], unknown_scale=camera.scale is not None)
    if camera.intrinsics:
        state[LENS] = camera.intrinsics.parameters
        # The earlier covariance already holds whatever prior the intrinsics had.
        rig_camera = (
            replace(rig_camera, intrinsics_mode="estimate") if LENS in names else rig_camera
        )
    if camera.scale:
        state[Key.SCALE(0)] = np.array([camera.scale.value])
    model = Model([rig_camera], rig.targets, {}, {})
    if TARGET in names:
        state[TARGET] = prior.targets[0].parent_from_target
    if Key.SHAPE(0) in names and board and (shape := prior.targets[0].shape):
        found = shape.coefficients
        modes = board_shape(board.points, scale="scale" in found, warp="twist" in found)
        state[Key.SHAPE(0)] = np.array([found[name] for name in modes.names])
        model = replace(model, shapes={0: modes})
    if (axis := camera.unestimated_axis) is not None:
        offset = float(axis @ camera.parent_from_camera[:3, 3])
        model = replace(model, held_offsets=[HeldOffset(0, axis, offset)])

    robot = prior.noise.robot_rotation, prior.noise.robot_translation
    levels = dict(zip((ROBOT_ROTATION, ROBOT_TRANSLATION), robot, strict=True))
    if camera.intrinsics:
        levels[PIXEL] = camera.pixel_noise or noise_floor(PIXEL)
    else:
        sensor = camera.rotation_noise or robot[0], camera.translation_noise or robot[1]
        levels.update(zip(sensor_groups(0), sensor, strict=True))
    redundancy = 3.0 * _VIEWS_OF_NOISE
    sums = {group: (level**2 * (redundancy - 2.0), redundancy) for group, level in levels.items()}
    sizes = {key: prior.posterior.shared[name] for key, name in names.items()}
    posterior = shared_posterior(sizes, prior.joint_covariance(list(names.values())))
    return Belief(model, state, posterior, NoiseEstimate(levels, sums), _VIEWS_OF_NOISE)
