"""Ranking robot poses by what a view from each would add."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fgcalib.common.geometry import Array, exp_pose, invert, make_pose, transform
from fgcalib.data.recording import Recording, View
from fgcalib.errors import UndeterminedError
from fgcalib.graph.keys import Key
from fgcalib.graph.predict import floor_covariance, known_points
from fgcalib.initialise.motion import rotation_spread
from fgcalib.initialise.thresholds import MOTION
from fgcalib.online.arrival import linearised, new_variables
from fgcalib.online.belief import Belief, RobotSight, expected_pose
from fgcalib.online.keyframes import Keyframe
from fgcalib.online.ledger import Ledger
from fgcalib.online.visited import Visited
from fgcalib.robot.clock import SampledStation
from fgcalib.robot.remote_centre import RemoteCentre, find_remote_centre
from fgcalib.robot.station import Station
from fgcalib.targets.visibility import facing

_PROPOSALS = 200
_TURN, _SHIFT = np.radians(15.0), 0.1  # the latter in working distances


@dataclass(frozen=True, eq=False)
class Suggestion:
    """A robot pose that is worth a view."""

    base_from_tool: Array
    gain: float
    """The expected information on the hand-eye pose, in nats."""
    candidate: int | None
    """Its index among the candidates; None for a proposed pose."""
    camera_from_target: Array | None = None
    """What the camera would see from there."""


def suggestions(
    rig: Recording,
    belief: Belief,
    used: Sequence[Keyframe],
    ledger: Ledger,
    candidates: Array | None,
) -> list[Suggestion]:
    """Of the `candidates` (N, 4, 4) or of poses near the `used` views, the best first."""
    example = example_view(rig, belief, used)
    keyframes = [keyframe for keyframe in used if keyframe.pair == example.pair]
    if not (keyframes or Key.TARGET(example.view.target) in belief.posterior):
        raise UndeterminedError("The target has not been seen yet.", code="too-few-views")
    if candidates is None and not keyframes:
        raise UndeterminedError(
            "Poses are proposed near visited ones. Hand over a view, or give candidates.",
            code="too-few-views",
        )
    poses = propose(belief, example, keyframes) if candidates is None else candidates
    gains = rank(belief, example, poses, keyframes, ledger.visited(example.pair))
    seen = RobotSight.of(belief.model, belief.state, example).seen_from(poses)
    return [
        Suggestion(poses[index], gain, None if candidates is None else index, seen[index])
        for index, gain in gains.items()
    ]


def example_view(rig: Recording, belief: Belief, keyframes: Sequence[Keyframe]) -> Keyframe:
    """A future view of the first camera that sees a target which the robot moves relative to it.

    The rig's other links stay as they were last.
    """
    later, model = 2**39, belief.model  # a station after any other
    moving = [
        k
        for k in keyframes
        if 0 in model.tree.crossed(*model.parents_of(k.view), "reported", "odometry")
    ]
    if moving:
        view = replace(min(reversed(moving), key=lambda k: k.view.camera).view, depths=None)
        robot = replace(keyframes[-1].robot, covariances={})
        still = robot.at_rest() if isinstance(robot, SampledStation) else robot
        return Keyframe(0, still, view).at_station(later)
    if len(model.tree.links) > 1 or model.drifts:
        raise UndeterminedError(
            "No view so far shows a target that the robot moves relative to its camera.",
            code="too-few-views",
        )
    view = View("", later, pixels=np.empty((0, 2)) if rig.targets[0].board else None)
    return Keyframe(0, Station(np.eye(4)), view)


def rank(
    belief: Belief, future: Keyframe, poses: Array, keyframes: list[Keyframe], visited: Visited
) -> dict[int, float]:
    """The gain of each pose that is new and keeps the target in view, the best first."""
    example, sight = future.view, RobotSight.of(belief.model, belief.state, future)
    # No view lowers the floor, so it would only blur the ranking.
    covariance = belief.posterior.shared_covariance - floor_covariance(
        belief.model, belief.posterior
    )
    hand_eye, model, state = (
        belief.posterior.slices[Key.CAMERA(example.camera)],
        belief.model,
        belief.state,
    )
    if model.links[0].kinematics:  # a pose does not tell its joint values
        belief = replace(belief, model=model.with_link(replace(model.links[0], errors=None)))
    sensor, sides = model.cameras[example.camera], {1.0}
    board, points = (
        model.targets[example.target].board,
        known_points(model, state, example.target)[1],
    )
    has_sides = sensor.sees_points and board and len(points) > 1 and not np.ptp(board.points[:, 2])
    if keyframes and has_sides:
        earlier = [expected_pose(model, state, k.at_station(future.station)) for k in keyframes]
        sides = {float(np.sign(facing(pose, points))) for pose in earlier}
    before, gains = np.linalg.slogdet(covariance[hand_eye, hand_eye])[1], {}
    for index, (pose, seen) in enumerate(zip(poses, sight.seen_from(poses), strict=True)):
        robot = replace(future.robot, base_from_tool=pose, joints=None)
        if robot.reports in visited or (has_sides and np.sign(facing(seen, points)) not in sides):
            continue
        if (view := sensor.expected_view(model, state, example, seen)) is not None:
            keyframe = Keyframe(0, robot, view, seen=seen)
            slope = linearised(belief, keyframe, new_variables(belief, keyframe)).rows
            cross = slope @ covariance
            gain = np.linalg.solve(np.eye(len(slope)) + cross @ slope.T, cross[:, hand_eye])
            after = covariance[hand_eye, hand_eye] - cross[:, hand_eye].T @ gain
            gains[index] = float(before - np.linalg.slogdet(after)[1]) / 2.0
    return dict(sorted(gains.items(), key=lambda pair: -pair[1]))


def propose(belief: Belief, future: Keyframe, keyframes: list[Keyframe]) -> Array:
    """Poses near those of these views, turned about the target so that it stays in view."""
    rng = np.random.default_rng(keyframes[-1].number)
    example, sight = future.view, RobotSight.of(belief.model, belief.state, future)
    visited = np.array([keyframe.reported for keyframe in keyframes])
    if centre_of_motion := find_remote_centre(visited):
        return _about_remote_centre(centre_of_motion, visited, rng)
    seen = sight.seen_from(visited)
    if len(belief.model.tree.links) > 1:  # other links have moved since, so go by what was seen
        seen = np.array([keyframe.seen for keyframe in keyframes])
    seen = seen[rng.integers(len(keyframes), size=_PROPOSALS)]
    centre = np.zeros(3)
    if belief.model.cameras[example.camera].sees_points:
        centre = known_points(belief.model, belief.state, example.target)[1].mean(axis=0)
    distance = np.linalg.norm(transform(seen, centre[None]), axis=-1)
    directions = rng.normal(size=(2, _PROPOSALS, 3))
    directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
    turns = directions[0] * _TURN
    shifts = directions[1] * _SHIFT * distance * rng.random((_PROPOSALS, 1))
    spreads, tool_axes = rotation_spread(visited)
    if belief.model.held_offsets and spreads[0] < MOTION.max_planar_tilt:
        # Only turns about the robot's one axis, or none.
        tool_from_target = invert(sight.head) @ seen if sight.inverted else sight.tail[None]
        axes = tool_axes[0] @ tool_from_target[:, :3, :3]
        turns = axes * np.sum(axes * turns, axis=1, keepdims=True)
        if spreads[2] < MOTION.max_planar_tilt and len(belief.model.held_offsets) > 1:
            turns[:] = 0.0
        else:
            shifts -= axes * np.sum(axes * shifts, axis=1, keepdims=True)
    about = exp_pose(np.hstack([turns, np.zeros_like(turns)]))
    motion = make_pose(np.eye(3), centre + shifts) @ about @ make_pose(np.eye(3), -centre)
    return sight.poses_for(seen @ motion)


def _about_remote_centre(centre: RemoteCentre, visited: Array, rng: np.random.Generator) -> Array:
    """Poses that keep the shaft in its port, and are inserted no further than a visited one."""
    poses, others = visited[rng.integers(len(visited), size=(2, _PROPOSALS))]
    tool_from_centre = centre.frames(poses)
    turns = np.hstack([rng.normal(size=(_PROPOSALS, 3)) * _TURN / 2.0, np.zeros((_PROPOSALS, 3))])
    return np.asarray(poses @ tool_from_centre @ exp_pose(turns) @ invert(centre.frames(others)))
