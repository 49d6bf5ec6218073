"""Grading a result, by rules that the report states."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from fgcalib.common.geometry import Array, skew, transform
from fgcalib.common.messages import counted, degrees, listing, millimetres
from fgcalib.common.statistics import REGION_95, worst_direction
from fgcalib.data.result import CameraResult, Result
from fgcalib.errors import NOTE_CODES, Notice
from fgcalib.write.report.thresholds import VERDICT_THRESHOLDS

Grade: TypeAlias = Literal["poor", "unchecked", "caution", "good"]

_WORST_FIRST: Sequence[Grade] = ("poor", "unchecked", "caution", "good")
_HEADLINES: dict[Grade, str] = {
    "poor": "Do not rely on this calibration yet",
    "unchecked": "This calibration has not been checked",
    "caution": "Use this calibration with care",
    "good": "This calibration is good",
}
_NOTES = frozenset([*NOTE_CODES, "noise-not-separable", "timestamps-reordered", "lens-changed"])
_GRADED_SEPARATELY = frozenset(["out-of-tolerance", "not-validated"])


@dataclass(frozen=True)
class Criterion:
    name: str
    grade: Grade
    found: str
    rule: str
    complaint: str
    """A sentence for the verdict, unless the grade is good."""


@dataclass(frozen=True)
class Verdict:
    checks: Sequence[Criterion]
    warnings: Sequence[Notice]
    """Those that count against the result."""
    notes: Sequence[Notice]

    @property
    def grade(self) -> Grade:
        return min((check.grade for check in self.checks), key=_WORST_FIRST.index)

    @property
    def headline(self) -> str:
        return _HEADLINES[self.grade]

    @property
    def explanation(self) -> str:
        failed = [check for check in self.checks if check.grade != "good"]
        failed.sort(key=lambda check: _WORST_FIRST.index(check.grade))
        if [check.name for check in failed] == ["Warnings"]:
            return f"Its figures are good. {failed[0].complaint}"
        return " ".join(check.complaint for check in failed) or (
            "It predicts held-out views well, and the views determine the camera's pose."
        )

    def fails(self, *names: str) -> bool:
        return any(
            check.name in names and check.grade in ("caution", "poor") for check in self.checks
        )


def judge(result: Result) -> Verdict:
    notes = [notice for notice in result.warnings if _is_note(result, notice)]
    warnings = [notice for notice in result.warnings if notice not in notes]
    # Pixels on the plane do not depend on the part of the camera's pose that is uncertain.
    is_for_plane = any(warning.code == "plane-only" for warning in warnings)
    checks = [_held_out(result), *(() if is_for_plane else _uncertainty(result))]
    if result.within_tolerance is not None:
        checks.append(
            Criterion(
                "Your tolerance",
                "good" if result.within_tolerance else "poor",
                "met" if result.within_tolerance else "not met",
                "Every camera's 95% region lies within it",
                "It does not meet your tolerance.",
            )
        )
    codes = list(
        dict.fromkeys(
            warning.code for warning in warnings if warning.code not in _GRADED_SEPARATELY
        )
    )
    held = max(len(camera.held_axes) for camera in result.cameras) * (not result.orientation_only)
    complaint = f"Read the {'warning' if len(codes) == 1 else 'warnings'} below."
    if is_for_plane:
        complaint = "It holds only for pixels on the calibrated plane."
    elif held:
        part = "One coordinate of the" if held == 1 else "The"
        complaint = f"{part} camera's position is not estimated."
    checks.append(
        Criterion(
            "Warnings",
            "caution" if codes else "good",
            listing(codes, 3) or "none",
            "Good with none; notes do not count",
            complaint,
        )
    )
    return Verdict(checks, warnings, notes)


def _is_note(result: Result, notice: Notice) -> bool:
    views = result.views
    if notice.code == "stray-points":
        outliers = sum(len(view.stray_points) for view in views)
        points = sum(view.points for view in views if view.used)
        return outliers <= VERDICT_THRESHOLDS.max_outlier_share * points
    if notice.code == "not-detected":
        shots = {(view.camera, view.station) for view in views}
        seen = {(view.camera, view.station) for view in views if view.points}
        return len(shots - seen) <= VERDICT_THRESHOLDS.max_missing_share * len(shots)
    if notice.code == "no-robot-pose":
        lost = sum(view.reason is not None and view.reason.code == notice.code for view in views)
        return lost <= VERDICT_THRESHOLDS.max_missing_share * len(views)
    return notice.code in _NOTES


def _grade(value: float, good: float, usable: float) -> Grade:
    return "good" if value <= good else "caution" if value <= usable else "poor"


def _rule(good: str, usable: str) -> str:
    return f"Good up to {good}, poor beyond {usable}"


def _tolerance(result: Result, kind: str) -> float | None:
    value: float | None = result.provenance.get("options", {}).get(f"{kind}_tolerance")
    return value


def _lengths(distance: float, shares: tuple[float, float]) -> tuple[float, float]:
    distance = max(distance, VERDICT_THRESHOLDS.min_distance)
    return shares[0] * distance, shares[1] * distance


def _held_out(result: Result) -> Criterion:
    shares = VERDICT_THRESHOLDS.good_error_share, VERDICT_THRESHOLDS.usable_error_share
    good, usable = _lengths(result.working_distance, shares)
    unit, kind = (degrees, "rotation") if result.orientation_only else (millimetres, "translation")
    if result.orientation_only:
        good, usable = VERDICT_THRESHOLDS.good_orientation, VERDICT_THRESHOLDS.usable_orientation
    if result.orientation_only or 0 in result.tree.numbers("odometry"):
        good, usable = (VERDICT_THRESHOLDS.coarse_factor * limit for limit in (good, usable))
    if tolerance := _tolerance(result, kind):
        good, usable = tolerance, max(usable, tolerance)
    rule = _rule(unit(good), unit(usable))
    if result.validation is None:
        complaint = "No views were held out to test it, so its error is only an estimate."
        return Criterion("Held-out error", "unchecked", "not measured", rule, complaint)
    errors = result.validation.without_correction
    error = errors.metres if errors.radians is None else errors.radians
    complaint = f"Its error on held-out views is {unit(error)}."
    return Criterion("Held-out error", _grade(error, good, usable), unit(error), rule, complaint)


def _half_axis_95(block: Array) -> float:
    """The longest half-axis of a 3×3 covariance's 95% region."""
    return REGION_95 * worst_direction(block)[0]


