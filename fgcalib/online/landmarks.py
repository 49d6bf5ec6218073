"""The landmarks of a stream without a target: which to keep, and when to add one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Indices, Mask, invert
from fgcalib.common.sampling import spread_subset
from fgcalib.graph.keys import Key, State, kind_of, landmark_key, landmark_of
from fgcalib.online.belief import LENS, PIXEL, Sample
from fgcalib.online.smoother import Smoother
from fgcalib.scene.triangulation import Rays, triangulate

# Folding ties all landmarks to each other, so the cost of a view grows with their number cubed.
_WANTED_IN_VIEW = 30
_KEPT, _MOST = 60, 120
_LEAST_SIGHTINGS = 3
_LEAST_PARALLAX = np.radians(5.0)
_STRAY_SIGMAS, _NEVER_STRAY_PIXELS = 6.0, 0.5


def _ids(sample: Sample) -> Indices:
    assert sample.view.point_ids is not None
    return sample.view.point_ids


def _used_ids(sample: Sample) -> Indices:
    return _ids(sample) if sample.strays is None else _ids(sample)[~sample.strays]


def _landmark_keys(state: State) -> list[int]:
    return [key for key in state if kind_of(key) is Key.LANDMARK]


def fewer_landmarks(state: State, samples: Sequence[Sample]) -> tuple[State, list[Sample]]:
    """A batch solution cut down to its longest tracks, such that each view keeps enough."""
    ids, counts = np.unique(np.concatenate([_used_ids(s) for s in samples]), return_counts=True)
    ranked = ids[np.argsort(-counts, kind="stable")]
    kept = ranked[:0]
    for sample in reversed(samples):
        own = ranked[np.isin(ranked, _used_ids(sample))]
        is_new = ~np.isin(own, kept)
        wanted = _WANTED_IN_VIEW if len(kept) < _KEPT else _WANTED_IN_VIEW // 3
        kept = np.append(kept, own[is_new][: max(wanted - np.count_nonzero(~is_new), 0)])
    gone = set(_landmark_keys(state)) - {landmark_key(0, point_id) for point_id in kept}
    return {key: value for key, value in state.items() if key not in gone}, [
        replace(s, strays=~np.isin(_ids(s), np.intersect1d(_used_ids(s), kept))) for s in samples
    ]


def out_of_sight(state: State, staying: Sequence[Sample]) -> list[int]:
    """The landmarks to marginalise: the oldest that none of these views sees, if room is short."""
    keys = _landmark_keys(state)
    if len(keys) <= _KEPT:
        return []
    seen = set(np.concatenate([_used_ids(sample) for sample in staying]).tolist())
    return [key for key in keys if landmark_of(key)[1] not in seen][: len(keys) - _KEPT]


def add_landmarks(smoother: Smoother) -> None:
    """If the newest view sees too few landmarks, triangulate tracks that have the parallax."""
    samples, belief = list(smoother.samples.values()), smoother.belief
    known = [landmark_of(key)[1] for key in _landmark_keys(belief.state)]
    wanted = min(_WANTED_IN_VIEW - len(_used_ids(samples[-1])), _MOST - len(known))
    candidates = np.setdiff1d(_ids(samples[-1]), known)
    if wanted <= 0 or not len(candidates):
        return
    masks = [np.isin(_ids(sample), candidates) for sample in samples]
    tracks = np.concatenate([_ids(s)[mask] for s, mask in zip(samples, masks, strict=True)])
    rays = _rays(smoother, samples, masks, np.searchsorted(candidates, tracks))
    points = triangulate(rays)
    limit = max(_STRAY_SIGMAS * belief.noise.levels[PIXEL], _NEVER_STRAY_PIXELS)
    fitting = rays.misses(points) <= limit
    sightings = rays.total(fitting)
    is_ready = (sightings >= _LEAST_SIGHTINGS) & (sightings > np.bincount(rays.tracks) / 2)
    ready = np.flatnonzero(is_ready & (rays.parallax(fitting) >= _LEAST_PARALLAX))
    chosen = ready[spread_subset(len(ready), wanted)]
    if not len(chosen):
        return
    used = np.split(fitting & np.isin(rays.tracks, chosen), np.cumsum([m.sum() for m in masks]))
    alone, whole = [], []
    for sample, mask, own in zip(samples, masks, used, strict=False):
        mask[mask] = own
        if own.any():
            assert sample.strays is not None
            alone.append(replace(sample, strays=~mask))
            whole.append(replace(sample, strays=sample.strays & ~mask))
    smoother.extend({landmark_key(0, candidates[n]): points[n] for n in chosen}, alone, whole)


def _rays(smoother: Smoother, samples: list[Sample], masks: list[Mask], tracks: Indices) -> Rays:
    belief, state = smoother.belief, smoother.state()
    lens = belief.model.intrinsics(0).with_parameters(state[LENS])
    stations = np.array([state[Key.STATION(sample.number)] for sample in samples])
    poses = np.repeat(invert(belief.expected(stations)), [mask.sum() for mask in masks], axis=0)
    pixels = [np.asarray(s.view.pixels)[mask] for s, mask in zip(samples, masks, strict=True)]
    directions = np.einsum("nij,nj->ni", poses[:, :3, :3], lens.unproject(np.concatenate(pixels)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return Rays(tracks, poses[:, :3, 3], directions, np.full(len(tracks), lens.fx))
