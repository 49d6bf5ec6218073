"""The ways in which a board may differ from its drawing."""

from collections.abc import Mapping

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.graph.target import Shape


def board_radius(points: Array) -> float:
    return float(np.linalg.norm(points - points.mean(axis=0), axis=1).max())


def board_shape(points: Array, *, scale: bool, warp: bool, scale_sigma: float = 0.2) -> Shape:
    """A board's smooth departures from its drawing, each in metres at the board's rim.

    `scale` is the print's size. `warp` is a flat board's stretch, shear and bending.
    """
    radius = board_radius(points)
    x, y, z = ((points - points.mean(axis=0)) / radius).T
    zero = np.zeros(len(points))
    modes = {"scale": ((x, y, z), scale_sigma)} if scale else {}
    if warp:
        modes |= {"stretch": ((x, -y, zero), 0.005), "shear": ((y, x, zero), 0.005)}
        tilts = np.linalg.qr(np.column_stack([zero + 1.0, x, y]))[0]
        for name, bend in {"bend_x": x * x, "bend_y": y * y, "twist": x * y}.items():
            # Without its best-fitting plane, bending leaves the target frame where it is.
            modes[name] = ((zero, zero, bend - tilts @ (tilts.T @ bend)), 0.01)
    return Shape(
        tuple(modes),
        np.array([np.column_stack(mode) for mode, _ in modes.values()]),
        radius * np.array([share for _, share in modes.values()]),
    )


def deformed_points(points: Array, coefficients: Mapping[str, float]) -> Array:
    """A board's points with the deformations that a result names."""
    shape = board_shape(points, scale=True, warp=True)
    return points + np.tensordot(
        [coefficients.get(name, 0.0) for name in shape.names], shape.basis, 1
    )
