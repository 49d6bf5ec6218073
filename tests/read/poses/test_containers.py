import json

import numpy as np
import pytest
import yaml

from fgcalib.common.geometry import invert
from fgcalib.errors import InputError
from fgcalib.read.poses import PoseConvention, holds_target_poses, read_poses
from support.pose_files import (
    POSES,
    UR,
    XYZ_QUAT,
    are_the_poses,
    filled,
    lines,
    saved,
)
from support.pose_samples import FILES, IMAGES, ONE_EACH, PROGRAMS, ROS_POSE, SIX, binary, transform
from support.public_data import public_recording


@pytest.mark.parametrize("name", FILES)
def test_one_file(tmp_path, name):
    assert are_the_poses(read_poses(saved(tmp_path, FILES[name], name))[0])


@pytest.mark.parametrize("name", PROGRAMS)
def test_robot_programs(tmp_path, name):
    (reading,) = read_poses(saved(tmp_path, PROGRAMS[name], name))
    assert are_the_poses(reading)


@pytest.mark.parametrize("name", ONE_EACH)
def test_a_file_for_each_pose_among_other_files(tmp_path, name):
    template, rows = ONE_EACH[name]
    files = [saved(tmp_path, filled(template, [r]), f"{i + 8}{name}") for i, r in enumerate(rows)]
    saved(tmp_path, b"\x89PNG", "8.png")
    saved(tmp_path, "square size 15 mm", "notes.txt")
    saved(tmp_path, lines(POSES[0]), "result.txt")
    for source in (tmp_path, f"{tmp_path}/*{name}", files):
        first = read_poses(source)[0]
        assert are_the_poses(first)
        assert first.names == [file.stem for file in files]


def test_a_glob_takes_a_grid_of_names_that_a_folder_refuses(tmp_path):
    folder = tmp_path / "run [2]"
    folder.mkdir()
    for row, column in np.ndindex(2, 3):
        saved(folder, lines(POSES[column]), f"pose_{row}_{column}.txt")
    assert len(read_poses(folder / "pose_*")[0].poses) == 6
    with pytest.raises(InputError, match=r"pose_0_\*.txt, pose_1_\*.txt"):
        read_poses(folder)


def test_a_folder_is_never_guessed_at(tmp_path):
    for i, row in enumerate(UR):
        saved(tmp_path, lines([row]), f"robot{i}.txt")
        saved(tmp_path, lines([row]), f"marker{i}.txt")
    saved(tmp_path, "0.1 0.2 oops 0 0 0", "robot0.txt")
    with pytest.raises(InputError, match=r"marker\*.txt, robot\*.txt"):
        read_poses(tmp_path)
    with pytest.raises(InputError, match=r"robot0\.txt"):
        read_poses(tmp_path / "robot*.txt")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.txt", filled("im{i}.png " + SIX.replace(",", ""), UR)),
        ("a.csv", "x,y,z,rx,ry,rz,Image\n" + filled(SIX + ",im{i}.png", UR)),
        ("a.txt", filled(f"im{{i}}.png p[{SIX}]", UR)),
        ("a.json", json.dumps(dict(zip(IMAGES, UR.tolist(), strict=True)))),
        ("a.json", json.dumps({"images": IMAGES, "poses": UR.tolist()})),
        ("a.yaml", filled(f"- image: im{{i}}.png\n  pose: [{SIX}]", UR)),
    ],
    ids=range(6),
)
def test_image_names(tmp_path, name, content):
    (reading,) = read_poses(saved(tmp_path, content, name), PoseConvention("ur"))
    assert are_the_poses(reading)
    assert reading.image_names == IMAGES


@pytest.mark.parametrize(
    "content",
    [
        "# timestamp tx ty tz qx qy qz qw\n"
        + filled(f"{{i}}.5 {SIX} {{6}}", XYZ_QUAT).replace(",", ""),
        "#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [],"
        " q_RS_y [], q_RS_z [], v_RS_R_x [m s^-1]\n"
        + filled("{i}500000000,{0},{1},{2},{6},{3},{4},{5},0.1", XYZ_QUAT),
        filled(
            "header:\n  stamp:\n    sec: {i}\n    nanosec: 500000000\npose:\n" + ROS_POSE + "\n---",
            XYZ_QUAT,
        ),
        "time,x,y,z,qx,qy,qz,qw\n" + filled(f"1970-01-01 00:00:0{{i}}.5,{SIX},{{6}}", XYZ_QUAT),
    ],
    ids=["tum", "euroc", "topic dump", "dates"],
)
def test_named_times(tmp_path, content):
    first = read_poses(saved(tmp_path, content))[0]
    assert are_the_poses(first)
    np.testing.assert_allclose(first.times, np.arange(1.5, 6))


