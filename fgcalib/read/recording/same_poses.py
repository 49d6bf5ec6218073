"""The robot's own poses, given a second time as another file's."""

import numpy as np

from fgcalib.common.geometry import Array, invert
from fgcalib.common.sampling import spread_subset
from fgcalib.data.recording import PoseFile
from fgcalib.errors import InputError
from fgcalib.read.poses.rows import Role
from fgcalib.read.poses.sources import PoseSource, parts_of
from fgcalib.read.recording.stations import RobotSide

_ROUNDING = 2e-4  # of the poses' range
_ROWS = 20


def check_own_poses(source: PoseSource, file: PoseFile, robot: RobotSide, role: Role) -> None:
    """They would fit perfectly, with each unknown frame at its parent's origin."""
    if len(file.readings[0].poses) != len(robot.stations):
        return
    rows = spread_subset(len(robot.stations), _ROWS)
    ours = np.array([reading.poses[rows] for reading in file.readings])
    theirs = np.array(
        [reading.poses[rows] for reading in robot.file.readings]
        if robot.file
        else [[robot.stations[row].base_from_tool for row in rows]]
    )
    if any(_is_among(poses, ours) for poses in (*theirs, *invert(theirs))):
        raise InputError(
            f"{file.name}: its poses are the robot's own from {robot.name}, or their inverses. "
            f"Give the file of the {role} poses. If one file holds both, name each side with "
            f"--columns and --{role}-columns.{parts_of(source)}",
            code="same-poses",
        )


def _is_among(poses: Array, others: Array) -> bool:
    """Poses that never change are another mistake, or none."""
    ranges = np.ptp(poses[:, :3], axis=0)
    limits = _ROUNDING * np.repeat([ranges[:, :3].max(), ranges[:, 3].max()], [3, 1]) + 1e-12
    return bool(ranges.any() and (np.abs(others - poses) <= limits).all(axis=(1, 2, 3)).any())
