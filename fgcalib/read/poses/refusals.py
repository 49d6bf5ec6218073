"""Errors that say why rows of numbers are not poses, and how to fix them."""

import numpy as np

from fgcalib.common.pose_formats import FORMATS, ROUNDING_TOLERANCE, VENDOR_FORMATS, PoseConvention
from fgcalib.errors import InputError
from fgcalib.read.poses.layouts import Layout, fitting_layouts
from fgcalib.read.poses.rows import PoseRows, Role

_CODE = "pose-format"


def flag(name: str, role: Role) -> str:
    return f"--{name}" if role in ("robot", "link") else f"--{role}-{name}"


def refuse_contradicted_units(rows: PoseRows, declared: PoseConvention, role: Role) -> None:
    for name, given, stated in (
        ("length-unit", declared.length_unit, rows.stated.length_unit),
        ("angle-unit", declared.angle_unit, rows.stated.angle_unit),
    ):
        if given and stated and given != stated:
            raise InputError(
                f"{rows.places[0]}: the file's own unit is {stated}, but {flag(name, role)} says "
                f"{given}. Leave the flag out, or correct the file.",
                code=_CODE,
            )


def unreadable(rows: PoseRows, declared: PoseConvention, role: Role) -> InputError:
    """The error for rows that have no reading."""
    width, first = rows.numbers.shape[1], rows.places[0]
    if not (finite := np.isfinite(rows.numbers).all(axis=1)).all():
        place = rows.places[int(np.argmin(finite))]
        return InputError(f"{place}: a value is missing or not finite. Correct or remove the pose.")
    fitting = fitting_layouts(rows)
    if fitting and declared.format:
        form = FORMATS[declared.format]
        sizes = " or ".join(map(str, sorted(form.sizes)))
        return InputError(
            f"{first}: {flag('pose-format', role)} {declared.format} means {form.description} "
            f"({sizes} numbers), which these {width} numbers are not. They could be "
            f"{_format_names(fitting)}. Give the right format, or none to have it worked out.",
            code=_CODE,
        )
    if fitting:
        return InputError(
            f"{first}: as {width} numbers a pose has three angles, but these exceed two turns even "
            f"in degrees. Check the columns, or declare {flag('pose-format', role)}.",
            code=_CODE,
        )
    if near := fitting_layouts(rows, share=0.0):
        best = max(near, key=lambda layout: layout.valid.mean())
        row, others = int(np.argmin(best.valid)), int(best.valid.sum())
        context = f", as {others} of the {len(best.valid)} poses are" if others else ""
        return InputError(
            f"{rows.places[row]}: these {width} numbers are not a pose{context}. Read as "
            f"{best.format.description}, {_fault(best, row)}. Look for a mistyped, missing or "
            "extra value.",
            code=None if others else _CODE,
        )
    return InputError(
        f"{first} has {width} numbers, but a pose has 6, 7, 12 or 16, after an optional rising "
        "index or time. Name the columns (such as x,y,z,qx,qy,qz,qw) in a header or with "
        f"{flag('columns', role)}, and check that commas "
        "do not serve as both separator and decimal mark.",
        code=_CODE,
    )


def _fault(layout: Layout, row: int) -> str:
    numbers = layout.numbers[row : row + 1]
    if np.abs(numbers).max() >= 1e12:
        return f"{np.abs(numbers).max():g} is far too large"
    rotation = layout.format.split(numbers)[1][0]
    if layout.format.kind == "quaternion":
        return f"the quaternion has length {np.linalg.norm(rotation):.4g}, not 1"
    error = np.abs(rotation @ rotation.T - np.eye(3)).max()
    if error >= ROUNDING_TOLERANCE:
        return f"the rotation is {error:.2g} from orthonormal"
    return "it is a reflection" if np.linalg.det(rotation) < 0 else "the last row is not 0 0 0 1"


def _format_names(layouts: list[Layout]) -> str:
    orders = {(layout.format.rotation, layout.format.position) for layout in layouts}
    names = [name for name, f in VENDOR_FORMATS.items() if (f.rotation, f.position) in orders]
    systematic = list(dict.fromkeys(layout.name for layout in layouts))
    more = ", or another order of angles" if len(systematic) > 4 else ""
    return ", ".join(systematic[:4] + names) + more
