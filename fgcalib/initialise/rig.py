"""Placing every camera, target and link, outwards from the best-determined pair."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from fgcalib.common.geometry import Array, invert, make_pose, rotation_angle, scale_positions
from fgcalib.common.messages import counted, degrees, listing
from fgcalib.common.sampling import spread_subset
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import Recording
from fgcalib.errors import UndeterminedError
from fgcalib.graph.keys import Key
from fgcalib.initialise.closed_form import best_hypothesis, typical_misfits
from fgcalib.initialise.disagreement import inconsistent, is_inconsistent
from fgcalib.initialise.loop import Loop, LoopFit
from fgcalib.initialise.motion import MIN_VIEWS
from fgcalib.initialise.pairs import (
    Pair,
    across_drift,
    is_strong,
    least_views,
    motion_problem,
    reports_of,
)
from fgcalib.initialise.search import search_loop
from fgcalib.initialise.seeds import fit_loop
from fgcalib.initialise.survey import at_surveyed_points, surveyed_poses, turned_to_fit
from fgcalib.initialise.thresholds import MISFIT, SEARCH
from fgcalib.initialise.walk import walk
from fgcalib.initialise.wheels import drifting_child, driven, refitted_to_steps

_HYPOTHESIS_VIEWS = 20


@dataclass(eq=False)
class Rig:
    reports: dict[str, Array]
    """Each reported link at all stations. One that drifts is corrected by the views."""
    poses: dict[int, Array] = field(default_factory=dict)
    """By key of camera, target or fixed link."""
    fits: dict[Pair, LoopFit] = field(default_factory=dict)
    roots: list[Pair] = field(default_factory=list)
    """The pairs whose closed form determines the rest."""
    left_out: list[Pair] = field(default_factory=list)
    """The pairs that contradict the rest."""
    slips: dict[str, set[int]] = field(default_factory=dict)
    """By the child of a link that drifts: the stations after steps that are far off."""
    doubts: list[UndeterminedError] = field(default_factory=list)
    """To be raised if the motion does determine the rig. If not, that is their cause."""

    @property
    def is_determined(self) -> bool:
        """Whether closed forms have placed it all, so that the motion leaves nothing open."""
        return all(pair.has_closed_form and not any(pair.outer_links) for pair in self.fits)

    def loop(self, pair: Pair) -> Loop:
        return pair.loop(self.reports, self.poses)

    def open_keys(self, pair: Pair) -> list[int]:
        links = (step.link for step in pair.path if isinstance(step.link, int))
        return [key for key in dict.fromkeys([*pair.ends, *links]) if key not in self.poses]

    def idle_links(self, pair: Pair) -> list[int]:
        """The open links next to an open end. The pair tells only their product with that end."""
        sides = zip(pair.ends, pair.outer_links, strict=True)
        return [k for end, keys in sides for k in keys if not self.poses.keys() & {end, k}]


def place_rig(recording: Recording, pairs: Sequence[Pair]) -> Rig:
    left_out: list[Pair] = []
    while True:
        rig, judged = _place_all(recording, [pair for pair in pairs if pair not in left_out])
        pair = next((p for p in rig.fits if p in judged and _is_hopeless(p, rig)), None)
        if pair is None:
            return replace(rig, left_out=left_out)
        # A bad pair misplaces all that hangs on it, so only the first that was placed goes.
        others = [p for p in rig.fits if p.camera == pair.camera and p is not pair]
        kept = sum(len(other.views) for other in rig.fits if other is not pair)
        if not others or 2 * kept < sum(len(other.views) for other in pairs):
            raise inconsistent(recording, pair, rig.loop(pair), rig.fits[pair])
        left_out.append(pair)


def _is_hopeless(pair: Pair, rig: Rig) -> bool:
    """Other pairs may have placed its ends, so its own motion sets no limit."""
    fit = rig.fits[pair]
    is_far = pair.motions or max(fit.angle, fit.distance_share) > MISFIT.inconsistent
    return is_far and is_inconsistent(rig.loop(pair), fit)


def _place_all(recording: Recording, pairs: Sequence[Pair]) -> tuple[Rig, list[Pair]]:
    """With the pairs whose fit can be judged. Across a drift, the views set the link's poses."""
    rig, tree = Rig(reports_of(recording)), FrameTree.of(recording)
    routes = [p for p in across_drift(recording, pairs) if not p.motions or len(p.motion_ends[0])]
    _grow(recording, routes, rig)
    if tree.numbers("odometry"):
        _follow_drift(recording, pairs, routes, rig)
        _grow(recording, [pair for pair in pairs if not pair.motions], rig)
    for index, camera in enumerate(recording.cameras):
        if camera.sensor is None and Key.CAMERA(index) not in rig.poses:
            raise _cut_off(recording, [pair for pair in pairs if rig.open_keys(pair)], index, rig)
    seen = {pair.target for pair in rig.fits}
    for pair in pairs:
        if pair not in rig.fits and len(loop := rig.loop(pair)):
            fit = rig.fits[pair] = _closed(pair, rig)
            if pair.target not in seen and not (pair.motions or pair.free_scale):
                fit = rig.fits[pair] = turned_to_fit(recording.targets[pair.target], loop, fit)
                rig.poses[pair.ends[1]] = fit.z
            seen.add(pair.target)
    return rig, routes


