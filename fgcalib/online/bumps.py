"""Telling a bumped camera or target from noise, from outliers and from each other."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, invert, rotation_angle
from fgcalib.common.messages import degrees, millimetres
from fgcalib.errors import Notice
from fgcalib.online.belief import CAMERA, TARGET, Belief
from fgcalib.online.innovation import Innovation, innovation_chi_square, innovation_of
from fgcalib.online.locate import LocatedKeyframe
from fgcalib.online.thresholds import BUMPS
from fgcalib.online.visited import Region
from fgcalib.robot.repeats import same_pose
from fgcalib.targets.board import Symmetry


class InnovationHistory:
    """Whether the errors of the latest hundred views or so look like independent noise."""

    def __init__(self) -> None:
        self._last = np.zeros(6)
        self._sums = np.zeros(4)

    def add(self, innovation: Innovation) -> None:
        # Scaled to its chi-square, so that the first, uncertain predictions do not dominate.
        error = innovation.pose_rows[:, -1]
        error = error * np.sqrt(innovation.chi_square / max(float(error @ error), 1e-12))
        self._sums = 0.99 * self._sums + (error @ self._last, error @ error, 6.0, 1.0)
        self._last = error

    @property
    def _autocorrelation(self) -> float:
        """The correlation between successive views."""
        return float(np.clip(self._sums[0] / max(self._sums[1], 1e-12), 0.0, 0.99))

    @property
    def is_steady(self) -> bool:
        return bool(self._sums[1] < 1.4 * self._sums[2]) and self._autocorrelation < 0.25

    @property
    def widening(self) -> float:
        """The factor by which σ is too small, if the errors are a first-order process."""
        correlation = self._autocorrelation if self._sums[3] > 25.0 else 0.0
        return float(np.sqrt((1.0 + correlation) / (1.0 - correlation)))


class Bump(NamedTuple):
    key: int | None
    """The variable that moved. None if both did, or if the views cannot tell."""
    belief: Belief
    """From before, with that variable about where it is now."""
    innovations: list[Innovation]
    """The views since."""


class _Explanation(NamedTuple):
    misfit: float
    bump: Bump


@dataclass(eq=False)
class SuspectRun:
    """Views with large innovations against the belief from before the first of them."""

    before: Belief
    region: Region
    steady: bool
    """Whether the errors before were plain noise."""
    first: int
    """The number of that view."""
    symmetries: list[Symmetry]
    members: list[tuple[LocatedKeyframe, Innovation]] = field(default_factory=list)
    _calm: int = 0
    _length: int = 0

    @property
    def is_over(self) -> bool:
        return self._calm >= BUMPS.calm_views or self._length >= BUMPS.max_views

    def add(self, located: LocatedKeyframe, innovation: Innovation) -> Bump | None:
        """Take the next view, as examined against `before`."""
        pose = located.keyframe.reported
        if any(same_pose(member.keyframe.reported, pose) for member, _ in self.members):
            return None
        self._length += 1
        if innovation.chi_square < BUMPS.suspect_chi_square:
            self._calm += 1
            return None
        self._calm = 0
        self.members.append((located, innovation))
        if len(self.members) < BUMPS.min_views:
            return None
        bump = self._explain(self.members)
        # One of them may be a bad view, or have been taken while things moved.
        for left_out in range(len(self.members) - 1 if len(self.members) > BUMPS.min_views else 0):
            bump = bump or self._explain(self.members[:left_out] + self.members[left_out + 1 :])
        if bump and self._began_earlier(bump):
            del self.members[0]
            return None
        return bump

    def _began_earlier(self, bump: Bump) -> bool:
        """Whether the run's first view was large by chance, and fits the rig as it was."""
        first = self.members[0][1]
        if bump.innovations[0].keyframe.number != first.keyframe.number:
            return False
        free = (
            [bump.key] if bump.key else [k for k in (CAMERA, TARGET) if k in self.before.posterior]
        )
        misfits = [_misfit(bump.belief, bump.innovations[start:], free) for start in (0, 1)]
        return misfits[0] - misfits[1] > first.chi_square

    def _explain(self, members: list[tuple[LocatedKeyframe, Innovation]]) -> Bump | None:
        count = len(members)
        allowances = [
            self.region.allowance(innovation.keyframe.reported) for _, innovation in members
        ]
        excess = np.divide([innovation.chi_square for _, innovation in members], allowances)
        least = (
            BUMPS.min_steady_chi_square
            if self.steady and count >= BUMPS.min_steady_views
            else BUMPS.min_chi_square
        )
        if np.median(excess) < (
            BUMPS.min_far_chi_square if np.median(allowances) > BUMPS.far_allowance else least
        ):
            return None
        keys = [key for key in (CAMERA, TARGET) if key in self.before.posterior]
        try:
            explanations = [self._moving(key, members) for key in keys]
        except np.linalg.LinAlgError:  # one of the views is degenerate
            return None
        best, *others = sorted(explanations, key=lambda explanation: explanation.misfit)
        unmoved = _misfit(self.before, [innovation for _, innovation in members], [])
        scatter = max(best.misfit / (6.0 * (count - 1)), 1.0)
        if others:
            both = _misfit(best.bump.belief, best.bump.innovations, keys)
            scatter_both = max(both / (6.0 * (count - 2)), 1.0)
            if best.misfit - both > 2.0 * BUMPS.margin_chi_square * scatter_both:
                is_bump = (
                    _is_consistent(both, count - 2, unmoved) and count >= BUMPS.undecided_views
                )
                return best.bump._replace(key=None) if is_bump else None
        if not _is_consistent(best.misfit, count - 1, unmoved):
            return None
        if all(other.misfit - best.misfit > BUMPS.margin_chi_square * scatter for other in others):
            return best.bump
        return best.bump._replace(key=None) if count >= BUMPS.undecided_views else None

    def _moving(self, key: int, members: list[tuple[LocatedKeyframe, Innovation]]) -> _Explanation:
        """A bump can be large, so the views are compared about where the newest one puts it."""
        newest = members[-1][1]
        belief = self.before.moved(
            key, self.before.implied(key, newest.keyframe.reported, newest.seen)
        )
        innovations = [innovation_of(belief, located, self.symmetries) for located, _ in members]
        return _Explanation(_misfit(belief, innovations, [key]), Bump(key, belief, innovations))


