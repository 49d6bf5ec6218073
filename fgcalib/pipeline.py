"""The one pipeline: detect, initialise, solve, assess."""

import sys
from dataclasses import asdict, replace
from typing import Any

from threadpoolctl import threadpool_limits

from fgcalib import __version__
from fgcalib.assess.assemble import assemble, noise_of
from fgcalib.assess.describe_robot import correction_of
from fgcalib.assess.warnings import (
    dropped_views,
    outlier_warnings,
    rig_warnings,
    with_overall_warnings,
)
from fgcalib.common.progress import Progress, silent
from fgcalib.data.options import Options
from fgcalib.data.recording import Recording
from fgcalib.data.result import Result
from fgcalib.errors import InputError
from fgcalib.estimate.fit import Fit, fit
from fgcalib.estimate.prepare import detect_targets
from fgcalib.estimate.selection import SelectedModel, select_model
from fgcalib.estimate.widen import widen, with_widening_of
from fgcalib.robot.clock import Clock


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
    options = options or Options()
    recording = detect_targets(recording, progress)
    if options.trust_robot and (
        recording.kinematics or any(v.station is None for v in recording.views)
    ):
        raise InputError(
            "A trusted robot's poses are held, so neither its kinematics nor a clock offset can be "
            "estimated. Leave out --trust-robot."
        )
    # The matrices are small, and waking threads for them costs more than it gains.
    with threadpool_limits(1, "blas"):
        fitted = fit(recording, options)
        selected = select_model(fitted.solution, recording.kinematics, options, progress)
        result = _result(fitted, selected, options)
    return with_overall_warnings(
        replace(result, provenance=_provenance(fitted.start.recording, options)), options
    )


def _result(fitted: Fit, selected: SelectedModel, options: Options) -> Result:
    recording, solution, widening = fitted.start.recording, selected.stages.final, 1.0
    solution = with_widening_of(fitted.solution, solution)
    if not options.quick or isinstance(solution.model.robot, Clock):
        solution, widening = widen(solution)
    warnings = [
        *recording.warnings,
        *dropped_views(recording, solution.problem),
        *outlier_warnings(solution.model),
        *fitted.warnings,
        *rig_warnings(solution.problem),
        *selected.warnings,
    ]
    result = assemble(recording, solution.problem, solution.posterior, fitted.start.turns, warnings)
    held_out = {index: error.pixels for index, error in selected.view_errors.items()}
    return replace(
        result,
        noise=replace(noise_of(selected.stages.warped.problem), pixel=result.noise.pixel),
        validation=selected.validation and replace(selected.validation, widening=widening),
        correction=correction_of(solution) if selected.corrects else None,
        views=[
            replace(view, held_out_rms=squares**0.5) if (squares := held_out.get(index)) else view
            for index, view in enumerate(result.views)
        ],
    )


def _provenance(recording: Recording, options: Options) -> dict[str, Any]:
    versions = {"fgcalib": __version__, "python": sys.version.split()[0]}
    for name in ("numpy", "scipy", "cv2", "gtsam", "pycolmap"):
        if version := getattr(sys.modules.get(name), "__version__", None):
            versions[name] = str(version)
    return {"inputs": dict(recording.inputs), "options": asdict(options), "versions": versions}
