"""When a stream's window is reviewed, and how long it is. This keeps the cost of a view flat."""

from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import pose_difference
from fgcalib.estimate.changes import can_move
from fgcalib.graph.keys import Key, dimension
from fgcalib.initialise.thresholds import MISFIT
from fgcalib.links.learn_map import learn_map
from fgcalib.links.odometry import drifting_links
from fgcalib.links.reported import measured_links
from fgcalib.links.systematic import may_have_map
from fgcalib.links.thresholds import LINKS
from fgcalib.online.thresholds import TRACKING
from fgcalib.online.window import FEW_VIEWS, Window, thinned
from fgcalib.robot.error_map import ErrorMap
from fgcalib.solve.batch import solve_again
from fgcalib.solve.linear import LinearSystem

# In stations. The first window chooses the model, and determines the noise levels to 4%.
FIRST_WINDOW, LATER_WINDOW = 100, 60
SCENE_WINDOW = 30  # a view of landmarks costs far more
_KEPT_SHARE = 1 / 3
_GROWTH = 1.4  # of the window, from one review to the next
_TIMED_GROWTH = 2.0  # keyframes come quickly, and each tells little


class Schedule:
    def __init__(self) -> None:
        self._reviewed_at = 0
        self._map_sought_at = 0
        self._first_scales: dict[int, tuple[float, float]] = {}

    def reviewed(self, window: Window) -> None:
        self._reviewed_at = len(window.stations)

    def is_due(self, window: Window) -> bool:
        count = len(window.stations)
        if count <= self._reviewed_at:
            return False
        if window.model.prior:
            return count >= _length(window) or self._reviewed_at < _kept(window) <= count
        growth = _TIMED_GROWTH if window.model.clock else _GROWTH
        return count < FEW_VIEWS or count >= min(growth * self._reviewed_at, _length(window))

    def prepared(self, window: Window, is_uncertain: bool) -> tuple[Window, bool]:
        """The window to review, and whether to choose its model from its views alone."""
        is_full = len(window.stations) >= _length(window)
        if window.model.prior:
            return window, is_full and not window.is_scene and self._needs_new_map(window)
        if is_full and is_uncertain:
            # Marginalising at a poor estimate leaves a lasting error. Dropping views does not.
            window = replace(window, keyframes=thinned(window.keyframes, 2 * _length(window) // 3))
        self._map_sought_at = window.count
        # Starting a scene or a drive anew is slow, and is repeated only while it is uncertain.
        is_slow = window.is_scene or (window.model.clock and window.model.drifts)
        # A start from small markers may also miss a slip that the stream has found.
        has_slipped = any(link.odometry.slips for link in drifting_links(window.model))
        return window, (is_uncertain and not has_slipped) or not is_slow

    def _needs_new_map(self, window: Window) -> bool:
        model = window.problem().model
        links = measured_links(model)
        for link in links:
            if isinstance(link.errors, ErrorMap):
                stations = link.stations(model)
                share = np.median(link.errors.explained_shares(link.reports(model, stations)))
                if (
                    2 * len(link.errors.anchors) < len(stations)
                    or share < TRACKING.min_explained_share
                ):
                    return True
        unmapped = [link for link in links if may_have_map(model, link) and not link.errors]
        if not unmapped or window.count < 2 * self._map_sought_at:
            return False
        self._map_sought_at, solution = window.count, solve_again(window.problem())
        return any(
            learn_map(solution, k).evidence > LINKS.min_correction_evidence for k in unmapped
        )

    def shortened(self, window: Window) -> Window:
        """With the older views marginalised, if it is nearly full."""
        if len(window.stations) < 0.8 * _length(window):
            return window
        short = window.keeping(_kept(window), window.out_of_sight(_kept(window)))
        if (clock := short.model.clock) and short.model.prior:  # clocks drift apart
            times = [kept.keyframes[0].robot.time or 0.0 for kept in (window, short)]
            steps = {Key.CLOCK(0): np.diag(clock.wandering(times[1] - times[0]))}
            short = short.with_prior(short.model.prior.loosened(steps))
        return self.with_first_scales(short)

    def with_first_scales(self, window: Window) -> Window:
        for link in drifting_links(window.model):
            window = self._with_first_scale(window, Key.WHEELS(link.number))
        return window

    def _with_first_scale(self, window: Window, wheels: int) -> Window:
        """With the wheels' scale known as after the first window, unless that has measured it.

        Factors that were marginalised at slightly different estimates seem to measure it. The size
        of the whole map would wander, and pass for exact after some minutes.
        """
        if (prior := window.model.prior) is None:
            return window
        linear = LinearSystem(window.graph()).solve(window.noise)
        keys = [wheels, *(key for key in prior.origin if key != wheels)]
        with_scale = linear.posterior.joint(keys)[:, :1]
        scale, variance = window.state[wheels][0] + linear.steps()[wheels][0], with_scale[0, 0]
        first_scale, first_variance = self._first_scales.setdefault(wheels, (scale, variance))
        if first_variance < TRACKING.measured_scale**2:
            return window
        ends = np.cumsum([dimension(window.state[key]) for key in keys])[:-1]
        following = dict(zip(keys, np.split(with_scale / variance, ends), strict=True))
        lacking = np.sqrt(max(first_variance - variance, 0.0))
        prior = prior.loosened({key: lacking * step for key, step in following.items()})
        shift = {key: (first_scale - scale) * step for key, step in following.items()}
        return window.with_prior(prior.shifted(shift))

    def after_jump(self, window: Window, station: int) -> Window:
        """With the views before a jump marginalised, if a batch run would not find it again."""
        is_sought = can_move(window.problem().model)
        for frame in window.model.steps:
            poses = (window.state[window.model.frame_at(frame, n)] for n in (station - 1, station))
            if not is_sought or np.linalg.norm(pose_difference(*poses)) > MISFIT.min_outlier / 2.0:
                count = sum(number >= station for number in window.stations)
                return window.keeping(count, window.out_of_sight(count))
        return window


def _length(window: Window) -> int:
    if window.is_scene:
        return SCENE_WINDOW
    return LATER_WINDOW if window.model.prior else FIRST_WINDOW


def _kept(window: Window) -> int:
    return int(_KEPT_SHARE * (SCENE_WINDOW if window.is_scene else LATER_WINDOW))
