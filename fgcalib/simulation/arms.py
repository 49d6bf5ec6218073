"""Real arms' published geometry, and imperfect copies of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, exp_pose
from fgcalib.robot.kinematics import DhRow, Kinematics

_QUARTER = np.pi / 2
_LINK_SIGMAS = np.repeat([np.radians(0.06), 0.0003], 3)


class Arm(NamedTuple):
    table: tuple[DhRow, ...]
    """Standard Denavit-Hartenberg."""
    home: tuple[float, ...]
    """Joint values with the tool pointing down in the middle of the workspace."""


ARMS = {
    "puma560": Arm(
        (
            DhRow(0.0, _QUARTER, 0.6718),
            DhRow(0.4318, 0.0, 0.0),
            DhRow(0.0203, -_QUARTER, 0.15005),
            DhRow(0.0, _QUARTER, 0.4318),
            DhRow(0.0, -_QUARTER, 0.0),
            DhRow(0.0, 0.0, 0.056),
        ),
        (0.0, 0.9, -2.9, 0.0, 2.0 - np.pi, 0.0),
    ),
    "ur5e": Arm(
        (
            DhRow(0.0, _QUARTER, 0.1625),
            DhRow(-0.425, 0.0, 0.0),
            DhRow(-0.3922, 0.0, 0.0),
            DhRow(0.0, _QUARTER, 0.1333),
            DhRow(0.0, -_QUARTER, 0.0997),
            DhRow(0.0, 0.0, 0.0996),
        ),
        (0.0, -_QUARTER, _QUARTER, -_QUARTER, -_QUARTER, 0.0),
    ),
    "scara": Arm(
        (
            DhRow(0.35, 0.0, 0.6),
            DhRow(0.3, np.pi, 0.0),
            DhRow(0.0, 0.0, 0.0, kind="prismatic"),
            DhRow(0.0, 0.0, 0.0),
        ),
        (-0.7, 1.6, 0.15, 0.0),
    ),
}


def as_built(nominal: Kinematics, size: float, rng: np.random.Generator) -> Kinematics:
    """The arm with a small random error in every joint's frame."""
    errors: Array = rng.normal(size=(len(nominal.joints), 6)) * _LINK_SIGMAS * size
    moves = zip(nominal.joints, exp_pose(errors), strict=True)
    return replace(nominal, joints=[replace(j, origin=j.origin @ move) for j, move in moves])
