"""What the user has measured of a target: touched points, and where a single point is."""

from collections.abc import Iterator

from fgcalib.data.recording import SurveyedPoint, point_at
from fgcalib.errors import InputError
from fgcalib.read.recording.description import TargetSection
from fgcalib.read.recording.stations import is_point
from fgcalib.targets import Board


def surveyed_points(
    section: TargetSection, board: Board | None, parent: str
) -> Iterator[SurveyedPoint]:
    tip = None
    if section.tip:
        from fgcalib.read.result import load_pivot

        tip = load_pivot(section.tip)
    for number, point in enumerate(section.surveyed_points):
        name, in_target = f"{section.name}: surveyed_points[{number}]", point.in_target
        if in_target is None and board and point.point in range(len(board.points)):
            in_target = board.points[point.point]
        if in_target is None:
            raise InputError(
                f"{name} needs `point`, the id of one of the board's points, or `in_target`, its "
                "position in the target frame."
            )
        if point.position is not None and point.tool_pose is None:
            yield SurveyedPoint(in_target, point.position, point.sigma)
        elif point.position is None and point.tool_pose is not None and tip:
            position, covariance = tip.touch(point.tool_pose)
            yield SurveyedPoint(in_target, position, point.sigma, covariance)
        else:
            raise InputError(
                f"{name} needs either its `position`, or a `tool_pose` and the target's `tip`, a "
                "result of `fgcalib pivot`."
            )
    if section.point_position is not None:
        if not is_point(section) or (tip and not section.surveyed_points):
            raise InputError("--point-position is for --target point, and without --tip.")
        yield point_at(section.point_position)
    elif tip and not section.surveyed_points:
        if not is_point(section) or parent != "tool":
            raise InputError(
                "--tip is for --target point with --mount eye-to-hand, or for surveyed points that "
                "have a `tool_pose`."
            )
        yield point_at(tip.tip, tip.tip_covariance)
