"""The full run's model: extended, tried on held-out views, and kept only where it gains."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from fgcalib.common.progress import Progress
from fgcalib.data.options import Options
from fgcalib.data.result import HeldOutError, Validation
from fgcalib.errors import Notice, UndeterminedError
from fgcalib.estimate.extensions import (
    ModelStages,
    RobotModelChoice,
    warped_boards,
    with_robot,
    with_warps,
)
from fgcalib.estimate.held_out import PredictionError, held_out_errors, pooled
from fgcalib.estimate.learn_map import learn_map
from fgcalib.estimate.thresholds import MODEL_CHOICE
from fgcalib.estimate.validation import folds_of, refit_without
from fgcalib.robot.kinematics import Kinematics
from fgcalib.robot.link_errors import LinkErrors
from fgcalib.solve.batch import solve
from fgcalib.solve.problem import Solution


@dataclass(frozen=True, eq=False)
class SelectedModel:
    stages: ModelStages
    corrects: bool
    """Whether the final stage's robot model is worth applying."""
    validation: Validation | None = None
    view_errors: Mapping[int, PredictionError] = field(default_factory=dict)
    """By view, of the result as it is best used."""
    warnings: Sequence[Notice] = ()


def select_model(
    plain: Solution, kinematics: Kinematics | None, options: Options, progress: Progress
) -> SelectedModel:
    uncertain = plain.model.robot_poses == "uncertain" and plain.model.robot is None
    links = LinkErrors.separable(kinematics) if kinematics and uncertain else None
    choice, warps = RobotModelChoice(links), [] if options.quick else warped_boards(plain)
    warped = solve(with_warps(plain.problem, warps)) if warps else plain
    learned = None
    enough = (
        len(set(map(warped.model.first_visit, warped.model.used_stations())))
        >= MODEL_CHOICE.min_map_stations
    )
    if options.error_map and not options.quick and uncertain and enough and not kinematics:
        learned = learn_map(warped)
        choice = replace(choice, error_map=learned.evidence > MODEL_CHOICE.min_map_evidence)
    stages = ModelStages(plain, warped, with_robot(warped, choice, learned))
    if options.quick:
        return SelectedModel(stages, corrects=choice.kinematics is not None)
    try:
        return _validated(stages, choice, progress)
    except UndeterminedError:
        message = (
            "Without a fifth of the views the rest determine no calibration, so nothing could be "
            "held out to check it. Add views, with rotations about different axes."
        )
        return SelectedModel(
            stages, choice.kinematics is not None, warnings=[Notice("not-validated", message)]
        )


def _validated(stages: ModelStages, choice: RobotModelChoice, progress: Progress) -> SelectedModel:
    everything = stages.final.model
    folds = folds_of(everything)
    view_errors: dict[tuple[str, bool], dict[int, PredictionError]] = {}
    for number, fold in enumerate(folds):
        progress("Validating", number, len(folds))
        refit = refit_without(stages, choice, fold)
        known: dict[tuple[Solution, bool], dict[int, PredictionError]] = {}
        for stage, corrected in (
            ("plain", False),
            ("warped", False),
            ("final", False),
            ("final", True),
        ):
            solution = getattr(refit, stage)
            key = solution, corrected and solution is not refit.warped
            if key not in known:
                known[key] = held_out_errors(solution, everything, fold, corrected=key[1])
            view_errors.setdefault((stage, corrected), {}).update(known[key])
    progress("Validating", len(folds), len(folds))
    errors = {key: pooled(by_view) for key, by_view in view_errors.items()}
    gains = _size(errors["final", True]) < (1.0 - MODEL_CHOICE.min_correction_gain) * _size(
        errors["warped", False]
    )
    corrects = choice.kinematics is not None or (choice.error_map and gains)
    validation = Validation(
        folds=len(folds),
        without_correction=errors["final", False],
        with_correction=errors["final", True] if corrects else None,
        plain_model=errors["plain", False],
    )
    return SelectedModel(stages, corrects, validation, view_errors["final", corrects])


def _size(error: HeldOutError) -> float:
    return error.metres if error.pixels is None else error.pixels
