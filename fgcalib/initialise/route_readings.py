"""Choosing what the pose files on a route mean, and naming the mistake if no reading fits."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, invert, rotation_angle
from fgcalib.common.messages import degrees, listing, millimetres
from fgcalib.data.recording import PoseFile, Reading
from fgcalib.errors import CalibrationError, InputError
from fgcalib.graph.keys import Key
from fgcalib.initialise.chain_fit import ChainFit, Sightings, Term, expected_poses, fit_chain
from fgcalib.initialise.refusals import ambiguous_readings, contradicted_reading, wrong_scale
from fgcalib.initialise.routes import Route
from fgcalib.initialise.thresholds import MISFIT, ROUTES
from fgcalib.initialise.trials import angles_between

SENSOR = ""
"""Stands for a sensor's own file, among the names of the links' children."""

_FITTED = 24
_SCREENED = 4000
_USUAL = 4


class Choice(NamedTuple):
    readings: Mapping[str, Reading]
    sightings: Sightings
    fit: ChainFit


@dataclass(frozen=True, eq=False)
class RouteFiles:
    """A route with the files on it that are not yet settled."""

    route: Route
    files: Mapping[str, PoseFile]
    reports: Mapping[str, Array]
    known: Mapping[int, Array]
    """The poses that earlier routes, or the user, have given."""

    def sightings(self, readings: Mapping[str, Reading]) -> Sightings:
        poses = {name: reading.poses for name, reading in readings.items()}
        measured = poses.pop(SENSOR, None)
        return self.route.sightings({**self.reports, **poses}, measured).knowing(self.known)

    def fitted(self, readings: Mapping[str, Reading]) -> Choice:
        sightings = self.sightings(readings)
        return Choice(readings, sightings, fit_chain(sightings))


def choose_readings(given: RouteFiles) -> tuple[Choice, CalibrationError | None]:
    """The most usual readings that no others beat, and the doubt if others fit as well."""
    options = {name: _upright(file.readings, given, name) for name, file in given.files.items()}
    choices = []
    for readings in _worth_fitting(given, options):
        choices.append(given.fitted(readings))
        # Units that fit so well leave no other unit a chance. Orders of angles may.
        if choices[-1].fit.misfit < MISFIT.rounding and _has_one_layout(options):
            break
    limit = min(choice.fit.cost for choice in choices) + MISFIT.chance_evidence
    best, *equals = (choice for choice in choices if choice.fit.cost < limit)
    rivals = [other for other in equals if _is_rival(given.route, best, other)]
    candidates = [list(choice.readings.values()) for choice in (best, *rivals)]
    return best, ambiguous_readings(list(given.files.values()), candidates) if rivals else None


def _upright(readings: Sequence[Reading], given: RouteFiles, name: str) -> list[Reading]:
    """Inverted poses fit like the other mounting, so that is never guessed. Odometry has none."""
    if name == SENSOR and given.route.pairs[0].motions:
        return list(readings)
    return [reading for reading in readings if not reading.inverted] or list(readings)


def _has_one_layout(options: Mapping[str, Sequence[Reading]]) -> bool:
    return all(len({r.layout for r in readings}) == 1 for readings in options.values())


def _worth_fitting(
    given: RouteFiles, options: Mapping[str, Sequence[Reading]]
) -> list[dict[str, Reading]]:
    """The most usual first. Of many, those under which rig and camera turn by the same angles."""
    layouts = {name: list(dict.fromkeys(r.layout for r in rs)) for name, rs in options.items()}
    # One tracker writes all its markers in the same way.
    tied = [
        name
        for name in options
        if name not in ("tool", SENSOR) and set(layouts[name]) == set(layouts.get("tool", ()))
    ]
    free = [name for name in options if name not in tied]
    ranks = sorted(product(*(range(len(layouts[name])) for name in free)), key=sum)[:_SCREENED]
    groups = []
    for rank in ranks:
        chosen = {name: layouts[name][n] for name, n in zip(free, rank, strict=True)}
        chosen |= dict.fromkeys(tied, chosen.get("tool"))
        units = ([r for r in options[name] if r.layout == chosen[name]] for name in options)
        groups.append([dict(zip(options, each, strict=True)) for each in product(*units)])
    if len(groups) > _USUAL and given.route.measures in ("pose", "orientation"):
        gaps = np.array([_turning_gap(given.sightings(group[0])) for group in groups])
        alike = np.flatnonzero(gaps <= 2.0 * gaps.min() + MISFIT.rounding)
        groups = [groups[number] for number in dict.fromkeys([*alike.tolist(), *range(_USUAL)])]

    def unusualness(readings: Mapping[str, Reading]) -> int:
        return sum(reading.unit != options[name][0].unit for name, reading in readings.items())

    usual_units = [min(group, key=unusualness) for group in groups][:_FITTED]
    if len(usual_units) > 1:  # the rotations decide among the layouts, whatever the units
        costs = np.array([given.fitted(readings).fit.cost for readings in usual_units])
        kept = np.flatnonzero(costs < costs.min() + ROUTES.layout_evidence)[: _FITTED // 4]
        groups = [groups[number] for number in kept]
    return sorted((readings for group in groups for readings in group), key=unusualness)


def _turning_gap(sightings: Sightings) -> float:
    """Between the angles from one view to the next. Those do not depend on the unknowns."""
    expected = expected_poses(sightings, dict.fromkeys(sightings.unknowns, np.eye(4)))
    ours = angles_between(expected[1:], expected[:-1])
    theirs = angles_between(sightings.seen[1:], sightings.seen[:-1, :1])
    return float(np.quantile(np.abs(theirs - ours[:, None]).min(axis=1), 0.4)) if len(ours) else 0.0


def _is_rival(route: Route, best: Choice, other: Choice) -> bool:
    """Whether another order of the numbers turns the camera. Units keep their usual reading."""
    key = Key.CAMERA(route.camera)
    pairs = zip(best.readings.values(), other.readings.values(), strict=True)
    if key not in best.fit.poses or all(ours.layout == theirs.layout for ours, theirs in pairs):
        return False
    angle = rotation_angle(invert(best.fit.poses[key]) @ other.fit.poses[key])
    return bool(angle > max(best.fit.misfit, MISFIT.rounding))


def is_hopeless(choice: Choice) -> bool:
    limit = MISFIT.inconsistent_motion if choice.sightings.spread > 1.0 else MISFIT.inconsistent
    share = ROUTES.hopeless_share * choice.sightings.spread
    return choice.fit.misfit > min(limit, max(share, MISFIT.good))


def check_fit(given: RouteFiles, best: Choice) -> None:
    """Raise if a mistake explains the views clearly better, or if nothing explains them."""
    if best.fit.misfit < max(MISFIT.rounding, ROUTES.doubtful_share * best.sightings.spread):
        return
    explanations = [(fit.misfit, fit.cost, error) for fit, error in _mistakes(given, best)]
    least = min((cost for _, cost, _ in explanations), default=np.inf)
    for misfit, cost, error in explanations:
        is_clear = misfit < best.fit.misfit / MISFIT.clearly_better
        if is_clear and cost < min(
            best.fit.cost - ROUTES.mistake_evidence, least + MISFIT.chance_evidence
        ):
            raise error
    if is_hopeless(best):
        route, reach = given.route, best.sightings.reach / best.fit.stretch
        gap = degrees(best.fit.misfit)
        if route.measures in ("pose", "position"):
            gap += f" or {millimetres(best.fit.misfit * reach)}"
        raise InputError(
            f"The views of {route.recording.cameras[route.camera].name} do not agree with the "
            f"poses of {listing(route.reported) or 'the other cameras'}: the typical view is off "
            f"by {gap}. "
            "Check that all files come from the same run in the same order, which frame each is of "
            "and in, and that nothing moved in its mount. Declare the format of poses with angles.",
            code="inconsistent-poses",
        )


def _mistakes(given: RouteFiles, best: Choice) -> Iterator[tuple[ChainFit, CalibrationError]]:
    """The fit that each mistake would give, with its message. The commonest first."""
    route, sightings = given.route, best.sightings
    recording, name = route.recording, route.recording.cameras[route.camera].name
    if not sightings.free_scale and sightings.measures in ("pose", "position"):
        freed = fit_chain(replace(sightings, free_scale=True))
        if abs(1.0 / freed.stretch - 1.0) > MISFIT.max_scale_error:
            share = freed.misfit / sightings.spread
            target = route.pairs[0].target
            yield freed, wrong_scale(recording, route.camera, target, 1.0 / freed.stretch, share)
    if route.reported and not route.pairs[0].motions:
        swapped = replace(given, route=_with_parents_swapped(route), known={})
        yield swapped.fitted(best.readings).fit, _wrong_mount(route)
    files = list(given.files.values())
    for key, file in given.files.items():
        allowed = {(r.layout, r.unit, r.inverted) for r in _upright(file.readings, given, key)}
        others = [r for r in file.all_readings() if (r.layout, r.unit, r.inverted) not in allowed]
        others.sort(key=lambda reading: reading.layout != best.readings[key].layout)
        for other in others[:_USUAL]:
            readings = {**best.readings, key: other}
            ours, theirs = list(best.readings.values()), list(readings.values())
            error: CalibrationError = contradicted_reading(files, ours, [theirs])
            if route.rider and key != SENSOR and other.inverted:  # odometry is seldom inverted
                error = _wrong_mount(route)
            yield given.fitted(readings).fit, error
    for shift in (1, -1) if len(sightings.seen) > 6 else ():
        terms = [
            Term(p if isinstance(p, int) else np.roll(p, shift, 0), i) for p, i in sightings.terms
        ]
        message = (
            f"The views of {name} and the poses are out of step: each view fits the pose "
            f"{'before' if shift > 0 else 'after'} its own. Look for a missing or extra view or "
            "pose, or for poses that were read before the rig had moved."
        )
        yield fit_chain(replace(sightings, terms=terms)), InputError(message, code="out-of-step")


def _with_parents_swapped(route: Route) -> Route:
    (ours, theirs), recording = route.parents, route.recording
    cameras = [replace(camera, parent=theirs) for camera in recording.cameras]
    targets = [replace(target, parent=ours) for target in recording.targets]
    swapped = replace(recording, cameras=cameras, targets=targets)
    return replace(route, recording=swapped, pairs=route.pairs[:1] if route.rider else route.pairs)


def _wrong_mount(route: Route) -> InputError:
    (ours, theirs), tree = route.parents, route.tree
    other = "the poses are inverted (--invert-poses)"
    if "reference" in route.reported:
        other = "the files of --poses and --reference-poses are swapped"
    elif route.recording.robot_type == "cartesian":
        other += ", or one axis of the robot or of the image is mirrored"
    if route.pairs[0].measured:
        other += (
            ", or the sensor's are (--invert-target-poses). These fit equally but give different "
            "results, so go by what your files hold"
        )
    return InputError(
        f"The views of {route.recording.cameras[route.camera].name} do not fit a camera on the "
        f"{ours} with its target on the {theirs}. They fit the other way round: the mounting is "
        f"--mount {tree.mount(theirs)}, or {other}.",
        code="wrong-mount",
    )
