"""New views against a stored result: their joint innovation, and the shift that they share.

The robot's systematic error is always predicted here, since that makes the test sharpest. What
every recording of the rig has in common cancels between the robot, the camera and the target.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fgcalib.apply.correction import RobotBelief, robot_belief, robot_noise
from fgcalib.apply.measure import Measured
from fgcalib.common.geometry import Array, adjoint, invert, pose_difference
from fgcalib.data.result import CameraResult, Result, TargetResult
from fgcalib.robot.repeats import first_visits
from fgcalib.robot.station import Station


class NewView(NamedTuple):
    station: Station
    camera: CameraResult
    target: TargetResult
    measured: Measured


class CommonShift(NamedTuple):
    """The motion of one camera or target in its mount that best explains all views."""

    frame: str
    motion: Array
    """A tangent vector on the right of its pose."""
    information: Array
    chi_square: float
    is_camera: bool


class Innovations(NamedTuple):
    chi_squares: list[float]
    """Of each view alone."""
    chi_square: float
    """Of all together, with six degrees of freedom a view."""
    shifts: list[CommonShift]


def innovations(result: Result, views: Sequence[NewView]) -> Innovations:
    beliefs = [_belief(result, view.station) for view in views]
    count, size = len(views), 6 * len(views)
    slopes: dict[str, Array] = {}
    gaps, by_robot = np.zeros((count, 6)), np.zeros((count, 6, 6))
    covariance = np.zeros((count, 6, count, 6))
    for number, (view, belief) in enumerate(zip(views, beliefs, strict=True)):
        expected, by_robot[number] = _expected(view, belief.pose.base_from_tool)
        candidates = pose_difference(expected, view.measured.poses)
        best = int(np.linalg.norm(candidates[:, :3], axis=1).argmin())
        gaps[number], covariance[number, :, number] = (
            candidates[best],
            view.measured.covariances[best],
        )
        parts = {
            f"camera:{view.camera.name}": -adjoint(invert(expected)),
            f"target:{view.target.name}": np.eye(6),
        }
        if belief.jacobian is not None:
            parts["robot"] = by_robot[number] @ belief.jacobian
        if (
            view.measured.by_intrinsics is not None
            and view.camera.intrinsics_covariance is not None
        ):
            parts[f"intrinsics:{view.camera.name}"] = -view.measured.by_intrinsics[best]
        for name, part in parts.items():
            slopes.setdefault(name, np.zeros((count, *part.shape)))[number] = part
    reported = np.array([belief.pose.reported_base_from_tool for belief in beliefs])
    covariance += np.einsum(
        "nij,njmk,mlk->niml", by_robot, _robot_errors(result, reported), by_robot, optimize=True
    )
    stacked = {name: slope.reshape(size, -1) for name, slope in slopes.items()}
    jacobian = np.hstack(list(stacked.values()))
    joint = (
        covariance.reshape(size, size)
        + jacobian @ result.joint_covariance(list(stacked)) @ jacobian.T
    )
    alone = joint.reshape(covariance.shape)[np.arange(count), :, np.arange(count)]
    weights = np.linalg.inv(joint)
    shifts = []
    for name, slope in stacked.items():
        kind, _, frame = name.partition(":")
        if kind in ("camera", "target"):
            information, pull = slope.T @ weights @ slope, slope.T @ weights @ gaps.ravel()
            motion: Array = np.asarray(np.linalg.solve(information, pull))
            shifts.append(
                CommonShift(frame, motion, information, float(motion @ pull), kind == "camera")
            )
    return Innovations(
        np.einsum("ni,ni->n", gaps, np.linalg.solve(alone, gaps[..., None])[..., 0]).tolist(),
        float(gaps.ravel() @ weights @ gaps.ravel()),
        shifts,
    )


def _belief(result: Result, station: Station) -> RobotBelief:
    model = result.robot_model
    if model and model.kinematics and station.joints is not None:
        return robot_belief(result, None, station.joints)
    return robot_belief(replace(result, correction=model), station.base_from_tool, None)


def _expected(view: NewView, base_from_tool: Array) -> tuple[Array, Array]:
    """camera_from_target, and its derivative by the robot's pose."""
    camera_from_parent, target = (
        invert(view.camera.parent_from_camera),
        view.target.parent_from_target,
    )
    if view.camera.parent == view.target.parent:
        return camera_from_parent @ target, np.zeros((6, 6))
    if view.camera.parent == "base":
        return camera_from_parent @ base_from_tool @ target, adjoint(invert(target))
    tool_from_target = invert(base_from_tool) @ target
    return camera_from_parent @ tool_from_target, -adjoint(invert(tool_from_target))


def _robot_errors(result: Result, reported: Array) -> Array:
    """(N, 6, N, 6): the covariance of what the result's variables do not describe."""
    model, firsts = result.robot_model, first_visits(dict(enumerate(reported)))
    places = np.array([firsts.get(number, number) for number in range(len(reported))])
    errors = np.kron(places[:, None] == places, robot_noise(result, model))
    if model and model.error_map:
        errors = errors + model.error_map.unexplained_jointly(reported)
    return np.asarray(errors.reshape(len(reported), 6, len(reported), 6))
