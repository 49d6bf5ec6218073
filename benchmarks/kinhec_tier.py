"""The small tier of KinHEC (Aiersilan, MIT licence), beside that benchmark's own solvers.

It needs `pip install kinhec`. The sequences are generated once into the folder that KINHEC_DATA
names, which takes a quarter of an hour.
"""

import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fgcalib
from benchmarks.parallel import map_runs
from benchmarks.truth import nees
from fgcalib.common.geometry import invert, rotation_angle
from fgcalib.common.pose_formats import FORMATS
from fgcalib.initialise.motion import rotation_spread

DATA = Path(os.environ.get("KINHEC_DATA", Path(tempfile.gettempdir()) / "kinhec"))
GOOD_SPREAD, GOOD_VIEWS = np.radians(2.0), 5


class Outcome(NamedTuple):
    name: str
    track: str
    is_good: bool
    """Whether the true motion determines the pose, and under half of the views are outliers."""
    refusal: str | None = None
    millimetres: float = np.inf
    degrees: float = np.inf
    nees: float = np.nan


@cache
def manifest():
    from kinhec import load_manifest

    return load_manifest(DATA)


def _write(path, times, poses):
    """As TUM files have them, with nothing to say what the numbers mean."""
    known = np.isfinite(poses).all(axis=(1, 2))
    rows = np.column_stack([times[known] + 1.7e9, FORMATS["xyz-quat"].encode(poses[known])])
    np.savetxt(path, rows, "%.9f")
    return str(path)


def recording_of(sequence, folder):
    """Only what a user knows is declared: the mounting, and the kind of sensor."""
    facts, robot, camera = sequence.manifest, sequence.robot, sequence.camera
    known = np.isfinite(camera.T_cam_target_meas).all(axis=(1, 2))
    rows = known if facts["sampling_mode"] == "stations" else slice(None)
    return fgcalib.read_recording(
        poses=_write(folder / "robot.txt", robot.t[rows], robot.T_base_ee_meas[rows]),
        target_poses=_write(folder / "camera.txt", camera.t, camera.T_cam_target_meas),
        mount=facts["configuration"].replace("_", "-"),
        odometry=facts["camera_noise_model"] == "vo_drift",
        unknown_scale=facts["scale"] != 1.0,
    )


def outcome(name, quick=False):
    """KinHEC's X is what rides on the tool. The NEES is the camera's."""
    from kinhec import load_sequence

    sequence = load_sequence(DATA, name, manifest())
    facts, camera = sequence.manifest, sequence.camera
    seen = np.isfinite(camera.T_cam_target_meas).all(axis=(1, 2)) & ~camera.outlier
    tools = camera.T_base_ee_gt[seen]
    is_good = len(tools) >= GOOD_VIEWS and rotation_spread(tools)[0][0] > GOOD_SPREAD
    known = name, facts["track"], bool(is_good and facts["outlier_fraction"] < 0.5)
    try:
        with tempfile.TemporaryDirectory() as folder:
            recording = recording_of(sequence, Path(folder))
            result = fgcalib.calibrate(recording, fgcalib.Options(quick=quick))
    except fgcalib.CalibrationError as error:
        return Outcome(*known, error.code)
    pose, on_tool = result.camera.parent_from_camera, result.camera.parent == "tool"
    error = invert(pose if on_tool else result.targets[0].parent_from_target) @ sequence.X
    return Outcome(
        *known,
        None,
        1e3 * float(np.linalg.norm(error[:3, 3])),
        float(np.degrees(rotation_angle(error))),
        nees(pose, result.camera.covariance, sequence.X if on_tool else sequence.Y),
    )


def _solver_errors():
    """By solver and sequence. Solvers estimate the clock offset, as fgcalib must."""
    import pandas as pd

    results = pd.read_parquet(DATA / "benchmarks" / "results.parquet")
    results = results[(results.sync == "synchronous") | (results.eval_sync == "estimated")]
    errors = results.set_index(["solver", "sequence_id"])[["X_trans_err_mm", "X_rot_err_deg"]]
    return errors.fillna(np.inf)


def table(outcomes):
    theirs = _solver_errors()
    lines = [
        "| Track | Sequences | Refused: good, all | Median NEES | Worst | Inside 95% | Position, mm | Best solver | Rotation, ° | Best solver |",
        "|---|---|---|---|---|---|---|---|---|---|",
    ]
    for track in dict.fromkeys(outcome.track for outcome in outcomes):
        runs = [outcome for outcome in outcomes if outcome.track == track]
        values = np.array([run.nees for run in runs if run.refusal is None])
        refused = [run for run in runs if run.refusal]
        scored = [run for run in runs if run.is_good or not run.refusal]
        medians = theirs.loc[(slice(None), [run.name for run in scored]), :]
        medians = medians.groupby("solver").median()
        ours = np.median([(run.millimetres, run.degrees) for run in scored], axis=0)
        errors = " | ".join(
            f"{own:.3g} | {medians[column].min():.3g} ({medians[column].idxmin()})"
            for own, column in zip(ours, medians.columns, strict=True)
        )
        lines.append(
            f"| {track} | {len(runs)} | {sum(run.is_good for run in refused)}, {len(refused)} | "
            f"{np.median(values):.1f} | {values.max():.1f} | {np.mean(values < 12.59):.0%} | {errors} |"
        )
    return "\n".join(lines)


def run():
    for made, command in (
        ("sequences.parquet", ["generate", "--tier", "small", "--out"]),
        ("benchmarks/results.parquet", ["benchmark"]),
    ):
        if not (DATA / made).exists():
            DATA.mkdir(parents=True, exist_ok=True)
            subprocess.run([sys.executable, "-m", "kinhec", *command, DATA], cwd=DATA, check=True)
    outcomes = map_runs(outcome, [(name, True) for name in manifest().sequence_id])
    good = [outcome for outcome in outcomes if outcome.is_good]
    return f"""## KinHEC

[KinHEC](https://github.com/Ezharjan/kinhec) is an outside benchmark of simulated pose streams. This
is its small tier, with `--quick`. Each stream is written as a TUM file. Only the mounting,
`--odometry` and `--unknown-scale` are declared; formats, units and clock offsets are inferred.

{table(outcomes)}

The errors are medians, for the frame that rides on the tool. "Best solver" is the best of KinHEC's
eleven for that track and that column. A good sequence that is refused counts as an infinite error.
Other refused ones are left out for all methods: nearly all turn about one axis, and the solvers are
off by decimetres or more there. A sequence is good if it has {GOOD_VIEWS} or more sound views, its true motion swings every direction by over
{np.degrees(GOOD_SPREAD):.0f}°, and under half of its views are outliers. Of {len(good)} good
sequences, {sum(outcome.refusal is not None for outcome in good)} were refused.
"""
