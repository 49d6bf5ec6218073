"""One pose of the robot, as it was reported."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from fgcalib.common.geometry import Array


@dataclass(frozen=True, eq=False)
class Station:
    """One pose of the robot."""

    base_from_tool: Array
    """4×4, as the robot reported it."""
    joints: Array | None = None
    """Radians and metres."""
    time: float | None = None
    """Seconds on the robot's clock."""


Predictor: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""From a robot model's parameters to a station's base_from_tool and its 6×K derivative."""
