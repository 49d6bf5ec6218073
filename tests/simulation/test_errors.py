"""Each simulated fault has the stated size and shape."""

import numpy as np
import pytest

from fgcalib import InputError, Scenario, simulate
from fgcalib.common.geometry import invert, pose_difference

EXACT = {"robot": "ur5e", "link_errors": 0.0, "joint_noise": 0.0, "views": 20}


def joint_errors(**fields):
    simulation = simulate(Scenario(**EXACT, **fields))
    arm, stations = simulation.recording.kinematics, simulation.recording.stations
    reported = np.array([station.joints for station in stations])
    true = map(arm.reach, simulation.truth.base_from_tool, reported)
    return reported, np.array(list(true)) - reported, simulation


def test_backlash_lags_behind_the_last_motion():
    reported, errors, _ = joint_errors(backlash=2e-4)
    np.testing.assert_allclose(errors[1:], -1e-4 * np.sign(np.diff(reported, axis=0)), atol=1e-8)


def test_sag_lowers_the_tool_and_spares_the_vertical_joint():
    _, errors, simulation = joint_errors(gravity_sag=1e-3)
    heights = [station.base_from_tool[2, 3] for station in simulation.recording.stations]
    assert (simulation.truth.base_from_tool[:, 2, 3] < heights).all()
    assert np.abs(errors[:, 0]).max() < 1e-8
    assert 0.5e-3 < np.abs(errors).max() < 2e-3


def test_gear_error_has_its_amplitude():
    assert 1e-4 < np.abs(joint_errors(gear_error=1e-4)[1]).max() <= 1.75e-4


def test_warm_up_lengthens_the_arm_over_time():
    simulation = simulate(Scenario(**EXACT, warm_up=1e-3))
    reported = np.array([station.base_from_tool for station in simulation.recording.stations])
    growth = simulation.truth.base_from_tool[:, 2, 3] / reported[:, 2, 3] - 1.0
    assert growth[[0, -1]] == pytest.approx([0.0, 0.95e-3], abs=1e-6)


@pytest.mark.parametrize("moving", ["camera", "target"])
def test_creep_and_slip_end_at_the_truth(moving):
    exact = {"sensor_rotation_noise": 0.0, "sensor_translation_noise": 0.0}
    moves = {"creep_translation": 0.003, "slip_rotation": 0.01, "slip_at": 0.25}
    simulation = simulate(Scenario(views=8, sensor="poses", moving=moving, **exact, **moves))
    truth, seen = simulation.truth, [view.camera_from_target for view in simulation.recording.views]
    camera, target = truth.parent_from_cameras[0], truth.parent_from_target
    if moving == "target":
        offsets = pose_difference(target, truth.base_from_tool @ camera @ np.array(seen))
    else:
        offsets = pose_difference(
            camera, invert(truth.base_from_tool) @ target @ invert(np.array(seen))
        )
    turns, shifts = np.linalg.norm(offsets.reshape(-1, 2, 3), axis=2).T
    assert turns == pytest.approx([0.01] * 2 + [0.0] * 6, abs=1e-9)
    assert shifts == pytest.approx(np.linspace(0.003, 0.0, 8), abs=1e-9)


def test_an_arms_errors_need_an_arm():
    with pytest.raises(InputError, match="need an arm"):
        Scenario(backlash=1e-4)
