"""What is known at one moment: the shared variables, their covariance and the noise levels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, invert
from fgcalib.data.posterior import Posterior
from fgcalib.errors import Notice
from fgcalib.factors import Chain
from fgcalib.graph.chains import through_rig
from fgcalib.graph.keys import Key, State
from fgcalib.graph.model import Model
from fgcalib.graph.noise import NoiseLevels
from fgcalib.graph.predict import (
    expected_state,
    fitted_to_view,
    flexed_to_view,
    starts_from_odometry,
)
from fgcalib.graph.sensor import Estimate
from fgcalib.links.odometry import drifting_links
from fgcalib.online.keyframes import Keyframe, with_keyframes

_NEAR = 0.2  # of the distance


@dataclass(frozen=True, eq=False)
class Belief:
    model: Model
    """Without views and stations."""
    state: State
    posterior: Posterior[int]
    """Of the shared variables."""
    noise: NoiseLevels
    count: int
    """How many stations it rests on."""

    def model_of(self, keyframes: Sequence[Keyframe]) -> Model:
        return with_keyframes(self.model, keyframes)

    def sighted(self, keyframe: Keyframe) -> Keyframe | Notice:
        """The view with what it shows by itself, or why it cannot be used."""
        model, view = self.model_of([keyframe]), keyframe.view
        is_placed = model.is_scene(view) or Key.TARGET(view.target) in self.posterior
        expected = expected_pose(self.model, self.state, keyframe) if is_placed else None
        known = Estimate(self.state, self.posterior, self.noise)
        found = model.cameras[view.camera].sighting(model, known, keyframe.number, expected)
        if isinstance(found, Notice):
            return found
        return replace(
            keyframe,
            view=found.view,
            seen=found.camera_from_target,
            outliers=found.outliers,
            turn=found.turn,
        )

    def slipping(self, keyframe: Keyframe) -> "Belief | None":
        """Without the odometry's steps that lead to this view. None if it needs no new step."""
        model = reached = self.model_of([keyframe])
        for link in drifting_links(reached):
            if link.key(keyframe.station) not in self.posterior:
                model = model.with_link(link.without_steps([keyframe.station]))
        return None if model is reached else replace(self, model=model)


def _rig_at(model: Model, state: State, keyframe: Keyframe) -> tuple[Model, dict[int, Array]]:
    model = with_keyframes(model, [keyframe])
    return model, {**state, **expected_state(model, state, keyframe.station, state)}


def expected_pose(model: Model, state: State, keyframe: Keyframe) -> Array:
    """The view's camera_from_target."""
    model, state = _rig_at(model, state, keyframe)
    return through_rig(model, keyframe.view).matrix(state)


def target_for(model: Model, state: State, keyframe: Keyframe) -> Array:
    """Where a located view puts its target."""
    assert keyframe.seen is not None
    (model, state), key = _rig_at(model, state, keyframe), Key.TARGET(keyframe.view.target)
    return through_rig(model, keyframe.view).solved_for(key, state, keyframe.seen)


def _is_near(expected: Chain, state: State, seen: Array) -> bool:
    """A target that is expected far outside the image has slopes that would explain anything."""
    gap = expected.matrix(state)[:3, 3] - seen[:3, 3]
    return bool(np.linalg.norm(gap) < _NEAR * np.linalg.norm(seen[:3, 3]))


def local_state(model: Model, state: State, keyframe: Keyframe) -> dict[int, Array]:
    """Values for a located view's own variables that fit it exactly, with those of `state`."""
    view, seen = keyframe.view, keyframe.seen
    assert seen is not None
    model, state = _rig_at(model, state, keyframe)
    keys = [link.key(keyframe.station) for link in model.moving_links if link.stations(model)]
    values = {key: state[key] for key in keys}
    if model.is_scene(view) and starts_from_odometry(model, view):
        return values
    if not (starts_from_odometry(model, view) and _is_near(through_rig(model, view), state, seen)):
        values |= fitted_to_view(model, state, view, seen)
    return values | flexed_to_view(model, {**state, **values}, view, seen)


class RobotSight(NamedTuple):
    """What a camera sees as the robot moves, while all other links stay as in one view."""

    head: Array
    inverted: bool
    tail: Array

    @classmethod
    def of(cls, model: Model, state: State, keyframe: Keyframe) -> "RobotSight":
        model, state = _rig_at(model, state, keyframe)
        key = model.links[0].key(keyframe.station)
        head, inverted, tail = through_rig(model, keyframe.view).around(key)
        drift = state[key] @ invert(keyframe.reported)
        if inverted:
            return cls(head.matrix(state), True, invert(drift) @ tail.matrix(state))
        return cls(head.matrix(state) @ drift, False, tail.matrix(state))

    def seen_from(self, base_from_tool: Array) -> Array:
        """camera_from_target at these reported poses."""
        return self.head @ (invert(base_from_tool) if self.inverted else base_from_tool) @ self.tail

    def poses_for(self, camera_from_target: Array) -> Array:
        """The inverse of that."""
        poses = invert(self.head) @ camera_from_target @ invert(self.tail)
        return invert(poses) if self.inverted else poses


def shared_posterior(sizes: Mapping[int, int], covariance: Array) -> Posterior[int]:
    nothing = np.empty((0, 1, len(covariance))), np.empty((0, 1, 1))
    return Posterior(sizes, [], covariance, *nothing)
