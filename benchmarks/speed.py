"""Time and memory, as ratios within one run."""

import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np

import fgcalib
from benchmarks import recordings
from fgcalib.common.geometry import exp_pose
from fgcalib.read.images import list_images, load_image
from fgcalib.simulation import Scenario, simulate
from fgcalib.simulation.files import write_simulation

FULL_HD = fgcalib.Intrinsics("opencv5", 1920, 1080, 1400, 1400, 955, 545, (-0.15, 0.05, 0, 0, 0))
REPEATS = 5
# A child's peak memory starts at its parent's, so a small process in between starts it.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def process(*arguments):
    """A Python process's wall time in seconds, and its peak memory in megabytes."""
    command = [sys.executable, "-c", _MEASURE, sys.executable, "-P", *map(str, arguments)]
    seconds, kilobytes = subprocess.run(command, capture_output=True, check=True).stdout.split()
    return float(seconds), float(kilobytes) / 1024


def calibrate(folder, *flags):
    return "-m", "fgcalib", "calibrate", *flags, "-o", folder / "out"


def rendered(folder):
    write_simulation(
        simulate(
            Scenario(views=30, sensor="images", target="chessboard:9x6:30mm", intrinsics=FULL_HD)
        ),
        folder,
    )
    return (9, 6, 0.03)


def as_png(name, board):
    def write(folder):
        (folder / "images").mkdir()
        for number, path in enumerate(list_images(recordings.DATA / name)):
            cv2.imwrite(str(folder / "images" / f"{number:03}.png"), load_image(path))
        np.savetxt(
            folder / "poses.csv",
            np.loadtxt(recordings.DATA / name / "RobotPosesVec.txt"),
            delimiter=",",
        )
        return board

    return write


def whole_processes():
    sets = {
        "30 rendered, 9×6": rendered,
        "cs_synthetic_3, 9×6": as_png("cs_synthetic_3", (9, 6, 0.2)),
        "kuka_2, 24×17": as_png("kuka_2", (24, 17, 0.015)),
    }
    for name, write in sets.items():
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            board = write(folder)
            flags = (
                "--images",
                folder / "images",
                "--poses",
                folder / "poses.csv",
                "--target",
                "chessboard:{}x{}:{}m".format(*board),
            )
            commands = [
                (Path(__file__).with_name("opencv_script.py"), folder, *board),
                calibrate(folder, *flags, "--quick"),
                calibrate(folder, *flags),
            ]
            runs = np.array([[process(*command) for command in commands] for _ in range(REPEATS)])
            script, quick, full = np.median(runs[..., 0], axis=0)
            yield f"| {name} | {script:.2f} s | {quick / script:.2f} | {full / script:.2f} | {runs[:, 2, 1].max():.0f} MB |"


def solve_ratio():
    """Everything after detection, over cv2.calibrateCamera on the same corners."""
    recording = fgcalib.detect_targets(recordings.read("kuka_2", pose_format="matrix"))
    points = [
        recording.targets[0].board.points[view.point_ids].astype(np.float32)
        for view in recording.views
    ]
    pixels = [view.pixels.astype(np.float32) for view in recording.views]
    jobs = (
        lambda: fgcalib.calibrate(recording, fgcalib.Options(quick=True)),
        lambda: cv2.calibrateCamera(points, pixels, recording.cameras[0].image_size, None, None),
    )

    def seconds(job):
        start = time.perf_counter()
        job()
        return time.perf_counter() - start

    # In blocks, because OpenCV's threads keep spinning for a while after it returns.
    blocks = [[np.median([seconds(job) for _ in range(7)]) for job in jobs] for _ in range(REPEATS)]
    return np.median(blocks, axis=0)


def growth():
    """Time and memory of --quick. The images are 30 renderings, linked over and over."""
    lens = fgcalib.Intrinsics("opencv5", 800, 600, 700, 700, 400, 300, (-0.1, 0, 0, 0, 0))
    scenario = Scenario(views=30, sensor="images", target="chessboard:9x6:30mm", intrinsics=lens)
    with tempfile.TemporaryDirectory() as scratch:
        folder, simulation = Path(scratch), simulate(scenario)
        write_simulation(simulation, folder)
        images, rng = list_images(folder / "images"), np.random.default_rng(0)
        for count in (30, 300, 3000):
            (folder / str(count)).mkdir()
            for number in range(count):
                os.link(images[number % 30], folder / str(count) / f"{number}.png")
            poses = simulation.truth.base_from_tool[np.arange(count) % 30] @ exp_pose(
                rng.normal(size=(count, 6)) * 1e-3
            )
            np.savetxt(folder / "poses.csv", poses.reshape(-1, 16), delimiter=",")
            yield (
                count,
                *process(*calibrate(folder, folder, "--images", folder / str(count), "--quick")),
            )


def run():
    for package in ("fgcalib", "factors"):  # as an installation would
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=1)
    ours, theirs = solve_ratio()
    steps = list(growth())
    return "\n".join(
        [
            "## Speed",
            "",
            "Whole processes on full-HD PNG images, against `benchmarks/opencv_script.py` (imread, "
            "findChessboardCorners, cornerSubPix, calibrateCamera, calibrateHandEye); medians of "
            f"{REPEATS}.",
            "",
            "| Images | OpenCV script | `--quick` ÷ script | Full run ÷ script | Full run's memory |",
            "|---|---|---|---|---|",
            *whole_processes(),
            "",
            f"The solve of kuka_2 (all that follows detection in `--quick`) takes {ours * 1e3:.0f} ms, "
            f"{ours / theirs:.2f} times as long as `cv2.calibrateCamera` on the same corners.",
            "",
            "`--quick` on 800×600 images, with 10 times as many views at each step:",
            "",
            "| Views | Time | ÷ the step before | Memory | ÷ the step before |",
            "|---|---|---|---|---|",
            *(
                f"| {count} | {seconds:.1f} s | {seconds / before[1]:.1f} | {memory:.0f} MB | {memory / before[2]:.1f} |"
                for (count, seconds, memory), before in zip(steps, steps[:1] + steps, strict=False)
            ),
        ]
    )


if __name__ == "__main__":
    print(run())
