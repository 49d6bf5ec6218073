"""The online calibrator's cost, bump reports and guidance."""

import resource
import time
from dataclasses import replace
from itertools import islice, product
from pathlib import Path

import numpy as np

import fgcalib
from benchmarks import recordings
from benchmarks.coverage import simulated
from benchmarks.parallel import map_runs
from benchmarks.side_by_side import table
from fgcalib.common.geometry import exp_pose, pose_difference
from fgcalib.common.statistics import worst_direction
from fgcalib.online.replay import prepared
from fgcalib.simulation.stage import Stage

QUICK = fgcalib.Options(quick=True)
TARGET, SIZE = "chessboard:9x6:100mm", (1280, 1024)
ROBOT_SIGMAS = np.repeat([np.radians(0.02), 0.0002], 3)
GOOD_ROBOT = fgcalib.Scenario(
    views=10**6,
    target=TARGET,
    robot_rotation_noise=ROBOT_SIGMAS[0],
    robot_translation_noise=ROBOT_SIGMAS[3],
)
MOUNTS = ("eye-in-hand", "eye-to-hand")

REPLAYED = ("kuka_2", "ur3e_88_views")
TIMED_VIEWS, EARLY_FROM, BATCH_VIEWS = 10_000, 200, 500
BUMPS = ((slice(3, 6), 0.003), (slice(0, 3), np.radians(0.3)))
VIEWS_BEFORE_BUMP, BUMP_PATIENCE = (20, 50, 130), 10
GUIDED_RUNS, CANDIDATES, STOP_SIGMA = 6, 300, 0.00045


class Cell:
    """A simulated robot cell that makes each view on demand, so that it stores none."""

    def __init__(self, seed, mount="eye-in-hand"):
        self.rng, points = np.random.default_rng(seed), fgcalib.parse_target(TARGET).points
        self.stage = Stage(replace(GOOD_ROBOT, mount=mount), points, None, self.rng)
        self.poses = self.stage.poses()
        self.online = fgcalib.OnlineCalibrator(TARGET, mount=mount, image_size=SIZE)

    def view(self, reported=None):
        reported = next(self.poses) if reported is None else reported
        true = reported @ exp_pose(self.rng.normal(size=6) * ROBOT_SIGMAS)
        pixels, visible = self.stage.project(self.stage.camera_from_target(true))
        pixels = pixels[visible] + self.rng.normal(size=(visible.sum(), 2)) * GOOD_ROBOT.pixel_noise
        return {"base_from_tool": reported, "points": np.flatnonzero(visible), "pixels": pixels}

    def step(self, reported=None):
        return self.online.add(**self.view(reported))

    def timed_step(self):
        view, start = self.view(), time.process_time()
        return self.online.add(**view), time.process_time() - start

    def sees_whole_board(self, pose):
        pixels = self.stage.project(self.stage.camera_from_target(pose))[0]
        return (np.abs(pixels / SIZE - 0.5) < 0.47).all()


def bumps_in(update):
    return [
        notice.code for notice in update.warnings if notice.code.endswith(("-moved", "-changed"))
    ]


def resident_megabytes():
    """Not the peak, which an earlier allocation or the parent process may have set."""
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize() / 2**20


def cost_rows(views, batch_views):
    old, young, tenth = Cell(0), Cell(1), views // 10
    for _ in range(EARLY_FROM):
        young.step()
    times, early, memory, alarms = np.zeros(views), [], [], 0
    for index in range(views):
        update, times[index] = old.timed_step()
        alarms += len(bumps_in(update))
        if index >= views - tenth:  # in turns, so that the machine's drift cancels
            early.append(young.timed_step()[1])
        if index + 1 in (tenth, views):
            memory.append(resident_megabytes())
    recording = fgcalib.simulate(replace(GOOD_ROBOT, views=batch_views)).recording
    start = time.process_time()
    fgcalib.calibrate(recording, QUICK)
    batch, median = time.process_time() - start, np.median(times)
    late, tail = times[-tenth:].mean() / np.mean(early), np.percentile(times, 99) / median
    return [
        ("Median update, with its covariance", f"{1e3 * median:.2f} ms"),
        ("Slowest update", f"{times.max():.2f} s, at view {times.argmax() + 1}"),
        ("Late updates ÷ early ones", f"{late:.2f}"),
        ("99th percentile ÷ median", f"{tail:.1f}"),
        (f"Batch run of {batch_views} views ÷ mean update", f"{batch / times.mean():.0f}"),
        (f"Memory after {tenth:,} and {views:,} views", "{:.0f} and {:.0f} MB".format(*memory)),
        (f"False bumps in {views:,} views", alarms),
    ]


