"""The limits by which a target's model is chosen."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TargetLimits:
    """When a board gains variables."""

    print_error: float = 0.003
    """The σ of an ordinary print's size, as a share. Printers and paper are this far off."""
    min_warp_points: int = 12
    """A board with fewer points cannot show five deformations beside its pose."""


TARGETS = TargetLimits()
