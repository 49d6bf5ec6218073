"""Rigs that never stand still, with errors that the model does not contain."""

from dataclasses import replace

import numpy as np

import fgcalib
from benchmarks.parallel import map_runs
from benchmarks.truth import camera_error
from fgcalib.simulation.moving import DrivingBase, Shutter, WavedArm

RUNS = 20
RIGS = {
    "The arm stops 60 times along the path": WavedArm(stops=60),
    "The arm is waved for 30 s": WavedArm(),
    "The same, with a fixed camera": WavedArm(camera_parent="base"),
    "The same, with 5 ms of jitter": WavedArm(shutter=Shutter(jitter=0.005)),
    "A base drives for 90 s past 24 markers": DrivingBase(),
}


def errors_of(name, seed):
    """Of the pose, the clock offset and the readout. None if it is refused."""
    rig = RIGS[name].simulate(np.random.default_rng(seed))
    height = rig.truth["camera"][2, 3] if rig.recording.robot_odometry else None
    try:
        recording = replace(rig.recording, axis_offset=height)
        camera = fgcalib.calibrate(recording, fgcalib.Options(quick=True)).camera
    except fgcalib.CalibrationError:
        return None
    shutter, times = RIGS[name].shutter, (camera.clock_offset, camera.readout)
    gaps = [
        abs(found.value - true) if found else np.nan
        for found, true in zip(times, (shutter.clock_offset, shutter.readout), strict=True)
    ]
    return camera_error(camera, rig.truth), gaps


def _mean_and_worst(values):
    return "" if np.isnan(values).any() else f"{1e3 * values.mean():.2f}, {1e3 * values.max():.2f}"


def _row(name):
    found = map_runs(errors_of, [(name, seed) for seed in range(RUNS)])
    errors, gaps = zip(*filter(None, found), strict=True)
    metres, _, values, _ = np.array(errors).T
    cells = [
        name,
        *map(_mean_and_worst, (metres, *np.transpose(gaps))),
        f"{np.median(values):.1f}, {values.max():.0f}",
        f"{sum(error.is_inside() for error in errors)} of {len(errors)}",
        str(found.count(None)),
    ]
    return "| " + " | ".join(cells) + " |"


def run():
    return "\n".join(
        [
            "## Robots that keep moving",
            "",
            f"{RUNS} simulations each with `--quick`. The lens is estimated. The camera's clock is "
            "40 ms off and jitters by 1 ms, its readout is 25 ms, and a point's noise grows with its "
            "blur. The arm is a UR5e with link errors, sag, gear errors, backlash and warm-up. The "
            "base has unequal wheels that slip, and a wavy floor. One marker in 200 is misread. "
            "Errors are the mean and the worst.",
            "",
            "| Rig | Position, mm | Clock offset, ms | Readout, ms | Median and worst NEES "
            "| Inside 95% | Refused |",
            "|---|---|---|---|---|---|---|",
            *map(_row, RIGS),
        ]
    )
