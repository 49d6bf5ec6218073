"""The floor: the part of a camera's uncertainty that no further view of this kind reduces."""

from fgcalib.assess.thresholds import WARNINGS
from fgcalib.common.statistics import REGION_95, worst_direction
from fgcalib.data.result import CameraResult, Result

FLOOR_ADVICE = (
    "Most of it is the robot's systematic error, which looks like a shifted tool or base frame. It "
    "cancels where this robot works near these poses. To reduce it, move the arm through more of "
    "its range, calibrate the robot, or give a surveyed point or a prior. If the board's size is "
    "not well checked, measure it and give --trust-scale."
)


def floor_reach(camera: CameraResult, part: slice) -> float:
    """How far the 95% region of the rotation or the position would reach with endless views."""
    if camera.repeatability is None:
        return 0.0
    return REGION_95 * worst_direction((camera.covariance - camera.repeatability)[part, part])[0]


def is_at_floor(result: Result, camera: CameraResult, part: slice) -> bool:
    """Whether endless views would hardly shrink the 95% region.

    Without a correction the floor is only an allowance, which more views may rule out.
    """
    reach = REGION_95 * worst_direction(camera.covariance[part, part])[0]
    return result.has_correction and floor_reach(camera, part) > WARNINGS.floor_share * reach
