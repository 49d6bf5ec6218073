"""A simulation as the files that a user would bring, with its truth beside them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import yaml

from fgcalib.common.files import write_atomically
from fgcalib.common.pose_formats import FORMATS
from fgcalib.common.progress import Progress, silent
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import Camera, Recording, View
from fgcalib.errors import InputError
from fgcalib.read.images import load_image
from fgcalib.simulation import Simulation
from fgcalib.simulation.arms import ARMS
from fgcalib.simulation.sights import SimulatedRig
from fgcalib.write.json import json_document, plain
from fgcalib.write.recording import KEY_PREFIXES, write_description, write_rows

_TRUTH = "truth.json"


def write_simulation(simulation: Simulation, folder: Path, progress: Progress = silent) -> Path:
    """Returns the path of the recording.yaml."""
    scenario, recording = simulation.scenario, simulation.recording
    _write_truth(folder, {**plain(simulation.truth), "scenario": scenario})
    stations = recording.stations
    keys: dict[str, Any] = {"mount": scenario.mount, "poses": "poses.csv"}
    keys["pose_format"] = _write_poses(
        folder / "poses.csv",
        [station.base_from_tool for station in stations],
        [station.time for station in stations],
    )
    if recording.robot_type != "articulated":
        keys["robot_type"] = recording.robot_type
    if recording.kinematics:
        write_rows(folder / "joints.csv", (np.asarray(station.joints) for station in stations))
        joints = [
            {
                "type": row.kind,
                "a": row.a,
                "alpha": float(row.alpha),
                "d": row.d,
                "theta": row.theta,
            }
            for row in ARMS[scenario.robot].table
        ]
        text = yaml.safe_dump({"convention": "standard", "joints": joints}, default_flow_style=None)
        write_atomically(folder / "robot.yaml", text)
        keys |= {"joints": "joints.csv", "robot_model": "robot.yaml"}
    if recording.cameras[0].lens:
        board = recording.targets[0].board
        keys |= {"target": board.spec if board else "none", "lens": recording.cameras[0].lens}
    cameras = []
    for index, camera in enumerate(recording.cameras):
        views = [view for view in recording.views if view.camera == index]
        suffix = f"_{camera.name}" if scenario.cameras > 1 else ""
        if scenario.sensor == "images":
            cameras.append(_write_images(views, folder / f"images{suffix}", progress))
        else:
            cameras.append(_write_measurements(camera, views, folder, suffix))
    return _describe(keys, recording, cameras, folder)


def write_rig(rig: SimulatedRig, folder: Path) -> Path:
    """Returns the path of the recording.yaml, or of the poses if there is no camera."""
    recording = rig.recording
    _write_truth(folder, {"poses": plain(rig.truth)})
    keys: dict[str, Any] = {}
    times = [station.time for station in recording.stations]
    for link in FrameTree.of(recording).links:
        if link.kind != "fixed":
            prefix = KEY_PREFIXES[link.child]
            keys[f"{prefix}poses"] = name = f"{prefix}poses.csv"
            poses = [station.report(link.child) for station in recording.stations]
            keys[f"{prefix}pose_format"] = _write_poses(folder / name, poses, times)
    if not recording.cameras:
        return folder / "poses.csv"
    keys["mount"] = FrameTree.of(recording).mount(recording.cameras[0].parent)
    keys |= {flag: True for flag in ("robot_odometry", "orientation_only") if vars(recording)[flag]}
    if recording.robot_type != "articulated":
        keys["robot_type"] = recording.robot_type
    if board := recording.targets[0].board:
        keys["target"] = board.spec
    cameras = []
    for index, camera in enumerate(recording.cameras):
        views = [view for view in recording.views if view.camera == index]
        suffix = f"_{camera.name}" if len(recording.cameras) > 1 else ""
        cameras.append(_write_measurements(camera, views, folder, suffix))
    return _describe(keys, recording, cameras, folder)


def _write_truth(folder: Path, truth: dict[str, Any]) -> None:
    if folder.is_dir() and any(folder.iterdir()) and not (folder / _TRUTH).exists():
        raise InputError(
            f"{folder}: it holds files that are not a simulation's. Choose an empty folder.",
            code="cannot-write",
        )
    document = {"format": "fgcalib-truth", "version": 1, **truth}
    write_atomically(folder / _TRUTH, json_document(document))


def _describe(
    keys: dict[str, Any], recording: Recording, cameras: list[dict[str, Any]], folder: Path
) -> Path:
    """`cameras` has the keys of each camera's files."""
    if len(cameras) > 1:
        entries = zip(recording.cameras, cameras, strict=True)
        cameras = [{"cameras": [{"name": camera.name, **files} for camera, files in entries]}]
    write_description(keys | cameras[0], folder / "recording.yaml")
    return folder / "recording.yaml"


def _write_poses(path: Path, poses: Sequence[Any], times: Sequence[float | None]) -> str:
    """Returns the name of the format."""
    if times[0] is None:
        write_rows(path, np.reshape(poses, (-1, 16)))
        return "matrix"
    rows = np.column_stack([np.array(times, float), FORMATS["xyz-quat"].encode(np.array(poses))])
    write_rows(path, rows, "t,x,y,z,qx,qy,qz,qw")
    return "xyz-quat"


def _write_images(views: list[View], folder: Path, progress: Progress) -> dict[str, Any]:
    """Returns the keys that describe the files."""
    for stale in folder.glob("view_*.png"):
        stale.unlink()
    for number, view in enumerate(views):
        assert view.image is not None
        content = cv2.imencode(".png", load_image(view.image))[1].tobytes()
        write_atomically(folder / f"view_{number:03}.png", content)
        progress("Rendering", number + 1, len(views))
    return {"images": folder.name}


def _write_measurements(
    camera: Camera, views: list[View], folder: Path, suffix: str
) -> dict[str, Any]:
    """Returns the keys that describe the files."""
    if views[0].camera_from_target is not None:
        name = f"target_poses{suffix}.csv"
        poses, times = [view.camera_from_target for view in views], [view.time for view in views]
        form = _write_poses(folder / name, poses, times)
        keys = {"target_poses": name, "target_pose_format": form}
        return keys | ({"odometry": True} if camera.drifts else {})
    titles = {"pixels": "u,v", "depths": "depth", "positions": "x,y,z"}
    fields = [field for field in titles if getattr(views[0], field) is not None]
    rows = [
        np.array([view.time if view.station is None else view.station, *values])
        for view in views
        for values in np.column_stack([getattr(view, field) for field in ("point_ids", *fields)])
    ]
    name, size = f"observations{suffix}.csv", camera.image_size
    first = "time" if views[0].station is None else "view"
    write_rows(folder / name, rows, ",".join([first, "point", *map(titles.__getitem__, fields)]))
    return {"observations": name} | ({"image_size": f"{size[0]}x{size[1]}"} if size else {})
