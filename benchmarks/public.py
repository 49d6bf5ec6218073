"""The public recordings: each one's result, and whether its halves agree."""

from dataclasses import replace

import numpy as np

import fgcalib
from benchmarks import recordings
from benchmarks.parallel import map_runs
from fgcalib.write.summary import parent_frame_sigmas

QUICK = fgcalib.Options(quick=True)
HALVED = (
    "kuka_2",
    "kuka_3",
    "ur3e_88_views",
    "trajectories/robot_arm",
    "trajectories/prime_sense_1",
)


def halves(name, alternate, options=None):
    """The difference between the results of two disjoint halves."""
    recording = recordings.detected(name)
    views, middle = recording.views, len(recording.views) // 2
    parts = (views[::2], views[1::2]) if alternate else (views[:middle], views[middle:])
    # The sensor's file no longer matches the views, and its reading is declared anyway.
    results = [
        fgcalib.calibrate(replace(recording, views=part, target_pose_files={}), options)
        for part in parts
    ]
    return fgcalib.diff(*results)[0]


def _held_out(error):
    if error is None:
        return ""
    return f"{error.metres * 1e3:.2f}" + (
        "" if error.pixels is None else f" ({error.pixels:.2f} px)"
    )


def _result_row(name):
    result = fgcalib.calibrate(recordings.detected(name), QUICK if name == "tag_rig" else None)
    camera, validation = result.camera, result.validation
    sigmas = parent_frame_sigmas(camera.parent_from_camera, camera.covariance)[1]
    sigmas = (
        np.where(np.abs(camera.unestimated_axis) > 0.9, np.nan, sigmas)
        if camera.unestimated_axis is not None
        else sigmas
    )
    position = ", ".join(
        "held fixed" if np.isnan(sigma) else f"{value * 1e3:.2f} ± {sigma * 1e3:.2f}"
        for value, sigma in zip(camera.parent_from_camera[:3, 3], sigmas, strict=True)
    )
    if offset := camera.clock_offset:
        position += f"; clock {offset.value * 1e3:.1f} ± {offset.sigma * 1e3:.1f} ms"
    rms = result.reprojection_rms.corrected_poses
    cells = [
        name,
        f"{sum(view.used for view in result.views)} of {len(result.views)}",
        position,
        "" if rms is None else f"{rms:.3f}",
        _held_out(validation and validation.without_correction),
        _held_out(validation and validation.with_correction),
    ]
    return "| " + " | ".join(cells) + " |"


def _halves_row(name):
    # Alternate samples of a trajectory share their errors.
    ways = (False,) if "trajectories" in name else (False, True)
    cells = [f"{halves(name, alternate, QUICK).chi_square:.1f}" for alternate in ways]
    return "| " + " | ".join([name, *cells, ""][:3]) + " |"


def run():
    return "\n".join(
        [
            "## Public recordings",
            "",
            "Full runs on [the files as published](../datasets/README.md), with no pose format "
            "declared. Positions are the first camera's, ± 1 σ. The true position is known only for cs_synthetic_3 (0, 0, 0) and kitti_drive (334, −5, −76). tag_rig runs with `--quick`.",
            "",
            "| Recording | Views used | Position (mm) | Corrected RMS (px) | Held-out error (mm) | With `correct` |",
            "|---|---|---|---|---|---|",
            *map_runs(_result_row, zip(recordings.NAMES)),
            "",
            "The χ² of the difference between the results of two separate halves. With a correct covariance it is below 16.8 in 99% of cases. "
            "The runs are `--quick`, and the test is that of `fgcalib diff`.",
            "",
            "| Recording | First and last | Odd and even |",
            "|---|---|---|",
            *map_runs(_halves_row, zip(HALVED)),
        ]
    )


if __name__ == "__main__":
    print(run())
