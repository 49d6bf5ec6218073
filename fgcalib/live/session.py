"""A live run: its threads, and the loop that turns shots and requests into a calibration.

Each source has a thread, and so has the viewer. This loop runs in the caller's, and is the only one
that touches the calibrator and the disk.
"""

import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal, TypeAlias, get_args

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.data.result import Result
from fgcalib.errors import CalibrationError, Notice, UndeterminedError
from fgcalib.live.bulletin import Bulletin
from fgcalib.live.guide import Goal, next_goals
from fgcalib.live.inbox import Inbox, Source
from fgcalib.live.progress import Sigmas, image_coverage, is_enough, turns_of, with_sigmas
from fgcalib.live.store import ViewStore
from fgcalib.live.thresholds import CaptureLimits
from fgcalib.live.trigger import Place, Shot, Trigger
from fgcalib.live.viewer import Viewer
from fgcalib.live.watch import Watch
from fgcalib.online.announcements import BUMP_CODES
from fgcalib.online.update import Update
from fgcalib.robot.repeats import same_pose

Request: TypeAlias = Literal["take", "undo", "skip", "finish", "continue", "quit"]
REQUESTS: tuple[Request, ...] = get_args(Request)
_Job: TypeAlias = Shot | Request | Literal["finish alone"]
_QUEUED = 8
_ALARM_VIEWS = 100
_POLL_SECONDS, _JOIN_SECONDS = 0.1, 3.0


@dataclass(frozen=True, eq=False)
class Status:
    """It is replaced as a whole, so that other threads can read it."""

    update: Update
    used: int = 0
    history: Sequence[Sigmas] = ()
    is_enough: bool = False
    coverage: Sequence[Sequence[int]] = ()
    turns: tuple[Array, Array] | None = None
    goals: Sequence[Goal] = ()
    busy: str | None = None
    result: Result | None = None
    """Of Finish, until the views change."""
    written: Sequence[Path] = ()


