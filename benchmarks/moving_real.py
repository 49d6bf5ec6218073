"""Real recordings of robots that keep moving, against what their authors published."""

import time
from dataclasses import replace

import numpy as np

import fgcalib
from benchmarks import recordings
from benchmarks.parallel import map_runs
from benchmarks.truth import pose_error
from fgcalib.simulation.sights import pose
from fgcalib.write.summary import parent_frame_sigmas

PUBLISHED = {
    "kitti_tracks": pose([1.144, -0.313, 0.727], [-69.9, 69.5, -69.4]),
    "starry_night": pose([-0.0185, 0.1074, 0.0304], [70.0, -69.3, -69.3]),
    "laser_odometry/lstraight": pose([-0.0058, 0.0002, 0.0], [0.0, 0.0, 0.5]),
    "laser_odometry/l90": pose([-0.0026, 0.0058, 0.0], [0.0, 0.0, -89.3]),
}
WITHOUT_POINTS = {"points": None, "target": "none"}
_KITTI = recordings.DATA / "kitti_tracks"
_BOTH_EYES = dict.fromkeys(("observations", "intrinsics", "image_size")) | {
    "cameras": [
        {
            "name": eye,
            "observations": _KITTI / f"{eye}.csv",
            "intrinsics": _KITTI / "intrinsics.json",
            "image_size": "1226x370",
        }
        for eye in ("left", "right")
    ]
}
RUNS = {
    "kitti_tracks": ("kitti_tracks", {}, None),
    "Its first half": ("kitti_tracks", {}, 0),
    "Its second half": ("kitti_tracks", {}, 1),
    "With both eyes": ("kitti_tracks", _BOTH_EYES, None),
    "starry_night, surveyed points": ("starry_night", {}, None),
    "starry_night, `--target none`": ("starry_night", WITHOUT_POINTS, None),
    **{name: (name, {}, None) for name in PUBLISHED if name.startswith("laser")},
}


def half_of(recording, half):
    """With the views of the first (0) or the second (1) half of its time."""
    times = [view.time for view in recording.views]
    middle = (min(times) + max(times)) / 2.0
    return replace(recording, views=[v for v in recording.views if (v.time > middle) == half])


def _row(title):
    (name, keys, half), began = RUNS[title], time.perf_counter()
    recording = recordings.read(name, **keys)
    recording = recording if half is None else half_of(recording, half)
    camera = fgcalib.calibrate(recording, fgcalib.Options(quick=True)).cameras[0]
    found, published = camera.parent_from_camera, PUBLISHED[name]
    error = pose_error(found, camera.covariance, published, camera.held_axes)
    gaps = found[:3, 3] - published[:3, 3]
    sigmas = parent_frame_sigmas(found, camera.covariance)[1]
    is_held = np.abs(np.reshape(camera.held_axes, (-1, 3))).sum(axis=0) > 0.9
    position = ", ".join(
        "held" if held else f"{1e3 * gap:.1f} ± {1e3 * sigma:.1f}"
        for gap, sigma, held in zip(gaps, sigmas, is_held, strict=True)
    )
    cells = [title, position, f"{np.degrees(error.radians):.2f}", f"{error.nees:.1f}"]
    return "| " + " | ".join([*cells, f"{time.perf_counter() - began:.0f}"]) + " |"


def _tag_drive():
    try:
        return str(fgcalib.calibrate(recordings.read("tag_drive"), fgcalib.Options(quick=True)))
    except fgcalib.CalibrationError as error:
        return f"tag_drive is refused with `{error.code}`:\n\n> {error}"


def run():
    return "\n".join(
        [
            "## Real robots that keep moving",
            "",
            "Runs with `--quick`, less the published pose of the first camera, ± 1 σ. The NEES "
            "takes the published pose as exact, though it is an estimate too.",
            "",
            "| Recording | Position, mm | Rotation, ° | NEES | Seconds |",
            "|---|---|---|---|---|",
            *map_runs(_row, zip(RUNS)),
            "",
            _tag_drive(),
        ]
    )


if __name__ == "__main__":
    print(run())
