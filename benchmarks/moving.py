"""Rigs that never stand still, with errors that the model does not contain."""

import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

import fgcalib
from benchmarks.parallel import map_runs
from benchmarks.truth import camera_error
from fgcalib.common.pose_formats import FORMATS
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.simulation.moving import DrivingBase, Shutter, WavedArm
from fgcalib.write.recording import write_rows

RUNS, VIDEO_SECONDS = 20, 30
FULL_HD = Intrinsics("opencv5", 1920, 1080, 1300.0, 1300.0, 955.0, 545.0, (-0.1, 0.05, 0, 0, 0))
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


def write_video(path, views, rate=30.0):
    """MPEG-4, since OpenCV's wheels have no encoder for H.264."""
    first = views[0].image()
    writer = cv2.VideoWriter(
        str(path), cv2.VideoWriter.fourcc(*"mp4v"), rate, first.shape[::-1], False
    )
    for view in views:
        writer.write(view.image())
    writer.release()


def _video():
    rig = WavedArm(views=VIDEO_SECONDS, lens=FULL_HD).simulate(np.random.default_rng(0))
    stations = rig.recording.stations
    poses = FORMATS["xyz-quat"].encode(np.array([s.base_from_tool for s in stations]))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_video(folder / "arm.mp4", rig.recording.views)
        rows = np.column_stack([[s.time for s in stations], poses])
        write_rows(folder / "poses.csv", rows, "t,x,y,z,qx,qy,qz,qw")
        command = [sys.executable, "-m", "fgcalib", "calibrate", "--video", "arm.mp4", "-o", "out"]
        command += ["--poses", "poses.csv", "--target", rig.recording.targets[0].board.spec]
        began = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        share = (time.perf_counter() - began) / VIDEO_SECONDS
        camera = fgcalib.load_result(folder / "out").camera
    error = camera_error(camera, rig.truth)
    return (
        f"One rendered and compressed full-HD video of the waved arm, {VIDEO_SECONDS} s long: a full "
        f"run takes {share:.2f} times as long as the video. It ends {1e3 * error.metres:.2f} mm off, "
        f"with a NEES of {error.nees:.1f} and a readout of {1e3 * camera.readout.value:.1f} ms."
    )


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
            "",
            _video(),
        ]
    )
