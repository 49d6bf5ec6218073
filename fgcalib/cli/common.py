"""What the commands share: flags, warnings and progress bars."""

import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from math import radians
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from fgcalib.common.progress import Progress
from fgcalib.errors import InputError, Notice

if TYPE_CHECKING:
    from fgcalib.data.result import Result

_Command = TypeVar("_Command", bound=Callable[..., Any])

MOUNTS = click.Choice(["eye-in-hand", "eye-to-hand"], case_sensitive=False)
PATH = click.Path(path_type=Path)
POSITIVE = click.FloatRange(min=0, min_open=True)


def warn(notice: Notice) -> None:
    click.echo(f"Warning [{notice.code}] {notice.message}", err=True)


def name_frames(result: "Result", frames: Iterable[str]) -> None:
    """Beside an answer that does not have the user's names for its frames."""
    from fgcalib.write.summary import frame_legend

    if legend := frame_legend(result, frames):
        click.echo(f"Frames: {legend}.", err=True)


def _flag(name: str, metavar: str, text: str) -> Callable[[Any], Any]:
    return click.option(name, metavar=metavar, help=text)


def _switch(name: str, text: str) -> Callable[[Any], Any]:
    return click.option(name, is_flag=True, default=None, help=text)


def _choice(name: str, choices: str, text: str) -> Callable[[Any], Any]:
    return click.option(name, type=click.Choice(choices.split(), case_sensitive=False), help=text)


def _stacked(*decorators: Callable[[Any], Any]) -> Callable[[_Command], _Command]:
    def apply(command: _Command) -> _Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


mount_flag = click.option(
    "--mount", type=MOUNTS, help="The camera is on the tool, or fixed.  [default: eye-in-hand]"
)
intrinsics_mode_flag = _choice(
    "--intrinsics-mode", "prior hold estimate", "How to treat them.  [default: prior]"
)
robot_type_flag = _choice(
    "--robot-type", "articulated scara planar cartesian", "[default: articulated]"
)

trust_scale_flag = _switch("--trust-scale", "The board was measured: its size is exact.")
robot_odometry_flag = _switch("--robot-odometry", "The robot's poses drift: use their motions.")
orientation_only_flag = _switch("--orientation-only", "Estimate no position, as for an IMU.")
point_position_flag = _flag(
    "--point-position", "X,Y,Z", "Of --target point, in the frame that carries it: 0mm,0mm,120mm."
)

convention_flags = _stacked(
    _flag(
        "--pose-format", "NAME", "matrix, xyz-quat, ur, kuka, fanuc, abb ...; see docs/files.md."
    ),
    _flag("--length-unit", "m|cm|mm|in", "Of the robot poses."),
    _flag("--angle-unit", "rad|deg", "Of the robot poses or joint values."),
    _switch("--invert-poses", "The file holds tool_from_base."),
    _flag("--columns", "LIST", "Which columns, keys or topic hold the poses; see docs/files.md."),
)
joint_columns_flag = _flag("--joint-columns", "LIST", "As --columns, for --joints.")

view_flags = _stacked(
    _flag("--images", "DIR_OR_GLOB", "Paired with the poses in natural order."),
    _flag(
        "--observations", "FILE", "CSV with view,point,u,v or view,point,x,y,z, instead of images."
    ),
    _flag("--image-size", "WxH", "Of the observations' images."),
    _flag("--target-poses", "FILE", "camera_from_target, instead of images."),
    _flag("--poses", "FILE_DIR_OR_GLOB", "The reported base_from_tool."),
    _flag("--target", "SPEC", "Such as chessboard:24x17:15mm, point or none; see docs/targets.md."),
    convention_flags,
    _flag("--points", "FILE", "A target's x,y,z points, instead of --target."),
    _flag("--target-pose-format", "NAME", "As --pose-format, for --target-poses."),
    _flag("--target-length-unit", "m|cm|mm|in", "Of the target poses."),
    _flag("--target-angle-unit", "rad|deg", "Of the target poses."),
    _switch("--invert-target-poses", "The file holds target_from_camera."),
    _flag("--target-columns", "LIST", "As --columns, for --target-poses."),
    _flag("--observation-columns", "LIST", "As --columns, for --observations."),
    _flag("--depth", "DIR_OR_GLOB", "Depth images that are registered to the colour ones."),
    _flag("--depth-unit", "LENGTH", "Of their numbers, such as 0.25mm.  [default: 1mm, or 1m]"),
    _flag("--reference-poses", "FILE", "base_from_reference: a tracked marker carries the target."),
    _flag("--base-poses", "FILE", "world_from_base: the odometry under the arm of --poses."),
    *(
        flag
        for role in ("reference", "base")
        for flag in (
            _flag(f"--{role}-pose-format", "NAME", f"As --pose-format, for --{role}-poses."),
            _flag(f"--{role}-length-unit", "m|cm|mm|in", f"Of the {role} poses."),
            _flag(f"--{role}-angle-unit", "rad|deg", f"Of the {role} poses."),
            _switch(f"--invert-{role}-poses", f"The file holds the inverse of the {role} poses."),
            _flag(f"--{role}-columns", "LIST", f"As --columns, for --{role}-poses."),
        )
    ),
    robot_odometry_flag,
    orientation_only_flag,
    robot_type_flag,
)
"""What is needed to read views and their robot poses."""

