"""Putting the first estimate together."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fgcalib.common.geometry import Array, invert, make_pose, pose_difference, scale_positions
from fgcalib.common.messages import listing
from fgcalib.common.sampling import spread_subset
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.options import Options
from fgcalib.data.recording import Recording, View, reported_poses
from fgcalib.errors import Notice, UndeterminedError
from fgcalib.graph.keys import Key, State, landmark_key
from fgcalib.graph.model import Model
from fgcalib.graph.noise import ROBOT_ROTATION, ROBOT_TRANSLATION, NoiseGroup, sensor_groups
from fgcalib.graph.predict import measured_pose, pixel_residuals, predicted_pose
from fgcalib.graph.priors import board_radius, board_shape
from fgcalib.initialise.candidates import LocatedViews, PoseCandidates, locate_targets
from fgcalib.initialise.conventions import settle_conventions
from fgcalib.initialise.odometry import earlier_views
from fgcalib.initialise.pairing import explain_outliers
from fgcalib.initialise.pairs import Pair, pairs_of
from fgcalib.initialise.rig import Rig, place_rig
from fgcalib.initialise.timing import Timing, naming_offsets, pair_by_time, resample
from fgcalib.initialise.travel import estimate_scale
from fgcalib.robot.clock import Clock
from fgcalib.robot.repeats import first_visits
from fgcalib.scene.landmarks import start_landmarks
from fgcalib.scene.scale import scale_scenes
from fgcalib.solve.noise import noise_floor
from fgcalib.solve.point_outliers import median_pixel_noise
from fgcalib.solve.problem import Problem

_NOISE_SAMPLES = 12
# The prior on a freed board's size. A wider one would hand it to the robot's systematic errors.
_PRINT_SCALE = 0.003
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


def initialise(
    recording: Recording, options: Options, known: Mapping[int, Intrinsics] | None = None
) -> Start:
    """`known` has intrinsics by camera, from an earlier solution of this recording."""
    located = locate_targets(recording, known or {})
    recording = replace(recording, cameras=located.cameras).with_warnings(*located.warnings)
    timing = pair_by_time(recording, located.by_view)
    with naming_offsets(timing):
        return _start(timing.recording if timing else recording, options, located, timing)


def _start(
    recording: Recording, options: Options, located: LocatedViews, timing: Timing | None
) -> Start:
    by_view, rejected = dict(located.by_view), dict(located.rejected)
    clock: Clock | None = None
    recording = settle_conventions(recording, pairs_of(recording, by_view))
    if timing:
        recording, clock, skipped = resample(recording, timing)
        rejected |= skipped
    for index, view in enumerate(recording.views):
        if view.camera_from_target is not None:
            by_view[index] = PoseCandidates(view.camera_from_target[None])
    by_view = {index: candidates for index, candidates in by_view.items() if index not in rejected}

    pairs = pairs_of(recording, by_view)
    try:
        rig = place_rig(recording, pairs)
    except UndeterminedError as error:
        lost = [
            f"{recording.views[i].label} ({reason.message})"
            for i, reason in rejected.items()
            if reason.code != "thinned"
            and (reason.code != "no-robot-pose" or error.code == "too-few-views")
        ]
        cause = f" Left out: {listing(lost, 3)}." if lost else ""
        raise UndeterminedError(f"{error}{cause}", code=error.code) from None
    scale_scenes(recording, rig)
    views: dict[int, View] = {}
    seen: dict[int, Array] = {}
    turns: dict[int, int] = {}
    for pair in rig.left_out:
        names = recording.cameras[pair.camera].name, recording.targets[pair.target].name
        reason = "{}'s views of {} do not fit the rest of the rig".format(*names)
        rejected |= dict.fromkeys(pair.views, Notice("pose-mismatch", reason))
    for pair in (pair for pair in pairs if pair not in rig.left_out):
        if pair.motions:
            views |= _motions(recording, pair, rig)
            jump = Notice("pose-mismatch", "the motion that led to it is not the robot's")
            rejected |= {index: jump for index in pair.views[1:] if index not in views}
        else:
            rejected |= explain_outliers(recording, pair, reported_poses(recording), rig.fits[pair])
            _choose(recording, pair, rig, by_view, views, seen, turns)
    model = Model(
        recording.cameras,
        recording.targets,
        dict(enumerate(recording.stations)),
        {index: views[index] for index in sorted(views) if index not in rejected},
        robot_poses="held" if options.trust_robot else "uncertain",
        clock=clock,
        shapes={
            index: board_shape(target.board.points, scale=True, warp=True, scale_sigma=_PRINT_SCALE)
            for index, target in enumerate(recording.targets)
            if target.board and target.point_sigma
        },
        held_offsets=rig.held_offsets,
    )
    if clock is None:  # a trajectory's covariance is widened by other means
        model = replace(
            model,
            first_visits=first_visits(
                {n: model.stations[n].base_from_tool for n in model.used_stations()}
            ),
        )
    model = replace(model, flexible=_shares_stations(model))
    state = {
        Key.INTRINSICS(index): intrinsics.parameters
        for index, intrinsics in located.intrinsics.items()
    }
    state |= _state(model, rig, seen)
    model, state = _with_board_scales(model, state, rig)
    if any(map(model.is_scene, model.views.values())):
        model, state, dropped = start_landmarks(model, state)
        rejected |= dropped
    held = held_noise(model, options)
    noise = _first_noise(model, state) | held
    set_aside = {index: view for index, view in views.items() if index in rejected}
    problem = Problem(model, state, noise, frozenset(held), rejected, set_aside)
    scaled = frozenset(
        pair.camera
        for pair, fit in rig.fits.items()
        if pair.measured and estimate_scale(pair.loop(reported_poses(recording)), fit).is_clear
    )
    return Start(recording, problem, rig.roots, turns, timing, scaled)


def _shares_stations(model: Model) -> bool:
    """Whether views of boards check each other, so that a rig's flex would show."""
    views = [v for v in model.views.values() if v.pixels is not None]
    stations = [station for view in views for station in model.stations_of(view)]
    on_boards = not any(map(model.has_landmarks, views))
    return on_boards and model.robot_poses == "uncertain" and len(set(stations)) < len(views) - 2


