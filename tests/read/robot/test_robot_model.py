import json
from contextlib import suppress

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fgcalib.errors import InputError
from fgcalib.read.robot.model import read_robot_model
from support.by_hand import xyz_rpy
from support.pose_files import saved
from support.public_data import public_recording
from support.robot_models import URDF, VALUES, base_link_from_tool0

ROWS = [(0.1, 90, 0.3, 0), (0.4, -20, 0.02, -90), (0.03, -90, 0.25, 45), (0, 180, 0.08, 10)]
SLIDES = (False, False, True, False)
YAML = """\
units: {length: mm, angle: deg}
joints:
  - {name: J1, a: 100, alpha: 90, d: 300}
  - {name: J2, a: 400, alpha: -20, d: 20, theta: -90}
  - {name: J3, a: 30, alpha: -90, d: 250, theta: 45, type: prismatic}
  - {name: J4, a: 0, alpha: 180, d: 80, offset: 10, mass: 2}
"""
JSON = json.dumps(
    [
        {"A": a, "Alpha": np.radians(alpha), "D": d, "theta_offset": np.radians(theta), "Type": t}
        for (a, alpha, d, theta), t in zip(ROWS, "RRPR", strict=True)
    ]
)
CSV = """\
joint,theta [deg],d [mm],a [mm],alpha [deg],type
J1,0,300,100,90,revolute
J2,-90,20,400,-20,revolute
J3,45,250,30,-90,prismatic
J4,10,80,0,180,revolute
"""
TEXTBOOK = """\
i;α_i;a_i;d_i;θ_i;Type
1;pi/2;0,1;0,3;0;R
2;-π/9;0,4;0,02;-pi/2;R
3;−pi/2;0,03;0,25;pi/4;P
4;pi;0;0,08;2*pi/36;R
"""  # noqa: RUF001


def standard(a, alpha, d, theta):
    ca, sa, c, s = np.cos(alpha), np.sin(alpha), np.cos(theta), np.sin(theta)
    return [[c, -s * ca, s * sa, a * c], [s, c * ca, -c * sa, a * s], [0, sa, ca, d], [0, 0, 0, 1]]


def modified(a, alpha, d, theta):
    ca, sa, c, s = np.cos(alpha), np.sin(alpha), np.cos(theta), np.sin(theta)
    return [
        [c, -s, 0, a],
        [s * ca, c * ca, -sa, -d * sa],
        [s * sa, c * sa, ca, d * ca],
        np.eye(4)[3],
    ]


def assert_is_the_table(kinematics, link=standard, before=(0, 0, 0, 0), after=(0, 0, 0, 0)):
    for values in VALUES:
        links = [
            link(a, np.radians(alpha), d + q * slides, np.radians(theta) + q * (not slides))
            for (a, alpha, d, theta), q, slides in zip(ROWS, values, SLIDES, strict=True)
        ]
        expected = np.linalg.multi_dot([link(*before), *links, link(*after)])
        assert np.allclose(kinematics.forward(values), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "content", "link"),
    [
        ("dh.yaml", YAML, standard),
        ("dh", YAML, standard),
        ("dh.json", JSON, standard),
        ("dh.csv", CSV, standard),
        ("dh.csv", "Our arm, modified 2024-05-01\n\n" + CSV, standard),
        ("dh.txt", CSV.replace(",", "\t").encode("utf-16"), standard),
        ("dh.csv", TEXTBOOK, standard),
        ("dh.csv", TEXTBOOK.replace("pi/2;0,1;0,3", "90°;100 mm;30cm"), standard),
        (
            "dh.yaml",
            "length_unit: mm\nangle_unit: degrees\n" + YAML.partition("\n")[2],
            standard,
        ),
        ("dh.yaml", "DH convention: Craig\n" + YAML, modified),
        ("dh.yaml", "modified: true\n" + YAML, modified),
        ("dh.csv", "# Convention: modified\n" + CSV, modified),
        ("dh.csv", CSV.replace("\n", ",modified\n").replace("modified", "convention", 1), modified),
        ("dh.csv", CSV.replace("a [mm],alpha", "a(i-1) [mm],alpha_{i-1}"), modified),
    ],
)
def test_dh_tables_follow_the_textbook_matrices(tmp_path, name, content, link):
    assert_is_the_table(read_robot_model(saved(tmp_path, content, name)), link)


@pytest.mark.parametrize("link", [standard, modified])
def test_fixed_rows_place_the_base_and_the_tool(tmp_path, link):
    text = CSV.replace("J1,", "stand,90,500,10,180,fixed\nJ1,") + "flange,-45,107,5,90,fixed\n"
    kinematics = read_robot_model(saved(tmp_path, f"# convention: {link.__name__}\n{text}"))
    ends = (0.01, np.pi, 0.5, np.pi / 2), (0.005, np.pi / 2, 0.107, -np.pi / 4)
    assert_is_the_table(kinematics, link, *ends)
    assert [joint.name for joint in kinematics.joints] == ["J1", "J2", "J3", "J4"]


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for line in ("Convention: modified\n" + CSV).splitlines():
        book.active.append(line.split(","))
    book.save(tmp_path / "dh.xlsx")
    assert_is_the_table(read_robot_model(tmp_path / "dh.xlsx"), modified)


