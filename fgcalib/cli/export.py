"""fgcalib export: a result for another tool."""

from pathlib import Path
from typing import Any

import click

from fgcalib.cli.common import PATH, POSITIVE, name_frames, warn
from fgcalib.errors import InputError


def _length(context: click.Context, parameter: click.Parameter, text: str | None) -> float | None:
    from fgcalib.common.units import parse_length

    try:
        return None if text is None else parse_length(text)
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


@click.command()
@click.argument("result", type=PATH)
@click.option("--format", required=True, metavar="NAME", help="One of those above.")
@click.option("-o", "--output", type=PATH, metavar="FILE", help="[default: standard output]")
@click.option("--camera", metavar="NAME", help="If the result has several.")
@click.option("--link", metavar="CHILD", help="Instead, a fixed link, such as a mobile arm's base.")
@click.option("--parent-frame", metavar="NAME", help="[default: as recorded, or tool0 or base]")
@click.option(
    "--child-frame",
    metavar="NAME",
    help="[default: CAMERA_optical_frame, or CAMERA_link for a mount]",
)
@click.option(
    "--mount-from-optical",
    metavar="POSE",
    help="Export a mount frame, such as camera_link: rep103, or the optical frame's pose in it "
    "as 'x y z qx qy qz qw' or 'x y z roll pitch yaw', in metres and radians.",
)
@click.option(
    "--axis-sigma",
    metavar="LENGTH",
    callback=_length,
    help="Of the position that you measured along a SCARA's axis.",
)
@click.option(
    "--lens-tolerance",
    type=POSITIVE,
    metavar="PIXELS",
    help="The largest error of a converted lens model.  [default: 0.1]",
)
@click.option("--plain", is_flag=True, help="A robot's numbers without its syntax.")
@click.option("--length-unit", metavar="m|cm|mm|in", help="Of plain numbers.")
@click.option("--angle-unit", metavar="rad|deg", help="Of plain numbers.")
def export(result: Path, output: Path | None, **options: Any) -> None:
    """Write a result for ROS, OpenCV or a robot program.

    \b
    RESULT is a result.json or its folder. The formats are:
      ros2-launch            a launch file that publishes the static transform
      urdf                   a fixed joint
      easy-handeye2          a .calib file
      pose-with-covariance   a ROS message, in YAML
      camera-info            the intrinsics, for ROS
      opencv                 the pose and the intrinsics, for cv::FileStorage
      ur, kuka, abb, fanuc, yaskawa, mitsubishi, xarm, denso, staubli,
      kawasaki, doosan, franka
                             the pose in that robot's language
      matrix, xyz-quat, xyz-rpy, or any other --pose-format
                             the pose as plain numbers
    """
    from fgcalib.common.files import write_atomically
    from fgcalib.read.result import load_result
    from fgcalib.write import exports
    from fgcalib.write.exports.formats import is_bare_pose

    loaded = load_result(result)
    if output and output.resolve() in (result.resolve(), (result / "result.json").resolve()):
        raise InputError(
            f"{output} is the result itself. Choose another output path.", code="cannot-write"
        )
    given = {name: value for name, value in options.items() if value is not None}
    text = exports.export(loaded, on_warning=warn, **given)
    if is_bare_pose(options["format"]):
        name_frames(loaded, loaded.tree.frames)
    if output and str(output) != "-":
        write_atomically(output, text)
        click.echo(f"Wrote {click.format_filename(output)}")
    else:
        # As bytes, so that a redirected file is UTF-8 whatever the console's code page.
        click.echo(text.encode(), nl=False)
