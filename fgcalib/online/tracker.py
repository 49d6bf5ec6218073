"""Deciding what becomes of each view: wait, add, reject, or have the window reviewed.

iSAM2 adds the views one by one. From time to time the batch estimator reviews the latest ones: it
judges them, estimates the noise and looks for motions. So both use the same rules.
"""

from collections import Counter, deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fgcalib.common.singular import refusing_singular, undetermined
from fgcalib.data.recording import Recording
from fgcalib.errors import CalibrationError, Notice, UndeterminedError
from fgcalib.estimate.changes import can_move
from fgcalib.estimate.extensions import unused_factors
from fgcalib.graph.keys import Key
from fgcalib.online.announcements import Announcer
from fgcalib.online.arrival import Arrival
from fgcalib.online.bumps import InnovationHistory, KnockWatch, SuspectRun
from fgcalib.online.gate import gated, undetected, unusable
from fgcalib.online.keyframes import Keyframe, in_order, with_consecutive_stations
from fgcalib.online.landmarks import add_landmarks
from fgcalib.online.ledger import Decision, Ledger, repeats_any
from fgcalib.online.markers import MOST_IN_VIEW, MarkerMap
from fgcalib.online.placement import Placement
from fgcalib.online.prior import with_clock
from fgcalib.online.review import Review, continued, extended, from_views, noise_growth
from fgcalib.online.schedule import Schedule
from fgcalib.online.smoother import Smoother, with_innovations
from fgcalib.online.thresholds import TRACKING
from fgcalib.online.timeline import Timeline
from fgcalib.online.waiting import KEEP_MOVING, WaitingViews
from fgcalib.online.window import Window, is_too_uncertain
from fgcalib.robot.repeats import station_numbers
from fgcalib.robot.station import Station
from fgcalib.targets.thresholds import TARGETS

_LONGEST_WAY = 400  # stations. After more without a view, the odometry says little.


def _frames(keyframes: Iterable[Keyframe]) -> int:
    return len({(keyframe.station, keyframe.view.camera) for keyframe in keyframes})


def _leader(decisions: Sequence[Decision]) -> Decision:
    return max(reversed(decisions), key=lambda d: (d.rejection is None, not d.is_held))


