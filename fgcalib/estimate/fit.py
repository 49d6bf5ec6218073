"""The plain fit: initialise and solve, then free what the solution contradicts."""

from dataclasses import dataclass, replace

import numpy as np

from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.options import Options
from fgcalib.data.recording import Recording
from fgcalib.errors import CalibrationError, InputError, Notice, UndeterminedError
from fgcalib.estimate.determined import check_determined
from fgcalib.estimate.extensions import with_extensions
from fgcalib.estimate.mirror import refuse_mirror_image
from fgcalib.estimate.prepare import detect_targets
from fgcalib.estimate.scale import (
    check_free_scales,
    check_scale,
    gross_scale_error,
    with_scale_risks,
)
from fgcalib.estimate.start import Start, initialise
from fgcalib.estimate.survey import check_surveys
from fgcalib.estimate.thresholds import DETERMINED
from fgcalib.graph.keys import Key
from fgcalib.graph.noise import NoiseGroup
from fgcalib.graph.predict import camera_intrinsics
from fgcalib.initialise.timing import naming_offsets
from fgcalib.sensors.depth_scale import with_needed_depth_scales
from fgcalib.sensors.lens_fit import contradicts_prior, without_supplied_intrinsics
from fgcalib.sensors.rigidity import check_rigidity
from fgcalib.solve.batch import solve
from fgcalib.solve.problem import Finding, Solution

_MAY_BE_THE_LENS = frozenset({"inconsistent-poses", "not-converged", "wrong-scale"})
_NAMED_MISTAKES = frozenset({"out-of-step", "format-contradicted", "inverted-poses", "wrong-mount"})
_SOUND_NOISE = {
    "pixel": DETERMINED.sound_pixel_noise,
    "robot_rotation": DETERMINED.sound_rotation_noise,
    "robot_translation": DETERMINED.sound_translation_noise,
}
_FOCAL_LENGTHS = (0.8, 1.5, 3.0, 6.0)  # in image widths


@dataclass(frozen=True, eq=False)
class Fit:
    start: Start
    solution: Solution
    findings: list[Finding]

    def warnings(self, final: Solution) -> list[Notice]:
        return [found if isinstance(found, Notice) else found(final) for found in self.findings]


def fit(recording: Recording, options: Options) -> Fit:
    """Solve a detected recording with independent robot errors.

    Wrong intrinsics make the robot look wrong, and small or distant targets do not reveal them
    by themselves. So a refusal, or a robot that seems poor, is tried with other intrinsics.
    """
    try:
        first = _fit(recording, options)
    except CalibrationError as error:
        if error.code in _MAY_BE_THE_LENS and (
            other := _with_other_intrinsics(recording, options, None)
        ):
            return other
        raise
    if _noise_excess(first.solution) <= 1.0:
        return first
    if other := _with_other_intrinsics(recording, options, first):
        return other
    if mistake := _hidden_size_error(recording, options, first):
        raise mistake
    return first


def _hidden_size_error(recording: Recording, options: Options, poor: Fit) -> InputError | None:
    """A wrong size and a wrong focal length hide each other, and leave a robot that seems poor."""
    views = poor.solution.model.views.values()
    has_boards = (
        all(v.pixels is not None and not poor.solution.model.has_landmarks(v) for v in views)
        and poor.solution.model.sees_whole_poses
    )
    if not has_boards or any(camera.unknown_scale for camera in recording.cameras):
        return None
    cameras = [replace(camera, unknown_scale=True) for camera in recording.cameras]
    try:
        freed = _fit(replace(recording, cameras=cameras), options).solution
    except CalibrationError:
        return None
    keys = [Key.SHAPE(target) for target in {view.target for view in freed.model.views.values()}]
    is_sound = _noise_excess(freed) < min(1.0, _noise_excess(poor.solution) / 2.0)
    return gross_scale_error(recording, freed, keys) if is_sound else None


def _noise_excess(solution: Solution) -> float:
    """The largest ratio of a noise level to its limit for a sound recording."""
    noise = {**solution.problem.noise, **dict.fromkeys(solution.model.unmeasured_noise, 0.0)}
    for index, camera in enumerate(solution.model.cameras):
        if camera.measures_points:  # its pixels are not those of an image
            noise.pop(NoiseGroup("pixel", index), None)
    return float(
        max(level / _SOUND_NOISE.get(group.kind, np.inf) for group, level in noise.items())
    )


