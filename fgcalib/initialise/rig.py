"""Placing every camera and target, outwards from the best-determined pair."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fgcalib.common.geometry import (
    Array,
    invert,
    make_pose,
    rigid_fit,
    rotation_angle,
    scale_positions,
    transform,
)
from fgcalib.common.messages import listing
from fgcalib.common.sampling import spread_subset
from fgcalib.data.recording import Recording, Target, reported_poses
from fgcalib.errors import InputError, UndeterminedError
from fgcalib.graph.keys import Key, index_of, kind_of
from fgcalib.graph.model import HeldOffset
from fgcalib.initialise.closed_form import best_hypothesis, fit_loop, typical_misfits
from fgcalib.initialise.disagreement import inconsistent, is_inconsistent
from fgcalib.initialise.loop import Loop, LoopFit
from fgcalib.initialise.motion import missing_motion, planar_axis
from fgcalib.initialise.pairs import Pair, is_strong
from fgcalib.initialise.thresholds import MISFIT
from fgcalib.sensors.pnp import why_unlocatable
from fgcalib.targets.shape import board_radius

_HYPOTHESIS_VIEWS = 20


@dataclass(eq=False)
class Rig:
    poses: dict[int, Array] = field(default_factory=dict)
    """By key of camera or target."""
    fits: dict[Pair, LoopFit] = field(default_factory=dict)
    held_offsets: list[HeldOffset] = field(default_factory=list)
    roots: list[Pair] = field(default_factory=list)
    """The pairs whose motion determines the rest."""
    left_out: list[Pair] = field(default_factory=list)
    """The pairs that contradict the rest."""
    drifting: dict[str, Array] = field(default_factory=dict)
    """Each link that drifts, at all stations, by its child's name."""


def place_rig(recording: Recording, pairs: Sequence[Pair]) -> Rig:
    robot, rig = reported_poses(recording), Rig()
    loops = {pair: pair.loop(robot) for pair in pairs}
    if len(pairs) == len(recording.cameras) == 1:  # importing networkx takes as long as its solve
        _anchor(recording, set(_ends(pairs[0])), loops, rig)
        if rig.roots:
            return rig
    left_out: list[Pair] = []
    while True:
        rig = _place_all(recording, {p: loop for p, loop in loops.items() if p not in left_out})
        bad = [pair for pair, fit in rig.fits.items() if _is_hopeless(loops[pair], fit)]
        if not bad:
            return replace(rig, left_out=left_out)
        # A bad pair misplaces all that hangs on it, so only the first that was placed goes.
        pair = bad[0]
        others = [p for p in rig.fits if p.camera == pair.camera and p is not pair]
        kept = sum(len(other.views) for other in rig.fits if other is not pair)
        if not others or 2 * kept < sum(len(other.views) for other in pairs):
            raise inconsistent(recording, pair, loops[pair], rig.fits[pair])
        left_out.append(pair)


def _is_hopeless(loop: Loop, fit: LoopFit) -> bool:
    """Other pairs may have placed its ends, so its own motion sets no limit."""
    is_far = loop.motions or max(fit.angle, fit.distance_share) > MISFIT.inconsistent
    return is_far and is_inconsistent(loop, fit)


def _place_all(recording: Recording, loops: dict[Pair, Loop]) -> Rig:
    import networkx as nx

    rig = Rig()
    frames: nx.Graph[int] = nx.Graph()
    frames.add_nodes_from(
        Key.CAMERA(index) for index, c in enumerate(recording.cameras) if c.sensor is None
    )
    for pair in loops:
        if not pair.motions:
            frames.add_edge(*_ends(pair), pair=pair, weight=len(pair.views))
    for component in sorted(nx.connected_components(frames), key=min):
        component_pairs = [pair for pair in loops if Key.CAMERA(pair.camera) in component]
        root = _anchor(recording, component, {pair: loops[pair] for pair in component_pairs}, rig)
        tree = nx.maximum_spanning_tree(frames.subgraph(component))
        for known, new in nx.bfs_edges(tree, root):
            if new not in rig.poses:
                pair = frames.edges[known, new]["pair"]
                rig.poses[new] = _extend(recording, pair, loops[pair], known, rig)
        for pair in component_pairs:
            if pair not in rig.fits:  # it closes a cycle
                x, z = (rig.poses[key][None] for key in _ends(pair))
                scale = fit_loop(loops[pair]).scale if pair.free_scale else 1.0
                rig.fits[pair] = best_hypothesis(loops[pair], x, z, np.array([scale]))
    return rig


def _ends(pair: Pair) -> tuple[int, int]:
    return Key.CAMERA(pair.camera), Key.TARGET(pair.target)


def motion_problem(
    recording: Recording, pair: Pair, loop: Loop, rotation_noise: float = 0.0
) -> UndeterminedError | None:
    camera = recording.cameras[pair.camera]
    problem = missing_motion(
        loop.robot,
        camera.parent,
        planar=recording.robot_type != "articulated",
        motions=pair.motions,
        rotation_noise=rotation_noise,
    )
    if problem and len(recording.cameras) > 1:
        return UndeterminedError(f"{camera.name}: {problem}", code=problem.code)
    return problem


