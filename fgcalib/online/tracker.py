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
from fgcalib.online.belief import TARGET, Belief, Sample
from fgcalib.online.bumps import LONGEST_RUN, SUSPICIOUS, Bump, History, Run, bump_notice
from fgcalib.online.examine import Finding, look_at, surprise_limit
from fgcalib.online.landmarks import add_landmarks, out_of_sight
from fgcalib.online.sighting import Sighting, sight
from fgcalib.online.smoother import Smoother
from fgcalib.online.visited import Visited
from fgcalib.online.waiting import Waiting
from fgcalib.online.window import FEW_VIEWS, SCENE_WINDOW, WINDOW, is_rough, is_stale, thinned
from fgcalib.robot.repeats import same_pose

_FOLDED_AT_ONCE = 8
_LOST_VIEWS = 10
_SAME_NOISE = 10.0  # as a ratio of variances
_GROSS = 100.0  # times the limit of surprise: no second opinion is needed
_REFUSALS = 3  # in a row, since a batch run of few views can refuse them by chance
_CORRELATED = 1.7
_RETRIED_SHARE = 0.2

_REPEATED = Notice(
    "repeated-pose",
    "The robot has been at this pose before and makes the same error there, so the view was "
    "checked but adds nothing. Move to a new pose.",
)