class Tracker:
    def __init__(
        self, rig: Recording, prior: Window | None = None, markers: MarkerMap | None = None
    ) -> None:
        """A `prior` may come with the `markers` that it has mapped."""
        self.markers = markers or MarkerMap(rig.targets)
        self.rig = self.markers.named_in(rig)
        self.tracked = (prior, Smoother(prior)) if prior else None
        """The window, and the smoother that has the newer estimate. None while waiting."""
        self.timeline: Timeline | None = None
        """Only for views with times."""
        self.waiting = WaitingViews()
        self.ledger = Ledger()
        self._judgement: list[Notice] = []
        self._creep: list[Notice] = []
        self._at_station: list[Keyframe] = []
        self._next_station, self._refusals = int(bool(self.markers.markers)), 0
        self._way: dict[int, Station] = {}
        self._lost: list[Keyframe] = []
        self._verdicts: deque[tuple[int, bool]] = deque(maxlen=TRACKING.doubted_frames + 2)
        """Of the latest frames that could be tested: the number, and whether no view fitted."""
        self._placement = Placement()
        self._schedule, self._announcer = Schedule(), Announcer()
        if prior:
            self._schedule.with_first_scales(prior)  # it notes the prior's
        self._run, self._history, self._watch = SuspectRun(), InnovationHistory(), KnockWatch()

    @property
    def warnings(self) -> list[Notice]:
        """Those that apply to the calibration as it stands."""
        # On the move, those tracks have long ended.
        judgement = [n for n in self._judgement if n.code != "tracks-dropped" or not self.timeline]
        notices = [*self.doubts, *judgement, *self._creep]
        if self.tracked:
            notices += unused_factors(
                self.tracked[0].model, self.tracked[1].belief.posterior.shared
            )
        # On the move the views are known to be correlated, and each review widens the covariance.
        widening = self._history.widening
        if widening > TRACKING.correlated_widening and not self.timeline:
            message = (
                "Successive views have similar errors, so the standard deviations are too small, "
                f"by a factor of {widening:.0f} or more. Take fewer views, further apart."
            )
            notices.append(Notice("correlated-views", message))
        return notices

    @property
    def doubts(self) -> list[Notice]:
        """Why the latest timed views do not bear the estimate out. They get no answer each."""
        if self.timeline is None:
            return []
        if sum(is_lost for _, is_lost in self._verdicts) < TRACKING.doubted_frames:
            return self.timeline.warnings
        first = next(frame for frame, is_lost in self._verdicts if is_lost)
        message = (
            f"Most views since view {first} contradict the estimate, and are left "
            "out. The camera may have moved in its mount, or a clock may have jumped."
        )
        return [Notice("pose-mismatch", message), *self.timeline.warnings]

    @property
    def waiting_reasons(self) -> list[Notice]:
        """Why there is no calibration yet."""
        is_blank = self.timeline and not (self.waiting.keyframes or self.waiting.failures)
        return [*self.doubts, KEEP_MOVING if is_blank else self.waiting.reason]

    def use_rig(self, rig: Recording) -> None:
        self.rig = self.markers.named_in(rig)

    def _latest_window(self) -> Window:
        """The whole window, at the smoother's estimate."""
        assert self.tracked is not None
        return self.tracked[0].at(self.tracked[1].state())

    def renew(self) -> None:
        """Start iSAM2 again from its estimate, so that its window is all that it knows."""
        if self.tracked:
            self.tracked = self.tracked[0], Smoother(self.tracked[1].window_now())

    def settle(self) -> float:
        """Make the window fit to become a prior, and give the widening that is taken off it."""
        window = self._schedule.with_first_scales(self._latest_window())
        self.tracked = replace(window, widening=1.0), Smoother(window)
        return window.widening

    def extend(self, rig: Recording) -> None:
        """Go on with this rig, which has a further extension. An error changes nothing."""
        if self.tracked:
            window = self._latest_window()
            window = extended(window, self.markers.named_in(rig))
            self.tracked = window, Smoother(window)
        self.use_rig(rig)

    def frozen(self) -> "FrozenTracker":
        """Directly after `renew`."""
        rest = copy(self)
        rest.tracked = None
        return FrozenTracker(rest, self.tracked and (self.tracked[0], self.tracked[1].window))

    def add(self, keyframe: Keyframe) -> Decision:
        """A view of the rig at rest."""
        return self._add_frame([self._placed(keyframe)])

    def add_moments(self) -> Iterator[Decision]:
        """The views of the `timeline` that its reports cover by now."""
        assert self.timeline is not None
        while moment := self.timeline.next_moment(self.rig, self.clock_corrections()):
            first, self._next_station = self._next_station, self._next_station + len(moment.way) + 1
            station = self._next_station - 1
            has_stop = self.tracked and self.tracked[0].model.drifts and first
            way = {**self._way, **dict(enumerate(moment.way, first))} if has_stop else {}
            self._way = dict([*way.items(), (station, moment.station)][-_LONGEST_WAY:])
            self._start_clock(moment.station.camera)
            yield self._add_timed(
                [
                    Keyframe(n, moment.station, replace(view, station=station), frame=n, way=way)
                    for n, view in moment.views.items()
                ]
            )

    def _add_timed(self, views: Sequence[Keyframe]) -> Decision:
        """A robot that runs all day must get over a frame that makes the solver fail."""
        before = self.tracked and self.tracked[0]
        try:
            with refusing_singular():
                return self._add_frame(views)
        except (UndeterminedError, RuntimeError):  # the latter is GTSAM's for a singular system
            error = undetermined()
            self.tracked, self.waiting = None, WaitingViews((), error)
            with suppress(UndeterminedError), refusing_singular():
                self.tracked = (before, Smoother(before)) if before else None
            return Decision(views[-1], events=[Notice(error.code, str(error))])

    def clock_corrections(self) -> dict[int, float]:
        """By camera: the estimate of its clock offset, less the coarse one."""
        if not (self.tracked and (clock := self.tracked[0].model.clock)):
            return {}
        fine = self.tracked[1].belief.state[Key.CLOCK(0)]
        return {camera: float(fine[camera]) for camera in clock.coarse_offsets}

    def _start_clock(self, camera: int) -> None:
        """A prior has none, since the clocks may have been set since."""
        assert self.timeline is not None
        clock = self.tracked and self.tracked[0].model.clock
        if self.tracked and not (clock and camera in clock.coarse_offsets):
            window = with_clock(self._latest_window(), self.timeline.offsets)
            self.tracked = window, Smoother(window)

    def _add_frame(self, views: Sequence[Keyframe]) -> Decision:
        """Views at one station. Gives what became of the last one that was used, or of the last."""
        decisions = []
        for keyframe in (part for view in views for part in self._parts(view)):
            is_repeat = keyframe.reports in self.ledger.visited(keyframe.pair)
            decisions.append(Decision(keyframe, unusable(self.rig, keyframe), is_repeat))
        if not decisions:
            return Decision(views[-1], undetected(views[-1].view), is_held=True)
        usable = [decision for decision in decisions if decision.rejection is None]
        if usable and self.tracked:
            self._track(usable)
        elif new := [decision for decision in usable if not decision.repeated]:
            self._wait(new)
        for decision in decisions:
            self.ledger.record(decision)
        lead = _leader(decisions)
        bump = next((decision for decision in decisions if decision.bump), lead)
        events = dict.fromkeys(event for decision in decisions for event in decision.events)
        return replace(lead, events=list(events), bump=bump.bump, since_bump=bump.since_bump)

    def _parts(self, keyframe: Keyframe) -> list[Keyframe]:
        """The view itself, or a view of each of its markers."""
        if not self.markers.is_wanted:
            return [keyframe]
        views, first = self.markers.views_of(keyframe.view), keyframe.number * MOST_IN_VIEW
        self.use_rig(self.rig)
        return [replace(keyframe, number=first + n, view=view) for n, view in enumerate(views)]

    def _placed(self, keyframe: Keyframe) -> Keyframe:
        """At the station of the views before it, if other cameras took those at this pose."""
        views = [*self._at_station, keyframe]
        if len(views) == 1 or station_numbers((k.reports, k.pair) for k in views)[-1]:
            self._at_station, self._next_station = [], self._next_station + 1
        self._at_station.append(keyframe.at_station(self._next_station - 1))
        return self._at_station[-1]

    def _from_views(self, keyframes: Sequence[Keyframe]) -> Review:
        # A marker's pose is a guess until several views have it.
        counts = Counter(keyframe.view.target for keyframe in keyframes)
        rare = {n for n in self.markers.markers if counts[n] < TARGETS.min_marker_views}
        keyframes = [k for k in keyframes if k.view.target not in rare] or keyframes
        if self.timeline is None:
            return from_views(self.rig, keyframes)
        # Clocks that nearly agree are likeliest. Every second try allows for any others.
        searches = self.tracked is None and self.waiting.failures % 2 == 1
        return from_views(self.timeline.logged(self.rig, searches=searches), keyframes)

    def _wait(self, decisions: Sequence[Decision]) -> None:
        frame = [decision.keyframe for decision in decisions]
        if review := self.waiting.add(self.rig, frame, self._from_views):
            self._adopt(review, decisions[-1], self.waiting.keyframes)

    def _track(self, decisions: Sequence[Decision]) -> None:
        assert self.tracked is not None
        posterior = self.tracked[1].belief.posterior
        new = [
            decision
            for decision in decisions
            if not self.rig.is_scene(decision.keyframe.view)
            and Key.TARGET(decision.keyframe.view.target) not in posterior
        ]
        known = [decision for decision in decisions if decision not in new]
        arrivals = gated(self.tracked[1].belief, known, self._run)
        if arrivals:
            self._accept(arrivals)
        fitting = [decision for decision in known if decision.rejection is None]
        self._verdicts += [(decision.keyframe.frame, not fitting) for decision in known[:1]]
        self._forget(self._placement.doubted(self.markers.markers, self.tracked[0], known))
        for decision in new:
            if placed := self._placement.place(self.rig, self.markers, self.tracked, decision):
                self.tracked, self._way = placed, {}
        for decision in () if fitting else known:
            if self.tracked and decision.rejection:
                self._reject(decision)
        if arrivals:
            self._keep_schedule(_leader(fitting))
        if self.tracked and known:
            self._watch_for_bumps(_leader(known))

    def _forget(self, targets: Collection[int]) -> None:
        if not (targets and self.tracked):
            return
        window = self._latest_window().without_targets(targets)
        self.tracked = window, Smoother(window)
        self.ledger.forget_targets(targets)
        self._lost = [keyframe for keyframe in self._lost if keyframe.view.target not in targets]

    def _accept(self, arrivals: Sequence[Arrival]) -> None:
        assert self.tracked is not None
        window, smoother = self.tracked
        self._lost, self._way = self._lost[len(self._lost) // 2 + 1 :], {}
        self._history.add(arrivals[0])
        smoother.add(arrivals)
        window = with_innovations(window, arrivals)
        self.tracked = add_landmarks(smoother, window) if window.is_scene else window, smoother

    def _keep_schedule(self, decision: Decision) -> None:
        assert self.tracked is not None
        window, smoother = self.tracked
        if self._schedule.is_due(window) or self._announcer.new_jump(window):
            self._review_on_schedule(window, smoother, decision)
        else:
            window = window.with_due_epochs(self._next_station)
            self.tracked = window, smoother.renewed(self._next_station)

    def _watch_for_bumps(self, decision: Decision) -> None:
        assert self.tracked is not None
        if self._run.suggests_bump and can_move(self.tracked[0].problem().model):
            self._review_suspects(decision)
        elif review := self._watch.review(*self.tracked, self.ledger.contested):
            self._adopt(review, decision, review.window.keyframes)

    def _reject(self, decision: Decision) -> None:
        """Keep a view rejected, unless it is the estimate that proves wrong."""
        assert self.tracked is not None
        (window, smoother), keyframe = self.tracked, decision.keyframe
        if repeats_any(keyframe, self._lost):
            decision.repeated = True
            return
        self._lost.append(keyframe)
        # Early views often cover a small part of the workspace, in which a real robot seems
        # better than it is. While all views are at hand, they are judged together.
        is_on_path = self.timeline or (window.is_scene and window.model.travels)
        # On a path that would take too long, and the next review judges them.
        is_early = window.model.prior is None and not (decision.repeated or is_on_path)
        if is_early and (
            not decision.is_gross or is_too_uncertain(self.rig, window, smoother.belief)
        ):
            self._review_for(decision, [keyframe])
        most = TRACKING.lost_frames if self.timeline else TRACKING.lost_views
        if decision.rejection and _frames(self._lost) >= most:
            self._recover(window, decision)

    def _recover(self, window: Window, decision: Decision) -> None:
        """Most of the latest views were rejected, and no jump explains them."""
        lost, self._lost = self._lost, self._lost[len(self._lost) // 2 :]
        try:
            alone = self._from_views(lost)
        except CalibrationError:
            alone = None
        growth = noise_growth(alone.window.noise, window.noise) if alone else np.inf
        if alone and len(alone.rejected) <= len(lost) // 5 and growth < TRACKING.same_noise_ratio:
            message = (
                f"Something moved or changed before view {lost[0].frame}: the camera, the "
                "target, both, or the lens. The views do not single one out, so the calibration "
                "starts again from the views since. Check the fastenings and the focus."
            )
            self._announcer, self._schedule, self.tracked = Announcer(), Schedule(), None
            self._report_bump(Notice("rig-changed", message), lost, decision)
            self._adopt(alone, decision, lost)
        elif window.model.prior or not self._review_for(decision, lost):
            message = (
                f"Most views since view {lost[0].frame} contradict the estimate, and each "
                "other too. Check that images and poses are in step, that the robot stands still "
                "for each image that has no time, and that nothing is loose."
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
        window = self._latest_window()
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
            return self._from_views(judged), judged
        except CalibrationError:
            if not earlier:
                raise
            judged = in_order(extra, window.keyframes)
            return self._from_views(judged), judged

    def _adopt(self, review: Review, decision: Decision, judged: Sequence[Keyframe]) -> None:
        window, newest = review.window, decision.keyframe
        was_used = (
            {k.number for k in self.tracked[0].keyframes}
            if self.tracked
            else {k.number for k in judged}
        )
        if review.warnings is not None:
            self._judgement, self._refusals = review.warnings, 0
            self._run, self._placement = SuspectRun(), Placement()
            self._renumber(window, with_consecutive_stations(judged)[-1], newest)
        self.ledger.revise(decision, judged, review.rejected, was_used)
        used = {keyframe.number for keyframe in judged} - set(review.rejected)
        self._lost = [keyframe for keyframe in self._lost if keyframe.number not in used]
        if self.timeline and review.warnings is not None:
            self.ledger.forget_stations()
            decision.keyframe = replace(newest, seen=None, way={})
        if (jump := self._announcer.new_jump(window)) and jump.is_decided:
            self._report_bump(self._announcer.announce(window, jump), jump.since, decision)
            # Later reviews start with RANSAC, which could not separate two large groups of views.
            window = self._schedule.after_jump(window, jump.station)
        self._creep = self._announcer.creep_warnings(window)
        self._schedule.reviewed(window)
        window = window.with_due_epochs(self._next_station)
        self.tracked = window, Smoother(window)
        self._forget(self.markers.retire(window, self.tracked[1].belief))

    def _renumber(self, window: Window, last: Keyframe, newest: Keyframe) -> None:
        """Go on from the stations of a batch run, whose `last` view may not be the `newest`."""
        if self.timeline and (clock := window.model.clock):
            self._next_station, self._way, self._lost = max(window.model.stations) + 1, {}, []
            self.timeline.go_on_from(clock.coarse_offsets, clock.span[1])
            return
        self._next_station, is_newest = last.station + 1, last.frame == newest.frame
        self._at_station = [k.at_station(last.station) for k in self._at_station if is_newest]

    def _report_bump(self, notice: Notice, since: Sequence[Keyframe], decision: Decision) -> None:
        decision.bump, decision.since_bump = notice, sorted({keyframe.frame for keyframe in since})
        decision.events.insert(0, notice)
        self.ledger.forget_all_but(k for k in since if k.number != decision.keyframe.number)
        self._lost, self._run, self._history = [], SuspectRun(), InnovationHistory()
        self._verdicts.clear()


class FrozenTracker(NamedTuple):
    """A tracker as plain data, with the smoother's window in place of the smoother."""

    rest: Tracker
    windows: tuple[Window, Window] | None

    def thawed(self) -> Tracker:
        self.rest.tracked = self.windows and (self.windows[0], Smoother(self.windows[1]))
        return self.rest
