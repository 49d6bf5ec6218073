"""Describes the commands, codes and files of the fgcalib that is installed."""

import ast
import dataclasses
import json
import re
import typing
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import click
from click.testing import CliRunner

import fgcalib
from fgcalib.cli import main

ROOT = Path(__file__).parents[2]
# Their keys depend on the data or on the machine.
_OPEN_MAPPINGS = {"versions", "coefficients", "errors", "identified", "shared"}


def describe_command(command):
    """Each flag under each of its spellings, and the arguments under their positions."""
    described, position = {}, 0
    for parameter in command.params:
        info, kind = parameter.to_info_dict(), parameter.type.to_info_dict()
        default = info["default"]
        entry = {
            "kind": "switch" if info.get("is_flag") else kind["param_type"].lower(),
            "required": parameter.required,
        }
        entry |= {"default": default} if isinstance(default, str | int | float) and default else {}
        entry |= {"choices": list(kind["choices"])} if "choices" in kind else {}
        entry |= {"any_case": True} if kind.get("case_sensitive") is False else {}
        entry |= {key: kind[key] for key in ("min", "max") if kind.get(key) is not None}
        entry |= {"repeats": True} if parameter.multiple else {}
        entry |= {"values": parameter.nargs} if parameter.nargs != 1 else {}
        if isinstance(parameter, click.Argument):
            position += 1
            described[f"argument {position}"] = {"name": parameter.name, **entry}
        else:
            described |= {flag: dict(entry) for flag in parameter.opts + parameter.secondary_opts}
    return described


def commands():
    context = click.Context(main)
    named = {name: main.get_command(context, name) for name in main.list_commands(context)}
    return {name: describe_command(command) for name, command in {"fgcalib": main, **named}.items()}


def documented_codes():
    """Each code of the manual with its exit statuses, and "W" if it is a warning."""
    text = (ROOT / "docs" / "troubleshooting.md").read_text("utf-8")
    return {
        code: re.findall(r"\b[23W]\b", statuses)
        for names, statuses in re.findall(r"^\| (`[^|]*)\|([^|]*)\|", text, re.MULTILINE)
        for code in re.findall(r"`([a-z-]+)`", names)
    }


def codes_in_source():
    """All strings of the source, and those among them that stand in the place of a code."""
    strings, codes = {"camera-moved", "target-moved"}, set()  # these two are put together
    for file in Path(fgcalib.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Constant):
                strings.add(node.value)
            elif isinstance(node, ast.keyword) and node.arg == "code":
                codes |= _outcomes(node.value)
            elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Notice":
                codes |= _outcomes(node.args[0]) if node.args else set()
            elif isinstance(node, ast.Assign):
                is_code = getattr(node.targets[0], "id", "") in ("code", "default_code")
                codes |= _outcomes(node.value) if is_code else set()
    return strings, codes


def _outcomes(node):
    if isinstance(node, ast.IfExp):
        return _outcomes(node.body) | _outcomes(node.orelse)
    return {node.value} if isinstance(getattr(node, "value", None), str) else set()


def _internal(name, first_name):
    """A module that is not public, under its present name or under that of release 0.1.0."""
    try:
        return import_module(f"fgcalib.{name}")
    except ModuleNotFoundError:
        return import_module(f"fgcalib.{first_name}")


def pose_formats():
    return list(_internal("common.pose_formats", "pose_formats").FORMATS)


def recording_keys():
    """The keys of recording.yaml. Those of `cameras` are such as "cameras.name"."""
    module = _internal("read.recording.description", "read.description")
    return dict(_keys(module.Description, ""))


def _keys(section, prefix):
    hints = typing.get_type_hints(section)
    for field in dataclasses.fields(section):
        parts = [hints[field.name]]
        for part in parts:
            parts += typing.get_args(part)
        default = field.default
        entry = {"required": default is field.default_factory is dataclasses.MISSING}
        entry |= {"default": default} if isinstance(default, str | int | float) and default else {}
        choices = [part for part in parts if isinstance(part, str)]
        yield prefix + field.name, entry | ({"choices": choices} if choices else {})
        for inner in filter(dataclasses.is_dataclass, parts):
            yield from _keys(inner, f"{prefix}{field.name}.")


