"""The loops that a camera and a target form with the links between them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import dropwhile, takewhile
from typing import NamedTuple, TypeAlias

import numpy as np

from fgcalib.common.geometry import Array, Indices, invert, rotation_angle, scale_positions
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import Recording
from fgcalib.errors import UndeterminedError
from fgcalib.graph.keys import Key
from fgcalib.graph.sensor import Measures, PoseCandidates
from fgcalib.initialise.loop import Loop, Term, distance_of, inverse, product_of
from fgcalib.initialise.motion import MIN_VIEWS, missing_motion, rotation_spread
from fgcalib.initialise.thresholds import MOTION, SEARCH

_SPANS = 10
_LONGEST_MOTION = 15.0  # seconds. By the next lap past a target, odometry may be far off.
_MIN_BRIEF_MOTIONS = 12

Reports: TypeAlias = Mapping[str, Array]
"""Each reported link at all stations, by its child's name."""


def reports_of(recording: Recording) -> dict[str, Array]:
    tree = FrameTree.of(recording)
    children = [tree.links[number].child for number in tree.numbers("reported", "odometry")]
    return {
        child: np.array([station.report(child) for station in recording.stations]).reshape(-1, 4, 4)
        for child in children
    }


class Step(NamedTuple):
    """A link on a path: the key of a fixed one, or the child's name of a reported one."""

    link: int | str
    inverted: bool

    @property
    def is_fixed(self) -> bool:
        return isinstance(self.link, int)


@dataclass(frozen=True, eq=False)
class Pair:
    """A camera and a target, with the views that join them."""

    camera: int
    target: int
    views: Sequence[int]
    stations: Sequence[int]
    """Of each view."""
    seen: Array
    """(N, K, 4, 4), the candidates of each view padded with its first."""
    path: Sequence[Step]
    """Its product leads from the camera's parent frame to the target's."""
    measures: Measures
    measured: bool
    """Whether a sensor measured the poses."""
    free_scale: bool
    free_focal_length: bool
    turns: bool
    has_closed_form: bool
    motions: bool
    """Whether only the motions between views count, because the sensor or a link drifts."""
    span: int = 1
    """With `motions`, how many views apart the ends of each are."""
    targets: Sequence[int] = ()
    """Of each view, where a link drifts. The motions against all targets are then pooled."""
    target_rides: bool = False
    """Whether those motions are the target's. The loop's X is then the target."""
    times: Sequence[float] = ()
    """Of each view, if only brief motions count."""

    @cached_property
    def reported(self) -> list[str]:
        """The children of the reported links on the path. The robot's comes first."""
        children = [step.link for step in self.path if isinstance(step.link, str)]
        return sorted(children, key=lambda child: child != "tool")

    @property
    def robot_direction(self) -> int:
        """1 if the link that is nearest to X moves X, -1 if it moves Z, 0 if nothing moves."""
        moving = [step for step in self.path if not step.is_fixed]
        return 0 if not moving else -1 if moving[-1].inverted else 1

    @property
    def sensor_drifts(self) -> bool:
        return self.motions and not self.targets

    @property
    def is_reversible(self) -> bool:
        """Whether inverted poses fit exactly like the other mounting, and both can be measured."""
        return self.has_closed_form and len(self.reported) == 1

    @property
    def ends(self) -> tuple[int, int]:
        """The keys of X and Z."""
        x = Key.TARGET(self.target) if self.target_rides else Key.CAMERA(self.camera)
        return x, x if self.motions else Key.TARGET(self.target)

    @cached_property
    def outer_links(self) -> tuple[list[int], list[int]]:
        """The keys of the fixed links next to X, and of those next to Z."""
        at_x = list(takewhile(lambda step: step.is_fixed, reversed(self.path)))
        at_z = takewhile(lambda step: step.is_fixed, self.path[: len(self.path) - len(at_x)])
        return [int(step.link) for step in at_x], [int(step.link) for step in at_z]

    @cached_property
    def motion_ends(self) -> tuple[Indices, Indices]:
        """The earlier and the later view of each motion, as places in `views`."""
        targets = np.array(self.targets or [self.target] * len(self.views))
        times = np.array(self.times or [0.0] * len(self.views))
        is_brief = np.abs(times[self.span :] - times[: -self.span]) < _LONGEST_MOTION
        earlier = np.flatnonzero((targets[: -self.span] == targets[self.span :]) & is_brief)
        return earlier, earlier + self.span

    def loop(self, reports: Reports, links: Mapping[int, Array] | None = None) -> Loop:
        """The loop with these fixed links known. Without any, X and Z take up the outer ones."""
        if links is None:
            links = {key: np.eye(4) for keys in self.outer_links for key in keys}
        terms, seen = self._terms(reports, links), self.sensor_side(self.seen)
        if self.motions:
            earlier, later = ([t.subset(views) for t in terms] for views in self.motion_ends)
            terms = [*inverse(earlier), *later]
        robot = product_of(terms, len(seen))
        if self.measures == "orientation":
            robot, seen = scale_positions(robot, 0.0), scale_positions(seen, 0.0)
        is_open = any(isinstance(term.pose, int) for term in terms)
        return Loop(
            robot,
            seen,
            self.free_scale or self.free_focal_length,
            self.motions,
            self.measured,
            self.robot_direction >= 0,
            self.measures,
            self.has_closed_form and not is_open,
            terms if is_open else (),
            distance_of(self.seen) if self.targets and self.measures == "pose" else None,
            in_passing=bool(self.times) and not (self.measured or self.free_scale),
        )

    def _terms(self, reports: Reports, links: Mapping[int, Array]) -> list[Term]:
        def pose(link: int | str) -> "int | Array":
            if isinstance(link, str):
                return reports[link][list(self.stations)]
            return np.broadcast_to(links[link], (len(self.views), 4, 4)) if link in links else link

        return [Term(pose(link), inverted) for link, inverted in self.path]

    def robot_poses(self, reports: Reports) -> Array:
        """The reported links' product in each view. For an arm, that is base_from_tool."""
        terms = self._terms(reports, {})
        return product_of(terms if self.robot_direction >= 0 else inverse(terms), len(self.views))

    def sensor_side(self, seen: Array) -> Array:
        """A loop's `seen`, from the candidates of each view."""
        if not self.motions:
            return seen
        (earlier, later), seen = self.motion_ends, invert(seen) if self.target_rides else seen
        return np.asarray(seen[later] @ invert(seen[earlier, :1]))

    def subset(self, chosen: Sequence[int]) -> "Pair":
        return replace(
            self,
            views=[self.views[number] for number in chosen],
            stations=[self.stations[number] for number in chosen],
            seen=self.seen[list(chosen)],
            targets=[self.targets[number] for number in chosen if self.targets],
            times=[self.times[number] for number in chosen if self.times],
        )

    def swapped(self) -> "Pair":
        """As if the camera were mounted where the target is, and the other way round."""
        if not self.targets:
            return replace(self, path=_reversed(self.path))
        own = [number for number, target in enumerate(self.targets) if target == self.target]
        return replace(self.subset(own), target_rides=not self.target_rides)


