"""What the motion of any rig leaves open: held where that is expected, else refused."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, invert, skew
from fgcalib.common.messages import degrees, direction, listing
from fgcalib.common.sampling import spread_subset
from fgcalib.data.recording import Recording, View, reported_poses
from fgcalib.errors import InputError, UndeterminedError
from fgcalib.factors import Chain
from fgcalib.graph.chains import through_rig
from fgcalib.graph.keys import Key, State, index_of, kind_of, to_values
from fgcalib.graph.model import HeldOffset, Model
from fgcalib.initialise.motion import planar_axis, rotation_spread
from fgcalib.initialise.thresholds import MOTION, SEARCH

_VIEWS = 60  # of each camera and target


class _Design(NamedTuple):
    """How the views change with the fixed frames, as a root mean square.

    Each frame has three turns in radians and three shifts in working distances, both along the
    axes of its parent.
    """

    frames: list[int]
    rows: Array
    shifts: Array
    """The rows for the shifts alone, as if every view told a whole position."""

    def holding(self, held: HeldOffset) -> "_Design":
        row = np.zeros((1, len(self.frames), 6))
        row[0, self.frames.index(held.frame), 3:] = held.axis
        rows, shifts = row.reshape(1, -1), row[..., 3:].reshape(1, -1)
        return _Design(self.frames, np.vstack([self.rows, rows]), np.vstack([self.shifts, shifts]))

    def swing(self, frame: int, axis: Array) -> float:
        """About the angle by which the motion swings this direction of a frame's parent."""
        normal = self.shifts.T @ self.shifts + 1e-12 * np.eye(self.shifts.shape[1])
        unit = np.kron(np.equal(self.frames, frame), axis)
        return float((unit @ np.linalg.solve(normal, unit)) ** -0.5)


def held_offsets(
    recording: Recording, model: Model, state: State, reach: float, *, is_determined: bool
) -> list[HeldOffset]:
    """The offsets that this kind of rig cannot show. Raises if a camera is left open.

    `is_determined` if closed forms have placed every frame, so that nothing else is open.
    """
    if is_determined and recording.robot_type == "articulated" and not model.tree.links[1:]:
        return []
    if unseen := {*range(len(model.cameras))} - {view.camera for view in model.views.values()}:
        name = model.cameras[min(unseen)].name
        raise UndeterminedError(f"{name}: none of its views can be used.", code="cut-off")
    own = [n for n, view in model.views.items() if not model.cameras[view.camera].tells_poses]
    design, held = _design(model.without_views(own), state, reach), []
    for offset in _expected(recording, model, design.frames):
        is_measured = recording.axis_offset is not None and offset.frame == Key.CAMERA(0)
        if is_measured or design.swing(offset.frame, offset.axis) < SEARCH.held_swing:
            design = design.holding(offset)
            held.append(offset)
    if is_determined:
        return held
    for rows, least in (
        (design.shifts, MOTION.min_spread / 2.0),
        (design.rows, SEARCH.least_effect),
    ):
        variances, axes = np.linalg.eigh(rows.T @ rows)
        for axis in axes.T[variances < least**2]:
            parts = axis.reshape(len(design.frames), -1)
            kinds = {kind_of(key) for key in _involved(design.frames, parts)}
            if Key.CAMERA in kinds or Key.LINK not in kinds:  # an open link alone is only warned of
                raise _undetermined(model, design.frames, parts[:, :3], is_turn=rows is design.rows)
    return held


def _design(model: Model, state: State, reach: float) -> _Design:
    groups = defaultdict[tuple[int, int], list[View]](list)
    for view in model.views.values():
        groups[view.camera, view.target].append(view)
    reported = model.as_reported()
    chains = []
    for views in groups.values():
        chosen = [views[number] for number in spread_subset(len(views), _VIEWS)]
        # A scene's landmarks move together as freely as a target does.
        end = Chain(Key.TARGET(views[0].target)) if model.is_scene(views[0]) else Chain()
        chains += [
            (view, through_rig(reported, view) @ end, len(chosen) ** -0.5) for view in chosen
        ]
    frames = sorted({key for _, chain, _ in chains for key in chain.keys})
    values, rows, shifts = to_values(state, frames), [], []
    for view, chain, weight in chains:
        slopes: list[tuple[int, Array]] = []
        pose, block = chain.evaluate(values, slopes).matrix(), np.zeros((6, len(frames), 6))
        for key, slope in slopes:
            block[:, frames.index(key)] += slope @ np.kron(
                np.diag([1.0, reach]), state[key][:3, :3].T
            )
        block[3:] *= (not model.orientation_only) / reach
        shifts.append(weight * block[3:, :, 3:].reshape(3, -1))
        rows.append(weight * _measured_part(model, view, pose) @ block.reshape(6, -1))
    for number, key in enumerate(frames):
        block = np.zeros((len(known := _known_part(model, state, key, reach)), len(frames), 6))
        block[:, number] = known
        rows.append(block.reshape(len(known), 6 * len(frames)))
        shifts.append(block[..., 3:].reshape(len(known), 3 * len(frames)))
    return _Design(frames, np.vstack(rows), np.vstack(shifts))


