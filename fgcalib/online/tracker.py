"""Deciding what becomes of each view: wait, add, reject, or recover from a bump."""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from fgcalib.data.recording import Recording
from fgcalib.errors import CalibrationError, Notice
from fgcalib.graph.keys import Key
from fgcalib.initialise.pnp import why_unlocatable
from fgcalib.online import restart
from fgcalib.online.belief import TARGET, Belief, Keyframe
from fgcalib.online.bumps import Bump, InnovationHistory, SuspectRun, bump_notice
from fgcalib.online.innovation import Innovation, innovation_gate, locate_and_compare
from fgcalib.online.landmarks import add_landmarks, out_of_sight
from fgcalib.online.locate import LocatedKeyframe, locate_keyframe
from fgcalib.online.smoother import Smoother
from fgcalib.online.thresholds import BUMPS, TRACKING
from fgcalib.online.visited import Visited
from fgcalib.online.waiting import WaitingViews
from fgcalib.online.window import (
    FEW_VIEWS,
    SCENE_WINDOW,
    WINDOW,
    is_stale,
    is_too_uncertain,
    thinned,
)
from fgcalib.robot.repeats import same_pose

_MARGINALISED_AT_ONCE = 8

_REPEATED = Notice(
    "repeated-pose",
    "The robot has been at this pose before and makes the same error there, so the view was "
    "checked but adds nothing. Move to a new pose.",
)


@dataclass
class Decision:
    """What became of a view."""

    rejection: Notice | None = None
    repeated: bool = False
    since_bump: list[int] | None = None
    events: list[Notice] = field(default_factory=list)


