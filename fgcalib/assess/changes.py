"""What moved in its mount during a recording, when, and by how much."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from fgcalib.assess.thresholds import WARNINGS
from fgcalib.common.geometry import Array, exp_pose, rotation_angle
from fgcalib.common.messages import degrees, millimetres
from fgcalib.common.statistics import per_axis_sigmas
from fgcalib.data.posterior import Posterior
from fgcalib.data.result import Change, Quantity, Result
from fgcalib.errors import Notice
from fgcalib.graph.keys import Key, State, index_of, kind_of
from fgcalib.graph.model import Model
from fgcalib.graph.predict import frame_motion


def changes_of(model: Model, state: State, posterior: Posterior[int]) -> list[Change]:
    """In order of time. Creep that a jump interrupts gives a change on each side."""
    changes = [
        change for frame in model.steps for change in _changes(model, state, posterior, frame)
    ]
    return sorted(changes, key=lambda change: (change.from_view, change.to_view))


def _changes(model: Model, state: State, posterior: Posterior[int], frame: int) -> Iterator[Change]:
    is_camera, steps, poses = (
        kind_of(frame) is Key.CAMERA,
        model.steps[frame],
        model.poses_of(frame),
    )
    name = (model.cameras if is_camera else model.targets)[index_of(frame)].name
    views = sorted(
        (view.station or 0, index)
        for index, view in model.views.items()
        if (view.camera if is_camera else view.target) == index_of(frame)
    )

    def change(
        kind: Literal["jump", "creep"], ends: tuple[int, int], first: int, last: int
    ) -> Change:
        motion, covariance = frame_motion(state, posterior, poses[ends[0]], poses[ends[1]])
        return Change(
            frame=name,
            kind=kind,
            from_view=views[min(max(first, 0), len(views) - 1)][1],
            to_view=views[min(max(last, 0), len(views) - 1)][1],
            earlier_from_later=exp_pose(motion),
            translation=_length(motion[3:], covariance[3:, 3:]),
            rotation=_length(motion[:3], covariance[:3, :3]),
        )

    start = first_view = 0
    for number in [*(n for n, step in enumerate(steps) if step.jump_sigmas), len(steps)]:
        end = steps[number].station if number < len(steps) else np.inf
        next_view = sum(station < end for station, _ in views)
        if number > start:
            yield change("creep", (start, number), first_view, next_view - 1)
        if number < len(steps):
            yield change("jump", (number, number + 1), next_view - 1, next_view)
        start, first_view = number + 1, next_view


def _length(vector: Array, covariance: Array) -> Quantity:
    length = float(np.linalg.norm(vector))
    direction = vector / length if length else np.eye(3)[0]
    return Quantity(length, float(np.sqrt(max(direction @ covariance @ direction, 0.0))))


def is_notable_creep(
    rotation: float, translation: float, distance: float, link_noise: Sequence[Array]
) -> bool:
    """Whether it is large beside the links' own errors, and so more than their warming up."""
    usual = per_axis_sigmas(sum(link_noise, np.zeros((6, 6))))
    limit = WARNINGS.creep_over_robot_error * np.hypot(usual[0] * distance, usual[1])
    return bool(np.hypot(rotation * distance, translation) > limit)


def is_notable(change: Change, result: Result) -> bool:
    noise = [
        k.noise_covariance for k in result.moving_links.values() if k.noise_covariance is not None
    ]
    sizes = change.rotation.value, change.translation.value
    is_clear = any(
        part.value > WARNINGS.creep_sigmas * part.sigma
        for part in (change.rotation, change.translation)
    )
    # If the views cannot tell which of two frames crept, each one's σ is as large as the motion.
    is_shared = len({other.frame for other in result.changes}) > 1
    is_large = is_notable_creep(*sizes, result.working_distance, noise)
    return change.kind == "jump" or (is_large and (is_clear or is_shared))


def describe(change: Change, result: Result) -> str:
    first, last = (result.views[index].label for index in (change.from_view, change.to_view))
    verb, when = ("jumped", f"between {first} and {last}")
    if change.kind == "creep":
        verb, when = "crept", f"from {first} to {last}"
    size = (
        f"{millimetres(change.translation.value)} (± {millimetres(change.translation.sigma)}) and "
        f"{degrees(change.rotation.value)} (± {degrees(change.rotation.sigma)})"
    )
    return f"{change.frame} {verb} by {size} {when}"


def _totals(result: Result) -> Iterator[str]:
    """For each frame that moved more than once."""
    for frame in dict.fromkeys(change.frame for change in result.changes):
        motions = [change.earlier_from_later for change in result.changes if change.frame == frame]
        if len(motions) > 1:
            total = np.linalg.multi_dot(motions)
            distance, angle = float(np.linalg.norm(total[:3, 3])), float(rotation_angle(total))
            yield f"{frame} ended {millimetres(distance)} and {degrees(angle)} from its start. "


def change_warnings(result: Result) -> list[Notice]:
    notable = [change for change in result.changes if is_notable(change, result)]
    is_said = any(notice.code == "moved-during-recording" for notice in result.warnings)
    if is_said or not notable:
        return []
    several = len({change.frame for change in notable}) > 1
    message = (
        f"{''.join(_totals(result))}"
        f"{'; '.join(describe(change, result) for change in notable)}. The poses are those at the "
        "end of the recording. "
        + (
            "Where the ± is as large as the motion, the views cannot tell which one moved. "
            * several
        )
        + "Check the fastenings and the robot's base, let the robot warm up, and record again."
    )
    return [Notice("moved-during-recording", message)]
