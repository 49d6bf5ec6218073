"""Whether the stated uncertainty holds in each use, on robots with errors that no model contains."""

from dataclasses import replace
from itertools import product

import gtsam
import numpy as np
from gtsam.symbol_shorthand import C, K, L, R, X
from scipy.stats import chi2

import fgcalib
from benchmarks.parallel import map_runs
from benchmarks.side_by_side import table
from benchmarks.truth import camera_nees
from fgcalib.common.geometry import exp_pose, pose_difference, transform
from fgcalib.common.statistics import REGION_95, worst_direction
from fgcalib.factors import Chain, track_factor
from fgcalib.online.replay import prepared
from fgcalib.simulation.scenario import REAL_ARM

QUICK = fgcalib.Options(quick=True)
ROBOTS = {
    "independent": fgcalib.Scenario(),
    "systematic": fgcalib.Scenario(robot="ur5e", link_errors=0.7, **REAL_ARM),
}
RIGS = list(product(ROBOTS, ("eye-in-hand", "eye-to-hand")))
VIEWS, NEW_VIEWS, VERIFIED_VIEWS, KNOCK = 30, 30, 5, 0.003
BATCH_RUNS, FIRST_SEED = 80, 1000
ONLINE_RUNS = {30: 60, 200: 24, 1000: 10}  # by views


def simulated(rig, views, seed, **fields):
    """Without the joint values, which most users do not give."""
    scenario = replace(ROBOTS[rig[0]], mount=rig[1], views=views, **fields)
    simulation = fgcalib.simulate(scenario, seed)
    return replace(simulation, recording=replace(simulation.recording, kinematics=None))


def part(recording, start, stop):
    views = [replace(view, station=view.station - start) for view in recording.views[start:stop]]
    return replace(recording, stations=recording.stations[start:stop], views=views)


def knocked(recording, tangent):
    """As if the tool frame had moved."""
    stations = [
        replace(station, base_from_tool=station.base_from_tool @ exp_pose(tangent))
        for station in recording.stations
    ]
    return replace(recording, stations=stations, robot_pose_file=None)


def camera_figures(result, simulation):
    """The NEES, and whether the position is beyond the tightest tolerance that would be met."""
    camera = result.cameras[0]
    error = pose_difference(camera.parent_from_camera, simulation.truth.parent_from_cameras[0])
    tolerance = REGION_95 * worst_direction(camera.covariance[3:, 3:])[0]
    return camera_nees(result, simulation), np.linalg.norm(error[3:]) > tolerance


def _is_inside(error, covariance):
    return error @ np.linalg.solve(covariance, error) < chi2.ppf(0.95, len(error))


def points_inside(result, simulation):
    """The share of new poses at which a point ahead of the camera is carried across the robot."""
    truth, seen, inside = simulation.truth, np.array([0.05, -0.05, result.working_distance]), []
    on_tool = result.camera.parent == "tool"
    for station, true in zip(
        simulation.recording.stations[VIEWS:], truth.base_from_tool[VIEWS:], strict=True
    ):
        frames = fgcalib.Frames(result, station.base_from_tool)
        placed = frames.point("base" if on_tool else "tool", "camera", seen)
        camera = (true if on_tool else np.linalg.inv(true)) @ truth.parent_from_cameras[0]
        inside.append(
            _is_inside(placed.point - transform(camera, seen[None])[0], placed.covariance)
        )
    return np.mean(inside)


def landmark_inside(result, simulation, poses=20, corner=19):
    """A corner of the board, mapped from new poses as docs/downstream.md does."""
    keys = {"camera:camera": C(0), "intrinsics:camera": K(0), "robot": R(0)}
    values, prior = fgcalib.gtsam_prior(result, keys)
    graph, recording, truth = gtsam.NonlinearFactorGraph(), simulation.recording, simulation.truth
    graph.add(prior)
    views = [view for view in recording.views[VIEWS:] if corner in view.point_ids][:poses]
    chains = []
    for view in views:
        reported, tool = recording.stations[view.station].base_from_tool, Chain(X(view.station))
        graph.add(fgcalib.robot_pose_factor(result, keys, X(view.station), reported))
        values.insert(X(view.station), gtsam.Pose3(reported))
        carrier = tool if result.camera.parent == "tool" else tool.inverse()
        chains.append((carrier @ Chain(C(0))).inverse())
    pixels = np.array([view.pixels[view.point_ids == corner][0] for view in views])
    lens, sigma = result.camera.intrinsics.lens, result.noise.pixel
    graph.add(track_factor(L(0), chains, lens, K(0), pixels, sigma, robust_threshold=None))
    point = truth.points[[corner]]
    values.insert(L(0), transform(result.targets[0].parent_from_target, point)[0])
    parameters = gtsam.LevenbergMarquardtParams()
    parameters.setLinearSolverType("MULTIFRONTAL_QR")
    values = gtsam.LevenbergMarquardtOptimizer(graph, values, parameters).optimize()
    error = values.atPoint3(L(0)) - transform(truth.parent_from_target, point)[0]
    return _is_inside(error, gtsam.Marginals(graph, values).marginalCovariance(L(0)))


