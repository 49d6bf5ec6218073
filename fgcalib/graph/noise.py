"""The groups of observations that share a noise level, and noise that differs by direction."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from fgcalib.common.geometry import Array

NoiseKind: TypeAlias = Literal[
    "pixel",
    "reading",
    "robot_rotation",
    "robot_translation",
    "sensor_rotation",
    "sensor_translation",
    "creep_rotation",
    "creep_translation",
    "odometry_rotation",
    "odometry_translation",
    "floor_tilt",
    "floor_height",
    "depth",
    "view_depth",
]


class NoiseGroup(NamedTuple):
    """Observations that share one standard deviation."""

    kind: NoiseKind
    source: int
    """A camera's index, or a link's; for creep, the key of the frame that creeps."""

    @property
    def is_seen_through_noise(self) -> bool:
        """Whether one view may show its error only roughly, as with the floor under a base."""
        return self.kind.startswith("floor")

    @property
    def shapes_its_factors(self) -> bool:
        """Whether its level does more than scale rows, so that a change needs new factors.

        Robust weights depend on the level, and odometry's noise on the ratio of its two levels.
        """
        return self.kind in ("pixel", "reading", "odometry_rotation", "odometry_translation")


PoseGroups: TypeAlias = tuple[NoiseGroup, NoiseGroup]
"""The rotation and the translation of one source of poses."""

NoiseLevels: TypeAlias = Mapping[NoiseGroup, float]

NoiseShapes: TypeAlias = Mapping[PoseGroups, Array]
"""For noise that differs by direction: a lower triangle U, such that U times the levels is the
Cholesky factor of the 6×6 covariance. Without one, U is the identity."""


def sensor_groups(camera: int) -> PoseGroups:
    return NoiseGroup("sensor_rotation", camera), NoiseGroup("sensor_translation", camera)


def link_groups(link: int) -> PoseGroups:
    """Of a reported link."""
    return NoiseGroup("robot_rotation", link), NoiseGroup("robot_translation", link)


ROBOT_GROUPS = ROBOT_ROTATION, ROBOT_TRANSLATION = link_groups(0)
"""Of the link from base to tool, which options and results call the robot."""


def odometry_groups(link: int) -> PoseGroups:
    """Their levels are those after a metre of driving."""
    return NoiseGroup("odometry_rotation", link), NoiseGroup("odometry_translation", link)


def floor_groups(link: int) -> PoseGroups:
    return NoiseGroup("floor_tilt", link), NoiseGroup("floor_height", link)


def depth_groups(camera: int) -> tuple[NoiseGroup, NoiseGroup]:
    """Of single points, and of what all points of a view share. Both are for a depth of 1 m."""
    return NoiseGroup("depth", camera), NoiseGroup("view_depth", camera)


def creep_groups(frame: int) -> PoseGroups:
    """Their levels are those of a random walk's step from one station to the next."""
    return NoiseGroup("creep_rotation", frame), NoiseGroup("creep_translation", frame)


def noise_root(groups: PoseGroups, levels: NoiseLevels, shapes: NoiseShapes) -> Array:
    """The Cholesky factor of a pose's noise covariance."""
    root: Array = shapes.get(groups, np.eye(6)) * np.repeat([levels[group] for group in groups], 3)
    return root


def noise_covariance(groups: PoseGroups, levels: NoiseLevels, shapes: NoiseShapes) -> Array:
    root = noise_root(groups, levels, shapes)
    return root @ root.T


def levels_and_shape(groups: PoseGroups, covariance: Array) -> tuple[NoiseLevels, Array]:
    """The inverse of `noise_covariance`."""
    root = np.linalg.cholesky(covariance)
    sizes = [float(np.linalg.norm(block) / np.sqrt(3.0)) for block in (root[:3, :3], root[3:, 3:])]
    return dict(zip(groups, sizes, strict=True)), root / np.repeat(sizes, 3)
