"""First poses along a link that drifts, by following it from view to view."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from fgcalib.common.geometry import Array, invert, rotation_angle, scale_positions
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import Recording
from fgcalib.factors import Chain
from fgcalib.graph.keys import Key
from fgcalib.initialise.pairs import Pair, reports_of
from fgcalib.robot.odometry import Odometry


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
    for station in range(len(recording.stations)):
        # The first stop defines the frame, so nothing corrects it.
        open_stops |= {number for number in children if station and station in stops[number]}
        now = {Key.LINK(n): reports[tree.links[n].child][station] for n in tree.numbers("reported")}
        now |= {Key.LINK(n): drifts[n] @ reports[child][station] for n, child in children.items()}
        for is_stray, pair, seen in sorted(
            seen_at[station], key=lambda s: Key.TARGET(s[1].target) not in poses
        ):
            parents = recording.cameras[pair.camera].parent, recording.targets[pair.target].parent
            chain = _chain(tree, pair, parents)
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
        for number, child in children.items():
            walked[child][station] = now[Key.LINK(number)]
    return walked


def _chain(tree: FrameTree, pair: Pair, parents: tuple[str, str]) -> Chain:
    camera = Chain(Key.CAMERA(pair.camera)).inverse()
    chain = tree.walk(camera, *parents, lambda number: Chain(Key.LINK(number)))
    return chain @ Chain(Key.TARGET(pair.target))
