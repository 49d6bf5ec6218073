"""Poses as a file holds them: rows of numbers, and whatever the file says about them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.pose_formats import SYSTEMATIC_FORMATS
from fgcalib.errors import InputError, Notice

Role: TypeAlias = Literal["robot", "target", "reference", "base", "link"]
Freedom: TypeAlias = Literal["articulated", "scara", "planar", "cartesian", "orientation"]
"""How the thing can move whose poses a file holds. The file may leave out the rest."""


@dataclass(frozen=True)
class Stated:
    """What a file says of its own convention."""

    formats: tuple[str, ...] = ()
    """The systematic formats that the rows may be in; empty if they are bare numbers."""
    by_axis: bool = False
    """The three angles are those about x, y and z, in whichever order they apply."""
    length_unit: str | None = None
    angle_unit: str | None = None
    inverted: bool | None = None
    partial: str | None = None
    """What the file holds, if that is only part of a pose. The rest is filled with zeros."""


@dataclass(frozen=True)
class PoseRows:
    numbers: Array
    """(N, width). Bare numbers may still include an index, a time and a covariance."""
    places: list[str]
    """File and line of each row, for messages."""
    stated: Stated = field(default_factory=Stated)
    names: list[str] | None = None
    times: Array | None = None
    image_names: list[str] | None = None
    covariances: Array | None = None
    """(N, 21) or (N, 36)."""
    notices: Sequence[Notice] = ()
    frames: tuple[str, str] = ("", "")
    """The file's own names for the parent and the child, if it has any."""

    def stating(self, **facts: Any) -> "PoseRows":
        return replace(self, stated=replace(self.stated, **facts))


def join_rows(parts: list[PoseRows]) -> PoseRows:
    first = parts[0]
    for part in parts:
        if part.numbers.shape[1] != first.numbers.shape[1]:
            raise InputError(
                f"{part.places[0]} has {part.numbers.shape[1]} numbers for a pose, but "
                f"{first.places[0]} has {first.numbers.shape[1]}. Write all poses the same way."
            )
        if part.stated != first.stated:
            raise InputError(
                f"{part.places[0]} has other keys or units than {first.places[0]}. "
                "Write all poses the same way."
            )

    def texts(lists: list[list[str] | None]) -> list[str] | None:
        return None if None in lists else [text for items in lists for text in items or []]

    def arrays(items: list[Array | None]) -> Array | None:
        given = [item for item in items if item is not None]
        alike = len(given) == len(items) and len({item.shape[1:] for item in given}) == 1
        return np.concatenate(given) if alike else None

    return PoseRows(
        np.concatenate([part.numbers for part in parts]),
        [place for part in parts for place in part.places],
        first.stated,
        texts([part.names for part in parts]),
        arrays([part.times for part in parts]),
        texts([part.image_names for part in parts]),
        arrays([part.covariances for part in parts]),
        [notice for part in parts for notice in part.notices],
        first.frames,
    )


def name_families(names: Iterable[str]) -> dict[str, list[str]]:
    """Names that differ only in numbers, under a glob that matches them."""
    groups: dict[str, list[str]] = {}
    for name in names:
        groups.setdefault(re.sub(r"\d+", "\0", name.lower()), []).append(name)
    families: dict[str, list[str]] = {}
    for group in groups.values():
        columns = list(zip(*(re.findall(r"\d+", name) for name in group), strict=False))
        varying = [i for i, column in enumerate(columns) if len(set(column)) > 1]
        counts = [len(set(columns[i])) for i in varying]
        # T1_0, T2_0, T1_1, T2_1... are two series, not one.
        if len(varying) == 2 and counts[0] * counts[1] == len(set(group)):
            varying = [varying[0] if counts[0] > counts[1] else varying[1]]
        for name in group:
            parts, first = re.split(r"(\d+)", name), re.split(r"(\d+)", group[0])
            parts[::2] = first[::2]
            for index in varying:
                parts[2 * index + 1] = "*"
            families.setdefault("".join(parts), []).append(name)
    return families


def share_of_rigid_rows(numbers: Array) -> float:
    """The largest share of rows that are valid in one quaternion or matrix format."""
    shares = [
        float(form.valid(numbers).mean())
        for form in SYSTEMATIC_FORMATS.values()
        if form.kind != "angles" and numbers.shape[1] in form.sizes
    ]
    return max(shares, default=0.0)


def as_seconds(values: Array, seconds_per_unit: float | None = None) -> Array | None:
    """Timestamps in seconds, or None if the values are an index."""
    if seconds_per_unit:
        return values * seconds_per_unit
    step = np.median(np.diff(values)) if len(values) > 1 else 0.0
    for per_second in (1.0, 1e3, 1e6, 1e9):
        # Unix time, from 1989 to 2128.
        if 6e8 < np.median(values) / per_second < 5e9 and step / per_second < 1e4:
            return values / per_second
    if (values % 1).any():
        return values
    # Steps of a million and more are a clock in nanoseconds that began at start-up.
    return values / 1e9 if step >= 1e6 else None
