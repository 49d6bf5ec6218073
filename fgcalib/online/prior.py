"""An earlier result as the start of an online calibration."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fgcalib.apply.correction import robot_model_of, robot_noise
from fgcalib.common.geometry import Array
from fgcalib.common.statistics import isotropic
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import MOUNT_OF, Recording
from fgcalib.data.result import CameraResult, Result, TargetResult
from fgcalib.errors import InputError
from fgcalib.graph.gaussian import GaussianPrior
from fgcalib.graph.keys import Key
from fgcalib.graph.model import HeldOffset, Model
from fgcalib.graph.noise import (
    ROBOT_GROUPS,
    NoiseGroup,
    PoseGroups,
    levels_and_shape,
    sensor_groups,
)
from fgcalib.graph.priors import board_shape
from fgcalib.online.window import Window
from fgcalib.read.journal import CameraSettings, RigSettings
from fgcalib.solve.noise import noise_floor

_PRIOR_STATIONS = 12  # what an earlier result counts as, in the gate for outliers


def with_prior(settings: RigSettings, prior: Result) -> RigSettings:
    """The settings with the part of an earlier result that a stream needs."""
    settings, rig = settings.listed(), settings.rig()
    for fault in _faults(settings, rig, prior):
        raise InputError(
            f"The prior does not suit this stream: {fault}. Leave it out, or give the settings "
            "that it was made with.",
            code="prior-mismatch",
        )
    cameras = list(map(_with_lens, settings.cameras, _cameras(prior, rig)))
    names = list(_variables(prior, rig).values())
    covariance = prior.joint_covariance(names)
    sizes = {name: len(prior.posterior.marginal(name)) for name in names}
    nothing = np.empty((0, 1, len(covariance))), np.empty((0, 1, 1))
    slim = replace(
        prior, views=[], landmarks=(), provenance={}, warnings=[], changes=(), validation=None
    )
    calibrated = prior.correction and prior.correction.kinematics
    return replace(
        settings,
        cameras=cameras,
        kinematics=calibrated.nominal if calibrated else None,
        prior=replace(slim, posterior=Posterior(sizes, [], covariance, *nothing)),
    )


def _faults(settings: RigSettings, rig: Recording, prior: Result) -> Iterator[str]:
    earlier = _cameras(prior, rig)
    if len(prior.cameras) != len(rig.cameras) or len(earlier) != len(rig.cameras):
        yield "it has other cameras"
    for given, camera in zip(rig.cameras, earlier, strict=True):
        if camera.parent != given.parent:
            yield f"it is of an {MOUNT_OF[camera.parent]} rig"
        if (camera.intrinsics is not None) not in {t.sees_points for t in settings.targets}:
            yield "one of them has images and the other poses"
        if (camera.unestimated_axis is None) != (settings.robot_type == "articulated"):
            yield "only one of them is of a robot with one axis"
        if (lens := camera.intrinsics) and given.image_size not in (
            None,
            (lens.width, lens.height),
        ):
            yield f"it is for {lens.width}x{lens.height} images"
    if settings.kinematics and not (prior.correction and prior.correction.kinematics):
        yield "it has no calibrated kinematics"
    if not prior.noise.robot_rotation:
        yield "it takes the robot for exact"
    if any(
        t.sees_points and not given.board
        for t, given in zip(settings.targets, rig.targets, strict=True)
    ):
        yield "a stream without a target takes no prior"


def _cameras(prior: Result, rig: Recording) -> list[CameraResult]:
    """In the rig's order. A single camera's name does not matter."""
    named = {camera.name: camera for camera in prior.cameras}
    if len(rig.cameras) == 1:
        return [prior.camera]
    return [named[camera.name] for camera in rig.cameras if camera.name in named]


def _targets(prior: Result, rig: Recording) -> dict[int, TargetResult]:
    """The earlier targets that are today's too, by today's index. Another board's pose is not."""
    is_single = len(rig.targets) == len(prior.targets) == 1
    return {
        index: earlier
        for index, target in enumerate(rig.targets)
        for earlier in prior.targets
        if (is_single or earlier.name == target.name)
        and (earlier.board, earlier.parent) == (target.board and target.board.spec, target.parent)
    }


