"""What each factor of a graph stands for."""

from typing import Literal, NamedTuple, TypeAlias

import gtsam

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
        "track",
        "prior",
        "survey",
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
        return self.kind in ("view", "depth", "pose")

    @property
    def is_of_station(self) -> bool:
        return self.kind == "report"


LabelledFactor: TypeAlias = tuple[gtsam.NonlinearFactor, FactorLabel]
