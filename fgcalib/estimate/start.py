"""Putting the first estimate together."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from fgcalib.common.geometry import Array, invert, make_pose, scale_positions
from fgcalib.common.messages import listing
from fgcalib.data.frame_tree import FrameTree, without_unused_links
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.options import Options
from fgcalib.data.recording import Recording, View
from fgcalib.errors import Notice, UndeterminedError
from fgcalib.estimate.first_noise import first_noise, held_noise, with_noise_priors
from fgcalib.graph.keys import Key, State
from fgcalib.graph.model import Model
from fgcalib.graph.predict import fitted_to_view, flexed_to_view, starts_from_odometry
from fgcalib.graph.sensor import PoseCandidates
from fgcalib.initialise.candidates import LocatedViews, locate_targets
from fgcalib.initialise.conventions import settle_conventions
from fgcalib.initialise.from_priors import check_declared, place_from_priors
from fgcalib.initialise.observability import held_offsets
from fgcalib.initialise.odometry import earlier_views
from fgcalib.initialise.pairing import explain_outliers
from fgcalib.initialise.pairs import Pair, pairs_of
from fgcalib.initialise.rig import Rig, place_rig
from fgcalib.initialise.sampling import resampled
from fgcalib.initialise.timing import Timing, naming_offsets, pair_by_time, thinned_motions
from fgcalib.initialise.travel import estimate_scale
from fgcalib.links.kinds import links_of
from fgcalib.links.odometry import drifting_links
from fgcalib.robot.clock import Clock
from fgcalib.robot.repeats import first_visits
from fgcalib.scene.landmarks import start_landmarks
from fgcalib.scene.scale import scale_scenes
from fgcalib.sensors.kinds import sensors_of
from fgcalib.sensors.rigidity import may_flex
from fgcalib.sensors.single_point import with_points_as_seen, with_zoom
from fgcalib.solve.problem import Problem
from fgcalib.targets.kinds import targets_of, with_print_error
from fgcalib.targets.shape import board_radius, board_shape

_UNKNOWN_SCALE = 1.0


@dataclass(frozen=True, eq=False)
class Start:
    recording: Recording
    """With its conventions settled, and a station for each view."""
    problem: Problem
    roots: list[Pair]
    """The pairs whose motion determines the rest."""
    turns: Mapping[int, int]
    """By view: the index of the board's symmetry that its detection needed."""
    timing: Timing | None
    scaled_cameras: frozenset[int]
    """The sensors of poses whose travel stands out from their noise, and so tells their scale."""
    pairs: Sequence[Pair]
    """All that were fitted."""


def initialise(
    recording: Recording, options: Options, known: Mapping[int, Intrinsics] | None = None
) -> Start:
    """`known` has intrinsics by camera, from an earlier solution of this recording."""
    recording = without_unused_links(recording)
    located = locate_targets(recording, known or {})
    recording = replace(recording, cameras=located.cameras).with_warnings(*located.warnings)
    timing = pair_by_time(recording, located.by_view)
    with naming_offsets(timing):
        return _start(timing.recording if timing else recording, options, located, timing)


