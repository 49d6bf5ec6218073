"""A cell in which one arm carries a pose sensor and another carries its marker."""

from dataclasses import replace

import numpy as np

import fgcalib
from fgcalib.common.geometry import exp_pose, invert


def two_arms(seed, *, sensor_on="tool", joints=False, views=40):
    """The recording and the true camera pose. The sensor's arm has link errors, the other none."""
    simulation = fgcalib.simulate(fgcalib.Scenario(views=views, robot="ur5e", sensor="poses"), seed)
    rng, truth, arm = np.random.default_rng(seed), simulation.truth, simulation.recording

    def scatter(rotation, translation):
        return exp_pose(rng.normal(size=(views, 6)) * np.repeat([rotation, translation], 3))

    camera, marker = truth.parent_from_cameras[0], exp_pose([0.1, 0.2, 0.3, 0.02, 0.03, 0.1])
    other_base = exp_pose([0.0, 0.0, 3.0, 1.2, 0.1, 0.0])
    carried = invert(other_base) @ truth.parent_from_target @ scatter(0.35, 0.06) @ invert(marker)
    seen = (
        invert(truth.base_from_tool @ camera) @ other_base @ carried @ marker @ scatter(1e-4, 5e-5)
    )
    other, kinematics = carried @ scatter(5e-5, 3e-5), arm.kinematics if joints else None
    if sensor_on == "tool":
        pairs = zip(arm.stations, other, strict=True)
        stations = [replace(station, links={"tool2": pose}) for station, pose in pairs]
    else:
        stations = [
            fgcalib.Station(
                pose,
                links={"tool2": s.base_from_tool},
                link_joints={"tool2": s.joints} if joints else {},
            )
            for s, pose in zip(arm.stations, other, strict=True)
        ]
    is_first = sensor_on == "tool"
    second = fgcalib.Link("base2", "tool2", "reported", kinematics=None if is_first else kinematics)
    recording = fgcalib.Recording(
        [fgcalib.Camera(parent=sensor_on)],
        [fgcalib.Target(parent="tool2" if is_first else "tool")],
        stations,
        [fgcalib.View(str(n), n, camera_from_target=pose) for n, pose in enumerate(seen)],
        kinematics=kinematics if is_first else None,
        links=[fgcalib.Link("base", "base2"), second],
    )
    return recording, camera, truth.base_from_tool
