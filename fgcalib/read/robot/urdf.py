"""The kinematic chain of a URDF. Only its joints are read, so meshes need not be present."""

import re
from dataclasses import dataclass, replace
from typing import NoReturn
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np

from fgcalib.common.geometry import Array, invert
from fgcalib.common.messages import listing
from fgcalib.common.pose_formats import FORMATS
from fgcalib.errors import InputError
from fgcalib.read.formats.numbers import NUMBER
from fgcalib.read.formats.text import FilePath, quoted
from fgcalib.read.limits import MAX_NESTING, check_limit
from fgcalib.robot.kinematics import Joint, Kinematics

NO_LIMITS = (-np.inf, np.inf)
_MOVING = ("revolute", "continuous", "prismatic")
_LARGEST = 100.0
"""Metres, radians or the length of an axis. More is a file in millimetres or degrees."""


def is_urdf(text: str) -> bool:
    return text.lstrip().startswith("<")


@dataclass(frozen=True, eq=False)
class UrdfJoint:
    """Its numbers are read on demand, so that a fault in a side branch does no harm."""

    element: ElementTree.Element
    place: str

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.place}: the joint {quoted(self.name)} {cause}")

    @property
    def name(self) -> str:
        return self.element.get("name", "")

    @property
    def kind(self) -> str:
        return self.element.get("type", "").strip().lower()

    @property
    def parent(self) -> str:
        return self._link("parent")

    @property
    def child(self) -> str:
        return self._link("child")

    @property
    def origin(self) -> Array:
        xyz, rpy = (self._vector("origin", key, "0 0 0") for key in ("xyz", "rpy"))
        if np.abs(rpy).max() > 4.0 * np.pi:
            self.refuse("has its rpy in degrees. Give it in radians.")
        pose: Array = FORMATS["xyz-rpy"].decode(np.concatenate([xyz, rpy])[None])[0]
        return pose

    @property
    def axis(self) -> Array:
        axis = self._vector("axis", "xyz", "1 0 0")
        if (length := float(np.linalg.norm(axis))) < 1e-6:
            self.refuse("has an axis of no length. Give its direction, such as 0 0 1.")
        return axis / length

    @property
    def limits(self) -> tuple[float, float]:
        given = self._attributes("limit")
        if self.kind == "continuous" or not given.keys() & {"lower", "upper"}:
            return NO_LIMITS
        texts = [given.get(key, "0").strip() for key in ("lower", "upper")]
        if not all(re.fullmatch(NUMBER, text) for text in texts) or float(texts[0]) >= float(
            texts[1]
        ):
            self.refuse(f"has the limits {quoted(' to '.join(texts))}. Give two rising numbers.")
        return float(texts[0]), float(texts[1])

    def _attributes(self, tag: str) -> dict[str, str]:
        found = [child for child in self.element if child.tag.lower() == tag]
        if len(found) > 1 or (found and found[0].tag != tag):
            self.refuse(f"must have at most one <{tag}>, in lower case. Correct it.")
        return found[0].attrib if found else {}

    def _link(self, tag: str) -> str:
        if not (link := self._attributes(tag).get("link")):
            self.refuse(f'names no {tag}. Add <{tag} link="..."/>.')
        return link

    def _vector(self, tag: str, key: str, default: str) -> Array:
        attributes = self._attributes(tag)
        if unknown := sorted(set(attributes) - {"xyz", "rpy"}):
            self.refuse(f"has {quoted(unknown[0])} in its <{tag}>. Only xyz and rpy are read.")
        text = attributes.get(key, default)
        if "$" in text:
            self.refuse(f"has the macro {quoted(text)}. Expand the file first, with xacro.")
        words = text.split()
        if len(words) != 3 or not all(
            re.fullmatch(NUMBER, word) and abs(float(word)) < _LARGEST for word in words
        ):
            self.refuse(
                f"has the {tag} {key}={quoted(text)}. Give three numbers with decimal points and "
                "spaces between them, in metres and radians."
            )
        return np.array([float(word) for word in words])


