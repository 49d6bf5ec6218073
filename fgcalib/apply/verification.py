"""Checking a stored calibration against a few new views, without estimating anything."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from fgcalib.apply.frames import Frames
from fgcalib.apply.innovations import CommonShift, innovations
from fgcalib.apply.linear import Linear, covariance_of
from fgcalib.apply.measure import Measured, camera_of, measure_view
from fgcalib.apply.predictions import (
    Prediction,
    Predictor,
    pose_or_joints,
    sharpest_predictor,
    used_links,
)
from fgcalib.apply.thresholds import VALIDITY
from fgcalib.common.geometry import Array, invert, rotation_angle, transform
from fgcalib.common.messages import counted, degrees, listing, millimetres
from fgcalib.common.progress import Progress, silent
from fgcalib.common.significance import SIGNIFICANCE
from fgcalib.common.singular import refusing_singular
from fgcalib.common.statistics import smallest_detectable
from fgcalib.data.checks import checked_array
from fgcalib.data.options import Options
from fgcalib.data.recording import PoseFile, Recording, TouchedPoint, View
from fgcalib.data.result import CameraResult, Result
from fgcalib.errors import InputError, Notice, UndeterminedError
from fgcalib.estimate.prepare import detect_targets
from fgcalib.initialise.pose_files import with_link_reading, with_reading_noted, with_sensor_reading
from fgcalib.solve.innovation import Innovation

_MAX_READINGS = 2000
_JOINT_VIEWS = 200


@dataclass(frozen=True, kw_only=True)
class Check:
    """One view against its prediction, or one touched point against where the camera put it."""

    name: str
    translation: float
    """Metres: the root mean square over the target's points."""
    rotation: float | None = None
    pixels: float | None = None
    chi_square: float
    dimensions: int
    place: str | None = None
    """For a row of a file: its number from 1, and its line."""


@dataclass(frozen=True, kw_only=True)
class Shift:
    """A motion of a camera or a target in its mount, which all views would share."""

    frame: str
    translation: float
    rotation: float
    chi_square: float
    """Against no motion, with six degrees of freedom."""


@dataclass(frozen=True, kw_only=True)
class Verification:
    valid: bool
    """Within the tolerances, or without any, as the result's own uncertainty expects."""
    verdict: str
    translation: float
    """The root mean square of the checks', as are `rotation` and `pixels`."""
    rotation: float | None
    pixels: float | None
    as_expected: bool
    """Whether the errors are of the size that the result's uncertainty predicts."""
    checks: Sequence[Check]
    warnings: Sequence[Notice]
    shift: Shift | None = None
    """The motion that explains the views best, however small. None for touched points."""
    detectable_translation: float | None = None
    """The smallest knock to a camera in any direction that these views show 9 times in 10."""
    detectable_rotation: float | None = None


