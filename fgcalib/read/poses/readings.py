"""Every way of reading a source's numbers as poses that agrees with what is known."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from hashlib import blake2b

import numpy as np

from fgcalib.common.geometry import Array, adjoint, invert
from fgcalib.common.pose_formats import (
    FORMATS,
    VENDOR_FORMATS,
    PoseConvention,
    PoseFormat,
    checked_convention,
)
from fgcalib.common.units import METRES, RADIANS
from fgcalib.errors import InputError, Notice
from fgcalib.read.formats.numbers import are_covariances
from fgcalib.read.limits import MAX_CANDIDATE_POSES, check_limit
from fgcalib.read.poses.layouts import Layout, fitting_layouts
from fgcalib.read.poses.lost import without_lost
from fgcalib.read.poses.refusals import flag, refuse_contradicted_units, unreadable
from fgcalib.read.poses.rows import Freedom, PoseRows, Role
from fgcalib.read.poses.sources import PoseSource, read_rows

_DIRECTIONS = {
    "robot": ("base_from_tool", "tool_from_base"),
    "target": ("camera_from_target", "target_from_camera"),
    "reference": ("base_from_reference", "reference_from_base"),
    "base": ("world_from_base", "base_from_world"),
    "link": ("parent_from_child", "child_from_parent"),
}
_LARGEST_ANGLE = 4.0 * np.pi + 0.01  # the last axis of some robots turns twice
_UNDECLARED = PoseConvention()


@dataclass(frozen=True, eq=False)
class PoseReading:
    poses: Array
    """(N, 4, 4) in metres: base_from_tool, or camera_from_target."""
    convention: PoseConvention
    """With every field set."""
    flags: str
    """The command line's flags that select this reading."""
    description: str
    names: list[str]
    """Each pose's file stem, key, or row from 0."""
    times: Array | None = None
    """In seconds, in the file's order."""
    image_names: list[str] | None = None
    covariances: Array | None = None
    """(N, 6, 6), of `poses`."""
    places: Sequence[str] = ()
    """Each pose's file and line."""
    lost: Sequence[int] = ()
    """The rows in which a tracker had lost its tool. Each repeats the pose before it."""
    notices: Sequence[Notice] = ()
    frames: tuple[str, str] = ("", "")
    """The file's own names for the parent and the child of its poses as they are written."""


def read_poses(
    source: PoseSource,
    convention: PoseConvention = _UNDECLARED,
    *,
    role: Role = "robot",
    freedom: Freedom = "articulated",
    may_be_lost: bool = False,
) -> list[PoseReading]:
    """The distinct readings of a file, folder, glob or list of files, the most usual first.

    A declared format gives exactly one. `role` picks the side of a file that holds both.
    """
    declared = checked_convention(convention)
    rows, lost = read_rows(source, role, freedom, convention.columns), np.zeros(0, bool)
    if may_be_lost:
        rows, lost = without_lost(rows)
    refuse_contradicted_units(rows, declared, role)
    layouts = fitting_layouts(rows)
    if declared.format:
        candidates = _declared_candidate(rows, layouts, declared, role)
    else:
        candidates = sorted(_undeclared_candidates(rows, layouts, declared), key=_unusualness)
    if not candidates:
        raise unreadable(rows, declared, role)
    fix = f"Declare the convention with {flag('pose-format', role)}."
    count = len(candidates) * len(rows.numbers)
    check_limit(count, MAX_CANDIDATE_POSES, "poses in all readings", rows.places[0], fix)
    names = rows.names or [str(row) for row in range(len(rows.numbers))]
    readings: dict[bytes, PoseReading] = {}
    decoded: dict[tuple[int, str | None], tuple[Array, Array]] = {}
    for layout, pinned in candidates:
        if (key := (id(layout), pinned.angle_unit)) not in decoded:
            upright = layout.format.decode(layout.numbers, "m", pinned.angle_unit)
            decoded[key] = upright, invert(upright)
        poses = decoded[key][bool(pinned.inverted)].copy()
        poses[:, :3, 3] *= METRES[pinned.length_unit or "m"]
        digest = blake2b((np.rint(poses * 1e9) + 0.0).tobytes(), digest_size=16).digest()
        if digest in readings:
            continue
        covariances = _covariances(layout.covariances, rows)
        if pinned.inverted and covariances is not None:
            turned = adjoint(invert(poses))
            covariances = turned @ covariances @ turned.swapaxes(1, 2)
        readings[digest] = PoseReading(
            poses,
            pinned,
            _flags(pinned, role),
            _description(layout, pinned, role, rows.stated.partial),
            names,
            layout.times,
            rows.image_names,
            covariances,
            rows.places,
            np.flatnonzero(lost).tolist(),
            rows.notices,
            rows.frames,
        )
    return list(readings.values())


