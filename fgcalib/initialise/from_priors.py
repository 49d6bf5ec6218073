"""First poses for a user's own sensors. Their views tell no pose, so the priors give them."""

from collections.abc import Iterable, Mapping

import numpy as np

from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import Recording, View
from fgcalib.errors import InputError
from fgcalib.graph.keys import Key
from fgcalib.initialise.rig import Rig, surveyed_pose
from fgcalib.initialise.routes import reports_of


def place_from_priors(recording: Recording, rig: Rig, views: Mapping[int, View]) -> None:
    """Add to the rig each frame that only these views depend on."""
    tree = FrameTree.of(recording)
    for view in views.values():
        camera, target = recording.cameras[view.camera], recording.targets[view.target]
        poses = {
            Key.CAMERA(view.camera): (camera.name, camera.prior and camera.prior.pose),
            Key.TARGET(view.target): (target.name, surveyed_pose(target)),
        }
        for number in tree.crossed(camera.parent, target.parent, "fixed"):
            link = tree.links[number]
            poses[Key.LINK(number)] = f"The link to {link.child}", link.prior and link.prior.pose
        for key, (name, pose) in poses.items():
            if key not in rig.poses and not isinstance(pose, np.ndarray):
                raise InputError(
                    f"{name} needs a `prior` to start from, because only {camera.name} shows where "
                    "it is. A rough pose with a wide covariance will do."
                )
            if isinstance(pose, np.ndarray):
                rig.poses.setdefault(key, pose)
    for child, reports in reports_of(recording).items() if views else ():
        rig.drifting.setdefault(child, reports)


def check_declared(recording: Recording, located: Iterable[int]) -> None:
    """Raises for a pose file whose reading is open, if none of the `located` views can tell it."""
    tree = FrameTree.of(recording)

    def crossed(views: Iterable[View]) -> set[str]:
        ends = {
            (recording.cameras[v.camera].parent, recording.targets[v.target].parent) for v in views
        }
        return {tree.links[hop.link].child for pair in ends for hop in tree.path(*pair)}

    own = crossed(view for view in recording.views if view.measurement is not None)
    files = {"tool": recording.robot_pose_file, **recording.link_pose_files}
    for child in sorted(own - crossed(recording.views[index] for index in located)):
        file = files.get(child)
        if file and len(upright := [r for r in file.readings if not r.inverted]) > 1:
            raise InputError(
                f"{file.name} can be read in several ways, and a sensor of your own cannot tell "
                f"which is right. Declare it, as with {upright[0].flags}.",
                code="format-ambiguous",
            )
