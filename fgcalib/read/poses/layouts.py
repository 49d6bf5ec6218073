"""Which formats a file's rows can be in, and which columns are then the pose."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fgcalib.common.geometry import Array, Mask
from fgcalib.common.pose_formats import SYSTEMATIC_FORMATS, PoseFormat
from fgcalib.read.poses.rows import PoseRows, as_seconds


@dataclass(frozen=True)
class Layout:
    name: str
    """A key of `SYSTEMATIC_FORMATS`."""
    numbers: Array
    """The pose's columns, in the order of the format."""
    valid: Mask
    times: Array | None
    covariances: Array | None

    @property
    def format(self) -> PoseFormat:
        return SYSTEMATIC_FORMATS[self.name]

    @cached_property
    def largest(self) -> tuple[float, float]:
        """In size: of the positions' numbers, and of the rotations'."""
        position, rotation = self.format.split(self.numbers)
        return float(np.abs(position).max()), float(np.abs(rotation).max())


def fitting_layouts(rows: PoseRows, share: float = 1.0) -> list[Layout]:
    """The layouts in which at least `share` of the rows are valid poses, the most usual first."""
    layouts = list(_layouts(rows))
    # Any six numbers are valid as a position and angles, so `x y z qx qy qz qw` could be
    # misread as a time and six numbers. A valid quaternion or matrix rules angles out.
    if any(x.format.kind != "angles" and x.valid.mean() > 0.5 for x in layouts):
        counts = len(rows.numbers) > 2 and (np.diff(rows.numbers[:, 0]) == 1).all()
        layouts = [x for x in layouts if x.format.kind != "angles" or counts]
    return [layout for layout in layouts if layout.valid.mean() >= share]


def _layouts(rows: PoseRows) -> Iterator[Layout]:
    numbers, stated = rows.numbers, rows.stated
    width = numbers.shape[1]
    for name in stated.formats or SYSTEMATIC_FORMATS:
        form = SYSTEMATIC_FORMATS[name]
        if stated.formats:
            if width in form.sizes:
                ordered = _in_order_of_use(numbers, form) if stated.by_axis else numbers
                yield Layout(name, ordered, form.valid(ordered), rows.times, rows.covariances)
            continue
        for size, tail in ((size, tail) for size in form.sizes for tail in (0, 21, 36)):
            lead = width - size - tail
            if lead not in (0, 1, 2) or not all(map(counts_up, numbers[:, :lead].T)):
                continue
            clocks = [t for t in map(as_seconds, numbers[:, :lead].T) if t is not None]
            if len(clocks) < 2:
                pose = numbers[:, lead : lead + size]
                covariances = numbers[:, -tail:] if tail else rows.covariances
                yield Layout(
                    name, pose, form.valid(pose), next(iter(clocks), rows.times), covariances
                )


def counts_up(column: Array) -> bool:
    """Whether it can be an index or a time. Real clocks stall and jump back now and then."""
    if not ((column >= 0) & (column < 1e30)).all():
        return False
    steps = np.diff(column)
    is_index = not (column % 1).any() and len(np.unique(column)) == len(column)
    return bool(is_index or column.min() > 6e8 or (steps > 0).sum() >= 0.8 * len(steps))


def _in_order_of_use(numbers: Array, form: PoseFormat) -> Array:
    axes = form.rotation.partition("-")[2]
    if len(set(axes)) < 3:
        return numbers
    return numbers[:, [0, 1, 2, *(3 + "xyz".index(axis) for axis in axes)]]
