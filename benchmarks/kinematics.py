"""The error map and kinematic calibration on simulated arms."""

from dataclasses import replace

import numpy as np

import fgcalib
from benchmarks.parallel import map_runs
from benchmarks.truth import camera_nees, split_arm
from fgcalib.common.geometry import invert, transform
from fgcalib.simulation import Scenario, simulate

QUICK = fgcalib.Options(quick=True)
PLAIN = replace(QUICK, error_map=False)


def position_errors(simulation, result, first, *, corrected):
    """The RMS error of the target's points as the camera places them, from station `first` on."""
    truth, stations = simulation.truth, simulation.recording.stations[first:]
    poses = np.array([station.base_from_tool for station in stations])
    if corrected and result.correction:
        given = "joints" if result.correction.kinematics else "base_from_tool"
        poses = np.array(
            [fgcalib.correct(result, **{given: getattr(s, given)}).base_from_tool for s in stations]
        )

    def seen(tools, camera, target):
        robot = invert(tools) if result.mount == "eye-in-hand" else tools
        return transform(invert(camera) @ robot @ target, truth.points)

    expected = seen(poses, result.camera.parent_from_camera, result.targets[0].parent_from_target)
    actual = seen(
        truth.base_from_tool[first:], truth.parent_from_cameras[0], truth.parent_from_target
    )
    return float(np.sqrt(np.mean(np.sum((expected - actual) ** 2, axis=-1))))


def _arm_run(robot, mount, seed):
    recording, simulation = split_arm(Scenario(robot=robot, mount=mount, views=30), seed, 20)
    poses_only = replace(recording, kinematics=None)
    results = [
        fgcalib.calibrate(*arguments)
        for arguments in ((poses_only, PLAIN), (poses_only, QUICK), (recording, QUICK))
    ]
    errors = [position_errors(simulation, result, 30, corrected=True) * 1e3 for result in results]
    recording, more = split_arm(Scenario(robot=robot, mount=mount, views=60), seed, 20)
    for arguments in ((replace(recording, kinematics=None), PLAIN), (recording, QUICK)):
        errors.append(
            position_errors(more, fgcalib.calibrate(*arguments), 60, corrected=True) * 1e3
        )
    return [*(camera_nees(result, simulation) for result in results), *errors]


def _arm_row(robot, mount, runs):
    return np.mean(map_runs(_arm_run, [(robot, mount, seed) for seed in range(runs)]), axis=0)


def _independent_noise(runs):
    """How often the map is kept, and the mean error with it allowed over that without."""
    kept, errors = 0, []
    for seed in range(runs):
        simulation = simulate(Scenario(views=25), seed)
        results = [fgcalib.calibrate(simulation.recording, options) for options in (None, PLAIN)]
        kept += results[0].correction is not None
        true_position = simulation.truth.parent_from_cameras[0][:3, 3]
        errors.append(
            [
                np.linalg.norm(result.camera.parent_from_camera[:3, 3] - true_position)
                for result in results
            ]
        )
    full, quick = np.mean(errors, axis=0)
    return kept, full / quick


def run():
    runs = 20
    rigs = [(robot, "eye-in-hand") for robot in ("ur5e", "puma560", "scara")] + [
        ("ur5e", "eye-to-hand")
    ]
    rows = {f"{robot}, {mount}": _arm_row(robot, mount, runs) for robot, mount in rigs}
    kept, ratio = _independent_noise(40)
    return "\n".join(
        [
            "## Simulated arms",
            "",
            f"{runs} arms each, every joint frame off by 0.3 mm and 0.06° per axis, joint noise 0.003°, 30 "
            "views unless stated. The error is in mm at the target, at 20 further poses; the joint "
            "noise alone leaves about 0.1 mm. The ideal mean NEES is 6 (5 for the SCARA). "
            "All runs are `--quick`. Plain is with `--no-error-map` on the poses alone, and its "
            "covariance is far too small.",
            "",
            "| Arm | NEES: plain | error map | kinematics | Error: plain | error map | kinematics | Plain ÷ kinematics | With 60 views |",
            "|---|---|---|---|---|---|---|---|---|",
            *(
                f"| {name} | {a:.0f} | {b:.1f} | {c:.1f} | {d:.2f} | {e:.2f} | {f:.2f} | {d / f:.1f} | {g / h:.1f} |"
                for name, (a, b, c, d, e, f, g, h) in rows.items()
            ),
            "",
            f"With independent noise only, the map was kept in {kept} of 40 runs, and the mean position "
            f"error was {ratio:.3f} times that of a plain run.",
        ]
    )


if __name__ == "__main__":
    print(run())
