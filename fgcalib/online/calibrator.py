"""The online calibrator."""

import os
from collections import deque
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from fgcalib.assess.assemble import camera_result, noise_of, target_result
from fgcalib.assess.links import every_link, link_results
from fgcalib.assess.warnings import tolerance_failures, with_overall_warnings
from fgcalib.common.singular import refusing_singular
from fgcalib.data.checks import checked_array, checked_pose
from fgcalib.data.extension import Extension
from fgcalib.data.frame_tree import named_frames, without_unused_links
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.options import Options
from fgcalib.data.recording import IntrinsicsMode, Mount, Recording, RobotType
from fgcalib.data.result import CameraResult, LinkResult, Noise, Result, TargetResult
from fgcalib.errors import InputError, Notice, UndeterminedError
from fgcalib.estimate.widen import widened_by
from fgcalib.graph.keys import Key
from fgcalib.graph.solved import FactorGraph, factor_graph_of
from fgcalib.online.belief import RobotSight
from fgcalib.online.guidance import Suggestion, example_view, propose, rank
from fgcalib.online.intake import checked, take
from fgcalib.online.keyframes import Keyframe
from fgcalib.online.ledger import Decision
from fgcalib.online.outcome import result_of
from fgcalib.online.prior import earlier_window, with_prior
from fgcalib.online.rig import (
    check_same_rig,
    checked_rig,
    target_settings,
    with_rig,
    with_stream_extensions,
)
from fgcalib.online.smoother import Smoother
from fgcalib.online.tracker import Tracker
from fgcalib.online.window import Window
from fgcalib.read.checkpoint import JournalDigest, read_checkpoint
from fgcalib.read.journal import JournalEntry, RigSettings, open_journal
from fgcalib.solve.problem import Problem
from fgcalib.targets import Board
from fgcalib.write.checkpoint import write_checkpoint
from fgcalib.write.journal import JournalWriter

