"""A target of a stored result, as a part of the graph again."""

from dataclasses import replace

import numpy as np

from fgcalib.data.result import Quantity, TargetResult
from fgcalib.graph.keys import Key
from fgcalib.graph.stored import Stored
from fgcalib.graph.target import TargetModel
from fgcalib.targets.shape import board_shape
from fgcalib.targets.thresholds import TARGETS


def restore_pose(stored: Stored, target: TargetModel, found: TargetResult) -> None:
    stored.add(Key.TARGET(target.index), f"target:{found.name}", found.parent_from_target)
    if target.is_point and found.parent == "tool":
        stored.hold(Key.TARGET(target.index), found.unestimated_axes)


def restored_shape(stored: Stored, target: TargetModel, found: TargetResult) -> TargetModel:
    """The target with the size and the bend that were `found` for the same board."""
    if not (target.board and found.shape and found.board == target.board.spec):
        return target
    modes, scale = found.shape.coefficients, found.shape.scale or Quantity(1.0, 0.0)
    # Its prior is within the result's. Here it only tells which part of that is a floor.
    spread = max(TARGETS.print_error, scale.sigma, abs(scale.value - 1.0))
    shape = board_shape(
        target.board.points, scale="scale" in modes, warp="twist" in modes, scale_sigma=spread
    )
    coefficients = np.array([modes[name] for name in shape.names])
    stored.add(Key.SHAPE(target.index), f"shape:{found.name}", coefficients)
    return replace(target, shape=shape)
