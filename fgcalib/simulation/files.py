"""A simulation as the files that a user would bring, with its truth beside them."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import yaml

from fgcalib.common.files import write_atomically
from fgcalib.common.geometry import Array
from fgcalib.common.pose_formats import FORMATS
from fgcalib.common.progress import Progress, silent
from fgcalib.data.recording import View
from fgcalib.errors import InputError
from fgcalib.read.images import load_image
from fgcalib.simulation import Simulation
from fgcalib.simulation.arms import ARMS
from fgcalib.write.json import json_document, plain
from fgcalib.write.recording import write_description

_TRUTH = "truth.json"


def write_simulation(simulation: Simulation, folder: Path, progress: Progress = silent) -> Path:
    """Returns the path of the recording.yaml."""
    if folder.is_dir() and any(folder.iterdir()) and not (folder / _TRUTH).exists():
        raise InputError(
            f"{folder}: it holds files that are not a simulation's. Choose an empty folder.",
            code="cannot-write",
        )
    scenario, recording = simulation.scenario, simulation.recording
    truth = {
        "format": "fgcalib-truth",
        "version": 1,
        **plain(simulation.truth),
        "scenario": scenario,
    }
    write_atomically(folder / _TRUTH, json_document(truth))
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
        _write_rows(folder / "joints.csv", (np.asarray(station.joints) for station in stations))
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
        cameras.append(_write_views(simulation, views, folder, suffix, progress))
    if scenario.cameras > 1:
        keys["cameras"] = [
            {"name": c.name, **view_keys}
            for c, view_keys in zip(recording.cameras, cameras, strict=True)
        ]
    else:
        keys |= cameras[0]
    write_description(keys, folder / "recording.yaml")
    return folder / "recording.yaml"


def _write_rows(path: Path, rows: Iterable[Array], header: str = "") -> None:
    lines = [",".join(f"{number:.12g}" for number in row) for row in rows]
    write_atomically(path, "\n".join([header, *lines] if header else lines) + "\n")


def _write_poses(path: Path, poses: Sequence[Any], times: Sequence[float | None]) -> str:
    """Returns the name of the format."""
    if times[0] is None:
        _write_rows(path, np.reshape(poses, (-1, 16)))
        return "matrix"
    rows = np.column_stack([np.array(times, float), FORMATS["xyz-quat"].encode(np.array(poses))])
    _write_rows(path, rows, "t,x,y,z,qx,qy,qz,qw")
    return "xyz-quat"


def _write_views(
    simulation: Simulation, views: list[View], folder: Path, suffix: str, progress: Progress
) -> dict[str, Any]:
    """Returns the keys that describe the files."""
    scenario = simulation.scenario
    if scenario.sensor == "images":
        images = folder / f"images{suffix}"
        for stale in images.glob("view_*.png"):
            stale.unlink()
        for number, view in enumerate(views):
            assert view.image is not None
            content = cv2.imencode(".png", load_image(view.image))[1].tobytes()
            write_atomically(images / f"view_{number:03}.png", content)
            progress("Rendering", number + 1, len(views))
        return {"images": images.name}
    if scenario.sensor in ("pixels", "scene"):
        rows = [
            np.array([view.station, point, *pixel])
            for view in views
            for point, pixel in zip(
                np.asarray(view.point_ids), np.asarray(view.pixels), strict=True
            )
        ]
        name, lens = f"observations{suffix}.csv", scenario.intrinsics
        _write_rows(folder / name, rows, "view,point,u,v")
        return {"observations": name, "image_size": f"{lens.width}x{lens.height}"}
    name = f"target_poses{suffix}.csv"
    poses, times = [view.camera_from_target for view in views], [view.time for view in views]
    keys = {"target_poses": name, "target_pose_format": _write_poses(folder / name, poses, times)}
    return keys | ({"odometry": True} if scenario.sensor == "odometry" else {})
