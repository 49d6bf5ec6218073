"""Where a camera's new view has the target, and which of its points are outliers."""

from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array, Mask, invert, rotation_angle, transform
from fgcalib.data.recording import View
from fgcalib.errors import Notice
from fgcalib.graph.build import build_graph
from fgcalib.graph.keys import Key
from fgcalib.graph.model import Model
from fgcalib.graph.noise import NoiseGroup
from fgcalib.graph.predict import camera_intrinsics, expected_state, pixel_residuals, skew_in_camera
from fgcalib.graph.sensor import Estimate, Sighting
from fgcalib.sensors.pnp import MIN_POINTS, gross_residual, locate, why_unlocatable
from fgcalib.sensors.pose_refinement import refine_poses
from fgcalib.solve.optimise import optimise
from fgcalib.solve.point_outliers import outlier_limit, robust_outlier_limit
from fgcalib.targets.board import Symmetry

_MANY, _NEAR = 16, 0.1  # points, and a share of the board's apparent size
_FEW_LANDMARKS = 6
_SETTLED = np.radians(0.1)


def pixel_sighting(
    model: Model, known: Estimate, index: int, expected: Array | None
) -> Sighting | Notice:
    """Of the poses that the view's points allow, the nearest to the `expected` one."""
    view = model.views[index]
    target = model.targets[view.target]
    if target.is_point:  # alone, it tells no pose
        unplaced = Notice("bad-view", "a point that the first views lacked cannot be placed")
        return unplaced if expected is None else Sighting(view, expected)
    if model.travels and model.is_scene(view) and expected is not None:
        # On the move, tracks end and begin all the time. This view may help to place new ones.
        is_known = np.isfinite(target.points(known.state, np.asarray(view.point_ids))[:, 0])
        if is_known.sum() < _FEW_LANDMARKS:
            return Sighting(view, expected, np.ones(len(is_known), bool))
    turns = target.board.symmetries() if target.board else []
    near = None if expected is None else _near_prediction(model, known, view, expected, turns)
    found = (near[None], None) if near is not None else _located(model, known, index)
    if isinstance(found, Notice):
        return found
    poses, outliers = found
    if len(turns) > 1:
        turned = invert(np.array([symmetry.true_from_detected for symmetry in turns]))
        poses = (poses[:, None] @ turned).reshape(-1, 4, 4)
    choice = 0 if expected is None else int(rotation_angle(invert(expected) @ poses).argmin())
    turn = choice % max(len(turns), 1)
    return Sighting(target.turned(view, turn), poses[choice], outliers, turn)


def _near_prediction(
    model: Model, known: Estimate, view: View, pose: Array, turns: list[Symmetry]
) -> Array | None:
    """The short way for a board that is about where it should be, without outliers."""
    assert view.pixels is not None and view.point_ids is not None
    if not turns or len(view.pixels) < _MANY:
        return None
    lens = camera_intrinsics(model, known.state, view.camera)
    board = model.targets[view.target].points(known.state, turns[0].true_ids)
    expected = lens.project(transform(pose, board))
    gaps = [np.abs(expected[turn.true_ids[view.point_ids]] - view.pixels).mean() for turn in turns]
    if not min(gaps) < _NEAR * np.ptp(view.pixels, axis=0).min():
        return None
    turn = turns[int(np.argmin(gaps))]
    points = board[turn.true_ids[view.point_ids]]
    if why_unlocatable(points):
        return None
    pose = refine_poses(pose, points, view.pixels, lens, settled_angle=_SETTLED)
    distances = np.hypot(*(lens.project(transform(pose, points)) - view.pixels).T)
    if not distances.max() <= outlier_limit(known.noise[NoiseGroup("pixel", view.camera)]):
        return None
    return np.asarray(pose @ turn.true_from_detected)


def _located(model: Model, known: Estimate, index: int) -> tuple[Array, Mask | None] | Notice:
    """The poses (K, 4, 4) that the points allow as they were detected, and the outliers."""
    view = model.views[index]
    assert view.pixels is not None and view.point_ids is not None
    points = model.targets[view.target].points(known.state, view.point_ids)
    is_known = np.isfinite(points[:, 0])
    if reason := why_unlocatable(points[is_known]):
        return Notice("bad-view", reason)
    lens = camera_intrinsics(model, known.state, view.camera)
    pnp = locate(points[is_known], view.pixels[is_known], lens)
    if pnp is None:
        return Notice("bad-view", "its points fit the target from no position")
    poses, sigma = pnp.poses.copy(), known.noise[NoiseGroup("pixel", view.camera)]
    pixels = view.pixels
    if (readout := known.state.get(Key.READOUT(view.camera))) is not None:
        state = {
            **known.state,
            **expected_state(model, known.state, view.station or 0, known.state),
        }
        seen = transform(poses[0], points)
        pixels = pixels - readout[0] * skew_in_camera(model, state, view, seen, pixels)
        fitting = np.hypot(*(lens.project(seen) - view.pixels).T) <= gross_residual(pixels)
        if fitting.sum() >= MIN_POINTS:
            poses[0] = refine_poses(poses[0], points[fitting], pixels[fitting], lens, steps=1)
    distances = np.hypot(*(lens.project(transform(poses[0], points)) - pixels).T)
    outliers = ~(distances <= outlier_limit(sigma))
    if model.is_scene(view):
        # Landmarks are uncertain themselves, so this is coarse; the robust loss does the rest.
        outliers = ~(distances <= robust_outlier_limit(distances, sigma))
    elif outliers.any():
        poses[0], distances = _refitted(model, known, index, poses[0], pixels)
        outliers = ~(distances <= outlier_limit(sigma))
    if (~outliers).sum() < max(is_known.sum() / 2, MIN_POINTS):
        return Notice(
            "bad-view", f"{outliers[is_known].sum()} of its {is_known.sum()} points do not fit"
        )
    return poses, outliers if outliers.any() else None


def _refitted(
    model: Model, known: Estimate, index: int, pose: Array, pixels: Array
) -> tuple[Array, Array]:
    """The pose and the pixel distances, with the intrinsics free under their present covariance.

    The `pixels` are the view's, as a global shutter would have seen them.
    """
    view, key = replace(model.views[index], depths=None, pixels=pixels), Key.VIEW(index)
    start = {k: value for k, value in known.state.items() if k != Key.READOUT(view.camera)}
    alone = Model(model.cameras, model.targets, {}, {index: view}, outliers=model.outliers)
    if (lens := Key.INTRINSICS(view.camera)) in known.posterior:
        camera = replace(
            model.cameras[view.camera],
            intrinsics=camera_intrinsics(model, known.state, view.camera),
            intrinsics_mode="prior",
            intrinsics_covariance=known.posterior.marginal(lens),
        )
        alone = alone.with_camera(camera)
    state = optimise(build_graph(alone, {**start, key: pose}, known.noise), relative_tolerance=0.01)
    return state[key], np.hypot(*pixel_residuals(alone, state, index).T)