def _with_other_intrinsics(recording: Recording, options: Options, first: Fit | None) -> Fit | None:
    """A clearly better fit without the supplied intrinsics, or from another focal length.

    If there is no `first` fit either, a mistake that only the other intrinsics reveal is raised.
    """
    seeing = {
        v.camera for v in recording.views if v.pixels is not None and not recording.is_scene(v)
    }
    free = [n for n in seeing if recording.cameras[n].intrinsics_mode != "hold"]
    supplied = [n for n in free if recording.cameras[n].intrinsics is not None]
    # In a solution the robot has helped to find the focal length, so only a prior can be wrong.
    shares = ([None] if supplied else []) + (list(_FOCAL_LENGTHS) if free and first is None else [])
    mistakes = []
    for share in shares:
        notices: list[Notice] = []
        cameras = list(recording.cameras)
        for index in free:
            camera = (
                without_supplied_intrinsics(cameras[index], notices)
                if index in supplied
                else cameras[index]
            )
            cameras[index] = replace(
                camera, focal_length=share and share * max(camera.image_size or ())
            )
        retried = replace(recording, cameras=cameras).with_warnings(*notices)
        try:
            other = _fit(retried, options)
        except CalibrationError as error:
            mistakes += [error] if error.code in _NAMED_MISTAKES else []
            continue
        limit = 1.0 if first is None else _noise_excess(first.solution) / 2.0
        if _noise_excess(other.solution) < limit:
            if first is None:
                _refuse_wrong_size(retried, options, other.solution)
            return other
        if first is None and (mistake := _hidden_size_error(retried, options, other)):
            raise mistake from None
    if mistakes and first is None:
        raise mistakes[0] from None
    return None


def _lenses(solution: Solution) -> dict[int, Intrinsics]:
    model, state = solution.model, solution.state
    cameras = (n for n in range(len(model.cameras)) if Key.INTRINSICS(n) in state)
    return {n: camera_intrinsics(model, state, n) for n in cameras}


def _refuse_wrong_size(recording: Recording, options: Options, solution: Solution) -> None:
    """A start from a guessed focal length does not check the size. The solved lens allows that."""
    lenses = _lenses(solution)
    cameras = [
        replace(camera, focal_length=None, intrinsics=camera.intrinsics or lenses.get(index))
        for index, camera in enumerate(recording.cameras)
    ]
    try:
        initialise(replace(recording, cameras=cameras), options, lenses)
    except CalibrationError as error:
        if error.code == "wrong-scale":
            raise error from None


def _with_rejections_retried(
    recording: Recording, options: Options, start: Start, solution: Solution
) -> tuple[Start, Solution]:
    """Take back views that were dropped only because the first intrinsics were rough."""
    model, dropped = solution.model, start.problem.rejected
    views = [
        recording.views[n]
        for n, reason in dropped.items()
        if reason.code in ("pose-mismatch", "bad-view")
    ]
    if not any(view.pixels is not None and not recording.is_scene(view) for view in views):
        return start, solution
    try:
        again = initialise(replace(recording, cameras=model.cameras), options, _lenses(solution))
        if len(again.problem.rejected) < len(dropped):
            again = replace(
                again, recording=replace(again.recording, warnings=start.recording.warnings)
            )
            return again, solve(again.problem)
    except CalibrationError as error:
        if error.code == "out-of-step":
            raise
    return start, solution


def _fit(recording: Recording, options: Options) -> Fit:
    start = initialise(recording, options)
    with naming_offsets(start.timing):
        return _solved(recording, options, start)


def _solved(recording: Recording, options: Options, start: Start) -> Fit:
    check_surveys(start.problem)
    solution = solve(start.problem)
    start, solution = _with_rejections_retried(recording, options, start, solution)
    refuse_mirror_image(start, solution, lambda other: solve(initialise(other, options).problem))
    # Views of a few points each reveal wrong intrinsics only together with the robot.
    for index, camera in enumerate(solution.model.cameras):
        key = Key.INTRINSICS(index)
        if key in solution.posterior and contradicts_prior(camera, solution.state[key]):
            notices: list[Notice] = []
            cameras = list(recording.cameras)
            cameras[index] = without_supplied_intrinsics(camera, notices)
            again = replace(recording, cameras=cameras).with_warnings(*notices)
            return _fit(detect_targets(again), options)  # a scene needs a new start
    solution = with_extensions(solution, recording)
    try:
        first, weaknesses = solution, check_determined(start, solution)
    except UndeterminedError as error:
        causes = [
            notice for notice in start.recording.warnings if notice.code == "intrinsics-mismatch"
        ]
        if causes and error.code == "weak-intrinsics":
            raise InputError(f"{causes[0].message} But {error}", code=causes[0].code) from None
        raise
    solution, flexing = check_rigidity(solution)
    findings: list[Finding] = [*flexing]
    check_free_scales(start.roots, solution)
    if not options.trust_scale:
        solution, depth_notices = with_needed_depth_scales(solution)
        solution, scale_notices = check_scale(start, solution)
        findings += [*depth_notices, *scale_notices]
    if any(map(solution.model.has_landmarks, solution.model.views.values())):
        from fgcalib.scene.checks import check_scene

        findings += check_scene(start.recording, solution)
    findings += weaknesses if solution is first else check_determined(start, solution)
    return Fit(start, with_scale_risks(solution), findings)
