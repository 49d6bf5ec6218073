"""Real arms' published geometry, and imperfect copies of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, exp_pose, invert
from fgcalib.robot.kinematics import DhRow, Kinematics
from fgcalib.simulation.scenario import Scenario

_QUARTER = np.pi / 2
# Cycles for each turn of a joint, with their shares: an eccentric gear, and its teeth.
_GEAR_HARMONICS = {1: 1.0, 2: 0.5, 200: 0.25}
_WARM_UP_RATE = 3.0  # time constants in a recording
_LINK_SIGMAS = np.repeat([np.radians(0.06), 0.0003], 3)


class Arm(NamedTuple):
    table: tuple[DhRow, ...]
    """Standard Denavit-Hartenberg."""
    home: tuple[float, ...]
    """Joint values with the tool pointing down in the middle of the workspace."""


ARMS = {
    "puma560": Arm(
        (
            DhRow(0.0, _QUARTER, 0.6718),
            DhRow(0.4318, 0.0, 0.0),
            DhRow(0.0203, -_QUARTER, 0.15005),
            DhRow(0.0, _QUARTER, 0.4318),
            DhRow(0.0, -_QUARTER, 0.0),
            DhRow(0.0, 0.0, 0.056),
        ),
        (0.0, 0.9, -2.9, 0.0, 2.0 - np.pi, 0.0),
    ),
    "ur5e": Arm(
        (
            DhRow(0.0, _QUARTER, 0.1625),
            DhRow(-0.425, 0.0, 0.0),
            DhRow(-0.3922, 0.0, 0.0),
            DhRow(0.0, _QUARTER, 0.1333),
            DhRow(0.0, -_QUARTER, 0.0997),
            DhRow(0.0, 0.0, 0.0996),
        ),
        (0.0, -_QUARTER, _QUARTER, -_QUARTER, -_QUARTER, 0.0),
    ),
    "scara": Arm(
        (
            DhRow(0.35, 0.0, 0.6),
            DhRow(0.3, np.pi, 0.0),
            DhRow(0.0, 0.0, 0.0, kind="prismatic"),
            DhRow(0.0, 0.0, 0.0),
        ),
        (-0.7, 1.6, 0.15, 0.0),
    ),
}


def as_built(nominal: Kinematics, size: float, rng: np.random.Generator) -> Kinematics:
    """The arm with a small random error in every joint's frame."""
    errors: Array = rng.normal(size=(len(nominal.joints), 6)) * _LINK_SIGMAS * size
    moves = zip(nominal.joints, exp_pose(errors), strict=True)
    return replace(nominal, joints=[replace(j, origin=j.origin @ move) for j, move in moves])


def reached_poses(
    scenario: Scenario, nominal: Kinematics, joints: Array, rng: np.random.Generator
) -> Array:
    """Where the tool really is when the arm reports these joint values (N, J), in this order."""
    actual = joints + rng.normal(size=joints.shape) * scenario.joint_noise
    arm = as_built(nominal, scenario.link_errors, rng)
    revolute = np.array([joint.kind == "revolute" for joint in nominal.joints])
    if scenario.gravity_sag:
        load = np.abs(_gravity_torques(nominal, np.array([ARMS[scenario.robot].home]))).max()
        actual += (
            revolute * scenario.gravity_sag * _gravity_torques(nominal, joints) / max(load, 0.1)
        )
    for cycles, share in _GEAR_HARMONICS.items() if scenario.gear_error else ():
        phases = rng.uniform(0.0, 2.0 * np.pi, len(revolute))
        actual += revolute * scenario.gear_error * share * np.sin(cycles * joints + phases)
    if scenario.backlash:
        directions = np.sign(np.diff(joints, axis=0, prepend=joints[:1]))
        actual -= revolute * directions * scenario.backlash / 2.0
    poses = arm.forward(actual)
    warmth = 1.0 - np.exp(-_WARM_UP_RATE * np.linspace(0.0, 1.0, len(joints)))
    poses[:, :3, 3] *= 1.0 + scenario.warm_up * warmth[:, None]
    return poses


def _gravity_torques(arm: Kinematics, joints: Array) -> Array:
    """(N, J), from a unit weight at the origin of each later joint and at the tool."""
    tool, *tails = arm.tails(joints)
    frames = tool @ invert(np.array(tails))
    origins = np.concatenate([frames[..., :3, 3], tool[None, :, :3, 3]])
    return np.column_stack(
        [
            np.sum(
                np.cross((origins[number + 1 :] - origins[number]).sum(axis=0), (0.0, 0.0, -1.0))
                * (frames[number, :, :3, :3] @ joint.axis),
                axis=1,
            )
            for number, joint in enumerate(arm.joints)
        ]
    )