def _is_consistent(misfit: float, views: int, unmoved: float) -> bool:
    """A gross bump needs no close fit: a real robot's later poses are often its worse ones."""
    return misfit < min(
        max(BUMPS.consistent_chi_square * views, 0.01 * unmoved),
        4.0 * BUMPS.consistent_chi_square * views,
    )


def _misfit(belief: Belief, innovations: list[Innovation], free: list[int]) -> float:
    """The views' joint chi-square if the variables `free` may be anywhere."""
    rows = np.vstack([innovation.pose_rows for innovation in innovations])
    if free:
        loose = np.hstack([rows[:, belief.posterior.slices[key]] for key in free])
        rows = np.linalg.qr(loose, mode="complete")[0][:, loose.shape[1] :].T @ rows
    return innovation_chi_square(rows, belief.posterior.shared_covariance)


def bump_notice(key: int, before: Array, after: Array, first: int) -> Notice:
    name, other = ("camera", "target") if key == CAMERA else ("target", "camera")
    motion = invert(before) @ after
    return Notice(
        f"{name}-moved",
        f"The {name} moved in its mount before view {first}, by "
        f"{millimetres(float(np.linalg.norm(motion[:3, 3])))} and "
        f"{degrees(float(rotation_angle(motion)))}. Its pose is estimated anew from the views "
        f"since; what was known of the {other} is kept. Check its fastening.",
    )