def _with_lens(given: CameraSettings, earlier: CameraResult) -> CameraSettings:
    if (lens := earlier.intrinsics) is None:
        return given
    given = replace(given, image_size=(lens.width, lens.height), lens=lens.model, intrinsics=lens)
    return replace(
        given, intrinsics_mode="hold" if earlier.intrinsics_covariance is None else "prior"
    )


def _variables(prior: Result, rig: Recording) -> dict[int, str]:
    names = {Key.ROBOT(0): "robot"} if prior.robot_model else {}
    for index, camera in enumerate(_cameras(prior, rig)):
        kinds = Key.CAMERA, Key.INTRINSICS, Key.SCALE
        names |= {kind(index): f"{kind.name.lower()}:{camera.name}" for kind in kinds}
    for index, target in _targets(prior, rig).items():
        names |= {
            kind(index): f"{kind.name.lower()}:{target.name}" for kind in (Key.TARGET, Key.SHAPE)
        }
    return {key: names[key] for key in sorted(names) if names[key] in prior.posterior}


def earlier_window(prior: Result, rig: Recording) -> Window:
    """What the earlier result knew, with all its correlations."""
    names, earlier = _variables(prior, rig), _cameras(prior, rig)
    robot = prior.robot_model if Key.ROBOT(0) in names else None
    state: dict[int, Array] = {Key.ROBOT(0): robot.parameters} if robot else {}
    covariances: dict[PoseGroups, Array] = {ROBOT_GROUPS: robot_noise(prior, robot)}
    noise, held = {}, []
    for index, camera in enumerate(earlier):
        state[Key.CAMERA(index)] = camera.parent_from_camera
        if camera.intrinsics:
            state[Key.INTRINSICS(index)] = camera.intrinsics.parameters
            group = NoiseGroup("pixel", index)
            noise[group] = camera.pixel_noise or noise_floor(group)
        if camera.rotation_noise and camera.translation_noise:
            given = camera.noise_covariance
            levels = isotropic(camera.rotation_noise, camera.translation_noise)
            covariances[sensor_groups(index)] = levels if given is None else given
        elif not camera.intrinsics:  # its poses came with covariances, and today's may not
            covariances[sensor_groups(index)] = covariances[ROBOT_GROUPS]
        if camera.scale:
            state[Key.SCALE(index)] = np.array([camera.scale.value])
        if (axis := camera.unestimated_axis) is not None:
            held.append(HeldOffset(index, axis, float(axis @ camera.parent_from_camera[:3, 3])))
    shapes, noise_shapes = {}, dict[PoseGroups, Array]()
    for index, target in _targets(prior, rig).items():
        state[Key.TARGET(index)], board = target.parent_from_target, rig.targets[index].board
        if Key.SHAPE(index) in names and board and target.shape:
            found = target.shape.coefficients
            shapes[index] = board_shape(board.points, scale="scale" in found, warp="twist" in found)
            state[Key.SHAPE(index)] = np.array([found[name] for name in shapes[index].names])
    for groups, covariance in covariances.items():
        levels_by_group, shape = levels_and_shape(groups, covariance)
        noise |= levels_by_group
        noise_shapes |= {} if np.allclose(shape, np.eye(6)) else {groups: shape}
    model = Model(
        [
            replace(given, unknown_scale=c.scale is not None)
            for given, c in zip(rig.cameras, earlier, strict=True)
        ],
        rig.targets,
        {},
        {},
        flexible=any(camera.intrinsics and camera.rotation_noise for camera in earlier),
        robot=robot_model_of(robot) if robot else None,
        shapes=shapes,
        held_offsets=held[:1],
        anisotropic=bool(noise_shapes),
        noise_shapes=noise_shapes,
        prior=GaussianPrior.from_covariance(
            {key: state[key] for key in names}, prior.joint_covariance(list(names.values()))
        ),
    )
    corrects = robot is not None and robot is prior.correction
    return Window(
        model, state, noise, [], robot_noise(prior, None), corrects, _PRIOR_STATIONS, noise
    )