def _reversed(path: Sequence[Step]) -> list[Step]:
    return [Step(link, not inverted) for link, inverted in reversed(path)]


def _from_first_report(path: Sequence[Step]) -> list[Step]:
    """The fixed links at the far side cancel in a motion."""
    return list(dropwhile(lambda step: step.is_fixed, path))


def _padded(candidates: Sequence[Array]) -> Array:
    seen = np.repeat([poses[:1] for poses in candidates], max(map(len, candidates)), axis=1)
    for row, poses in zip(seen, candidates, strict=True):
        row[: len(poses)] = poses
    return seen


def pairs_of(recording: Recording, by_view: Mapping[int, PoseCandidates]) -> list[Pair]:
    """All pairs: first those that the fewest links move, and of those the most often seen."""
    members: dict[tuple[int, int], list[int]] = defaultdict(list)
    for index in sorted(by_view):
        if (view := recording.views[index]).station is not None:
            members[view.camera, view.target].append(index)
    tree, reports = FrameTree.of(recording), reports_of(recording)
    pairs = [
        _pair(recording, tree, reports, views, [by_view[i] for i in views])
        for views in members.values()
    ]
    return sorted(pairs, key=lambda pair: (not pair.reported, len(pair.reported), -len(pair.views)))


def _pair(
    recording: Recording,
    tree: FrameTree,
    reports: Reports,
    views: list[int],
    candidates: list[PoseCandidates],
) -> Pair:
    first = recording.views[views[0]]
    camera, target = recording.cameras[first.camera], recording.targets[first.target]
    path = [
        Step(Key.LINK(n) if tree.links[n].kind == "fixed" else tree.links[n].child, inverted)
        for n, inverted in tree.path(target.parent, camera.parent)
    ]
    measures = _measures(recording, candidates)
    is_guessed = camera.intrinsics_mode == "estimate" and camera.intrinsics_covariance is not None
    pair = Pair(
        first.camera,
        first.target,
        views,
        [recording.views[index].station or 0 for index in views],
        _padded([each.poses for each in candidates]),
        _from_first_report(path) if camera.drifts else path,
        measures,
        measured=first.pixels is None,
        free_scale=(camera.unknown_scale or recording.is_scene(first)) and measures == "pose",
        free_focal_length=measures == "direction" and is_guessed and not camera.focal_length,
        turns=recording.robot_type != "cartesian",
        has_closed_form=measures == "pose"
        and recording.robot_type != "cartesian"
        and not tree.crossed(target.parent, camera.parent, "odometry"),
        motions=camera.drifts,
    )
    if pair.motions:
        pair = replace(pair, span=_span(pair.robot_poses(reports)))
    if pair.reported and not is_across_robot(pair):
        # Only the robot's type is declared. For other links, the motion tells what can be solved.
        loop = pair.loop(reports)
        is_open = not loop.has_closed_form or missing_motion(loop.robot, "", motions=pair.motions)
        pair = replace(pair, has_closed_form=not is_open)
    return pair


