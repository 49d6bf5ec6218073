"""Choosing the length units of pose files.

The fit tells at most the ratio of two files' units. Whether both are metres or both millimetres
only the sizes of things can tell. Where those conflict or are silent, the user is asked.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, invert
from fgcalib.common.messages import millimetres
from fgcalib.data.recording import PoseFile, Reading
from fgcalib.errors import Notice
from fgcalib.initialise.loop import distance_of
from fgcalib.initialise.motion import MIN_VIEWS, rotation_spread
from fgcalib.initialise.refusals import ambiguous_units
from fgcalib.initialise.thresholds import MISFIT, MOTION, PLAUSIBLE
from fgcalib.initialise.trials import Trial
from fgcalib.sensors.mounting import viewing_direction

_CLEAR_TRAVEL = 10.0  # times the noise


class _Option(NamedTuple):
    trial: Trial
    like: Trial
    """A trial whose best fit is this one's in other lengths. Fitting each would take longer."""

    @property
    def growth(self) -> float:
        return self.trial.robot.unit / self.like.robot.unit


def choose_units(trial: Trial, files: Sequence[PoseFile]) -> Trial:
    """The trial in the units that fit and are plausible. Raises if that leaves a choice."""
    if trial.pair.measures == "orientation":
        return trial
    left = plausible_units(trial)
    is_forced = not (trial.scale.is_clear or left[0] is trial or len(_fitting(trial)) > 1)
    if len(left) == 1 and not is_forced:
        return left[0]
    if left[0] is trial and not trial.scale.is_clear:
        # Nothing decides, so the usual reading stays, if it can hardly be wrong.
        has_one_unit = len({reading.unit for reading in trial.readings}) == 1
        is_near = np.abs(trial.readings[0].poses[:, :3, 3]).max() < PLAUSIBLE.tilted_travel[1]
        is_usual = has_one_unit and is_near and all(t.sensor is trial.sensor for t in left)
        if is_usual or _give_one_camera(left):
            return trial
    raise ambiguous_units(files, [(other.readings, other.offsets[0]) for other in left])


def plausible_units(trial: Trial) -> list[Trial]:
    """The trial in each unit that fits, and that no size speaks against, if there is one."""
    options = _fitting(trial)
    if len(options) == 1 or trial.pair.measures == "orientation":
        return [options[0].trial]
    passed = np.array([list(_plausibility(option)) for option in options])
    is_plausible = passed[:, passed.any(axis=0)].all(axis=1)  # a size that none passes is silent
    return [options[n].trial for n in np.flatnonzero(is_plausible | ~is_plausible.any())]


def small_rig_notices(file: PoseFile, reading: Reading) -> list[Notice]:
    """For a file whose unit no known length checks. Centimetres and inches are never inferred."""
    if not _is_assumed(file, reading) or not _stays_near(reading):
        return []
    message = (
        f"{file.name}: in millimetres its positions reach only {millimetres(_reach(reading))}, "
        "and nothing of a known size checks that. If they are centimetres or inches, give "
        "--length-unit cm or --length-unit in. Else give --length-unit mm."
    )
    return [Notice("unit-unchecked", message)]


def assumed_unit_notices(trial: Trial, files: Sequence[PoseFile]) -> list[Notice]:
    """Says what millimetres imply, if no known length checks them, and warns if that is tiny.

    A large rig in centimetres gives the numbers of a small one in millimetres, so nothing decides.
    """
    pair, reading = trial.pair, trial.readings[0]
    # A board has a known size, and so has a sensor whose unit is declared.
    has_unit = not pair.measured or len({other.unit for other in files[-1].readings}) == 1
    is_open = pair.measures == "direction" or (
        pair.measures == "pose" and (pair.free_scale or not has_unit)
    )
    if not is_open or not _is_assumed(files[0], reading):
        return []
    has_lengths = bool(pair.measured) and not pair.free_scale
    is_in_view = (
        has_lengths and not pair.motions and viewing_direction(trial.seen[:, 0]) is not None
    )
    sizes = f"the tool's positions span {millimetres(_extent(reading.poses[:, :3, 3]))}"
    is_tiny = bool(_stays_near(reading))
    if is_in_view and len(loop := trial.loop) >= MIN_VIEWS:
        sizes += f", and the target is {millimetres(loop.distance)} from the camera"
        is_tiny |= bool(
            loop.distance < PLAUSIBLE.usual_distance
            and rotation_spread(loop.robot)[0][0] > MOTION.min_spread  # or the offset is open
            and trial.offsets[0] < PLAUSIBLE.least_usual_on_tool
        )
    flags = "--length-unit {0}" + " --target-length-unit {0}" * has_lengths
    message = (
        f"{files[0].name}: millimetres are assumed, and nothing of a known size checks that. Then "
        f"{sizes}{', which is a very small rig' * is_tiny}. If it is 10 times that, give "
        f"{flags.format('cm')}, or `in` for inches. Else give {flags.format('mm')}."
    )
    return [Notice("unit-unchecked" if is_tiny else "format-inferred", message)]


