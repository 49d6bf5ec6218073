"""Deciding what becomes of each view: wait, add, reject, or have the window reviewed.

iSAM2 adds the views one by one. From time to time the batch estimator reviews the latest ones: it
judges them, estimates the noise and looks for motions. So both use the same rules.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fgcalib.data.recording import Recording
from fgcalib.errors import CalibrationError, Notice
from fgcalib.estimate.changes import can_move
from fgcalib.estimate.extensions import unused_factors
from fgcalib.graph.keys import Key
from fgcalib.online.announcements import Announcer
from fgcalib.online.arrival import Arrival, locate_and_compare
from fgcalib.online.belief import local_state, target_for
from fgcalib.online.bumps import InnovationHistory, SuspectRun
from fgcalib.online.keyframes import Keyframe, in_order, with_consecutive_stations
from fgcalib.online.landmarks import add_landmarks
from fgcalib.online.ledger import Decision, Ledger, repeats_any
from fgcalib.online.review import Review, continued, extended, from_views, noise_growth
from fgcalib.online.schedule import Schedule
from fgcalib.online.smoother import Smoother, with_innovation
from fgcalib.online.thresholds import TRACKING
from fgcalib.online.waiting import WaitingViews
from fgcalib.online.window import Window, is_too_uncertain
from fgcalib.robot.repeats import station_numbers
from fgcalib.sensors.pnp import why_unlocatable
from fgcalib.solve.pose_outliers import pose_outlier_limit


def _slip(keyframe: Keyframe, chi_square: float) -> Notice:
    return Notice(
        "odometry-jump",
        f"The odometry's step to {keyframe.view.name} is {np.sqrt(chi_square):.0f} σ from what the "
        "view shows, and was left out. A wheel slipped, or the base took another way.",
    )


class Tracker:
    def __init__(self, rig: Recording, prior: Window | None = None) -> None:
        self.rig = rig
        self.tracked = (prior, Smoother(prior)) if prior else None
        """The window, and the smoother that has the newer estimate. None while waiting."""
        self.waiting = WaitingViews()
        self.ledger = Ledger()
        self._judgement: list[Notice] = []
        self._creep: list[Notice] = []
        self._at_station: list[Keyframe] = []
        self._next_station = self._refusals = 0
        self._lost: list[Keyframe] = []
        self._schedule, self._announcer = Schedule(), Announcer()
        self._run, self._history = SuspectRun(), InnovationHistory()

    @property
    def warnings(self) -> list[Notice]:
        """Those that apply to the calibration as it stands."""
        notices = [*self._judgement, *self._creep]
        if self.tracked:
            notices += unused_factors(
                self.tracked[0].model, self.tracked[1].belief.posterior.shared
            )
        if (widening := self._history.widening) > TRACKING.correlated_widening:
            message = (
                "Successive views have similar errors, so the standard deviations are too small, "
                f"by a factor of {widening:.0f} or more. Take fewer views, further apart."
            )
            notices.append(Notice("correlated-views", message))
        return notices

    def renew(self) -> None:
        """Start iSAM2 again from its estimate, so that its window is all that it knows."""
        if self.tracked:
            self.tracked = self.tracked[0], Smoother(self.tracked[1].window_now())

    def extend(self, rig: Recording) -> None:
        """Go on with this rig, which has a further extension. An error changes nothing."""
        if self.tracked:
            window = extended(self.tracked[0].at(self.tracked[1].state()), rig)
            self.tracked = window, Smoother(window)
        self.rig = rig

    def frozen(self) -> "FrozenTracker":
        """Directly after `renew`."""
        rest = copy(self)
        rest.tracked = None
        return FrozenTracker(rest, self.tracked and (self.tracked[0], self.tracked[1].window))

    def add(self, keyframe: Keyframe) -> Decision:
        keyframe = self._placed(keyframe)
        is_repeat = keyframe.reports in self.ledger.visited(keyframe.pair)
        decision = Decision(keyframe, self._unusable(keyframe), is_repeat)
        if decision.rejection is None and self.tracked:
            self._track(*self.tracked, decision)
        elif decision.rejection is None and not decision.repeated:
            self._wait(decision)
        self.ledger.record(decision)
        return decision

    def _placed(self, keyframe: Keyframe) -> Keyframe:
        """At the station of the views before it, if other cameras took those at this pose."""
        views = [*self._at_station, keyframe]
        if len(views) == 1 or station_numbers((k.reports, k.pair) for k in views)[-1]:
            self._at_station, self._next_station = [], self._next_station + 1
        self._at_station.append(keyframe.at_station(self._next_station - 1))
        return self._at_station[-1]

    def _unusable(self, keyframe: Keyframe) -> Notice | None:
        ids, board = keyframe.view.point_ids, self.rig.targets[keyframe.view.target].board
        readings = keyframe.view.measurement if ids is None else ids
        if readings is not None and not len(readings):
            return Notice("not-detected", keyframe.view.problem or "no points were seen")
        if (
            board
            and len(board.points) > 1
            and ids is not None
            and (reason := why_unlocatable(board.points[ids]))
        ):
            return Notice("bad-view", reason)
        return None

    def _wait(self, decision: Decision) -> None:
        if review := self.waiting.add(self.rig, decision.keyframe):
            self._adopt(review, decision, self.waiting.keyframes)

    def _track(self, window: Window, smoother: Smoother, decision: Decision) -> None:
        keyframe, belief = decision.keyframe, smoother.belief
        if not (
            window.model.is_scene(keyframe.view)
            or Key.TARGET(keyframe.view.target) in belief.posterior
        ):
            self._place_target(window, smoother, decision)
            return
        innovation = locate_and_compare(belief, keyframe)
        if isinstance(innovation, Notice):
            self._reject(decision, innovation)
            return
        decision.keyframe, gate = innovation.keyframe, pose_outlier_limit(belief.count)
        if innovation.chi_square > gate and (slipping := belief.slipping(keyframe)):
            other = locate_and_compare(slipping, keyframe)
            if not isinstance(other, Notice) and other.chi_square <= gate:
                decision.events.append(_slip(keyframe, innovation.chi_square))
                decision.keyframe, innovation = other.keyframe, other
        self._run.add(innovation)
        if not innovation.chi_square <= gate:
            sigmas = np.sqrt(innovation.chi_square)
            reason = Notice("pose-mismatch", f"its pose is {sigmas:.0f} σ from what is expected")
            self._reject(
                decision, reason, is_gross=innovation.chi_square > TRACKING.gross_ratio * gate
            )
        elif not decision.repeated:
            self._accept(window, smoother, innovation, decision)
        if self.tracked and self._run.suggests_bump and can_move(self.tracked[0].problem().model):
            self._review_suspects(decision)

    def _place_target(self, window: Window, smoother: Smoother, decision: Decision) -> None:
        """The first view of a target gives it a pose."""
        keyframe = smoother.belief.sighted(decision.keyframe)
        if isinstance(keyframe, Notice):
            decision.rejection = keyframe
            return
        window = window.at(smoother.state())
        target = target_for(window.model, window.state, keyframe)
        state = {**window.state, Key.TARGET(keyframe.view.target): target}
        state = local_state(window.model, state, keyframe) | state
        window = replace(window, state=state, keyframes=[*window.keyframes, keyframe])
        self.tracked = window, Smoother(window)

    def _accept(
        self, window: Window, smoother: Smoother, innovation: Arrival, decision: Decision
    ) -> None:
        self._lost = self._lost[len(self._lost) // 2 + 1 :]
        self._history.add(innovation)
        smoother.add(innovation)
        window = with_innovation(window, innovation)
        window = add_landmarks(smoother, window) if window.is_scene else window
        self.tracked = window, smoother
        if self._schedule.is_due(window) or self._announcer.new_jump(window):
            self._review_on_schedule(window, smoother, decision)
        else:
            window = window.with_due_epochs(self._next_station)
            self.tracked = window, smoother.renewed(self._next_station)

    def _reject(self, decision: Decision, reason: Notice, *, is_gross: bool = True) -> None:
        """Reject a view, unless it is the estimate that proves wrong."""
        assert self.tracked is not None
        (window, smoother), keyframe = self.tracked, decision.keyframe
        decision.rejection = reason
        if repeats_any(keyframe, self._lost):
            decision.repeated = True
            return
        self._lost.append(keyframe)
        # Early views often cover a small part of the workspace, in which a real robot seems
        # better than it is. While all views are at hand, they are judged together.
        is_early = window.model.prior is None and not decision.repeated
        if is_early and (not is_gross or is_too_uncertain(self.rig, window, smoother.belief)):
            self._review_for(decision, [keyframe])
        if decision.rejection and len(self._lost) >= TRACKING.lost_views:
            self._recover(window, decision)

    def _recover(self, window: Window, decision: Decision) -> None:
        """Most of the latest views were rejected, and no jump explains them."""
        lost, self._lost = self._lost, self._lost[TRACKING.lost_views // 2 :]
        try:
            alone = from_views(self.rig, lost)
        except CalibrationError:
            alone = None
        growth = noise_growth(alone.window.noise, window.noise) if alone else np.inf
        if alone and len(alone.rejected) <= 2 and growth < TRACKING.same_noise_ratio:
            message = (
                f"Something moved or changed before view {lost[0].number}: the camera, the "
                "target, both, or the lens. The views do not single one out, so the calibration "
                "starts again from the views since. Check the fastenings and the focus."
            )
            self._announcer, self._schedule, self.tracked = Announcer(), Schedule(), None
            self._report_bump(Notice("rig-changed", message), lost, decision)
            self._adopt(alone, decision, lost)
        elif window.model.prior or not self._review_for(decision, lost):
            message = (
                f"Most views since view {lost[0].number} contradict the estimate, and each "
                "other too. Check that the robot stands still for each image, that images and "
                "poses are in step, and that nothing is loose."
            )
            decision.events.append(Notice("persistent-mismatch", message))

    def _review_suspects(self, decision: Decision) -> None:
        suspects, self._run = self._run.members, SuspectRun()
        if not self._review_for(
            decision, [member.keyframe for member in suspects], only_if_moved=True
        ):
            self._run.members = suspects[2:]  # it is tried again two views later

    def _review_for(
        self, decision: Decision, extra: Sequence[Keyframe], *, only_if_moved: bool = False
    ) -> bool:
        """Adopt a review with these further views, if it uses the newest or finds a motion."""
        assert self.tracked is not None
        window = self.tracked[0].at(self.tracked[1].state())
        try:
            review, judged = self._reviewed(
                window, extra, decision, anew=window.model.prior is None
            )
        except CalibrationError:
            return False
        before, after = (
            [len(w.model.steps.get(f, ())) for f in review.window.model.steps]
            for w in (window, review.window)
        )
        has_moved = self._announcer.new_jump(review.window) is not None or sum(after) > sum(before)
        if not (has_moved if only_if_moved else decision.keyframe.number not in review.rejected):
            return False
        self._adopt(review, decision, judged)
        return True

    def _review_on_schedule(self, window: Window, smoother: Smoother, decision: Decision) -> None:
        window = window.at(smoother.state())
        is_uncertain = window.model.prior is None and is_too_uncertain(
            self.rig, window, smoother.belief
        )
        window, anew = self._schedule.prepared(window, is_uncertain)
        try:
            try:
                review, judged = self._reviewed(window, [], decision, anew=anew)
            except CalibrationError as error:
                # A batch run of few views can refuse them by chance.
                # It can also fail on a rig that jumped, whose views the window's model explains.
                self._refusals += not window.model.steps
                if not anew or self._refusals >= TRACKING.refusals:
                    raise
                decision.events += [] if window.model.steps else [Notice(error.code, str(error))]
                review, judged = self._reviewed(window, [], decision, anew=False)
        except CalibrationError as error:
            self.tracked, self.waiting = None, WaitingViews(window.keyframes, error)
            self._schedule, self._run, self._refusals = Schedule(), SuspectRun(), 0
            return
        if not (is_uncertain or (anew and review.warnings is None)):
            review = review._replace(window=self._schedule.shortened(review.window))
        self._adopt(review, decision, judged)

    def _reviewed(
        self, window: Window, extra: Sequence[Keyframe], decision: Decision, *, anew: bool
    ) -> tuple[Review, list[Keyframe]]:
        """A review, and the views that it judged: also the few that fewer others had rejected."""
        used, earlier = {k.number for k in window.keyframes}, self.ledger.worth_retrying(window)
        others = [keyframe for keyframe in in_order(earlier, extra) if keyframe.number not in used]
        if not anew:
            located = [keyframe for keyframe in others if keyframe.seen is not None]
            review = continued(window, located, self.ledger.reasons(decision))
            return review, in_order(located, window.keyframes)
        judged = in_order(others, window.keyframes)
        try:
            return from_views(self.rig, judged), judged
        except CalibrationError:
            if not earlier:
                raise
            judged = in_order(extra, window.keyframes)
            return from_views(self.rig, judged), judged

    def _adopt(self, review: Review, decision: Decision, judged: Sequence[Keyframe]) -> None:
        window, newest = review.window, decision.keyframe
        was_used = (
            {k.number for k in self.tracked[0].keyframes}
            if self.tracked
            else {k.number for k in judged}
        )
        if review.warnings is not None:
            self._judgement, self._refusals = review.warnings, 0
            # The stations were numbered anew, without gaps.
            last = with_consecutive_stations(judged)[-1]
            self._next_station = last.station + 1
            self._at_station = [
                k.at_station(last.station) for k in self._at_station if last.number == newest.number
            ]
            self._run = SuspectRun()
        self.ledger.revise(decision, judged, review.rejected, was_used)
        used = {keyframe.number for keyframe in judged} - set(review.rejected)
        self._lost = [keyframe for keyframe in self._lost if keyframe.number not in used]
        if (jump := self._announcer.new_jump(window)) and jump.is_decided:
            self._report_bump(self._announcer.announce(window, jump), jump.since, decision)
            # Later reviews start with RANSAC, which could not separate two large groups of views.
            window = self._schedule.after_jump(window, jump.station)
        self._creep = self._announcer.creep_warnings(window)
        self._schedule.reviewed(window)
        window = window.with_due_epochs(self._next_station)
        self.tracked = window, Smoother(window)

    def _report_bump(self, notice: Notice, since: Sequence[Keyframe], decision: Decision) -> None:
        decision.bump, decision.since_bump = notice, [keyframe.number for keyframe in since]
        decision.events.insert(0, notice)
        self.ledger.forget_all_but(k for k in since if k.number != decision.keyframe.number)
        self._lost, self._run, self._history = [], SuspectRun(), InnovationHistory()


class FrozenTracker(NamedTuple):
    """A tracker as plain data, with the smoother's window in place of the smoother."""

    rest: Tracker
    windows: tuple[Window, Window] | None

    def thawed(self) -> Tracker:
        self.rest.tracked = self.windows and (self.windows[0], Smoother(self.windows[1]))
        return self.rest
