"""Ranking robot poses by what a view from each would add."""

from dataclasses import dataclass

import numpy as np

from fgcalib.common.geometry import Array, Indices, exp_pose, make_pose, transform
from fgcalib.data.recording import View
from fgcalib.graph.keys import Key, kind_of, landmark_of
from fgcalib.graph.predict import target_points
from fgcalib.online.belief import CAMERA, LENS, Belief, Keyframe
from fgcalib.online.innovation import linearised
from fgcalib.online.visited import Visited
from fgcalib.targets.grids import Chessboard, DotGrid

_MARGIN = 0.02  # of the image
_LEAST_SHARE = 0.5  # of a coded target's points; a plain grid must be wholly in view
_STEEPEST = np.radians(60.0)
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


def _points(belief: Belief) -> tuple[Indices, Array]:
    board = belief.model.targets[0].board
    if board:
        ids = np.arange(len(board.points))
    else:
        keys = [key for key in belief.state if kind_of(key) is Key.LANDMARK]
        ids = np.array([landmark_of(key)[1] for key in keys], np.intp)
    view = View("", None, pixels=np.empty((0, 2)))
    return ids, target_points(belief.model, belief.state, view, ids)


def _expected_view(belief: Belief, seen: Array, example: View, sides: set[float]) -> View | None:
    """What the camera would measure, or None if it would not see the target well."""
    if LENS not in belief.state:
        pose = seen.copy()
        pose[:3, 3] /= belief.state.get(Key.SCALE(0), 1.0)
        return View("", 0, camera_from_target=pose, covariance=example.covariance)
    lens = belief.model.intrinsics(0).with_parameters(belief.state[LENS])
    (ids, points), board = _points(belief), belief.model.targets[0].board
    in_camera = transform(seen, points)
    if board and not np.ptp(board.points[:, 2]):
        facing = _facing(seen, points)
        if abs(facing) < np.cos(_STEEPEST) or np.sign(facing) not in sides:
            return None
    # Far off the axis, a distortion curve folds back into the image.
    reach = 0.75 * np.hypot(lens.width, lens.height) / lens.fx
    ahead = np.hypot(*in_camera.T[:2]) < in_camera[:, 2] * np.tan(min(reach, 1.5))
    if not ahead.any():
        return None
    pixels = lens.project(in_camera[ahead])
    inside = (np.abs(pixels / (lens.width - 1, lens.height - 1) - 0.5) < 0.5 - _MARGIN).all(axis=1)
    share = 1.0 if isinstance(board, Chessboard | DotGrid) else _LEAST_SHARE
    if inside.sum() < max(share * len(ids), 4):
        return None
    return View("", 0, point_ids=ids[ahead][inside], pixels=pixels[inside])


def _facing(seen: Array, points: Array) -> float:
    """The cosine between a flat target's z axis and the line of sight."""
    centre = transform(seen, points.mean(axis=0)[None])[0]
    return float(seen[:3, 2] @ centre / np.linalg.norm(centre))


def rank(
    belief: Belief, poses: Array, keyframes: list[Keyframe], visited: Visited
) -> dict[int, float]:
    """The gain of each pose that is new and keeps the target in view, the best first."""
    covariance, hand_eye = belief.posterior.shared_covariance, belief.posterior.slices[CAMERA]
    example = keyframes[-1].view if keyframes else View("", 0)
    sides = {1.0}
    if keyframes and LENS in belief.state:
        earlier = belief.expected(np.array([keyframe.reported for keyframe in keyframes]))
        sides = {float(np.sign(_facing(pose, _points(belief)[1]))) for pose in earlier}
    before, gains = np.linalg.slogdet(covariance[hand_eye, hand_eye])[1], {}
    for index, (pose, seen) in enumerate(zip(poses, belief.expected(poses), strict=True)):
        view = None if pose in visited else _expected_view(belief, seen, example, sides)
        if view is not None:
            slope = linearised(belief, Keyframe(0, pose, view), seen, pose).rows[:, :-1]
            cross = slope @ covariance
            gain = np.linalg.solve(np.eye(len(slope)) + cross @ slope.T, cross[:, hand_eye])
            after = covariance[hand_eye, hand_eye] - cross[:, hand_eye].T @ gain
            gains[index] = float(before - np.linalg.slogdet(after)[1]) / 2.0
    return dict(sorted(gains.items(), key=lambda pair: -pair[1]))


def propose(belief: Belief, keyframes: list[Keyframe]) -> Array:
    """Poses near those of these views, turned about the target so that it stays in view."""
    rng = np.random.default_rng(keyframes[-1].number)
    poses = np.array([keyframe.reported for keyframe in keyframes])[
        rng.integers(len(keyframes), size=_PROPOSALS)
    ]
    seen = belief.expected(poses)
    centre = _points(belief)[1].mean(axis=0) if LENS in belief.state else np.zeros(3)
    distance = np.linalg.norm(transform(seen, centre[None]), axis=-1)
    directions = rng.normal(size=(2, _PROPOSALS, 3))
    directions /= np.linalg.norm(directions, axis=-1, keepdims=True)
    turns = directions[0] * _TURN
    shifts = directions[1] * _SHIFT * distance * rng.random((_PROPOSALS, 1))
    if belief.model.held_offsets:
        parent_from_target = belief.state[CAMERA] @ seen
        axes = belief.model.held_offsets[0].axis @ parent_from_target[:, :3, :3]
        turns = axes * np.sum(axes * turns, axis=1, keepdims=True)
        shifts -= axes * np.sum(axes * shifts, axis=1, keepdims=True)
    about = exp_pose(np.hstack([turns, np.zeros_like(turns)]))
    motion = make_pose(np.eye(3), centre + shifts) @ about @ make_pose(np.eye(3), -centre)
    return belief.station_for(seen @ motion)