class Session:
    """`on_view` is called with each view's answer, once it is on the disk."""

    def __init__(
        self,
        store: ViewStore,
        inbox: Inbox,
        limits: CaptureLimits,
        on_view: Callable[[Update], None] = lambda _: None,
        on_result: Callable[[Result, Sequence[Path]], None] = lambda *_: None,
    ) -> None:
        self.store, self.inbox, self._on_view, self._on_result = store, inbox, on_view, on_result
        self.watch = Watch(store.prior) if store.prior else None
        self.trigger = Trigger(inbox, limits, checks=self.watch is not None)
        board = store.online.rig.targets[0].board
        assert board is not None
        self.viewer = Viewer(inbox, self.trigger, board, self._enqueue)
        self.ends_with_result = False
        """Whether the run ends when it has finished by itself, and no page is open."""
        self._jobs: queue.Queue[_Job] = queue.Queue(_QUEUED)
        self._failure: BaseException | None = None
        self._is_ending = self._has_finished_alone = False
        self._since_alarm: list[Array] = []
        self.status = Status(store.online.current)
        self.bulletin = Bulletin()
        if self.watch and (last := store.last_entry) and last.pixels is not None:  # an alarm lasts
            self.watch.check(
                store.online.rig, last.robot, np.asarray(last.points, np.intp), last.pixels
            )
        self._refresh(store.online.current, has_forgotten=True)

    def request(self, request: Request) -> bool:
        """From any thread. False if too much is waiting."""
        if request == "quit":
            self._is_ending = True
        elif request == "take":
            self.trigger.press(time.monotonic())
        else:
            return self._enqueue(request)
        return True

    def finish_alone(self) -> None:
        """As when the tolerance is met."""
        self._enqueue("finish alone")

    def _enqueue(self, job: _Job) -> bool:
        try:
            self._jobs.put_nowait(job)
        except queue.Full:
            message = "The calibration is still busy with earlier views. Pause for longer."
            self.inbox.notices.flash(Notice("view-not-taken", message))
            return False
        return True

    def run(self, sources: Sequence[Source]) -> Result | None:
        """Until "quit". Returns the result, which a watch has only once it has used a view."""
        stop = threading.Event()
        tasks = [partial(source.run, self.inbox) for source in sources] + [self.viewer.run]
        threads = [
            threading.Thread(target=self._guarded, args=(t, stop), daemon=True) for t in tasks
        ]
        for thread in threads:
            thread.start()
        try:
            while not (self._is_ending and self._jobs.empty()):
                is_finished = self.status.result is not None and self.watch is None
                self.viewer.takes_views = not (self._is_ending or is_finished)
                with suppress(queue.Empty):
                    self._do(self._jobs.get(timeout=_POLL_SECONDS))
                if self._failure:
                    raise self._failure
            if self.status.result is None or self.watch:
                self._finish()
            return self.status.result
        finally:
            stop.set()
            deadline = time.monotonic() + _JOIN_SECONDS
            for thread in threads:
                thread.join(max(deadline - time.monotonic(), 0.0))
            self.store.online.close()

    def _guarded(self, task: Callable[[threading.Event], None], stop: threading.Event) -> None:
        try:
            task(stop)
        except BaseException as error:
            self._failure = error

    def _do(self, job: _Job) -> None:
        if isinstance(job, Shot):
            self._take(job)
        elif job == "skip":
            goals = self.status.goals
            self.status = replace(self.status, goals=[*goals[1:], *goals[:1]])
        elif job == "continue":
            self.status = replace(self.status, result=None, written=())
        elif job == "undo" and self.status.update.views:
            with self._busy("Removing the last view."):
                self.store.undo()
                self._refresh(self.store.online.current, has_forgotten=True)
        elif job == "finish" and self.status.result is None:
            self._try_to_finish()
        elif job == "finish alone" and self.status.result is None:
            self._finish_if_good()

    @contextmanager
    def _busy(self, text: str) -> Iterator[None]:
        self.status = replace(self.status, busy=text)
        try:
            yield
        finally:
            self.status = replace(self.status, busy=None)

    def _take(self, shot: Shot) -> None:
        self.store.check_frames(self.inbox)
        try:
            shot = replace(shot, station=self.store.with_joints(shot.station))
        except UndeterminedError as error:
            self.inbox.notices.flash(Notice(error.code, str(error)))
            return
        if self.watch and not self._is_worth_keeping(self.watch, shot):
            self._announce()
            return
        update = self.store.add(shot, self.inbox)
        self._on_view(update)
        has_moved = any(notice.code in BUMP_CODES for notice in update.warnings)
        standing = self.store.online.current.warnings
        for notice in (notice for notice in update.warnings if notice not in standing):
            if notice.code in BUMP_CODES:
                self.inbox.notices.hold("bump", notice)
            else:
                self.inbox.notices.flash(notice)
        self._refresh(self.store.online.current, has_forgotten=has_moved)
        is_due = self.status.is_enough and update.within_tolerance and not self.watch
        if is_due and not self._has_finished_alone:
            self._finish_if_good()

    def _finish_if_good(self) -> None:
        """The full calibration may find a larger σ than the online one, and need more views."""
        self._try_to_finish()
        if (result := self.status.result) and result.within_tolerance is False:
            self.status = replace(self.status, result=None, written=(), is_enough=False)
        elif result:
            self._has_finished_alone = True
            self._is_ending |= self.ends_with_result and not self.viewer.is_watched

    def _is_worth_keeping(self, watch: Watch, shot: Shot) -> bool:
        """After an alarm, the calibrator gets each pose once more, to tell what has moved."""
        watch.check(
            self.store.online.rig, shot.station, shot.sighting.point_ids, shot.sighting.pixels
        )
        if watch.alarm is None:
            self._since_alarm.clear()
        elif len(self._since_alarm) < _ALARM_VIEWS and not any(
            same_pose(shot.station.reports, kept) for kept in self._since_alarm
        ):
            self._since_alarm.append(shot.station.reports)
            return True
        return shot.cause != "check" and not self.store.is_full

    def _refresh(self, update: Update, *, has_forgotten: bool) -> None:
        rig, views = self.store.online.rig, list(self.store.recent)
        size, used = self.store.image_size, sum(view.is_used for view in views)
        with self.inbox.changed:
            self.trigger.image_size = size
            if has_forgotten:
                self.trigger.remember(Place.of(view.station, view.pixels) for view in views)
        self.viewer.board = rig.targets[0].board or self.viewer.board
        self.inbox.notices.hold("finish", None)
        history = with_sigmas(self.status.history, update)
        coverage = image_coverage(views, size) if size else ()
        enough = is_enough(update, history, used)
        self.status = Status(
            update, used, history, enough, coverage, turns_of(views), busy=self.status.busy
        )
        self._announce()
        if size and not self.watch and self._jobs.empty() and not self._is_ending:
            self.status = replace(self.status, goals=next_goals(self.store.online, views, size))

    def _announce(self) -> None:
        answer, prior = self.status.result or self.status.update, self.store.prior
        alarm = self.watch and self.watch.alarm
        adopted = prior or self.status.result
        self.bulletin = Bulletin(
            next(iter(answer.cameras), None),
            self.status.update.views,
            adopted.camera if adopted and adopted.within_tolerance is not False else None,
            [alarm, *answer.warnings] if alarm else answer.warnings,
            bool(alarm),
            self.watch is not None and not self.watch.checks,
        )

    def _try_to_finish(self) -> None:
        try:
            self._finish()
        except CalibrationError as error:
            self.inbox.notices.hold("finish", Notice(error.code, f"Finish failed. {error}"))

    def _finish(self) -> None:
        self.viewer.takes_views = False
        with self._busy("Calibrating with all views."):
            if self.watch:
                try:
                    result = self.store.online.result()
                except UndeterminedError:  # the prior is all there is
                    return
                alarms = [self.watch.alarm] if self.watch.alarm else []
                result = replace(result, warnings=[*alarms, *result.warnings])
                written = self.store.save(result)
            elif not self.status.update.views:
                faults = self.inbox.faults()
                cause = faults[0].message if faults else self.trigger.hint
                raise UndeterminedError(f"No view was taken. {cause}", code="too-few-views")
            else:
                result, written = self.store.calibrate()
            self.status = replace(self.status, result=result, written=written)
        self._announce()
        self._on_result(result, written)