def _motions(recording: Recording, pair: Pair, rig: Rig) -> dict[int, View]:
    """Odometry's views as the graph takes them."""
    links, seen = earlier_views(pair, reported_poses(recording), rig.fits[pair]), pair.seen[:, 0]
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
    fit, board = rig.fits[pair], recording.targets[pair.target].board
    symmetries = board.symmetries() if board else []
    for index, choice in zip(pair.views, fit.choices.tolist(), strict=True):
        view, pose = recording.views[index], by_view[index].poses[choice]
        seen[index] = scale_positions(pose, fit.scale)
        turns[index] = by_view[index].turns[choice]
        if turns[index]:
            view = replace(view, point_ids=symmetries[turns[index]].true_ids[view.point_ids])
        views[index] = view


def _state(model: Model, rig: Rig, seen: Mapping[int, Array]) -> dict[int, Array]:
    state = dict(rig.poses)
    state |= {
        Key.STATION(index): station.base_from_tool for index, station in model.stations.items()
    }
    for pair, fit in rig.fits.items():
        if model.cameras[pair.camera].unknown_scale and pair.measured:
            state[Key.SCALE(pair.camera)] = np.array([fit.scale])
    state |= {Key.VIEW(index): pose for index, pose in seen.items() if model.flexible}
    if model.clock:
        state[Key.CLOCK(0)] = np.zeros(len(model.clock.sigmas))
    for index, shape in model.shapes.items():
        board = model.targets[index].board
        assert board is not None
        state[Key.SHAPE(index)] = np.zeros(len(shape.sigmas))
        state |= {landmark_key(index, number): point for number, point in enumerate(board.points)}
    # Pixels are much stiffer than the robot's report, so a station starts where they put it.
    for index, view in reversed(list(model.views.items())):
        if view.pixels is not None and model.robot_poses == "uncertain":
            x, z = state[Key.CAMERA(view.camera)], state[Key.TARGET(view.target)]
            pose = x @ seen[index] @ invert(z)
            for station in model.stations_of(view):
                on_tool = model.cameras[view.camera].parent == "tool"
                state[Key.STATION(station)] = invert(pose) if on_tool else pose
    return state


