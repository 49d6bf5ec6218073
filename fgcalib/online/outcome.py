"""The tracker's state as a `Result`."""

from dataclasses import replace

from fgcalib.assess.assemble import assemble
from fgcalib.assess.warnings import dropped_views, outlier_warnings, rig_warnings
from fgcalib.data.result import Result
from fgcalib.errors import Notice, UndeterminedError
from fgcalib.online.belief import with_keyframes
from fgcalib.online.restart import as_recording, renumbered
from fgcalib.online.smoother import Smoother
from fgcalib.online.tracker import Tracker
from fgcalib.solve.linear import LinearSystem
from fgcalib.solve.problem import Problem


def result_of(tracker: Tracker, smoother: Smoother, history: list[Notice]) -> Result:
    """It lists the views that are not marginalised yet, and the latest that were not used."""
    if not smoother.keyframes:
        raise UndeterminedError(
            "No view has been used yet, so the prior is all there is.", code="too-few-views"
        )
    first = min(smoother.keyframes) if smoother.marginal_prior else 0
    unused = {
        keyframe.number: (keyframe, why)
        for keyframe, why in tracker.rejected
        if keyframe.number >= first
    }
    listed = {number: keyframe for number, (keyframe, _) in unused.items()} | smoother.keyframes
    numbers = {number: index for index, number in enumerate(sorted(listed))}
    keyframes = [
        replace(listed[number], number=index, view=replace(listed[number].view, station=index))
        for number, index in numbers.items()
    ]
    used = [keyframes[numbers[number]] for number in smoother.keyframes]
    belief, state = smoother.belief, renumbered(smoother.state(), numbers)
    levels = belief.noise.levels
    posterior = LinearSystem(smoother.graph(state, belief.noise, used)).solve(levels).posterior

    stations = with_keyframes(belief.model, keyframes).stations
    model = replace(belief.model_of(used), stations=stations)
    reasons = {numbers[n]: why for n, (_, why) in unused.items() if n not in smoother.keyframes}
    problem = Problem(model, state, levels, rejected=reasons)
    recording = as_recording(tracker.rig, keyframes)
    warnings = [
        *history,
        *dropped_views(recording, problem),
        *outlier_warnings(model),
        *tracker.warnings,
        *rig_warnings(problem),
    ]
    if smoother.marginal_prior:
        message = (
            f"Only the latest {len(used)} views are listed and enter the reprojection error. The "
            "calibration also rests on earlier views or on the prior."
        )
        warnings.append(Notice("views-folded", message))
    return assemble(recording, problem, posterior, {s.number: s.turn for s in used}, warnings)
