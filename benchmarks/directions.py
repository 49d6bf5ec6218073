"""Rigs whose pose errors differ strongly by direction, with two levels and with a 6×6 covariance."""

from dataclasses import replace

import numpy as np

import fgcalib
from benchmarks.parallel import map_runs
from benchmarks.truth import nees
from fgcalib.assess.outcome import result_of
from fgcalib.common.geometry import exp_pose, invert, make_pose, transform
from fgcalib.estimate.run import estimate_plainly

VIEWS = 24
QUICK = fgcalib.Options(quick=True)
LENS = fgcalib.Intrinsics("pinhole", 1280, 1024, 450.0, 450.0, 640.0, 512.0)
BOARD = fgcalib.parse_target("chessboard:8x6:7mm")
CAMERA = exp_pose([0.05, 0.02, 0.4, 0.002, -0.001, 0.01])


def _recording(reported, true, base_from_target, rng):
    seen = invert(true @ CAMERA) @ base_from_target
    pixels = [LENS.project(transform(pose, BOARD.points)) for pose in seen]
    ids = [
        np.flatnonzero((np.abs(exact / (1280, 1024) - 0.5) < 0.49).all(axis=1)) for exact in pixels
    ]
    pixels = [
        exact[seen] + rng.normal(size=(len(seen), 2)) * 0.3
        for exact, seen in zip(pixels, ids, strict=True)
    ]
    recording = fgcalib.recording_from_arrays(
        reported, pixels=pixels, point_ids=ids, target=BOARD, intrinsics=LENS
    )
    return replace(recording, cameras=[replace(recording.cameras[0], intrinsics_mode="hold")])


def _on_pivot(joints):
    """Yaw and pitch about a fixed point, then insertion and roll along the shaft."""
    axes = np.eye(6)[[0, 1, 5, 2]]
    yaw, pitch, insertion, roll = exp_pose(joints.T[..., None] * axes[:, None])
    return yaw @ pitch @ insertion @ roll


def endoscope(seed, systematic):
    """Joint errors of 1° and 1 mm, at random or as smooth functions of the joints."""
    rng = np.random.default_rng(seed)
    ranges, middle = np.array([0.35, 0.35, 0.025, 1.2]), np.array([0.0, 0.0, 0.1, 0.0])
    travel = rng.uniform(-1.0, 1.0, (VIEWS, 4))
    errors = rng.normal(size=(VIEWS, 4))
    if systematic:
        errors = 0.1 * errors + 1.4 * np.sin(2.5 * travel + rng.uniform(0, 2 * np.pi, 4))
        errors -= errors.mean(axis=0)  # a constant error is another pose of camera and board
    joints = middle + ranges * travel
    true = _on_pivot(joints + errors * (np.radians(1.0), np.radians(1.0), 0.001, np.radians(1.0)))
    true = true @ exp_pose(rng.normal(size=(VIEWS, 6)) * np.repeat([3e-4, 5e-5], 3))
    board = make_pose(np.eye(3), [0.0, 0.0, 0.19] - BOARD.points.mean(axis=0))
    return _recording(_on_pivot(joints), true, board, rng)


def tracked_scope(seed):
    """A marker 25 cm behind the tip, whose small rotation errors swing the tip sideways."""
    rng = np.random.default_rng(seed)
    reported = _on_pivot(
        (0.0, 0.0, 0.1, 0.0) + rng.uniform(-1, 1, (VIEWS, 4)) * (0.3, 0.3, 0.025, 1.2)
    )
    reported = reported @ exp_pose(rng.normal(size=(VIEWS, 6)) * np.repeat([0.15, 0.01], 3))
    marker = make_pose(np.eye(3), [0.0, 0.03, -0.25])
    errors = exp_pose(rng.normal(size=(VIEWS, 6)) * (3e-3, 3e-3, 1e-3, 1e-4, 1e-4, 3e-4))
    board = make_pose(np.eye(3), [0.0, 0.0, 0.21] - BOARD.points.mean(axis=0))
    return _recording(reported, reported @ marker @ errors @ invert(marker), board, rng)


RIGS = {
    "Endoscope on a pivot, random joint errors": lambda seed: endoscope(seed, False),
    "The same, systematic joint errors": lambda seed: endoscope(seed, True),
    "Optically tracked scope": tracked_scope,
}


def errors_of(rig, seed):
    """The position error in mm and the NEES, with two levels and as fgcalib runs."""
    recording = fgcalib.detect_targets(RIGS[rig](seed))
    results = result_of(estimate_plainly(recording, QUICK)), fgcalib.calibrate(recording, QUICK)
    cameras = [result.camera for result in results]
    return [
        (
            1e3 * np.linalg.norm((camera.parent_from_camera - CAMERA)[:3, 3]),
            nees(camera.parent_from_camera, camera.covariance, CAMERA),
        )
        for camera in cameras
    ]


def summary(rig, runs):
    """For each model: the mean and the worst error, the median NEES and the share inside 95%."""
    errors, values = np.array(map_runs(errors_of, [(rig, seed) for seed in range(runs)])).T
    return np.column_stack(
        [
            errors.mean(axis=1),
            errors.max(axis=1),
            np.median(values, axis=1),
            (values < 12.59).mean(axis=1),
        ]
    )


def run():
    runs, rows = 60, []
    for rig in RIGS:
        for model, (mean, worst, median, inside) in zip(
            ("Two levels", "6×6"), summary(rig, runs), strict=True
        ):
            rows.append(
                f"| {rig} | {model} | {mean:.2f} | {worst:.2f} | {median:.1f} | {inside:.0%} |"
            )
    return "\n".join(
        [
            "## Noise that differs by direction",
            "",
            f"{runs} simulations each of {VIEWS} views from about 8 cm, with a known lens and 0.3 px of "
            "noise. The endoscope turns by ±20° about a fixed point, and its joints are off by 1° and "
            "1 mm. The scope's marker is 25 cm behind its tip. Two levels is the model of Ulrich and "
            "Hillemann; 6×6 is `--quick`.",
            "",
            "| Rig | Model | Mean error, mm | Worst | Median NEES | Inside 95% |",
            "|---|---|---|---|---|---|",
            *rows,
        ]
    )
