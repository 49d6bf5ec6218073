"""One pose of the robot, as it was reported."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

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
    links: Mapping[str, Array] = field(default_factory=dict, kw_only=True)
    """parent_from_child of each further link that is reported, by the child's name."""
    covariances: Mapping[str, Array] = field(default_factory=dict, kw_only=True)
    """6×6 of each report that has one, by the child's name: "tool" for `base_from_tool`."""
    lost: Collection[str] = field(default=(), kw_only=True)
    """The children that the tracker did not see. Their poses here mean nothing."""
    link_joints: Mapping[str, Array] = field(default_factory=dict, kw_only=True)
    """The joint values of each further link that has `kinematics`, by the child's name."""

    def report(self, child: str) -> Array:
        """The reported pose of this frame in its parent."""
        return self.base_from_tool if child == "tool" else self.links[child]

    def of_link(self, child: str) -> "Station":
        """The station as if the link to this frame were the only one."""
        if child == "tool":
            return self
        return Station(self.links[child], self.link_joints.get(child), self.time)

    def with_only(self, children: Collection[str]) -> "Station":
        """Without what is reported of other links than those to these frames."""
        return replace(
            self,
            links={child: pose for child, pose in self.links.items() if child in children},
            covariances={child: c for child, c in self.covariances.items() if child in children},
            lost=[child for child in self.lost if child in children],
            link_joints={child: q for child, q in self.link_joints.items() if child in children},
        )

    def reporting(self, child: str, pose: Array) -> "Station":
        if child == "tool":
            return replace(self, base_from_tool=pose)
        return replace(self, links={**self.links, child: pose})

    @property
    def reports(self) -> Array:
        """(links, 4, 4): `base_from_tool`, then the others in the order of their names."""
        return np.array([self.base_from_tool, *(self.links[name] for name in sorted(self.links))])


Predictor: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""From a robot model's parameters to a station's base_from_tool and its 6×K derivative."""
