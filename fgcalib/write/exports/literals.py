"""A pose as plain numbers, or in the syntax of a robot's language."""

from fgcalib.common.geometry import Array
from fgcalib.common.pose_formats import FORMATS, PoseConvention
from fgcalib.write.robot_model import decimal


def _listed(count: int, decimals: int) -> str:
    return ", ".join([f"{{:z.{decimals}f}}"] * count)


_SIX = _listed(6, 6)
# None has an exponent, which not every controller reads.
_TEMPLATES = {
    "ur": f"p[{_listed(6, 9)}]",
    "kuka": "{{FRAME: X {:z.6f}, Y {:z.6f}, Z {:z.6f}, A {:z.6f}, B {:z.6f}, C {:z.6f}}}",
    "fanuc": "X = {:z.6f} mm, Y = {:z.6f} mm, Z = {:z.6f} mm,\n"
    "W = {:z.6f} deg, P = {:z.6f} deg, R = {:z.6f} deg",
    "yaskawa": "{:z.3f},{:z.3f},{:z.3f},{:z.4f},{:z.4f},{:z.4f}",
    "mitsubishi": f"({_SIX})",
    "xarm": f"[{_SIX}]",
    "denso": f"P({_SIX})",
    "abb": f"[[{_listed(3, 6)}], [{_listed(4, 9)}]]",
    "staubli": "{{" + _SIX + "}}",
    "kawasaki": f"TRANS({_SIX})",
    "doosan": f"posx({_SIX})",
    "franka": f"[{_listed(16, 9)}]",
}


def vendor_literal(pose: Array, vendor: str) -> str:
    return _TEMPLATES[vendor].format(*FORMATS[vendor].encode(pose)) + "\n"


def plain_numbers(pose: Array, convention: PoseConvention) -> str:
    """On one line, except for a matrix, which has four."""
    pose_format = FORMATS[str(convention.format)]
    numbers = pose_format.encode(pose, convention.length_unit, convention.angle_unit)
    rows = numbers.reshape(4 if convention.format == "matrix" else 1, -1)
    return "".join(" ".join(map(decimal, row)) + "\n" for row in rows)
