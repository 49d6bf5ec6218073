"""The rig as a graph of frames, and the links that lie between two of them."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self, TypeVar, get_args

from fgcalib.common.messages import listing
from fgcalib.data.recording import Camera, Link, LinkKind, Mount, Recording, Target
from fgcalib.errors import InputError, UndeterminedError
from fgcalib.robot.kinematics import Kinematics

if TYPE_CHECKING:
    import networkx as nx


class _Transform(Protocol):
    def inverse(self) -> Self: ...

    def __matmul__(self, other: Self, /) -> Self: ...


Transform = TypeVar("Transform", bound=_Transform)


class Hop(NamedTuple):
    """A link on a path."""

    link: int
    inverted: bool


class FrameTree:
    """The links of a rig. Link 0 is the robot's own, from "base" to "tool"."""

    def __init__(
        self,
        links: Sequence[Link] = (),
        robot_odometry: bool = False,
        kinematics: Kinematics | None = None,
    ) -> None:
        kind: LinkKind = "odometry" if robot_odometry else "reported"
        self.links = (Link("base", "tool", kind, kinematics=kinematics), *links)
        # An arm alone needs no networkx, which takes as long to import as its solve takes.
        self._paths: dict[tuple[str, str], tuple[Hop, ...]] = {
            ("base", "tool"): (Hop(0, False),),
            ("tool", "base"): (Hop(0, True),),
        }

    @classmethod
    def of(cls, recording: Recording) -> "FrameTree":
        return cls(recording.links, recording.robot_odometry, recording.kinematics)

    @property
    def frames(self) -> list[str]:
        return list(dict.fromkeys(f for link in self.links for f in (link.parent, link.child)))

    def numbers(self, *kinds: LinkKind) -> list[int]:
        """Of the links of these kinds."""
        return [number for number, link in enumerate(self.links) if link.kind in kinds]

    @cached_property
    def _graph(self) -> "nx.Graph[str]":
        import networkx as nx

        graph: nx.Graph[str] = nx.Graph()
        for number, link in enumerate(self.links):
            graph.add_edge(link.parent, link.child, number=number)
        return graph

    def path(self, to: str, source: str) -> tuple[Hop, ...]:
        """The links whose product is ``to_from_source``."""
        if to == source:
            return ()
        if (to, source) not in self._paths:
            import networkx as nx

            edges = pairwise(nx.shortest_path(self._graph, to, source))
            numbers = ((self._graph.edges[edge]["number"], edge[0]) for edge in edges)
            self._paths[to, source] = tuple(Hop(n, self.links[n].child == f) for n, f in numbers)
        return self._paths[to, source]

    def walk(
        self, start: Transform, to: str, source: str, pose_of: Callable[[int], Transform]
    ) -> Transform:
        """``start @ to_from_source``. `pose_of` gives each link on the way, by its number."""
        for number, inverted in self.path(to, source):
            pose = pose_of(number)
            start = start @ (pose.inverse() if inverted else pose)
        return start

    def crossed(self, to: str, source: str, *kinds: LinkKind) -> list[int]:
        """The numbers of the links of these kinds between two frames."""
        return [hop.link for hop in self.path(to, source) if self.links[hop.link].kind in kinds]

    def children_towards(self, frames: Iterable[str]) -> set[str]:
        """Of the links that lie between the base and these frames."""
        return {self.links[hop.link].child for frame in frames for hop in self.path("base", frame)}

    def moves(self, to: str, source: str) -> bool:
        return bool(self.crossed(to, source, "reported", "odometry"))

    def mount(self, parent: str) -> Mount:
        """Of a camera that is fixed to this frame."""
        return "eye-in-hand" if Hop(0, False) in self.path("base", parent) else "eye-to-hand"

    @property
    def root(self) -> str:
        """The frame that hangs on no other."""
        children = {link.child for link in self.links}
        return next(frame for frame in self.frames if frame not in children)

    def check(self) -> None:
        """Raises unless the links form one tree."""
        if len(self.links) == 1:
            return
        import networkx as nx

        for link in self.links:
            if link.kind not in get_args(LinkKind):
                kinds = listing(get_args(LinkKind))
                raise InputError(f"The link to {link.child}: its kind must be one of {kinds}.")
            if link.kind != "fixed" and (link.prior or link.axis_offset is not None):
                raise InputError(
                    f"The link to {link.child} is reported, so it takes no prior and no "
                    "axis_offset. Leave that out, or leave out its poses."
                )
            if link.kinematics and link.kind != "reported" and link.child != "tool":
                raise InputError(
                    f"The link to {link.child} has a robot model, so its kind must be reported."
                )
        child, parents = Counter(link.child for link in self.links).most_common(1)[0]
        is_simple = self._graph.number_of_edges() == len(self.links)
        if parents > 1 or not (is_simple and nx.is_forest(self._graph)):
            fault = f"The frame {child} has two parents" if parents > 1 else "The links form a ring"
            raise InputError(
                f"{fault}. Give each frame one parent; the tool's is the base. A tracker that "
                "measures a frame a second time is a camera with target_poses."
            )
        joined = nx.node_connected_component(self._graph, "base")
        if apart := [frame for frame in self.frames if frame not in joined]:
            raise UndeterminedError(
                f"The frames {listing(apart)} are cut off from the robot. Add a link between one "
                f"of them and one of {listing(sorted(joined))}: a fixed one, or one whose poses "
                "you record.",
                code="cut-off",
            )


ARM = FrameTree()
REFERENCE_LINKS = (Link("base", "reference", "reported"),)
"""A second tracked marker. The tracker is the base."""


def mobile_base_links(height: float | None = None) -> tuple[Link, Link]:
    """Odometry of a platform, and the arm's mount on it."""
    return Link("world", "platform", "odometry"), Link("platform", "base", axis_offset=height)


def without_unused_links(recording: Recording) -> Recording:
    """Without the links that lead from the base to no camera and no target."""
    frames: list[Camera | Target] = [*recording.cameras, *recording.targets]
    used = FrameTree.of(recording).children_towards(frame.parent for frame in frames)
    if all(link.child in used for link in recording.links):
        return recording
    return replace(
        recording,
        links=[link for link in recording.links if link.child in used],
        stations=[station.with_only({"tool", *used}) for station in recording.stations],
        link_pose_files={c: file for c, file in recording.link_pose_files.items() if c in used},
    )


def is_plain_arm(recording: Recording) -> bool:
    """Whether the rig is one robot that turns, between cameras and targets with whole poses."""
    return not (
        without_unused_links(recording).links
        or recording.robot_odometry
        or recording.orientation_only
        or recording.robot_type == "cartesian"
        or any(target.is_point for target in recording.targets)
    )


def moving_models(recording: Recording) -> dict[str, Kinematics | None]:
    """Each moving link by its child's name, with its robot model if it has one."""
    links = FrameTree.of(recording).links
    return {link.child: link.kinematics for link in links if link.kind != "fixed"}


def named_frames(recording: Recording) -> dict[str, str]:
    """What the user's files call the rig's frames. A chain's ends are named by its robot model."""
    names = {
        ours: theirs
        for link in FrameTree.of(recording).links
        if link.kinematics and link.kinematics.ends
        for ours, theirs in zip((link.parent, link.child), link.kinematics.ends, strict=True)
    }
    # Two arms from one model would get the same names.
    unique = {ours: name for ours, name in names.items() if [*names.values()].count(name) == 1}
    own = {ours: name for ours, name in names.items() if ours in ("base", "tool")}
    return {**unique, **own, **recording.frame_names}
