"""Pivot calibration: a tool's tip, from poses that turn about it."""

import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from fgcalib import __version__
from fgcalib.common.messages import counted, listing, millimetres
from fgcalib.common.pose_formats import PoseConvention
from fgcalib.common.singular import refusing_singular
from fgcalib.data.checks import checked_array
from fgcalib.data.frame_tree import ARM
from fgcalib.data.pivot import PivotPose, PivotResult
from fgcalib.data.recording import PoseFile, Reading
from fgcalib.errors import InputError, Notice
from fgcalib.estimate.pivot import check_count, solve_pivot
from fgcalib.estimate.thresholds import PIVOT
from fgcalib.initialise.motion import rotation_spread
from fgcalib.initialise.pivot import fit_pivot, tips_at
from fgcalib.initialise.refusals import ambiguous_readings
from fgcalib.initialise.thresholds import MISFIT
from fgcalib.initialise.units import small_rig_notices
from fgcalib.links.checks import checked_station
from fgcalib.read.recording.stations import read_pose_file, with_reports
from fgcalib.robot.station import Station


@refusing_singular()
def calibrate_pivot(
    poses: "ArrayLike | str | os.PathLike[str]",
    *,
    pose_format: str | None = None,
    length_unit: str | None = None,
    angle_unit: str | None = None,
    invert_poses: bool | None = None,
    columns: str | None = None,
) -> PivotResult:
    """The tip of a tool that was turned about it.

    Args:
        poses: (N, 4, 4) base_from_tool in metres, or a file, a folder or a glob of them. The other
            arguments are for files, as the flags of the same names.

    Raises:
        InputError: the poses are unreadable, or do not turn about one point.
        UndeterminedError: they are too few, or swing too little.
    """
    convention = PoseConvention(pose_format, length_unit, angle_unit, invert_poses, columns)
    if isinstance(poses, str | os.PathLike):
        return _from_file(os.fspath(poses), convention)
    if convention != PoseConvention():
        raise InputError("Poses in an array are base_from_tool in metres. Leave out their format.")
    stations = [Station(pose) for pose in checked_array(poses, (None, 4, 4), "poses")]
    return _calibrated(stations, [f"pose {row + 1}" for row in range(len(stations))], [], {})


def _from_file(source: str, convention: PoseConvention) -> PivotResult:
    file, first = read_pose_file(source, convention, "robot")
    seen = np.setdiff1d(np.arange(len(first.poses)), first.lost).tolist()
    check_count(len(seen))
    reading = _fitting_reading(file, seen)
    stations = with_reports([Station(np.eye(4))] * len(first.poses), "tool", first)
    stations = [s.reporting("tool", pose) for s, pose in zip(stations, reading.poses, strict=True)]
    note = f"{file.name}: read as {reading.description}. Pin it with {reading.flags}"
    notices = [Notice("format-inferred", note)] * (len(file.readings) > 1) + [*file.notices]
    notices += small_rig_notices(file, reading)
    names = [f"pose {row + 1} ({place})" for row, place in enumerate(file.places)]
    return _calibrated(stations, names, notices, {"poses": source, **reading.keys})


def _fitting_reading(file: PoseFile, rows: list[int]) -> Reading:
    """The order of the numbers that fits. Any unit and either direction does, so those stay."""
    usual: dict[object, Reading] = {}
    for reading in file.readings:
        usual.setdefault(reading.layout, reading)
    fits = {reading: fit_pivot(reading.poses[rows]) for reading in usual.values()}
    # Angles that are read too small fit positions that are read as angles.
    swings = {reading: rotation_spread(reading.poses[rows])[0][2] for reading in fits}
    scatters = {
        reading: fit.typical / reading.unit + 1e-9 if swings[reading] > PIVOT.min_swing else np.inf
        for reading, fit in fits.items()
    }
    limit = MISFIT.equally_good * min(scatters.values())
    best, *others = (reading for reading in fits if scatters[reading] <= limit)
    travel = np.linalg.norm(best.poses[rows, :3, 3].std(axis=0))
    rivals = [
        other
        for other in others
        if np.linalg.norm(fits[other].tip * best.unit / other.unit - fits[best].tip)
        > fits[best].typical + 1e-6
    ]
    if rivals and np.isfinite(limit) and fits[best].typical < PIVOT.max_scatter_share * travel:
        raise ambiguous_readings([file], [[reading] for reading in (best, *rivals)])
    return best


def _calibrated(
    stations: Sequence[Station],
    names: Sequence[str],
    notices: list[Notice],
    inputs: dict[str, object],
) -> PivotResult:
    seen = {
        row: checked_station(ARM, station, names[row])
        for row, station in enumerate(stations)
        if not station.lost
    }
    check_count(len(seen))
    poses = np.array([station.base_from_tool for station in stations])
    with threadpool_limits(1, "blas"):
        solution = solve_pivot(seen, fit_pivot(poses[list(seen)]))
    (tip, pivot), used = solution.points.reshape(2, 3), solution.used
    distances = np.linalg.norm(tips_at(poses, tip) - pivot, axis=1)
    for code, left_out, cause in (
        ("tool-lost", set(range(len(poses))) - set(seen), "The tracker had lost the tool."),
        ("pose-mismatch", set(seen) - set(used), "The tip was not at the pivot."),
    ):
        if left_out:
            which = listing(names[row] for row in sorted(left_out))
            notices.append(
                Notice(code, f"{counted(len(left_out), 'pose')} left out: {which}. {cause}")
            )
    length, distance = np.linalg.norm([tip, pivot], axis=1).tolist()
    if length > min(PIVOT.max_length, max(PIVOT.usual_length, distance)):
        message = (
            f"The tip is {millimetres(length)} from the tool's origin, and the pivot "
            f"{millimetres(distance)} from the base's. If the poses are tool_from_base, the two "
            "are exchanged: give --invert-poses. Else check the length unit."
        )
        notices.append(Notice("implausible-mount", message))
    return PivotResult(
        tip=tip,
        pivot=pivot,
        covariance=solution.covariance,
        noise_covariance=solution.noise_covariance,
        rms=float(np.sqrt(np.mean(distances[used] ** 2))),
        swing=float(rotation_spread(poses[used])[0][0]),
        poses=[
            PivotPose(
                name=name,
                used=row in used,
                distance=distance if row in seen else None,
            )
            for row, (name, distance) in enumerate(zip(names, distances.tolist(), strict=True))
        ],
        warnings=[*notices, *solution.warnings],
        provenance={"inputs": inputs, "versions": {"fgcalib": __version__}},
    )
