"""The warnings about a solution."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from fgcalib.assess.changes import change_warnings
from fgcalib.assess.floor import FLOOR_ADVICE, floor_reach
from fgcalib.assess.links import held_warnings
from fgcalib.assess.thresholds import WARNINGS
from fgcalib.common.messages import counted, degrees, listing, millimetres
from fgcalib.common.statistics import REGION_95, per_axis_sigmas, worst_direction
from fgcalib.data.options import Options
from fgcalib.data.recording import Recording
from fgcalib.data.result import CameraResult, Result
from fgcalib.errors import Notice
from fgcalib.graph.model import Model
from fgcalib.sensors.depth_result import depth_warnings
from fgcalib.solve.problem import Problem

_ADVICE = {
    "not-detected": "Check their focus and light, and that the target is in view.",
    "bad-view": "Look at their detections.",
    "pose-mismatch": "Check that the robot stood still and that the right pose was saved.",
    "tilt-flipped": "A larger marker, or one that is tilted further, flips less often.",
    "stale-pose": "Read the pose after the robot has stopped.",
    "swapped-views": "Put them in order to use them.",
    "out-of-step": "An image or a pose is missing or extra just before them.",
    "tool-lost": "Keep each marker in the tracker's sight.",
    "no-robot-pose": "Record the robot for the whole time.",
}


def dropped_views(recording: Recording, problem: Problem) -> list[Notice]:
    """One warning for each kind of reason, naming the views."""
    used = {(view.camera, view.station) for view in problem.model.views.values()}
    by_code: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for index, reason in sorted(problem.rejected.items()):
        view = recording.views[index]
        saw_another_target = reason.code == "not-detected" and (view.camera, view.station) in used
        if reason.code != "thinned" and not saw_another_target:
            by_code[reason.code][reason.message].append(view.label)
    notices = []
    for code, reasons in by_code.items():
        count = sum(map(len, reasons.values()))
        limit = 12 if count <= 24 else 4  # the result names every one
        details = [f"{listing(names, limit)} ({reason})" for reason, names in reasons.items()]
        message = (
            f"{counted(count, 'view')} left out: {listing(details, limit)}. {_ADVICE.get(code, '')}"
        )
        notices.append(Notice(code, message.strip()))
    return notices


def outlier_warnings(model: Model) -> list[Notice]:
    counts = {
        model.views[index].name: int(mask.sum())
        for index, mask in model.outliers.items()
        if not model.is_scene(model.views[index])
    }
    if not counts:
        return []
    worst = sorted(counts, key=lambda name: -counts[name])
    message = (
        f"{counted(sum(counts.values()), 'point')} far from the fit left out, in "
        f"{listing((f'{name} ({counts[name]})' for name in worst), 5)}. Their ids are in each "
        "view's stray_points."
    )
    return [Notice("stray-points", message)]


def rig_warnings(problem: Problem) -> list[Notice]:
    model, notices = problem.model, []
    if model.is_trusted:
        message = "The robot poses were trusted, so the covariance leaves out the robot's error."
        notices.append(Notice("robot-trusted", message))
    notices += held_warnings(model)
    return notices + [notice for part in model.parts for notice in part.warnings(problem)]


def with_overall_warnings(result: Result, options: Options) -> Result:
    """The result with the warnings about it as a whole, and whether it is within tolerance."""
    failures = tolerance_failures(result.cameras, options, is_floor_shown=result.has_correction)
    return replace(
        result,
        warnings=[
            *result.warnings,
            *change_warnings(result),
            *_robot_warnings(result),
            *depth_warnings(result),
            *(failures or []),
        ],
        within_tolerance=None if failures is None else not failures,
    )


def _robot_warnings(result: Result) -> Iterator[Notice]:
    advice = (
        "It may be the sensor's noise instead, as in the tilt of a small marker. Else check"
        if any(camera.lens is None for camera in result.cameras)
        else "Check"
    )
    # Without a board, nothing of a known size checks the files' length units.
    has_known_size = any(target.board not in (None, "point") for target in result.targets)
    cause = (
        "the stamps are exact"
        if any(camera.clock_offset for camera in result.cameras)
        else "the robot stood still for each view"
    )
    for link in result.moving_links.values():
        if link.noise_covariance is None:
            continue
        rotation, translation = per_axis_sigmas(link.noise_covariance)
        if (
            rotation >= WARNINGS.robot_rotation_noise
            or translation >= WARNINGS.robot_translation_noise
        ):
            poses = "robot poses" if link.child == "tool" else f"poses of the {link.child}"
            message = (
                f"The {poses} disagree with the views by {millimetres(translation)} and "
                f"{degrees(rotation)} per axis, which is too much for an arm. {advice} that "
                f"{cause} and that nothing is loose."
            )
            if rotation < WARNINGS.robot_rotation_noise and not has_known_size:
                message += (
                    f" As the poses are read, the target is {result.working_distance:.3g} m from "
                    "the camera. If it is much nearer, correct the length unit of every pose file."
                )
            yield Notice("high-robot-noise", message)


def tolerance_failures(
    cameras: Sequence[CameraResult], options: Options, *, is_floor_shown: bool = True
) -> list[Notice] | None:
    """None if the options have no tolerance."""
    limits = [
        (what, part, limit, unit)
        for what, part, limit, unit in (
            ("position", slice(3, 6), options.translation_tolerance, millimetres),
            ("orientation", slice(0, 3), options.rotation_tolerance, degrees),
        )
        if limit is not None
    ]
    failures = []
    for camera in cameras:
        for what, part, limit, unit in limits:
            reach = REGION_95 * worst_direction(camera.covariance[part, part])[0]
            if reach > limit:
                remedy = _remedy(camera, part, limit, unit, is_floor_shown)
                message = (
                    f"{camera.name}: the 95% region of its {what} reaches {unit(reach)}, beyond "
                    f"the tolerance of {unit(limit)}. {remedy}"
                )
                failures.append(Notice("out-of-tolerance", message))
    return failures if limits else None


def _remedy(
    camera: CameraResult,
    part: slice,
    limit: float,
    unit: Callable[[float], str],
    is_floor_shown: bool,
) -> str:
    if (floor := floor_reach(camera, part)) >= limit and not is_floor_shown:
        return (
            f"Of that, {unit(floor)} allows for a systematic error of the robot or of the board's "
            "size, which these views neither show clearly nor rule out. More views help only if "
            "they rule it out."
        )
    if floor >= limit:
        return f"More views cannot bring it below {unit(floor)}. {FLOOR_ADVICE}"
    if camera.earlier_poses:
        return "It moved in its mount, so only its latest views count. Fasten it, and record again."
    repeatable = (camera.covariance if camera.repeatability is None else camera.repeatability)[
        part, part
    ]
    allowed = (limit / REGION_95) ** 2 * np.eye(3) - camera.covariance[part, part] + repeatable
    factor = np.linalg.eigvals(np.linalg.solve(allowed, repeatable)).real.max()
    return f"That takes about {factor:.1f} times as many views, or larger rotations."