def test_the_published_ur3e_table():
    (path,) = public_recording("ur3e_four_cameras").rglob("*[dD][hH]*.json")
    kinematics, joints = read_robot_model(path), json.loads(path.read_text())["joints"]
    assert [joint.name for joint in kinematics.joints] == [row["joint_id"] for row in joints]
    values = np.random.default_rng(0).uniform(-3, 3, 6)
    links = [standard(j["a"], j["alpha"], j["d"], q) for j, q in zip(joints, values, strict=True)]
    assert np.allclose(kinematics.forward(values), np.linalg.multi_dot(links), rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("content", "old", "new", "message"),
    [
        (YAML, "length: mm, ", "", r"joints\[0\]: a is 100, which cannot be in m"),
        (YAML, ", angle: deg", "", "alpha is 90, which cannot be in rad"),
        (YAML, "alpha: 90", "alpha: 1.5708", "cannot be in deg"),
        (YAML, "mm", "feet", "the unit 'feet'"),
        (YAML, "{length: mm, angle: deg}", "mm", "write the units as"),
        (YAML, "a: 400, ", "", r"joints\[1\]: a is missing"),
        (YAML, "a: 400", "a: true", "plain number"),
        (YAML, "a: 400", "a: .nan", "plain number"),
        (YAML, "theta: -90", "thetta: -90", "'thetta' is not applied"),
        (YAML, "mass: 2", "direction: -1", "'direction' is not applied"),
        (YAML, "mass: 2", "theta: 5", "unclear what `offset` adds to"),
        (YAML, "theta: 45", "offset: 45", "unclear what `offset` adds to"),
        (YAML, "prismatic", "ball", "revolute, prismatic or fixed"),
        (YAML, "J4", "J3", "its own name"),
        (YAML, "units", "tool: [0, 0, 100]\nunits", "type fixed"),
        (YAML, "units", "convention: hayati\nunits", "standard or modified"),
        (YAML, "units", "convetion: modified\nunits", "Name it convention"),
        (YAML, "units", "joint_order: [J2, J1, J3, J4]\nunits", "joint_order"),
        (TEXTBOOK, "a_i;d_i", "a [mm];d [mm]", "add up to 1.18 mm"),
        (CSV, "J2,-90", "J2,q2-90", "line 3: theta is 'q2-90'. Give the joint's offset alone"),
        (CSV, "J1,0,", "J1,,", "line 2: theta has no value"),
        (CSV, ",prismatic", ",", "line 4: the type is ''"),
        (CSV, "J2,-90", "J2,-90mm", "the unit 'mm'"),
        (CSV, "400,-20,revolute", "400,-20,5,revolute", "more values"),
        (CSV, "J2,-90,20,400,-20,revolute\n", "", "List them all"),
        (CSV, "alpha", "twist", "no header names"),
        (CSV, "d [mm]", "a", "no header names"),
        (CSV, "theta [deg]", "theta", "theta has no unit"),
        (CSV, "joint,", "Modified DH parameters\njoint,", "states no convention"),
        (
            CSV,
            "joint,theta [deg],d [mm],a",
            "#convention: standard\nj,theta [deg],d [mm],a(i-1)",
            "either",
        ),
    ],
)
def test_faulty_tables_are_refused_with_the_cause(tmp_path, content, old, new, message):
    assert old in content
    with pytest.raises(InputError, match=message):
        read_robot_model(saved(tmp_path, content.replace(old, new)))


@pytest.mark.parametrize(
    ("base", "base_from_base_link"),
    [
        (None, xyz_rpy(1, 2, 0.5, 0, 0, 0.3)),
        ("base_link", np.eye(4)),
        ("base", np.linalg.inv(xyz_rpy(0, 0.01, 0, 0, 0, 3.14))),
    ],
)
def test_a_urdf_is_followed_from_any_base_to_the_tool(tmp_path, base, base_from_base_link):
    kinematics = read_robot_model(saved(tmp_path, URDF), base, "tool0")
    assert [joint.name for joint in kinematics.joints] == ["pan", "lift", "slide", "wrist"]
    expected = [base_from_base_link @ base_link_from_tool0(*values) for values in VALUES]
    assert np.allclose(kinematics.forward(VALUES), expected, rtol=0, atol=1e-12)


