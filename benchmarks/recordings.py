"""How to read the public recordings, as published. datasets/README.md says where to get them."""

import json
import os
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from fgcalib import read_recording
from fgcalib.estimate.prepare import detect_targets
from fgcalib.read.recording.description import PATH_KEYS

DATA = Path(os.environ.get("FGCALIB_DATA", Path(__file__).parents[2] / "shared" / "data"))

_ALI = {"images": ".", "poses": "RobotPosesVec.txt"}
KEYS = {
    "kuka_2": {**_ALI, "target": "chessboard:24x17:15mm"},
    "kuka_3": {**_ALI, "target": "charuco:12x9:60mm:45mm:DICT_5X5_250"},
    "cs_synthetic_3": {**_ALI, "target": "chessboard:9x6:200mm"},
    "ur3e_88_views": {
        "images": "images",
        "poses": "endeffectors",
        "target": "chessboard:6x5:12.5mm",
    },
    "ur_charuco": {
        "images": "images",
        "poses": "CalibrationProgram.txt",
        "target": "charuco:9x6:40mm:35mm:DICT_4X4_250",
    },
    "kuka_static_camera": {
        "images": "img",
        "poses": "pose",
        "target": "chessboard:9x7:10mm",
        "mount": "eye-to-hand",
    },
    "white_dots": {
        "images": ".",
        "poses": "pos*.txt",
        "target": "acircles:7x11:40mm",
        "mount": "eye-to-hand",
    },
    "franka_apriltag": {
        "images": ".",
        "poses": "franka_pose*",
        "intrinsics": "franka_camera.xml",
        "target": "apriltag:36h11:48mm",
        "mount": "eye-to-hand",
    },
    "storz_laparoscope": {
        "poses": "calib.device_tracking.*.txt",
        "reference_poses": "calib.calib_obj_tracking.*.txt",
        "target": "charuco:19x26:5mm:4mm:DICT_4X4_250:legacy",
    },
    "moveit_samples": {"poses": "*.yaml"},
    "scara": {
        "poses": "base_to_hand.txt",
        "target_poses": "camera_to_marker.txt",
        "robot_type": "scara",
    },
    "trajectories/robot_arm": {
        "poses": "*hinge.csv",
        "target_poses": "*target_ir.csv",
        "invert_target_poses": True,
    },
    "trajectories/prime_sense_1": {
        "poses": "*sense.csv",
        "target_poses": "*raw.csv",
        "invert_target_poses": True,
    },
    **{
        f"ins_lidar/{drive}": {
            "poses": "INS_FCPE.mat",
            "target_poses": "LO_FCPE.mat",
            "odometry": True,
            "robot_type": "planar",
        }
        for drive in ("bag1", "bag2")
    },
    "kitti_drive": {
        "poses": "traj_HDL_aft_opt.csv",
        "target_poses": "KeyFrameTrajectory_TUM_Format.txt",
        "odometry": True,
    },
    **{
        f"laser_odometry/{mount}": {
            "poses": "wheels.csv",
            "robot_odometry": True,
            "target_poses": "laser.csv",
            "invert_target_poses": True,
            "odometry": True,
        }
        for mount in ("lstraight", "l90")
    },
    "starry_night": {
        "observations": "left.csv",
        "poses": "poses.csv",
        "points": "points.csv",
        "intrinsics": "intrinsics.json",
        "image_size": "640x480",
    },
    "kitti_tracks": {
        "observations": "left.csv",
        "poses": "poses.csv",
        "target": "none",
        "intrinsics": "intrinsics.json",
        "image_size": "1226x370",
    },
}
NAMES = [*KEYS, "ur3e_four_cameras", "tag_rig"]


def read(name, **overrides):
    folder = DATA / name
    if name == "ur3e_four_cameras":
        return _four_cameras(folder, overrides)
    if name == "tag_rig":
        return read_recording(**(tag_rig_keys(folder) | overrides))
    if name == "tag_drive":
        with tempfile.TemporaryDirectory() as scratch:
            return read_recording(**(tag_drive_keys(folder, Path(scratch)) | overrides))
    keys = {key: folder / value if key in PATH_KEYS else value for key, value in KEYS[name].items()}
    if name == "storz_laparoscope":
        eyes = ("left", "right")
        keys["cameras"] = [{"name": e, "images": folder / f"calib.{e}.images.*.jpg"} for e in eyes]
    return read_recording(**{k: v for k, v in (keys | overrides).items() if v is not None})


@cache
def detected(name):
    return detect_targets(read(name))


def tag_rig_keys(folder):
    """Each camera and tag have a file of robot poses and one of target poses."""
    cameras = {}
    for path in sorted(folder.glob("tag_*_A.csv")):
        _, tag, _, camera, _ = path.stem.split("_")
        keys = cameras.setdefault(camera, {"name": f"cam{camera}", "poses": {}, "target_poses": {}})
        keys["poses"][f"tag{tag}"] = path
        keys["target_poses"][f"tag{tag}"] = path.with_name(path.name.replace("_A", "_B"))
    tags = sorted({tag for keys in cameras.values() for tag in keys["poses"]})
    return {
        "cameras": [cameras[camera] for camera in sorted(cameras)],
        "targets": [{"name": tag} for tag in tags],
        "invert_poses": True,
    }


def tag_drive_keys(folder, scratch):
    """Writes its two logs as tables. Their times wrap at 60 s, and a row's number joins them."""
    log, seen = (np.loadtxt(folder / name) for name in ("Odo.rec", "Mk.rec"))
    robot_times, camera_times = np.unwrap(log[:, 1:3], period=60.0, axis=0).T
    corners = np.column_stack(
        [
            np.repeat(camera_times[np.searchsorted(log[:, 0], seen[:, 0])], 4),
            (4 * seen[:, 1:2] + (0, 1, 3, 2)).ravel(),  # its corners go round the marker
            seen[:, 8:].reshape(-1, 2),
        ]
    )
    tables = {
        "poses": (np.column_stack([robot_times, log[:, 3:]]), "time,x [mm],y [mm],theta [rad]"),
        "observations": (corners, "time,point,u,v"),
    }
    for key, (rows, titles) in tables.items():
        np.savetxt(scratch / f"{key}.csv", rows, "%.10g", ",", header=titles, comments="")
    return {
        **{key: scratch / f"{key}.csv" for key in tables},
        "robot_odometry": True,
        "target": "markers:DICT_ARUCO_ORIGINAL:200mm",
        "intrinsics": folder / "CamConfig.yml",
    }


def _four_cameras(folder, overrides):
    """Its joint angles are in a custom JSON layout."""
    inputs = folder / "shared_inputs"
    stations = json.loads((inputs / "dataset_ur3a_joint_images_40poses.json").read_text())["poses"]
    cameras = [
        {
            "name": name,
            "images": folder / "images" / f"{name}_images",
            "intrinsics": folder / f"intrinsics_{name}.json",
        }
        for name in ("cam1", "cam2", "cam3", "cam4")
    ]
    with tempfile.TemporaryDirectory() as scratch:
        joints = Path(scratch) / "joints.txt"
        np.savetxt(joints, [list(station["joint_angles_deg"].values()) for station in stations])
        keys = {
            "joints": joints,
            "robot_model": inputs / "robot_model_dh_nominal_ur3a.json",
            "mount": "eye-to-hand",
            "target": "chessboard:9x7:20mm",
            "cameras": cameras,
        }
        return read_recording(**(keys | overrides))
