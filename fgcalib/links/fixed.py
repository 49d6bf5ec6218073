"""A link that does not move, and whose pose is estimated."""

from dataclasses import dataclass

from fgcalib.graph.build import Graph
from fgcalib.graph.keys import Key
from fgcalib.graph.model import LinkModel


@dataclass(frozen=True, eq=False, kw_only=True)
class FixedLink(LinkModel):
    def key(self, station: int) -> int:
        return Key.LINK(self.number)

    def add_priors(self, graph: Graph) -> None:
        if self.prior:
            graph.add_prior(Key.LINK(self.number), self.prior.pose, self.prior.covariance)