def _declared_candidate(
    rows: PoseRows, layouts: list[Layout], declared: PoseConvention, role: Role
) -> list[tuple[Layout, PoseConvention]]:
    form, stated = FORMATS[declared.format or ""], rows.stated
    if stated.formats:
        # Titles say where each number is, so the format only has to say what they mean.
        matching = [x for x in layouts if x.format.rotation == form.rotation]
        if form.kind != "angles" and len(stated.formats) == 1:
            matching = [x for x in layouts if x.format.kind == form.kind]
    else:
        matching = [x for x in layouts if _same_order(x.format, form)]
    pinned = PoseConvention(
        declared.format,
        declared.length_unit or stated.length_unit or form.length_unit,
        declared.angle_unit or stated.angle_unit or form.angle_unit,
        bool(stated.inverted) if declared.inverted is None else declared.inverted,
    )
    is_assumed = pinned.angle_unit == "rad" and not (declared.angle_unit or stated.angle_unit)
    is_bounded = form.kind == "angles" and "turn" not in (stated.partial or "")
    if is_assumed and is_bounded and matching and matching[0].largest[1] > _LARGEST_ANGLE:
        raise InputError(
            f"{rows.places[0]}: {declared.format} takes radians, but the angles reach "
            f"{matching[0].largest[1]:.4g}. Give {flag('angle-unit', role)} deg.",
            code="format-contradicted",
        )
    return [(layout, pinned) for layout in matching[:1]]


def _same_order(one: PoseFormat, other: PoseFormat) -> bool:
    return (one.rotation, one.position) == (other.rotation, other.position)


def _undeclared_candidates(
    rows: PoseRows, layouts: list[Layout], declared: PoseConvention
) -> Iterator[tuple[Layout, PoseConvention]]:
    stated = rows.stated
    length_unit = declared.length_unit or stated.length_unit
    angle_unit = declared.angle_unit or stated.angle_unit
    inverted = stated.inverted if declared.inverted is None else declared.inverted
    for layout in layouts:
        angle_units = [angle_unit or "rad"]
        if layout.format.kind == "angles" and not angle_unit:
            angle_units = [
                unit
                for unit, size in RADIANS.items()
                # Odometry's heading may count up without end.
                if layout.largest[1] * size < _LARGEST_ANGLE or "turn" in (stated.partial or "")
            ]
        for length in [length_unit] if length_unit else ["m", "mm"]:
            for angle in angle_units:
                name = _usual_name(layout.name, layout.numbers.shape[1], length, angle)
                name = layout.name if stated.partial else name
                for direction in (False, True) if inverted is None else (inverted,):
                    yield layout, PoseConvention(name, length, angle, direction)


@cache
def _usual_name(name: str, width: int, length_unit: str, angle_unit: str) -> str:
    """A vendor's name where the units are the vendor's too."""
    if width == 12:
        return "colmajor-xyz" if name == "matrix-colmajor" else name
    form = replace(FORMATS[name], length_unit=length_unit, angle_unit=angle_unit)
    return next((vendor for vendor, theirs in VENDOR_FORMATS.items() if theirs == form), name)


def _unusualness(candidate: tuple[Layout, PoseConvention]) -> tuple[int, bool, bool, bool]:
    layout, convention = candidate
    position, rotation = layout.largest
    unusual_length = (position > 20.0) == (convention.length_unit == "m")
    unusual_angle = layout.format.kind == "angles" and (
        (rotation > 2.0 * np.pi + 0.01) == (convention.angle_unit == "rad")
    )
    usual = (*VENDOR_FORMATS, "matrix", "xyz-quat", "xyz-rpy", "rowmajor-xyz")
    is_usual = convention.format in usual or (
        convention.format == "xyz-rotvec" and convention.angle_unit == "rad"
    )
    is_last = FORMATS[convention.format or ""].position == "last"
    return (
        int(unusual_length) + int(unusual_angle),
        bool(convention.inverted),
        is_last,
        not is_usual,
    )


def _covariances(columns: Array | None, rows: PoseRows) -> Array | None:
    if columns is None:
        return None
    if columns.shape[1] == 36:
        matrices = columns.reshape(-1, 6, 6)
    else:
        upper, lower = np.triu_indices(6)
        matrices = np.empty((len(columns), 6, 6))
        matrices[:, upper, lower] = matrices[:, lower, upper] = columns
    if not (valid := are_covariances(matrices)).all():
        raise InputError(
            f"{rows.places[int(np.argmin(valid))]}: the {columns.shape[1]} numbers after the pose "
            "are not a covariance. Give a symmetric positive 6×6 matrix, or its upper triangle, "
            "row by row."
        )
    return (matrices + matrices.swapaxes(1, 2)) / 2.0


def _flags(convention: PoseConvention, role: Role) -> str:
    flags = [
        f"{flag('pose-format', role)} {convention.format}",
        f"{flag('length-unit', role)} {convention.length_unit}",
    ]
    if FORMATS[convention.format or ""].kind == "angles":
        flags.append(f"{flag('angle-unit', role)} {convention.angle_unit}")
    if convention.inverted:
        flags.append("--invert-poses" if role in ("robot", "link") else f"--invert-{role}-poses")
    if role == "link":  # it has keys in recording.yaml, and no flags
        keys = (f"{entry[2:]} true".split()[:2] for entry in flags)
        return ", ".join(f"{key.replace('-', '_')}: {value}" for key, value in keys)
    return " ".join(flags)


def _description(
    layout: Layout, convention: PoseConvention, role: Role, partial: str | None
) -> str:
    units = f"{convention.length_unit}"
    if layout.format.kind == "angles":
        units += f" and {convention.angle_unit}"
    direction = _DIRECTIONS[role][bool(convention.inverted)]
    if partial == "an orientation":
        units = f", in {convention.angle_unit}" * (layout.format.kind == "angles")
        return f"{direction} as {layout.format.description.partition('then ')[2]}{units}"
    if partial:
        return (
            f"{direction} as {partial}, in {units if 'turn' in partial else convention.length_unit}"
        )
    return f"{direction} as {layout.format.description}, in {units}"