@refusing_singular()
def verify(
    result: Result,
    recording: Recording,
    *,
    touched: Sequence[TouchedPoint] = (),
    translation_tolerance: float | None = None,
    rotation_tolerance: float | None = None,
    corrected: bool = False,
    progress: Progress = silent,
) -> Verification:
    """Whether a calibration still holds.

    Without `touched`, the target must be where it was during the calibration. With it, only the
    touched points count, and the target may be moved between views.

    Args:
        recording: new views. With several cameras or targets, their names must be the result's.
        translation_tolerance: metres, on the root mean square error at the target.
        corrected: apply the result's correction to the robot poses, as the application does.
    """
    recording = detect_targets(recording, progress)
    if any(view.station is None or recording.is_scene(view) for view in recording.views):
        raise InputError("To verify, give views of a board or target poses, one a robot pose.")
    if touched and rotation_tolerance is not None:
        raise InputError("Touched points check positions only. Leave out the rotation tolerance.")
    for point in touched:
        if point.view not in range(len(recording.views)):
            raise InputError(
                f"A touched point names view {point.view}, but there are only "
                f"{counted(len(recording.views), 'view')}. Count views from 0."
            )
    touched = [
        replace(point, position=checked_array(point.position, (3,), "a touched point"))
        for point in touched
    ]
    if result.orientation_only and translation_tolerance is not None:
        raise InputError("This calibration has no positions. Give a tolerance in degrees.")
    Options(
        translation_tolerance=translation_tolerance, rotation_tolerance=rotation_tolerance
    )  # checks them
    _check_same_rig(result, recording)
    recording, found = _best_reading(result, recording, touched)

    checks, notices = _checks(result, recording, found, touched, corrected)
    notices += [notice for notice in recording.warnings if notice.code == "format-inferred"]
    if found and not checks and not touched:
        raise UndeterminedError(
            "Odometry drifts, so each view is checked against the one before. Give two views or "
            "more of one target.",
            code="too-few-views",
        )
    if not checks:
        raise UndeterminedError("The target was found in none of the views.", code="too-few-views")
    lost = [v.label for v in recording.views if recording.stations[v.station or 0].lost]
    if lost:
        notices.append(Notice("tool-lost", f"The tracker had lost a tool in {listing(lost)}."))
    unused = (view.label for n, view in enumerate(recording.views) if n not in found)
    if missing := [label for label in unused if label not in lost]:
        notices.append(Notice("not-detected", f"The target was not found in {listing(missing)}."))
    if touched:
        evidence = _Evidence(sum(check.chi_square for check in checks), 3 * len(checks))
    else:
        evidence, chi_squares = _jointly(result, recording, found)
        pairs = zip(checks, chi_squares, strict=True)
        checks = [replace(check, chi_square=chi_square) for check, chi_square in pairs]
    return _judged(checks, evidence, notices, translation_tolerance, rotation_tolerance)


class _Evidence(NamedTuple):
    chi_square: float
    dimensions: int
    shifts: Sequence[CommonShift] = ()


def _jointly(
    result: Result, recording: Recording, measured: dict[int, Measured]
) -> tuple[_Evidence, list[float]]:
    """The evidence of all views together, and each one's chi-square."""
    predictor = sharpest_predictor(result, recording)
    views = predictor.predictions(measured)
    # The cost grows with the cube of the views, so a long recording is judged in parts.
    parts = [
        innovations(result, views[n : n + _JOINT_VIEWS], predictor.beliefs)
        for n in range(0, len(views), _JOINT_VIEWS)
    ]
    evidence = _Evidence(
        sum(part.chi_square for part in parts),
        sum(prediction.fit.dimensions for prediction in views),
        [shift for part in parts for shift in part.shifts],
    )
    return evidence, [chi_square for part in parts for chi_square in part.chi_squares]


def _check_same_rig(result: Result, recording: Recording) -> None:
    needed = used_links(result).keys() - {"tool"}
    if missing := needed - {link.child for link in recording.links}:
        flag = {"reference": "--reference-poses", "platform": "--base-poses"}.get(min(missing))
        raise InputError(
            f"The calibration has a reported link to the {min(missing)}, so the new views need its "
            f"poses too. Give {flag or 'them under `links` in a recording.yaml'}."
        )


def _best_reading(
    result: Result, recording: Recording, touched: Sequence[TouchedPoint]
) -> tuple[Recording, dict[int, Measured]]:
    """A wrong reading of a pose file is decimetres off, so the best one is the right one."""
    # Calibrated kinematics would refuse the first wrong reading, as out of the arm's reach.
    links = [replace(link, correction=None, unapplied_correction=None) for link in result.links]
    as_reported = replace(result, correction=None, unapplied_correction=None, links=links)

    def residual(trial: tuple[Recording, dict[int, Measured]]) -> float:
        checks = _checks(as_reported, *trial, touched, False)[0]
        return sum(
            (c.rotation or 0.0) if result.orientation_only else c.translation for c in checks
        )

    trials = []
    seen = [n for n, v in enumerate(recording.views) if not recording.stations[v.station or 0].lost]
    for reading in _sensor_readings(recording):
        found = {n: measured for n in seen if (measured := measure_view(result, reading, n))}
        trials += [
            (other, found) for other in _readings(reading, "tool", recording.robot_pose_file)
        ]
    best, found = min(trials, key=residual)
    for child, file in recording.link_pose_files.items():
        best = min(((other, found) for other in _readings(best, child, file)), key=residual)[0]
    return best, found