def _start(
    recording: Recording, options: Options, located: LocatedViews, timing: Timing | None
) -> Start:
    rejected = {**located.rejected, **({} if timing else thinned_motions(recording))}
    by_view = {index: poses for index, poses in located.by_view.items() if index not in rejected}
    clock: Clock | None = None
    own = {n: v for n, v in enumerate(recording.views) if n not in by_view and n not in rejected}
    if own:
        check_declared(recording, own, by_view)
    recording = settle_conventions(recording, pairs_of(recording, by_view))
    if timing:
        recording, clock = resampled(recording, timing.timed, timing.offsets)
        rejected |= timing.skipped
    for index, candidates in by_view.items():  # a sensor's file may be read otherwise by now
        if (pose := recording.views[index].camera_from_target) is not None:
            by_view[index] = candidates._replace(poses=pose[None])
    by_view = {index: candidates for index, candidates in by_view.items() if index not in rejected}
    pairs = pairs_of(recording, by_view)
    with _naming_left_out(recording, rejected):
        rig = place_rig(recording, pairs)
    zooms = {p.camera: 1.0 / f.scale for p, f in reversed(rig.fits.items()) if p.free_focal_length}
    cameras = [with_zoom(c, zooms[n]) if n in zooms else c for n, c in enumerate(recording.cameras)]
    recording = replace(recording, cameras=cameras)
    scale_scenes(recording, rig)
    place_from_priors(recording, rig, own)
    views = dict(own)
    seen: dict[int, Array] = {}
    turns: dict[int, int] = {}
    for pair in rig.left_out:
        names = recording.cameras[pair.camera].name, recording.targets[pair.target].name
        reason = "{}'s views of {} do not fit the rest of the rig".format(*names)
        rejected |= dict.fromkeys(pair.views, Notice("pose-mismatch", reason))
    for pair in rig.fits:
        if pair.motions:
            views |= _motions(recording, pair, rig)
            jump = Notice("pose-mismatch", "the motion that led to it is not the robot's")
            rejected |= {index: jump for index in pair.views[1:] if index not in views}
        else:
            rejected |= explain_outliers(recording, pair, rig)
            _choose(recording, pair, rig, by_view, views, seen, turns)
    tree, targets = FrameTree.of(recording), targets_of(recording.targets)
    links = links_of(tree, recording.stations, trusted=options.trust_robot)
    model = Model(
        sensors_of(recording.cameras, recording.views),
        targets
        if options.trust_scale or recording.orientation_only
        else list(map(with_print_error, targets)),
        dict(enumerate(recording.stations)),
        {index: views[index] for index in sorted(views) if index not in rejected},
        [link.without_steps(rig.slips.get(link.child, ())) for link in links],
        clock=clock,
        tree=tree,
        orientation_only=recording.orientation_only,
    )
    if clock is None:  # a trajectory's covariance is widened by other means
        reports = {station: model.stations[station].reports for station in model.used_stations()}
        model = replace(model, first_visits=first_visits(reports))
    model = with_noise_priors(replace(model, flexible=may_flex(model)))
    state = {
        Key.INTRINSICS(index): intrinsics.parameters
        for index, intrinsics in located.intrinsics.items()
    }
    state |= {Key.INTRINSICS(index): model.intrinsics(index).parameters for index in zooms}
    state |= _state(model, rig, seen)
    distances = [float(np.linalg.norm(pose[:3, 3])) for pose in seen.values()] or [1.0]
    reach = 1.0 if model.orientation_only else float(np.median(distances)) + 1e-9
    with _naming_left_out(recording, rejected):
        offsets = held_offsets(recording, model, state, reach, is_determined=rig.is_determined)
    model = replace(model, held_offsets=offsets)
    for doubt in rig.doubts:
        raise doubt
    model, state = _with_board_scales(model, state, rig)
    if any(map(model.is_scene, model.views.values())):
        model, state, dropped = start_landmarks(model, state)
        rejected |= dropped
    held = held_noise(model, options)
    noise = first_noise(model, state) | held
    set_aside = {index: view for index, view in views.items() if index in rejected}
    problem = Problem(model, state, noise, frozenset(held), rejected, set_aside)
    scaled = frozenset(
        pair.camera
        for pair, fit in rig.fits.items()
        if pair.measured and estimate_scale(rig.loop(pair), fit).is_clear
    )
    return Start(recording, problem, rig.roots, turns, timing, scaled, list(rig.fits))


@contextmanager
def _naming_left_out(recording: Recording, rejected: Mapping[int, Notice]) -> Iterator[None]:
    """Add the views that were left out to a refusal for too little motion."""
    try:
        yield
    except UndeterminedError as error:
        lost = [
            f"{recording.views[i].label} ({reason.message})"
            for i, reason in rejected.items()
            if reason.code != "thinned"
            and (reason.code != "no-robot-pose" or error.code == "too-few-views")
        ]
        cause = f" Left out: {listing(lost, 3)}." if lost else ""
        raise UndeterminedError(f"{error}{cause}", code=error.code) from None


