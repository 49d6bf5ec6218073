"""What each factor of a graph stands for."""

from typing import Literal, NamedTuple

from fgcalib.graph.noise import NoiseGroup


class FactorLabel(NamedTuple):
    """What a factor stands for."""

    kind: Literal[
        "report",
        "odometry",
        "floor",
        "view",
        "depth",
        "pose",
        "flex",
        "readings",
        "track",
        "prior",
        "survey",
        "own",
        "step",
    ]
    subject: int
    """The index of a station or a view, or the key of a stop, a landmark, a prior or a frame."""
    groups: tuple[NoiseGroup, ...] = ()
    """The factor's rows are shared equally among these. Empty if its noise is given."""
    observations: int = 0
    """Scalar measurements behind it, where they are not its rows."""
    weight: float = 1.0
    """Below 1 where other factors have the same error."""

    @property
    def is_of_view(self) -> bool:
        return self.kind in ("view", "depth", "pose", "flex", "readings")

    @property
    def is_measurement(self) -> bool:
        """Whether a sensor measured it."""
        return self.kind in ("view", "depth", "pose", "track", "readings")

    @property
    def is_pose(self) -> bool:
        """Whether it ties a pose to a report, to a measurement or to the rig."""
        return self.kind in ("report", "pose", "flex")

    @property
    def is_of_station(self) -> bool:
        return self.kind == "report"
