"""fgcalib stream."""

from __future__ import annotations

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fgcalib.cli.common import (
    PATH,
    intrinsics_mode_flag,
    mount_flag,
    online_output_flag,
    online_tolerance_flags,
    orientation_only_flag,
    parsed_flags,
    point_position_flag,
    robot_odometry_flag,
    robot_type_flag,
    tolerances,
    trust_scale_flag,
    warn,
)
from fgcalib.errors import CalibrationError, InputError, Notice

if TYPE_CHECKING:
    from fgcalib.online import OnlineCalibrator


@click.command()
@click.option("--target", metavar="SPEC", help="A board, or none. Leave it out for pose input.")
@click.option("--points", type=PATH, metavar="FILE", help="A target's x,y,z points instead.")
@click.option(
    "--image-size", metavar="WxH", help="Needed for pixels, unless the intrinsics have it."
)
@mount_flag
@click.option("--intrinsics", type=PATH, metavar="FILE", help="Without it they are estimated.")
@intrinsics_mode_flag
@click.option("--lens", metavar="MODEL", help="The lens model to estimate.")
@robot_type_flag
@click.option("--axis-offset", metavar="LENGTH", help="The camera's position along a SCARA's axis.")
@robot_odometry_flag
@orientation_only_flag
@point_position_flag
@click.option("--depth-unit", metavar="LENGTH", help="Of depth images.  [default: 1mm, or 1m]")
@click.option("--rig", type=PATH, metavar="FILE", help="A recording.yaml, instead of the above.")
@click.option("--prior", type=PATH, metavar="RESULT.json", help="An earlier result to start from.")
@click.option("--journal", type=PATH, metavar="FILE", help="Keep every view here, and resume it.")
@click.option(
    "--no-wait", is_flag=True, help="Answer views at rest before they are in the estimate."
)
@trust_scale_flag
@online_output_flag
@online_tolerance_flags
def stream(
    output: Path | None,
    tolerance_mm: float | None,
    tolerance_deg: float | None,
    no_wait: bool,
    **flags: Any,
) -> None:
    """Calibrate online, one JSON line per view or report.

    Each line of standard input is answered with one line of standard output:

    \b
    {"base_from_tool": 4x4, "points": [ids], "pixels": [[u, v], ...]}
    {"base_from_tool": 4x4, "image": PATH}
    {"base_from_tool": 4x4, "camera_from_target": 4x4}
    {"base_from_tool": 4x4, "points": [ids], "positions": [[x, y, z], ...]}
    {"suggest": 3, "candidates": [4x4, ...]}

    A robot that keeps moving sends its poses and its views apart, each with its time in seconds:

    \b
    {"time": 12.30, "base_from_tool": 4x4}
    {"time": 12.27, "image": PATH}

    A tracked target adds "base_from_reference", and a mobile manipulator "world_from_base".
    With --rig, a view names its "camera" and its "target" if there are several, and has "joints"
    if there is a robot model.
    """
    from fgcalib.online import OnlineCalibrator
    from fgcalib.read.stream import bounded_lines
    from fgcalib.write.folder import output_folder
    from fgcalib.write.json import JsonLines
    from fgcalib.write.output import write_result

    with (
        output_folder(output, flags["journal"]),
        OnlineCalibrator(
            **_arguments(flags),
            **tolerances(tolerance_mm, tolerance_deg),
            wait=False if no_wait else None,
        ) as online,
    ):
        if count := online.current.views:
            click.echo(f"Resumed the journal after {count} views.", err=True)
        source: Any = sys.stdin.buffer
        source = source if hasattr(source, "peek") else io.BufferedReader(source)
        lines = JsonLines()
        with _until_interrupted():
            for number, line in enumerate(bounded_lines(source), start=1):
                if line is None or line.strip():
                    click.echo(lines.of(_answer(online, number, line)))
        online.close()
        if output:
            write_result(online.result(), output, flags["rig"])
        if online.current.within_tolerance is False:
            click.echo("The calibration is not within the tolerance.", err=True)
            raise click.exceptions.Exit(3)


@contextmanager
def _until_interrupted() -> Iterator[None]:
    """End the stream normally if the program that reads the output closes the pipe."""
    try:
        yield
    except BrokenPipeError:
        sys.stdout = io.StringIO()


def _arguments(flags: dict[str, Any]) -> dict[str, Any]:
    from fgcalib.read.points import read_points

    given = parsed_flags(flags)
    if "points" in given:
        if "target" in given:
            raise InputError("Give either --target or --points.")
        given["target"] = read_points(given.pop("points"))
    if "rig" in given:
        from fgcalib.read.recording.reader import read_rig

        given["rig"] = read_rig(given["rig"])
        for notice in given["rig"].warnings:
            warn(notice)
    return given


def _answer(online: OnlineCalibrator, number: int, line: str | None) -> object:
    from fgcalib.errors import UndeterminedError
    from fgcalib.read.stream import parse_line
    from fgcalib.write.json import plain

    try:
        fields = parse_line(line)
        if "suggest" in fields:
            try:
                suggestions = online.suggest(fields.get("candidates"))[: fields["suggest"]]
            except UndeterminedError:
                suggestions = []
            return {**plain(online.current), "suggestions": suggestions}
    except CalibrationError as error:
        reason = Notice(error.code, f"Line {number}: {error}")
        return replace(online.current, status="rejected", warnings=[reason])
    return online.add(**fields)
