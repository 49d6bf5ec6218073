"""Whether a stream's new views fit the estimate, perhaps after a slip of the wheels."""

from collections.abc import Sequence

import numpy as np

from fgcalib.common.geometry import pose_difference
from fgcalib.data.recording import Recording, View
from fgcalib.errors import Notice
from fgcalib.online.arrival import Arrival, locate_and_compare
from fgcalib.online.belief import Belief
from fgcalib.online.bumps import SuspectRun
from fgcalib.online.keyframes import Keyframe
from fgcalib.online.ledger import Decision
from fgcalib.online.thresholds import TRACKING
from fgcalib.sensors.pnp import why_unlocatable
from fgcalib.solve.pose_outliers import pose_outlier_limit

_SAME_PLACE = 0.5  # radians and metres. One small marker tells no better where the base is.


def undetected(view: View) -> Notice | None:
    readings = view.measurement if view.point_ids is None else view.point_ids
    is_empty = readings is not None and not len(readings)
    return Notice("not-detected", view.problem or "no points were seen") if is_empty else None


def unusable(rig: Recording, keyframe: Keyframe) -> Notice | None:
    """Why a view tells nothing, whatever the estimate is."""
    ids, board = keyframe.view.point_ids, rig.targets[keyframe.view.target].board
    if nothing := undetected(keyframe.view):
        return nothing
    if (
        board
        and len(board.points) > 1
        and ids is not None
        and (reason := why_unlocatable(board.points[ids]))
    ):
        return Notice("bad-view", reason)
    return None


def gated(belief: Belief, decisions: Sequence[Decision], run: SuspectRun) -> list[Arrival]:
    """Of views at one station, those to add. Those that do not fit get their rejection."""
    gate = pose_outlier_limit(belief.count)

    def fits(found: Arrival | Notice) -> bool:
        return isinstance(found, Arrival) and found.chi_square <= gate

    found = [locate_and_compare(belief, decision.keyframe) for decision in decisions]
    located = [each for each in found if isinstance(each, Arrival)]
    if located and not any(map(fits, found)) and (slipping := belief.slipping(located[0].keyframe)):
        others = [locate_and_compare(slipping, decision.keyframe) for decision in decisions]
        if _agree(
            [each for each in others if isinstance(each, Arrival) and fits(each)], len(located)
        ):
            decisions[0].events.append(_slip(decisions[0].keyframe, located[0].chi_square))
            found = others
    arrivals = []
    for decision, arrival in zip(decisions, found, strict=True):
        if isinstance(arrival, Notice):
            decision.rejection, decision.is_gross = arrival, True
            continue
        decision.keyframe = arrival.keyframe
        run.add(arrival)
        if not fits(arrival):
            reason = f"its pose is {np.sqrt(arrival.chi_square):.0f} σ from what is expected"
            decision.rejection = Notice("pose-mismatch", reason)
            decision.is_gross = arrival.chi_square > TRACKING.gross_ratio * gate
        elif not decision.repeated:
            arrivals.append(arrival)
    return arrivals


def _slip(keyframe: Keyframe, chi_square: float) -> Notice:
    return Notice(
        "odometry-jump",
        f"The odometry's step to {keyframe.view.name} is {np.sqrt(chi_square):.0f} σ from what the "
        "view shows, and was left out. A wheel slipped, or the base took another way.",
    )


def _agree(arrivals: Sequence[Arrival], count: int) -> bool:
    """Whether most of `count` views put the base at about one place. Misread ids do not."""
    stops = np.array([list(arrival.local.values()) for arrival in arrivals])
    if 2 * len(stops) <= count:
        return False
    return bool(np.median(np.abs(pose_difference(stops[0], stops)).max(axis=(1, 2))) < _SAME_PLACE)
