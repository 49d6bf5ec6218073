"""First poses for a user's own sensors. Their views tell no pose, so the priors give them."""

from collections.abc import Iterable, Mapping

from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import Recording, View
from fgcalib.errors import InputError
from fgcalib.graph.keys import Key
from fgcalib.initialise.rig import Rig
from fgcalib.initialise.survey import surveyed_poses


def place_from_priors(recording: Recording, rig: Rig, views: Mapping[int, View]) -> None:
    """Add to the rig each frame that only these views depend on."""
    tree = FrameTree.of(recording)
    surveyed = surveyed_poses(recording) if views else {}
    for view in views.values():
        camera, target = recording.cameras[view.camera], recording.targets[view.target]
        names = {Key.CAMERA(view.camera): camera.name, Key.TARGET(view.target): target.name}
        for number in tree.crossed(camera.parent, target.parent, "fixed"):
            names[Key.LINK(number)] = f"The link to {tree.links[number].child}"
        for key in (key for key in names if key not in rig.poses):
            if key not in surveyed:
                raise InputError(
                    f"{names[key]} needs a `prior` to start from, because only {camera.name} shows "
                    "where it is. A rough pose with a wide covariance will do."
                )
            rig.poses[key] = surveyed[key]


def check_declared(recording: Recording, own: Iterable[int], located: Iterable[int]) -> None:
    """Raises for a pose file whose reading is open, if none of the `located` views can tell it."""
    tree = FrameTree.of(recording)

    def crossed(indices: Iterable[int]) -> set[str]:
        views = (recording.views[index] for index in indices)
        ends = {
            (recording.cameras[v.camera].parent, recording.targets[v.target].parent) for v in views
        }
        return {tree.links[hop.link].child for pair in ends for hop in tree.path(*pair)}

    files = {"tool": recording.robot_pose_file, **recording.link_pose_files}
    for child in sorted(crossed(own) - crossed(located)):
        file = files.get(child)
        if file and len(upright := [r for r in file.readings if not r.inverted]) > 1:
            raise InputError(
                f"{file.name} can be read in several ways, and a sensor of your own cannot tell "
                f"which is right. Declare it, as with {upright[0].flags}.",
                code="format-ambiguous",
            )
