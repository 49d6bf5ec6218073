"""Points that were touched with the tool tip: CSV with ``view,point,x,y,z``, or the tool's pose."""

from fgcalib.common.pose_formats import PoseConvention
from fgcalib.data.pivot import PivotResult
from fgcalib.data.recording import TouchedPoint
from fgcalib.errors import InputError
from fgcalib.read.formats.tables import read_table
from fgcalib.read.formats.text import FilePath
from fgcalib.read.limits import MAX_POINTS, MAX_VIEWS
from fgcalib.read.observations import AXIS_TITLES, POINT_TITLES, VIEW_TITLES, read_ids
from fgcalib.read.points import positions_in_metres
from fgcalib.read.poses import read_poses
from fgcalib.read.poses.columns import named_columns


def read_touched(
    path: FilePath, tip: PivotResult | None = None, convention: PoseConvention | None = None
) -> list[TouchedPoint]:
    """With a `tip`, each row has the pose of the tool that it belongs to."""
    table = read_table(path)
    has_poses = named_columns(table.header or [], path) is not None
    if tip and not has_poses:
        raise InputError(
            f"{path}: with --tip, each row needs the tool's pose at the touch. Give it the header "
            "view,point,x,y,z,qx,qy,qz,qw, or other titles that name a pose."
        )
    columns = table.columns([VIEW_TITLES, POINT_TITLES, *(() if tip else AXIS_TITLES)])
    views = read_ids(table, columns[0], "view", MAX_VIEWS).tolist()
    points = read_ids(table, columns[1], "point", MAX_POINTS).tolist()
    if tip is None:
        return list(map(TouchedPoint, views, points, positions_in_metres(table, columns[2:])))
    readings = read_poses(path, convention or PoseConvention())
    if len({reading.convention.format for reading in readings}) > 1:
        raise InputError(
            f"{path}: its rotations can be read in several ways. Declare --pose-format.",
            code="format-ambiguous",
        )
    return [
        TouchedPoint(view, point, position, covariance=covariance)
        for view, point, (position, covariance) in zip(
            views, points, map(tip.touch, readings[0].poses), strict=True
        )
    ]
