"""The limits by which a target's model is chosen."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TargetLimits:
    """When a board gains variables, or a warning."""

    print_error: float = 0.003
    """The σ of an ordinary print's size, as a share. Printers and paper are this far off."""
    min_warp_points: int = 12
    """A board with fewer points cannot show five deformations beside its pose."""
    min_edge_points: int = 3
    """In one view. A board's outer edge can pass for fewer corners."""


TARGETS = TargetLimits()
