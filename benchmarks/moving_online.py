"""Streams of timed reports and views: accuracy, cost, knocks and false alarms."""

import resource
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import fgcalib
from benchmarks.parallel import map_runs
from benchmarks.truth import camera_error
from fgcalib.data.intrinsics import Intrinsics
from fgcalib.online.announcements import BUMP_CODES
from fgcalib.simulation.moving import DrivingBase, Knock, Shutter, WavedArm

RUNS, KNOCKS, LONG_SECONDS = 20, 9, 3600
VGA = Intrinsics("opencv5", 640, 480, 450.0, 450.0, 320.0, 240.0, (-0.1, 0.05, 0, 0, 0))
RIGS = {
    "The arm is waved for 30 s": (WavedArm(), RUNS),
    "A base drives for 90 s past 24 markers": (DrivingBase(), RUNS),
    "A base drives for 45 s with no target, at 10 Hz": (
        DrivingBase(views=45, lens=VGA, shutter=Shutter(rate=10.0)),
        RUNS // 2,
    ),
}
_LATENCY = 0.1  # seconds from a view's stamp to its arrival


def lines_of(recording, offset=0.0):
    """The arguments of each `add`, in the order in which they would arrive."""
    lines = [
        (s.time, {"time": s.time, "base_from_tool": s.base_from_tool, "links": s.links})
        for s in recording.stations
    ]
    for view in recording.views:
        seen = {"points": view.point_ids, "pixels": view.pixels}
        seen = {"image": view.image} if view.pixels is None else seen
        camera = recording.cameras[view.camera].name
        lines.append((view.time + offset + _LATENCY, {"time": view.time, "camera": camera, **seen}))
    return [line for _, line in sorted(lines, key=lambda timed: timed[0])]


def calibrator(rig, lens=None, **options):
    """Of a simulated rig. The lens is estimated unless it is given."""
    recording, board = rig.recording, rig.recording.targets[0].board
    return fgcalib.OnlineCalibrator(
        board.spec if board else "none",
        mount="eye-in-hand" if recording.cameras[0].parent == "tool" else "eye-to-hand",
        image_size=recording.cameras[0].image_size,
        intrinsics=lens,
        robot_odometry=recording.robot_odometry,
        axis_offset=rig.truth["camera"][2, 3] if recording.robot_odometry else None,
        **options,
    )


def _simulated(moving, seed):
    """With its images rendered beforehand."""
    rig = moving.simulate(np.random.default_rng(seed))
    views = [replace(view, image=view.image and view.image()) for view in rig.recording.views]
    return replace(rig, recording=replace(rig.recording, views=views))


def streamed(moving, seed):
    """The error, the processor's share of real time, and the times of the alarms."""
    rig = _simulated(moving, seed)
    online, lines = calibrator(rig, moving.lens, wait=True), lines_of(rig.recording)
    began = time.process_time()
    updates = ((line["time"], online.add(**line)) for line in lines)
    alarms = [at for at, update in updates for w in update.warnings if w.code in BUMP_CODES]
    share = (time.process_time() - began) / moving.views
    error = camera_error(online.result().camera, rig.truth) if online.current.cameras else None
    return error, share, alarms


def _row(name, moving, runs):
    errors, shares, alarms = zip(
        *map_runs(streamed, [(moving, seed) for seed in range(runs)]), strict=True
    )
    found = list(filter(None, errors))
    metres, _, values, _ = np.array(found).T
    cells = [
        name,
        f"{1e3 * metres.mean():.2f}, {1e3 * metres.max():.2f}",
        f"{np.median(values):.1f}, {values.max():.0f}",
        f"{sum(error.is_inside() for error in found)} of {runs}",
        f"{np.mean(shares):.2f}, {max(shares):.2f}",
        str(sum(map(len, alarms))),
    ]
    return "| " + " | ".join(cells) + " |"


def _knocks():
    turns = np.radians(np.tile(np.eye(3, 6), (KNOCKS // 3, 1)))
    rigs = [DrivingBase(views=70, knock=Knock(50.0, tuple(turn))) for turn in turns]
    found = map_runs(streamed, list(zip(rigs, range(KNOCKS), strict=True)))
    delays = [alarms[0] - 50.0 for _, _, alarms in found if len(alarms) == 1 and alarms[0] > 50.0]
    inside = sum(error.is_inside() for error, _, _ in found)
    return (
        f"The base's camera is knocked by 1° after 50 s, about each of its axes in turn. Of {KNOCKS} "
        f"knocks, {len(delays)} get exactly one alarm, after {np.mean(delays):.1f} s on average and "
        f"{max(delays):.1f} s at worst. At 70 s, {inside} results are inside the 95% region."
    )


def _answers(moving):
    """The median and the longest time of an answer, when lines come as fast as they are taken."""
    rig = _simulated(moving, 0)
    with tempfile.TemporaryDirectory() as folder:
        with calibrator(rig, moving.lens, journal=Path(folder, "journal")) as online:
            began, times = time.perf_counter(), []
            for line in lines_of(rig.recording):
                start = time.perf_counter()
                online.add(**line)
                times.append(time.perf_counter() - start)
        share = (time.perf_counter() - began) / moving.views
    return f"{1e3 * np.median(times):.1f}, {1e3 * max(times):.0f} | {share:.2f}"


def long_drive(seed):
    rig, sizes, errors, alarms = _simulated(DrivingBase(views=LONG_SECONDS), seed), [], [], 0
    with tempfile.TemporaryDirectory() as folder:
        journal, lines = Path(folder, "journal"), lines_of(rig.recording)
        with calibrator(rig, journal=journal, wait=True) as online:
            for number, line in enumerate(lines, start=1):
                update = online.add(**line)
                alarms += sum(warning.code in BUMP_CODES for warning in update.warnings)
                if number % (len(lines) // 60) == 0:
                    errors.append(camera_error(update.cameras[0], rig.truth))
                    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
                    sizes.append((journal.stat().st_size / 1e6, memory))
    journals, memories = np.transpose(sizes)
    metres, _, values, _ = np.array(errors).T
    return (
        f"One drive of {LONG_SECONDS // 60} minutes gets {alarms} alarms. Sampled each minute, "
        f"{sum(error.is_inside() for error in errors)} of {len(errors)} answers are inside the 95% "
        f"region; the median NEES is {np.median(values):.1f} and the worst {values.max():.0f}, and "
        f"the position ends {1e3 * metres[-1]:.1f} mm off. The journal stays under "
        f"{journals.max():.0f} MB. After the first quarter, the peak memory grows by "
        f"{memories[-1] - memories[len(memories) // 4]:.0f} MB."
    )


def run():
    return "\n".join(
        [
            "## Streams that keep moving",
            "",
            "The rigs above, as timed reports and views. Without a target, the images are rendered "
            "at 640×480 with blur and a rolling shutter, and the lens has a prior. Each cell has the "
            "mean or the median, and the worst. The load is the processor's time over the stream's.",
            "",
            "| Rig | Position, mm | NEES | Inside 95% | Load | False alarms |",
            "|---|---|---|---|---|---|",
            *(_row(name, *rig) for name, rig in RIGS.items()),
            "",
            "One run of each, with a journal and the estimator in its own process. Lines are sent "
            "as fast as they are answered.",
            "",
            "| Rig | Median and longest answer, ms | Time over the stream's |",
            "|---|---|---|",
            *(f"| {name} | {_answers(moving)} |" for name, (moving, _) in RIGS.items()),
            "",
            _knocks(),
            "",
            *map_runs(long_drive, [(0,)]),
        ]
    )
