"""Verifications, differences and located points as readable text."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fgcalib.common.messages import degrees, millimetres
from fgcalib.common.statistics import REGION_95, worst_direction
from fgcalib.write.summary import AXES, columns, paragraph, warning_lines

if TYPE_CHECKING:
    from fgcalib.apply.differences import Difference
    from fgcalib.apply.frames import UncertainPoint
    from fgcalib.apply.verification import Check, Verification


def _errors(check: Check | Verification) -> str:
    rotation = "" if check.rotation is None else degrees(check.rotation)
    pixels = "" if check.pixels is None else f"{check.pixels:.2f} px"
    return f"{millimetres(check.translation):>12}{rotation:>11}{pixels:>11}".rstrip()


def verification_text(outcome: Verification) -> str:
    total = "root mean square"
    width = max(len(total), *(len(check.place or check.name) for check in outcome.checks))
    return "\n".join(
        [
            *(f"{check.place or check.name:<{width}}{_errors(check)}" for check in outcome.checks),
            f"{total:<{width}}{_errors(outcome)}",
            *warning_lines(outcome.warnings),
            "",
            paragraph(f"{'VALID' if outcome.valid else 'NOT VALID'}. {outcome.verdict}"),
        ]
    )


def difference_text(difference: Difference) -> str:
    verdict = "within" if difference.agrees else "OUTSIDE"
    sizes = difference.detectable_translation, difference.detectable_rotation
    power = ""
    if difference.agrees and sizes[0] and sizes[1]:
        power = f"\n  A knock of {millimetres(sizes[0])} or {degrees(sizes[1])} would have shown."
    return (
        f"{difference.camera}: {millimetres(difference.translation)} and "
        f"{degrees(difference.rotation)} apart, {verdict} the joint 99% region "
        f"(χ² {difference.chi_square:.1f} in {difference.dimensions} dimensions){power}"
    )


def location_text(frame: str, located: UncertainPoint) -> str:
    reach = REGION_95 * worst_direction(located.covariance)[0]
    return "\n".join(
        [
            f"In the {frame} frame, ± 1 σ; within {millimetres(reach)} at 95%",
            AXES,
            columns("position", 1e3 * located.point, 3, "mm"),
            columns("±", 1e3 * abs(located.covariance.diagonal()) ** 0.5, 3, "mm"),
        ]
    )
