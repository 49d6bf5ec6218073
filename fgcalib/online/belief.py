"""What is known at one moment: the shared variables, their covariance and the noise levels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fgcalib.common.geometry import Array, invert
from fgcalib.data.posterior import Posterior
from fgcalib.data.recording import View
from fgcalib.graph.keys import Key, State
from fgcalib.graph.model import Model
from fgcalib.graph.noise import NoiseLevels
from fgcalib.online.keyframes import Keyframe, with_keyframes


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


def _frames(model: Model, state: State, view: View) -> tuple[Array, Array]:
    keys = Key.CAMERA(view.camera), Key.TARGET(view.target)
    moment = np.inf if view.station is None else view.station
    camera, target = (state.get(model.frame_at(key, moment), np.eye(4)) for key in keys)
    return camera, target


def _between_parents(model: Model, view: View, base_from_tool: Array) -> Array:
    """From the camera's parent frame to the target's, and from that back to base_from_tool."""
    parents = model.cameras[view.camera].parent, model.targets[view.target].parent
    if parents[0] == parents[1]:
        return np.broadcast_to(np.eye(4), base_from_tool.shape)
    return base_from_tool if parents[0] == "tool" else invert(base_from_tool)


def expected_pose(model: Model, state: State, view: View, base_from_tool: Array) -> Array:
    """The view's camera_from_target at one robot pose or many."""
    camera, target = _frames(model, state, view)
    return invert(_between_parents(model, view, base_from_tool) @ camera) @ target


def station_for(model: Model, state: State, view: View, camera_from_target: Array) -> Array:
    """The base_from_tool at which the view's camera sees this."""
    camera, target = _frames(model, state, view)
    return _between_parents(model, view, target @ invert(camera @ camera_from_target))


def target_for(model: Model, state: State, keyframe: Keyframe, camera_from_target: Array) -> Array:
    """Where a view puts its target."""
    robot = _between_parents(model, keyframe.view, keyframe.reported)
    return robot @ _frames(model, state, keyframe.view)[0] @ camera_from_target


def local_state(model: Model, state: State, keyframe: Keyframe) -> dict[int, Array]:
    """Values for a located view's own variables that fit it exactly, with those of `state`."""
    view, seen = keyframe.view, keyframe.seen
    assert seen is not None
    values = {Key.VIEW(keyframe.number): seen} if model.has_pose_variable(view) else {}
    return values | {
        Key.STATION(n): station_for(model, state, view, seen) for n in model.stations_of(view)
    }


def shared_posterior(sizes: Mapping[int, int], covariance: Array) -> Posterior[int]:
    nothing = np.empty((0, 1, len(covariance))), np.empty((0, 1, 1))
    return Posterior(sizes, [], covariance, *nothing)
