"""The links between a camera and what it sees, as the product that the search fits."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fgcalib.common.geometry import Array, Indices, invert
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import Recording
from fgcalib.graph.keys import Key
from fgcalib.initialise.chain_fit import Measures, Sightings, Term, inverse
from fgcalib.initialise.pairs import Pair


def reports_of(recording: Recording) -> dict[str, Array]:
    """Each reported link at all stations, by its child's name."""
    tree = FrameTree.of(recording)
    children = [tree.links[number].child for number in tree.numbers("reported", "odometry")]
    return {
        child: np.array([station.report(child) for station in recording.stations])
        for child in children
    }


def path_terms(tree: FrameTree, to: str, source: str, reports: Mapping[str, Array]) -> list[Term]:
    """``to_from_source``, with the fixed links as unknowns."""
    return [
        Term(reports.get(tree.links[number].child, Key.LINK(number)), inverted)
        for number, inverted in tree.path(to, source)
    ]


@dataclass(frozen=True, eq=False)
class Route:
    """One camera's views of a target. Across a link that drifts, of all targets on one frame."""

    recording: Recording
    tree: FrameTree
    pairs: Sequence[Pair]
    free_focal_length: bool = False

    @property
    def camera(self) -> int:
        return self.pairs[0].camera

    @property
    def parents(self) -> tuple[str, str]:
        target = self.recording.targets[self.pairs[0].target]
        return self.recording.cameras[self.camera].parent, target.parent

    @property
    def reported(self) -> list[str]:
        """The children of the reported links on the way."""
        numbers = self.tree.crossed(*self.parents, "reported", "odometry")
        return [self.tree.links[number].child for number in sorted(numbers)]

    @cached_property
    def rider(self) -> Key | None:
        """Where only motions count: whether the camera or the target makes them."""
        if self.pairs[0].motions:
            return Key.CAMERA
        for number, inverted in self.tree.path(*self.parents):
            if self.tree.links[number].kind == "odometry":
                return Key.CAMERA if inverted else Key.TARGET
        return None

    @property
    def measures(self) -> Measures:
        pair = self.pairs[0]
        if self.recording.targets[pair.target].is_point:
            views = [self.recording.views[index] for index in pair.views]
            has_depths = all(v.depths is not None and np.isfinite(v.depths[0]) for v in views)
            return "position" if has_depths else "direction"
        return "orientation" if self.recording.orientation_only else "pose"

    @cached_property
    def views(self) -> Indices:
        return np.concatenate([pair.views for pair in self.pairs])

    @cached_property
    def ends(self) -> tuple[Indices, Indices]:
        """The earlier and the later view of each motion, as places in `views`."""
        earlier, later, start = [], [], 0
        for pair in self.pairs:
            places = start + np.argsort(pair.stations, kind="stable")
            earlier.append(places[: -pair.span])
            later.append(places[pair.span :])
            start += len(places)
        return np.concatenate(earlier), np.concatenate(later)

    def sightings(self, reports: Mapping[str, Array], measured: Array | None = None) -> Sightings:
        """With these reports of all stations, and a sensor's poses in all its views."""
        pair, stations = self.pairs[0], np.concatenate([pair.stations for pair in self.pairs])
        most = max(pair.seen.shape[1] for pair in self.pairs)
        seen = np.concatenate([p.seen[:, np.arange(most) % p.seen.shape[1]] for p in self.pairs])
        if measured is not None:
            own = [n for n, view in enumerate(self.recording.views) if view.camera == pair.camera]
            seen = measured[np.searchsorted(own, self.views), None]
        path = path_terms(self.tree, *self.parents, {c: p[stations] for c, p in reports.items()})
        terms = [Term(Key.CAMERA(pair.camera), True), *path, Term(Key.TARGET(pair.target))]
        free_scale = self.free_focal_length or (pair.free_scale and self.measures == "pose")
        whole = Sightings(terms, seen, self.measures, _distance(seen), free_scale)
        return whole if self.rider is None else self._motions(whole)

    def _motions(self, whole: Sightings) -> Sightings:
        """The fixed links at the far side of the drift cancel."""
        terms, seen = list(whole.terms), whole.seen
        if self.rider is Key.TARGET:
            terms, seen = inverse(terms), invert(seen)
        while isinstance(terms[-1].pose, int):
            terms.pop()
        riding = replace(whole, terms=terms, seen=seen)
        earlier, later = (riding.subset(views) for views in self.ends)
        motions = later.seen @ invert(earlier.seen[:, :1])
        reach = _distance(motions) if self.pairs[0].motions else whole.reach
        return replace(
            whole, terms=[*later.terms, *inverse(earlier.terms)], seen=motions, reach=reach
        )


def _distance(seen: Array) -> float:
    distances = np.linalg.norm(seen[:, 0, :3, 3], axis=1)
    return float(np.median(distances)) + 1e-9 if len(distances) else 1.0


def routes_of(recording: Recording, pairs: Sequence[Pair]) -> list[Route]:
    """Those that the robot moves first, and of those the ones with the most views."""
    tree, groups = FrameTree.of(recording), defaultdict[object, list[Pair]](list)
    for pair in pairs:
        alone = Route(recording, tree, [pair])
        is_pooled = alone.rider is Key.CAMERA and not pair.free_scale
        groups[(pair.camera, alone.parents) if is_pooled else pair].append(pair)
    routes = [Route(recording, tree, members) for members in groups.values()]
    routes = [replace(route, free_focal_length=_lacks_lens(route)) for route in routes]
    return sorted(routes, key=lambda route: (not route.reported, -len(route.views)))


def _lacks_lens(route: Route) -> bool:
    camera = route.recording.cameras[route.camera]
    is_guessed = camera.intrinsics_mode == "estimate" and camera.intrinsics_covariance is not None
    return route.measures == "direction" and is_guessed and not camera.focal_length
