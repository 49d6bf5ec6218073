"""Whether each kind of rig's covariance matches its scatter under repeated noise."""

from dataclasses import replace

import numpy as np

import fgcalib
from benchmarks.parallel import map_runs
from benchmarks.truth import camera_nees, nees
from fgcalib.common.geometry import exp_pose, invert, make_pose, transform
from fgcalib.data.recording import SurveyedPoint
from fgcalib.simulation import Scenario, simulate

QUICK = fgcalib.Options(quick=True)


def plain(**fields):
    return lambda seed: simulate(Scenario(**{"views": 20, **fields}), seed)


def surveyed_scara(seed):
    """A planar robot whose missing offset comes from one touched corner."""
    simulation = simulate(Scenario(views=20, robot="planar"), seed)
    truth, rng = simulation.truth, np.random.default_rng(seed + 1)
    touched = transform(truth.parent_from_target, truth.points[9:10])[0] + rng.normal(0, 3e-4, 3)
    target = replace(
        simulation.recording.targets[0],
        surveyed_points=[SurveyedPoint(truth.points[9], touched, 3e-4)],
    )
    return replace(simulation, recording=replace(simulation.recording, targets=[target]))


def unknown_scale(seed):
    simulation = simulate(Scenario(views=20, sensor="poses"), seed)
    recording = simulation.recording
    views = [
        replace(
            view,
            camera_from_target=make_pose(
                view.camera_from_target[:3, :3], view.camera_from_target[:3, 3] * 3.7
            ),
        )
        for view in recording.views
    ]
    cameras = [replace(recording.cameras[0], unknown_scale=True)]
    return replace(simulation, recording=replace(recording, cameras=cameras, views=views))


def known_covariances(seed):
    """A tracker that is poor in depth, differently in every view, and says so."""
    simulation = simulate(
        Scenario(views=20, sensor="poses", sensor_rotation_noise=0, sensor_translation_noise=0),
        seed,
    )
    rng, views = np.random.default_rng(seed + 1), []
    for view in simulation.recording.views:
        sigmas = np.array([3e-3, 3e-3, 5e-4, 3e-4, 3e-4, 4e-3]) * rng.uniform(0.3, 2.0)
        pose = view.camera_from_target @ exp_pose(rng.normal(size=6) * sigmas)
        views.append(replace(view, camera_from_target=pose, covariance=np.diag(sigmas**2)))
    return replace(simulation, recording=replace(simulation.recording, views=views))


def mixed(seed):
    """A tool camera and a fixed one, each with its own target, which they see at some stations."""
    simulation = simulate(Scenario(views=24), seed)
    recording, truth, rng = simulation.recording, simulation.truth, np.random.default_rng(seed + 1)
    fixed, marker = exp_pose([2.0, 0.3, 0.1, 1.0, -1.5, 0.5]), exp_pose([0.3, 0, 1, 0, 0.05, 0.1])
    errors = exp_pose(rng.normal(size=(24, 6)) * np.repeat([1e-3, 5e-4], 3))
    seen = invert(fixed) @ truth.base_from_tool @ marker @ errors
    tracked = [
        fgcalib.View(f"marker {n}", n, 1, 1, camera_from_target=seen[n]) for n in range(6, 24)
    ]
    recording = replace(
        recording,
        cameras=[*recording.cameras, fgcalib.Camera("tracker", "base")],
        targets=[*recording.targets, fgcalib.Target("marker", "tool")],
        views=[*recording.views[:18], *tracked],
    )
    truth = replace(truth, parent_from_cameras=[*truth.parent_from_cameras, fixed])
    return replace(simulation, recording=recording, truth=truth)


RIGS = {
    "3 views": plain(views=3),
    "5 views": plain(views=5),
    "perfect robot": plain(robot_rotation_noise=0.0, robot_translation_noise=0.0),
    "single marker": plain(target="apriltag:36h11:100mm"),
    "planar robot": plain(robot="planar"),
    "planar robot, fixed camera": plain(robot="planar", mount="eye-to-hand"),
    "planar robot, surveyed point": surveyed_scara,
    "two cameras": plain(cameras=2),
    "tool camera and fixed tracker": mixed,
    "poses": plain(sensor="poses"),
    "poses with covariances": known_covariances,
    "poses of unknown scale": unknown_scale,
    "drifting odometry": plain(sensor="odometry"),
    "trajectories": plain(sensor="trajectory", views=30),
}


# The simulated boards are exact. `coverage.py` has misprinted ones.
MEASURED = replace(QUICK, trust_scale=True)


def consistency(rig, runs):
    """The last camera's mean NEES, its estimated dimensions, and the runs that were refused."""
    values, dimensions = [], 6
    for seed in range(runs):
        simulation = RIGS[rig](seed)
        try:
            result = fgcalib.calibrate(simulation.recording, MEASURED)
        except fgcalib.CalibrationError:
            continue
        values.append(camera_nees(result, simulation, -1))
        dimensions = 6 - (result.camera.unestimated_axis is not None)
    return float(np.mean(values)), dimensions, runs - len(values)


def propagated_nees(seed):
    """Of a camera point mapped into the base frame, and of a camera-to-camera pose."""
    simulation = simulate(Scenario(views=21, cameras=2), seed)
    recording, truth = simulation.recording, simulation.truth
    result = fgcalib.calibrate(
        replace(recording, views=[v for v in recording.views if v.station < 20]), QUICK
    )
    frames, seen = (
        fgcalib.Frames(result, recording.stations[20].base_from_tool),
        np.array([0.1, -0.2, 0.4]),
    )
    point = frames.point("base", "camera1", seen)
    error = (
        point.point
        - transform(truth.base_from_tool[20] @ truth.parent_from_cameras[0], seen[None])[0]
    )
    pair, (first, second) = frames.transform("camera1", "camera2"), truth.parent_from_cameras
    return error @ np.linalg.solve(point.covariance, error), nees(
        pair.pose, pair.covariance, invert(first) @ second
    )


def run():
    from scipy.stats import chi2

    cases = [(rig, 30 if rig == "trajectories" else 100) for rig in RIGS]
    rows = [
        f"| {rig} | {runs} | {refused} | {mean:.2f} | {dimensions} |"
        for (rig, runs), (mean, dimensions, refused) in zip(
            cases, map_runs(consistency, cases), strict=True
        )
    ]
    inside = (np.array(map_runs(propagated_nees, zip(range(500)))) < chi2.ppf(0.95, [3, 6])).mean(
        axis=0
    )
    return "\n".join(
        [
            "## Every rig's covariance",
            "",
            "Simulations of 20 views (trajectories: 30 s, with errors that persist for 0.5 s). The "
            "hand-eye pose's ideal mean NEES is its number of estimated dimensions. Pose sensors get less, because their covariance allows for a systematic error of the robot that their noise could hide.",
            "",
            "| Rig | Runs | Refused | Mean NEES | Dimensions |",
            "|---|---|---|---|---|",
            *rows,
            "",
            f"In 500 runs with two cameras, the propagated 95% region contained the truth in {inside[0]:.1%} "
            f"for a point in the base frame at a new robot pose, and in {inside[1]:.1%} for the "
            "camera-to-camera pose.",
        ]
    )


if __name__ == "__main__":
    print(run())