def _with_board_scales(model: Model, state: State, rig: Rig) -> tuple[Model, dict[int, Array]]:
    """A camera that sees pixels has no scale. Where that was declared unknown, its boards' is."""
    state = dict(state)
    for pair, fit in rig.fits.items():
        board = model.targets[pair.target].board
        if pair.free_scale and board and not pair.measured:
            shape = board_shape(board.points, scale=True, warp=False, scale_sigma=_UNKNOWN_SCALE)
            model = replace(model, shapes={**model.shapes, pair.target: shape})
            model = model.with_camera(
                pair.camera, replace(model.cameras[pair.camera], unknown_scale=False)
            )
            # The shape grows about the board's centre, and the fit's scale about its origin.
            shift = (fit.scale - 1.0) * board.points.mean(axis=0)
            state[Key.TARGET(pair.target)] = rig.poses[Key.TARGET(pair.target)] @ make_pose(
                np.eye(3), shift
            )
            state[Key.SHAPE(pair.target)] = np.array(
                [(fit.scale - 1.0) * board_radius(board.points)]
            )
    return model, state


def held_noise(model: Model, options: Options) -> dict[NoiseGroup, float]:
    levels = {
        NoiseGroup("pixel", index): options.pixel_noise for index in range(len(model.cameras))
    }
    levels[ROBOT_ROTATION] = options.robot_rotation_noise
    levels[ROBOT_TRANSLATION] = options.robot_translation_noise
    return {group: level for group, level in levels.items() if level is not None}


def _first_noise(model: Model, state: State) -> dict[NoiseGroup, float]:
    """Noise levels of the size of the start's residuals."""
    gaps: dict[tuple[NoiseGroup, NoiseGroup], list[Array]] = defaultdict(list)
    distances: dict[NoiseGroup, list[Array]] = defaultdict(list)
    robot, as_reported = (
        (ROBOT_ROTATION, ROBOT_TRANSLATION),
        replace(model, robot_poses="held", flexible=False),
    )
    for camera in range(len(model.cameras)):
        indices = [index for index, view in model.views.items() if view.camera == camera]
        for index in (indices[number] for number in spread_subset(len(indices), _NOISE_SAMPLES)):
            view = model.views[index]
            if view.pixels is None or model.flexible:
                seen = (
                    measured_pose(model, state, index)
                    if view.pixels is None
                    else state[Key.VIEW(index)]
                )
                gap = pose_difference(seen, predicted_pose(as_reported, state, index))
                gaps[sensor_groups(camera)].append(gap / 2.0)
                gaps[robot].append(gap / 2.0)
            if view.pixels is not None:
                distances[NoiseGroup("pixel", camera)].append(
                    np.hypot(*pixel_residuals(model, state, index).T)
                )
    stations = model.used_stations()
    if distances and stations:
        reported = np.array([model.stations[index].base_from_tool for index in stations])
        gaps[robot].extend(
            pose_difference(reported, np.array([state[Key.STATION(index)] for index in stations]))
        )
    noise = dict.fromkeys(robot, 0.0)
    for groups, differences in gaps.items():
        sizes = 1.5 * np.median(np.abs(differences).reshape(-1, 2, 3), axis=(0, 2))
        noise.update(zip(groups, sizes.tolist(), strict=True))
    noise |= {group: median_pixel_noise(by_view) for group, by_view in distances.items()}
    return {group: max(level, 10.0 * noise_floor(group)) for group, level in noise.items()}
