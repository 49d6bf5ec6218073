"""The landmarks of a stream without a target: which to keep, and when to add one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Indices, Mask, invert
from fgcalib.common.sampling import spread_subset
from fgcalib.graph.chains import through_rig
from fgcalib.graph.keys import Key, State, kind_of, landmark_key, landmark_of
from fgcalib.graph.noise import NoiseGroup
from fgcalib.graph.predict import camera_intrinsics
from fgcalib.online.keyframes import Keyframe
from fgcalib.online.smoother import Smoother, with_landmarks
from fgcalib.online.window import KEPT_LANDMARKS, Window
from fgcalib.scene.triangulation import Rays, triangulate
from fgcalib.solve.point_outliers import outlier_limit, robust_outlier_limit

# Marginalising joins all landmarks, so the cost of a view grows with their number cubed.
_WANTED_IN_VIEW = 30
_MOST = 120
_MIN_OBSERVATIONS = 3
_MOST_DOUBT = np.radians(0.7)  # of a ray. With more, rays that meet nowhere pass for a near point.
_LEAST_PARALLAX = np.radians(5.0)


def _ids(keyframe: Keyframe) -> Indices:
    assert keyframe.view.point_ids is not None
    return keyframe.view.point_ids


def _landmark_keys(state: State) -> list[int]:
    return [key for key in state if kind_of(key) is Key.LANDMARK]


def fewer_landmarks(state: State, keyframes: Sequence[Keyframe]) -> tuple[State, list[Keyframe]]:
    """A batch solution cut down to its longest tracks, such that each view keeps enough."""
    ids, counts = np.unique(np.concatenate([s.used_ids for s in keyframes]), return_counts=True)
    ranked = ids[np.argsort(-counts, kind="stable")]
    kept = ranked[:0]
    for keyframe in reversed(keyframes):
        seen = ranked[np.isin(ranked, keyframe.used_ids)]
        is_new = ~np.isin(seen, kept)
        wanted = _WANTED_IN_VIEW if len(kept) < KEPT_LANDMARKS else _WANTED_IN_VIEW // 3
        kept = np.append(kept, seen[is_new][: max(wanted - np.count_nonzero(~is_new), 0)])
    gone = set(_landmark_keys(state)) - {landmark_key(0, point_id) for point_id in kept}
    return {key: value for key, value in state.items() if key not in gone}, [
        replace(s, outliers=~np.isin(_ids(s), np.intersect1d(s.used_ids, kept))) for s in keyframes
    ]


def add_landmarks(smoother: Smoother, window: Window) -> Window:
    """If the newest view sees too few landmarks, triangulate tracks that have the parallax."""
    keyframes, belief = list(smoother.keyframes), smoother.belief
    known = [landmark_of(key)[1] for key in _landmark_keys(belief.state)]
    wanted = min(_WANTED_IN_VIEW - len(keyframes[-1].used_ids), _MOST - len(known))
    candidates = np.setdiff1d(_ids(keyframes[-1]), known)
    if wanted <= 0 or not len(candidates):
        return window
    masks = [np.isin(_ids(keyframe), candidates) for keyframe in keyframes]
    tracks = np.concatenate([_ids(s)[mask] for s, mask in zip(keyframes, masks, strict=True)])
    rays = _rays(smoother, keyframes, masks, np.searchsorted(candidates, tracks))
    points = triangulate(rays)
    residuals, sigma = rays.residuals(points), belief.noise[NoiseGroup("pixel", 0)]
    # On the move, a view without landmarks is placed only as well as the robot reports it.
    limit = robust_outlier_limit(residuals) if belief.model.travels else 0.0
    limit = max(min(limit, _MOST_DOUBT * rays.focal_lengths[0]), outlier_limit(sigma))
    fitting = residuals <= limit
    observations = rays.total(fitting)
    is_ready = (observations >= _MIN_OBSERVATIONS) & (observations > np.bincount(rays.tracks) / 2)
    ready = np.flatnonzero(is_ready & (rays.parallax(fitting) >= _LEAST_PARALLAX))
    chosen = ready[spread_subset(len(ready), wanted)]
    if not len(chosen):
        return window
    used = np.split(fitting & np.isin(rays.tracks, chosen), np.cumsum([m.sum() for m in masks]))
    alone, whole = [], []
    for keyframe, mask, is_used in zip(keyframes, masks, used, strict=False):
        mask[mask] = is_used
        if is_used.any():
            assert keyframe.outliers is not None
            alone.append(replace(keyframe, outliers=~mask))
            whole.append(replace(keyframe, outliers=keyframe.outliers & ~mask))
    landmarks = {landmark_key(0, candidates[n]): points[n] for n in chosen}
    smoother.add_landmarks(landmarks, alone, whole)
    return with_landmarks(window, landmarks, whole)


def _rays(
    smoother: Smoother, keyframes: list[Keyframe], masks: list[Mask], tracks: Indices
) -> Rays:
    belief, state = smoother.belief, smoother.state()
    lens = camera_intrinsics(belief.model, state, 0)
    seen = np.array([through_rig(belief.model, k.view).matrix(state) for k in keyframes])
    poses = np.repeat(invert(seen), [mask.sum() for mask in masks], axis=0)
    pixels = [np.asarray(s.view.pixels)[mask] for s, mask in zip(keyframes, masks, strict=True)]
    directions = np.einsum("nij,nj->ni", poses[:, :3, :3], lens.unproject(np.concatenate(pixels)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return Rays(tracks, poses[:, :3, 3], directions, np.full(len(tracks), lens.fx))
