"""A stream's answer: the calibration as it stands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from fgcalib.assess.assemble import camera_result, noise_of, target_result
from fgcalib.assess.links import every_link, link_results
from fgcalib.assess.warnings import tolerance_failures
from fgcalib.data.options import Options
from fgcalib.data.recording import Recording
from fgcalib.data.result import CameraResult, LinkResult, Noise, TargetResult
from fgcalib.errors import Notice
from fgcalib.estimate.widen import widened_by
from fgcalib.graph.keys import Key
from fgcalib.online.tracker import Tracker
from fgcalib.solve.problem import Problem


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


def update_of(tracker: Tracker, rig: Recording, options: Options) -> Update:
    """Without the count of views, and without what concerns only the latest one."""
    within = False if options.rotation_tolerance or options.translation_tolerance else None
    if tracker.tracked is None:
        reasons = tracker.waiting_reasons
        return Update(status="waiting", views=0, within_tolerance=within, warnings=reasons)
    window, belief = tracker.tracked[0], tracker.tracked[1].belief
    latest = {keyframe.pair: keyframe for keyframe in window.keyframes}
    # Earlier poses are in the result only, so that an answer stays short.
    shown = sorted(latest.values(), key=lambda keyframe: keyframe.number)
    model = replace(belief.model_of(shown), steps={})
    problem = Problem(model, belief.state, belief.noise)
    posterior = widened_by(window.widening, model, belief.posterior)
    cameras = [camera_result(problem, posterior, index) for index in range(len(model.cameras))]
    if within is not None:
        within = not (tracker.doubts or tolerance_failures(cameras, options))
    return Update(
        status="tracking",
        cameras=cameras,
        targets=[
            target_result(problem, posterior, index)
            for index in range(len(model.targets))
            if Key.TARGET(index) in posterior
        ],
        links=every_link(link_results(problem, posterior), rig) if shown else (),
        noise=noise_of(problem),
        views=0,
        within_tolerance=within,
        warnings=tracker.warnings,
    )
