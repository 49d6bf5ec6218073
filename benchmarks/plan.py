"""Planned poses against random ones, and against their prediction."""

from dataclasses import replace
from itertools import product

import numpy as np

import fgcalib
from benchmarks.parallel import map_runs
from benchmarks.side_by_side import table
from benchmarks.truth import camera_nees
from fgcalib.common.geometry import exp_pose, invert, transform
from fgcalib.planning.candidates import candidate_poses
from fgcalib.planning.cell import cell_of_result
from fgcalib.robot.kinematics import from_dh
from fgcalib.simulation.arms import ARMS, reached_poses
from fgcalib.simulation.scenario import REAL_ARM
from fgcalib.targets.visibility import in_image

QUICK = fgcalib.Options(quick=True)
ROUGH_VIEWS, PLANNED, RIGS, REPEATS = 12, 20, 6, 3
ROBOTS = {
    "independent": {
        "robot_rotation_noise": np.radians(0.03),
        "robot_translation_noise": 0.0003,
        "target": "chessboard:8x5:40mm",
    },
    "systematic": {"robot": "ur5e", "link_errors": 0.7, **REAL_ARM},
}
MOUNTS = ("eye-in-hand", "eye-to-hand")


class Cell:
    """A simulated rig that keeps its systematic errors from one recording to the next."""

    def __init__(self, robot, mount, seed, measured=False):
        self.options = replace(QUICK, trust_scale=measured)
        self.scenario, self.seed = fgcalib.Scenario(views=200, mount=mount, **ROBOTS[robot]), seed
        self.simulation, self.rng = (
            fgcalib.simulate(self.scenario, seed),
            np.random.default_rng(seed),
        )
        self.usual = np.array(
            [station.base_from_tool for station in self.simulation.recording.stations]
        )

    def reached(self, poses):
        """The poses that the robot can take, and where it then really is."""
        scenario = self.scenario
        if scenario.robot == "free":
            sigmas = np.repeat([scenario.robot_rotation_noise, scenario.robot_translation_noise], 3)
            return poses, poses @ exp_pose(self.rng.normal(size=(len(poses), 6)) * sigmas)
        arm, home = from_dh(ARMS[scenario.robot].table), np.array(ARMS[scenario.robot].home)
        joints = np.array([j for pose in poses if (j := arm.reach(pose, home)) is not None])
        joints_now = joints + self.rng.normal(size=joints.shape) * scenario.joint_noise
        same_arm = np.random.default_rng(self.seed)
        return arm.forward(joints), true_poses(
            replace(scenario, joint_noise=0.0), arm, joints_now, same_arm
        )

    def record(self, poses):
        truth, recording, (poses, true) = (
            self.simulation.truth,
            self.simulation.recording,
            self.reached(poses),
        )
        robot = invert(true) if self.scenario.mount == "eye-in-hand" else true
        seen = invert(truth.parent_from_cameras[0]) @ robot @ truth.parent_from_target
        pixels, inside = in_image(truth.intrinsics, transform(seen, truth.points), 0.0)
        pixels = self.rng.normal(pixels, self.scenario.pixel_noise)
        views = [
            fgcalib.View(str(n), n, point_ids=np.flatnonzero(m), pixels=pixels[n, m])
            for n, m in enumerate(inside)
        ]
        return replace(
            recording, stations=list(map(fgcalib.Station, poses)), views=views, kinematics=None
        )

    def calibrate(self, poses):
        return fgcalib.calibrate(self.record(poses), self.options)


def true_poses(scenario, arm, joints, rng):
    """`reached_poses` draws the joints' noise first, so the arm is the same only for one count."""
    padded = np.resize(joints, (100, joints.shape[1]))
    return reached_poses(scenario, arm, padded, rng)[: len(joints)]


def sigmas(covariance, repeatability=np.full((6, 6), np.nan)):  # noqa: B008
    """Root mean square over the axes: of the position, the rotation, and the position's repeatability."""
    variances = np.diag(covariance)[3:], np.diag(covariance)[:3], np.diag(repeatability)[3:]
    return np.sqrt(np.mean(variances, axis=1))


def compared(robot, mount, seed, repeats=REPEATS, measured=False):
    """The σ that was predicted, of the plan, and of two kinds of random poses. And the plan's NEES."""
    cell = Cell(robot, mount, seed, measured)
    rough = cell.calibrate(cell.usual[:ROUGH_VIEWS])
    planned = fgcalib.plan(rough, PLANNED)
    limits = np.radians(45.0), np.radians(90.0)
    allowed = candidate_poses(
        cell_of_result(rough, None, cell.rng), 200, *limits, cell.rng, evenly=True
    )
    results = [
        [cell.calibrate(cell.rng.permutation(poses)[:PLANNED]) for _ in range(repeats)]
        for poses in (planned.base_from_tool, allowed, cell.usual)
    ]
    measured = [
        np.median([sigmas(r.camera.covariance, r.camera.repeatability) for r in kind], axis=0)
        for kind in results
    ]
    return np.array([sigmas(planned.covariance), *measured]), [
        camera_nees(r, cell.simulation) for r in results[0]
    ]


def spread(values):
    if np.isnan(values).all():
        return ""
    return f"{np.median(values):.2f} ({values.min():.2f} to {values.max():.2f})"


def run():
    cases = list(product(ROBOTS, MOUNTS))
    outcomes, rows = (
        map_runs(compared, [(*case, seed) for case in cases for seed in range(RIGS)]),
        [],
    )
    for number, case in enumerate(cases):
        sizes, nees = map(np.array, zip(*outcomes[number * RIGS :][:RIGS], strict=True))
        predicted, planned, allowed, usual = sizes.swapaxes(0, 1)
        for part, name in enumerate(
            ("position", "rotation", "position, repeatability")[: 2 + (case[0] == "systematic")]
        ):
            ratios = (spread((planned / other)[:, part]) for other in (allowed, usual, predicted))
            rows.append(
                (
                    *case,
                    name,
                    *ratios,
                    f"{np.median(nees):.1f}, {nees.max():.0f}" if not part else "",
                )
            )
    titles = [
        "Robot errors",
        "Mounting",
        "σ of",
        "÷ random, same limits",
        "÷ random, as simulated",
        "÷ predicted",
        "Median and worst NEES",
    ]
    return "\n\n".join(
        [
            "## Planned poses",
            f"For each of {RIGS} simulated rigs a row, `fgcalib plan` gets a result of {ROUGH_VIEWS} views and plans {PLANNED} poses.\n"
            f"The table divides the σ that `--quick` reports for them by that for {PLANNED} random poses, and by the\n"
            f"prediction. Each σ is the median of {REPEATS} recordings. A cell has the median rig, and the range. The\n"
            "random poses have the plan's limits, or are those of `fgcalib simulate`. The robots are those of\n"
            "[the covariance](#the-covariance-on-robots-as-they-err), but independent errors are 0.3 mm and 0.03°.",
            table(titles, rows),
        ]
    )


if __name__ == "__main__":
    print(run())
