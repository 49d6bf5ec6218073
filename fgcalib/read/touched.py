"""Points that were touched with the tool tip: CSV with ``view,point,x,y,z``."""

from fgcalib.data.recording import TouchedPoint
from fgcalib.read.formats.tables import read_table
from fgcalib.read.formats.text import FilePath
from fgcalib.read.limits import MAX_POINTS, MAX_VIEWS
from fgcalib.read.observations import POINT_TITLES, VIEW_TITLES, read_ids
from fgcalib.read.points import AXIS_TITLES, positions_in_metres


def read_touched(path: FilePath) -> list[TouchedPoint]:
    table = read_table(path)
    columns = table.columns([VIEW_TITLES, POINT_TITLES, *AXIS_TITLES])
    views = read_ids(table, columns[0], "view", MAX_VIEWS).tolist()
    points = read_ids(table, columns[1], "point", MAX_POINTS).tolist()
    return list(map(TouchedPoint, views, points, positions_in_metres(table, columns[2:])))