def _uncertainty(result: Result) -> Iterator[Criterion]:
    distance = min(result.working_distance, VERDICT_THRESHOLDS.max_distance_for_position)
    shares = VERDICT_THRESHOLDS.good_position_share, VERDICT_THRESHOLDS.usable_position_share
    positions = _lengths(distance, shares)
    orientations = VERDICT_THRESHOLDS.good_orientation, VERDICT_THRESHOLDS.usable_orientation
    for what, kind, part, limits, unit in (
        ("position", "translation", slice(3, 6), positions, millimetres),
        ("orientation", "rotation", slice(0, 3), orientations, degrees),
    ):
        if what == "position" and all(len(camera.held_axes) == 3 for camera in result.cameras):
            continue
        half_axes = {
            camera.name: _half_axis_95(camera.covariance[part, part]) for camera in result.cameras
        }
        name, half_axis = max(half_axes.items(), key=lambda item: item[1])
        rule = _rule(*map(unit, limits))
        if tolerance := _tolerance(result, kind):
            limits, rule = (tolerance, tolerance), f"Your tolerance of {unit(tolerance)}"
        several = len(half_axes) > 1
        yield Criterion(
            f"Camera {what}",
            _grade(half_axis, *limits),
            f"within {unit(half_axis)} at 95%"
            + (f", the worst of {counted(len(half_axes), 'camera')}" if several else ""),
            rule,
            f"The {what} of {name if several else 'the camera'} could be off by {unit(half_axis)}.",
        )


def modelled_error(result: Result) -> float:
    """The RMS error at working distance that the covariance and the noise levels imply."""
    return max(_modelled_error(result, camera) for camera in result.cameras)


def _modelled_error(result: Result, camera: CameraResult) -> float:
    point = np.array([0.0, 0.0, result.working_distance])
    jacobian = np.hstack([-skew(point), np.eye(3)])
    in_tool = transform(camera.parent_from_camera, point[None])[0]
    if camera.parent != "tool":
        carried = [
            target.parent_from_target[:3, 3] for target in result.targets if target.parent == "tool"
        ]
        in_tool = carried[0] if carried else np.zeros(3)
    # The floor cancels between the camera's pose and the robot's error.
    covariance = camera.covariance if camera.repeatability is None else camera.repeatability
    variance = (
        np.trace(jacobian @ covariance @ jacobian.T)
        + 3.0 * (result.noise.robot_translation**2 + (camera.translation_noise or 0.0) ** 2)
        + 2.0 * result.noise.robot_rotation**2 * (in_tool @ in_tool)
    )
    return float(np.sqrt(variance))
