"""Giving a pose to a target that a stream sees for the first time, or again after it was lost."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array, invert
from fgcalib.data.recording import Recording
from fgcalib.errors import Notice
from fgcalib.graph.keys import Key
from fgcalib.graph.noise import NoiseGroup
from fgcalib.graph.predict import camera_intrinsics
from fgcalib.online.belief import Belief, expected_pose, local_state, target_for
from fgcalib.online.keyframes import Keyframe, in_order
from fgcalib.online.ledger import Decision
from fgcalib.online.markers import MarkerMap
from fgcalib.online.smoother import Smoother, Tracked
from fgcalib.online.thresholds import TRACKING
from fgcalib.online.window import Window
from fgcalib.sensors.marker_pose import marker_pose
from fgcalib.solve.pose_outliers import pose_outlier_limit
from fgcalib.targets.kinds import targets_of, with_print_error

_HELD_VIEWS = 12  # of a marker
_UNSURE_STATIONS = 7


def _with_new_targets(window: Window, rig: Recording) -> Window:
    """The window whose model has the markers that the rig has gained."""
    model, targets = window.model, list(map(with_print_error, targets_of(rig.targets)))
    for old in model.targets:
        if old.name == targets[old.index].name:
            targets[old.index] = old
    state = {k: v for target in targets for k, v in target.first_values(model).items()}
    return replace(window, model=replace(model, targets=targets), state=state | dict(window.state))


def _with_target(window: Window, pose: Array, keyframes: Sequence[Keyframe]) -> Window:
    """The window with a target at this pose, and those of its views that are not too old."""
    first = window.stations[0] if window.model.prior and window.keyframes else 0
    added = [keyframe for keyframe in keyframes if keyframe.station >= first]
    window = replace(window, keyframes=in_order(added, window.keyframes))
    model, state = window.problem().model, {**window.state, Key.TARGET(added[-1].view.target): pose}
    for keyframe in added:
        state = local_state(model, state, keyframe) | state
    return replace(window, model=replace(window.model, links=model.links), state=state)


class Placement:
    """Places new targets, and finds the markers of a map that are not where they were placed."""

    def __init__(self) -> None:
        self._held: dict[int, list[tuple[Keyframe, Array]]] = {}
        """By marker without a pose: its latest views, with where their cameras were."""
        self._misses: dict[int, int] = {}

    def place(
        self, rig: Recording, markers: MarkerMap, tracked: Tracked, decision: Decision
    ) -> Tracked | None:
        """The first view of a target gives it a pose. A marker of a map needs several."""
        (window, smoother), keyframe, belief = tracked, decision.keyframe, tracked[1].belief
        if (target := keyframe.view.target) in markers.markers:
            if (found := self._settled(rig, belief, keyframe)) is None:
                decision.is_held = True
                return None
        elif isinstance(sighted := belief.sighted(keyframe), Notice):
            decision.rejection = sighted
            return None
        else:
            found = target_for(belief.model, belief.state, sighted), [sighted]
        short = _with_target(_with_new_targets(smoother.window_now(), rig), *found)
        added = [other for other in short.keyframes if other.view.target == target]
        placed = Smoother(short, keeps_all=len(added) > 1)
        # Several views have passed no gate, and a wheel may have slipped between them.
        gate = len(added) * pose_outlier_limit(belief.count)
        if len(added) > 1 and placed.chi_square() - smoother.chi_square() > gate:
            decision.is_held = True
            return None
        markers.retired.pop(target, None)
        return _with_target(_with_new_targets(window, rig), found[0], added), placed

    def doubted(
        self, markers: Collection[int], window: Window, decisions: Sequence[Decision]
    ) -> set[int]:
        """The markers to forget after the views of a station, so that they are placed anew."""
        doubted, is_alone = set[int](), all(decision.rejection for decision in decisions)
        for decision in (each for each in decisions if each.keyframe.view.target in markers):
            target = decision.keyframe.view.target
            misses = self._misses.pop(target, 0) + (not is_alone)
            if decision.rejection and misses >= TRACKING.marker_misses:
                doubted.add(target)
                decision.is_held = True
            elif decision.rejection:
                self._misses[target] = misses
        if any(event.code == "odometry-jump" for each in decisions for event in each.events):
            in_view = {decision.keyframe.view.target for decision in decisions}
            doubted |= _newest(window) & set(markers) - in_view
        return doubted

    def _settled(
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


def _newest(window: Window) -> set[int]:
    """The targets that were just placed. A slip shows only at an older one, perhaps after them."""
    since, prior = window.stations[-_UNSURE_STATIONS:][0], window.model.prior
    targets = {k.view.target for k in window.keyframes}
    targets -= {k.view.target for k in window.keyframes if k.station < since}
    return {target for target in targets if not (prior and Key.TARGET(target) in prior.origin)}