class Urdf:
    def __init__(self, text: str, path: FilePath) -> None:
        self.path = path
        self.joints = _joints(text, path)
        """In the file's order."""
        self._by_child: dict[str, UrdfJoint] = {}
        names = set()
        for joint in self.joints:
            if not joint.name or joint.name in names:
                joint.refuse("has no name of its own. Give it one.")
            if self._by_child.setdefault(joint.child, joint) is not joint:
                joint.refuse(f"gives the link {quoted(joint.child)} a second parent. Keep one.")
            names.add(joint.name)

    def chain(self, base: str | None, tool: str | None) -> Kinematics:
        """From the root to the only leaf, unless links are named."""
        parents = {joint.parent for joint in self.joints}
        links = parents | set(self._by_child)
        leaves = sorted(links - parents)
        for flag, link, others in (("--base-frame", base, links), ("--tool-frame", tool, leaves)):
            if link is not None and link not in links:
                raise InputError(
                    f"{self.path}: no joint has the link {quoted(link)}. "
                    f"Give {flag} one such as: {listing(sorted(others))}."
                )
        if tool is None and len(leaves) != 1:
            raise InputError(
                f"{self.path}: name the tool's link with --tool-frame, such as: "
                f"{listing(leaves or sorted(links))}."
            )
        root, to_tool = self._from_root(tool or leaves[0])
        base_root, to_base = self._from_root(base or root)
        if base_root != root:
            raise InputError(
                f"{self.path}: no joints lead from {quoted(base)} to the tool. "
                "Correct --base-frame."
            )
        shared = sum(a is b for a, b in zip(to_base, to_tool, strict=False))
        chain = self._chain_without_fixed(to_base[shared:], to_tool[shared:])
        return replace(chain, ends=[base or root, tool or leaves[0]])

    def _from_root(self, link: str) -> tuple[str, list[UrdfJoint]]:
        joints: list[UrdfJoint] = []
        while link in self._by_child:
            joints.append(self._by_child[link])
            link = joints[-1].parent
            if len(joints) > len(self.joints):
                joints[-1].refuse("is part of a loop. Correct its parent.")
        return link, joints[::-1]

    def _chain_without_fixed(
        self, to_base: list[UrdfJoint], to_tool: list[UrdfJoint]
    ) -> Kinematics:
        """Both lists start at one link: the base frame may be on a side branch, as on UR robots."""
        joints, pending = [], np.eye(4)
        for joint in to_base:
            if joint.kind != "fixed":
                joint.refuse(
                    "moves the base frame, and not the tool. Correct --base-frame or --tool-frame."
                )
            pending = invert(joint.origin) @ pending
        for joint in to_tool:
            pending = pending @ joint.origin
            if joint.kind == "fixed":
                continue
            if joint.kind not in _MOVING or joint.element.find("mimic") is not None:
                joint.refuse(
                    "is not an independent revolute, continuous or prismatic joint, nor a fixed "
                    "one. Correct it, or leave it outside --base-frame and --tool-frame."
                )
            is_prismatic = joint.kind == "prismatic"
            joints.append(
                Joint(joint.name, "prismatic" if is_prismatic else "revolute", pending, joint.axis)
            )
            pending = np.eye(4)
        if len(joints) < 2:
            raise InputError(
                f"{self.path}: fewer than two joints move the tool. "
                "Correct --base-frame or --tool-frame."
            )
        return Kinematics(joints, pending)


def _joints(text: str, path: FilePath) -> list[UrdfJoint]:
    """With expat itself, which gives lines and, like ROS, allows undeclared prefixes."""
    parser, builder = expat.ParserCreate("utf-8"), ElementTree.TreeBuilder()
    joints: list[UrdfJoint] = []
    open_tags: list[str] = []

    def place() -> str:
        return f"{path}, line {parser.CurrentLineNumber}"

    def refuse_macros(*_: object) -> NoReturn:
        raise InputError(f"{place()}: this is a macro or an entity. Expand it first, with xacro.")

    def start(tag: str, attributes: dict[str, str]) -> None:
        if tag.startswith("xacro:"):
            refuse_macros()
        open_tags.append(tag)
        check_limit(len(open_tags), MAX_NESTING, "levels of nesting", path)
        element = builder.start(tag, attributes)
        if open_tags == ["robot", "joint"]:
            joints.append(UrdfJoint(element, place()))

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: builder.end(open_tags.pop())
    parser.EntityDeclHandler = refuse_macros
    # The text is decoded already, so a declared encoding no longer applies.
    text = re.sub(r"^\s*<\?xml[^>]*>", lambda match: "\n" * match[0].count("\n"), text)
    try:
        parser.Parse(text.encode(), True)
    except expat.ExpatError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not valid XML ({expat.ErrorString(error.code)}). "
            "Check the tags there, and that the file is complete."
        ) from None
    if not joints:
        raise InputError(f"{path}: it has no <joint> in a <robot>. Give a URDF or a DH table.")
    return joints