class Tracker:
    def __init__(self, rig: Recording, prior: Belief | None = None) -> None:
        self.rig, self._prior = rig, prior
        board = rig.targets[0].board
        self.symmetries = board.symmetries() if board else []
        self.smoother: Smoother | None = None
        self.waiting = WaitingViews()
        self.warnings: list[Notice] = []
        """Those that apply to the calibration as it stands."""
        self.visited = Visited()
        self.rejected: deque[tuple[Keyframe, Notice]] = deque(maxlen=WINDOW)
        """The latest views that were not used."""
        self._run: SuspectRun | None = None
        self._recently_rejected: list[Keyframe] = []
        self._marginalising = False
        self._fitted_at = self._refusals = 0
        self._history = InnovationHistory()
        if prior and TARGET in prior.state:
            self._adopt(restart.Rebuilt(restart.from_belief(prior), {}), Decision())

    def add(self, keyframe: Keyframe) -> Decision:
        decision = Decision(self._unusable(keyframe), keyframe.reported in self.visited)
        if decision.rejection is None and self.smoother:
            self._track(self.smoother, keyframe, decision)
        elif decision.rejection is None and not decision.repeated:
            self._start(keyframe, decision)
        if decision.rejection:
            self.rejected.append((keyframe, decision.rejection))
        elif decision.repeated:
            self.rejected.append((keyframe, _REPEATED))
            decision.events.append(_REPEATED)
        else:
            self.visited.add(keyframe.reported)
        return decision

    def _unusable(self, keyframe: Keyframe) -> Notice | None:
        ids, board = keyframe.view.point_ids, self.rig.targets[0].board
        if ids is not None and not len(ids):
            return Notice("not-detected", keyframe.view.problem or "no points were seen")
        if board and not self.smoother and (reason := why_unlocatable(board.points[ids])):
            return Notice("bad-view", reason)
        return None

    def _start(self, keyframe: Keyframe, decision: Decision) -> None:
        if self._prior:
            located = locate_keyframe(self._prior, keyframe)
            if isinstance(located, Notice):
                decision.rejection = located
                return
            smoother = restart.from_belief(self._prior, located.keyframe, located.poses[0])
            self._adopt(restart.Rebuilt(smoother, {}), decision)
        elif rebuilt := self.waiting.add(self.rig, keyframe):
            decision.rejection = rebuilt.rejected.pop(keyframe.number, None)
            self._adopt(rebuilt, decision, self.waiting.keyframes)

    def _track(self, smoother: Smoother, keyframe: Keyframe, decision: Decision) -> None:
        belief = smoother.belief
        compared = locate_and_compare(belief, keyframe, self.symmetries)
        if isinstance(compared, Notice):
            self._reject(smoother, keyframe, None, compared, decision)
            return
        located, innovation = compared
        limit = innovation_gate(belief.count)
        if innovation.chi_square > limit and self._marginalising:
            limit *= self.visited.region().allowance(keyframe.reported)
        if (bump := self._watch_for_bump(belief, located, innovation)) and self._run:
            self._recover(smoother, bump, self._run, decision)
        elif not innovation.chi_square <= limit:
            sigmas = np.sqrt(innovation.chi_square)
            reason = Notice("pose-mismatch", f"its pose is {sigmas:.0f} σ from what is expected")
            contested = innovation if innovation.chi_square < TRACKING.gross_ratio * limit else None
            self._reject(smoother, keyframe, contested, reason, decision)
        elif not decision.repeated:
            self._recently_rejected = self._recently_rejected[
                len(self._recently_rejected) // 2 + 1 :
            ]
            smoother.add(innovation)
            if smoother.model.is_scene(keyframe.view):
                add_landmarks(smoother)
            self._maintain(smoother, keyframe, decision)
            self._check_independence(innovation)

    def _check_independence(self, innovation: Innovation) -> None:
        self._history.add(innovation)
        self.warnings = [notice for notice in self.warnings if notice.code != "correlated-views"]
        if (widening := self._history.widening) > TRACKING.correlated_widening:
            message = (
                "Successive views have similar errors, so the standard deviations are too small, "
                f"by a factor of {widening:.0f} or more. Take fewer views, further apart."
            )
            self.warnings.append(Notice("correlated-views", message))

    def _watch_for_bump(
        self, belief: Belief, located: LocatedKeyframe, innovation: Innovation
    ) -> Bump | None:
        if self._run and self._run.is_over:
            self._run = None
        if self._run is None:
            if innovation.chi_square < BUMPS.suspect_chi_square or belief.count < FEW_VIEWS:
                return None
            region, steady = self.visited.region(), self._history.is_steady
            self._run = SuspectRun(belief, region, steady, located.keyframe.number, self.symmetries)
        if self._run.before is not belief:
            compared = locate_and_compare(self._run.before, located.keyframe, self.symmetries)
            if isinstance(compared, Notice):
                return None
            located, innovation = compared
        return self._run.add(located, innovation)

    def _recover(self, smoother: Smoother, bump: Bump, run: SuspectRun, decision: Decision) -> None:
        keyframes = [innovation.keyframe for innovation in bump.innovations]
        self._forget(keyframes, decision)
        # A scene has no pose variable to free, and a held offset hides a bump along its axis.
        if bump.key is None or smoother.model.held_offsets or TARGET not in run.before.state:
            self._begin_again(keyframes, decision)
            return
        rebuilt = restart.after_bump(smoother, bump, run.before, run.first)
        poses = run.before.state[bump.key], rebuilt.belief.state[bump.key]
        decision.events.append(bump_notice(bump.key, *poses, keyframes[0].number))
        self._adopt(restart.Rebuilt(rebuilt, {}), decision)

    def _forget(self, keyframes: Sequence[Keyframe], decision: Decision) -> None:
        """Drop what was remembered of the views before these, the last of which is the newest."""
        decision.since_bump = [keyframe.number for keyframe in keyframes]
        decision.repeated, self._run, self._recently_rejected, self.visited = (
            False,
            None,
            [],
            Visited(),
        )
        self.rejected.clear()
        self._history = InnovationHistory()
        for keyframe in keyframes[:-1]:
            self.visited.add(keyframe.reported)

    def _begin_again(self, keyframes: Sequence[Keyframe], decision: Decision) -> None:
        message = (
            f"Something moved or changed before view {keyframes[0].number}: the camera, the "
            "target, both, or the lens. The views do not single one out, so the calibration starts "
            "again from the views since. Check the fastenings and the focus."
        )
        decision.events.append(Notice("rig-changed", message))
        self.smoother, self._marginalising, self.warnings = None, False, []
        self.waiting = WaitingViews(keyframes[:-1])
        self._start(keyframes[-1], decision)

    def _reject(
        self,
        smoother: Smoother,
        keyframe: Keyframe,
        contested: Innovation | None,
        reason: Notice,
        decision: Decision,
    ) -> None:
        """Reject a view, unless it is the estimate that proves wrong."""
        decision.rejection = reason
        if any(
            same_pose(earlier.reported, keyframe.reported) for earlier in self._recently_rejected
        ):
            decision.repeated = True
            return
        self._recently_rejected.append(keyframe)
        # Early views often cover a small part of the workspace, in which a real robot seems
        # better than it is. While all views are at hand, they are judged together.
        if not smoother.marginal_prior and not decision.repeated:
            if is_too_uncertain(self.rig, smoother):
                self._accept_if_batch_does(smoother, [keyframe], decision)
            elif contested:
                self._solve_with(smoother, contested, decision)
        if len(self._recently_rejected) < TRACKING.lost_views:
            return
        rejected, self._recently_rejected = (
            self._recently_rejected,
            self._recently_rejected[TRACKING.lost_views // 2 :],
        )
        if self._agree_among_themselves(smoother, rejected):
            decision.rejection = None
            self._forget(rejected, decision)
            self._begin_again(rejected, decision)
        elif smoother.marginal_prior or not self._accept_if_batch_does(
            smoother, rejected, decision
        ):
            message = (
                f"Most views since view {rejected[0].number} contradict the estimate, and each "
                "other too. Check that the robot stands still for each image, that images and "
                "poses are in step, and that nothing is loose."
            )
            decision.events.append(Notice("persistent-mismatch", message))

    def _agree_among_themselves(self, smoother: Smoother, keyframes: list[Keyframe]) -> bool:
        try:
            alone = restart.from_views(self.rig, keyframes)
        except CalibrationError:
            return False
        ratios = alone.smoother.belief.noise.variance_ratios(smoother.belief.noise.levels)
        return len(alone.rejected) <= 2 and max(ratios) < TRACKING.same_noise_ratio

    def _accept_if_batch_does(
        self, smoother: Smoother, contested: list[Keyframe], decision: Decision
    ) -> bool:
        """Take the views after all, if a batch calibration of everything uses the newest."""
        keyframes = sorted([*smoother.keyframes.values(), *contested], key=lambda kept: kept.number)
        try:
            rebuilt = restart.from_views(self.rig, keyframes)
        except CalibrationError:
            return False
        if contested[-1].number in rebuilt.rejected:
            return False
        decision.rejection, self._recently_rejected = None, []
        self._adopt(rebuilt, decision, keyframes)
        return True

    def _solve_with(self, smoother: Smoother, contested: Innovation, decision: Decision) -> None:
        keyframes = [*smoother.keyframes.values(), contested.keyframe]
        state = {**smoother.state(), Key.STATION(contested.keyframe.number): contested.station}
        with suppress(CalibrationError):
            rebuilt = restart.solved_again(smoother, keyframes, state)
            if contested.keyframe.number not in rebuilt.rejected:
                decision.rejection = None
                self._recently_rejected.pop()
                self._adopt(rebuilt, decision, keyframes)

    def _maintain(self, smoother: Smoother, keyframe: Keyframe, decision: Decision) -> None:
        """Marginalise old views, or while all are kept, solve them again from time to time."""
        keyframes, count = list(smoother.keyframes.values()), smoother.belief.count
        if self._marginalising:
            if len(keyframes) >= BUMPS.max_views + _MARGINALISED_AT_ONCE:
                _marginalise_old(smoother)
            return
        is_scene = smoother.model.is_scene(keyframe.view)
        is_full = len(keyframes) >= (SCENE_WINDOW if is_scene else WINDOW)
        is_due = is_full or count < FEW_VIEWS or (count >= 1.5 * self._fitted_at and not is_scene)
        if not ((is_due and not smoother.marginal_prior) or is_full or is_stale(smoother)):
            return
        uncertain = is_too_uncertain(self.rig, smoother)
        if is_full and uncertain:
            # Marginalising at a poor estimate leaves a lasting error. Dropping views does not.
            keyframes = thinned(keyframes, 2 * len(keyframes) // 3)
        # A bump that is not yet certain must not be taken for a wrong scale or mounting.
        is_calm = self._run is None or len(self._run.members) < 2
        try:
            # Reconstructing a scene is slow, and is repeated only while the estimate is rough.
            anew = (
                (uncertain or (is_due and not is_scene)) and is_calm and not smoother.marginal_prior
            )
            rebuilt = self._refitted(keyframes, decision) if anew else None
            rebuilt = rebuilt or restart.solved_again(
                smoother, keyframes, smoother.state(keyframes)
            )
        except CalibrationError as error:
            self.smoother, self.waiting, self._run = None, WaitingViews(keyframes, error), None
            return
        decision.rejection = rebuilt.rejected.pop(keyframe.number, None)
        self._adopt(rebuilt, decision, keyframes)
        if is_full and not uncertain and not self._refusals:
            self._marginalising = True
            _marginalise_old(rebuilt.smoother)

    def _refitted(self, keyframes: list[Keyframe], decision: Decision) -> restart.Rebuilt | None:
        try:
            return self._with_rejected(keyframes) or restart.from_views(self.rig, keyframes)
        except CalibrationError as error:
            self._refusals += 1
            if self._refusals >= TRACKING.refusals:
                raise
            decision.events.append(Notice(error.code, str(error)))
            return None

    def _with_rejected(self, keyframes: list[Keyframe]) -> restart.Rebuilt | None:
        """A batch calibration that also judges anew the few views which fewer others rejected."""
        contested = {
            keyframe.number: keyframe
            for keyframe, why in self.rejected
            if why.code == "pose-mismatch"
            and not any(same_pose(keyframe.reported, used.reported) for used in keyframes)
        }
        if not 0 < len(contested) <= TRACKING.retried_share * len(keyframes):
            return None
        everything = contested | {keyframe.number: keyframe for keyframe in keyframes}
        with suppress(CalibrationError):
            rebuilt = restart.from_views(self.rig, [everything[n] for n in sorted(everything)])
            for number in contested.keys() - rebuilt.rejected.keys():
                if contested[number].reported not in self.visited:
                    self.visited.add(contested[number].reported)
            return rebuilt
        return None

    def _adopt(
        self, rebuilt: restart.Rebuilt, decision: Decision, keyframes: Sequence[Keyframe] = ()
    ) -> None:
        self.smoother, self._prior = rebuilt.smoother, None
        if rebuilt.warnings is not None:
            self._fitted_at, self._refusals = rebuilt.smoother.belief.count, 0
            self.warnings = rebuilt.warnings
        if self._run and not self._run.before.has_variables_of(rebuilt.smoother.belief):
            self._run = None
        for keyframe in keyframes:
            if reason := rebuilt.rejected.get(keyframe.number):
                self.rejected.append((keyframe, reason))
                message = f"The earlier {keyframe.view.name} is now left out: {reason.message}."
                decision.events.append(Notice("view-dropped", message))


def _marginalise_old(smoother: Smoother) -> None:
    """The views of a run stay, to be taken back if it proves a bump."""
    keyframes = list(smoother.keyframes.values())
    old, staying = keyframes[: -BUMPS.max_views], keyframes[-BUMPS.max_views :]
    smoother.marginalise(old, out_of_sight(smoother.belief.state, staying))
