"""Carrying a calibration's uncertainty to the poses and points that are made from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fgcalib.apply.correction import moving_link, robot_belief
from fgcalib.apply.linear import Linear, covariance_of
from fgcalib.apply.links import Links, believed_link, bump, driven, last_stop, noise_name
from fgcalib.apply.rays import at_depth, on_plane, pixel_ray
from fgcalib.common.geometry import Array
from fgcalib.common.messages import directions
from fgcalib.common.statistics import root_of
from fgcalib.data.checks import checked_array, checked_pose
from fgcalib.data.result import CameraResult, LinkResult, OdometryResult, Result
from fgcalib.errors import InputError, Notice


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


class Frames:
    """The frames of a result at one moment: "base", "tool", any others, and each camera and target.

    Args:
        base_from_tool: as the robot reports it. Needed only to cross from tool to base.
        joints: instead, for a result with kinematics.
        corrected: apply the result's corrections to the reported poses, where it has some.
        links: likewise, the reported pose of each further link by its child's name, such as
            "reference" or "platform".
        link_joints: instead, for those with kinematics.
    """

    def __init__(
        self,
        result: Result,
        base_from_tool: ArrayLike | None = None,
        *,
        joints: ArrayLike | None = None,
        corrected: bool = True,
        links: Mapping[str, ArrayLike] | None = None,
        link_joints: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self._result, self._links = result, Links(result)
        self._reported: dict[str, Linear] = {}
        self._notices: list[Notice] = []
        poses, values = (
            {"tool": base_from_tool, **(links or {})},
            {"tool": joints, **(link_joints or {})},
        )
        for child in {**poses, **values}:
            link, pose, angles = moving_link(result, child), poses.get(child), values.get(child)
            report = (
                None
                if pose is None
                else checked_pose(
                    pose, f"the pose of {child}" if child != "tool" else "base_from_tool"
                )
            )
            if link.odometry and report is not None:
                self._reported[child] = self._driven(link, link.odometry, report)
            elif report is not None or angles is not None:
                belief = robot_belief(result, link, report, angles, apply=corrected)
                noise = {noise_name(child): root_of(belief.noise_covariance)}
                self._reported[child] = believed_link(link, belief, noise)
                self._notices += belief.pose.warnings

    def _driven(self, link: LinkResult, odometry: OdometryResult, report: Array) -> Linear:
        message = (
            f"Poses in the {link.parent} frame go on from the calibration's last stop, by the "
            "shortest way. They mean nothing if the odometry was reset since, and are less sure "
            f"than is said if the {link.child} drove further."
        )
        self._notices.append(Notice("odometry-drifts", message))
        step = driven(link.child, odometry, np.array([odometry.last_report, report]))
        return last_stop(link.child, odometry) @ step @ bump(link.child, odometry)

    @property
    def names(self) -> list[str]:
        return self._links.names

    @cached_property
    def warnings(self) -> list[Notice]:
        """What the covariances here cannot tell."""
        result = self._result
        kept = [
            n for n in result.warnings if n.code in ("robot-trusted", "plane-only", "point-held")
        ]
        frames = [(c.name, c.parent, c.held_axes) for c in result.cameras]
        if any(notice.code == "plane-only" for notice in kept):
            frames = [frame for frame in frames if len(frame[2]) == 3]
        frames += [
            (k.child, k.parent, k.unestimated_axes)
            for k in result.links
            if k.unestimated_axes is not None
        ]
        held = [
            Notice(
                "offset-not-estimated",
                f"{name}: the covariance takes its position along {directions(axes, parent)} as "
                "exact, but it was held.",
            )
            for name, parent, axes in frames
            if len(axes)
        ]
        return [*self._notices, *held, *kept]

    def transform(self, to: str, source: str) -> UncertainPose:
        """``to_from_source``."""
        return self.pose(to, source, np.eye(4))

    def pose(
        self,
        to: str,
        source: str,
        source_from_object: ArrayLike,
        covariance: ArrayLike | None = None,
    ) -> UncertainPose:
        """``to_from_object`` of a measured pose, with the measurement's own 6×6 covariance."""
        measured = Linear(checked_pose(source_from_object, "source_from_object"), {})
        moved = self._links.chain(to, source, self._reported) @ measured
        total = covariance_of(self._result, moved.slopes, 6) + _given(covariance, 6)
        return UncertainPose(moved.value, total)

    def point(
        self, to: str, source: str, point: ArrayLike, covariance: ArrayLike | None = None
    ) -> UncertainPoint:
        """A point of frame `source` in frame `to`, with the measurement's own 3×3 covariance."""
        noise = {"point noise": root_of(_given(covariance, 3))}
        return self._placed(to, source, Linear(checked_array(point, (3,), "point"), noise))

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
        calibrated, coefficients = (
            self._result.camera_named(camera),
            checked_array(plane, (4,), "plane"),
        )
        ray = self._ray(calibrated, pixel, pixel_sigma)
        seen = self._links.chain(plane_frame, calibrated.name, self._reported)
        return self._placed(to, calibrated.name, on_plane(ray, seen, coefficients))

    def pixel_at_depth(
        self,
        pixel: ArrayLike,
        depth: float,
        *,
        to: str = "base",
        camera: str | None = None,
        pixel_sigma: float = 0.0,
        depth_sigma: float | None = None,
    ) -> UncertainPoint:
        """The point of a pixel whose z the camera measured, in metres.

        If the depth was calibrated, its scale and offset are applied, and its noise is the default
        for `depth_sigma`. Otherwise the depth counts as exact.
        """
        calibrated, z = self._result.camera_named(camera), checked_array(depth, (), "depth")
        ray = self._ray(calibrated, pixel, pixel_sigma)
        return self._placed(to, calibrated.name, at_depth(calibrated, ray, float(z), depth_sigma))

    def measured_point(
        self,
        point: ArrayLike,
        *,
        to: str = "base",
        camera: str | None = None,
        depth_sigma: float | None = None,
    ) -> UncertainPoint:
        """A point as a 3D camera gives it in its own frame. Its depth is as in `pixel_at_depth`."""
        calibrated, position = (
            self._result.camera_named(camera),
            checked_array(point, (3,), "point"),
        )
        if calibrated.depth is None and depth_sigma is None:
            return self.point(to, calibrated.name, position)
        focal_length = calibrated.lens.fx if calibrated.lens else 1.0
        across = np.eye(3, 2) * calibrated.lens_noise / focal_length
        ray = Linear(position / (position[2] or 1.0), {"ray noise": across})
        return self._placed(
            to, calibrated.name, at_depth(calibrated, ray, position[2], depth_sigma)
        )

    @staticmethod
    def _ray(camera: CameraResult, pixel: ArrayLike, sigma: float) -> Linear:
        if camera.ray_noise:
            raise InputError(f"{camera.name} measures x, y and z, so it has no pixels.")
        return pixel_ray(camera, checked_array(pixel, (2,), "pixel"), sigma)

    def _placed(self, to: str, source: str, point: Linear) -> UncertainPoint:
        moved = self._links.chain(to, source, self._reported) @ point
        return UncertainPoint(moved.value, covariance_of(self._result, moved.slopes, 3))


def _given(covariance: ArrayLike | None, size: int) -> Array:
    if covariance is None:
        return np.zeros((size, size))
    given = checked_array(covariance, (size, size), "covariance")
    if np.linalg.eigvalsh(given + given.T)[0] < -1e-9 * np.abs(given).max():
        raise InputError("covariance: expected a covariance, but it has a negative variance.")
    return given
