"""Calibration without a target: public recordings with their boards masked out, and simulation."""

import tempfile
from pathlib import Path

import cv2
import numpy as np

import fgcalib
from benchmarks import recordings
from benchmarks.parallel import map_runs
from benchmarks.side_by_side import table
from benchmarks.speed import calibrate, process
from benchmarks.truth import camera_nees
from fgcalib.common.geometry import invert, pose_difference, transform

TIMED, SYNTHETIC = "kuka_3", "cs_synthetic_3"
NAMES = TIMED, SYNTHETIC, "kuka_2"
SYNTHETIC_TRUTH = np.diag([1.0, -1.0, -1.0, 1.0])
RUNS = 40

DEFAULT_PIPELINE = """
import pathlib, sys, pycolmap
pycolmap.logging.minloglevel = 2
images, masks, work = map(pathlib.Path, sys.argv[1:])
names = [file.name for file in images.glob("*.jpg")]
options = pycolmap.ImageReaderOptions(mask_path=masks)
pycolmap.extract_features(work / "db", images, names, reader_options=options)
pycolmap.match_exhaustive(work / "db")
pycolmap.incremental_mapping(work / "db", images, work)
"""


def mask_board(name, masks):
    """The hand-eye pose of a full run with the board. Writes masks that hide all of its squares."""
    recording = recordings.detected(name)
    result = fgcalib.calibrate(recording)
    points, lens = recording.targets[0].board.points, result.camera.intrinsics
    margin = 1.3 * np.linalg.norm(points[1] - points[0]) * np.array([1.0, 1.0, 0.0])
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    grid = low + (high - low) * np.mgrid[0:1:20j, 0:1:20j, 0:1].reshape(3, -1).T
    masks.mkdir()
    for view in result.views:
        camera_from_base = invert(view.base_from_tool @ result.camera.parent_from_camera)
        seen = transform(camera_from_base @ result.targets[0].parent_from_target, grid)
        mask = np.full((lens.height, lens.width), 255, np.uint8)
        cv2.fillConvexPoly(mask, cv2.convexHull(lens.project(seen).astype(np.int32)), 0)
        cv2.imwrite(str(masks / f"{view.name}.png"), mask)
    return result.camera.parent_from_camera


def without_board(name, masks):
    """The time and memory of a whole process, which leaves its result in `masks`/out."""
    images = recordings.DATA / name
    inputs = "--images", images, "--poses", images / recordings.KEYS[name]["poses"]
    return process(*calibrate(masks, *inputs, "--masks", masks, "--target", "none"))


def accuracy_row(name, result, with_board):
    reference = SYNTHETIC_TRUTH if name == SYNTHETIC else with_board
    error = pose_difference(reference, result.camera.parent_from_camera)
    sigmas = np.sqrt(np.diag(result.camera.covariance))
    worst = np.abs(error / sigmas).max()
    warns = any(warning.code == "weak-scale" for warning in result.warnings)
    return (
        name,
        "the truth" if name == SYNTHETIC else "the board",
        *(", ".join(f"{1e3 * value:.2f}" for value in values[3:]) for values in (error, sigmas)),
        f"{worst:.1f} σ" + (", warns `weak-scale`" if warns else ""),
    )


def cost_rows(ours, theirs):
    return [
        (
            f"Whole run on {TIMED} ÷ pycolmap's default pipeline",
            f"{ours[0]:.0f} s ÷ {theirs[0]:.0f} s = {ours[0] / theirs[0]:.2f}",
        ),
        ("Its peak memory", f"{ours[1]:.0f} MB"),
    ]


def simulated_nees(seed):
    simulation = fgcalib.simulate(fgcalib.Scenario(sensor="scene", views=20, stray_share=0.1), seed)
    result = fgcalib.calibrate(simulation.recording, fgcalib.Options(quick=True))
    return camera_nees(result, simulation)


def run():
    with tempfile.TemporaryDirectory() as scratch:
        masks = [Path(scratch) / name for name in NAMES]
        with_board = map_runs(mask_board, zip(NAMES, masks, strict=True))
        # These two are timed, so they run alone.
        ours = without_board(TIMED, masks[0])
        theirs = process("-c", DEFAULT_PIPELINE, recordings.DATA / TIMED, masks[0], scratch)
        map_runs(without_board, zip(NAMES[1:], masks[1:], strict=True))
        results = [fgcalib.load_result(folder / "out" / "result.json") for folder in masks]
    scores = map_runs(simulated_nees, zip(range(RUNS)))
    mean, error = np.mean(scores), np.std(scores, ddof=1) / np.sqrt(RUNS)
    simulated = f"Mean NEES with 10% false matches, {RUNS} runs", f"{mean:.2f} ± {error:.2f}"
    header = ["Recording", "Compared with", "Difference, mm", "Reported σ, mm", "Worst of 6 axes"]
    return "\n\n".join(
        [
            "## Without a target",
            "Full runs on the recordings of Ali et al. with the board's squares masked out, against the truth or\n"
            "a full run with the board. Positions are along the camera's x, y and z. Against a board, Li et al.\n"
            "report 1.1 mm, and Ulrich and Hillemann 0.2 mm, on their own recordings.",
            table(header, map(accuracy_row, NAMES, results, with_board)),
            "The robot of kuka_2 turns about one point, so its scale is weak.",
            "The simulated scenes have 20 views and run with `--quick`. The ideal mean NEES is 6, and ± is its\n"
            "standard error. pycolmap extracts features under the same masks, matches all pairs of images and\n"
            "reconstructs. Times are wall time.",
            table(["Figure", "Measured"], [simulated, *cost_rows(ours, theirs)]),
        ]
    )


if __name__ == "__main__":
    print(run())
