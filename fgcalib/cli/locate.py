"""fgcalib locate."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fgcalib.cli.common import PATH, POSITIVE, convention_flags, json_flag, name_frames, warn
from fgcalib.errors import InputError, Notice

if TYPE_CHECKING:
    from fgcalib.apply.frames import Frames, UncertainPoint
    from fgcalib.common.geometry import Array
    from fgcalib.common.pose_formats import PoseConvention
    from fgcalib.data.result import Result

_POSE_FLAGS = {"tool": "--pose", "reference": "--reference-pose", "platform": "--base-pose"}

_FAR = 30.0  # working distances


def _numbers(
    count: int, *, lengths: int = 0
) -> Callable[[click.Context, click.Parameter, Any], Any]:
    """A callback for so many numbers. The last `lengths` are metres, or have a unit."""

    def parse(text: str) -> list[float]:
        from fgcalib.common.units import parse_length

        words = re.findall(r"[^\s,;()\[\]]+", re.sub(r"\s+(?=[a-zµμ])", "", text))
        if len(words) != count:
            raise ValueError(f"expected {count} numbers")
        has_unit = [
            n >= len(words) - lengths and word[-1].isalpha() for n, word in enumerate(words)
        ]
        return [
            parse_length(w if unit else float(w)) for w, unit in zip(words, has_unit, strict=True)
        ]

    def callback(_: click.Context, __: click.Parameter, given: str | Sequence[str] | None) -> Any:
        try:
            if isinstance(given, str):
                return parse(given)
            return None if given is None else list(map(parse, given))
        except ValueError as error:
            raise click.BadParameter(f"{given!r}: {error}.") from None

    return callback


@click.command()
@click.argument("result", type=PATH)
@click.option(
    "--pixel", multiple=True, callback=_numbers(2), metavar="U,V", help="May be repeated."
)
@click.option(
    "--plane",
    callback=_numbers(4, lengths=1),
    metavar="A,B,C,D",
    help="It lies on a x + b y + c z + d = 0.",
)
@click.option(
    "--height",
    callback=_numbers(1, lengths=1),
    metavar="LENGTH",
    help="It lies at this z, such as 25mm.",
)
@click.option(
    "--plane-frame", metavar="NAME", help="Of those two, such as target.  [default: as --frame]"
)
@click.option(
    "--depth",
    multiple=True,
    callback=_numbers(1, lengths=1),
    metavar="LENGTH",
    help="Its measured z in the camera frame.",
)
@click.option(
    "--point",
    multiple=True,
    callback=_numbers(3, lengths=3),
    metavar="X,Y,Z",
    help="Instead of a pixel: as a 3D camera gives it.",
)
@click.option("--pose", "--poses", metavar="POSE", help="base_from_tool, as numbers or as a file.")
@click.option("--reference-pose", "--reference-poses", metavar="POSE", help="base_from_reference.")
@click.option("--base-pose", "--base-poses", metavar="POSE", help="world_from_base.")
@click.option("--link", multiple=True, metavar="CHILD=POSE", help="Any other reported link.")
@convention_flags
@click.option(
    "--frame", metavar="NAME", help="Of the answer.  [default: base; tool, with odometry]"
)
@click.option("--camera", metavar="NAME", help="If the result has several.")
@click.option("--pixel-sigma", type=POSITIVE, help="[default: the calibration's pixel noise]")
@click.option(
    "--depth-sigma",
    callback=_numbers(1, lengths=1),
    metavar="LENGTH",
    help="[default: the calibration's depth noise]",
)
@json_flag
def locate(result: Path, frame: str | None, as_json: bool, **flags: Any) -> None:
    """Put a pixel or a 3D point into the robot's coordinates, with its uncertainty.

    A pixel needs a plane, a height or a depth. Lengths are metres, or have a unit.

    \b
    fgcalib locate out --pixel 640,480 --height 25mm --pose "0.4 0 0.5 1 0 0 0"
    """
    from fgcalib.apply.frames import Frames
    from fgcalib.apply.links import Links
    from fgcalib.read.result import load_result
    from fgcalib.write.checks import location_text
    from fgcalib.write.json import json_line

    loaded = load_result(result)
    frame = frame or ("tool" if 0 in loaded.tree.numbers("odometry") else "base")
    reports = _reports(loaded, flags)
    frames = Frames(loaded, reports.pop("tool", None), links=reports)
    _check_reports(loaded, [frame, flags["plane_frame"] or frame], flags)
    located = _located(loaded, frames, frame, flags)
    parent, links = loaded.camera_named(flags["camera"]).parent, Links(loaded)
    ends = (links.parent_of(end) for end in (frame, flags["plane_frame"] or frame))
    drifts = any(loaded.tree.crossed(parent, end, "odometry") for end in ends)
    notices = [notice for notice in frames.warnings if drifts or notice.code != "odometry-drifts"]
    name_frames(loaded, [frame, *(("base", "tool") if flags["pose"] else ())])
    for notice in notices:
        warn(notice)
    for point in located:
        answer = {
            "frame": frame,
            "point": point.point,
            "covariance": point.covariance,
            "warnings": notices,
        }
        click.echo(json_line(answer) if as_json else location_text(frame, point))


def _sources(flags: Mapping[str, Any]) -> dict[str, str]:
    """Each given pose, by its link's child."""
    given = {child: flags[flag[2:].replace("-", "_")] for child, flag in _POSE_FLAGS.items()}
    given |= {child: pose for child, _, pose in (entry.partition("=") for entry in flags["link"])}
    return {child: source for child, source in given.items() if source is not None}


