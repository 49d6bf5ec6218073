"""Carrying a calibration's uncertainty to the poses and points that are made from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from fgcalib.apply.correction import RobotBelief, robot_belief
from fgcalib.common.geometry import Array, adjoint, invert, skew
from fgcalib.common.messages import direction, listing
from fgcalib.data.checks import checked_array, checked_pose
from fgcalib.data.result import Result
from fgcalib.errors import InputError, Notice

_GRAZING = 1e-6


@dataclass(frozen=True, eq=False)
class UncertainPose:
    pose: Array
    covariance: Array
    """6×6, ``[rx ry rz tx ty tz]``, right perturbation."""


@dataclass(frozen=True, eq=False)
class UncertainPoint:
    point: Array
    covariance: Array
    """3×3, in the point's frame."""


@dataclass(frozen=True, eq=False)
class _Linear:
    """A value with its derivatives by the result's variables and by the robot's own noise."""

    value: Array
    slopes: dict[str, Array]

    def mapped(self, value: Array, jacobian: Array) -> "_Linear":
        return _Linear(value, {name: jacobian @ slope for name, slope in self.slopes.items()})


_ROBOT_NOISE = "robot noise"


class Frames:
    """The frames of a result at one robot pose: "base", "tool", and each camera and target.

    Args:
        base_from_tool: as the robot reports it. Needed only to cross from tool to base.
        joints: instead, for a result with kinematics.
        corrected: apply the result's correction to the robot pose, if it has one.
    """

    def __init__(
        self,
        result: Result,
        base_from_tool: ArrayLike | None = None,
        *,
        joints: ArrayLike | None = None,
        corrected: bool = True,
    ) -> None:
        self._result = result
        self._robot: RobotBelief | None = None
        self._graph: nx.DiGraph[str] = nx.DiGraph()
        self._graph.add_nodes_from(["base", "tool"])
        for camera in result.cameras:
            self._join(
                camera.parent,
                camera.name,
                camera.parent_from_camera,
                {f"camera:{camera.name}": np.eye(6)},
            )
        for target in result.targets:
            self._join(
                target.parent,
                target.name,
                target.parent_from_target,
                {f"target:{target.name}": np.eye(6)},
            )
        if base_from_tool is not None or joints is not None:
            self._robot = robot = robot_belief(result, base_from_tool, joints, apply=corrected)
            slopes = {} if robot.jacobian is None else {"robot": robot.jacobian}
            self._join(
                "base", "tool", robot.pose.base_from_tool, {**slopes, _ROBOT_NOISE: np.eye(6)}
            )

    def _join(self, parent: str, child: str, pose: Array, slopes: dict[str, Array]) -> None:
        edge = _Linear(pose, slopes)
        self._graph.add_edge(parent, child, pose=edge)
        self._graph.add_edge(child, parent, pose=edge.mapped(invert(pose), -adjoint(pose)))

    @property
    def names(self) -> list[str]:
        return list(self._graph)

    @cached_property
    def warnings(self) -> list[Notice]:
        """What the covariances here cannot tell."""
        held = [
            Notice(
                "offset-not-estimated",
                f"{camera.name}: the covariance takes its position along "
                f"{direction(camera.unestimated_axis, camera.parent)} as exact, but it was held.",
            )
            for camera in self._result.cameras
            if camera.unestimated_axis is not None
        ]
        trusted = [notice for notice in self._result.warnings if notice.code == "robot-trusted"]
        return [*(self._robot.pose.warnings if self._robot else ()), *held, *trusted]

    def transform(self, to: str, source: str) -> UncertainPose:
        """``to_from_source``."""
        chain = self._chain(to, source)
        return UncertainPose(chain.value, self._covariance(chain))

    def pose(
        self,
        to: str,
        source: str,
        source_from_object: ArrayLike,
        covariance: ArrayLike | None = None,
    ) -> UncertainPose:
        """``to_from_object`` of a measured pose, with the measurement's own 6×6 covariance."""
        measured, chain = (
            checked_pose(source_from_object, "source_from_object"),
            self._chain(to, source),
        )
        moved = chain.mapped(chain.value @ measured, adjoint(invert(measured)))
        return UncertainPose(moved.value, self._covariance(moved) + _given(covariance, 6))

    def point(
        self, to: str, source: str, point: ArrayLike, covariance: ArrayLike | None = None
    ) -> UncertainPoint:
        """A point of frame `source` in frame `to`, with the measurement's own 3×3 covariance."""
        chain = self._chain(to, source)
        moved, rotation = (
            _moved_point(chain, checked_array(point, (3,), "point")),
            chain.value[:3, :3],
        )
        return UncertainPoint(
            moved.value, self._covariance(moved) + rotation @ _given(covariance, 3) @ rotation.T
        )

    def pixel_on_plane(
        self,
        pixel: ArrayLike,
        plane: ArrayLike,
        *,
        plane_frame: str = "base",
        to: str = "base",
        camera: str | None = None,
        pixel_sigma: float = 0.0,
    ) -> UncertainPoint:
        """Where a pixel's ray meets the plane ``a x + b y + c z + d = 0`` of `plane_frame`.

        The covariance includes the intrinsics', and `pixel_sigma` for each pixel coordinate.
        """
        calibrated = self._result.camera_named(camera)
        if calibrated.intrinsics is None:
            raise InputError(f"{calibrated.name} measures poses, so it has no pixels.")
        ray = calibrated.intrinsics.unproject(checked_array(pixel, (2,), "pixel")[None])
        projection = calibrated.intrinsics.lens.project_with_jacobians(
            ray, calibrated.intrinsics.parameters
        )
        by_pixel = np.vstack([np.linalg.inv(projection.d_point[:2, :, 0].T), np.zeros(2)])

        coefficients, seen = (
            checked_array(plane, (4,), "plane"),
            self._chain(plane_frame, calibrated.name),
        )
        *normal, offset = coefficients @ seen.value
        along = float(np.dot(normal, ray[0]))
        if abs(along) <= _GRAZING * np.linalg.norm(normal) or offset / along > 0:
            raise InputError("The pixel's ray does not meet the plane in front of the camera.")
        depth = -offset / along
        # Whatever would lift the point off the plane slides it along the ray instead.
        slide = np.outer(ray[0], normal) / along
        by_ray = (np.eye(3) - slide) * depth @ by_pixel
        point = depth * ray[0]
        slopes = seen.mapped(point, -slide @ np.hstack([-skew(point), np.eye(3)])).slopes
        if calibrated.intrinsics_covariance is not None:
            slopes[f"intrinsics:{calibrated.name}"] = -by_ray @ projection.d_parameters[..., 0].T

        chain = self._chain(to, calibrated.name)
        moved, rotation = _moved_point(chain, point), chain.value[:3, :3]
        total = _Linear(
            moved.value, _sum([moved.slopes, _Linear(point, slopes).mapped(point, rotation).slopes])
        )
        noise = pixel_sigma * rotation @ by_ray
        return UncertainPoint(total.value, self._covariance(total) + noise @ noise.T)

    def _chain(self, to: str, source: str) -> _Linear:
        for name in (to, source):
            if name not in self._graph:
                raise InputError(
                    f"There is no frame {name!r}. The frames are: {listing(self.names)}."
                )
        if not nx.has_path(self._graph, to, source):
            raise InputError(
                f"The robot moves {source} relative to {to}. Give its base_from_tool to Frames."
            )
        chain = _Linear(np.eye(4), {})
        for edge in pairwise(nx.shortest_path(self._graph, to, source)):
            step: _Linear = self._graph.edges[edge]["pose"]
            head = chain.mapped(chain.value @ step.value, adjoint(invert(step.value)))
            chain = _Linear(head.value, _sum([head.slopes, step.slopes]))
        return chain

    def _covariance(self, linear: _Linear) -> Array:
        size = 6 if linear.value.ndim == 2 else 3
        covariance, slopes = np.zeros((size, size)), dict(linear.slopes)
        if self._robot and _ROBOT_NOISE in slopes:
            slope = slopes.pop(_ROBOT_NOISE)
            covariance += slope @ self._robot.noise_covariance @ slope.T
        if slopes:
            jacobian = np.hstack(list(slopes.values()))
            covariance += jacobian @ self._result.joint_covariance(list(slopes)) @ jacobian.T
        return (covariance + covariance.T) / 2.0


def _sum(parts: Sequence[dict[str, Array]]) -> dict[str, Array]:
    total: dict[str, Array] = {}
    for slopes in parts:
        for name, slope in slopes.items():
            total[name] = total[name] + slope if name in total else slope
    return total


def _moved_point(chain: _Linear, point: Array) -> _Linear:
    rotation = chain.value[:3, :3]
    return chain.mapped(
        rotation @ point + chain.value[:3, 3], rotation @ np.hstack([-skew(point), np.eye(3)])
    )


def _given(covariance: ArrayLike | None, size: int) -> Array:
    if covariance is None:
        return np.zeros((size, size))
    given = checked_array(covariance, (size, size), "covariance")
    if np.linalg.eigvalsh(given + given.T)[0] < -1e-9 * np.abs(given).max():
        raise InputError("covariance: expected a covariance, but it has a negative variance.")
    return given