def _is_assumed(file: PoseFile, reading: Reading) -> bool:
    return len({other.unit for other in file.readings}) > 1 and reading.unit < 1.0


def _reach(reading: Reading) -> float:
    return float(np.abs(reading.poses[:, :3, 3]).max())


def _stays_near(reading: Reading) -> bool:
    return max(_reach(reading), 2.0 * _extent(reading.poses[:, :3, 3])) <= PLAUSIBLE.usual_reach


def _fitting(trial: Trial) -> list[_Option]:
    options, scale = list(trial.in_each_unit()), trial.scale
    if trial.pair.free_scale:
        return [_Option(other, trial) for other, _ in options]
    if scale.is_clear:
        gaps = [abs(np.log(scale.value / growth)) for _, growth in options]
        return [
            _Option(other, trial)
            for (other, _), gap in zip(options, gaps, strict=True)
            if gap < min(gaps) + 1e-6
        ]
    residuals = [scale.residual(growth) for _, growth in options]
    limit = max(3.0 * min(residuals), PLAUSIBLE.agreeing_share * trial.loop.distance)
    return [
        _Option(other, trial if growth == 1.0 else other)
        for (other, growth), residual in zip(options, residuals, strict=True)
        if residual <= limit
    ]


def _plausibility(option: _Option) -> Iterator[bool]:
    """Whether each size is one that rigs have. A size that the data do not show passes."""
    trial, loop, fit = option.trial, option.like.loop, option.like.best_fit
    poses = trial.pair.robot_poses(trial.robot.reports)
    noise = fit.distance * option.growth
    spreads, axes = rotation_spread(poses)
    rider = (fit.x if trial.pair.robot_direction > 0 else fit.z)[:3, 3] * option.growth
    swung = spreads > MOTION.min_spread
    parts, margins = np.abs(axes[swung] @ rider), noise / spreads[swung] / len(poses) ** 0.5
    low, high = PLAUSIBLE.on_tool
    yield bool(np.linalg.norm(parts + margins) >= low)
    yield bool(np.linalg.norm(np.maximum(parts - 2.0 * margins, 0.0)) <= high)

    low, high = PLAUSIBLE.working_distance
    has_target = (
        loop.tells_length
        and not (loop.motions or fit.at_camera)
        and viewing_direction(loop.seen[:, 0]) is not None
    )
    distance = fit.scale * loop.distance
    if loop.measures == "direction":  # the robot's lengths alone tell it
        expected = invert(loop.with_links_of(fit).robot @ fit.x) @ fit.z
        has_target, distance = True, distance_of(expected[:, None])
    yield not has_target or low <= distance * option.growth <= high

    low, high = PLAUSIBLE.tilted_travel
    travel = _extent(poses[:, :3, 3])
    high = high if spreads[0] > PLAUSIBLE.min_tilt else np.inf
    beside_pivot = np.sqrt(3.0 * np.mean(option.like.scale.robot**2)) * option.growth
    is_noise = not option.like.scale.is_clear and travel < _CLEAR_TRAVEL * beside_pivot + 1e-9
    yield bool(is_noise or low <= travel <= high)
    yield bool(np.abs(poses[:, :3, 3]).max() >= PLAUSIBLE.min_reach)


def _extent(positions: Array) -> float:
    return float(np.linalg.norm(np.ptp(positions, axis=0)))


def _give_one_camera(trials: Sequence[Trial]) -> bool:
    """They do if the tool's origin stays still."""
    fit = trials[0].fit
    limit = max(fit.distance, MISFIT.rounding * fit.reach)
    return all(np.linalg.norm((trial.fit.x - fit.x)[:3, 3]) < limit for trial in trials)
