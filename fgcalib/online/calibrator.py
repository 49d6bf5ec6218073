"""The online calibrator."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fgcalib.data.checks import checked_array, checked_pose
from fgcalib.data.extension import Extension
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.options import Options
from fgcalib.data.recording import IntrinsicsMode, Mount, Recording, RobotType, View
from fgcalib.data.result import Result
from fgcalib.errors import InputError, Notice
from fgcalib.graph.solved import FactorGraph, factor_graph_of
from fgcalib.online.estimator import Estimator, News
from fgcalib.online.guidance import Suggestion
from fgcalib.online.intake import Intake
from fgcalib.online.prior import with_prior
from fgcalib.online.rig import check_same_rig, target_settings, with_rig, with_stream_extensions
from fgcalib.online.update import Update
from fgcalib.online.worker import Background, Inline
from fgcalib.read.checkpoint import JournalDigest, read_checkpoint
from fgcalib.read.journal import BumpEntry, JournalEntry, ReportEntry, RigSettings, open_journal
from fgcalib.scene.features import FeatureTracker
from fgcalib.targets import Board
from fgcalib.write.journal import JournalWriter

CHECKPOINT_VIEWS = 100
"""Views that are keyframes."""
JOURNAL_LINES = 50_000
"""Of timed views and reports, after which the result so far replaces them."""


class OnlineCalibrator:
    """Calibrates a rig from views that are handed over one at a time.

    Args:
        target: as `--target` takes it, or the target's points (M, 3). "none" is a scene of
            tracked points. Leave it out if the views are poses.
        image_size: width and height. Images and intrinsics tell it too.
        intrinsics: estimated if None. The next four are as the flags of the same names.
        prior: an earlier result of this rig to go on from. It brings its intrinsics.
        journal: a file that keeps every view. If it exists, the calibration is resumed from it,
            and the rig may be left undescribed.
        translation_tolerance: metres. Each update says whether the camera's 95% region lies
            within it, and within `rotation_tolerance` (radians).
        rig: instead of the arguments up to `axis_offset`, a recording whose cameras, targets,
            links and robot model are taken. Its views are not.
        robot_odometry: this and the next four are as the flags of the same names, in metres.
        wait: whether an answer waits until its view is in the estimate, which can take seconds.
            If not, another process estimates, and answers give what it has done so far. By
            default only views that come with their pose wait.
    """

    def __init__(
        self,
        target: "str | Board | ArrayLike | None" = None,
        *,
        mount: Mount = "eye-in-hand",
        image_size: tuple[int, int] | None = None,
        intrinsics: Intrinsics | None = None,
        intrinsics_mode: IntrinsicsMode = "prior",
        lens: str | None = None,
        robot_type: RobotType = "articulated",
        axis_offset: float | None = None,
        prior: Result | None = None,
        journal: str | os.PathLike[str] | None = None,
        translation_tolerance: float | None = None,
        rotation_tolerance: float | None = None,
        rig: Recording | None = None,
        robot_odometry: bool = False,
        orientation_only: bool = False,
        point_position: ArrayLike | None = None,
        depth_unit: float | None = None,
        trust_scale: bool = False,
        wait: bool | None = None,
    ) -> None:
        options = Options(
            translation_tolerance=translation_tolerance, rotation_tolerance=rotation_tolerance
        )
        settings = RigSettings(
            **target_settings(target),
            mount=mount,
            image_size=image_size,
            intrinsics=intrinsics,
            intrinsics_mode=intrinsics_mode,
            lens=lens,
            robot_type=robot_type,
            axis_offset=axis_offset,
            robot_odometry=robot_odometry,
            orientation_only=orientation_only,
            point_position=None
            if point_position is None
            else checked_array(point_position, (3,), "point_position"),
            depth_unit=depth_unit,
            trust_scale=trust_scale,
        )
        settings = settings if rig is None else with_rig(settings, rig)
        settings = with_prior(settings, prior) if prior else settings
        self._start(settings, options, journal, rig, wait)

    def _start(
        self,
        settings: RigSettings,
        options: Options,
        journal: str | os.PathLike[str] | None,
        given: Recording | None = None,
        wait: bool | None = None,
    ) -> None:
        self._options, self._wait = options, wait
        self._writer: JournalWriter | None = None
        self._closed = False
        has_own_parts = given and (given.extensions or any(c.sensor for c in given.cameras))
        own = replace(given, stations=[], views=[]) if given and has_own_parts else None
        self._begin(Intake(settings, own))
        if journal is not None:
            self._open(Path(journal))

    def _begin(self, intake: Intake, estimator: Estimator | None = None) -> None:
        self._intake, self._settings = intake, intake.settings
        estimator = estimator or Estimator(intake.settings, self._options, intake.given)
        self._runner: Inline | Background = Inline(estimator)
        self._features: dict[int, FeatureTracker] = {}
        self._report_time: float | None = None
        self._cut: int | None = None
        """Where the journal's lines end that the estimator has been told to replace."""
        self._events: list[Notice] = []
        self._take_news()

    def extend(self, extension: Extension) -> Update:
        """Add factors and variables of your own, before the first view or at any later time.

        A journal cannot hold them. After resuming one, add them again.

        Raises:
            InputError: a name or a factor is wrong, or the views contradict it.
                Nothing changes then.
        """
        rig = with_stream_extensions(self.rig, [extension])
        self._runner = self._runner.recalled()  # another process cannot run the caller's code
        self._runner.call("extend", rig)
        self._intake.given = self._intake.rig = rig
        return self.current

    def graph(self) -> FactorGraph:
        """The factors of the latest views, with one prior for all earlier ones.

        Raises:
            UndeterminedError: there is no calibration yet.
        """
        problem = self._runner.call("problem")
        return factor_graph_of(problem.model, problem.state, problem.noise)

    def _open(self, path: Path) -> None:
        writer = JournalWriter(path, self._settings)
        try:
            check_same_rig(self._settings, open_journal(path)[0], path)
            self._replay(path)
            writer.mend()
        except BaseException:
            writer.close()
            raise
        self._writer = writer

    def _replay(self, path: Path) -> None:
        self._digest, given = JournalDigest(path), self._intake.given
        recorded, entries = open_journal(path)
        if not given and (checkpoint := read_checkpoint(path, self._digest)):
            intake, state = checkpoint.state
            self._begin(intake, Estimator.of_checkpoint(state, self._options))
            entries = open_journal(path, intake.views, checkpoint.end)[1]
        else:
            self._begin(Intake(recorded, given))
        writer, self._writer = self._writer, None
        for entry in (entry for entry in entries if not isinstance(entry, BumpEntry)):
            try:
                self._feed(*self._checked(entry))
            except InputError as error:
                raise InputError(f"{path}: {error} The journal is damaged.") from None
        self._runner.call("catch_up")
        self._take_news()
        self._writer, self._events = writer, []

    def undo(self) -> Update:
        """Remove the last view from the journal, and go on as if it had never come.

        This takes as long as resuming the journal.

        Raises:
            InputError: there is no open journal, or it holds no view.
        """
        if self._writer is None or self._closed or not self._intake.views:
            raise InputError("There is no view to undo. That needs an open journal with a view.")
        if self._intake.is_timed or self._wait is False:
            raise InputError(
                "Only a view that came with its pose, and was waited for, can be undone."
            )
        self._writer.remove_last()
        self._replay(self._writer.path)
        return self.current

    def add(
        self,
        base_from_tool: ArrayLike | None = None,
        *,
        image: Any = None,
        pixels: ArrayLike | None = None,
        points: ArrayLike | None = None,
        camera_from_target: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        camera: str | None = None,
        target: str | None = None,
        joints: ArrayLike | None = None,
        base_from_reference: ArrayLike | None = None,
        world_from_base: ArrayLike | None = None,
        links: Mapping[str, ArrayLike] | None = None,
        pose_covariances: Mapping[str, ArrayLike] | None = None,
        positions: ArrayLike | None = None,
        depths: ArrayLike | None = None,
        depth_image: Any = None,
        link_joints: Mapping[str, ArrayLike] | None = None,
        measurement: ArrayLike | None = None,
        time: float | None = None,
    ) -> Update:
        """Hand over a view: one of `image`, `pixels`, `positions` and `camera_from_target`.

        If the robot keeps moving, hand over its poses and its views apart, each with its `time`.
        A view that cannot be used is answered with the status "rejected", not with an exception.

        Args:
            base_from_tool: 4×4, the reported robot pose in metres.
            image: an array or a path.
            pixels: (N, 2), of the points whose ids are `points`, or of all in order.
            covariance: 6×6 of `camera_from_target`. Estimated if None.
            camera: its name, if the rig has several. Likewise `target`. Successive views of
                different cameras or targets at one robot pose share a station.
            joints: radians and metres, if the rig has a robot model. They replace the pose.
            base_from_reference: the tracked marker that carries the target. If the first view has
                it, all need it. Likewise `world_from_base`, the odometry under the arm.
            links: any other reported links of the `rig`, by their child's name.
            pose_covariances: 6×6 of each reported pose that has one, by "tool" or a link's child.
            positions: (N, 3), a 3D camera's points in its own frame.
            depths: (N,), the measured z at the `pixels`. With an `image`, give a `depth_image`.
            link_joints: instead of `links`, for those that have a robot model.
            measurement: instead of the four above, the readings of a `Sensor` of your own.
            time: seconds. With only poses, this is a report. With no pose, it is a view that is
                paired with the reports. Beside both it is ignored.

        Raises:
            InputError: the journal cannot be written.
        """
        given = dict(locals())
        if self._closed:
            raise InputError("This calibrator is closed. Make a new one to resume its journal.")
        try:
            if (taken := self._intake.take(given, self._features)) is None:
                return self._answer()
            entry, view = self._checked(taken)
        except InputError as error:
            return self._answer(Notice(error.code, str(error)))
        try:
            return self._added(entry, view)
        except InputError:  # the journal cannot be written
            self._closed = True
            self.close()
            raise

    def _checked(
        self, entry: JournalEntry | ReportEntry
    ) -> tuple[JournalEntry | ReportEntry, View | None]:
        if isinstance(entry, ReportEntry) or entry.skipped:
            return entry, None
        return self._intake.checked(entry)

    def _added(self, entry: JournalEntry | ReportEntry, view: View | None) -> Update:
        is_waited_for = (
            isinstance(entry, JournalEntry) and entry.time is None and self._waits(entry)
        )
        if self._writer and not is_waited_for:
            # The disk's own delay could hold an answer up, and a few lines are no loss.
            self._writer.append(entry, syncs=entry.time is None)
        is_renewed = self._feed(entry, view)
        decision = self._take_news(self._elapsed(entry), is_waited_for).decision
        update = self._answer()
        if is_waited_for and decision and isinstance(entry, JournalEntry):
            update = replace(update, status="rejected") if decision.rejection else update
            outcome = replace(entry, repeated=decision.repeated, since_bump=decision.since_bump)
            if self._writer:
                self._writer.append(replace(outcome, status=update.status))
        if is_renewed and self._writer and not self._intake.given:  # it cannot hold the user's code
            path, end = self._writer.path, self._writer.size
            self._runner.post("save_checkpoint", path, self._digest.up_to(end), end, self._intake)
        return update

    def _waits(self, entry: JournalEntry | ReportEntry) -> bool:
        return bool(self._intake.given) or (
            entry.time is None if self._wait is None else self._wait
        )

    def _feed(self, entry: JournalEntry | ReportEntry, view: View | None) -> bool:
        """Pass a line on to the estimator. Says whether that is then fit for a checkpoint."""
        if entry.time is None and self._intake.is_timed:
            self._begin(Intake(self._intake.settings, self._intake.given))
        if entry.time is not None and self._intake.is_timed is None:
            self._runner.call("expect_times")
            self._take_news()
        if isinstance(self._runner, Inline) and not self._waits(entry):
            self._runner = Background(self._runner.estimator)
        intake, runner = self._intake, self._runner
        intake.note(entry)
        if intake.settings is not self._settings:
            self._settings = intake.settings
            runner.post("use_rig", intake.settings)
        if isinstance(entry, ReportEntry):
            runner.post("add_reports", entry.reports, is_urgent=False)
        elif view and entry.time is None:
            runner.post("add_view", entry.view, entry.robot, view)
        elif view:
            runner.post("add_timed_view", entry.view, view)
        if intake.is_timed and intake.lines >= JOURNAL_LINES:
            intake.start_again()
            self._settings, self._cut = intake.settings, self._writer.size if self._writer else None
            runner.post("start_again", intake.settings)
        elif view and intake.keyframes % CHECKPOINT_VIEWS == 0:
            runner.post("renew")  # also without a journal, for equal answers
            return True
        return False

    def _elapsed(self, entry: JournalEntry | ReportEntry) -> float:
        """The seconds by which this line takes the robot's reports on."""
        if not isinstance(entry, ReportEntry):
            return 0.0
        earlier = self._report_time
        is_later = earlier is None or not 0.0 < earlier - entry.time < 1.0
        self._report_time = entry.time if is_later else earlier
        return float(np.clip(entry.time - (earlier or entry.time), 0.0, 1.0))

    def _take_news(self, elapsed: float = 0.0, is_waited_for: bool = False) -> News:
        """Take over what the estimator has done. Gives the latest."""
        news = News()
        for news in self._runner.news(elapsed):
            if news.update:
                self._latest = news.update
            self._events += news.events
            if self._writer is None or self._closed:
                continue
            if news.moved_before is not None and not is_waited_for:
                self._writer.append(BumpEntry(moved_before=news.moved_before), syncs=False)
            if news.header and self._cut:
                self._writer.replace_start(news.header, self._cut)
                self._digest, self._cut = JournalDigest(self._writer.path), None
        return news

    def _answer(self, rejection: Notice | None = None) -> Update:
        """Each event is told once."""
        latest, events, self._events = self._latest, self._events, []
        return replace(
            latest,
            status="rejected" if rejection else latest.status,
            views=self._intake.views,
            warnings=[*filter(None, [rejection]), *events, *latest.warnings],
        )

    @property
    def rig(self) -> Recording:
        """The cameras, the targets and the robot, as a recording without views."""
        return self._intake.rig

    @property
    def current(self) -> Update:
        """The calibration as it stands. It waits for nothing."""
        self._take_news()
        return replace(self._latest, views=self._intake.views)

    def suggest(self, candidates: ArrayLike | None = None) -> list[Suggestion]:
        """Robot poses that keep the target in view, the most informative first.

        Whether the robot can reach them, and without a collision, is the caller's to check.

        Args:
            candidates: (N, 4, 4) base_from_tool. By default, poses near the latest ones.

        Raises:
            UndeterminedError: there is no calibration yet to tell where the target is.
        """
        if candidates is not None:
            given = checked_array(candidates, (None, 4, 4), "candidates")
            poses = [checked_pose(pose, f"candidate {i}") for i, pose in enumerate(given)]
            candidates = np.reshape(poses, (-1, 4, 4))
        suggestions: list[Suggestion] = self._runner.call("suggest", candidates)
        return suggestions

    def result(self) -> Result:
        """The calibration as it stands, to save or to serve as a prior. It waits for all views.

        Raises:
            UndeterminedError: there is none yet.
        """
        result: Result = self._runner.call("result")
        self._take_news()
        return result

    def close(self) -> None:
        """Wait for the views so far, and release the journal. The calibration can still be read."""
        try:
            self._runner, self._wait = self._runner.recalled(), True
            self._take_news()
        finally:
            if self._writer:
                self._writer.close()
                self._closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def calibrator_for(
    settings: RigSettings, options: Options, journal: Path | None = None, wait: bool | None = None
) -> OnlineCalibrator:
    """From the settings as a journal has them."""
    online = OnlineCalibrator.__new__(OnlineCalibrator)
    online._start(settings, options, journal, wait=wait)
    return online
