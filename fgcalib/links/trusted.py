"""A link whose reports are taken as exact, so that it has no variables."""

from dataclasses import dataclass

from fgcalib.factors import Chain
from fgcalib.graph.keys import Key
from fgcalib.graph.link import LinkModel
from fgcalib.graph.model import Model


@dataclass(frozen=True, eq=False, kw_only=True)
class TrustedLink(LinkModel):
    is_steady, is_trusted = False, True

    @classmethod
    def of(cls, link: LinkModel) -> "TrustedLink":
        return cls(link.parent, link.child, link.kind, number=link.number)

    def key(self, station: int) -> int:
        return Key.REPORT.at(self.number, station)

    def pose(self, model: Model, station: int) -> Chain:
        return Chain(model.stations[station].report(self.child))
