"""All that a stream estimates, apart from its input and its journal, so that it can run aside."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from fgcalib.assess.links import every_link
from fgcalib.assess.warnings import with_overall_warnings
from fgcalib.common.geometry import Array
from fgcalib.common.singular import refusing_singular
from fgcalib.data.frame_tree import named_frames, without_unused_links
from fgcalib.data.options import Options
from fgcalib.data.recording import Recording, View
from fgcalib.data.result import Result
from fgcalib.errors import CalibrationError, InputError, Notice, UndeterminedError
from fgcalib.online.guidance import Suggestion, suggestions
from fgcalib.online.keyframes import Keyframe
from fgcalib.online.ledger import Decision
from fgcalib.online.outcome import result_of
from fgcalib.online.prior import earlier_markers, earlier_offsets, earlier_window, with_prior
from fgcalib.online.rig import checked_rig
from fgcalib.online.smoother import Smoother
from fgcalib.online.timeline import Timeline
from fgcalib.online.tracker import Tracker
from fgcalib.online.update import Update, update_of
from fgcalib.online.window import Window
from fgcalib.read.journal import RigSettings
from fgcalib.robot.station import Station
from fgcalib.solve.problem import Problem
from fgcalib.write.checkpoint import write_checkpoint
from fgcalib.write.journal import header_line

_REPORTED_BUMPS = 10
# On the move, single views are left out all the time, and nobody could act on it.
_ROUTINE_CODES = ("repeated-pose", "view-dropped")


@dataclass
class News:
    """What has happened since the caller last asked."""

    update: Update | None = None
    """None if it is as before."""
    events: list[Notice] = field(default_factory=list)
    decision: Decision | None = None
    """On the latest view at rest."""
    moved_before: int | None = None
    """The first view after a bump."""
    header: bytes | None = None
    """After `start_again`: the line that stands for all earlier ones of the journal."""


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def _one_thread() -> Iterator[None]:
    """The matrices are small, and waking threads for them costs more than it gains."""
    with _blas().limit(limits=1, user_api="blas"):
        yield


class Estimator:
    def __init__(self, settings: RigSettings, options: Options, given: Recording | None) -> None:
        """The `given` rig has the user's own sensors and factors."""
        self._options, self._given = options, given
        self._news, self._is_changed = News(), True
        self._begin(settings)

    def _begin(self, settings: RigSettings) -> None:
        self._prior = settings.continued or settings.prior
        self._bumps = deque(
            settings.continued.warnings if settings.continued else (), _REPORTED_BUMPS
        )
        started = with_prior(settings, settings.continued) if settings.continued else settings
        self._rig = checked_rig(started, self._given)
        rig = without_unused_links(self._rig)
        self._tracker = Tracker(rig)
        if self._prior:
            markers = earlier_markers(self._prior, rig)
            window = earlier_window(self._prior, rig, markers, sees_scene=started.sees_scene)
            self._tracker = Tracker(rig, replace(window, widening=settings.widening), markers)
        if rig.extensions:
            self._tracker.extend(rig)

    def __getstate__(self) -> dict[str, Any]:
        """As plain data. Its tracker must be new, or just renewed."""
        return {**vars(self), "_tracker": self._tracker.frozen()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _tracker=state["_tracker"].thawed())

    def catch_up(self) -> None:
        """Nothing. A caller that waits for it has waited for all jobs before it."""

    def itself(self) -> "Estimator":
        self.renew()
        return self

    def renew(self) -> None:
        with _one_thread():
            self._tracker.renew()
        self._is_changed = True

    def save_checkpoint(self, journal: Path, digest: str, end: int, intake: object) -> None:
        """Directly after `renew`."""
        state = {**self.__getstate__(), "_news": News(), "_is_changed": True}
        with suppress(InputError, OSError):  # without it, resuming only takes longer
            write_checkpoint((intake, state), journal, digest, end)

    @classmethod
    def of_checkpoint(cls, state: dict[str, Any], options: Options) -> "Estimator":
        estimator = cls.__new__(cls)
        estimator.__setstate__({**state, "_options": options})
        return estimator

    def start_again(self, settings: RigSettings) -> None:
        """Go on from the result so far, as a journal will that has only that for its past."""
        continued, widening = None, 1.0
        if self._tracker.tracked:
            continued = self._prior
            with suppress(CalibrationError), refusing_singular(), _one_thread():
                widening = self._tracker.settle()
                continued = with_prior(settings, self.result()).prior  # unless no view was used
        continued = continued and replace(continued, warnings=list(self._bumps))
        settings = replace(settings, continued=continued, widening=widening)
        with _one_thread():
            self._begin(settings)
        self._news.header, self._is_changed = header_line(settings), True

    def use_rig(self, settings: RigSettings) -> None:
        """A view has told more of the rig, as its image's size."""
        rig = checked_rig(settings, self._given)
        if len(rig.links) != len(self._rig.links):  # all earlier poses lack that link
            self._begin(settings)
            return
        self._rig = rig
        self._tracker.use_rig(without_unused_links(rig))

    def extend(self, rig: Recording) -> None:
        with _one_thread():
            self._tracker.extend(
                without_unused_links(replace(self._rig, extensions=rig.extensions))
            )
        self._given, self._rig = rig, replace(self._rig, extensions=rig.extensions)
        self._is_changed = True

    def add_view(self, number: int, robot: Station, view: View) -> None:
        """One at rest."""
        robot = robot.with_only({"tool", *(link.child for link in self._tracker.rig.links)})
        with _one_thread():
            decision = self._tracker.add(Keyframe(number, robot, view, frame=number))
        if why := decision.rejection:
            self._news.events.append(Notice(why.code, f"{view.name}: {why.message.rstrip('.')}."))
        self._news.decision = decision
        self._note(decision, decision.events)

    def expect_times(self) -> None:
        self._timeline()
        self._is_changed = True

    def add_timed_view(self, number: int, view: View) -> None:
        self._timeline().add_view(number, view)
        self._is_changed |= bool(self._timeline().warnings)

    def add_reports(self, reports: dict[str, Station]) -> None:
        """By the link's child."""
        for child, report in reports.items():
            self._timeline().add_report(child, report)
        if self._timeline().is_ready(self._tracker.clock_corrections()):
            with _one_thread():
                for decision in self._tracker.add_moments():
                    events = [e for e in decision.events if e.code not in _ROUTINE_CODES]
                    self._note(decision, events)
            self._is_changed = True

    def _timeline(self) -> Timeline:
        if self._tracker.timeline is None:
            rig = self._tracker.rig
            self._tracker.timeline = Timeline(rig, earlier_offsets(self._prior, rig))
        return self._tracker.timeline

    def _note(self, decision: Decision, events: Sequence[Notice]) -> None:
        self._news.events += events
        self._is_changed = True
        if decision.bump:
            self._bumps.append(decision.bump)
            self._news.moved_before = min(decision.since_bump or [decision.keyframe.frame])

    def news(self) -> News:
        news, self._news = self._news, News()
        if self._is_changed:
            news.update = update_of(self._tracker, self._rig, self._options)
            self._is_changed = False
        return news

    def _tracked(self) -> tuple[Window, Smoother]:
        if self._tracker.tracked is None:
            reason = self._tracker.waiting_reasons[0]
            raise UndeterminedError(reason.message, code=reason.code)
        return self._tracker.tracked

    def problem(self) -> Problem:
        window, smoother = self._tracked()
        return window.at(smoother.state()).problem()

    @refusing_singular()
    def suggest(self, candidates: Array | None) -> list[Suggestion]:
        window, smoother = self._tracked()
        with _one_thread():
            return suggestions(
                self._tracker.rig,
                smoother.belief,
                window.keyframes,
                self._tracker.ledger,
                candidates,
            )

    @refusing_singular()
    def result(self) -> Result:
        with _one_thread():
            result = result_of(self._tracker, *self._tracked(), list(self._bumps))
        links, names = every_link(result.links, self._rig), named_frames(self._rig)
        result = with_overall_warnings(
            replace(result, links=links, frame_names=names), self._options
        )
        is_doubted = self._tracker.doubts and result.within_tolerance
        return replace(result, within_tolerance=False) if is_doubted else result