def _readings(recording: Recording, child: str, file: PoseFile | None) -> list[Recording]:
    if file is None:
        return [recording]
    return [
        with_reading_noted(with_link_reading(recording, child, reading), file, reading, pins=False)
        for reading in file.readings
    ]


def _sensor_readings(recording: Recording) -> list[Recording]:
    file = recording.target_pose_files.get(0)
    if file is None or len(recording.cameras) > 1:
        return [recording]
    robot_file = recording.robot_pose_file
    if len(file.readings) * len(robot_file.readings if robot_file else [0]) > _MAX_READINGS:
        raise InputError(
            f"{file.name}: declare its format with --target-pose-format.", code="format-ambiguous"
        )
    return [
        with_reading_noted(with_sensor_reading(recording, 0, reading), file, reading, pins=False)
        for reading in file.readings
    ]


def _checks(
    result: Result,
    recording: Recording,
    measured: dict[int, Measured],
    touched: Sequence[TouchedPoint],
    corrected: bool,
) -> tuple[list[Check], list[Notice]]:
    checks, notices = list[Check](), Frames(result).warnings
    if not touched:
        predictor = Predictor(result, recording, corrected=corrected)
        for prediction in predictor.predictions(measured):
            view = recording.views[prediction.view]
            camera = camera_of(result, recording, view)
            checks.append(_view_check(view, measured[prediction.view], prediction, camera))
        notices = [*predictor.warnings, *notices]
    for index in sorted({point.view for point in touched} & measured.keys()):
        view = recording.views[index]
        station, camera = recording.stations[view.station or 0], camera_of(result, recording, view)
        given = {child: pose_or_joints(link, station) for child, link in used_links(result).items()}
        frames = Frames(
            result,
            corrected=corrected or any(link.kinematics for link in result.moving_links.values()),
            links={child: pose for child, (pose, _) in given.items() if pose is not None},
            link_joints={
                child: joints for child, (_, joints) in given.items() if joints is not None
            },
        )
        notices = [*notices, *frames.warnings]
        points = [point for point in touched if point.view == index]
        checks += _touch_checks(result, view, measured[index], frames, camera, points)
    return checks, list({notice.code: notice for notice in notices}.values())


def _view_check(
    view: View, measured: Measured, prediction: Prediction, camera: CameraResult
) -> Check:
    expected, seen = prediction.expected.value, prediction.fit.pose.value
    shifts = transform(invert(expected) @ seen, measured.points) - measured.points
    pixels, has_turn = None, measured.measures in ("pose", "orientation")
    if camera.intrinsics and measured.measures != "orientation":
        pixels = _rms(np.hypot(*measured.pixel_residuals(prediction.fit, expected).T))
    return Check(
        name=view.name,
        place=view.place,
        translation=_rms(np.linalg.norm(shifts, axis=1)) * (measured.measures != "orientation"),
        rotation=float(rotation_angle(invert(expected) @ seen)) if has_turn else None,
        pixels=pixels,
        chi_square=0.0,  # `_jointly` gives it
        dimensions=prediction.fit.dimensions,
    )


