"""Write api.md from the docstrings: `python docs/make_api.py`."""

import ast
import inspect
import re
import sys
import textwrap
from functools import cache
from importlib import import_module
from pathlib import Path

import fgcalib

PAGE = Path(__file__).with_name("api.md")
SECTIONS = {
    "Calibrating": "calibrate Options detect_targets calibrate_pivot OnlineCalibrator plan",
    "Recordings": "read_recording recording_from_arrays parse_target Recording Camera Target "
    "Station View Link Intrinsics PosePrior SurveyedPoint ScaleBar",
    "Results": "load_result load_pivot Result export write_report",
    "Using a result": "correct command_for Frames verify TouchedPoint diff gtsam_prior "
    "robot_pose_factor wheel_factor",
    "Extending": "Extension Sensor calibrate_graph FactorGraph",
    "Other methods": "compare calibrateHandEye calibrateRobotWorldHandEye",
    "Simulation": "simulate Scenario",
    "Errors": "CalibrationError InputError UndeterminedError",
}
HEAD = """# API reference

This page is made from the docstrings, by `python docs/make_api.py`. Lengths are in metres and
angles in radians; [conventions](conventions.md) has the frames and the covariances. `Array`,
`Pose`, `Point` and the like are NumPy arrays.
"""


@cache
def _module_tree(name):
    return ast.parse(inspect.getsource(sys.modules[name]))


def _node(thing):
    return next(
        n for n in _module_tree(thing.__module__).body if getattr(n, "name", "") == thing.__name__
    )


def _prose(docstring):
    """With the sections of arguments and errors as lists."""
    text, *rest = re.split(r"^(Args|Raises):\n", docstring or "", flags=re.MULTILINE)
    parts = [text.strip()]
    for title, block in zip(rest[::2], rest[1::2], strict=True):
        entries, after = re.fullmatch(r"(?s)((?:    [^\n]*\n?)*)(.*)", block).groups()
        lead = "Raises " if title == "Raises" else ""
        items = re.findall(r"^    (\S+): (.*(?:\n        .*)*)", entries, re.MULTILINE)
        parts += [
            "\n".join(f"- {lead}`{name}`: {' '.join(words.split())}" for name, words in items),
            after.strip(),
        ]
    return "\n\n".join(filter(None, parts)).replace("``", "`")


def _signature(name, function):
    arguments = re.sub(r"^(self|cls)(, |$)", "", ast.unparse(function.args))
    returns = ast.unparse(function.returns) if function.returns else "None"
    text = f"{name}({arguments})" + ("" if returns == "None" else f" -> {returns}")
    return (
        "```text\n"
        + textwrap.fill(text, 96, subsequent_indent="    ", break_on_hyphens=False)
        + "\n```"
    )


def _fields(node):
    for statement, after in zip(node.body, [*node.body[1:], None], strict=True):
        if isinstance(statement, ast.AnnAssign) and not statement.target.id.startswith("_"):
            default = ast.unparse(statement.value) if statement.value else ""
            default = "" if default.startswith("field(") or not default else f" = {default}"
            is_doc = isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant)
            meaning = " ".join(after.value.value.split()).replace("``", "`") if is_doc else ""
            cells = (
                f"`{statement.target.id}`",
                f"`{ast.unparse(statement.annotation)}{default}`",
                meaning,
            )
            yield "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def _entry(name, thing):
    if not (inspect.isclass(thing) or inspect.isfunction(thing)):
        return f"### {name}\n\nBy name: {', '.join(f'`{key}`' for key in thing)}."
    node, parts = _node(thing), [f"### {name}"]
    if isinstance(node, ast.FunctionDef):
        return "\n\n".join([*parts, _signature(name, node), _prose(ast.get_docstring(node))])
    methods = [n for n in node.body if isinstance(n, ast.FunctionDef)]
    parts += [_signature(name, method) for method in methods if method.name == "__init__"]
    parts.append(_prose(ast.get_docstring(node)))
    if rows := list(_fields(node)):
        parts.append("\n".join(["| Field | Type | Meaning |", "|---|---|---|", *rows]))
    for method in (method for method in methods if not method.name.startswith("_")):
        full, prose = f"{name}.{method.name}", _prose(ast.get_docstring(method))
        if any("property" in ast.unparse(decorator) for decorator in method.decorator_list):
            parts.append(f"`{full}: {ast.unparse(method.returns)}`. {prose}".strip())
        else:
            parts += [_signature(full, method), prose]
    return "\n\n".join(filter(None, parts))


def _answers(thing):
    """Our classes that a function returns, or that the fields and methods of a class give."""
    node, names = _node(thing), vars(sys.modules[thing.__module__])
    for member in node.body if isinstance(node, ast.ClassDef) else [node]:
        is_public = not getattr(member, "name", "").startswith("_")
        annotation = getattr(member, "returns", None) or getattr(member, "annotation", None)
        for word in re.findall(r"\w+", ast.unparse(annotation)) if annotation and is_public else ():
            found = names.get(word)
            if inspect.isclass(found) and re.match(
                r"fgcalib\.(?!factors|robot\.(?!kinem)|data\.frame_tree)", found.__module__
            ):
                yield found


def page():
    listed = {name: getattr(fgcalib, name) for names in SECTIONS.values() for name in names.split()}
    assert set(listed) == set(fgcalib.__all__), set(listed) ^ set(fgcalib.__all__)
    known = list(listed.values())
    for thing in known:
        known += [found for found in dict.fromkeys(_answers(thing)) if found not in known]
    factors = import_module("fgcalib.factors")
    sections = {
        title: {name: listed[name] for name in names.split()} for title, names in SECTIONS.items()
    }
    sections["What these return"] = dict(
        sorted((thing.__name__, thing) for thing in known[len(listed) :])
    )
    sections["fgcalib.factors"] = {name: getattr(factors, name) for name in factors.__all__}
    index = "\n".join(
        f"| {title} | {', '.join(f'[`{name}`](#{name.lower()})' for name in things)} |"
        for title, things in sections.items()
    )
    parts = [HEAD.strip(), f"| Topic | Names |\n|---|---|\n{index}"]
    for title, things in sections.items():
        parts += [f"## {title}", *(_entry(name, thing) for name, thing in things.items())]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
