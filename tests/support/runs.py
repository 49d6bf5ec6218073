"""Calibrating simulations, and running the command line."""

from dataclasses import replace
from functools import cache

import numpy as np
from click.testing import CliRunner

import fgcalib
from benchmarks.truth import camera_nees
from fgcalib.cli import main
from fgcalib.common.geometry import invert, transform
from fgcalib.simulation import Scenario, simulate

QUICK = fgcalib.Options(quick=True)
MEASURED = replace(QUICK, trust_scale=True)


def quickly(recording):
    return fgcalib.calibrate(recording, QUICK)


@cache
def solved(seed=0, **fields):
    """A simulation and its quick result."""
    simulation = simulate(Scenario(**fields), seed)
    return simulation, quickly(simulation.recording)


@cache
def solved_independently(**fields):
    """The same without an error map, which few views get even if their errors are independent."""
    simulation = simulate(Scenario(**fields))
    return simulation, fgcalib.calibrate(simulation.recording, replace(QUICK, error_map=False))


def mean_nees(runs, **fields):
    pairs = (solved(seed, **fields) for seed in range(runs))
    return np.mean([camera_nees(result, simulation) for simulation, result in pairs])


def codes(result):
    return {notice.code for notice in result.warnings}


def with_view(recording, index, **changes):
    views = list(recording.views)
    views[index] = replace(views[index], **changes)
    return replace(recording, views=views)


def with_poses(recording, poses):
    return replace(recording, stations=[fgcalib.Station(pose) for pose in poses])


def reported(recording):
    return np.array([station.base_from_tool for station in recording.stations])


def with_bent_board():
    """A simulation whose board is not flat as declared, and by how much."""
    simulation = simulate(Scenario(views=15))
    truth, rng = simulation.truth, np.random.default_rng(0)
    bent = truth.points + np.outer((truth.points[:, 0] / 0.42 - 1) ** 2, [0, 0, 0.002])
    seen = invert(truth.base_from_tool @ truth.parent_from_cameras[0]) @ truth.parent_from_target
    views = [
        replace(
            view,
            pixels=truth.intrinsics.project(transform(pose, bent[view.point_ids]))
            + rng.normal(0, 0.1, view.pixels.shape),
        )
        for view, pose in zip(simulation.recording.views, seen, strict=True)
    ]
    recording = replace(simulation.recording, views=views)
    return replace(simulation, recording=recording), np.ptp(bent[:, 2])


def run(*arguments, status=0):
    """Run `fgcalib`, check its exit status, and return click's result."""
    outcome = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    return outcome
