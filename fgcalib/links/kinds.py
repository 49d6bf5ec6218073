"""From a rig's declared links to the parts that stand for them in the graph."""

from collections.abc import Sequence

import numpy as np

from fgcalib.data.frame_tree import FrameTree
from fgcalib.graph.link import LinkModel
from fgcalib.links.fixed import FixedLink
from fgcalib.links.odometry import OdometryLink
from fgcalib.links.reported import ReportedLink
from fgcalib.robot.odometry import Odometry
from fgcalib.robot.station import Station


def links_of(
    tree: FrameTree, stations: Sequence[Station] = (), *, trusted: bool = False
) -> list[LinkModel]:
    """A `trusted` link's reports are taken as exact."""
    links: list[LinkModel] = []
    for number, link in enumerate(tree.links):
        declared = {**vars(link), "number": number}
        if link.kind == "odometry":
            poses = np.array([station.report(link.child) for station in stations])
            odometry = Odometry.of(poses) if stations else Odometry({}, on_floor=True)
            moments = {stop: stations[stop] for stop in odometry.reports}
            links.append(OdometryLink(**declared, odometry=odometry, moments=moments))
        else:
            links.append((FixedLink if link.kind == "fixed" else ReportedLink)(**declared))
    return [link.trusted() for link in links] if trusted else links
