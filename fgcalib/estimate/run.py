"""The one estimator: fit a recording, choose its model, and check that against the data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from fgcalib.common.progress import Progress, silent
from fgcalib.common.singular import refusing_singular
from fgcalib.data.options import Options
from fgcalib.data.recording import Recording
from fgcalib.data.result import Validation
from fgcalib.errors import Notice, UndeterminedError
from fgcalib.estimate.continuity import is_continuous
from fgcalib.estimate.determined import check_cameras
from fgcalib.estimate.fit import fit
from fgcalib.estimate.selection import choose_model
from fgcalib.estimate.start import Start
from fgcalib.estimate.validation import validate
from fgcalib.estimate.widen import Widening, has_known_correlations, widen
from fgcalib.graph.sensor import PredictionError
from fgcalib.links.reported import ReportedLink, reported_links
from fgcalib.links.systematic import error_choices
from fgcalib.solve.problem import Solution

_NOT_VALIDATED = Notice(
    "not-validated",
    "Without a fifth of the views the rest determine no calibration, so nothing could be "
    "held out to check it. Add views, with rotations about different axes.",
)


@dataclass(frozen=True, eq=False)
class Estimated:
    start: Start
    solution: Solution

    warnings: Sequence[Notice]

    widening: float = 1.0
    """The `ratio` that resampling found."""
    validation: Validation | None = None
    view_errors: Mapping[int, PredictionError] = field(default_factory=dict)
    """The held-out errors by view."""


@refusing_singular()
def estimate(
    recording: Recording, options: Options, progress: Progress = silent, expected_stations: int = 0
) -> Estimated:
    """Of a detected recording. `expected_stations` is for a stream, which will bring more."""
    fitted = fit(recording, options)
    choice = error_choices(
        fitted.solution.problem, maps=options.error_map, expected_stations=expected_stations
    )
    chosen = choose_model(fitted.solution, choice)
    solution, widening = chosen.final, Widening(chosen.final.posterior)
    if solution.model.steps:  # the last poses now rest on fewer views
        check_cameras(solution)
    if not options.quick or expected_stations or has_known_correlations(solution):
        solution, widening = widen(solution)
    # Along one path, the slow errors of a sensor of poses pass for a link's.
    is_offered = not is_continuous(solution.model) or all(
        sensor.sees_points for sensor in solution.model.cameras
    )
    solution = _correcting_only(
        solution, lambda link: is_offered and bool(options.error_map or link.kinematics)
    )
    estimated = Estimated(fitted.start, solution, fitted.warnings(solution), widening.ratio)
    if options.quick or not any(sensor.tells_poses for sensor in solution.model.cameras):
        return estimated
    try:
        validated = validate(fitted.solution, chosen, choice, solution.model, progress)
    except UndeterminedError:
        return replace(estimated, warnings=[*estimated.warnings, _NOT_VALIDATED])
    if not validated.gains:
        solution = _correcting_only(solution, lambda link: bool(link.kinematics))
    return replace(
        estimated,
        solution=solution,
        validation=replace(validated.validation, widening=widening.factor),
        view_errors=validated.view_errors,
    )


def estimate_plainly(recording: Recording, options: Options) -> Estimated:
    """With Ulrich and Hillemann's model: a perfect board, and independent, isotropic errors."""
    targets = [replace(target, trust_scale=True) for target in recording.targets]
    fitted = fit(replace(recording, targets=targets), options)
    return Estimated(fitted.start, fitted.solution, fitted.warnings(fitted.solution))


def _correcting_only(solution: Solution, keeps: Callable[[ReportedLink], bool]) -> Solution:
    """With the correction of the other links withdrawn."""
    model = solution.model
    for link in reported_links(model):
        model = model.with_link(replace(link, corrects=link.corrects and keeps(link)))
    return replace(solution, problem=replace(solution.problem, model=model))
