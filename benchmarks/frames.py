"""Mobile, surgical and other rigs, with errors that the model does not contain."""

import numpy as np
from scipy import special

import fgcalib
from benchmarks.parallel import map_runs
from benchmarks.truth import camera_error
from fgcalib.online.replay import prepared
from fgcalib.simulation.cells import Cell, Gantry, Gimbal
from fgcalib.simulation.mobile import MobileBase, MobileManipulator, Wheels
from fgcalib.simulation.rigs import RIGS as NAMED
from fgcalib.simulation.sights import Sight
from fgcalib.simulation.surgical import Endoscope, Laparoscope, Pointer, Tracker

QUICK = fgcalib.Options(quick=True)
RUNS, ONLINE_RUNS = 100, 20
RIGS = {
    "Differential drive": MobileBase(),
    "The same, with a tag's poses": MobileBase(sight=Sight(sensor="poses")),
    "The same, with detours that no pose shows": MobileBase(wheels=Wheels(driving="detours")),
    "Mobile manipulator at four stops": MobileManipulator(),
    "Tracked laparoscope": Laparoscope(),
    "The same, with covariances": Laparoscope(tracker=Tracker(gives_covariances=True)),
    "Endoscope on a pivot, random joint errors": Endoscope(),
    "The same, systematic joint errors": Endoscope(is_systematic=True),
    "Gantry that shows a tip": Gantry(),
    "Arm that shows a tip": Cell(target="point", mount="eye-to-hand"),
    "3D camera and a board": NAMED["3d-camera"],
    "3D camera and a ball": Cell(target="point", sight=Sight(sensor="positions")),
    "IMU on a gimbal": Gimbal(),
}
POINTERS = {"0.2 mm": Pointer(), "1 mm": Pointer(tracker=Tracker(distortion=0.001))}


def error_of(name, seed, online=False):
    """None if it is refused."""
    rig = RIGS[name].simulate(np.random.default_rng(seed))
    try:
        if online:
            calibrator, views = prepared(rig.recording)
            for view in views:
                calibrator.add(**view)
        result = calibrator.result() if online else fgcalib.calibrate(rig.recording, QUICK)
    except fgcalib.CalibrationError:
        return None
    return camera_error(result.camera, rig.truth)


def _row(name):
    cases = [(name, seed, False) for seed in range(RUNS)]
    found = map_runs(error_of, cases + [(name, seed, True) for seed in range(ONLINE_RUNS)])
    batch, online = ([e for e in part if e] for part in (found[:RUNS], found[RUNS:]))
    metres, radians, values, _ = np.array(batch).T
    cells = [
        name,
        f"{1e3 * metres.mean():.2f}, {1e3 * metres.max():.2f}" if metres.any() else "",
        f"{np.degrees(radians.mean()):.3f}",
        f"{np.median(values):.1f}, {values.max():.0f}",
        f"{np.mean([error.is_inside() for error in batch]):.0%}",
        f"{sum(error.is_inside() for error in online)} of {len(online)}",
        str(found.count(None)),
    ]
    return "| " + " | ".join(cells) + " |"


def tip_error(name, seed):
    rig = POINTERS[name].simulate(np.random.default_rng(seed))
    result = fgcalib.calibrate_pivot([station.base_from_tool for station in rig.recording.stations])
    error = result.tip - rig.truth["camera"][:3, 3]
    return 1e3 * np.linalg.norm(error), error @ np.linalg.solve(result.tip_covariance, error)


def _pointer(name):
    errors, values = np.array(map_runs(tip_error, [(name, seed) for seed in range(RUNS)])).T
    inside = np.mean(values < special.chdtri(3, 0.05))
    return (
        f"With a distortion of {name}, its tip is {errors.mean():.2f} mm off ({errors.max():.2f} at "
        f"worst), and {inside:.0%} are inside."
    )


def run():
    return "\n".join(
        [
            "## Mobile, surgical and other rigs",
            "",
            f"{RUNS} simulations each of 24 views with `--quick`, and {ONLINE_RUNS} online. The lens "
            "is estimated, and pixels have 0.15 px of noise. Positions that are held fixed do not count. "
            "`fgcalib/simulation/` has every value.",
            "",
            "- The drive stops 1 to 2 m from a board. Its wheels' radii are 0.5% off and its baseline "
            "1%, each wheel slips, and the floor is wavy. The manipulator's arm also sags.",
            "- The tracker fits four spheres, with 0.1 mm of noise across its axis and 0.3 mm along "
            "it. Its volume is distorted by 0.2 mm. Scope and board both move.",
            "- The endoscope turns by ±20° at 80 mm, and its joints are off by 1° and 1 mm.",
            "- The 3D camera's depth has 2 mm of noise at 1 m, and waves that differ in each view.",
            "",
            "| Rig | Mean and worst error, mm | Mean, degrees | Median and worst NEES | Inside 95% "
            "| Online, inside | Refused |",
            "|---|---|---|---|---|---|---|",
            *map(_row, RIGS),
            "",
            "`fgcalib pivot` gets 40 poses of a pointer from the same tracker. "
            + " ".join(map(_pointer, POINTERS)),
        ]
    )