def _measured_part(model: Model, view: View, camera_from_target: Array) -> Array:
    if not model.targets[view.target].is_point:
        return np.eye(6)
    ray = invert(camera_from_target)[:3, 3]
    along = np.outer(ray, ray) / (ray @ ray + 1e-18) * (view.depths is None)
    return np.hstack([np.zeros((3, 3)), np.eye(3) - along])


def _known_part(model: Model, state: State, key: int, reach: float) -> Array:
    """The rows of what the user has measured."""
    kind, index = kind_of(key), index_of(key)
    if kind is not Key.TARGET:
        prior = (model.cameras[index] if kind is Key.CAMERA else model.tree.links[index]).prior
        return np.eye(6 * bool(prior), 6)
    target = model.targets[index]
    rows = [np.eye(6 if target.prior else 3 * target.is_point, 6)]
    arms = (state[key][:3, :3] @ point.in_target / reach for point in target.surveyed_points)
    return np.vstack(rows + [np.hstack([-skew(arm), np.eye(3)]) for arm in arms])


def _expected(recording: Recording, model: Model, frames: Sequence[int]) -> Iterator[HeldOffset]:
    """The offsets that may be held, in the order in which they are."""
    tree, poses = model.tree, reported_poses(recording)[model.used_stations() or [0]]
    scenes = {Key.TARGET(view.target) for view in model.views.values() if model.is_scene(view)}
    frames = sorted(set(frames) - scenes, key=lambda key: (kind_of(key) is Key.LINK, key))
    riders = [key for key in frames if model.frame_of(key)[1] == "tool"]
    tips = [k for k in riders if kind_of(k) is Key.TARGET and model.targets[index_of(k)].is_point]
    spreads, axes = rotation_spread(poses)
    is_on_floor = model.links[0].is_on_floor
    if recording.robot_type == "cartesian" and spreads[2] > MOTION.max_planar_tilt:
        raise InputError(
            f"The robot was declared never to turn, but its poses turn by {degrees(spreads[2])}. "
            "Leave out --robot-type.",
            code="not-planar",
        )
    if model.orientation_only or recording.robot_type == "cartesian":
        held = frames if model.orientation_only else [*tips, *riders]
        yield from (HeldOffset(key, axis, 0.0) for key in held for axis in np.eye(3))
    cameras = [key for key in frames if kind_of(key) is Key.CAMERA]
    if recording.axis_offset is None:
        axes = np.eye(3) if spreads[2] < SEARCH.held_swing else axes
        yield from (HeldOffset(key, axis, 0.0) for key in tips for axis in axes)
    if recording.robot_type in ("scara", "planar") or is_on_floor:
        for key in cameras:
            parent = model.frame_of(key)[1]
            axis = planar_axis(
                poses if tree.mount(parent) == "eye-in-hand" else invert(poses), False
            )
            yield HeldOffset(key, axis, (recording.axis_offset or 0.0) * (key == Key.CAMERA(0)))
    for key in reversed(frames):
        link = tree.links[index_of(key)] if kind_of(key) is Key.LINK else None
        parent, height = model.frame_of(key)[1], link and link.axis_offset
        carriers = [
            n for n in tree.numbers("reported", "odometry") if tree.links[n].child == parent
        ]
        if carriers and (height is not None or (carriers[0] and model.links[carriers[0]].drifts)):
            turns = np.array([model.stations[n].report(parent) for n in model.used_stations()])
            axis = rotation_spread(turns)[1][0] if rotation_spread(turns)[0][1] else np.eye(3)[2]
            yield HeldOffset(key, axis, height or 0.0)


def _involved(frames: list[int], parts: Array) -> list[int]:
    sizes = np.linalg.norm(parts, axis=1)
    return [frames[n] for n in np.flatnonzero(sizes > 0.2 * sizes.max())]


def stops_advice(base: str) -> str:
    return (
        f"Add views at more stops of the {base}, three or more in all, with headings that "
        "differ by 20° or more. They must not all lie on one circle or on one line."
    )


def _undetermined(
    model: Model, frames: list[int], parts: Array, *, is_turn: bool
) -> UndeterminedError:
    """`parts` has each frame's share of a change that no view would show."""
    involved = _involved(frames, parts)
    involved.sort(key=lambda key: (kind_of(key) is not Key.LINK, key))
    (name, parent), *others = map(model.frame_of, involved)
    axis, tree = direction(parts[frames.index(involved[0])], parent), model.tree
    ends = [other for _, other in others] or [
        f for v in model.views.values() for f in model.parents_of(v)
    ]
    movers = {
        tree.links[n].child
        for end in ends
        for n in tree.crossed(parent, end, "reported", "odometry")
    }
    moved = " or the ".join(sorted(movers))
    if not movers:
        fix = "No reported link moves these frames against each other. Give one of them a prior."
    elif model.frames_on_floor.intersection(movers):
        fix = stops_advice(moved)
    elif not is_turn:
        fix = (
            f"Add views with the {moved} turned by 20° or more about an axis across that direction."
        )
    elif model.orientation_only:
        fix = f"Add views with the {moved} turned by 20° or more about another axis."
    else:
        fix = f"Add views with the {moved} moved across that direction, by 10 cm or more."
    twins = f" It fits equally with another pose of {listing(n for n, _ in others)}." * bool(others)
    return UndeterminedError(
        f"The motion does not determine {parent}_from_{name}: its "
        f"{'rotation about' if is_turn else 'position along'} {axis} is open.{twins} {fix}",
        code="undetermined-link",
    )
