"""Poses as terminals, pendants and Python print them, and `--columns` for all else."""

import json
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fgcalib.common.pose_formats import PoseConvention
from fgcalib.errors import InputError
from fgcalib.read.poses import read_poses
from support.pose_files import (
    ABB,
    FANUC,
    KUKA,
    POSES,
    UR,
    XYZ_QUAT,
    are_the_poses,
    filled,
    lines,
    saved,
)

POSE = (
    "position: \n  x: {0}\n  y: {1}\n  z: {2}\norientation: \n  x: {3}\n  y: {4}\n"
    "  z: {5}\n  w: {6}"
)
STAMPED = "header:\n  frame_id: base\npose:\n  " + POSE.replace("\n", "\n  ") + "\n---"
EDGE = (
    "- child_frame_id: CHILD\n  transform:\n    translation:\n      x: {0}\n      y: {1}\n"
    "      z: {2}\n    rotation:\n      x: {3}\n      y: {4}\n      z: {5}\n      w: {6}\n"
)
TF = (
    "transforms:\n"
    + EDGE.replace("CHILD", "tool0")
    + EDGE.replace("CHILD", "finger").replace("{0}", "0")
    + "---"
)
ECHO = (
    "At time {i}.5\n- Translation: [{0}, {1}, {2}]\n- Rotation: in Quaternion (xyzw) [0, 0, 0, 1]\n"
    "- Rotation: in RPY (degree) [{3}, {4}, {5}]\n- Matrix:\n  1 0 0 0"
)
TITLES = ("x", "y", "z", "qx", "qy", "qz", "qw")
SIX = "{0},{1},{2},{3},{4},{5}"
FORMS = {
    "scalar first as q0": "x,y,z,q0,qx,qy,qz\n" + lines(ABB, ","),
    "scalar last as q0": "Qx,Qy,Qz,Q0,Tx,Ty,Tz\n" + lines(np.roll(XYZ_QUAT, 4, axis=1), ","),
    "rates beside the pose": "p_x [m],p_y [m],p_z [m],q_x,q_y,q_z,q_w,b_x [rad/s],b_y [rad s^-1]\n"
    + lines(np.hstack([XYZ_QUAT, UR[:, :2]]), ","),
    "z before x, and unknown angles": "z,y,x,i,j,k\n" + lines(UR[:, [2, 1, 0, 3, 4, 5]], ","),
    "numbered titles beside joints": "x1,y1,z1,phix1,phiy1,phiz1,a_joint\n"
    + lines(np.hstack([UR, UR[:, :1]]), ","),
    "units in the cells": "X;Y;Z;W;P;R\n"
    + filled("{0} mm;{1} mm;{2}mm;{3}°;{4}°;{5} deg", FANUC).replace(".", ","),
    "full-width commas in GBK": filled(SIX.replace(",", "\uff0c"), KUKA).encode("gbk"),
    "Chinese units in GBK": (
        "X(毫米),Y(毫米),Z(毫米),A(度),B(度),C(度)\n" + lines(KUKA, ",")
    ).encode("gbk"),
    "Shift-JIS": filled(
        "\uff38\uff1a{0}\u3000\uff39\uff1a{1}\u3000\uff3a\uff1a{2}"
        " W\uff1a{3}° P\uff1a{4}° R\uff1a{5}°",
        FANUC,
    ).encode("cp932"),
    "a unit before each value": filled(
        "X [mm] {0}\nY [mm] {1}\nZ [mm] {2}\nA [°] {3}\nB [°] {4}\nC [°] {5}\n", KUKA
    ),
    "the rotation first": filled("EZ={3} EY={4} EX={5} x={0} y={1} z={2}", KUKA),
    "flags after the pose": filled(f"P{{i}}=({SIX})(7,0)", FANUC),
    "a list of arrays": repr(list(POSES)),
    "labelled arrays": "".join(f"T_{n} = {pose}\n" for n, pose in enumerate(POSES)),
    "an assignment": f"import numpy as np\nposes = np.{UR!r}\n",
    "NumPy's scalars": "".join(f"{list(row)}\n" for row in UR),
    "tensors": "".join(
        f"tensor({pose.tolist()}, device='cuda:0', dtype=torch.float64)\n" for pose in POSES
    ),
    "tuples": repr(list(map(tuple, UR.tolist()))),
    "dicts": "".join(f"{dict(zip(TITLES, row, strict=True))}\n" for row in XYZ_QUAT.tolist()),
    "a tvec and an rvec": filled("tvec: [{0}, {1}, {2}]\nrvec: [{3}, {4}, {5}]", UR),
    "pandas by column": json.dumps(
        {t: dict(enumerate(c)) for t, c in zip(TITLES, XYZ_QUAT.T.tolist(), strict=True)}
    ),
    "pandas split": json.dumps(
        {"columns": TITLES, "index": [*range(5)], "data": XYZ_QUAT.tolist()}
    ),
    "a log": filled(f"2031-01-02 10:00:0{{i}},123 INFO pose {{i}}: [{SIX}]", UR),
    "a status before the pose": filled(f"(0, [{SIX}])", FANUC),
    "a pandas print": "x y z rx ry rz\n"
    + filled("{i} " + SIX.replace(",", " "), UR)
    + "\n[5 rows x 6 columns]\n",
    "URScript on one line": filled(f"movel(a=1, pose=p[{SIX}])", UR).replace("\n", " "),
    "URScript on many lines": filled(f"movel(\n  p[{SIX}],\n  a=1)", UR),
    "rospy": filled(POSE, XYZ_QUAT),
    "rclpy": filled(
        (
            "m.Pose(position=m.Point(x={0}, y={1}, z={2}), orientation=m.Quaternion(x={3},"
            " y={4}, z={5}, w={6}))"
        ),
        XYZ_QUAT,
    ),
    "a dump with a prompt": "me@pc:~$ ros2 topic echo /p\nWARNING: wait\n"
    + filled(STAMPED, XYZ_QUAT)
    + "^Cme@pc:~$ ",
    "a dump as CSV": filled("170000000{i},99{i}00,base," + SIX + ",{6}", XYZ_QUAT),
    "tf2_echo": "[INFO] [1.5] [tf2_echo]: Waiting\n"
    + filled(ECHO, FANUC / (1e3, 1e3, 1e3, 1, 1, 1)),
    "a RAPID module with joints": "MoveAbsJ [[0,0,0,0,30,0],[9E9,9E9,9E9,9E9,9E9,9E9]],"
    "v100,fine,tool0;\n"
    + filled(
        "MoveL [[{0},{1},{2}],[{3},{4},{5},{6}],[0,0,0,0],[9E9,9E9,9E9,9E9,9E9,9E9]],v100,fine,t1;",
        ABB,
    ),
    "a KRL point named RELEASE": filled(
        "DECL E6POS XP_RELEASE{i}={{X {0},Y {1},Z {2},A {3},B {4},C {5}}}", KUKA
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_poses(form, tmp_path):
    assert any(map(are_the_poses, read_poses(saved(tmp_path, FORMS[form]))))


@pytest.mark.parametrize("form", ["scalar first as q0", "scalar last as q0", "rclpy", "tf2_echo"])
def test_what_names_its_rotation_is_read_in_one_way(form, tmp_path):
    readings = read_poses(saved(tmp_path, FORMS[form]))
    assert are_the_poses(readings[0])
    assert (
        len({reading.poses[0, :3, :3].round(6).tobytes() for reading in readings}) == 2
    )  # or inverted


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("n,x,y,z,rx,ry,rz\n0" + ",LOST" * 6 + "\n" + filled("{i}," + SIX, UR), "line 2: column 2"),
        ("n,x,y,z,rx,ry,rz\n0" + ",MISSING" * 6 + "\n" + filled("{i}," + SIX, UR), "line 2"),
        (
            "X,Y,Z,W,P,R\n" + filled("{0} mm,{1},{2},{3},{4},{5}", FANUC) + "1 cm,2,3,4,5,6",
            "'1 cm'",
        ),
        (np.array2string(np.tile(UR, (300, 1))), r"shortened|'\.\.\.'"),
        (FORMS["dicts"].replace("\n", "\nNone\n", 1), "line"),
        (FORMS["a list of arrays"][:-40], "line|numbers"),
        (FORMS["the rotation first"].replace("EY=", "E=", 2).replace("E=", "EY=", 1), "incomplete"),
        (filled(TF, XYZ_QUAT), "finger, tool0"),
    ],
    ids=range(8),
)
def test_damaged_forms_are_refused(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_poses(saved(tmp_path, content))


UR_MOVES = filled(f"movel(p[{SIX}])", UR)
RAPID_MOVE = (
    "MoveL [[{0},{1},{2}],[{3},{4},{5},{6}],[0,0,0,0],[9E9,9E9,9E9,9E9,9E9,9E9]],v100,fine,t1"
)
KRL = (
    "DECL E6POS XP{i}={{X {0},Y {1},Z {2},A {3},B {4},C {5}}}\n"
    "DECL FDAT FP{i}={{TOOL_NO 1,BASE_NO 0}}"
)
LISTING = (
    "P[{i}]{{\n UF : 0, UT : 1,\n X = {0} mm, Y = {1} mm, Z = {2} mm,\n"
    " W = {3} deg, P = {4} deg, R = {5} deg\n}};"
)
# A program, a station in joint values, and a change that puts one pose into another frame.
PROGRAMS = {
    "URScript": (
        "set_tcp(p[0,0,0,0,0,0])\n" + UR_MOVES,
        "movej([0,1,2,3,4,5])",
        (")\nmovel", ")\nset_tcp(p[0,0,1,0,0,0])\nmovel"),
    ),
    "RAPID": (
        filled(RAPID_MOVE + ";", ABB),
        "MoveAbsJ j1,v100,fine,t1;",
        ("t1;", "t1\\WObj:=table;"),
    ),
    "KRL": (filled(KRL, KUKA), "DECL E6AXIS XP9={A1 0,A2 -90}", ("BASE_NO 0", "BASE_NO 2")),
    "KRL without forms": (
        filled("LIN {{X {0},Y {1},Z {2},A {3},B {4},C {5}}}", KUKA),
        "PTP {A1 0}",
        ("\nLIN", "\n$TOOL=TOOL_DATA[2]\nLIN"),
    ),
    "Fanuc": (
        filled(LISTING, FANUC),
        "P[9]{\n UF : 0, UT : 1,\n J1= 1.0 deg, J2= 2.0 deg\n};",
        ("UT : 1", "UT : 3"),
    ),
}


@pytest.mark.parametrize("language", PROGRAMS)
def test_programs_tell_of_joint_positions_and_refuse_mixed_frames(language, tmp_path):
    program, joints, (old, new) = PROGRAMS[language]
    assert not read_poses(saved(tmp_path, program))[0].notices
    readings = read_poses(saved(tmp_path, program + joints))
    assert any(map(are_the_poses, readings))
    assert [notice.code for notice in readings[0].notices] == ["joint-positions"]
    with pytest.raises(InputError) as caught:
        read_poses(saved(tmp_path, new.join(program.rsplit(old, 1))))
    assert caught.value.code == "mixed-frames"


TWO_TOOLS = (
    "n,"
    + ",".join(TITLES * 2)
    + "\n"
    + lines(np.column_stack([range(5), XYZ_QUAT[::-1], XYZ_QUAT]), ",")
)
ODD_TITLES = "Höhe [m],East,North,e1,e2,e3,e0\n" + lines(XYZ_QUAT[:, [2, 0, 1, 3, 4, 5, 6]], ",")
PAIRS = {
    f"T{side}_{n}": (pose if side == 2 else POSES[0]).tolist()
    for n, pose in enumerate(POSES)
    for side in (1, 2)
}
NESTED = [{"arm": {"flange": row}, "other": [0] * 7} for row in XYZ_QUAT.tolist()]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        (TWO_TOOLS, "9-15"),
        (ODD_TITLES, "z,x,y,qx,qy,qz,qw"),
        (ODD_TITLES, "x=east, y=3, z=Höhe, qx=e1, qy=e2, qz=e3, qw=e0"),
        (lines(np.hstack([UR[:, :2], XYZ_QUAT, UR])), "_,_,x,y,z,qx,qy,qz,qw"),
        (json.dumps(PAIRS), "T2_*"),
        (json.dumps(NESTED), "arm.flange"),
        (json.dumps({"samples": NESTED}), "flange"),
        (json.dumps(np.hstack([UR, XYZ_QUAT]).tolist()), "7-13"),
        (
            json.dumps([dict(zip("abcdefg", r, strict=True)) for r in XYZ_QUAT.tolist()]),
            "x=a,y=b,z=c,qx=d,qy=e,qz=f,qw=g",
        ),
        (filled(TF, XYZ_QUAT), "tool0"),
    ],
    ids=range(10),
)
def test_columns_say_what_the_file_does_not(content, columns, tmp_path):
    assert are_the_poses(read_poses(saved(tmp_path, content), PoseConvention(columns=columns))[0])