def _grow(recording: Recording, pairs: Sequence[Pair], rig: Rig) -> None:
    """Place one pair after the other, each with what the earlier ones have placed."""
    surveyed = surveyed_poses(recording)

    @cache
    def weakness(pair: Pair) -> int | None:
        """None if the pair cannot be placed by itself."""
        if not pair.reported or motion_problem(recording, pair, pair.loop(rig.reports)):
            return None
        return 2 * (not pair.has_closed_form) + (not is_strong(recording, pair, rig.reports))

    def rank(pair: Pair) -> tuple[int, int, int] | None:
        effort = -1 if rig.poses.keys() & set(pair.ends) else weakness(pair)
        return None if effort is None else (len(rig.idle_links(pair)), effort, -len(pair.views))

    while pairs := [pair for pair in pairs if rig.open_keys(pair)]:
        if ranks := {pair: order for pair in pairs if (order := rank(pair))}:
            _place(recording, min(ranks, key=ranks.__getitem__), surveyed, rig)
        elif keys := [key for key in surveyed if any(key == p.ends[1] for p in pairs)]:
            rig.poses[keys[0]] = surveyed[keys[0]]
        else:
            return


def _place(recording: Recording, pair: Pair, surveyed: dict[int, Array], rig: Rig) -> None:
    is_first = not rig.poses
    rig.poses |= {key: surveyed.get(key, np.eye(4)) for key in rig.idle_links(pair)}
    loop, (x, z) = rig.loop(pair), (rig.poses.get(key) for key in pair.ends)
    if not loop.has_closed_form:
        is_surveyed = bool(surveyed.keys() & rig.open_keys(pair))
        least = least_views(pair)
        if is_first and len(pair.views) < least and (least > MIN_VIEWS or not is_surveyed):
            raise _too_few(len(pair.views), least)
        fit = _searched(recording, pair, surveyed, rig)
    elif x is None and z is None:
        fit = fit_loop(loop)
        rig.roots.append(pair)
    else:
        fit = _extended(recording, pair, loop, x, z)
    rig.poses |= fit.links
    if z is None and not pair.motions:
        fit = turned_to_fit(recording.targets[pair.target], rig.loop(pair), fit)
        if pair.measures in ("position", "direction"):
            fit = replace(fit, z=make_pose(np.eye(3), fit.z[:3, 3]))
    rig.fits[pair] = fit
    rig.poses.update(zip(pair.ends, (fit.x, fit.z), strict=True))


def _closed(pair: Pair, rig: Rig) -> LoopFit:
    """The fit of a pair whose frames are all placed."""
    loop, (x, z) = rig.loop(pair), (rig.poses[key] for key in pair.ends)
    if loop.free_scale and not loop.has_closed_form:
        return search_loop(loop, x=x, z=z)
    scale = fit_loop(loop).scale if loop.free_scale else 1.0
    return best_hypothesis(loop, x[None], z[None], np.array([scale]))


def _searched(recording: Recording, pair: Pair, surveyed: dict[int, Array], rig: Rig) -> LoopFit:
    """With the user's own measurements as known, unless the views then fit poorly."""

    def search(given: dict[int, Array]) -> LoopFit:
        known = rig.poses | given
        loop = pair.loop(rig.reports, known)
        fit = search_loop(loop, 0.5, *map(known.get, pair.ends))
        if pair.targets:
            fit = refitted_to_steps(
                loop, fit, driven(pair, rig.reports, drifting_child(recording, pair))
            )
        return replace(fit, links={**given, **fit.links})

    given = {key: surveyed[key] for key in rig.open_keys(pair) if key in surveyed}
    fit, target = search(given), recording.targets[pair.target]
    if given and fit.misfit > MISFIT.good:
        free = search({})
        fit = free if MISFIT.clearly_better * free.misfit < fit.misfit else fit
    if target.surveyed_points and (key := Key.TARGET(pair.target)) in {*rig.open_keys(pair)} - {
        *given
    }:
        # One or two points fix what the views leave open of the target's position.
        moved = search({**given, key: at_surveyed_points(target, fit.z)})
        if moved.misfit < max(MISFIT.clearly_better * fit.misfit, MISFIT.rounding):
            fit = moved
    if fit.rival_angle > SEARCH.rival_angle and not pair.target_rides:
        rig.doubts.append(
            UndeterminedError(
                f"{recording.cameras[pair.camera].name}: its views fit two poses equally well that "
                f"are {degrees(fit.rival_angle)} apart. Add views at other distances and in other "
                "directions, turned if the rig can, or use a target that has no symmetry.",
                code="ambiguous-orientation",
            )
        )
    return fit


