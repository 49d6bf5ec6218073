"""The limits by which the first estimate accepts or refuses a recording."""

from dataclasses import dataclass
from math import radians


@dataclass(frozen=True)
class MotionLimits:
    """What the robot's motion must have to determine a calibration."""

    min_spread: float = radians(0.5)
    """Radians of rotation about each axis. Less is within the errors of a poor robot."""
    min_spread_over_noise: float = 4.0
    """Tilt that is not well above the robot's noise may be that noise."""
    max_planar_tilt: float = radians(3.0)
    """Radians. An uneven floor tilts a mobile base by less; more means that it is not planar."""
    min_planar_travel: float = 0.005
    """Metres, beside turning about one line. Less is within the errors of a poor robot."""
    unexplained_turning: float = radians(15.0)
    """Radians that a camera sees while the tool does not turn. A marker's flips make less."""
    min_strong_views: int = 8
    """A pair with fewer views is too weak to refuse a rig that other pairs determine."""
    min_strong_spread: float = radians(4.0)
    """So is one whose robot poses swing a direction by less."""
    same_orientation: float = radians(2.0)
    """Views that differ by less only translate. A first lens makes about so much."""
    odometry_turning: float = radians(20.0)
    """The closed form joins odometry's steps until they turn so far, to rise above their noise."""
    clear_turn: float = radians(10.0)
    """A camera that sees more within seconds has turned, if that is also far above its noise."""
    certain_turn: float = radians(20.0)
    """It must see so much before odometry is refused that fits in the typical view."""
    missed_turn: float = 1.0 / 3.0
    """Odometry that reports less than this share of such a turn has missed it."""
    max_missed_share: float = 0.2
    """Of those turns. Wheels slip less often, so with more the odometry is refused."""
    min_missed_turns: int = 3
    """Fewer may be slips, however few turns there are."""


@dataclass(frozen=True)
class MisfitLimits:
    """For the hand-eye equation. A misfit is radians plus metres per metre of working distance."""

    inconsistent: float = 0.15
    """A typical misfit that no noise explains."""
    inconsistent_motion: float = 0.5
    """Likewise for odometry's positions, as a share of the motion's length."""
    outlier_ratio: float = 5.0
    """Times the typical misfit. Views within it are left for the graph to judge."""
    min_outlier: float = 0.03
    """So are views within this, since the closed form is itself rough."""
    good: float = 0.004
    """What a sound arm with a board reaches. No other reading of the files is then tried."""
    rounding: float = 0.001
    """What rounded numbers in a pose file can cause. Smaller differences decide nothing."""
    rough_disagreement: float = 2e-4
    """With more, the rough fit of many readings at once may have missed the right one."""
    equally_good: float = 2.0
    """Readings whose disagreements are within this ratio fit equally well."""
    clearly_better: float = 2.5
    """Another reading must disagree this many times less to contradict a declared one."""
    chance_evidence: float = 8.0
    """A log likelihood ratio. With few views, a wrong reading can gain so much by chance."""
    min_halved_views: int = 16
    """With fewer, half of the views can agree by chance."""
    min_agreeing_share: float = 0.4
    """Of the views. A smaller group that agrees may be chance, or a still stretch."""
    out_of_step_share: float = 0.01
    """Of the robot's rotation. Views that are out of step have a misfit in proportion to it."""
    other_unit_scale: float = 2.5
    """A scale further from 1 than this is another unit, such as inches for centimetres."""
    max_scale_error: float = 0.1
    """Printers scale a page by less. A larger error is a wrong input, and is refused."""
    min_scale_views: int = 8
    """Fewer views give too rough a distance for that refusal, so the graph judges instead."""
    paired_ratio: float = 4.0
    """Times the typical misfit: within it, a view fits a robot pose."""
    min_paired: float = 0.005
    """So it does within this, however good the typical view is."""
    max_other_pairing: float = 0.05
    """Another pairing of views and poses is named only if it fits this well."""
    max_out_of_step_share: float = 1.0 / 3.0
    """Of the views. If more are out of step, the user gains by putting them in order."""


