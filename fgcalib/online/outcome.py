"""The tracker's state as a `Result`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fgcalib.assess.assemble import assemble
from fgcalib.assess.warnings import dropped_views, outlier_warnings, rig_warnings
from fgcalib.data.result import Result, TargetResult
from fgcalib.errors import Notice, UndeterminedError
from fgcalib.estimate.widen import widened_by
from fgcalib.graph.build import build_graph
from fgcalib.graph.keys import retracted
from fgcalib.online.keyframes import in_order, with_keyframes
from fgcalib.online.smoother import Smoother
from fgcalib.online.tracker import Tracker
from fgcalib.online.window import Window
from fgcalib.solve.linear import LinearSystem
from fgcalib.solve.problem import Problem


def result_of(
    tracker: Tracker, window: Window, smoother: Smoother, history: list[Notice]
) -> Result:
    """It lists the views of the window, and the latest that were not used."""
    if not window.keyframes:
        raise UndeterminedError(
            "No view has been used yet, so the prior is all there is.", code="too-few-views"
        )
    window, has_prior = window.at(smoother.state()), window.model.prior is not None
    first = window.keyframes[0].number if has_prior else 0
    reasons = {k.number: why for k, why in tracker.ledger.rejected if k.number >= first}
    if tracker.timeline:  # of frames on the move, only the keyframes that were used are listed
        reasons = {}
    # Those views may date from before the stations were last numbered.
    spare = max(window.stations) + 1
    unused = [
        replace(k, way={}).at_station(spare + n)
        for n, (k, _) in enumerate(tracker.ledger.rejected)
        if k.number in reasons
    ]
    listed = in_order(unused, window.keyframes)
    indices = {keyframe.number: index for index, keyframe in enumerate(listed)}
    used = [replace(keyframe, number=indices[keyframe.number]) for keyframe in window.keyframes]
    state = window.state
    whole, model = (
        with_keyframes(window.problem().model, listed),
        with_keyframes(window.model, used),
    )
    model = replace(model, stations=whole.stations, links=whole.links)
    linear = LinearSystem(build_graph(model, state, window.noise)).solve(window.noise)
    posterior = linear.posterior
    if model.clock:  # older stops and landmarks have not followed the newest views yet
        state = retracted(state, linear.steps())
    rejected = {indices[n]: why for n, why in reasons.items() if indices[n] not in model.views}
    problem = Problem(model, state, window.noise, rejected=rejected)
    posterior = widened_by(window.widening, model, posterior)
    recording = replace(tracker.rig, views=[keyframe.view for keyframe in listed])
    warnings = [
        *history,
        *dropped_views(recording, problem),
        *outlier_warnings(model),
        *tracker.warnings,
        *rig_warnings(problem),
    ]
    if has_prior:
        message = (
            f"Only the latest {len(used)} views are listed and enter the reprojection error. The "
            "calibration also rests on earlier views or on the prior."
        )
        warnings.append(Notice("views-folded", message))
    turns = {keyframe.number: keyframe.turn for keyframe in used}
    result = assemble(recording, problem, posterior, turns, warnings)
    return _with_targets(result, list(tracker.markers.retired.values()))


def _with_targets(result: Result, retired: Sequence[TargetResult]) -> Result:
    """With markers that have left the graph. Their correlations with the rest are not known."""
    if not retired:
        return result
    posterior, size = result.posterior, 6 * len(retired)
    covariance = np.pad(posterior.shared_covariance, (0, size))
    for start, target in zip(
        range(len(covariance) - size, len(covariance), 6), retired, strict=True
    ):
        covariance[start : start + 6, start : start + 6] = target.covariance
    posterior = replace(
        posterior,
        shared={**posterior.shared, **{f"target:{target.name}": 6 for target in retired}},
        shared_covariance=covariance,
        gain=np.pad(posterior.gain, ((0, 0), (0, 0), (0, size))),
    )
    return replace(result, targets=[*result.targets, *retired], posterior=posterior)
