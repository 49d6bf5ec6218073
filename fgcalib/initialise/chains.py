"""Placing a rig that the closed form cannot: more links, drift, no turning, or a single point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fgcalib.common.geometry import Array, invert, make_pose, rotation_angle, transform
from fgcalib.common.messages import counted, degrees
from fgcalib.data.frame_tree import FrameTree, without_unused_links
from fgcalib.data.recording import PoseFile, Recording
from fgcalib.errors import CalibrationError, UndeterminedError
from fgcalib.graph.keys import Key
from fgcalib.initialise.candidates import PoseCandidates
from fgcalib.initialise.chain_fit import Sightings, expected_poses
from fgcalib.initialise.closed_form import best_hypothesis
from fgcalib.initialise.loop import outlier_limit
from fgcalib.initialise.motion import MIN_VIEWS
from fgcalib.initialise.pairs import Pair, pairs_of
from fgcalib.initialise.pose_files import with_link_reading, with_reading_noted, with_sensor_reading
from fgcalib.initialise.rig import Rig, surveyed_pose, turned_to_fit
from fgcalib.initialise.route_readings import SENSOR, Choice, RouteFiles, check_fit, choose_readings
from fgcalib.initialise.routes import Route, path_terms, reports_of, routes_of
from fgcalib.initialise.single_point import with_focal_length
from fgcalib.initialise.thresholds import MISFIT, ROUTES
from fgcalib.initialise.walk import walk


def has_closed_form(recording: Recording) -> bool:
    """Whether the rig is one robot that turns, between cameras and targets with whole poses."""
    return not (
        without_unused_links(recording).links
        or recording.robot_odometry
        or recording.orientation_only
        or recording.robot_type == "cartesian"
        or any(target.is_point for target in recording.targets)
    )


@dataclass(eq=False)
class Chains:
    """What the search found."""

    recording: Recording
    """With its pose files read in the way that fits."""
    poses: dict[int, Array] = field(default_factory=dict)
    """By key. A frame at the far side of a drift is not among them."""
    scales: dict[tuple[int, int], float] = field(default_factory=dict)
    """By camera and target: metres per unit of what was seen."""
    candidates: dict[int, PoseCandidates] = field(default_factory=dict)
    """By view of a single point: a pose that has it where it was seen."""
    strays: set[int] = field(default_factory=set)
    """Across a drift, the views that fit neither the one before nor the one after."""
    doubts: list[CalibrationError] = field(default_factory=list)
    """To be raised if the motion does determine the rig. If not, that is their cause."""


def fit_chains(recording: Recording, by_view: Mapping[int, PoseCandidates]) -> Chains:
    """Fit one route after the other, each with what the earlier ones have placed."""
    chains, waiting = Chains(recording), routes_of(recording, pairs_of(recording, by_view))
    files: dict[str, PoseFile] = dict(recording.link_pose_files)
    files |= {"tool": recording.robot_pose_file} if recording.robot_pose_file else {}
    sensor_files = dict(recording.target_pose_files)
    if not waiting:
        raise _too_few(0, MIN_VIEWS)
    while waiting:
        route = next((r for r in waiting if _frames(r) & chains.poses.keys()), waiting[0])
        waiting.remove(route)
        own = {child: files.pop(child) for child in route.reported if child in files}
        if route.camera in sensor_files:
            own[SENSOR] = sensor_files.pop(route.camera)
        elif route.pairs[0].measured:  # an earlier route may have read its file in another way
            seen = [chains.recording.views[i].camera_from_target for i in route.views]
            by_view = {
                i: PoseCandidates(np.array([p])) for i, p in zip(route.views, seen, strict=True)
            }
            route = replace(route, pairs=pairs_of(chains.recording, by_view))
        given = RouteFiles(route, own, reports_of(chains.recording), chains.poses)
        if len(given.sightings({}).seen):
            _adopt(chains, given, _fitted(chains, given))
    return chains


def _frames(route: Route) -> set[int]:
    return {Key.CAMERA(route.camera), *(Key.TARGET(pair.target) for pair in route.pairs)}


def _too_few(count: int, least: int) -> UndeterminedError:
    return UndeterminedError(
        f"Only {counted(count, 'view')} can be used. At least {least} are needed, and 15 or more "
        "are advisable.",
        code="too-few-views",
    )


def _fitted(chains: Chains, given: RouteFiles) -> Choice:
    """With the user's own measurements as known, unless the views then fit poorly."""
    route, unknowns = given.route, given.sightings({}).unknowns
    surveyed = {k: p for k, p in _surveyed(route.recording).items() if k in unknowns}
    least = ROUTES.min_point_views if route.measures in ("position", "direction") else MIN_VIEWS
    if not chains.poses and len(route.views) < least and (not surveyed or least > MIN_VIEWS):
        raise _too_few(len(route.views), least)
    best, doubt = choose_readings(replace(given, known={**given.known, **surveyed}))
    best = best._replace(fit=best.fit._replace(poses={**best.fit.poses, **surveyed}))
    if surveyed and best.fit.misfit > MISFIT.good:
        free, free_doubt = choose_readings(given)
        if free.fit.misfit < best.fit.misfit / MISFIT.clearly_better:
            best, doubt = free, free_doubt
    check_fit(given, best)
    best = _at_surveyed_points(given, best)
    chains.doubts += filter(None, [doubt, _other_minimum(route, best)])
    return best