def test_moveit_samples_hold_both_sides(tmp_path):
    samples = [
        {"effector_wrt_world": p.ravel().tolist(), "object_wrt_sensor": invert(p).ravel().tolist()}
        for p in POSES
    ]
    path = saved(tmp_path, yaml.safe_dump(samples), "samples.yaml")
    (robot,), (target,) = read_poses(path), read_poses(path, role="target")
    assert are_the_poses(robot)
    np.testing.assert_allclose(target.poses, invert(POSES), atol=1e-12)
    assert holds_target_poses(path)
    assert not holds_target_poses(saved(tmp_path, FILES["transforms.yaml"], "other.yaml"))


@pytest.mark.parametrize(
    ("kind", "inverted"), [("eye_in_hand", [False]), ("eye_on_base", [True]), ("", [False, True])]
)
def test_easy_handeye2_inverts_the_robot_for_a_fixed_camera(tmp_path, kind, inverted):
    samples = [{"robot": transform(row), "tracking": transform(row)} for row in XYZ_QUAT]
    document = {"parameters": {"calibration_type": kind}, "samples": samples}
    path = saved(tmp_path, yaml.safe_dump(document), "run.samples")
    assert [reading.convention.inverted for reading in read_poses(path)] == inverted
    (target,) = read_poses(path, role="target")
    assert are_the_poses(target)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.txt", lines(np.delete(POSES.reshape(-1, 4), 9, axis=0)), "do not divide into poses"),
        ("a.txt", lines(UR[:2]) + "1 2 3 4 5\n" + lines(UR[2:]), "line 3: column 6 has no value"),
        ("a.txt", lines(UR[:2]) + "timeout\n" + lines(UR[2:]), "line 3: column 1 is 'timeout'"),
        ("a.txt", "0.1 0.2 x 0 0 0\n" + lines(UR), "line 1: column 3"),
        ("a.txt", lines(POSES[0]) + "nan nan nan nan\n" * 4, "line 5: a value is missing"),
        ("a.txt", "movel(pose_trans(a, p[0,0,0.1,0,0,0]))", "line 1: .* is computed"),
        ("a.src", "LIN_REL {X 10}", "line 1: this pose is relative"),
        ("a.csv", "x,y,z,rx,ry\n1,2,3,4,5\n", "no complete rotation"),
        ("a.json", json.dumps([*UR.tolist(), [1, 2, 3]]), "entry 6 is not a complete pose"),
        ("a.json", json.dumps({"a": UR.tolist(), "b": UR.tolist()}), "several keys"),
        ("a.npy", binary(np.save, np.array([{}])), "pickled"),
        ("a.yaml", filled(f"T1_{{i}}: [{SIX}]\nT2_{{i}}: [{SIX}]", UR), "'T1_1', 'T2_1'"),
        ("a.mat", FILES["stack.mat"].replace(b"\t\0\0\0\x80\2", b"\n\0\0\0\x80\2"), "damaged"),
    ],
    ids=range(13),
)
def test_refusals(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        read_poses(saved(tmp_path, content, name))


@pytest.mark.parametrize(
    ("recording", "source", "count", "convention"),
    [
        ("kuka_2", ".", 28, "matrix m"),
        ("kuka_3", "RobotPosesVec.txt", 29, "matrix m"),
        ("cs_synthetic_3", ".", 30, "matrix m"),
        ("ur3e_88_views", "endeffectors", 88, "colmajor-xyz mm"),
        ("ur_charuco", "CalibrationProgram.txt", 7, "ur m"),
        ("kuka_static_camera", "pose", 19, "xyz-quat m"),
        ("white_dots", ".", 5, "rpy-xyz mm"),
        ("franka_apriltag", ".", 8, "ur m"),
        ("moveit_samples", ".", 19, "matrix m"),
        ("scara", "base_to_hand.txt", 96, "matrix m"),
        ("scara", "camera_to_marker.txt", 96, "matrix m"),
        ("trajectories", "robot_arm/*hinge.csv", 2817, "xyz-quat m"),
        ("trajectories", "prime_sense_1/*image_raw.csv", 1533, "xyz-quat m"),
    ],
)
def test_public_files(recording, source, count, convention):
    readings = read_poses(public_recording(recording) / source)
    assert convention in [f"{r.convention.format} {r.convention.length_unit}" for r in readings]
    assert len(readings[0].poses) == count
    assert (readings[0].times is not None) == (recording == "trajectories")