def _touch_checks(
    result: Result,
    view: View,
    measured: Measured,
    frames: Frames,
    camera: CameraResult,
    touched: list[TouchedPoint],
) -> list[Check]:
    if unknown := [
        touch.point for touch in touched if touch.point not in range(len(measured.points))
    ]:
        raise InputError(f"The target has no point {unknown[0]}. Count its points from 0.")

    if measured.measures not in ("pose", "position"):
        raise InputError("Touched points need views that tell where the target is in space.")

    def checks(pose: Linear) -> list[Check]:
        at_pose = []
        for touch in touched:
            seen = pose @ Linear(measured.points[touch.point], {})
            noise = {name: s for name, s in seen.slopes.items() if name not in result.posterior}
            placed = frames.point("base", camera.name, seen.value, covariance_of(result, noise, 3))
            further = 0.0 if touch.covariance is None else touch.covariance
            gap = placed.point - touch.position
            covariance = placed.covariance + touch.sigma**2 * np.eye(3) + further
            at_pose.append(
                Check(
                    name=f"{view.name}, point {touch.point}",
                    translation=float(np.linalg.norm(gap)),
                    chi_square=float(Innovation(gap, covariance).chi_squares),
                    dimensions=3,
                )
            )
        return at_pose

    return min(
        map(checks, measured.poses),
        key=lambda at_pose: sum(check.translation for check in at_pose),
    )


def _rms(values: Sequence[float] | Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _judged(
    checks: list[Check],
    evidence: _Evidence,
    notices: list[Notice],
    translation_tolerance: float | None,
    rotation_tolerance: float | None,
) -> Verification:
    translation = _rms([check.translation for check in checks])
    rotations = [check.rotation for check in checks if check.rotation is not None]
    pixels = [check.pixels for check in checks if check.pixels is not None]
    rotation = _rms(rotations) if rotations else None
    change, shift, detectable = _change(evidence)
    as_expected = change is None
    limits = [
        (unit(error), unit(limit), error <= limit)
        for error, limit, unit in (
            (translation, translation_tolerance, millimetres),
            (rotation or 0.0, rotation_tolerance, degrees),
        )
        if limit is not None
    ]
    if limits:
        valid = all(within for *_, within in limits)
        parts = [
            f"{error} is {'within' if within else 'beyond'} the tolerance of {limit}"
            for error, limit, within in limits
        ]
        verdict = f"The error of {', and that of '.join(parts)}."
        notices += [Notice("calibration-changed", change)] if change else []
    else:
        valid = as_expected
        verdict = change or "The errors are as the calibration expects."
    if as_expected and detectable:
        verdict += (
            f" These views would have shown a knock to the camera of {millimetres(detectable[1])} "
            f"or {degrees(detectable[0])}."
        )
    return Verification(
        valid=valid,
        verdict=verdict,
        translation=translation,
        rotation=rotation,
        pixels=_rms(pixels) if pixels else None,
        as_expected=as_expected,
        checks=checks,
        warnings=notices,
        shift=shift,
        detectable_translation=detectable and detectable[1],
        detectable_rotation=detectable and detectable[0],
    )


def _change(evidence: _Evidence) -> tuple[str | None, Shift | None, tuple[float, float] | None]:
    """What has changed, if anything; the likeliest shift; and the smallest that would show."""
    chi_square, dimensions, shifts = evidence
    scatter_limit, shift_limit = VALIDITY.variance_margin * special.chdtri(
        [dimensions, 6], SIGNIFICANCE.verification
    )
    change = shift = detectable = None
    if chi_square > scatter_limit:
        change = (
            f"The errors are {np.sqrt(chi_square / dimensions):.1f} times what the calibration "
            "expects: the camera, the target or the tool frame has moved. Calibrate again."
        )
    if shifts:
        best = max(shifts, key=lambda candidate: candidate.motion.chi_square)
        rotation, translation = np.linalg.norm(best.motion.step.reshape(2, 3), axis=1).tolist()
        shift = Shift(
            frame=best.frame,
            translation=translation,
            rotation=rotation,
            chi_square=best.motion.chi_square,
        )
        sizes = [
            smallest_detectable(s.motion.information, shift_limit) for s in shifts if s.is_camera
        ]
        detectable = max(size[0] for size in sizes), max(size[1] for size in sizes)
        if max(detectable) > VALIDITY.max_detectable:
            detectable = None
        if shift.chi_square > shift_limit and chi_square - shift.chi_square <= scatter_limit:
            change = (
                f"The views share a shift, as if {best.frame} had moved by "
                f"{millimetres(translation)} and {degrees(rotation)}: the camera, the target or "
                "the tool frame has moved. Calibrate again."
            )
    return change, shift, detectable