@dataclass
class Verdict:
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
        self.waiting = Waiting()
        self.warnings: list[Notice] = []
        """Those that hold for the calibration as it stands."""
        self.visited = Visited()
        self.rejected: deque[tuple[Sample, Notice]] = deque(maxlen=WINDOW)
        """The latest views that were not used."""
        self._run: Run | None = None
        self._refused: list[Sample] = []
        self._folding = False
        self._fitted_at = self._refusals = 0
        self._history = History()
        if prior and TARGET in prior.state:
            self._adopt(restart.Fresh(restart.from_belief(prior), {}), Verdict())

    def add(self, sample: Sample) -> Verdict:
        verdict = Verdict(self._unusable(sample), sample.reported in self.visited)
        if verdict.rejection is None and self.smoother:
            self._track(self.smoother, sample, verdict)
        elif verdict.rejection is None and not verdict.repeated:
            self._start(sample, verdict)
        if verdict.rejection:
            self.rejected.append((sample, verdict.rejection))
        elif verdict.repeated:
            self.rejected.append((sample, _REPEATED))
            verdict.events.append(_REPEATED)
        else:
            self.visited.add(sample.reported)
        return verdict

    def _unusable(self, sample: Sample) -> Notice | None:
        ids, board = sample.view.point_ids, self.rig.targets[0].board
        if ids is not None and not len(ids):
            return Notice("not-detected", sample.view.problem or "no points were seen")
        if board and not self.smoother and (reason := why_unlocatable(board.points[ids])):
            return Notice("bad-view", reason)
        return None

    def _start(self, sample: Sample, verdict: Verdict) -> None:
        if self._prior:
            sighting = sight(self._prior, sample)
            if isinstance(sighting, Notice):
                verdict.rejection = sighting
                return
            smoother = restart.from_belief(self._prior, sighting.sample, sighting.poses[0])
            self._adopt(restart.Fresh(smoother, {}), verdict)
        elif fresh := self.waiting.add(self.rig, sample):
            verdict.rejection = fresh.rejected.pop(sample.number, None)
            self._adopt(fresh, verdict, self.waiting.samples)

    def _track(self, smoother: Smoother, sample: Sample, verdict: Verdict) -> None:
        belief = smoother.belief
        examined = look_at(belief, sample, self.symmetries)
        if isinstance(examined, Notice):
            self._refuse(smoother, sample, None, examined, verdict)
            return
        sighting, finding = examined
        limit = surprise_limit(belief.count)
        if finding.surprise > limit and self._folding:
            limit *= self.visited.region().allowance(sample.reported)
        if (bump := self._watch(belief, sighting, finding)) and self._run:
            self._recover(smoother, bump, self._run, verdict)
        elif not finding.surprise <= limit:
            sigmas = np.sqrt(finding.surprise)
            reason = Notice("pose-mismatch", f"its pose is {sigmas:.0f} σ from what is expected")
            doubted = finding if finding.surprise < _GROSS * limit else None
            self._refuse(smoother, sample, doubted, reason, verdict)
        elif not verdict.repeated:
            self._refused = self._refused[len(self._refused) // 2 + 1 :]
            smoother.add(finding)
            if smoother.model.is_scene(sample.view):
                add_landmarks(smoother)
            self._maintain(smoother, sample, verdict)
            self._check_independence(finding)

    def _check_independence(self, finding: Finding) -> None:
        self._history.add(finding)
        self.warnings = [own for own in self.warnings if own.code != "correlated-views"]
        if (widening := self._history.widening) > _CORRELATED:
            message = (
                "Successive views err alike, so the standard deviations are too small, by a "
                f"factor of {widening:.0f} or more. Take fewer views, further apart."
            )
            self.warnings.append(Notice("correlated-views", message))

    def _watch(self, belief: Belief, sighting: Sighting, finding: Finding) -> Bump | None:
        if self._run and self._run.is_over:
            self._run = None
        if self._run is None:
            if finding.surprise < SUSPICIOUS or belief.count < FEW_VIEWS:
                return None
            region, steady = self.visited.region(), self._history.is_steady
            self._run = Run(belief, region, steady, sighting.sample.number, self.symmetries)
        if self._run.before is not belief:
            examined = look_at(self._run.before, sighting.sample, self.symmetries)
            if isinstance(examined, Notice):
                return None
            sighting, finding = examined
        return self._run.add(sighting, finding)

    def _recover(self, smoother: Smoother, bump: Bump, run: Run, verdict: Verdict) -> None:
        samples = [finding.sample for finding in bump.findings]
        self._forget(samples, verdict)
        # A scene has no pose of its own to blame, and a held offset hides a bump along its axis.
        if bump.key is None or smoother.model.held_offsets or TARGET not in run.before.state:
            self._begin_again(samples, verdict)
            return
        fresh = restart.after_bump(smoother, bump, run.before, run.first)
        poses = run.before.state[bump.key], fresh.belief.state[bump.key]
        verdict.events.append(bump_notice(bump.key, *poses, samples[0].number))
        self._adopt(restart.Fresh(fresh, {}), verdict)

    def _forget(self, samples: Sequence[Sample], verdict: Verdict) -> None:
        """Drop what was remembered of the views before these, the last of which is the newest."""
        verdict.since_bump = [sample.number for sample in samples]
        verdict.repeated, self._run, self._refused, self.visited = False, None, [], Visited()
        self.rejected.clear()
        self._history = History()
        for sample in samples[:-1]:
            self.visited.add(sample.reported)

    def _begin_again(self, samples: Sequence[Sample], verdict: Verdict) -> None:
        message = (
            f"Something moved or changed before view {samples[0].number}: the camera, the target, "
            "both, or the lens. The views do not single one out, so the calibration starts again "
            "from the views since. Check the fastenings and the focus."
        )
        verdict.events.append(Notice("rig-changed", message))
        self.smoother, self._folding, self.warnings = None, False, []
        self.waiting = Waiting(samples[:-1])
        self._start(samples[-1], verdict)

    def _refuse(
        self,
        smoother: Smoother,
        sample: Sample,
        doubted: Finding | None,
        reason: Notice,
        verdict: Verdict,
    ) -> None:
        """Reject a view, unless it is the estimate that proves wrong."""
        verdict.rejection = reason
        if any(same_pose(own.reported, sample.reported) for own in self._refused):
            verdict.repeated = True
            return
        self._refused.append(sample)
        # Early views often cover a small part of the workspace, in which a real robot seems
        # better than it is. While all views are at hand, they are judged together.
        if not smoother.folded and not verdict.repeated:
            if is_rough(self.rig, smoother):
                self._ask_batch(smoother, [sample], verdict)
            elif doubted:
                self._solve_with(smoother, doubted, verdict)
        if len(self._refused) < _LOST_VIEWS:
            return
        refused, self._refused = self._refused, self._refused[_LOST_VIEWS // 2 :]
        if self._agree_among_themselves(smoother, refused):
            verdict.rejection = None
            self._forget(refused, verdict)
            self._begin_again(refused, verdict)
        elif smoother.folded or not self._ask_batch(smoother, refused, verdict):
            message = (
                f"Most views since view {refused[0].number} contradict the estimate, and each "
                "other too. Check that the robot stands still for each image, that images and "
                "poses are in step, and that nothing is loose."
            )
            verdict.events.append(Notice("persistent-mismatch", message))

    def _agree_among_themselves(self, smoother: Smoother, samples: list[Sample]) -> bool:
        try:
            alone = restart.from_views(self.rig, samples)
        except CalibrationError:
            return False
        ratios = alone.smoother.belief.noise.variance_ratios(smoother.belief.noise.levels)
        return len(alone.rejected) <= 2 and max(ratios) < _SAME_NOISE

    def _ask_batch(self, smoother: Smoother, doubted: list[Sample], verdict: Verdict) -> bool:
        """Take the views after all, if a batch calibration of everything uses the newest."""
        samples = sorted([*smoother.samples.values(), *doubted], key=lambda own: own.number)
        try:
            fresh = restart.from_views(self.rig, samples)
        except CalibrationError:
            return False
        if doubted[-1].number in fresh.rejected:
            return False
        verdict.rejection, self._refused = None, []
        self._adopt(fresh, verdict, samples)
        return True

    def _solve_with(self, smoother: Smoother, doubted: Finding, verdict: Verdict) -> None:
        samples = [*smoother.samples.values(), doubted.sample]
        state = {**smoother.state(), Key.STATION(doubted.sample.number): doubted.station}
        with suppress(CalibrationError):
            fresh = restart.solved_again(smoother, samples, state)
            if doubted.sample.number not in fresh.rejected:
                verdict.rejection = None
                self._refused.pop()
                self._adopt(fresh, verdict, samples)

    def _maintain(self, smoother: Smoother, sample: Sample, verdict: Verdict) -> None:
        """Fold old views, or while they are all kept, solve them again from time to time."""
        samples, count = list(smoother.samples.values()), smoother.belief.count
        if self._folding:
            if len(samples) >= LONGEST_RUN + _FOLDED_AT_ONCE:
                _fold(smoother)
            return
        is_scene = smoother.model.is_scene(sample.view)
        is_full = len(samples) >= (SCENE_WINDOW if is_scene else WINDOW)
        is_due = is_full or count < FEW_VIEWS or (count >= 1.5 * self._fitted_at and not is_scene)
        if not ((is_due and not smoother.folded) or is_full or is_stale(smoother)):
            return
        rough = is_rough(self.rig, smoother)
        if is_full and rough:
            # Folding about a rough estimate would be wrong for good. Dropping is only wasteful.
            samples = thinned(samples, 2 * len(samples) // 3)
        # A bump that is not yet certain must not pass for a wrong scale or mounting.
        is_calm = self._run is None or len(self._run.members) < 2
        try:
            # Reconstructing a scene is slow, and is repeated only while the estimate is rough.
            anew = (rough or (is_due and not is_scene)) and is_calm and not smoother.folded
            fresh = self._refitted(samples, verdict) if anew else None
            fresh = fresh or restart.solved_again(smoother, samples, smoother.state(samples))
        except CalibrationError as error:
            self.smoother, self.waiting, self._run = None, Waiting(samples, error), None
            return
        verdict.rejection = fresh.rejected.pop(sample.number, None)
        self._adopt(fresh, verdict, samples)
        if is_full and not rough and not self._refusals:
            self._folding = True
            _fold(fresh.smoother)

    def _refitted(self, samples: list[Sample], verdict: Verdict) -> restart.Fresh | None:
        try:
            return self._with_rejected(samples) or restart.from_views(self.rig, samples)
        except CalibrationError as error:
            self._refusals += 1
            if self._refusals >= _REFUSALS:
                raise
            verdict.events.append(Notice(error.code, str(error)))
            return None

    def _with_rejected(self, samples: list[Sample]) -> restart.Fresh | None:
        """A batch calibration that also judges anew the few views which fewer others rejected."""
        doubted = {
            own.number: own
            for own, why in self.rejected
            if why.code == "pose-mismatch"
            and not any(same_pose(own.reported, used.reported) for used in samples)
        }
        if not 0 < len(doubted) <= _RETRIED_SHARE * len(samples):
            return None
        everything = doubted | {own.number: own for own in samples}
        with suppress(CalibrationError):
            fresh = restart.from_views(self.rig, [everything[n] for n in sorted(everything)])
            for number in doubted.keys() - fresh.rejected.keys():
                if doubted[number].reported not in self.visited:
                    self.visited.add(doubted[number].reported)
            return fresh
        return None

    def _adopt(
        self, fresh: restart.Fresh, verdict: Verdict, samples: Sequence[Sample] = ()
    ) -> None:
        self.smoother, self._prior = fresh.smoother, None
        if fresh.warnings is not None:
            self._fitted_at, self._refusals = fresh.smoother.belief.count, 0
            self.warnings = fresh.warnings
        if self._run and not self._run.before.has_variables_of(fresh.smoother.belief):
            self._run = None
        for sample in samples:
            if reason := fresh.rejected.get(sample.number):
                self.rejected.append((sample, reason))
                message = f"The earlier {sample.view.name} is now left out: {reason.message}."
                verdict.events.append(Notice("view-dropped", message))


def _fold(smoother: Smoother) -> None:
    """The views of a run stay, to be taken back if it proves a bump."""
    samples = list(smoother.samples.values())
    old, staying = samples[:-LONGEST_RUN], samples[-LONGEST_RUN:]
    smoother.fold(old, out_of_sight(smoother.belief.state, staying))
