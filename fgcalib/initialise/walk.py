"""First poses along a link that drifts, by following it from view to view."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from fgcalib.common.geometry import (
    Array,
    invert,
    make_pose,
    nearest_rotation,
    rotation_angle,
    scale_positions,
)
from fgcalib.common.sampling import spread_subset
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import Recording
from fgcalib.factors import Chain
from fgcalib.graph.keys import Key
from fgcalib.initialise.pairs import Pair, reports_of
from fgcalib.robot.clock import SampledStation
from fgcalib.robot.odometry import Odometry

_STIFFNESS = 4.0  # square metres: two targets a metre apart correct a tenth of the heading
_CONSENSUS_VIEWS = 20
_OTHER_POSE = 0.2  # radians


def walk(
    recording: Recording,
    pairs: Sequence[Pair],
    poses: dict[int, Array],
    scales: Mapping[tuple[int, int], float],
    strays: Collection[int],
) -> dict[str, Array]:
    """Each drifting link at all stations, by its child's name.

    A frame that is seen for the first time is placed from the odometry, and added to `poses`.
    One that has a pose corrects the odometry.
    """
    tree, reports = FrameTree.of(recording), reports_of(recording)
    children = {number: tree.links[number].child for number in tree.numbers("odometry")}
    stops = {number: Odometry.of(reports[child]).reports for number, child in children.items()}
    seen_at = defaultdict[int, list[tuple[bool, Pair, Array]]](list)
    for pair in (pair for pair in pairs if not pair.motions):
        scale = scales.get((pair.camera, pair.target), 1.0)
        for index, station, seen in zip(pair.views, pair.stations, pair.seen, strict=True):
            seen_at[station].append((index in strays, pair, scale_positions(seen, scale)))
    drifts = {number: np.eye(4) for number in children}
    walked = {child: reports[child].copy() for child in children.values()}
    open_stops: set[int] = set()
    is_timed, given = any(isinstance(s, SampledStation) for s in recording.stations), set(poses)
    placed = defaultdict[int, list[Array]](list)
    for station in range(len(recording.stations)):
        # The first stop defines the frame, so nothing corrects it.
        open_stops |= {number for number in children if station and station in stops[number]}
        now = {Key.LINK(n): reports[tree.links[n].child][station] for n in tree.numbers("reported")}
        now |= {Key.LINK(n): drifts[n] @ reports[child][station] for n, child in children.items()}
        sightings = [(pair, seen) for is_stray, pair, seen in seen_at[station] if not is_stray]
        for number in list(open_stops) if is_timed else ():
            key, chains = Key.LINK(number), [(_chain(recording, tree, p), s) for p, s in sightings]
            if (nudge := _nudge(key, chains, poses | now)) is not None:
                now[key], drifts[number] = nudge @ now[key], nudge @ drifts[number]
                open_stops.remove(number)
        for is_stray, pair, seen in sorted(
            seen_at[station], key=lambda s: Key.TARGET(s[1].target) not in poses
        ):
            parents = recording.cameras[pair.camera].parent, recording.targets[pair.target].parent
            chain = _chain(recording, tree, pair)
            if missing := [key for key in chain.keys if key not in poses and key not in now]:
                if not is_stray:
                    poses |= dict.fromkeys(missing, np.eye(4))
                    key = missing[-1]
                    poses[key] = chain.solved_for(key, poses | now, seen[0])
                    open_stops -= set(tree.crossed(*parents, "odometry"))
            elif not is_stray and (free := open_stops & set(tree.crossed(*parents, "odometry"))):
                number, expected = min(free), chain.matrix(poses | now)
                nearest = seen[rotation_angle(invert(expected) @ seen).argmin()]
                now[Key.LINK(number)] = chain.solved_for(Key.LINK(number), poses | now, nearest)
                drifts[number] = now[Key.LINK(number)] @ invert(reports[children[number]][station])
                open_stops.remove(number)
            if is_timed and not is_stray:
                before = chain.around(target := Key.TARGET(pair.target))[0].matrix(poses | now)
                placed[target].append(invert(before) @ seen)
        for number, child in children.items():
            walked[child][station] = now[Key.LINK(number)]
    poses |= {key: _consensus(np.array(found)) for key, found in placed.items() if key not in given}
    return walked


def _nudge(
    link: int, sightings: Sequence[tuple[Chain, Array]], poses: Mapping[int, Array]
) -> Array | None:
    """The motion of a link's parent frame that brings the targets in view to their known places.

    Over a short step the wheels know the heading better than a small target does. So only the
    targets' positions count, and those turn it gently.
    """
    found, known = [], []
    for chain, seen in sightings:
        if link in chain.keys and poses.keys() >= set(chain.keys):
            head, is_under_camera, tail = chain.around(link)
            if is_under_camera:
                found.append((poses[link] @ invert(head.matrix(poses)) @ seen[0])[:3, 3])
                known.append(tail.matrix(poses)[:3, 3])
    if not found:
        return None
    source, goal = np.mean(found, axis=0), np.mean(known, axis=0)
    turn = nearest_rotation((known - goal).T @ (found - source) + _STIFFNESS * np.eye(3))
    return make_pose(turn, goal - turn @ source)


def _consensus(candidates: Array) -> Array:
    """Of the poses (N, K, 4, 4) that a target's views allow, the one that most of them have."""
    some = candidates[spread_subset(len(candidates), _CONSENSUS_VIEWS)]
    poses = some.reshape(-1, 4, 4)
    gaps = rotation_angle(invert(poses)[:, None, None] @ some).min(axis=2)
    best = int(np.minimum(gaps, _OTHER_POSE).mean(axis=1).argmin())
    nearest = some[np.arange(len(some)), rotation_angle(invert(poses[best]) @ some).argmin(axis=1)]
    return make_pose(poses[best, :3, :3], np.median(nearest[:, :3, 3], axis=0))


def _chain(recording: Recording, tree: FrameTree, pair: Pair) -> Chain:
    parents = recording.cameras[pair.camera].parent, recording.targets[pair.target].parent
    camera = Chain(Key.CAMERA(pair.camera)).inverse()
    chain = tree.walk(camera, *parents, lambda number: Chain(Key.LINK(number)))
    return chain @ Chain(Key.TARGET(pair.target))
