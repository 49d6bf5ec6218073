import json
from dataclasses import replace

import numpy as np
import pytest

import fgcalib
from fgcalib.common.pose_formats import PoseConvention
from fgcalib.errors import InputError
from fgcalib.read.robot.joints import read_joint_values
from fgcalib.robot.kinematics import DhRow, from_dh
from support.pose_files import saved
from support.public_data import public_recording
from support.runs import quickly

JOINTS = {"shoulder_joint": "revolute", "elbow_joint": "revolute", "quill": "prismatic"}
ARM = from_dh([DhRow(0.2, 0.0, 0.1, 0.0, kind, name) for name, kind in JOINTS.items()])
STATE = (
    "header:\n  frame_id: ''\nname:\n- elbow_joint\n- finger\n- quill\n"
    "- shoulder_joint\nposition: [-0.2, 9, 0.015, 0.1]\nvelocity: [1, 1, 1, 1]\n---\n"
)
DEGREES = f"{np.degrees(0.1)},{np.degrees(-0.2)}"


def read(folder, content, name="q.csv", columns=None, arm=ARM):
    return read_joint_values(
        str(saved(folder, content, name)), arm, PoseConvention(columns=columns)
    )


@pytest.mark.parametrize(
    ("name", "content", "columns"),
    [
        ("q.csv", "elbow_joint,quill,shoulder_joint\n-0.2,0.015,0.1", None),
        (
            "q.csv",
            (
                "x;UR_ELBOW_JOINT/position;UR_Quill;ur_shoulder_joint;quill/velocity\n"
                "7;-0,2;0,015;0,1;3"
            ),
            None,
        ),
        ("q.csv", f"j1 [deg],j2 [deg],j3 [mm]\n{DEGREES},15", None),
        ("q.csv", f"quill_mm,shoulder_joint_deg,elbow_joint_deg\n15,{DEGREES}", None),
        (
            "q.csv",
            (
                "field.name0,field.name1,field.name2,field.position0,field.position1,"
                "field.position2\nquill,elbow_joint,shoulder_joint,0.015,-0.2,0.1"
            ),
            None,
        ),
        ("q.txt", "me@pc:~$ ros2 topic echo /joint_states\n" + STATE, None),
        (
            "q.json",
            json.dumps([{"quill": 0.015, "elbow_joint": -0.2, "shoulder_joint": 0.1}]),
            None,
        ),
        ("q.json", json.dumps({"joint_pose": [0.1, -0.2, 0.015], "O_T_EE": [0] * 16}), None),
        ("q.json", json.dumps({"a": [0.1, -0.2, 0.015], "b": [0, 0, 0]}), "a"),
        ("q.csv", "elbow,lift,shoulder\n-0.2,0.015,0.1", "shoulder,elbow,lift"),
        ("q.csv", "elbow,quill,shoulder\n-0.2,0.015,0.1", None),
        ("q.csv", "fr3_joint2,fr3_joint3,fr3_joint1\n-0.2,0.015,0.1", None),
        ("q.json", json.dumps({"names": [*JOINTS][::-1], "stops": [[0.015, -0.2, 0.1]]}), None),
        ("q.json", json.dumps({"joints": [*JOINTS][::-1], "a": [0.015, -0.2, 0.1], "b": []}), "a"),
        ("q.csv", "9,-0.2,0.015,0.1", "4,2,3"),
    ],
    ids=range(15),
)
def test_names_and_units_decide(name, content, columns, tmp_path):
    np.testing.assert_allclose(read(tmp_path, content, name, columns), [[0.1, -0.2, 0.015]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("elbow_joint,quill,sholder_joint\n1,2,3", "no column for 'shoulder_joint'"),
        ("r_elbow,lift,r_shoulder\n1,2,3", "not in the order of an arm.*--joint-columns"),
        ("j1,j2,j3 [deg]\n1,2,3", "quill are in deg"),
        ("1.5,2,3,4", "4 joint values.*--joint-columns"),
    ],
)
def test_refusals(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_numbers_that_count_from_0_keep_their_order(tmp_path):
    arm = replace(ARM, joints=[replace(j, name=f"joint{n}") for n, j in enumerate(ARM.joints, 1)])
    assert read(tmp_path, "joint0,joint1,joint2\n0.1,0.2,0.3", arm=arm).tolist() == [
        [0.1, 0.2, 0.3]
    ]


def test_a_file_for_each_station(tmp_path):
    for number in (10, 2, 1):
        saved(tmp_path, json.dumps({"q": [number / 10, 0, 0]}), f"at_{number}.json")
    values = read_joint_values(str(tmp_path / "at_*.json"), ARM, PoseConvention())
    assert values[:, 0].tolist() == [0.1, 0.2, 1.0]


def test_poses_and_joints_in_one_public_table():
    folder = public_recording("ur10_joints")
    table, model = folder / "calibration.csv", folder / "ur10_robot.urdf"
    keys = {"robot_model": model, "tool_frame": "wrist_3_link", "invert_target_poses": True}
    result = quickly(fgcalib.read_recording(joints=table, target_poses=table, **keys))
    assert result.camera.parent_from_camera[:3, 3] * 1e3 == pytest.approx(
        [-33.3, -123.2, 5.8], abs=2
    )