def _anchor(recording: Recording, component: set[int], loops: dict[Pair, Loop], rig: Rig) -> int:
    """Place a first frame of the component, and return its key."""
    moving = {pair: loop for pair, loop in loops.items() if pair.robot_direction}
    moving = dict(sorted(moving.items(), key=lambda item: not is_strong(recording, item[0])))
    problems = {pair: motion_problem(recording, pair, loop) for pair, loop in moving.items()}
    targets = [recording.targets[index_of(k)] for k in component if kind_of(k) is Key.TARGET]
    cameras = [recording.cameras[index_of(k)] for k in component if kind_of(k) is Key.CAMERA]
    is_surveyed = any(camera.prior for camera in cameras) or any(
        target.prior or target.surveyed_points for target in targets
    )
    # A measured offset is the first camera's, so the others must follow that one.
    measured = recording.axis_offset is not None and Key.CAMERA(0) in component
    for pair, problem in problems.items():
        if measured and pair.camera != 0:
            continue
        if problem is None:
            fit = turned_to_fit(recording.targets[pair.target], loops[pair], fit_loop(loops[pair]))
            if recording.robot_type != "articulated":
                axis = planar_axis(loops[pair].robot, pair.motions)
                if measured or not is_surveyed:
                    offset = (recording.axis_offset or 0.0) if pair.camera == 0 else 0.0
                    rig.held_offsets.append(HeldOffset(Key.CAMERA(pair.camera), axis, offset))
                    fit = _slid(loops[pair], fit, axis, offset)
            rig.roots.append(pair)
            rig.fits[pair] = fit
            rig.poses.update(zip(_ends(pair), (fit.x, fit.z), strict=True))
            return Key.CAMERA(pair.camera)
    for key in sorted(component):
        if kind_of(key) is Key.TARGET:
            surveyed = surveyed_pose(recording.targets[index_of(key)])
            if surveyed is not None:
                rig.poses[key] = surveyed
                return key
    for problem in filter(None, problems.values()):
        raise problem
    if problems:
        raise InputError(
            "--axis-offset is the first camera's. List first one whose target the robot moves."
        )
    names = [camera.name for camera in cameras]
    cause = (
        f"it sees only {listing(sorted(target.name for target in targets))}, which the robot "
        "never moves relative to it and no other camera places"
        if loops
        else "none of its views can be used"
    )
    raise UndeterminedError(
        f"{listing(sorted(names))} is cut off from the robot: {cause}. Add views in which it sees "
        "a target that the robot moves relative to it, or one that another camera sees too.",
        code="cut-off",
    )


def surveyed_pose(target: Target) -> Array | None:
    """The target's pose, if the user's own measurements determine it."""
    if target.prior:
        return target.prior.pose
    local = np.array([point.in_target for point in target.surveyed_points]).reshape(-1, 3)
    if len(local) < 3 or why_unlocatable(np.vstack([local, local])):
        return None
    return rigid_fit(local, np.array([point.in_parent for point in target.surveyed_points]))


def _slid(loop: Loop, fit: LoopFit, axis: Array, offset: float) -> LoopFit:
    """The equally good fit with the camera at `offset` along the robot's only axis."""
    shift = (offset - axis @ fit.x[:3, 3]) * axis
    x = make_pose(np.eye(3), shift) @ fit.x
    z = make_pose(np.eye(3), loop.robot[:, :3, :3].mean(axis=0) @ shift) @ fit.z
    return replace(fit, x=x, z=x if loop.motions else z)


def turned_to_fit(target: Target, loop: Loop, fit: LoopFit) -> LoopFit:
    """A symmetric board's frame: as the user's survey has it, else as most detections do."""
    if target.board is None or target.is_point:
        return fit
    turns = target.board.symmetries()
    fits = [fit] + [
        best_hypothesis(loop, fit.x[None], (fit.z @ turn.true_from_detected)[None], np.ones(1))
        for turn in turns[1:]
    ]

    def survey_residual(other: LoopFit) -> float:
        """In radians or board radii. A point at the centre tells no turn from another."""
        if target.prior:
            return float(rotation_angle(invert(target.prior.pose) @ other.z))
        residuals = [
            transform(other.z, point.in_target[None]) - point.in_parent
            for point in target.surveyed_points
        ]
        return float(np.linalg.norm(residuals)) / radius

    radius = board_radius(target.board.points)
    least = min(map(survey_residual, fits))
    fitting = [other for other in fits if survey_residual(other) <= least + 0.1]
    return min(fitting, key=lambda other: np.count_nonzero(other.choices % len(turns)))


def _extend(recording: Recording, pair: Pair, loop: Loop, known: int, rig: Rig) -> Array:
    """The pose at the pair's other end. Each view gives one, and the best fit to all wins."""
    scale = 1.0
    if pair.free_scale:
        if problem := motion_problem(recording, pair, loop):
            raise problem
        scale = fit_loop(loop).scale
    some = loop.subset(spread_subset(len(loop), _HYPOTHESIS_VIEWS))
    seen = scale_positions(some.seen, scale)
    placing_target = kind_of(known) is Key.CAMERA
    if placing_target:
        z = (some.robot[:, None] @ rig.poses[known] @ seen).reshape(-1, 4, 4)
        x = np.broadcast_to(rig.poses[known], z.shape)
    else:
        x = (invert(some.robot)[:, None] @ rig.poses[known] @ invert(seen)).reshape(-1, 4, 4)
        z = np.broadcast_to(rig.poses[known], x.shape)
    scales = np.full(len(x), scale)
    fit = best_hypothesis(loop, x, z, scales)
    if placing_target:
        fit = turned_to_fit(recording.targets[pair.target], loop, fit)
    else:
        rivals = rotation_angle(invert(fit.x) @ x) > np.pi / 4
        if (typical_misfits(some.misfits(x, z, scales))[rivals] < 2.0 * fit.misfit + 1e-6).any():
            raise UndeterminedError(
                f"{recording.cameras[pair.camera].name}: its views fit two poses equally well, "
                f"because {recording.targets[pair.target].name} looks the same when turned. Add "
                "views with the board tilted differently, or use a ChArUco board.",
                code="ambiguous-orientation",
            )
    rig.fits[pair] = fit
    return fit.z if placing_target else fit.x
