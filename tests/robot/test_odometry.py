import numpy as np
import pytest

from fgcalib.common.geometry import invert, pose_difference
from fgcalib.robot.odometry import ON_FLOOR, Odometry, odometry_step
from fgcalib.robot.remote_centre import find_remote_centre
from fgcalib.simulation.mobile import Wheels
from fgcalib.simulation.sights import pose
from support.derivatives import numerical_jacobian
from support.rigs import simulated
from support.runs import reported

PLACES = np.array([[0.0, 0.0, 0.3], [-0.5, 0.7, 1.4], [0.6, 0.9, -0.4]])
PATH = pose(PLACES * (1, 1, 0), np.degrees(PLACES * (0, 0, 1)))


@pytest.mark.parametrize("driving", ["shortest", "forward", "sideways"])
def test_perfect_wheels_make_the_reported_motion(driving):
    step = odometry_step(PATH, np.zeros(4), driving, True)
    assert step.motion == pytest.approx(invert(PATH[0]) @ PATH[-1])


@pytest.mark.parametrize("driving", ["shortest", "forward"])
def test_the_derivative_by_the_wheels(driving):
    step = odometry_step(PATH, np.zeros(4), driving, True)
    numerical = numerical_jacobian(
        lambda wheels: pose_difference(
            step.motion, odometry_step(PATH, wheels, driving, True).motion
        ),
        4,
    )
    np.testing.assert_allclose(step.by_wheels, numerical, atol=1e-6)


def test_the_derivative_along_an_arc_and_in_space():
    path = pose(
        [[0, 0, 0], [0.3, 0.1, 0.2], [0.5, 0.4, 0.1]], [[0, 0, 0], [20, 5, 60], [0, 30, 170]]
    )
    wheels = np.array([0.01, -0.02, 0.03, 0.001])
    step = odometry_step(path, wheels, "sideways", False)
    numerical = numerical_jacobian(
        lambda d: pose_difference(
            step.motion, odometry_step(path, wheels + d, "sideways", False).motion
        ),
        4,
    )
    np.testing.assert_allclose(step.by_wheels, numerical, atol=1e-6)


def test_the_noise_grows_as_that_of_two_slipping_wheels():
    wheels, rng = Wheels(radius_error=0, baseline_error=0, bumps=0), np.random.default_rng(0)
    ratios = []
    for places in (PLACES[:2] * 0.2, PLACES[:2], PLACES * (4, 4, 1)):
        errors = [pose_difference(*np.array(wheels.drive(places, rng))[:, -1]) for _ in range(150)]
        step = odometry_step(wheels.drive(places, rng)[0], np.zeros(4), "shortest", True)
        expected = step.covariance(wheels.slip * 2**0.5 / wheels.baseline, wheels.slip / 2**0.5)
        ratios.append((np.std(errors, axis=0) / np.sqrt(np.diag(expected) + 1e-30))[ON_FLOOR])
    assert np.min(ratios) > 0.4
    assert np.max(ratios) < 1.25


def test_a_base_that_stands_still_has_one_stop():
    odometry = Odometry.of(PATH[[0, 0, 1, 1, 1, 2]])
    assert [odometry.stop_at(station) for station in range(6)] == [0, 0, 2, 2, 2, 5]


def test_a_remote_centre_is_found_only_where_there_is_one():
    moved = pose([0.3, 0.1, 0.2], [10, 20, 30]) @ reported(simulated("endoscope").recording)
    assert find_remote_centre(moved).point == pytest.approx([0.3, 0.1, 0.2])
    assert find_remote_centre(reported(simulated("laparoscope").recording)) is None
