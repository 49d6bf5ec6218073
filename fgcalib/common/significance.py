"""The significance level of every statistical test, in one table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SignificanceLevels:
    """Each is the probability that its test raises a false alarm on sound data."""

    pose_outlier: float = 1e-4
    """For any view of a recording. It is strict, because a dropped view is lost information."""
    board_warp: float = 1e-3
    """Needless shape variables cost accuracy, so a flat board must nearly always stay flat."""
    anisotropy: float = 0.01
    """A false alarm costs a little accuracy, since the covariance is then shrunk strongly."""
    probed_anisotropy: float = 1e-3
    """The same test after the fit has adapted to a trial shape, which inflates its statistic."""
    jump: float = 1e-3
    """For each further frame that is said to have jumped, once a jump is certain."""
    wrong_scale: float = 0.001
    """A false alarm overrides a size that the user measured."""
    clock_drift: float = 1e-3
    """That the clocks of a camera and a robot run at different rates."""
    depth_error: float = 0.001
    """A false alarm sends the user to calibrate a camera that is sound."""
    widening: float = 0.01
    """A false alarm only makes the covariance cautious, so this test may be more sensitive."""
    verification: float = 0.001
    """The check may run every day, and a false alarm stops production."""
    difference: float = 0.01
    """Two results agree if they lie within their joint 99% region."""


SIGNIFICANCE = SignificanceLevels()
