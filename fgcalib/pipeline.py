"""The one pipeline: detect, initialise, solve, assess."""

import sys
from dataclasses import asdict, replace
from typing import Any

from threadpoolctl import threadpool_limits

from fgcalib import __version__
from fgcalib.assess.links import with_unused_links
from fgcalib.assess.outcome import result_of
from fgcalib.assess.warnings import (
    with_overall_warnings,
)
from fgcalib.common.progress import Progress, silent
from fgcalib.common.singular import refusing_singular
from fgcalib.data.frame_tree import FrameTree, named_frames, without_unused_links
from fgcalib.data.options import Options
from fgcalib.data.recording import Recording
from fgcalib.data.result import Result
from fgcalib.errors import InputError
from fgcalib.estimate.prepare import detect_targets
from fgcalib.estimate.run import estimate
from fgcalib.graph.own_factors import own_parts
from fgcalib.graph.solved import FactorGraph, factor_graph_of
from fgcalib.solve.problem import Problem


def calibrate(
    recording: Recording, options: Options | None = None, progress: Progress = silent
) -> Result:
    """Calibrate a recording.

    Args:
        progress: called with a stage's label, the steps done and the steps in all.

    Raises:
        InputError: the input is unusable, or contradicts itself.
        UndeterminedError: it does not determine a calibration.
    """
    return _calibrated(recording, options or Options(), progress)[0]


def calibrate_graph(
    recording: Recording, options: Options | None = None, progress: Progress = silent
) -> tuple[Result, FactorGraph]:
    """`calibrate`, with the graph that it solved."""
    result, problem = _calibrated(recording, options or Options(), progress)
    return result, factor_graph_of(problem.model, problem.state, problem.noise)


@refusing_singular()
def _calibrated(
    recording: Recording, options: Options, progress: Progress
) -> tuple[Result, Problem]:
    own_parts(recording)  # a wrong name is refused before the slow work
    recording = detect_targets(recording, progress)
    tree = FrameTree.of(without_unused_links(recording))
    if options.trust_robot and (
        any(link.kinematics for link in tree.links)
        or any(v.station is None for v in recording.views)
    ):
        raise InputError(
            "A trusted robot's poses are held, so neither its kinematics nor a clock offset can be "
            "estimated. Leave out --trust-robot."
        )
    if options.trust_robot and (recording.orientation_only or tree.numbers("odometry")):
        raise InputError(
            "Odometry and orientations alone are no poses that could be held. Leave out "
            "--trust-robot."
        )
    # The matrices are small, and waking threads for them costs more than it gains.
    with threadpool_limits(1, "blas"):
        estimated = estimate(recording, options, progress)
        result = with_unused_links(result_of(estimated), recording)
    provenance = _provenance(estimated.start.recording, options)
    result = replace(result, provenance=provenance, frame_names=named_frames(recording))
    return with_overall_warnings(result, options), estimated.solution.problem


def _provenance(recording: Recording, options: Options) -> dict[str, Any]:
    versions = {"fgcalib": __version__, "python": sys.version.split()[0]}
    for name in ("numpy", "scipy", "cv2", "gtsam", "pycolmap"):
        if version := getattr(sys.modules.get(name), "__version__", None):
            versions[name] = str(version)
    return {"inputs": dict(recording.inputs), "options": asdict(options), "versions": versions}
