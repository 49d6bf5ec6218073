"""The simulated rigs beyond an arm with a board."""

from dataclasses import replace
from functools import cache

import numpy as np

import fgcalib
from benchmarks.truth import camera_error
from fgcalib.simulation.cells import Cell, Gantry
from fgcalib.simulation.mobile import MobileBase
from fgcalib.simulation.rigs import RIGS
from fgcalib.simulation.sights import Sight
from support.runs import quickly

_OTHERS = "pointer", "nine-points", "waved-arm", "driving-base"
EVERY_RIG = {name: rig for name, rig in RIGS.items() if name not in _OTHERS} | {
    "base with tags": MobileBase(sight=Sight(sensor="poses")),
    "colour and depth": Cell(sight=Sight(sensor="depths", depth_scale=1.01)),
    "gantry with a board": Gantry(target="chessboard:7x5:30mm", mount="eye-in-hand"),
    "shown tip": Cell(target="point", mount="eye-to-hand"),
    "3D camera and a ball": Cell(target="point", sight=Sight(sensor="positions")),
}


@cache
def simulated(rig, seed=0):
    return EVERY_RIG.get(rig, RIGS.get(rig, rig)).simulate(np.random.default_rng(seed))


@cache
def calibrated(rig, seed=0):
    return quickly(simulated(rig, seed).recording)


def assert_true(answer, truth):
    for camera in answer.cameras:
        error = camera_error(camera, truth)
        assert error.is_inside(0.999), error


def part(recording, rows):
    """The recording of these stations alone."""
    numbers = {row: number for number, row in enumerate(rows)}
    views = [
        replace(v, station=numbers[v.station]) for v in recording.views if v.station in numbers
    ]
    return replace(recording, stations=[recording.stations[row] for row in rows], views=views)


def with_reports(recording, child, change):
    """`change` takes the row and the reported pose of the link to `child`."""
    stations = [
        station.reporting(child, change(row, station.report(child)))
        for row, station in enumerate(recording.stations)
    ]
    return replace(recording, stations=stations)


def frames_at(result, station):
    return fgcalib.Frames(result, station.base_from_tool, links=station.links)
