"""A pivot calibration's result. The fields are those of pivot.json, in metres and radians."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fgcalib.common.geometry import Array, skew
from fgcalib.common.schema import Point, PoseCovariance
from fgcalib.data.checks import checked_pose
from fgcalib.errors import Notice

FORMAT = "fgcalib-pivot"
VERSION = 1


@dataclass(frozen=True, kw_only=True)
class PivotPose:
    name: str
    used: bool
    distance: float | None
    """From where this pose puts the tip to the pivot. None if the tool was lost."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PivotResult:
    """A tool's tip, and the point that it was turned about."""

    tip: Point
    """In the tool frame."""
    pivot: Point
    """In the base frame."""
    covariance: PoseCovariance
    """Of the tip's three coordinates and the pivot's."""
    noise_covariance: PoseCovariance
    """Of one pose, with the tip's slipping. ``[rx ry rz tx ty tz]``, right perturbation."""
    rms: float
    """Of the used poses' `distance`."""
    swing: float
    """How far the poses swing the direction that they swing least, as a root mean square."""
    poses: Sequence[PivotPose]
    warnings: Sequence[Notice] = ()
    provenance: Mapping[str, Any] = field(default_factory=dict)

    @property
    def tip_covariance(self) -> Array:
        return self.covariance[:3, :3]

    def touch(self, base_from_tool: ArrayLike) -> tuple[Array, Array]:
        """Where the tip is at this reported pose, and its 3×3 covariance with the pose's noise."""
        pose = checked_pose(base_from_tool, "base_from_tool")
        rotation, by_pose = pose[:3, :3], np.hstack([-skew(self.tip), np.eye(3)])
        covariance = self.tip_covariance + by_pose @ self.noise_covariance @ by_pose.T
        return rotation @ self.tip + pose[:3, 3], rotation @ covariance @ rotation.T

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write pivot.json. `load_pivot` reads it back."""
        from fgcalib.write.pivot import write_pivot

        write_pivot(self, path)

    def __str__(self) -> str:
        from fgcalib.write.pivot import summarise_pivot

        return summarise_pivot(self)
