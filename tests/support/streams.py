"""A simulated robot cell for the online calibrator."""

import numpy as np

from fgcalib.common.geometry import exp_pose, pose_difference
from fgcalib.online import OnlineCalibrator
from fgcalib.simulation import Scenario
from fgcalib.simulation.stage import Stage
from fgcalib.targets import parse_target

TARGET = "chessboard:6x5:120mm"
SIZE = (1280, 1024)
ROBOT_SIGMAS = np.repeat([np.radians(0.02), 0.0002], 3)


class SimulatedCell:
    """The robot is good to 0.2 mm and 0.02°. With `target=None` the sensor measures poses."""

    def __init__(self, seed=0, mount="eye-in-hand", target=TARGET, robot="free"):
        self.rng, self.mount, self.target = np.random.default_rng(seed), mount, target
        scenario = Scenario(views=10**6, mount=mount, robot=robot)
        self.stage = Stage(scenario, parse_target(target or TARGET).points, None, self.rng)
        self.poses, self.noise = self.stage.poses(), 1.0

    def calibrator(self, **options):
        lens = {"image_size": SIZE, "lens": "division"} if self.target else {}
        return OnlineCalibrator(self.target, mount=self.mount, **(lens | options))

    def view(self, reported=None):
        reported = next(self.poses) if reported is None else reported
        true = reported @ exp_pose(self.rng.normal(size=6) * ROBOT_SIGMAS * self.noise)
        seen = self.stage.camera_from_target(true)
        if self.target is None:
            seen = seen @ exp_pose(self.rng.normal(size=6) * ROBOT_SIGMAS)
            return {"base_from_tool": reported, "camera_from_target": seen}
        pixels, visible = self.stage.project(seen)
        pixels = pixels[visible] + self.rng.normal(size=(visible.sum(), 2)) * 0.1
        return {"base_from_tool": reported, "points": np.flatnonzero(visible), "pixels": pixels}

    def run(self, online, count):
        return [online.add(**self.view()) for _ in range(count)]

    def bump(self, what, tangent):
        if what == "camera":
            self.stage.parent_from_cameras[0] @= exp_pose(tangent)
        else:
            self.stage.parent_from_target @= exp_pose(tangent)

    def nees(self, answer):
        return nees(answer.cameras[0], self.stage.parent_from_cameras[0])


def nees(camera, truth):
    error = pose_difference(camera.parent_from_camera, truth)
    return error @ np.linalg.solve(camera.covariance, error)


def codes(*updates):
    return [notice.code for update in updates for notice in update.warnings]


def sigmas(camera):
    return np.sqrt(np.diag(camera.covariance))


def assert_agree(camera, reference, shift=0.5, spread=0.15):
    """Within `shift` standard deviations, and those within the share `spread`."""
    gap = pose_difference(reference.parent_from_camera, camera.parent_from_camera)
    assert np.abs(gap / sigmas(reference)).max() < shift
    assert np.abs(sigmas(camera) / sigmas(reference) - 1.0).max() < spread