def _motions(recording: Recording, pair: Pair, rig: Rig) -> dict[int, View]:
    """Odometry's views as the graph takes them."""
    links, seen = earlier_views(pair, rig), pair.seen[:, 0]
    return {
        pair.views[later]: replace(
            recording.views[pair.views[later]],
            camera_from_target=seen[later] @ invert(seen[earlier]),
            earlier_station=pair.stations[earlier],
        )
        for later, earlier in links.items()
    }


def _choose(
    recording: Recording,
    pair: Pair,
    rig: Rig,
    by_view: Mapping[int, PoseCandidates],
    views: dict[int, View],
    seen: dict[int, Array],
    turns: dict[int, int],
) -> None:
    """Fill in the pair's views as the graph takes them, with their chosen candidates."""
    fit, [target] = rig.fits[pair], targets_of([recording.targets[pair.target]])
    poses = scale_positions(pair.seen[np.arange(len(pair.views)), fit.choices], fit.scale)
    if pair.measures in ("position", "direction"):
        expected, are_rays = (
            invert(rig.loop(pair).robot @ fit.x) @ fit.z,
            pair.measures == "direction",
        )
        poses = with_points_as_seen(
            expected, pair.seen[:, 0, :3, 3], are_rays=are_rays, zoom=1.0 / fit.scale
        )
    for index, choice, pose in zip(pair.views, fit.choices.tolist(), poses, strict=True):
        seen[index], turns[index] = pose, by_view[index].turns[choice]
        views[index] = target.turned(recording.views[index], turns[index])


def _state(model: Model, rig: Rig, seen: Mapping[int, Array]) -> dict[int, Array]:
    state = {key: value for part in model.parts for key, value in part.first_values(model).items()}
    state |= rig.poses
    for station in model.stations:
        state |= model.reports_at(station)
    for link in drifting_links(model):
        walked = rig.reports[link.child]
        state |= {link.key(stop): walked[stop] for stop in link.odometry.reports}
    for pair, fit in rig.fits.items():
        if model.cameras[pair.camera].unknown_scale and pair.measured:
            state[Key.SCALE(pair.camera)] = np.array([fit.scale])

    if model.clock:
        state[Key.CLOCK(0)] = np.zeros(len(model.clock.sigmas))
    for index, view in reversed(list(model.views.items())):
        has_pose = (
            model.cameras[view.camera].sees_points and not model.targets[view.target].is_point
        )
        is_walked = starts_from_odometry(model, view) and not model.is_scene(view)
        if has_pose and not model.is_trusted and not is_walked:
            origin = invert(state[Key.TARGET(view.target)]) if model.is_scene(view) else np.eye(4)
            state |= fitted_to_view(model, state, view, seen[index] @ origin)
    for index, view in reversed(list(model.views.items())) if model.flexible else ():
        state |= flexed_to_view(model, state, view, seen[index]) if index in seen else {}
    return state


def _with_board_scales(model: Model, state: State, rig: Rig) -> tuple[Model, dict[int, Array]]:
    """A camera that sees pixels has no scale. Where that was declared unknown, its boards' is."""
    state = dict(state)
    for pair, fit in rig.fits.items():
        board = model.targets[pair.target].board
        if pair.free_scale and board and not pair.measured:
            shape = board_shape(board.points, scale=True, warp=False, scale_sigma=_UNKNOWN_SCALE)
            model = model.with_target(replace(model.targets[pair.target], shape=shape))
            model = model.with_camera(replace(model.cameras[pair.camera], unknown_scale=False))
            # The shape grows about the board's centre, and the fit's scale about its origin.
            shift = (fit.scale - 1.0) * board.points.mean(axis=0)
            state[Key.TARGET(pair.target)] = rig.poses[Key.TARGET(pair.target)] @ make_pose(
                np.eye(3), shift
            )
            state[Key.SHAPE(pair.target)] = np.array(
                [(fit.scale - 1.0) * board_radius(board.points)]
            )
    return model, state
