"""GTSAM factors and lens models for hand-eye calibration, usable in any graph.

They need only numpy and gtsam. docs/downstream.md has an example.
"""

from .chain import Chain
from .depth import depth_factor
from .lenses import LENSES, Lens
from .measurement import PoseModel, floor_factor, point_factor, pose_factor
from .residual import residual_factor, residual_slopes
from .track import track_factor
from .view import KnownPoints, view_factor, view_factors

__all__ = [
    "LENSES",
    "Chain",
    "KnownPoints",
    "Lens",
    "PoseModel",
    "depth_factor",
    "floor_factor",
    "point_factor",
    "pose_factor",
    "residual_factor",
    "residual_slopes",
    "track_factor",
    "view_factor",
    "view_factors",
]