def _at_surveyed_points(given: RouteFiles, best: Choice) -> Choice:
    """With the target moved to its one or two surveyed points, if the views leave that open."""
    index = given.route.pairs[0].target
    key, points = Key.TARGET(index), given.route.recording.targets[index].surveyed_points
    if not points or key not in best.sightings.unknowns:
        return best
    pose = best.fit.poses[key].copy()
    gaps = [point.in_parent - transform(pose, point.in_target[None])[0] for point in points]
    pose[:3, 3] += np.mean(gaps, axis=0)
    moved = replace(given, known={**given.known, key: pose}).fitted(best.readings)
    if moved.fit.misfit > max(MISFIT.clearly_better * best.fit.misfit, MISFIT.rounding):
        return best
    return moved._replace(fit=moved.fit._replace(poses={**moved.fit.poses, key: pose}))


def _surveyed(recording: Recording) -> dict[int, Array]:
    poses = {Key.CAMERA(n): c.prior.pose for n, c in enumerate(recording.cameras) if c.prior}
    links = enumerate(FrameTree.of(recording).links)
    poses |= {Key.LINK(number): link.prior.pose for number, link in links if link.prior}
    for index, target in enumerate(recording.targets):
        if target.is_point and target.surveyed_points:
            poses[Key.TARGET(index)] = make_pose(np.eye(3), target.surveyed_points[0].in_parent)
        elif (pose := surveyed_pose(target)) is not None:
            poses[Key.TARGET(index)] = pose
    return poses


def _other_minimum(route: Route, best: Choice) -> UndeterminedError | None:
    key = Key.CAMERA(route.camera)
    turns = [invert(best.fit.poses[key]) @ rival[key] for rival in best.fit.rivals if key in rival]
    angle = max((float(rotation_angle(turn)) for turn in turns), default=0.0)
    if angle < ROUTES.rival_angle:
        return None
    return UndeterminedError(
        f"{route.recording.cameras[route.camera].name}: its views fit two poses equally well that "
        f"are {degrees(angle)} apart. Add views at other distances and in other directions, turned "
        "if the rig can, or use a target that has no symmetry.",
        code="ambiguous-orientation",
    )


def _adopt(chains: Chains, given: RouteFiles, best: Choice) -> None:
    route, fit, recording = given.route, best.fit, chains.recording
    for name, reading in best.readings.items():
        if name == SENSOR:
            recording = with_sensor_reading(recording, route.camera, reading)
        else:
            recording = with_link_reading(recording, name, reading)
        pins = name != SENSOR or len(recording.cameras) == 1
        recording = with_reading_noted(recording, given.files[name], reading, pins=pins)
    chains.poses |= fit.poses
    if route.measures == "pose":
        chains.scales |= {(route.camera, pair.target): 1.0 / fit.stretch for pair in route.pairs}
    if route.measures in ("position", "direction"):
        key = Key.TARGET(route.pairs[0].target)
        chains.poses[key] = make_pose(np.eye(3), chains.poses[key][:3, 3])
        sightings = route.sightings(reports_of(recording))
        poses = _with_points_as_seen(sightings, chains.poses, fit.stretch)
        pairs = zip(route.views.tolist(), poses, strict=True)
        chains.candidates |= {index: PoseCandidates(pose[None]) for index, pose in pairs}
    if route.free_focal_length:
        recording = with_focal_length(recording, route.camera, fit.stretch)
    if route.rider:
        sound = np.concatenate(route.ends)[np.tile(fit.misfits <= outlier_limit(fit.misfit), 2)]
        chains.strays |= {*route.views[np.concatenate(route.ends)]} - {*route.views[sound]}
    chains.recording = recording


def _with_points_as_seen(sightings: Sightings, poses: Mapping[int, Array], zoom: float) -> Array:
    expected, seen = expected_poses(sightings, poses), sightings.seen[:, 0, :3, 3]
    if sightings.measures == "direction":
        seen = seen / seen[:, 2:] / (zoom, zoom, 1.0) * np.abs(expected[:, 2:3, 3])
    return make_pose(expected[:, :3, :3], seen)


def place_chains(recording: Recording, pairs: Sequence[Pair], chains: Chains) -> Rig:
    """The rig with every frame that the views show, and with each view's fit."""
    tree, rig = FrameTree.of(recording), Rig(dict(chains.poses))
    reports = reports_of(recording)
    if tree.numbers("odometry"):
        rig.drifting = walk(recording, pairs, rig.poses, chains.scales, chains.strays)
    for pair in pairs:
        camera, target = recording.cameras[pair.camera], recording.targets[pair.target]
        # With the robot's link alone, a pair keeps that link's direction.
        ends = (target.parent, camera.parent) if recording.links else ("base", "tool")
        path = path_terms(tree, *ends, reports | rig.drifting)
        between = Sightings(path, reports["tool"][:, None], "pose", 1.0)
        keys = (
            Key.CAMERA(pair.camera),
            (Key.CAMERA(pair.camera) if pair.motions else Key.TARGET(pair.target)),
        )
        # What no view placed is not determined, which is said later.
        rig.poses |= {k: np.eye(4) for k in (*keys, *between.unknowns) if k not in rig.poses}
        pair = replace(pair, reported=expected_poses(between, rig.poses))
        loop = pair.loop(pair.robot_poses(recording))
        if not len(loop):
            continue
        x, z = (rig.poses[key][None] for key in keys)
        scale = chains.scales.get((pair.camera, pair.target), 1.0)
        fit = best_hypothesis(loop, x, z, np.array([scale]))
        is_first = all(other.target != pair.target for other in rig.fits)
        if is_first and not pair.free_scale and not pair.motions:
            fit = turned_to_fit(target, loop, fit)
            rig.poses[keys[1]] = fit.z
        rig.fits[pair] = fit
    return rig
