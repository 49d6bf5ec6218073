"""fgcalib correct."""

from pathlib import Path

import click

from fgcalib.cli.common import PATH, convention_flags, joint_columns_flag, name_frames, warn
from fgcalib.errors import InputError, Notice


@click.command()
@click.argument("result", type=PATH)
@click.option(
    "--poses", metavar="FILE", help="Reported base_from_tool; wanted ones with --inverse."
)
@click.option("--joints", metavar="FILE", help="Joint values, for a result with kinematics.")
@click.option("--inverse", is_flag=True, help="Find what to command to reach each pose.")
@convention_flags
@joint_columns_flag
def correct(
    result: Path,
    poses: str | None,
    joints: str | None,
    inverse: bool,
    pose_format: str | None,
    length_unit: str | None,
    angle_unit: str | None,
    invert_poses: bool | None,
    columns: str | None,
    joint_columns: str | None,
) -> None:
    """Correct robot poses with a calibration's error map or kinematics.

    Prints a JSON line for each pose, in metres and radians: base_from_tool is where the tool
    really is, with its covariance, and reported_base_from_tool is the pose that the robot
    reports or, with --inverse, the pose to command.
    """
    from fgcalib.apply import correction
    from fgcalib.common.messages import listing
    from fgcalib.common.pose_formats import PoseConvention
    from fgcalib.read.recording.follow_up import read_new_poses
    from fgcalib.read.result import load_result
    from fgcalib.read.robot.joints import read_joint_values
    from fgcalib.write.json import json_line

    if (poses is None) == (joints is None) or (inverse and joints):
        raise InputError("Give either --poses or --joints; --inverse takes --poses.")
    loaded = load_result(result)
    convention = PoseConvention(
        pose_format, length_unit, angle_unit, invert_poses, joint_columns or columns
    )
    if loaded.correction is None:
        click.echo("The result has no correction, so the poses stay as they are.", err=True)
    if poses:
        stack, description = read_new_poses(loaded, poses, convention)
        if description:
            click.echo(f"{poses}: read as {description}.", err=True)
        apply = correction.command_for if inverse else correction.correct
        answers = [apply(loaded, pose) for pose in stack]
    else:
        nominal = correction.kinematics_of(loaded.moving_links["tool"]).nominal
        values = read_joint_values(str(joints), nominal, convention)
        answers = [correction.correct(loaded, joints=row) for row in values]
    name_frames(loaded, ("base", "tool"))
    doubtful = [number for number, answer in enumerate(answers) if answer.warnings]
    for notice in answers[doubtful[0]].warnings if doubtful else ():
        place = f"{poses or joints}, pose {doubtful[0] + 1}"
        others = listing(number + 1 for number in doubtful[1:])
        also = f" Check these poses too: {others}." if others else ""
        warn(Notice(notice.code, f"{place}: {notice.message}{also}"))
    for answer in answers:
        click.echo(json_line(answer))
