"""Where a new view has the target, and which of its points are outliers."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, Mask, transform
from fgcalib.errors import Notice
from fgcalib.graph.build import build_graph
from fgcalib.graph.keys import Key
from fgcalib.graph.noise import NoiseGroup
from fgcalib.graph.predict import camera_intrinsics, measured_pose, pixel_residuals, target_points
from fgcalib.initialise.pnp import MIN_POINTS, locate, why_unlocatable
from fgcalib.initialise.pose_refinement import refine_poses
from fgcalib.online.belief import Belief, expected_pose
from fgcalib.online.keyframes import Keyframe
from fgcalib.solve.optimise import optimise
from fgcalib.solve.point_outliers import outlier_limit, robust_outlier_limit
from fgcalib.targets.board import Symmetry

_MANY, _NEAR = 16, 0.1  # points, and a share of the board's apparent size
_SETTLED = np.radians(0.1)


class LocatedKeyframe(NamedTuple):
    keyframe: Keyframe
    poses: Array
    """(K, 4, 4): the camera_from_target that its points allow, as they were detected."""


def locate_near_prediction(
    belief: Belief, keyframe: Keyframe, turns: list[Symmetry]
) -> LocatedKeyframe | None:
    """The short way for a board that is about where it should be, without outliers."""
    view = keyframe.view
    if view.pixels is None or view.point_ids is None or not turns or len(view.pixels) < _MANY:
        return None
    pose = expected_pose(belief.model, belief.state, keyframe)
    lens = camera_intrinsics(belief.model, belief.state, view.camera)
    board = target_points(belief.model, belief.state, view, turns[0].true_ids)
    expected = lens.project(transform(pose, board))
    gaps = [
        np.abs(expected[symmetry.true_ids[view.point_ids]] - view.pixels).mean()
        for symmetry in turns
    ]
    if not min(gaps) < _NEAR * np.ptp(view.pixels, axis=0).min():
        return None
    turn = turns[int(np.argmin(gaps))]
    points = board[turn.true_ids[view.point_ids]]
    if why_unlocatable(points):
        return None
    pose = refine_poses(pose, points, view.pixels, lens, settled_angle=_SETTLED)
    distances = np.hypot(*(lens.project(transform(pose, points)) - view.pixels).T)
    if not distances.max() <= outlier_limit(belief.noise[NoiseGroup("pixel", view.camera)]):
        return None
    return LocatedKeyframe(keyframe, (pose @ turn.true_from_detected)[None])


def locate_keyframe(belief: Belief, keyframe: Keyframe) -> LocatedKeyframe | Notice:
    """Where the view has the target and which points are outliers, or why it cannot be used."""
    view, model = keyframe.view, belief.model_of([keyframe])
    if view.pixels is None or view.point_ids is None:
        return LocatedKeyframe(keyframe, measured_pose(model, belief.state, keyframe.number)[None])
    if model.targets[view.target].is_point:  # alone, it tells no pose
        if Key.TARGET(view.target) not in belief.posterior:
            return Notice("bad-view", "a point that the first views lacked cannot be placed")
        return LocatedKeyframe(keyframe, expected_pose(belief.model, belief.state, keyframe)[None])
    points = target_points(model, belief.state, view, view.point_ids)
    known = np.isfinite(points[:, 0])
    if reason := why_unlocatable(points[known]):
        return Notice("bad-view", reason)
    lens = camera_intrinsics(model, belief.state, view.camera)
    pnp = locate(points[known], view.pixels[known], lens)
    if pnp is None:
        return Notice("bad-view", "its points fit the target from no position")
    poses = pnp.poses
    limit = outlier_limit(belief.noise[NoiseGroup("pixel", view.camera)])
    distances = np.hypot(*(lens.project(transform(poses[0], points)) - view.pixels).T)
    outliers = ~(distances <= limit)
    if model.is_scene(view):
        # Landmarks are uncertain themselves, so this is coarse; the robust loss does the rest.
        outliers = ~(
            distances
            <= robust_outlier_limit(distances, belief.noise[NoiseGroup("pixel", view.camera)])
        )
    elif outliers.any():
        poses = poses.copy()
        poses[0], outliers = _refitted(belief, keyframe, poses[0], limit)
    if (~outliers).sum() < max(known.sum() / 2, MIN_POINTS):
        return Notice("bad-view", f"{outliers[known].sum()} of its {known.sum()} points do not fit")
    return LocatedKeyframe(replace(keyframe, outliers=outliers if outliers.any() else None), poses)


def _refitted(belief: Belief, keyframe: Keyframe, pose: Array, limit: float) -> tuple[Array, Mask]:
    """The pose and the outliers, with the intrinsics free under their present covariance."""
    index, lens = keyframe.view.camera, Key.INTRINSICS(keyframe.view.camera)
    model = replace(
        belief.model_of([keyframe]),
        links=(),
        flexible=False,
        steps={},
        prior=None,
    )
    if lens in belief.posterior:
        camera = replace(
            model.cameras[index],
            intrinsics=camera_intrinsics(model, belief.state, index),
            intrinsics_mode="prior",
            intrinsics_covariance=belief.posterior.marginal(lens),
        )
        model = model.with_camera(index, camera)
    key = Key.VIEW(keyframe.number)
    model = replace(model, views={keyframe.number: replace(keyframe.view, depths=None)})
    graph = build_graph(model, {**belief.state, key: pose}, belief.noise)
    state = optimise(graph, relative_tolerance=0.01)
    return state[key], ~(np.hypot(*pixel_residuals(model, state, keyframe.number).T) <= limit)
