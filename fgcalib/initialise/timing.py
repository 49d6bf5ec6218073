"""Views and robot poses on different clocks: the offset, and the robot's pose at each view."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fgcalib.common.geometry import Array, invert, rotation_angle
from fgcalib.common.messages import counted
from fgcalib.data.recording import Recording, reported_poses
from fgcalib.errors import InputError, Notice, UndeterminedError
from fgcalib.initialise.candidates import PoseCandidates
from fgcalib.initialise.thresholds import MOTION
from fgcalib.robot.clock import VELOCITY_WINDOW, Clock, SampledStation
from fgcalib.robot.trajectory import Trajectory, increasing

# Neighbouring samples have similar errors, so more of them add time and no information.
_MAX_SAMPLES = 400
_MAX_MOTIONS = 120
_SPEED_WINDOW = 0.2  # seconds
_MIN_SAMPLES = 10
_MAX_GRID = 2_000_000


@dataclass(frozen=True, eq=False)
class Timing:
    recording: Recording
    """With each chosen view at the nearest robot sample, which suffices to settle conventions."""
    offsets: Mapping[int, float]
    timed: list[int]
    skipped: Mapping[int, Notice]


def _trajectory(recording: Recording) -> Trajectory:
    times = np.array([station.time for station in recording.stations], float)
    if np.isnan(times).any() or len(np.unique(times)) < _MIN_SAMPLES:
        raise InputError(
            "Views without a station are placed by their time, so the robot poses need "
            f"timestamps, at least {_MIN_SAMPLES} different ones."
        )
    return Trajectory(times, reported_poses(recording))


def pair_by_time(recording: Recording, by_view: Mapping[int, PoseCandidates]) -> Timing | None:
    """Find the coarse offsets and choose views. None if every view has its station."""
    timed = [index for index, view in enumerate(recording.views) if view.station is None]
    if not timed:
        return None
    robot = _trajectory(recording)
    offsets: dict[int, float] = {}
    views, skipped = list(recording.views), {}
    disordered = int(np.count_nonzero(np.diff([s.time or 0.0 for s in recording.stations]) <= 0))
    for camera in sorted({views[index].camera for index in timed}):
        indices = np.array([i for i in timed if views[i].camera == camera and i in by_view], int)
        times = np.array([views[index].time for index in indices], float)
        poses = np.array([by_view[index].poses[0] for index in indices])
        disordered += int(np.count_nonzero(np.diff(times) <= 0))
        offsets[camera] = _coarse_offset(robot, times, poses, recording.cameras[camera].name)
        moments, margin = times + offsets[camera], 2.0 * VELOCITY_WINDOW
        covered = robot.covers(moments - margin, moments + margin)
        usable = [number for number in increasing(times) if covered[number]]
        limit = _MAX_MOTIONS if recording.cameras[camera].drifts else _MAX_SAMPLES
        chosen = set(usable[:: max(-(-len(usable) // limit), 1)])
        for number, station in enumerate(robot.nearest(moments).tolist()):
            index = int(indices[number])
            if number in chosen:
                views[index] = replace(views[index], station=station)
            elif covered[number]:
                skipped[index] = Notice("thinned", "its neighbours in time stand for it")
            else:
                skipped[index] = Notice("no-robot-pose", "the robot's trajectory has a gap there")
    recording = replace(recording, views=views)
    if disordered:
        message = (
            f"{counted(disordered, 'timestamp')} did not increase. The samples were put in order "
            "of time, and of equal timestamps the first was kept."
        )
        recording = recording.with_warnings(Notice("timestamps-reordered", message))
    return Timing(recording, offsets, timed, skipped)


def resample(recording: Recording, timing: Timing) -> tuple[Recording, Clock, Mapping[int, Notice]]:
    """Give each timed view a station of its own, interpolated at its time."""
    robot = _trajectory(recording)
    views = list(recording.views)
    stations = list(recording.stations) if len(timing.timed) < len(views) else []
    moments = np.array(
        [(views[i].time or 0.0) + timing.offsets[views[i].camera] for i in timing.timed]
    )
    for index, moment, pose in zip(timing.timed, moments.tolist(), robot.at(moments), strict=True):
        views[index] = replace(views[index], station=len(stations))
        stations.append(SampledStation(pose, time=moment, camera=views[index].camera))
    resampled = replace(recording, stations=stations, views=views, robot_pose_file=None)
    return resampled, Clock(robot, timing.offsets), timing.skipped


def _coarse_offset(robot: Trajectory, times: Array, poses: Array, name: str) -> float:
    """Where the two angular speeds, which no mounting changes, correlate best."""
    if len(np.unique(times)) < _MIN_SAMPLES:
        raise UndeterminedError(
            f"{name}: {counted(len(times), 'timestamped pose')} cannot determine a clock offset. "
            "Record 20 seconds or more of varied motion.",
            code="too-few-views",
        )
    sensor = Trajectory(times, poses)
    window = max(_SPEED_WINDOW, 2.0 * sensor.interval, 2.0 * robot.interval)
    step = window / 20.0
    (speeds, valid), (sensor_speeds, sensor_valid) = (
        _speeds(t, window, step) for t in (robot, sensor)
    )

    def correlate(first: Array, second: Array) -> Array:
        size = len(first) + len(second) - 1
        return np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second[::-1], size), size)

    # Pearson's correlation at every lag, over the samples that both sides have there.
    overlap = np.maximum(correlate(valid, sensor_valid), 1.0)
    mean, sensor_mean = (
        correlate(speeds, sensor_valid) / overlap,
        correlate(valid, sensor_speeds) / overlap,
    )
    variance = correlate(speeds**2, sensor_valid) / overlap - mean**2
    sensor_variance = correlate(valid, sensor_speeds**2) / overlap - sensor_mean**2
    covariance = correlate(speeds, sensor_speeds) / overlap - mean * sensor_mean
    correlation = covariance / np.sqrt(np.maximum(variance * sensor_variance, 1e-16))
    correlation[overlap < 0.4 * overlap.max()] = 0.0
    # Among the peaks of a repeating motion, the longest overlap is the likeliest.
    best = int(np.argmax(correlation + 0.02 * overlap / overlap.max()))
    if correlation[best] < MOTION.min_speed_correlation:
        raise UndeterminedError(
            f"{name}: its rate of turning matches the robot's at no clock offset (the best "
            f"correlation is {correlation[best]:.2f}). Check that both files cover the same "
            "motion with times in seconds, and that the tool turns at a varying rate.",
            code="no-clock-offset",
        )
    return float(robot.times[0] - sensor.times[0] + (best - len(sensor_speeds) + 1) * step)


def _speeds(trajectory: Trajectory, window: float, step: float) -> tuple[Array, Array]:
    """Angular speeds on a grid from the trajectory's start, and 1 where they are known."""
    span = trajectory.times[-1] - trajectory.times[0]
    if span / step > _MAX_GRID:
        raise InputError(
            f"The timestamps span {span:.3g} s with a sample every {trajectory.interval:.3g} s. "
            "Remove the rows with wrong times, such as 0."
        )
    grid = trajectory.times[0] + np.arange(0.0, span, step)
    speeds = rotation_angle(invert(trajectory.at(grid)) @ trajectory.at(grid + window)) / window
    valid = trajectory.covers(grid, grid + window).astype(float)
    # A tracker's flips would otherwise outweigh the motion.
    return np.minimum(speeds, np.quantile(speeds, 0.95)) * valid, valid
