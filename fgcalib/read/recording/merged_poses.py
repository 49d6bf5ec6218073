"""Robot poses that come in a file for each camera, or for each camera and target."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from fgcalib.common.geometry import Indices
from fgcalib.common.messages import listing
from fgcalib.data.recording import PoseFile, Reading
from fgcalib.errors import InputError


def _kind(reading: Reading) -> Hashable:
    return reading.layout, reading.inverted, reading.unit


def joined(files: Sequence[PoseFile]) -> PoseFile:
    """Files that must all be read in the same way, one after the other."""

    def common(choices: list[Sequence[Reading]]) -> list[Reading]:
        poses = [{_kind(r): r.poses for r in readings} for readings in choices]
        return [
            replace(r, poses=np.concatenate([by_kind[_kind(r)] for by_kind in poses]))
            for r in choices[0]
            if all(_kind(r) in by_kind for by_kind in poses)
        ]

    name, readings = listing((file.name for file in files), 3), common([f.readings for f in files])
    if not readings:
        raise InputError(
            f"{name}: these files must have the same pose format. Write them in the same way."
        )
    places = [place for file in files for place in file.places]
    return PoseFile(name, readings, lambda: common([f.all_readings() for f in files]), places)


def merged(files: Mapping[Hashable, PoseFile]) -> tuple[PoseFile, dict[Hashable, list[int]]]:
    """One file in which equal rows of several files are one station, and each file's stations."""
    whole = joined(list(files.values()))
    lengths = [len(file.readings[0].poses) for file in files.values()]
    parts = np.split(whole.readings[0].poses, np.cumsum(lengths)[:-1])
    firsts: dict[tuple[bytes, int], int] = {}
    rows: list[list[int]] = []
    for part in parts:
        start, visits = sum(map(len, rows)), dict[bytes, int]()
        rows.append([])
        for row, numbers in enumerate((pose.tobytes() for pose in part), start):
            visits[numbers] = visits.get(numbers, 0) + 1  # within a file, it is another visit
            rows[-1].append(firsts.setdefault((numbers, visits[numbers]), row))
    order = _in_order_of_time(rows)
    stations = {row: station for station, row in enumerate(order.tolist())}

    def picked(readings: Sequence[Reading]) -> list[Reading]:
        return [replace(reading, poses=reading.poses[order]) for reading in readings]

    places = [whole.places[row] for row in order]
    file = PoseFile(
        whole.name, picked(whole.readings), lambda: picked(whole.all_readings()), places
    )
    return file, {key: [stations[row] for row in its] for key, its in zip(files, rows, strict=True)}


def _in_order_of_time(rows: list[list[int]]) -> Indices:
    """As far as the files' own orders tell it."""
    sorter = TopologicalSorter({row: () for its in rows for row in its})
    for earlier, later in (pair for its in rows for pair in pairwise(its)):
        sorter.add(later, earlier)
    with suppress(CycleError):
        return np.array(list(sorter.static_order()))
    return np.unique(np.concatenate(rows))
