"""The full run's model: extended, tried on held-out views, and kept only where it gains."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from fgcalib.common.progress import Progress
from fgcalib.data.options import Options
from fgcalib.data.result import HeldOutError, Validation
from fgcalib.errors import Notice, UndeterminedError
from fgcalib.estimate.extensions import Plan, Stages, warped_boards, with_robot, with_warps
from fgcalib.estimate.held_out import Miss, held_out_misses, pooled
from fgcalib.estimate.learn_map import learn_map
from fgcalib.estimate.validation import folds_of, refit_without
from fgcalib.robot.kinematics import Kinematics
from fgcalib.robot.link_errors import LinkErrors
from fgcalib.solve.batch import solve
from fgcalib.solve.problem import Solution

_MIN_MAP_STATIONS = 10
# Independent errors almost never reach this log likelihood ratio.
_MIN_EVIDENCE = 3.0
_MIN_GAIN = 0.05


@dataclass(frozen=True, eq=False)
class Refined:
    stages: Stages
    corrects: bool
    """Whether the final stage's robot model is worth applying."""
    validation: Validation | None = None
    misses: Mapping[int, Miss] = field(default_factory=dict)
    """By view, of the result as it is best used."""
    warnings: Sequence[Notice] = ()


def refine(
    plain: Solution, kinematics: Kinematics | None, options: Options, progress: Progress
) -> Refined:
    uncertain = plain.model.robot_poses == "uncertain" and plain.model.robot is None
    links = LinkErrors.separable(kinematics) if kinematics and uncertain else None
    plan, warps = Plan(links), [] if options.quick else warped_boards(plain)
    warped = solve(with_warps(plain.problem, warps)) if warps else plain
    learned = None
    enough = len(set(map(warped.model.place_of, warped.model.used_stations()))) >= _MIN_MAP_STATIONS
    if options.error_map and not options.quick and uncertain and enough and not kinematics:
        learned = learn_map(warped)
        plan = replace(plan, error_map=learned.evidence > _MIN_EVIDENCE)
    stages = Stages(plain, warped, with_robot(warped, plan, learned))
    if options.quick:
        return Refined(stages, corrects=plan.kinematics is not None)
    try:
        return _validated(stages, plan, progress)
    except UndeterminedError:
        message = (
            "Without a fifth of the views the rest determine no calibration, so nothing could be "
            "held out to check it. Add views, with rotations about different axes."
        )
        return Refined(
            stages, plan.kinematics is not None, warnings=[Notice("not-validated", message)]
        )


def _validated(stages: Stages, plan: Plan, progress: Progress) -> Refined:
    everything = stages.final.model
    folds = folds_of(everything)
    misses: dict[tuple[str, bool], dict[int, Miss]] = {}
    for number, fold in enumerate(folds):
        progress("Validating", number, len(folds))
        refit = refit_without(stages, plan, fold)
        known: dict[tuple[Solution, bool], dict[int, Miss]] = {}
        for stage, corrected in (
            ("plain", False),
            ("warped", False),
            ("final", False),
            ("final", True),
        ):
            solution = getattr(refit, stage)
            key = solution, corrected and solution is not refit.warped
            if key not in known:
                known[key] = held_out_misses(solution, everything, fold, corrected=key[1])
            misses.setdefault((stage, corrected), {}).update(known[key])
    progress("Validating", len(folds), len(folds))
    errors = {key: pooled(own) for key, own in misses.items()}
    gains = _size(errors["final", True]) < (1.0 - _MIN_GAIN) * _size(errors["warped", False])
    corrects = plan.kinematics is not None or (plan.error_map and gains)
    validation = Validation(
        folds=len(folds),
        without_correction=errors["final", False],
        with_correction=errors["final", True] if corrects else None,
        plain_model=errors["plain", False],
    )
    return Refined(stages, corrects, validation, misses["final", corrects])


def _size(error: HeldOutError) -> float:
    return error.metres if error.pixels is None else error.pixels