def batch_run(rig, seed, full=True):
    simulation = simulated(rig, VIEWS + NEW_VIEWS, seed)
    first, second = (part(simulation.recording, n, n + VIEWS) for n in (0, VIEWS))
    quick, again = (fgcalib.calibrate(recording, QUICK) for recording in (first, second))
    result = fgcalib.calibrate(first) if full else quick
    checks = [part(second, n, n + VERIFIED_VIEWS) for n in range(0, VIEWS, 2 * VERIFIED_VIEWS)]
    direction = np.random.default_rng(seed).normal(size=3)
    knock = np.r_[0.0, 0.0, 0.0, KNOCK * direction / np.linalg.norm(direction)]
    return {
        "full": camera_figures(result, simulation),
        "quick": camera_figures(quick, simulation),
        "points": points_inside(result, simulation),
        "landmark": landmark_inside(result, simulation),
        "verify alarms": np.mean([not fgcalib.verify(result, check).valid for check in checks]),
        "diff alarms": not fgcalib.diff(result, again)[0].agrees,
        "knock found": not fgcalib.verify(result, knocked(checks[0], knock)).valid,
        "motion alarms": any(n.code == "moved-during-recording" for n in result.warnings),
    }


def online_run(rig, seed, counts):
    """The figures after each of these numbers of views."""
    simulation = simulated(rig, max(counts), seed)
    online, views = prepared(simulation.recording)
    updates = (online.add(**view) for view in views)
    return {u.views: camera_figures(u, simulation) for u in updates if u.views in counts}


def _camera_row(rig, use, figures):
    values, wrong = np.array(figures, float).T
    inside = np.mean(values < chi2.ppf(0.95, 6))
    cells = f"{np.median(values):.1f}", f"{values.max():.0f}", f"{inside:.0%}", f"{wrong.sum():.0f}"
    return [*rig, use, len(values), *cells]


def run():
    camera_rows, use_rows = [], []
    uses = ("points", "landmark", "verify alarms", "diff alarms", "motion alarms", "knock found")
    for rig in RIGS:
        batches = map_runs(batch_run, [(rig, FIRST_SEED + n) for n in range(BATCH_RUNS)])
        streams = map_runs(
            online_run,
            [
                (rig, FIRST_SEED + n, [views for views, runs in ONLINE_RUNS.items() if n < runs])
                for n in range(max(ONLINE_RUNS.values()))
            ],
        )
        camera_rows += [_camera_row(rig, u, [b[u] for b in batches]) for u in ("full", "quick")]
        camera_rows += [
            _camera_row(rig, f"online, {views:,}", [s[views] for s in streams if views in s])
            for views in ONLINE_RUNS
        ]
        use_rows.append([*rig, *(f"{np.mean([b[u] for b in batches]):.1%}" for u in uses)])
    rig_header = ["Robot errors", "Mounting"]
    camera_header = ["Run", "Runs", "Median NEES", "Worst", "Inside 95%", "Tolerance wrong"]
    use_header = ["Points inside", "Landmark inside", "`verify` alarms", "`diff` alarms"]
    return f"""## The covariance on robots as they err

Independent errors are 1 mm and 0.1° per axis. Systematic errors are those of a UR5e whose links are
off by 0.2 mm and 0.04° per axis, with [sag, gear error, backlash and warm-up](uncertainty.md#testing-it).
Each run has another robot, and fgcalib gets no joint values. Batch runs have {VIEWS} views. With a
correct covariance, the median NEES of the hand-eye pose is 5.3. The last column counts the runs
whose position is further off than the tightest tolerance that the result says it meets.

{table([*rig_header, *camera_header], camera_rows)}

The same {BATCH_RUNS} full runs, used at {NEW_VIEWS} new poses. Points are carried across the robot by `Frames`. The
landmark is mapped from 20 poses [in a user's graph](downstream.md#in-your-own-gtsam-graph). Both
should be inside their 95% region. Alarms are false ones: of `verify` on {VERIFIED_VIEWS} new views, of `diff`
against a calibration from the new poses, and of `moved-during-recording`. The knock moves the tool
frame by {1e3 * KNOCK:g} mm.

{table([*rig_header, *use_header, "Motion alarms", "Knock found"], use_rows)}
"""


if __name__ == "__main__":
    print(run())