def _extended(
    recording: Recording, pair: Pair, loop: Loop, x: Array | None, z: Array | None
) -> LoopFit:
    """With one end known, each view gives the other. The best fit to all wins."""
    scale = 1.0
    if pair.free_scale:
        if problem := motion_problem(recording, pair, loop):
            raise problem
        scale = fit_loop(loop).scale
    some = loop.subset(spread_subset(len(loop), _HYPOTHESIS_VIEWS))
    seen = scale_positions(some.seen, scale)
    if x is not None:
        if len(loop) == 1:  # each of its poses fits exactly, and the first fits the pixels best
            seen = seen[:, :1]
        zs = (some.robot[:, None] @ x @ seen).reshape(-1, 4, 4)
        return best_hypothesis(loop, np.broadcast_to(x, zs.shape), zs, np.full(len(zs), scale))
    assert z is not None
    xs = (invert(some.robot)[:, None] @ z @ invert(seen)).reshape(-1, 4, 4)
    hypotheses = xs, np.broadcast_to(z, xs.shape), np.full(len(xs), scale)
    fit = best_hypothesis(loop, *hypotheses)
    rivals = rotation_angle(invert(fit.x) @ xs) > np.pi / 4
    if (typical_misfits(some.misfits(*hypotheses))[rivals] < 2.0 * fit.misfit + 1e-6).any():
        raise UndeterminedError(
            f"{recording.cameras[pair.camera].name}: its views fit two poses equally well, "
            f"because {recording.targets[pair.target].name} looks the same when turned. Add "
            "views with the board tilted differently, or use a ChArUco board.",
            code="ambiguous-orientation",
        )
    return fit


def _follow_drift(
    recording: Recording, pairs: Sequence[Pair], routes: Sequence[Pair], rig: Rig
) -> None:
    """Correct the links that drift, and place the frames at their far side."""
    scales, strays = dict[tuple[int, int], float](), set[int]()
    for route in (route for route in routes if route.targets):
        fit = rig.fits.pop(route, None) or _closed(route, rig)
        if is_inconsistent(loop := rig.loop(route), fit):
            raise inconsistent(recording, route, loop, fit)
        scales |= {(route.camera, target): fit.scale for target in route.targets}
        # A stray view fits neither the one before nor the one after.
        views = np.take(route.views, route.motion_ends)
        strays |= {*views.ravel().tolist()} - {*views[:, fit.inliers].ravel().tolist()}
        child, stations = (
            drifting_child(recording, route),
            np.take(route.stations, route.motion_ends),
        )
        is_slip = driven(route, rig.reports, child) & (fit.misfits > max(fit.limit, SEARCH.slip))
        is_slip &= (stations[1] - stations[0] == 1) & ~np.isin(views, [*strays]).any(axis=0)
        rig.slips.setdefault(child, set()).update(stations[1, is_slip].tolist())
    rig.reports |= walk(recording, pairs, rig.poses, scales, strays)


def _too_few(count: int, least: int) -> UndeterminedError:
    return UndeterminedError(
        f"Only {counted(count, 'view')} can be used. At least {least} are needed, and 15 or more "
        "are advisable.",
        code="too-few-views",
    )


def _cut_off(
    recording: Recording, waiting: Sequence[Pair], camera: int, rig: Rig
) -> UndeterminedError:
    """Why a camera has no place. `waiting` has the pairs that could not be placed."""
    for pair in (pair for pair in waiting if pair.reported):
        if problem := motion_problem(recording, pair, pair.loop(rig.reports)):
            return problem
    targets = sorted(recording.targets[p.target].name for p in waiting if p.camera == camera)
    cause = (
        f"it sees only {listing(targets)}, which the robot never moves relative to it and no "
        "other camera places"
        if targets
        else "none of its views can be used"
    )
    return UndeterminedError(
        f"{recording.cameras[camera].name} is cut off from the robot: {cause}. Add views in which "
        "it sees a target that the robot moves relative to it, or one that another camera sees "
        "too.",
        code="cut-off",
    )