@pytest.mark.parametrize(
    "content", [TWO_TOOLS, json.dumps(PAIRS), lines(np.hstack([UR, UR, UR]))], ids=range(3)
)
def test_refusals_name_the_flag(content, tmp_path):
    with pytest.raises(InputError, match="--columns"):
        read_poses(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        (TWO_TOOLS, "9-16", "names no column. It has 15"),
        (TWO_TOOLS, "x=x,y=3", "several columns"),
        (ODD_TITLES, "North,East,Hohe,e1,e2,e3,e0", "'Hohe' names no column"),
        (ODD_TITLES, "=", "no column"),
        (json.dumps(PAIRS), "T3_*", r"T1_\*"),
    ],
    ids=range(5),
)
def test_wrong_columns_are_refused(content, columns, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_poses(saved(tmp_path, content), PoseConvention(columns=columns))


def test_a_long_print_on_one_line_is_no_wide_table(tmp_path):
    text = repr(list(map(tuple, np.tile(XYZ_QUAT, (60, 1)).tolist())))
    assert len(read_poses(saved(tmp_path, text))[0].poses) == 300


@pytest.mark.parametrize(
    ("name", "unit", "count", "what"),
    [
        ("a.csv", "1,2,3,4,5,6\n", 1_000_001, "poses"),
        ("a.txt", "1 0 0 0\n", 4_000_004, "poses"),
        ("a.csv", "1," * 999 + "1\n", 50_001, "cells"),
        ("a.csv", "1,", 3_000_000, "columns"),
        ("a.yaml", "- 1\n", 5_000_001, "values"),
        ("a.txt", "a = [", 100, "levels"),
    ],
    ids=range(6),
)
def test_input_past_a_limit_is_refused_before_it_is_parsed(
    name, unit, count, what, tmp_path, monkeypatch
):
    if what != "levels":
        monkeypatch.setattr("fgcalib.read.formats.tables.clean_lines", None)
        monkeypatch.setattr("fgcalib.read.formats.documents._Loader", None)
    with pytest.raises(InputError, match=what) as caught:
        read_poses(saved(tmp_path, unit * count, name))
    assert caught.value.code == "too-large"


@pytest.mark.parametrize("header", ["x,y,theta\n-,-,-", "East,North,Kurs"])
def test_two_planar_rows_are_never_joined_into_one_pose(header, tmp_path):
    path = saved(tmp_path, f"{header}\n" + lines(UR[:4, :3], ","))
    assert read_poses(path, freedom="planar")[0].poses[:, :2, 3] == pytest.approx(UR[:4, :2])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PROGRAMS["RAPID"][0].rpartition("],[0,0")[0][:-9], "ends within a pose"),
        (PROGRAMS["KRL without forms"][0][:-9], "ends within a pose"),
        (PROGRAMS["Fanuc"][0][:-15], "ends within a pose"),
        (PROGRAMS["Fanuc"][0] + "P[9]{ X = ******** mm };", "teach the position"),
        (PROGRAMS["RAPID"][0] + "CONST robtarget a:=[b,[1,0,0,0]];", "programs are read"),
        (PROGRAMS["RAPID"][0] + "MoveLDO Offs(a,0,0,1),v1,fine,t2,do1,1;", "'t2 in wobj0'"),
        ("X: 1,412.5 Y: 2 Z: 3 W: 4 P: 5 R: 6", "thousands"),
        ("X: 1 412.5 Y: 2 Z: 3 W: 4 P: 5 R: 6", "thousands"),
        (filled(f"[{SIX}]", UR).replace("\n", "\n[]\n", 1), "line 2"),
        ("---\n" + filled(f"p{{i}}: [{SIX}]", UR) + "p0:\n", "p0 is not a complete pose"),
    ],
    ids=range(10),
)
def test_no_pose_is_dropped_or_cut_short(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read_poses(saved(tmp_path, content))


def test_keys_beside_a_message_still_count(tmp_path):
    text = "Units: mm\n" + filled(POSE, XYZ_QUAT[:1] * (1e3, 1e3, 1e3, 1, 1, 1, 1))
    assert {r.convention.length_unit for r in read_poses(saved(tmp_path, text))} == {"mm"}


TEXTS = [form for form in FORMS.values() if isinstance(form, str)] + [TWO_TOOLS, json.dumps(NESTED)]


@pytest.mark.slow
@given(
    st.sampled_from(TEXTS + [program for program, _, _ in PROGRAMS.values()]),
    st.integers(0, 400),
    st.integers(0, 60),
    st.text("[](){}:=,'\" \n-.1ex", max_size=4),
    st.none() | st.text("xyz=,_*.-129", max_size=8),
)
@settings(max_examples=300, deadline=None, derandomize=True)
def test_damage_and_any_columns_give_poses_or_a_message(text, start, length, inserted, columns):
    with TemporaryDirectory() as folder, suppress(InputError):
        path = saved(Path(folder), text[:start] + inserted + text[start + length :])
        assert np.isfinite(read_poses(path, PoseConvention(columns=columns))[0].poses).all()
