"""An earlier result as the start of an online calibration."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from fgcalib.data.frame_tree import FrameTree, is_plain_arm
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import Recording
from fgcalib.data.result import CameraResult, Result, TargetResult
from fgcalib.errors import InputError
from fgcalib.estimate.first_noise import with_noise_priors
from fgcalib.graph.gaussian import GaussianPrior
from fgcalib.graph.keys import Key
from fgcalib.graph.model import Model
from fgcalib.graph.noise import (
    sensor_groups,
)
from fgcalib.graph.stored import Stored
from fgcalib.links.kinds import links_of
from fgcalib.links.stored import continued_link, restored_link
from fgcalib.online.markers import MOST_ACTIVE, MarkerMap
from fgcalib.online.window import Window
from fgcalib.read.journal import CameraSettings, RigSettings
from fgcalib.robot.clock import Clock
from fgcalib.robot.kinematics import Kinematics
from fgcalib.sensors.stored import restored_sensor
from fgcalib.targets.kinds import targets_of, with_print_error
from fgcalib.targets.markers import MarkerField
from fgcalib.targets.stored import restore_pose, restored_shape

_PRIOR_STATIONS = 12  # what an earlier result counts as, in the gate for outliers
_TRACK_NOISE = 0.5  # pixels. A board's corners are found far better than a tracker's features.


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
    names = list(_restored(prior, rig, earlier_markers(prior, rig))[1].names.values())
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


def _with_lens(given: CameraSettings, earlier: CameraResult) -> CameraSettings:
    if (lens := earlier.intrinsics) is None:
        return replace(given, measures_points=bool(earlier.ray_noise))
    given = replace(given, image_size=(lens.width, lens.height), lens=lens.model, intrinsics=lens)
    return replace(
        given, intrinsics_mode="hold" if earlier.intrinsics_covariance is None else "prior"
    )


def earlier_markers(prior: Result, rig: Recording) -> MarkerMap:
    """The prior's map. The markers nearest to where it ended are in the graph again."""
    markers = MarkerMap(rig.targets)
    drifts = [link.odometry.last_pose[:3, 3] for link in prior.links if link.odometry]
    place = drifts[0] if drifts else np.zeros(3)
    for found in sorted(
        prior.targets, key=lambda t: np.linalg.norm(t.parent_from_target[:3, 3] - place)
    ):
        spec, _, marker = (found.board or "").rpartition(":")
        for field, target in enumerate(rig.targets):
            is_field = isinstance(target.board, MarkerField) and target.board.marker.spec == spec
            if is_field and target.parent == found.parent and marker.isdigit():
                index = markers.add(field, int(marker))
                is_retired = found.shape is None and not target.trust_scale
                if is_retired or len(markers.markers) - len(markers.retired) > MOST_ACTIVE:
                    markers.retired[index] = replace(found, shape=None)
    return markers


def _restored(prior: Result, rig: Recording, markers: MarkerMap) -> tuple[Model, Stored]:
    """Today's rig with the earlier result's parts, and the entries of its variables."""
    rig = markers.named_in(rig)
    stored, tree, earlier = Stored(), FrameTree.of(rig), _cameras(prior, rig)
    sensors = [restored_sensor(stored, rig.cameras[n], n, found) for n, found in enumerate(earlier)]
    for index, found in enumerate(earlier):
        if not (found.lens or found.reading_noise or found.rotation_noise):
            # Its poses came with covariances, and today's may not.
            stored.add_pose_noise(sensor_groups(index), prior.moving_links["tool"].remaining_noise)
    results = {link.child: link for link in prior.links} | dict(prior.moving_links)
    links = [restored_link(stored, k, results[k.child], prior.posterior) for k in links_of(tree)]
    if markers.markers:  # the map is in the frame that the odometry counted in
        links = [continued_link(stored, link, results[link.child]) for link in links]
    targets = targets_of(rig.targets)
    boards = {n: found for n, found in _boards(prior, rig).items() if n not in markers.retired}
    for index, target in enumerate(targets):
        if index in boards:
            targets[index] = restored_shape(stored, target, boards[index])
            has_drifted = tree.crossed(prior.camera.parent, target.parent, "odometry")
            if index in markers.markers or not has_drifted:
                restore_pose(stored, target, boards[index])
        elif not rig.orientation_only:
            targets[index] = with_print_error(target)
    stored.names = {k: name for k, name in sorted(stored.names.items()) if name in prior.posterior}
    model = Model(
        sensors,
        targets,
        {},
        {},
        links,
        flexible=any(camera.intrinsics and camera.rotation_noise for camera in earlier),
        held_offsets=stored.held_offsets,
        tree=tree,
        orientation_only=rig.orientation_only,
        anisotropic=bool(stored.noise_shapes),
        noise_shapes=stored.noise_shapes,
    )
    for target in (target for target in targets if target.index not in boards):
        stored.state |= target.first_values(model)
    return model, stored


def earlier_window(
    prior: Result, rig: Recording, markers: MarkerMap, *, sees_scene: bool
) -> Window:
    """What the earlier result knew, with all its correlations."""
    model, stored = _restored(prior, rig, markers)
    for group in (group for group in stored.noise if group.kind == "pixel" and sees_scene):
        stored.noise[group] = max(stored.noise[group], _TRACK_NOISE)
    means = {key: stored.state[key] for key in stored.names}
    covariance = prior.joint_covariance(list(stored.names.values()))
    model = with_noise_priors(
        replace(model, prior=GaussianPrior.from_covariance(means, covariance))
    )
    noise = stored.noise | dict(model.unmeasured_noise)
    return Window(model, stored.state, noise, [], _PRIOR_STATIONS, noise)


def with_clock(window: Window, offsets: Mapping[int, float]) -> Window:
    """For timed views of these cameras, with their coarse clock offsets."""
    cameras, earlier = len(window.model.cameras), window.model.clock
    offsets = {**offsets, **(earlier.coarse_offsets if earlier else {})}
    clock = Clock(offsets, (0.0, 0.0), has_jitter=True, room=cameras)
    model = replace(
        window.model, clock=replace(earlier, coarse_offsets=offsets) if earlier else clock
    )
    state = {key: value for c in model.cameras for key, value in c.first_values(model).items()}
    state = {Key.CLOCK(0): np.zeros(len(clock.sigmas)), **state, **window.state}
    return replace(window, model=model, state=state)


def earlier_offsets(prior: Result | None, rig: Recording) -> dict[int, float]:
    """The clock offsets of those cameras that had one."""
    cameras = enumerate(_cameras(prior, rig) if prior else ())
    return {n: camera.clock_offset.value for n, camera in cameras if camera.clock_offset}
