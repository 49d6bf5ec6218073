"""A target given as a list of 3D points."""

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.errors import InputError
from fgcalib.read.formats.tables import Table, read_table
from fgcalib.read.formats.text import FilePath
from fgcalib.read.limits import MAX_POINTS
from fgcalib.read.observations import AXIS_TITLES, POINT_TITLES, length_units, read_ids


def positions_in_metres(table: Table, columns: list[int]) -> Array:
    """Three columns, in the unit that their titles give."""
    positions: Array = table.numbers(columns) * (length_units(table, columns) or 1.0)
    return positions


def read_points(path: FilePath) -> Array:
    """Points (N, 3) in metres, from ``x,y,z`` or ``point,x,y,z``, in the order of their ids."""
    table = read_table(path)
    is_titled = all(table.find(*axis) is not None for axis in AXIS_TITLES)
    id_column = table.find(*POINT_TITLES)
    numeric = table.number_columns()
    has_ids = id_column in numeric if is_titled else len(numeric) == 4
    columns = table.columns([POINT_TITLES, *AXIS_TITLES] if has_ids else AXIS_TITLES)
    points = positions_in_metres(table, columns[-3:])
    if not has_ids:
        return points
    ids = read_ids(table, columns[0], "point", MAX_POINTS)
    if (missing := np.setdiff1d(np.arange(len(ids)), ids)).size:
        raise InputError(
            f"{path}: there is no point {missing[0]}. "
            f"Number the {len(ids)} points from 0 to {len(ids) - 1}, each once."
        )
    return points[np.argsort(ids)]
