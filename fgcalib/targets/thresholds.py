"""The limits by which a target's model is chosen."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TargetLimits:
    """When a board gains variables, or a warning."""

    print_error: float = 0.003
    """The σ of an ordinary print's size, as a share. Printers and paper are this far off."""
    marker_error: float = 0.0005
    """The σ of a marker's size against that of another from the same printer, as a share."""
    min_marker_views: int = 3
    """A misread id seldom comes back so often, and fewer views of a true one add little."""
    min_warp_points: int = 12
    """A board with fewer points cannot show five deformations beside its pose."""
    min_edge_points: int = 3
    """In one view. A board's outer edge can pass for fewer corners."""


TARGETS = TargetLimits()