_REPORTED_BUMPS = 10
CHECKPOINT_VIEWS = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class Update:
    """The answer to a view. The fields are those of an answer of `fgcalib stream`."""

    status: Literal["waiting", "tracking", "rejected"]
    """After "rejected", the estimate is that from before."""
    cameras: Sequence[CameraResult] = ()
    """As in a `Result`; empty while there is no calibration."""
    targets: Sequence[TargetResult] = ()
    noise: Noise | None = None
    views: int
    """How many have been handed over, rejected ones too, but not malformed ones."""
    within_tolerance: bool | None = None
    """None unless a tolerance was given."""
    warnings: Sequence[Notice] = ()
    """First, why the view was rejected or what is still missing."""
    links: Sequence[LinkResult] = ()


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
        self._start(with_prior(settings, prior) if prior else settings, options, journal, rig)

    def _start(
        self,
        settings: RigSettings,
        options: Options,
        journal: str | os.PathLike[str] | None,
        given: Recording | None = None,
    ) -> None:
        self._given = given and replace(given, stations=[], views=[])
        self._options, self._threads = options, ThreadpoolController()
        self._writer: JournalWriter | None = None
        self._closed = False
        self._begin(settings)
        if journal is not None:
            self._open(Path(journal))

    def _begin(self, settings: RigSettings) -> None:
        self._settings, self._count = settings, 0
        self._bumps: deque[Notice] = deque(maxlen=_REPORTED_BUMPS)
        self._rig = checked_rig(settings, self._given)
        rig = without_unused_links(self._rig)
        self._tracker = Tracker(
            rig, earlier_window(settings.prior, rig) if settings.prior else None
        )
        if rig.extensions:
            self._tracker.extend(rig)

    def extend(self, extension: Extension) -> Update:
        """Add factors and variables of your own, before the first view or at any later time.

        A journal cannot hold them. After resuming one, add them again.

        Raises:
            InputError: a name or a factor is wrong, or the views contradict it.
                Nothing changes then.
        """
        rig = with_stream_extensions(self._rig, [extension])
        with self._threads.limit(limits=1, user_api="blas"):
            self._tracker.extend(without_unused_links(rig))
        self._given = self._rig = rig
        return self.current

    def graph(self) -> FactorGraph:
        """The factors of the latest views, with one prior for all earlier ones.

        Raises:
            UndeterminedError: there is no calibration yet.
        """
        window, smoother = self._tracked()
        problem = window.at(smoother.state()).problem()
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
        self._digest = JournalDigest(path)
        recorded, entries = open_journal(path)
        self._begin(recorded)
        if not self._has_own_parts and (checkpoint := read_checkpoint(path, self._digest)):
            self._settings, self._count, self._bumps, tracker = checkpoint.state
            self._rig, self._tracker = checked_rig(self._settings, self._given), tracker.thawed()
            entries = open_journal(path, self._count, checkpoint.end)[1]
        for entry in entries:
            try:
                self._feed(*self._checked(entry))
            except InputError as error:
                raise InputError(f"{path}: {error} The journal is damaged.") from None

    @property
    def _has_own_parts(self) -> bool:
        """A checkpoint cannot hold those."""
        return bool(self._rig.extensions) or any(c.sensor is not None for c in self._rig.cameras)

    def _write_checkpoint(self, writer: JournalWriter) -> None:
        state = self._settings, self._count, self._bumps, self._tracker.frozen()
        with suppress(InputError, OSError):  # without it, resuming only takes longer
            write_checkpoint(state, writer.path, self._digest, writer.size)

    def undo(self) -> Update:
        """Remove the last view from the journal, and go on as if it had never come.

        This takes as long as resuming the journal.

        Raises:
            InputError: there is no open journal, or it holds no view.
        """
        if self._writer is None or self._closed or not self._count:
            raise InputError("There is no view to undo. That needs an open journal with a view.")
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
    ) -> Update:
        """Hand over a view: one of `image`, `pixels`, `positions` and `camera_from_target`.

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

        Raises:
            InputError: the journal cannot be written.
        """
        if self._closed:
            raise InputError("This calibrator is closed. Make a new one to resume its journal.")
        try:
            taken = take(
                self._settings,
                self._rig,
                self._count,
                base_from_tool,
                image=image,
                pixels=pixels,
                points=points,
                camera_from_target=camera_from_target,
                covariance=covariance,
                camera=camera,
                target=target,
                joints=joints,
                base_from_reference=base_from_reference,
                world_from_base=world_from_base,
                links=links,
                pose_covariances=pose_covariances,
                positions=positions,
                depths=depths,
                depth_image=depth_image,
                link_joints=link_joints,
                measurement=measurement,
            )
            entry, keyframe = self._checked(taken)
        except InputError as error:
            return self._update(Notice(error.code, str(error)))
        decision = self._feed(entry, keyframe)
        rejection = decision.rejection and Notice(
            decision.rejection.code,
            f"{keyframe.view.name}: {decision.rejection.message.rstrip('.')}.",
        )
        update = self._update(rejection, decision.events)
        if self._writer:
            outcome: dict[str, Any] = {
                "repeated": decision.repeated,
                "since_bump": decision.since_bump,
            }
            try:
                self._writer.append(replace(entry, status=update.status, **outcome))
            except InputError:
                self.close()
                raise
            if self._count % CHECKPOINT_VIEWS == 0 and not self._has_own_parts:
                self._write_checkpoint(self._writer)
        return update

    def _checked(self, entry: JournalEntry) -> tuple[JournalEntry, Keyframe]:
        settings = entry.updated_settings(self._settings)
        rig = self._rig if settings is self._settings else checked_rig(settings, self._given)
        entry, view = checked(rig, entry)
        if rig is not self._rig:
            self._settings, self._rig, self._tracker.rig = settings, rig, without_unused_links(rig)
        robot = entry.robot.with_only({"tool", *(link.child for link in self._tracker.rig.links)})
        return entry, Keyframe(entry.view, robot, view)

    def _feed(self, entry: JournalEntry, keyframe: Keyframe) -> Decision:
        with self._threads.limit(limits=1, user_api="blas"):
            decision = self._tracker.add(keyframe)
            self._count += 1
            if self._count % CHECKPOINT_VIEWS == 0:  # also without a journal, for equal answers
                self._tracker.renew()
        if decision.bump:
            self._bumps.append(decision.bump)
        return decision

    @property
    def rig(self) -> Recording:
        """The cameras, the targets and the robot, as a recording without views."""
        return self._rig

    @property
    def current(self) -> Update:
        """The calibration as it stands."""
        return self._update(None)

    def _update(self, rejection: Notice | None, events: Sequence[Notice] = ()) -> Update:
        tracker, options = self._tracker, self._options
        within = False if options.rotation_tolerance or options.translation_tolerance else None
        warnings = [rejection, *events] if rejection else list(events)
        if tracker.tracked is None:
            return Update(
                status="rejected" if rejection else "waiting",
                views=self._count,
                within_tolerance=within,
                warnings=[*warnings, tracker.waiting.reason],
            )
        window, belief = tracker.tracked[0], tracker.tracked[1].belief
        latest = {keyframe.pair: keyframe for keyframe in window.keyframes}
        # Earlier poses are in the result only, so that an answer stays short.
        shown = sorted(latest.values(), key=lambda keyframe: keyframe.number)
        model = replace(belief.model_of(shown), steps={})
        problem = Problem(model, belief.state, belief.noise)
        posterior = widened_by(window.widening, model, belief.posterior)
        cameras = [camera_result(problem, posterior, index) for index in range(len(model.cameras))]
        if within is not None:
            within = not tolerance_failures(cameras, self._options)
        return Update(
            status="rejected" if rejection else "tracking",
            cameras=cameras,
            targets=[
                target_result(problem, posterior, index)
                for index in range(len(model.targets))
                if Key.TARGET(index) in posterior
            ],
            links=every_link(link_results(problem, posterior), self._rig) if shown else (),
            noise=noise_of(problem),
            views=self._count,
            within_tolerance=within,
            warnings=[*warnings, *tracker.warnings],
        )

    def _tracked(self) -> tuple[Window, Smoother]:
        if self._tracker.tracked is None:
            reason = self._tracker.waiting.reason
            raise UndeterminedError(reason.message, code=reason.code)
        return self._tracker.tracked

    @refusing_singular()
    def suggest(self, candidates: ArrayLike | None = None) -> list[Suggestion]:
        """Robot poses that keep the target in view, the most informative first.

        Whether the robot can reach them, and without a collision, is the caller's to check.

        Args:
            candidates: (N, 4, 4) base_from_tool. By default, poses near the latest ones.

        Raises:
            UndeterminedError: there is no calibration yet to tell where the target is.
        """
        window, smoother = self._tracked()
        belief = smoother.belief
        example = example_view(self._tracker.rig, belief, window.keyframes)
        pair = example.pair
        keyframes = [keyframe for keyframe in window.keyframes if keyframe.pair == pair]
        if not (keyframes or Key.TARGET(pair[1]) in belief.posterior):
            raise UndeterminedError("The target has not been seen yet.", code="too-few-views")
        if candidates is not None:
            given = checked_array(candidates, (None, 4, 4), "candidates")
            poses = np.array([checked_pose(pose, f"candidate {i}") for i, pose in enumerate(given)])
        elif keyframes:
            poses = propose(belief, example, keyframes)
        else:
            raise UndeterminedError(
                "Poses are proposed near visited ones. Hand over a view, or give candidates.",
                code="too-few-views",
            )
        with self._threads.limit(limits=1, user_api="blas"):
            gains = rank(
                belief,
                example,
                poses.reshape(-1, 4, 4),
                keyframes,
                self._tracker.ledger.visited(pair),
            )
        seen = RobotSight.of(belief.model, belief.state, example).seen_from(poses.reshape(-1, 4, 4))
        return [
            Suggestion(poses[index], gain, None if candidates is None else index, seen[index])
            for index, gain in gains.items()
        ]

    @refusing_singular()
    def result(self) -> Result:
        """The calibration as it stands, to save or to serve as a prior.

        Raises:
            UndeterminedError: there is none yet.
        """
        with self._threads.limit(limits=1, user_api="blas"):
            result = result_of(self._tracker, *self._tracked(), list(self._bumps))
        result = replace(
            result, links=every_link(result.links, self._rig), frame_names=named_frames(self.rig)
        )
        return with_overall_warnings(result, self._options)

    def close(self) -> None:
        """Release the journal. The calibration can still be read."""
        if self._writer:
            self._writer.close()
            self._closed = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def calibrator_for(
    settings: RigSettings, options: Options, journal: Path | None = None
) -> OnlineCalibrator:
    """From the settings as a journal has them."""
    online = OnlineCalibrator.__new__(OnlineCalibrator)
    online._start(settings, options, journal)
    return online
