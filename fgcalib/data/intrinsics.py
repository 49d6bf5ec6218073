"""A camera's interior: a lens model with its numbers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.errors import InputError

if TYPE_CHECKING:
    from fgcalib.factors import Lens


def lens_named(model: str) -> Lens:
    from fgcalib.factors import LENSES  # it loads gtsam, which reading and detection do not need

    if model not in LENSES:
        raise InputError(f"Unknown lens model {model!r}. Use one of: {', '.join(LENSES)}.")
    return LENSES[model]


@dataclass(frozen=True)
class Intrinsics:
    """Intrinsics in pixels, with pixel centres at integers."""

    model: str
    """pinhole, opencv5, opencv8, fisheye, division or polynomial."""
    width: int
    """Of the images that these numbers belong to; 0 if unknown."""
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()
    """The model's coefficients, in the order of docs/conventions.md."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "distortion", tuple(map(float, np.ravel(self.distortion))))
        names = lens_named(self.model).distortion_names
        if len(self.distortion) != len(names):
            raise InputError(
                f"The lens model {self.model} takes {len(names)} distortion coefficients "
                f"({' '.join(names) or 'none'}), but {len(self.distortion)} came."
            )
        if not np.isfinite(self.parameters).all() or min(self.fx, self.fy) <= 0:
            raise InputError(
                "Intrinsics must be finite, with positive focal lengths in pixels, "
                f"but fx fy cx cy and the distortion are {self.parameters.tolist()}."
            )

    @property
    def lens(self) -> Lens:
        return lens_named(self.model)

    @property
    def parameters(self) -> Array:
        """``[fx, fy, cx, cy, *distortion]``."""
        return np.array([self.fx, self.fy, self.cx, self.cy, *self.distortion], float)

    @property
    def camera_matrix(self) -> Array:
        return np.array([[self.fx, 0.0, self.cx], [0.0, self.fy, self.cy], [0.0, 0.0, 1.0]])

    def with_parameters(self, parameters: Array) -> Intrinsics:
        fx, fy, cx, cy, *distortion = parameters.tolist()
        return replace(self, fx=fx, fy=fy, cx=cx, cy=cy, distortion=tuple(distortion))

    def project(self, points: Array) -> Array:
        """Pixels (N, 2) of camera-frame points (N, 3)."""
        return self.lens.project(np.asarray(points, float), self.parameters)

    def project_with_motion(self, points: Array) -> tuple[Array, Array]:
        """`project`, and the (2N, 6) derivative by a small motion in the camera frame."""
        projection = self.lens.project_with_jacobians(points, self.parameters)
        by_point = projection.d_point.T
        by_motion = np.concatenate([np.cross(points[:, None], by_point), by_point], axis=2)
        return projection.pixels.T, by_motion.reshape(-1, 6)

    def unproject(self, pixels: Array) -> Array:
        """Camera-frame rays (N, 3) with z = 1 through pixels (N, 2)."""
        return self.lens.unproject(np.asarray(pixels, float), self.parameters)

    def row_shares(self, pixels: Array) -> Array:
        """(N, 1): from -0.5 in the image's first row to 0.5 in its last."""
        return pixels[:, 1:] / (self.height - 1) - 0.5
