from dataclasses import replace

import numpy as np
import pytest

from fgcalib.errors import InputError
from fgcalib.read.robot.model import read_robot_model
from fgcalib.robot.kinematics import DhRow, Kinematics, from_dh
from fgcalib.write.robot_model import write_robot_model
from support.by_hand import xyz_rpy
from support.pose_files import saved
from support.robot_models import URDF, VALUES

NAMES = ("a<b>&", 'é"', "tool0_joint", "four")
KINDS = ("revolute", "revolute", "prismatic", "revolute")
ARM = from_dh([DhRow(0.2, np.pi / 2, 0.1, np.pi, k, n) for k, n in zip(KINDS, NAMES, strict=True)])


def moved(nominal, index, size=1.0):
    joints = list(nominal.joints)
    error = np.random.default_rng(index).normal(size=6) * 0.003 * size
    joints[index] = replace(joints[index], origin=joints[index].origin @ xyz_rpy(*error))
    return Kinematics(joints, nominal.tip)


def calibrated(kinematics, size=1.0):
    for index in range(len(kinematics.joints)):
        kinematics = moved(kinematics, index, size)
    return kinematics


def assert_same(first, second):
    assert [(j.name, j.kind) for j in first.joints] == [(j.name, j.kind) for j in second.joints]
    assert np.abs(first.forward(VALUES) - second.forward(VALUES)).max() < 1e-11


def test_a_bare_chain_reads_back_here_and_in_yourdfpy(tmp_path):
    path, kinematics = tmp_path / "arm.urdf", calibrated(ARM)
    write_robot_model(kinematics, path)
    assert_same(read_robot_model(path), kinematics)
    robot = pytest.importorskip("yourdfpy").URDF.load(str(path))
    assert robot.validate()
    robot.update_cfg(dict(zip(NAMES, VALUES[0], strict=True)))
    assert np.allclose(robot.get_transform("tool0", "base"), kinematics.forward(VALUES[0]))


@pytest.mark.parametrize("size", [1.0, 1e-3, 1e-5, 1e-7])
@pytest.mark.parametrize("base", [None, "base"])
def test_the_users_urdf_reads_back_even_near_gimbal_lock(tmp_path, base, size):
    source, path = saved(tmp_path, URDF), tmp_path / "out.urdf"
    nominal = read_robot_model(source, base, "tool0")
    kinematics = calibrated(nominal, size)
    write_robot_model(kinematics, path, source=source, nominal=nominal)
    assert_same(read_robot_model(path, base, "tool0"), kinematics)
    assert "package://" in path.read_text("utf-8")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252"])
@pytest.mark.parametrize(
    ("index", "before", "old"),
    [
        (
            1,
            '"lift" type="revolute">\r\n    ',
            "<origin rpy='0 1.5707963 0'\r\n            xyz='0 0.1 0'>",
        ),
        (2, '<child link="rod"/>', '<origin xyz="0.4 0 0" rpy="0.1 0.2 0.3"/>'),
        (3, '<child link="hand"/>\r\n  ', ""),
    ],
)
def test_every_other_byte_is_kept(tmp_path, encoding, index, before, old):
    content = URDF.replace("\n", "\r\n").encode(encoding)
    source, path = saved(tmp_path, content), tmp_path / "out.urdf"
    nominal = read_robot_model(source, "base", "tool0")
    write_robot_model(moved(nominal, index), path, source=source, nominal=nominal)
    head, tail = content.split((before + old).encode())
    head, written = head + before.encode(), path.read_bytes()
    assert written.startswith(head + b"<origin xyz=")
    assert written[written.index(b">", len(head)) + 1 :] == tail
    assert_same(read_robot_model(path, "base", "tool0"), moved(nominal, index))


def test_a_utf16_source_becomes_utf8(tmp_path):
    source = saved(tmp_path, URDF.replace("UTF-8", "UTF-16").encode("utf-16"))
    nominal, path = read_robot_model(source, "base", "tool0"), tmp_path / "out.urdf"
    write_robot_model(calibrated(nominal), path, source=source, nominal=nominal)
    assert path.read_text("utf-8").startswith('<?xml version="1.0"?>\n<!-- Für')
    assert_same(read_robot_model(path, "base", "tool0"), calibrated(nominal))


def test_a_source_that_cannot_carry_the_robot_gives_a_bare_chain(tmp_path):
    nominal, path = read_robot_model(saved(tmp_path, URDF), "base", "tool0"), tmp_path / "out.urdf"
    kinematics = calibrated(nominal)
    for robot, content in (
        (kinematics, "joints: []"),
        (kinematics, URDF.replace("0.4 0 0", "0.5 0 0")),
        (kinematics, URDF.replace('"slide"', '"push"')),
        (replace(kinematics, tip=np.eye(4)), URDF),
    ):
        write_robot_model(robot, path, source=saved(tmp_path, content), nominal=nominal)
        assert_same(read_robot_model(path), robot)


def test_the_source_is_never_overwritten(tmp_path):
    source = saved(tmp_path, URDF)
    nominal = read_robot_model(source, "base", "tool0")
    with pytest.raises(InputError, match="nominal robot model"):
        write_robot_model(calibrated(nominal), source, source=source, nominal=nominal)
    assert source.read_bytes() == URDF.encode()
