"""Checking a target as it was declared."""

from dataclasses import replace

from fgcalib.data.checks import checked_array, checked_covariance, checked_prior
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import Recording, Target
from fgcalib.errors import InputError


def check_target_suits(recording: Recording, tree: FrameTree, target: Target) -> None:
    if target.is_point and (
        tree.numbers("odometry") or recording.orientation_only or target.point_sigma
    ):
        raise InputError(
            f"{target.name} is a single point, which cannot serve with odometry, "
            "--orientation-only or --point-sigma. Use a board or a marker."
        )


def checked_target(target: Target) -> Target:
    sigmas = [point.sigma for point in target.surveyed_points] + [
        bar.sigma for bar in target.scale_bars
    ]
    if not all(
        sigma > 0 for sigma in (*sigmas, 1.0 if target.point_sigma is None else target.point_sigma)
    ):
        raise InputError(f"{target.name}: every sigma must be a positive length.")
    if target.scale_bars and target.board and not target.point_sigma:
        raise InputError(f"{target.name}: scale bars need free points: a scene, or --point-sigma.")
    points = [
        replace(
            point,
            in_target=checked_array(point.in_target, (3,), f"a surveyed point of {target.name}"),
            in_parent=checked_array(point.in_parent, (3,), f"a surveyed point of {target.name}"),
            covariance=None
            if point.covariance is None
            else checked_covariance(point.covariance, 3, f"a surveyed point of {target.name}"),
        )
        for point in target.surveyed_points
    ]
    return replace(target, prior=checked_prior(target.prior, target.name), surveyed_points=points)
