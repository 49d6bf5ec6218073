"""Explaining views that do not fit their robot pose by the pose that they do fit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.messages import listing
from fgcalib.data.recording import Recording
from fgcalib.errors import InputError, Notice
from fgcalib.initialise.disagreement import flipped_views
from fgcalib.initialise.loop import Loop, LoopFit
from fgcalib.initialise.pairs import Pair, Reports, least_views
from fgcalib.initialise.rig import Rig
from fgcalib.initialise.seeds import fit_loop
from fgcalib.initialise.thresholds import MISFIT

SHIFTS = (1, -1, 2, -2)
_MIN_MOVED = 3
_SEARCHED_VIEWS = 200


def explain_outliers(recording: Recording, pair: Pair, rig: Rig) -> dict[int, Notice]:
    """By view: why each of the pair's outliers does not fit."""
    fit, stations = rig.fits[pair], range(len(recording.stations))
    anywhere = replace(pair, views=stations, stations=stations, seen=pair.seen[[0] * len(stations)])
    everywhere = rig.loop(anywhere)
    robot = everywhere.robot
    outliers = np.flatnonzero(~fit.inliers).tolist()
    timed = recording.views[pair.views[0]].time is not None
    # Two similar poses that are swapped fit only a little worse than the rest.
    suspects = np.argsort(-fit.misfits)[: np.count_nonzero(fit.misfits > 2.0 * fit.misfit)].tolist()
    fitting = {} if timed else _fitting_stations(pair, everywhere, fit, suspects[:_SEARCHED_VIEWS])
    moves = {pair.stations[number]: station for number, station in fitting.items()}
    shifts = [station - paired for paired, station in moves.items()]
    misplaced = [
        number
        for number, other in fitting.items()
        if moves.get(other) == pair.stations[number]
        or shifts.count(other - pair.stations[number]) >= _MIN_MOVED
    ]
    outliers = sorted({*outliers, *misplaced})
    flipped, reasons = flipped_views(rig.loop(pair), fit), {}
    for number in outliers:
        paired, other = pair.stations[number], fitting.get(number)
        if flipped[number] and other is None:
            reason = Notice("tilt-flipped", "the marker's tilt is flipped")
        elif not timed and paired > 0 and np.allclose(robot[paired], robot[paired - 1], atol=1e-4):
            reason = Notice("stale-pose", "its robot pose repeats the one before")
        elif other is None:
            what = "does not fit the robot's pose at its time" if timed else "fits no robot pose"
            reason = Notice("pose-mismatch", f"it {what}")
        elif moves.get(other) == paired:
            partner = recording.views[pair.views[pair.stations.index(other)]].label
            reason = Notice("swapped-views", f"it is swapped with {partner}")
        else:
            # A missing row shifts a run of views. Single ones were only read at a wrong moment.
            is_run = any(moves.get(paired + step) == other + step for step in (-1, 1))
            code = "out-of-step" if is_run else "pose-mismatch"
            better = _robot_pose(recording, other)
            reason = Notice(code, f"it fits {better}, not its own, pose {paired + 1}")
        reasons[pair.views[number]] = reason
    return reasons


def _fitting_stations(
    pair: Pair, everywhere: Loop, fit: LoopFit, numbers: list[int]
) -> Mapping[int, int]:
    fitting = {}
    for number in numbers:
        seen = np.broadcast_to(pair.seen[number], everywhere.seen.shape)
        misfits = _misfits(replace(everywhere, seen=seen), fit)
        if misfits.min() <= min(fit.limit, fit.misfits[number] / 2.0):
            fitting[number] = int(misfits.argmin())
    return fitting


def pairing_error(
    recording: Recording, pair: Pair, reports: Reports, *, is_inconsistent: bool
) -> InputError | None:
    """The refusal for a recording in which another pairing explains clearly more views.

    Counting matters, not just the typical misfit: where the robot moves in equal steps, most
    views fit the neighbouring pose perfectly, with a wrong hand-eye pose. A recording that is
    `hopeless` as it stands needs no such gain, only a pairing that fits.
    """
    stations, pair = np.array(pair.stations), replace(pair, measured=False)  # rough fits will do
    names = [recording.views[index].name for index in pair.views]
    places = [recording.views[index].label for index in pair.views]
    pairings = [(f"shifted by {abs(shift)}", stations + shift) for shift in SHIFTS]
    for labels in (names, (stations + 1).astype(str), stations.astype(str)):
        order = np.argsort(labels)
        if (order != np.arange(len(order))).any() and (is_inconsistent or pair.has_closed_form):
            label = "as if one side were sorted as text (1, 10, 2)"
            pairings += [(label, stations[order]), (label, stations[np.argsort(order)])]
    given_loop = pair.loop(reports)
    given_fit = fit_loop(given_loop)
    earlier, rows = pair.motion_ends if pair.motions else (np.arange(len(stations)),) * 2
    # A slip part-way through leaves only a part of the views in step with any one shift.
    share = 0.35 if len(stations) >= 12 else 0.5
    best: tuple[int, str, list[str]] = (-len(stations) if is_inconsistent else 1, "", [])
    for label, other in pairings:
        exists = (other >= 0) & (other < len(recording.stations))
        valid = exists[earlier] & exists[rows]
        if valid.sum() <= least_views(pair):
            continue
        loop = replace(pair, stations=np.where(exists, other, stations).tolist()).loop(reports)
        fit = fit_loop(loop.subset(valid), share)
        if not loop.has_closed_form and MISFIT.clearly_better * fit.misfit > given_fit.misfit:
            continue  # a search has more unknowns, and fits a few views by chance
        limit = max(MISFIT.paired_ratio * min(fit.misfit, given_fit.misfit), MISFIT.min_paired)
        in_step, moved = (_misfits(pairing, fit) <= limit for pairing in (given_loop, loop))
        before = np.minimum(given_fit.misfits, _misfits(loop, given_fit)) <= limit
        gain, moved = int((in_step | moved).sum() - before.sum()), moved & ~in_step
        slipped = int((before & moved & ~given_fit.inliers).sum())
        if slipped > MISFIT.max_out_of_step_share * len(stations):
            gain = max(gain, slipped)
        if gain > best[0] and moved.sum() >= _MIN_MOVED and fit.misfit < MISFIT.max_other_pairing:
            best = (
                gain,
                label,
                [f"{places[n]} fits {_robot_pose(recording, other[n])}" for n in rows[moved]],
            )
    if not best[1]:
        return None
    return InputError(
        f"The views and the robot poses are out of step, {best[1]}: {listing(best[2], 3)}. Poses "
        "count from 1. Look for a missing or extra image or pose, or a pose that was read "
        "before the robot had moved.",
        code="out-of-step",
    )


def _robot_pose(recording: Recording, station: int) -> str:
    places = recording.robot_pose_file.places if recording.robot_pose_file else ()
    return f"robot pose {station + 1}" + (f" ({places[station]})" if places else "")


def _misfits(loop: Loop, fit: LoopFit) -> Array:
    misfits: Array = loop.with_links_of(fit).misfits(*fit.hypothesis)[0].min(axis=1)
    return misfits
