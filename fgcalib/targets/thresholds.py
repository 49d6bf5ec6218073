"""The limits by which a target's model is chosen."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TargetLimits:
    """When a board gains variables."""

    min_warp_points: int = 12
    """A board with fewer points cannot show five deformations beside its pose."""


TARGETS = TargetLimits()