def export_formats(result, candidates):
    """Those of the candidates that `export` takes."""
    accepted = []
    for name in candidates:
        with suppress(fgcalib.InputError):
            fgcalib.export(result, name)
            accepted.append(name)
    return accepted


def field_paths(value, path=""):
    if isinstance(value, list):
        return {found for entry in value for found in field_paths(entry, f"{path}[]")}
    if not isinstance(value, dict) or path.rstrip("[]").split(".")[-1] in _OPEN_MAPPINGS:
        return set()
    named = {f"{path}.{key}".lstrip("."): entry for key, entry in value.items()}
    return set(named).union(*(field_paths(entry, name) for name, entry in named.items()))


def invoke(*arguments, lines=()):
    text = "".join(json.dumps(line) + "\n" for line in lines)
    return CliRunner().invoke(main, list(map(str, arguments)), text, catch_exceptions=False)


def stream_lines(recording):
    return [
        {
            "base_from_tool": recording.stations[view.station].base_from_tool.tolist(),
            "points": view.point_ids.tolist(),
            "pixels": view.pixels.round(3).tolist(),
        }
        for view in recording.views
    ]


def behaviour(folder):
    """Runs the commands. Returns their exit statuses, and the field paths of what they write."""
    statuses, outputs = {}, {}

    def run(case, *arguments, prints_json=False, lines=()):
        outcome = invoke(*arguments, lines=lines)
        statuses[case] = outcome.exit_code
        if prints_json:
            outputs[case] = [json.loads(line) for line in outcome.stdout.splitlines()]

    cell, other, few, out = (folder / name for name in ("cell", "other", "few", "out"))
    board, strict = ("--target", "chessboard:5x4:120mm"), ("--tolerance-mm", 0.001)
    run("simulate", "simulate", "-o", cell, "--views", 7, *board)
    invoke("simulate", "-o", other, "--views", 7, "--robot-noise-mm", 30, *board)
    invoke("simulate", "-o", few, "--views", 2, *board)
    run("calibrate", "calibrate", cell, "-o", out)
    run("calibrate, no such file", "calibrate", folder / "absent.yaml", "-o", few / "out")
    run("calibrate, no such flag", "calibrate", "--absent")
    run("calibrate, two views", "calibrate", few, "-o", few / "out")
    run("calibrate, out of tolerance", "calibrate", cell, "-o", few / "out", "--quick", *strict)
    run("verify", "verify", out, cell, "--json", prints_json=True)
    run("verify, a loose robot", "verify", out, other)
    run("diff", "diff", out, few / "out", "--json", prints_json=True)
    run("correct", "correct", out, "--poses", cell / "poses.csv", prints_json=True)
    run("export", "export", out, "--format", "urdf")
    run("export, no such format", "export", out, "--format", "absent")
    run("replay", "replay", cell, "--json", prints_json=True)
    stream = "stream", *board, "--image-size", "1280x1024"
    lines = [*stream_lines(fgcalib.read_recording(cell)), {"suggest": 1}]
    run("stream", *stream, prints_json=True, lines=lines)
    run("stream, no views", *stream, "-o", folder / "streamed")
    for name in ("comparison.json", "comparison.csv"):
        run("compare", "compare", cell, "--method", "opencv/Park", "-o", folder / name)
    for file in (out / "result.json", cell / "truth.json", folder / "comparison.json"):
        outputs[file.name] = [json.loads(file.read_text("utf-8"))]
    fields = {name: sorted(set().union(*map(field_paths, said))) for name, said in outputs.items()}
    fields["comparison.csv"] = (folder / "comparison.csv").read_text().splitlines()[0].split(",")
    fields["output folder"] = sorted(file.name for file in out.iterdir())
    return statuses, fields