@dataclass(frozen=True)
class SearchLimits:
    """For loops without a closed form. A share is of how much their views differ."""

    min_point_views: int = 5
    """Of a single point. Four would fit a wrong pose, or a wrong pairing, almost exactly."""
    doubtful_share: float = 0.02
    """With a larger misfit, the usual mistakes are tried."""
    hopeless_share: float = 0.25
    """A larger misfit leaves too much of the motion unexplained to be noise."""
    good_step: float = 0.05
    """The misfit of a base's steps, past which mistakes are tried. Worn wheels make less."""
    slip: float = 0.2
    """One step's misfit that is a reset or a slip. Few steps could not show that in the graph."""
    rival_angle: float = radians(20.0)
    """Two poses of a camera that fit equally and are further apart are different solutions."""
    held_swing: float = radians(4.0)
    """A declared offset is held if its direction is swung by less. A floor's bumps are."""
    least_effect: float = 5e-4
    """Of a turn on the views. Less is a travel of a thousandth of the working distance."""


@dataclass(frozen=True)
class ScaleLimits:
    """When the robot's travel tells a sensor's scale."""

    min_agreement: float = 0.7
    """The correlation of the two travels. With less, noise outweighs the travel."""
    max_margin: float = 0.7
    """Of the scale's logarithm. That is a factor of two."""
    max_robot_angle: float = radians(0.5)
    """A robot's rotations err by less. A larger gap between rotations is the sensor's."""
    min_travel_ratio: float = 2.0
    """Over what the errors of the robot's rotations would make of a turn about one point."""


@dataclass(frozen=True)
class PlausibleLengths:
    """In metres. A range whose ends are about 1,000 times apart tells metres from millimetres."""

    on_tool: tuple[float, float] = (0.005, 10.0)
    """From the tool's origin to what rides on it. The upper end is a bus or a boat."""
    usual_on_tool: float = 0.3
    """Past it, a reading that fits as well and puts the camera nearer is worth a warning."""
    working_distance: tuple[float, float] = (0.01, 30.0)
    """To a target that stays in front of the camera: from an endoscope to a hall."""
    tilted_travel: tuple[float, float] = (0.005, 20.0)
    """Of a tool that tilts, as on an arm or a gantry. A vehicle may travel any distance."""
    min_tilt: float = radians(6.0)
    """Roads tilt a vehicle by less."""
    min_reach: float = 0.005
    """From the base's origin to the tool's. It has no upper end, because an origin may be far."""
    usual_reach: float = 0.2
    """Few robots stay so near their origin and travel under half of it. Centimetres would."""
    usual_distance: float = 0.2
    """Few rigs have their target nearer while they also fall below the next."""
    least_usual_on_tool: float = 0.025
    """A camera's housing or a marker's holder is larger."""
    agreeing_share: float = 0.02
    """Of the working distance. Units that leave a smaller gap are not ruled out by the fit."""


@dataclass(frozen=True)
class ClockLimits:
    """For the search for a clock offset. A gain is the log of how much better angles match."""

    min_gain: float = 0.35
    """Per pair of samples, over a typical offset. Unrelated motions reach about 0.2."""
    clear_gain: float = 1.5
    """With less, other readings of the files' angles are tried too."""
    rival_share: float = 0.75
    """Of the best peak's gain. Peaks above it are told apart by the whole poses."""
    whole_cover: float = 0.9
    """Of the most views that any peak places on the robot's log. A peak with fewer is doubtful."""
    search_radius: float = 0.5
    """Seconds to either side of an offset that the user gives."""


MOTION = MotionLimits()
MISFIT = MisfitLimits()
SEARCH = SearchLimits()
SCALE = ScaleLimits()
PLAUSIBLE = PlausibleLengths()
CLOCK = ClockLimits()
