"""What the benchmarks against published methods share."""

import numpy as np

from fgcalib import CalibrationError
from fgcalib.baselines.metrics import pose_error
from fgcalib.baselines.sample import Sample
from fgcalib.baselines.settle import without_robot
from fgcalib.common.geometry import invert

FAILED = (np.nan, np.nan)


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def figure(value, digits=3):
    """With this many significant digits."""
    if not np.isfinite(value):
        return "fails"
    if value >= 1e6:
        return f"{value:.0e}"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.{max(digits - 1 - int(np.floor(np.log10(abs(rounded) or 1.0))), 0)}f}"


def calibrated_camera(simulation):
    """A simulation's sample. The truth is only the start of the camera's calibration."""
    truth, robot = simulation.truth, simulation.truth.base_from_tool
    if simulation.scenario.mount == "eye-to-hand":
        robot = invert(robot)
    seen = invert(robot @ truth.parent_from_cameras[0]) @ truth.parent_from_target
    ids = np.arange(len(truth.points))
    return without_robot(Sample(simulation.recording, seen, truth.intrinsics, ids, truth.points))


def in_mm_and_degrees(first, second):
    error = pose_error(first, second)
    return 1e3 * error.translation, np.degrees(error.rotation)


def hand_eye_error(method, sample, simulation):
    """Millimetres and degrees; NaN if the method fails."""
    try:
        return in_mm_and_degrees(simulation.truth.parent_from_cameras[0], method(sample).x)
    except CalibrationError:
        return FAILED


def robot_pose_errors(result, simulation):
    """The mean millimetres and degrees of the reported poses, then of the corrected ones."""
    reported = np.array([view.reported_base_from_tool for view in result.views])
    corrected = np.array([view.base_from_tool for view in result.views])
    return [in_mm_and_degrees(simulation.truth.base_from_tool, p) for p in (reported, corrected)]
