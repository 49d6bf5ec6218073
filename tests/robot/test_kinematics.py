from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import fgcalib
from benchmarks.kinematics import position_errors
from benchmarks.truth import split_arm
from fgcalib.common.geometry import pose_difference
from fgcalib.robot.kinematics import from_dh
from fgcalib.robot.link_errors import LinkErrors
from fgcalib.simulation import Scenario
from fgcalib.simulation.arms import ARMS
from support.derivatives import numerical_jacobian
from support.runs import MEASURED, quickly, solved


@cache
def calibrated(robot):
    recording, simulation = split_arm(Scenario(robot=robot, joint_noise=1e-5), 0, held_out=20)
    # Only a measured board tells the links' lengths.
    return simulation, fgcalib.calibrate(recording, MEASURED)


@pytest.mark.parametrize("robot", ARMS)
def test_the_jacobian(robot):
    links, rng = LinkErrors.separable(from_dh(ARMS[robot].table)), np.random.default_rng(0)
    joints, errors = (
        rng.normal(size=len(ARMS[robot].home)),
        rng.normal(size=len(links.sigmas)) * 0.05,
    )
    pose, jacobian = links.pose_and_jacobian(joints, errors)
    numerical = numerical_jacobian(
        lambda step: pose_difference(pose, links.corrected(errors + step).forward(joints)),
        len(errors),
    )
    np.testing.assert_allclose(jacobian, numerical, atol=1e-7)


def test_the_first_and_last_offsets_are_left_to_the_camera_and_the_target():
    names = {
        parameter.name for parameter in LinkErrors.separable(from_dh(ARMS["ur5e"].table)).parameters
    }
    assert {name for name in names if "offset" in name} == {
        f"joint{n}.offset" for n in (2, 3, 4, 5)
    }


@pytest.mark.parametrize("robot", ARMS)
def test_calibration_cuts_the_error_at_new_poses_fivefold(robot):
    simulation, result = calibrated(robot)
    recording = simulation.recording
    plain = fgcalib.calibrate(
        replace(recording, views=recording.views[:40], kinematics=None), MEASURED
    )
    errors = [
        position_errors(simulation, calibrated, 40, corrected=calibrated is result)
        for calibrated in (result, plain)
    ]
    assert errors[0] < errors[1] / 5
    # A serial arm has 4 R + 2 P + 6 parameters, of which the camera and target poses take 12.
    most = {"scara": 9, "ur5e": 18, "puma560": 18}[robot]
    assert 4 <= len(result.correction.kinematics.identified) <= most


def test_poses_and_joint_values_correct_alike_and_the_command_reaches_its_goal():
    simulation, result = calibrated("ur5e")
    station = simulation.recording.stations[45]
    by_joints = fgcalib.correct(result, joints=station.joints)
    by_pose = fgcalib.correct(result, station.base_from_tool)
    np.testing.assert_allclose(by_pose.base_from_tool, by_joints.base_from_tool, atol=1e-9)
    np.testing.assert_allclose(
        fgcalib.command_for(result, by_joints.base_from_tool).joints, station.joints, atol=1e-8
    )
    assert not by_joints.warnings and fgcalib.correct(result, joints=station.joints + 3).warnings


def test_what_cannot_be_corrected_is_refused():
    with pytest.raises(fgcalib.InputError, match="no kinematics"):
        fgcalib.correct(solved(views=12)[1], joints=np.zeros(6))
    beyond_reach = np.eye(4)
    beyond_reach[0, 3] = 5.0
    with pytest.raises(fgcalib.UndeterminedError, match="reaches this pose from none"):
        fgcalib.correct(calibrated("ur5e")[1], beyond_reach)


def test_a_result_with_kinematics_verifies_and_stays_usable_without_them():
    simulation, result = calibrated("ur5e")
    recording = simulation.recording
    assert fgcalib.verify(result, replace(recording, views=recording.views[40:44])).valid
    plain = quickly(replace(recording, views=recording.views[:40], kinematics=None))
    errors = [
        position_errors(simulation, calibrated, 40, corrected=False)
        for calibrated in (result, plain)
    ]
    assert errors[0] < 2 * errors[1]


def test_a_trusted_robot_has_no_kinematics_to_calibrate():
    with pytest.raises(fgcalib.InputError, match="Leave out --trust-robot"):
        fgcalib.calibrate(calibrated("ur5e")[0].recording, fgcalib.Options(trust_robot=True))
