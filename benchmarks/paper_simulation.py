"""The covariance, the noise levels and the errors on Ulrich and Hillemann's simulation."""

from collections import defaultdict

import numpy as np

from benchmarks.parallel import map_runs
from benchmarks.side_by_side import (
    calibrated_camera,
    figure,
    hand_eye_error,
    in_mm_and_degrees,
    robot_pose_errors,
    table,
)
from fgcalib import Options, calibrate
from fgcalib.baselines.methods import OPENCV
from fgcalib.common.geometry import pose_difference
from fgcalib.simulation import Scenario, simulate

MOUNTS = ("eye-in-hand", "eye-to-hand")
TRUE_NOISE = np.array([0.1, np.radians(0.1), 0.001])


def measure(mount, runs):
    """Each quantity's value in every run."""
    found = defaultdict(list)
    for seed in range(runs):
        simulation = simulate(Scenario(mount=mount), seed)
        result = calibrate(simulation.recording, Options(quick=True))
        camera, noise = result.camera, result.noise
        truth = simulation.truth.parent_from_cameras[0]
        error = pose_difference(camera.parent_from_camera, truth)
        found["nees"].append(error @ np.linalg.solve(camera.covariance, error))
        found["noise"].append([noise.pixel, noise.robot_rotation, noise.robot_translation])
        found["fgcalib"].append(in_mm_and_degrees(truth, camera.parent_from_camera))
        found["robot"].append(robot_pose_errors(result, simulation))
        sample = calibrated_camera(simulation)
        found["opencv"].append([hand_eye_error(method, sample, simulation) for method in OPENCV])
    return {name: np.array(values) for name, values in found.items()}


def cells(found):
    """By row title and what the row is compared with."""
    nees, runs = found["nees"].mean(), len(found["nees"])
    spread = found["nees"].std() / np.sqrt(runs)
    rows = {("Mean NEES of the hand-eye pose", "ideal: 6"): f"{nees:.2f} ± {spread:.2f}"}
    biases = found["noise"].mean(axis=0) / TRUE_NOISE - 1.0
    for name, bias in zip(("Pixel", "Robot rotation", "Robot translation"), biases, strict=True):
        rows[f"{name} noise level, mean error", "the true level"] = f"{bias:+.1%}"
    opencv, (before, after) = np.nanmean(found["opencv"], axis=0), found["robot"].mean(axis=0)
    for column, (what, unit) in enumerate((("translation", " mm"), ("rotation", "°"))):
        ours, best = found["fgcalib"][:, column].mean(), opencv[:, column].argmin()
        rows[f"Hand-eye {what} error", "OpenCV's best method"] = (
            f"{figure(ours)}{unit} against {figure(opencv[best, column])} ({OPENCV[best].name})"
        )
        rows[f"Robot {what} error, reported → corrected", "the paper: 20 to 25% remains"] = (
            f"{figure(before[column])} → {figure(after[column])}{unit}, "
            f"{after[column] / before[column]:.0%}"
        )
    return rows


def run(runs=200) -> str:
    columns = list(map(cells, map_runs(measure, [(mount, runs) for mount in MOUNTS])))
    rows = [[*key, *(column[key] for column in columns)] for key in columns[0]]
    return f"""## Covariance and accuracy in simulation

Ulrich and Hillemann's simulation, {runs} runs a mounting: 40 views of 40 points, with noise of 1 mm
and 0.1° per axis on the robot and 0.1 px on the points. fgcalib runs with `--quick` and estimates
the intrinsics. OpenCV's seven methods get the poses of a camera calibration on the same points, and
the best is chosen for each row. The normalised estimation error squared (NEES) averages 6 if the
covariance is right; ± is its standard error.

{table(["Figure", "Compared with", *MOUNTS], rows)}

With 40 poses, the hand-eye and target poses absorb 12 of the 240 errors, so about √(12/240) = 22%
remains even with perfect images. With a camera on the tool, more of the translation error remains:
0.1 px gives its position only to about 0.7 mm at this distance from the board. With 0.01 px much
less remains (see Ulrich and Hillemann's figure 3 below).
"""


if __name__ == "__main__":
    print(run())