def _measures(recording: Recording, candidates: Sequence[PoseCandidates]) -> Measures:
    """What all of the views tell."""
    told = {each.measures for each in candidates}
    return (
        "orientation"
        if recording.orientation_only
        else "direction"
        if "direction" in told
        else told.pop()
    )


def _span(poses: Array) -> int:
    # A jump spoils every motion across it, so the spans stay short.
    longest = max(len(poses) // _SPANS, 1)
    for span in range(1, longest):
        angles = rotation_angle(invert(poses[:-span]) @ poses[span:])
        if np.sqrt(np.mean(angles**2)) > MOTION.odometry_turning:
            return span
    return longest


def across_drift(recording: Recording, pairs: Sequence[Pair]) -> list[Pair]:
    """The pairs, with motions in place of those that cross a link that drifts."""
    tree = FrameTree.of(recording)
    drifting = {tree.links[number].child for number in tree.numbers("odometry")}
    pools = defaultdict[object, list[Pair]](list)
    for pair in pairs:
        if not pair.motions and (steps := [s for s in pair.path if s.link in drifting]):
            pair = pair.subset(np.argsort(pair.stations, kind="stable").tolist())
            path = _from_first_report(_reversed(pair.path) if steps[-1].inverted else pair.path)
            targets = [pair.target] * len(pair.views)
            pair = replace(
                pair, path=path, motions=True, targets=targets, target_rides=steps[-1].inverted
            )
        is_pooled = pair.targets and not (pair.target_rides or pair.free_scale)
        pools[(pair.camera, *pair.path) if is_pooled else pair].append(pair)
    routes = [pool[0] if len(pool) == 1 else _pooled(pool) for pool in pools.values()]
    return [_with_span(recording, route) if route.targets else route for route in routes]


def _with_span(recording: Recording, route: Pair) -> Pair:
    """Between two keyframes a rig may move less than a small target's pose scatters."""
    if recording.views[route.views[0]].time is None:
        return route
    reports, longest = reports_of(recording), len(route.views) // len(set(route.targets)) // 2
    brief = replace(route, times=[recording.views[index].time or 0.0 for index in route.views])
    route = brief if len(brief.motion_ends[0]) >= _MIN_BRIEF_MOTIONS else route
    least = len(route.motion_ends[0]) / 2
    for span in range(1, longest + 1):
        if len(replace(route, span=span).motion_ends[0]) < least:
            break
        route = replace(route, span=span)
        if (
            np.sqrt(np.mean(rotation_angle(route.loop(reports).robot) ** 2))
            > MOTION.odometry_turning
        ):
            break
    return route


def _pooled(pairs: Sequence[Pair]) -> Pair:
    return replace(
        pairs[0],
        views=[view for pair in pairs for view in pair.views],
        stations=[station for pair in pairs for station in pair.stations],
        seen=_padded([poses for pair in pairs for poses in pair.seen]),
        targets=[target for pair in pairs for target in pair.targets],
    )


def is_across_robot(pair: Pair) -> bool:
    """Whether the robot's own link is all that lies between the camera and the target."""
    return [step.link for step in pair.path] == ["tool"]


def least_views(pair: Pair) -> int:
    return SEARCH.min_point_views if pair.measures in ("position", "direction") else MIN_VIEWS


def is_strong(recording: Recording, pair: Pair, reports: Reports) -> bool:
    """Whether the pair's own views and motion suffice to judge it."""
    if len(pair.views) < MOTION.min_strong_views or not pair.reported:
        return False
    spread = rotation_spread(pair.robot_poses(reports))[0][
        int(recording.robot_type != "articulated")
    ]
    return not pair.has_closed_form or bool(spread > MOTION.min_strong_spread)


def motion_problem(
    recording: Recording, pair: Pair, loop: Loop, rotation_noise: float = 0.0
) -> UndeterminedError | None:
    """What the robot's motion lacks for the closed form. `observability.py` judges other loops."""
    if not pair.has_closed_form or (pair.reported and not is_across_robot(pair)):
        return None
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