def test_yourdfpy_agrees(tmp_path):
    path = saved(tmp_path, URDF, "arm.urdf")
    robot = pytest.importorskip("yourdfpy").URDF.load(str(path), load_meshes=False)
    robot.update_cfg(dict(zip(("pan", "lift", "slide", "wrist"), VALUES[0], strict=True)))
    ours = read_robot_model(path, "base", "tool0").forward(VALUES[0])
    assert np.allclose(ours, robot.get_transform("tool0", "base"), atol=1e-9)


def test_what_lies_off_the_chain_does_not_matter(tmp_path):
    text = URDF.replace("<mimic", '<origin xyz="a"/><sensor:camera/><mimic')
    kinematics = read_robot_model(saved(tmp_path, text.encode("utf-16")), "base_link", "tool0")
    assert np.allclose(kinematics.forward(VALUES[0]), base_link_from_tool0(*VALUES[0]))


@pytest.mark.parametrize(
    ("base", "tool", "message"),
    [
        (None, None, "--tool-frame, such as: base, finger, tool0"),
        (None, "tool", "no joint has the link 'tool'. Give --tool-frame"),
        ("Base", "tool0", "no joint has the link 'Base'. Give --base-frame"),
        (None, "finger", "'grip' is not an independent"),
        ("tool0", "base", "moves the base frame"),
        ("rod", "tool0", "fewer than two"),
        (None, "world", "fewer than two"),
    ],
)
def test_the_ends_of_the_chain_are_checked(tmp_path, base, tool, message):
    with pytest.raises(InputError, match=message):
        read_robot_model(saved(tmp_path, URDF), base, tool)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</robot>", "", "not valid XML"),
        ("<transmission", "<xacro:arm/><transmission", "line 10: .*with xacro"),
        ("<robot", '<!DOCTYPE r [<!ENTITY a "b">]><robot', "entity"),
        ("0 0 0.15", "0 0 ${height}", "line 20: the joint 'pan' has the macro"),
        ("0 0 0.15", "0 0 0,15", "three numbers"),
        ("0 0 0.15", "0 0 150", "in metres"),
        ("0 0 0.15", "0 0.15", "three numbers"),
        ("0.2 0 0", "90 0 0", "in degrees"),
        ('rpy="0.2 0 0"', 'quat_xyzw="0 0 0 1"', "Only xyz and rpy"),
        ('<origin xyz="0 0 0.15"/>', '<Origin xyz="0 0 0.15"/>', "lower case"),
        ("0 3 4", "0 0 0", "axis of no length"),
        ("continuous", "floating", "not an independent"),
        ('<child link="finger"/>', '<child link="rod"/>', "second parent"),
        ('<child link="finger"/>', "", "names no child"),
        ('name="grip"', 'name="pan"', "no name of its own"),
        ('<parent link="world"/>', '<parent link="hand"/>', "loop"),
        (
            '<parent link="base_link"/><child link="base"/>',
            '<parent link="a"/><child link="base"/>',
            "no joints lead",
        ),
    ],
)
def test_faulty_urdfs_are_refused_with_the_cause(tmp_path, old, new, message):
    assert old in URDF
    with pytest.raises(InputError, match=message):
        read_robot_model(saved(tmp_path, URDF.replace(old, new)), "base", "tool0")


def read_or_refuse(path):
    with suppress(InputError):
        kinematics = read_robot_model(path, "base", "tool0")
        assert np.isfinite(kinematics.forward(np.ones(len(kinematics.joints)))).all()


PIECES = ["", "nan", "1e999", "9" * 400, "−²", "pi/0", "[]", "null", *'\n\t ,;:"#[]{}<>/&-0\0']
EDITS = st.tuples(
    st.integers(0, 3000), st.sampled_from([0, 1, 2, 9, 3000]), st.sampled_from(PIECES)
)
SCALARS = st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3)
ANYTHING = st.sampled_from([0, 0.5]) | SCALARS | st.lists(SCALARS) | st.just({"length": [1]})
JOINTS = st.fixed_dictionaries(
    dict.fromkeys(("a", "alpha", "d"), st.just(0.5) | ANYTHING),
    optional=dict.fromkeys(("theta", "name", "type", "sign", "convention"), ANYTHING),
)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.sampled_from([YAML, JSON, CSV, TEXTBOOK, URDF]), st.lists(EDITS, min_size=1, max_size=3))
def test_damaged_files_raise_only_input_errors(tmp_path, text, edits):
    for place, length, piece in edits:
        start = place % (len(text) + 1)
        text = text[:start] + piece + text[start + length :]
    read_or_refuse(saved(tmp_path, text))


@given(
    st.fixed_dictionaries(
        {"joints": st.lists(JOINTS, max_size=3) | ANYTHING},
        optional=dict.fromkeys(("units", "convention", "modified", "joint_order"), ANYTHING),
    ).map(json.dumps)
    | st.binary()
)
def test_arbitrary_files_raise_only_input_errors(tmp_path, content):
    read_or_refuse(saved(tmp_path, content))
