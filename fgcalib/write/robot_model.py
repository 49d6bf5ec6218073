"""A robot's kinematics as URDF."""

import os
import re
from collections.abc import Iterator, Mapping
from math import atan2, hypot
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from fgcalib.common.files import write_atomically
from fgcalib.common.geometry import Array, invert, rotation_matrix
from fgcalib.errors import InputError
from fgcalib.read.formats.binary import is_workbook
from fgcalib.read.formats.text import decode_text, read_bytes
from fgcalib.read.robot.urdf import Urdf, is_urdf
from fgcalib.robot.kinematics import Kinematics

_SAME = 1e-12
_MARKUP = re.compile(
    rb"<!--.*?-->|<!\[CDATA\[.*?\]\]>|<\?.*?\?>"
    rb"""|<(?P<end>/?)(?P<tag>[^\s/>!]+)(?:"[^"]*"|'[^']*'|[^"'>])*?(?P<empty>/?)>""",
    re.DOTALL,
)
# URDF demands limits of a prismatic joint, and a kinematic model knows none.
_NO_LIMITS = {"lower": "-100", "upper": "100", "effort": "0", "velocity": "0"}


def write_robot_model(
    kinematics: Kinematics,
    path: str | os.PathLike[str],
    *,
    source: Path | None = None,
    nominal: Kinematics | None = None,
) -> None:
    """Write `kinematics` as URDF.

    If `source` is the URDF that `nominal` was read from, this is a copy of it in which only the
    origins of the moved joints differ. Otherwise it is a bare chain from `base` to `tool0`.
    """
    if source is not None and Path(path).resolve() == Path(source).resolve():
        raise InputError(
            f"{path} is the nominal robot model. Choose another output path.", code="cannot-write"
        )
    edited = _edited_source(kinematics, nominal, source) if source and nominal else None
    write_atomically(path, edited or _bare_chain(kinematics))


def decimal(number: float) -> str:
    """To 1e-14, without an exponent or trailing zeros."""
    return f"{number:z.14f}".rstrip("0").rstrip(".")


def origin_attributes(pose: Array) -> dict[str, str]:
    # Taking the yaw out first keeps every digit near gimbal lock, where scipy loses half of them.
    x, y = pose[:2, 0]
    yaw = atan2(y, x) if hypot(x, y) > 1e-14 else 0.0
    rest = rotation_matrix([0.0, 0.0, -yaw]) @ pose[:3, :3]
    angles = atan2(-rest[1, 2], rest[1, 1]), atan2(-rest[2, 0], rest[0, 0]), yaw
    return {"xyz": " ".join(map(decimal, pose[:3, 3])), "rpy": " ".join(map(decimal, angles))}


def add_joint(
    robot: ElementTree.Element, name: str, kind: str, parent: str, child: str, origin: Array
) -> ElementTree.Element:
    """Add a joint and its child link, and return the joint."""
    ElementTree.SubElement(robot, "link", name=child)
    joint = ElementTree.SubElement(robot, "joint", name=name, type=kind)
    ElementTree.SubElement(joint, "parent", link=parent)
    ElementTree.SubElement(joint, "child", link=child)
    ElementTree.SubElement(joint, "origin", origin_attributes(origin))
    return joint


def urdf_text(robot: ElementTree.Element) -> str:
    ElementTree.indent(robot)
    return f'<?xml version="1.0"?>\n{ElementTree.tostring(robot, "unicode")}\n'


def _bare_chain(kinematics: Kinematics) -> str:
    robot, parent = ElementTree.Element("robot", name="calibrated"), "base"
    robot.append(ElementTree.Comment(" Geometry only: the joints' real limits are not known. "))
    ElementTree.SubElement(robot, "link", name=parent)
    for number, joint in enumerate(kinematics.joints, start=1):
        kind = "continuous" if joint.kind == "revolute" else "prismatic"
        element = add_joint(robot, joint.name, kind, parent, f"link{number}", joint.origin)
        ElementTree.SubElement(element, "axis", xyz=" ".join(map(decimal, joint.axis)))
        if kind == "prismatic":
            ElementTree.SubElement(element, "limit", _NO_LIMITS)
        parent = f"link{number}"
    name = "tool0_joint"
    while any(joint.name == name for joint in kinematics.joints):
        name += "_"
    add_joint(robot, name, "fixed", parent, "tool0", kinematics.tip)
    return urdf_text(robot)


def _edited_source(kinematics: Kinematics, nominal: Kinematics, source: Path) -> bytes | None:
    """None unless new origins are all that it takes to turn `source` into `kinematics`."""
    content = read_bytes(source)
    if is_workbook(content) or not is_urdf(text := decode_text(content, source)):
        return None
    urdf = Urdf(text, source)
    if not _differ_in_origins_only(kinematics, nominal) or not _is_read_from(nominal, urdf):
        return None
    names, origins = [joint.name for joint in urdf.joints], {}
    for new, old in zip(kinematics.joints, nominal.joints, strict=True):
        if not _same(new.origin, old.origin):
            # The fixed joints that were folded into `old.origin` stand to the left of the file's.
            index = names.index(old.name)
            origins[index] = urdf.joints[index].origin @ invert(old.origin) @ new.origin
    if b"\0" in content:  # UTF-16 or UTF-32, which ROS cannot read anyway
        content = re.sub(r"^\s*<\?xml[^>]*>", '<?xml version="1.0"?>', text).encode()
    for start, end, replacement in reversed(list(_edits(content, origins))):
        content = content[:start] + replacement + content[end:]
    return content


def _same(first: Array, second: Array) -> bool:
    return bool(np.abs(first - second).max() < _SAME)


def _differ_in_origins_only(first: Kinematics, second: Kinematics) -> bool:
    return (
        [joint.name for joint in first.joints] == [joint.name for joint in second.joints]
        and all(_same(a.twist, b.twist) for a, b in zip(first.joints, second.joints, strict=True))
        and _same(first.tip, second.tip)
    )


def _is_read_from(nominal: Kinematics, urdf: Urdf) -> bool:
    """Judged between the first joint and the last, as the base and tool frames are not known."""
    by_name = {joint.name: joint for joint in urdf.joints}
    try:
        first, last = by_name[nominal.joints[0].name], by_name[nominal.joints[-1].name]
        chain = urdf.chain(first.parent, last.child)
    except (KeyError, InputError):
        return False
    return _differ_in_origins_only(chain, Kinematics(nominal.joints, chain.tip)) and all(
        _same(a.origin, b.origin) for a, b in zip(chain.joints[1:], nominal.joints[1:], strict=True)
    )


def _edits(content: bytes, origins: Mapping[int, Array]) -> Iterator[tuple[int, int, bytes]]:
    """Spans of a well-formed URDF to replace, for new origins by the joints' place in the file.

    An XML library would also rewrite the quotes, line ends and encoding of everything else.
    """
    path: list[bytes] = []
    index, pending = -1, None
    for markup in _MARKUP.finditer(content):
        if not markup["tag"]:
            continue
        if not markup["end"]:
            path.append(markup["tag"])
            if path[1:] == [b"joint"]:
                index += 1
                pending = origins.get(index)
        if pending is not None:
            attributes = " ".join(f'{k}="{v}"' for k, v in origin_attributes(pending).items())
            if path[1:] == [b"joint", b"origin"]:
                yield *markup.span(), f"<origin {attributes}".encode() + markup["empty"] + b">"
                pending = None
            elif path[1:] == [b"joint"] and markup["end"]:
                yield markup.start(), markup.start(), f"<origin {attributes}/>".encode()
                pending = None
        if markup["end"] or markup["empty"]:
            path.pop()
