"""A batch estimate as a `Result`, with the warnings about its views and its rig."""

from dataclasses import replace

from fgcalib.assess.assemble import assemble
from fgcalib.assess.links import drift_warnings
from fgcalib.assess.path import path_warnings
from fgcalib.assess.warnings import dropped_views, outlier_warnings, rig_warnings
from fgcalib.data.result import Result
from fgcalib.estimate.extensions import unused_factors
from fgcalib.estimate.run import Estimated


def result_of(estimated: Estimated) -> Result:
    recording, problem = estimated.start.recording, estimated.solution.problem
    warnings = [
        *recording.warnings,
        *dropped_views(recording, problem),
        *outlier_warnings(problem.model),
        *estimated.warnings,
        *rig_warnings(problem),
        *unused_factors(problem.model, estimated.solution.linear.system.graph.keys()),
        *drift_warnings(recording, problem),
        *path_warnings(recording, problem.model),
    ]
    result = assemble(
        recording,
        problem,
        estimated.solution.posterior,
        estimated.start.turns,
        warnings,
    )
    squares = {index: error.pixels for index, error in estimated.view_errors.items()}
    views = [
        replace(view, held_out_rms=square**0.5) if (square := squares.get(index)) else view
        for index, view in enumerate(result.views)
    ]
    return replace(result, validation=estimated.validation, views=views)
