"""Giving a pose to a target that a stream sees for the first time, or again after it was lost."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array, invert
from fgcalib.data.recording import Recording
from fgcalib.graph.keys import Key
from fgcalib.graph.noise import NoiseGroup
from fgcalib.graph.predict import camera_intrinsics
from fgcalib.online.belief import Belief, expected_pose, local_state
from fgcalib.online.keyframes import Keyframe, in_order
from fgcalib.online.window import Window
from fgcalib.sensors.marker_pose import marker_pose
from fgcalib.targets.kinds import targets_of, with_print_error

_HELD_VIEWS = 12  # of a marker


def with_new_targets(window: Window, rig: Recording) -> Window:
    """The window whose model has the markers that the rig has gained."""
    model, targets = window.model, list(map(with_print_error, targets_of(rig.targets)))
    for old in model.targets:
        if old.name == targets[old.index].name:
            targets[old.index] = old
    state = {k: v for target in targets for k, v in target.first_values(model).items()}
    return replace(window, model=replace(model, targets=targets), state=state | dict(window.state))


def with_target(window: Window, pose: Array, keyframes: Sequence[Keyframe]) -> Window:
    """The window with a target at this pose, and those of its views that are not too old."""
    first = window.stations[0] if window.model.prior and window.keyframes else 0
    added = [keyframe for keyframe in keyframes if keyframe.station >= first]
    window = replace(window, keyframes=in_order(added, window.keyframes))
    model, state = window.problem().model, {**window.state, Key.TARGET(added[-1].view.target): pose}
    for keyframe in added:
        state = local_state(model, state, keyframe) | state
    return replace(window, model=replace(window.model, links=model.links), state=state)


class UnplacedMarkers:
    """The latest views of each marker that has no pose yet, with where their cameras were."""

    def __init__(self) -> None:
        self._held = dict[int, list[tuple[Keyframe, Array]]]()

    def place(
        self, rig: Recording, belief: Belief, keyframe: Keyframe
    ) -> tuple[Array, list[Keyframe]] | None:
        """The marker's pose and its located views, if this one settles it."""
        target, board = keyframe.view.target, rig.targets[keyframe.view.target].board
        assert board is not None
        model = replace(belief.model, targets=targets_of(rig.targets))
        seen = expected_pose(model, {**belief.state, Key.TARGET(target): np.eye(4)}, keyframe)
        held = [*self._held.get(target, ()), (keyframe, invert(seen))][-_HELD_VIEWS:]
        self._held[target] = held
        pose = marker_pose(
            board.points,
            np.array([camera for _, camera in held]),
            np.array([k.view.pixels for k, _ in held]),
            [camera_intrinsics(model, belief.state, k.view.camera) for k, _ in held],
            belief.noise[NoiseGroup("pixel", keyframe.view.camera)],
        )
        if pose is None:
            return None
        del self._held[target]
        return pose, [replace(k, seen=invert(camera) @ pose) for k, camera in held]