def replay_rows(name):
    recording = recordings.detected(name)
    online, views = prepared(recording)
    for view in views:
        online.add(**view)
    last, batch = online.current.cameras[0], fgcalib.calibrate(recording, QUICK).camera
    sigmas = np.sqrt(np.diag(batch.covariance))
    gap = np.abs(pose_difference(batch.parent_from_camera, last.parent_from_camera) / sigmas).max()
    spread = np.abs(np.sqrt(np.diag(last.covariance)) / sigmas - 1.0).max()
    return [
        (f"{name} replayed: distance from `--quick`", f"{gap:.2f} σ"),
        (f"{name} replayed: difference in σ", f"{spread:.0%}"),
    ]


def map_cost_row():
    """With an error map, which makes both the updates and the batch run dearer."""
    recording = simulated(("systematic", "eye-in-hand"), BATCH_VIEWS, 0).recording
    online, views = prepared(recording)
    start = time.process_time()
    for view in views:
        online.add(**view)
    update, start = (time.process_time() - start) / len(views), time.process_time()
    fgcalib.calibrate(recording, QUICK)
    ratio = (time.process_time() - start) / update
    label = f"UR5e with an error map, {BATCH_VIEWS} views: mean update; batch run ÷ that"
    return label, f"{1e3 * update:.0f} ms; {ratio:.0f}"


def bump_report(seed, case):
    """The views until a bump is reported and whether it names the right part; None if it is not."""
    mount, what, (part, size), views_before = case
    cell = Cell(seed, mount)
    for _ in range(views_before):
        cell.step()
    tangent, direction = np.zeros(6), cell.rng.normal(size=3)
    tangent[part] = size * direction / np.linalg.norm(direction)
    if what == "camera":
        cell.stage.parent_from_cameras[0] @= exp_pose(tangent)
    else:
        cell.stage.parent_from_target @= exp_pose(tangent)
    for count in range(1, BUMP_PATIENCE + 1):
        if codes := bumps_in(cell.step()):
            return count, codes == [f"{what}-moved"]
    return None


def bump_row(reports):
    found = [report for report in reports if report]
    measured = f"{len(found)} of {len(reports)}"
    if found:
        counts, named = zip(*found, strict=True)
        measured += f", by view {max(counts)}; {sum(named)} name the part"
    return f"Bumps of 3 mm or 0.3° reported within {BUMP_PATIENCE} views", measured


def views_to_sigma(seed):
    """At random, then guided: views until the camera's position has a σ of STOP_SIGMA on every axis."""
    counts = []
    for guided in (False, True):
        cell = Cell(seed)
        candidates = list(islice(filter(cell.sees_whole_board, cell.poses), CANDIDATES))
        update = cell.online.current
        while (
            not update.cameras
            or worst_direction(update.cameras[0].covariance[3:, 3:])[0] > STOP_SIGMA
        ):
            if guided and update.cameras:
                update = cell.step(cell.online.suggest(candidates)[0].base_from_tool)
            else:
                update = cell.step(candidates[update.views])
        counts.append(update.views)
    return counts


def guidance_row(counts):
    random, guided = np.mean(counts, axis=0)
    return (
        f"Views to a position σ of {1e3 * STOP_SIGMA:g} mm, {len(counts)} runs",
        f"{random:.0f} at random, {guided:.0f} guided: {1 - guided / random:.0%} fewer",
    )


def run():
    cases = list(product(MOUNTS, ("camera", "target"), BUMPS, VIEWS_BEFORE_BUMP))
    costs = map_runs(cost_rows, [(TIMED_VIEWS, BATCH_VIEWS)])[0]  # alone: it is timed
    rows = [
        *(row for replay in map_runs(replay_rows, zip(REPLAYED)) for row in replay),
        *costs,
        map_cost_row(),
        bump_row(map_runs(bump_report, enumerate(cases))),
        guidance_row(map_runs(views_to_sigma, zip(range(GUIDED_RUNS)))),
    ]
    return "\n\n".join(
        [
            "## Online calibration",
            "A replay gives the worst of the hand-eye pose's six axes. The rest is simulated: a robot with noise of\n"
            "0.2 mm and 0.02°, a board of 54 points, 0.1 px of noise, and estimated intrinsics.",
            table(["Figure", "Measured"], rows),
            "The UR5e has the systematic errors described above. Other times are CPU time over one stream of\n"
            f"{TIMED_VIEWS:,} views. Its last tenth (the late updates) alternates with a second stream from view {EARLY_FROM}\n"
            f"on (the early updates). Bumps move the camera or the target, in either mounting, after {min(VIEWS_BEFORE_BUMP)} to {max(VIEWS_BEFORE_BUMP)}\n"
            f"views. Random and guided poses come from the same {CANDIDATES} candidates.",
        ]
    )


if __name__ == "__main__":
    print(run())