def _reports(result: Result, flags: Mapping[str, Any]) -> dict[str, Array]:
    from fgcalib.common.pose_formats import PoseConvention
    from fgcalib.read.recording.stations import CONVENTION_KEYS

    declared = PoseConvention(*(flags[key] for key in CONVENTION_KEYS["robot"]))
    children = {"tool", *(link.child for link in result.links if link.kind != "fixed")}
    if unknown := _sources(flags).keys() - children:
        raise InputError(f"This rig has no reported link to {min(unknown)!r}. Leave out its pose.")
    by_child = {"tool": declared, "platform": PoseConvention()}
    return {
        child: _pose(result, child, source, by_child.get(child, replace(declared, columns=None)))
        for child, source in _sources(flags).items()
    }


def _pose(result: Result, child: str, source: str, declared: PoseConvention) -> Array:
    from fgcalib.read.poses.sources import PoseText
    from fgcalib.read.recording.follow_up import read_new_poses

    is_file = os.path.lexists(source) or len(re.findall(r"[\d.]+", source)) < 2
    poses, description = read_new_poses(
        result, source if is_file else PoseText(source), declared, child
    )
    if len(poses) > 1:
        raise InputError(
            f"{source} has {len(poses)} poses. Give the one at which the view was taken."
        )
    if description:
        click.echo(f"The pose of the {child} is read as {description}.", err=True)
    pose: Array = poses[0]
    return pose


def _check_reports(result: Result, ends: Sequence[str], flags: Mapping[str, Any]) -> None:
    from fgcalib.apply.links import Links

    links, camera = Links(result), result.camera_named(flags["camera"])
    for end in ends:
        for number in links.tree.crossed(
            camera.parent, links.parent_of(end), "reported", "odometry"
        ):
            if (child := links.tree.links[number].child) not in _sources(flags):
                raise InputError(
                    f"The {child} moves {camera.name} relative to {end}. Give its pose at the "
                    f"moment of the view with {_POSE_FLAGS.get(child, f'--link {child}=POSE')}, or "
                    f"ask for --frame {camera.parent}.",
                    code="pose-needed",
                )


def _located(
    result: Result, frames: Frames, frame: str, flags: Mapping[str, Any]
) -> list[UncertainPoint]:
    camera, pixels, depths = result.camera_named(flags["camera"]), flags["pixel"], flags["depth"]
    plane = flags["plane"] or (flags["height"] and [0.0, 0.0, 1.0, -flags["height"][0]])
    surfaces = sum(bool(flags[name]) for name in ("plane", "height", "depth"))
    if bool(pixels) == bool(flags["point"]) or surfaces != bool(pixels):
        raise InputError("Give --pixel with one of --plane, --height and --depth, or give --point.")
    if depths and len(depths) != len(pixels):
        raise InputError("Give one --depth for each --pixel.")
    _check_lengths(result, flags)
    keys = {"to": frame, "camera": camera.name}
    sigma = flags["depth_sigma"] and flags["depth_sigma"][0]
    if not (plane or camera.depth or sigma):
        message = "The depth was not calibrated, so it counts as exact. Give --depth-sigma."
        warn(Notice("depth-taken-as-exact", message))
    if not pixels:
        return [frames.measured_point(point, depth_sigma=sigma, **keys) for point in flags["point"]]
    _check_inside(result, camera.name, pixels)
    noise = flags["pixel_sigma"] or camera.pixel_noise or 0.0
    if plane:
        on = flags["plane_frame"] or frame
        return [
            frames.pixel_on_plane(p, plane, plane_frame=on, pixel_sigma=noise, **keys)
            for p in pixels
        ]
    return [
        frames.pixel_at_depth(pixel, depth, pixel_sigma=noise, depth_sigma=sigma, **keys)
        for pixel, (depth,) in zip(pixels, depths, strict=True)
    ]


def _check_lengths(result: Result, flags: Mapping[str, Any]) -> None:
    """Millimetres without their unit are far beyond anything that the camera has seen."""
    import numpy as np

    reach = max(np.abs(view.reported_base_from_tool[:3, 3]).max() for view in result.views)
    given = {"depth": flags["depth"], "point": flags["point"], "height": flags["height"] or ()}
    for name, lengths in given.items():
        largest = np.abs(lengths).max(initial=0.0)
        if largest > _FAR * result.working_distance + reach * (name == "height"):
            raise InputError(
                f"--{name} has {largest:g} m, but the camera was calibrated at "
                f"{result.working_distance:.3g} m. Give the unit, as in {largest:g}mm."
            )


def _check_inside(result: Result, camera: str, pixels: Sequence[Sequence[float]]) -> None:
    lens = result.camera_named(camera).intrinsics
    for u, v in pixels if lens else ():
        assert lens is not None
        if not (-1 <= u <= lens.width and -1 <= v <= lens.height):
            raise InputError(
                f"The pixel ({u:g}, {v:g}) lies outside the {lens.width}x{lens.height} image that "
                "was calibrated. Give the column, then the row, at that resolution.",
                code="wrong-image-size",
            )
