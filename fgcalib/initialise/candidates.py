"""Each view's candidates for camera_from_target, found without the robot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fgcalib.common.messages import listing
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.data.recording import Camera, Recording, View
from fgcalib.errors import Notice
from fgcalib.graph.model import Model
from fgcalib.graph.sensor import PoseCandidates
from fgcalib.sensors.kinds import sensors_of
from fgcalib.targets.kinds import targets_of


@dataclass(frozen=True, eq=False)
class LocatedViews:
    """What the cameras tell without the robot."""

    cameras: Sequence[Camera]
    """With intrinsics to centre the priors on."""
    intrinsics: Mapping[int, Intrinsics]
    """The estimates, by camera."""
    by_view: Mapping[int, PoseCandidates]
    rejected: Mapping[int, Notice]
    warnings: Sequence[Notice]


def locate_targets(recording: Recording, known: Mapping[int, Intrinsics]) -> LocatedViews:
    """Estimate the intrinsics that are not `known`, and locate the target in every view."""
    tree, rejected = FrameTree.of(recording), {}
    for index, view in enumerate(recording.views):
        if lost := _lost_frames(recording, tree, view):
            rejected[index] = Notice("tool-lost", f"the tracker had lost the {listing(lost)}")
    views = {index: view for index, view in enumerate(recording.views) if index not in rejected}
    sensors = sensors_of(recording.cameras, recording.views)
    model = Model(sensors, targets_of(recording.targets), {}, views)
    located = [sensor.located(model, known.get(sensor.index)) for sensor in sensors]
    found = dict(sorted(entry for each in located for entry in each.by_view.items()))
    rejected |= {index: why for index, why in found.items() if isinstance(why, Notice)}
    return LocatedViews(
        [each.camera for each in located],
        {index: each.intrinsics for index, each in enumerate(located) if each.intrinsics},
        {index: poses for index, poses in found.items() if not isinstance(poses, Notice)},
        dict(sorted(rejected.items())),
        [notice for each in located for notice in each.warnings],
    )


def _lost_frames(recording: Recording, tree: FrameTree, view: View) -> list[str]:
    """Those on the view's way to its target that have no pose at its station."""
    if view.station is None or not (lost := recording.stations[view.station].lost):
        return []
    parents = recording.cameras[view.camera].parent, recording.targets[view.target].parent
    children = (tree.links[hop.link].child for hop in tree.path(*parents))
    return [child for child in children if child in lost]
