"""An earlier result as the start of an online calibration."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fgcalib.apply.correction import remaining_noise, robot_model_of
from fgcalib.common.geometry import Array
from fgcalib.common.statistics import isotropic
from fgcalib.data.frame_tree import FrameTree, is_plain_arm
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import Recording
from fgcalib.data.result import CameraResult, Quantity, Result, TargetResult
from fgcalib.errors import InputError
from fgcalib.estimate.first_noise import with_noise_priors
from fgcalib.graph.gaussian import GaussianPrior
from fgcalib.graph.keys import Key
from fgcalib.graph.model import HeldOffset, Model
from fgcalib.graph.noise import (
    NoiseGroup,
    PoseGroups,
    depth_groups,
    floor_groups,
    levels_and_shape,
    odometry_groups,
    sensor_groups,
)
from fgcalib.links.kinds import links_of
from fgcalib.links.odometry import OdometryLink
from fgcalib.links.reported import ReportedLink
from fgcalib.links.systematic import with_length_error
from fgcalib.online.window import Window
from fgcalib.read.journal import CameraSettings, RigSettings
from fgcalib.robot.kinematics import Kinematics
from fgcalib.robot.odometry import Odometry
from fgcalib.sensors.kinds import sensor_of
from fgcalib.solve.noise import noise_floor
from fgcalib.targets.kinds import targets_of, with_print_error
from fgcalib.targets.shape import board_shape
from fgcalib.targets.thresholds import TARGETS

_PRIOR_STATIONS = 12  # what an earlier result counts as, in the gate for outliers


def with_prior(settings: RigSettings, prior: Result) -> RigSettings:
    """The settings with the part of an earlier result that a stream needs."""
    children = {link.child for link in prior.links} - {"tool"}
    if not settings.links and children in ({"reference"}, {"platform", "base"}):
        settings = settings.standing_on("reference" if "reference" in children else "platform")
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
    links = [replace(k, kinematics=_nominal_kinematics(prior, k.child)) for k in settings.links]
    return replace(
        settings,
        cameras=cameras,
        kinematics=_nominal_kinematics(prior, "tool"),
        links=links,
        prior=replace(slim, posterior=Posterior(sizes, [], covariance, *nothing)),
    )


def _nominal_kinematics(prior: Result, child: str) -> Kinematics | None:
    link = prior.moving_links.get(child)
    return link.kinematics.nominal if link and link.kinematics else None


def _faults(settings: RigSettings, rig: Recording, prior: Result) -> Iterator[str]:
    earlier = _cameras(prior, rig)
    if len(prior.cameras) != len(rig.cameras) or len(earlier) != len(rig.cameras):
        yield "it has other cameras"
    ours, theirs = (
        [(k.parent, k.child, k.kind) for k in t.links] for t in (FrameTree.of(rig), prior.tree)
    )
    if ours != theirs or rig.orientation_only != prior.orientation_only:
        yield "it has other links, or only one of them has odometry or positions"
    for given, camera in zip(rig.cameras, earlier, strict=True):
        if camera.parent != given.parent:
            yield f"it is of an {prior.tree.mount(camera.parent)} rig"
        if any(c.has_own_sensor for c in settings.cameras if c.name == given.name) != bool(
            camera.reading_noise
        ):
            yield f"{given.name} is a sensor of your own in only one of them"
        if not camera.reading_noise and (camera.lens is not None) not in {
            t.sees_points for t in settings.targets
        }:
            yield "one of them has images and the other poses"
        if is_plain_arm(rig) and (not len(camera.held_axes)) != (rig.robot_type == "articulated"):
            yield "only one of them is of a robot with one axis"
        if (lens := camera.intrinsics) and given.image_size not in (
            None,
            (lens.width, lens.height),
        ):
            yield f"it is for {lens.width}x{lens.height} images"
    for link in FrameTree.of(rig).links:
        if link.kinematics and not _nominal_kinematics(prior, link.child):
            yield "it has no calibrated kinematics"
    if not prior.noise.robot_rotation and not rig.robot_odometry:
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


def _boards(prior: Result, rig: Recording) -> dict[int, TargetResult]:
    """The earlier targets that are today's too, by today's index."""
    is_single = len(rig.targets) == len(prior.targets) == 1
    return {
        index: earlier
        for index, target in enumerate(rig.targets)
        for earlier in prior.targets
        if (is_single or earlier.name == target.name)
        and (earlier.board, earlier.parent) == (target.board and target.board.spec, target.parent)
    }


def _targets(prior: Result, rig: Recording) -> dict[int, TargetResult]:
    """Those of them whose pose still holds. Odometry may have drifted from the others."""
    return {
        index: earlier
        for index, earlier in _boards(prior, rig).items()
        if not prior.tree.crossed(prior.camera.parent, earlier.parent, "odometry")
    }


def _with_lens(given: CameraSettings, earlier: CameraResult) -> CameraSettings:
    if (lens := earlier.intrinsics) is None:
        return replace(given, measures_points=bool(earlier.ray_noise))
    given = replace(given, image_size=(lens.width, lens.height), lens=lens.model, intrinsics=lens)
    return replace(
        given, intrinsics_mode="hold" if earlier.intrinsics_covariance is None else "prior"
    )


def _variables(prior: Result, rig: Recording) -> dict[int, str]:
    names: dict[int, str] = {}
    for index, camera in enumerate(_cameras(prior, rig)):
        kinds = Key.CAMERA, Key.INTRINSICS, Key.SCALE, Key.DEPTH, Key.PARAMETERS
        names |= {kind(index): f"{kind.name.lower()}:{camera.name}" for kind in kinds}
    names |= {Key.TARGET(n): f"target:{t.name}" for n, t in _targets(prior, rig).items()}
    names |= {Key.SHAPE(n): f"shape:{t.name}" for n, t in _boards(prior, rig).items()}
    for index, link in enumerate(FrameTree.of(rig).links):
        if (earlier := prior.moving_links.get(link.child)) and earlier.error_model:
            names[Key.ROBOT(index)] = earlier.error_variable
            if earlier.error_model.error_map:
                names[Key.TRAVEL(index)] = f"travel:{link.child}" if index else "travel"
        names |= {
            kind(index): f"{kind.name.lower()}:{link.child}" for kind in (Key.LINK, Key.WHEELS)
        }
    return {key: names[key] for key in sorted(names) if names[key] in prior.posterior}


def _held(frame: int, pose: Array, axes: Array | None) -> list[HeldOffset]:
    return [
        HeldOffset(frame, axis, float(axis @ pose[:3, 3]))
        for axis in (() if axes is None else axes)
    ]


def earlier_window(prior: Result, rig: Recording) -> Window:
    """What the earlier result knew, with all its correlations."""
    names, earlier = _variables(prior, rig), _cameras(prior, rig)
    state: dict[int, Array] = {}
    covariances: dict[PoseGroups, Array] = {}
    tree = FrameTree.of(rig)
    noise = {}
    held: list[HeldOffset] = []
    for index, camera in enumerate(earlier):
        state[Key.CAMERA(index)] = camera.parent_from_camera
        if camera.lens:
            state[Key.INTRINSICS(index)] = camera.lens.parameters
            group = NoiseGroup("pixel", index)
            noise[group] = camera.lens_noise or noise_floor(group)
        if depth := camera.depth:
            state[Key.DEPTH(index)] = depth.parameters
            levels = depth.noise, depth.view_noise or depth.noise
            noise.update(zip(depth_groups(index), levels, strict=True))
        if camera.parameters is not None:
            state[Key.PARAMETERS(index)] = camera.parameters
        if camera.reading_noise:
            noise[NoiseGroup("reading", index)] = camera.reading_noise
        elif camera.rotation_noise:
            given = camera.noise_covariance
            plain = isotropic(camera.rotation_noise, camera.translation_noise or 0.0)
            covariances[sensor_groups(index)] = plain if given is None else given
        elif not camera.lens:  # its poses came with covariances, and today's may not
            covariances[sensor_groups(index)] = remaining_noise(prior.moving_links["tool"])
        if camera.scale:
            state[Key.SCALE(index)] = np.array([camera.scale.value])
        if not held:
            held = _held(Key.CAMERA(index), camera.parent_from_camera, camera.held_axes)
    links, results = links_of(tree), {k.child: k for k in prior.links} | dict(prior.moving_links)
    for number, link in enumerate(links):
        found = results[link.child]
        if found.parent_from_child is not None:
            state[Key.LINK(number)] = found.parent_from_child
            held += _held(Key.LINK(number), found.parent_from_child, found.unestimated_axes)
        if isinstance(link, ReportedLink):
            covariances[link.groups] = remaining_noise(found)
        if isinstance(link, ReportedLink) and (errors := found.error_model):
            state[Key.ROBOT(number)] = errors.parameters
            if errors.error_map and Key.TRAVEL(number) in names:
                link, state[Key.TRAVEL(number)] = (
                    with_length_error(link, errors.error_map),
                    np.zeros(1),
                )
            links[number] = replace(
                link,
                errors=robot_model_of(errors),
                uncorrected_noise=found.noise_covariance,
                corrects=errors is found.correction,
            )
        if isinstance(link, OdometryLink) and (drift := found.odometry):
            state[Key.WHEELS(number)] = drift.parameters
            odometry = Odometry({}, drift.floor_noise is not None, drift.driving)
            links[number] = replace(link, odometry=odometry)
            levels = drift.rotation_noise, drift.translation_noise
            noise.update(zip(odometry_groups(number), levels, strict=True))
            noise.update(zip(floor_groups(number), drift.floor_noise or levels, strict=True))
    targets, noise_shapes = targets_of(rig.targets), dict[PoseGroups, Array]()
    for index, target in _targets(prior, rig).items():
        state[Key.TARGET(index)] = target.parent_from_target
        if rig.targets[index].is_point and target.parent == "tool":
            held += _held(Key.TARGET(index), target.parent_from_target, target.unestimated_axes)
    boards = _boards(prior, rig)
    for index in set(range(len(targets))) - set(boards) if not rig.orientation_only else ():
        targets[index] = with_print_error(targets[index])
        state |= targets[index].first_values()
    for index, target in boards.items():
        if Key.SHAPE(index) in names and (board := rig.targets[index].board) and target.shape:
            modes = target.shape.coefficients
            scale = target.shape.scale or Quantity(1.0, 0.0)
            # Its prior is within the result's. Here it only tells which part of that is a floor.
            spread = max(TARGETS.print_error, scale.sigma, abs(scale.value - 1.0))
            found_shape = board_shape(
                board.points, scale="scale" in modes, warp="twist" in modes, scale_sigma=spread
            )
            targets[index] = replace(targets[index], shape=found_shape)
            state[Key.SHAPE(index)] = np.array([modes[name] for name in found_shape.names])
    for groups, covariance in covariances.items():
        # A result has zeros for the noise of what the rig does not measure.
        unmeasured = np.diag(np.diag(covariance) == 0.0)
        levels_by_group, shape = levels_and_shape(groups, covariance + 1e-12 * unmeasured)
        noise |= levels_by_group
        noise_shapes |= {} if np.allclose(shape, np.eye(6)) else {groups: shape}
    model = Model(
        [
            sensor_of(
                replace(given, unknown_scale=c.scale is not None), n, measures_poses=not c.lens
            )
            for n, (given, c) in enumerate(zip(rig.cameras, earlier, strict=True))
        ],
        targets,
        {},
        {},
        links,
        flexible=any(camera.intrinsics and camera.rotation_noise for camera in earlier),
        held_offsets=held,
        tree=tree,
        orientation_only=rig.orientation_only,
        anisotropic=bool(noise_shapes),
        noise_shapes=noise_shapes,
        prior=GaussianPrior.from_covariance(
            {key: state[key] for key in names}, prior.joint_covariance(list(names.values()))
        ),
    )
    model, noise = with_noise_priors(model), noise | dict(model.unmeasured_noise)

    return Window(model, state, noise, [], _PRIOR_STATIONS, noise)