recording_flags = _stacked(
    view_flags,
    mount_flag,
    _flag("--intrinsics", "FILE", "Without it they are estimated."),
    intrinsics_mode_flag,
    _flag("--video", "FILE", "Instead of images. Its frames are paired with the poses by time."),
    _flag(
        "--times", "FILE", "A time for each image or frame.  [default: its name's, or the video's]"
    ),
    _flag("--lens", "MODEL", "pinhole, opencv5, opencv8, fisheye, division or polynomial."),
    _flag("--focal-length", "LENGTH", "Such as 8mm: a start for the estimate, with --pixel-pitch."),
    _flag("--pixel-pitch", "LENGTH", "Such as 3.45um."),
    _flag("--base-height", "LENGTH", "Of the arm's base above the origin of --base-poses."),
    point_position_flag,
    _flag("--tip", "PIVOT.json", "Where --target point is on the tool, from `fgcalib pivot`."),
    _flag("--axis-offset", "LENGTH", "The camera's measured position along a SCARA's axis."),
    _flag("--joints", "FILE", "Joint values, to calibrate the robot's kinematics too."),
    joint_columns_flag,
    _flag("--robot-model", "FILE", "A DH table or a URDF, with --joints."),
    _flag("--point-sigma", "LENGTH", "Estimate the board's points, under this prior."),
    _switch("--unknown-scale", "Estimate the scale of the target poses, or the board's size."),
    _switch("--odometry", "The target poses drift: use only the motions between them."),
    _choice(
        "--pairing", "order time", "Of views and poses.  [default: time, for dense timestamps]"
    ),
    _flag("--clock-offset", "SECONDS", "Robot time minus camera time; searched within 0.5 s."),
    _flag("--masks", "FILE_OR_DIR", "With --target none: black where no features are wanted."),
    _flag("--work-folder", "DIR", "With --target none: keep features and matches here."),
    _flag("--colmap-model", "DIR", "With --target none: use this reconstruction."),
    _flag("--bag", "PATH", "A ROS bag, instead of images and poses."),
    _flag("--image-topic", "TOPIC", "In the bag."),
    _flag("--pose-topic", "TOPIC", "In the bag, instead of tf."),
    _flag("--camera-info-topic", "TOPIC", "In the bag."),
    _flag("--still-seconds", "SECONDS", "The shortest pause in the bag.  [default: 0.4]"),
    _flag("--still-distance", "LENGTH", "How far the tool may move in it.  [default: 0.2mm]"),
    _flag("--still-degrees", "ANGLE", "How far it may turn.  [default: 0.03]"),
    _flag("--still-grey-levels", "MEAN", "How much an image may change.  [default: by its noise]"),
    _flag("--base-frame", "NAME", "In the bag's tf, or in the URDF."),
    _flag("--tool-frame", "NAME", "In the bag's tf, or in the URDF."),
)
"""The keys of `read_recording`, all None by default."""

json_flag = click.option(
    "--json", "as_json", is_flag=True, help="Print JSON lines, in metres and radians."
)


def tolerance_flags(what: str) -> Callable[[_Command], _Command]:
    return _stacked(
        click.option("--tolerance-mm", type=POSITIVE, help=f"Exit with status 3 unless {what}."),
        click.option("--tolerance-deg", type=POSITIVE, help="Likewise, for the orientation."),
    )


online_output_flag = click.option(
    "-o", "--output", type=PATH, metavar="DIR", help="For result.json, at the end."
)
online_tolerance_flags = tolerance_flags("the camera position's 95% region ends within this")


def tolerances(millimetres: float | None, degrees: float | None) -> Mapping[str, Any]:
    """The tolerances as keyword arguments of the API, in metres and radians."""
    return {
        "translation_tolerance": millimetres and millimetres / 1e3,
        "rotation_tolerance": degrees and radians(degrees),
    }


def parsed_flags(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Those that were given, with sizes as numbers, and intrinsics and a prior read."""
    from fgcalib.common import units

    given = {key: value for key, value in flags.items() if value is not None}
    parsers: dict[str, Callable[[object], object]] = {
        **dict.fromkeys(("image_size", "video_size"), units.parse_image_size),
        **dict.fromkeys(("depth_unit", "still_distance"), units.parse_size),
        "axis_offset": units.parse_length,
        "point_position": units.parse_position,
        "still_seconds": units.parse_seconds,
    }
    for key in parsers.keys() & given.keys():
        try:
            given[key] = parsers[key](given[key])
        except ValueError as error:
            raise InputError(f"--{key.replace('_', '-')}: {error}.") from None
    if "intrinsics" in given:
        from fgcalib.read.intrinsics import read_intrinsics

        supplied = read_intrinsics(given["intrinsics"])
        given["intrinsics"] = supplied.intrinsics
        for notice in supplied.notices:
            warn(notice)
    if "prior" in given:
        from fgcalib.read.result import load_result

        given["prior"] = load_result(given["prior"])
    return given


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A bar on standard error for each stage, if that is a terminal."""
    bars: dict[str, Any] = {}

    def show(label: str, done: int, total: int) -> None:
        if not sys.stderr.isatty():
            return
        from tqdm import tqdm

        if label not in bars:
            bars[label] = tqdm(desc=label, total=total, leave=False, unit="")
        bars[label].update(done - bars[label].n)
        if done >= total:
            bars.pop(label).close()

    try:
        yield show
    finally:
        for bar in bars.values():
            bar.close()
