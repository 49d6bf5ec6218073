"""Views and robot poses on different clocks: the offset, and the robot's pose at each view."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.common.messages import counted, listing
from fgcalib.data.recording import Recording, reported_poses
from fgcalib.errors import CalibrationError, InputError, Notice, UndeterminedError
from fgcalib.graph.sensor import PoseCandidates
from fgcalib.initialise.clock_search import Peak, find_peaks
from fgcalib.initialise.pairs import across_drift, pairs_of
from fgcalib.initialise.pose_files import allowed_trials, files_of
from fgcalib.initialise.thresholds import CLOCK, MISFIT
from fgcalib.initialise.trials import leader, turning_differently, winners
from fgcalib.robot.clock import VELOCITY_WINDOW, Clock, SampledStation
from fgcalib.robot.trajectory import Trajectory, increasing

# Neighbouring samples have similar errors, so more of them add time and no information.
_MAX_SAMPLES = 400
_MAX_MOTIONS = 120
_TRIED_SAMPLES = 60
_TRIED_READINGS = 5
_MIN_SAMPLES = 10


@dataclass(frozen=True, eq=False)
class Timing:
    recording: Recording
    """With each chosen view at the nearest robot sample, which suffices to settle conventions."""
    peaks: Mapping[int, Peak]
    """By camera."""
    timed: list[int]
    skipped: Mapping[int, Notice]

    @property
    def offsets(self) -> dict[int, float]:
        return {camera: peak.offset for camera, peak in self.peaks.items()}


def _trajectory(recording: Recording) -> Trajectory:
    if any(link.kind != "fixed" for link in recording.links):
        raise InputError(
            "With several reported links, views are paired with their poses by order, not by time. "
            "Give one row of each file for each view, and --pairing order."
        )
    times = np.array([station.time for station in recording.stations], float)
    is_seen = np.array([not station.lost for station in recording.stations])
    if np.isnan(times).any() or len(np.unique(times[is_seen])) < _MIN_SAMPLES:
        raise InputError(
            "Views without a station are placed by their time, so the robot poses need "
            f"timestamps, at least {_MIN_SAMPLES} different ones."
        )
    return Trajectory(times, reported_poses(recording), is_seen)


def pair_by_time(recording: Recording, by_view: Mapping[int, PoseCandidates]) -> Timing | None:
    """Find the coarse offsets and choose views. None if every view has its station."""
    timed = [index for index, view in enumerate(recording.views) if view.station is None]
    if not timed:
        return None
    robot = _trajectory(recording)
    peaks: dict[int, Peak] = {}
    skipped: dict[int, Notice] = {}
    disordered = int(np.count_nonzero(np.diff([s.time or 0.0 for s in recording.stations]) <= 0))
    for camera in sorted({recording.views[index].camera for index in timed}):
        peaks[camera] = _best_offset(recording, robot, by_view, camera)
        indices, times = _samples_of(recording, by_view, camera)
        disordered += int(np.count_nonzero(np.diff(times) <= 0))
        drifts = recording.cameras[camera].drifts or recording.robot_odometry
        limit = _MAX_MOTIONS if drifts else _MAX_SAMPLES
        recording, left = _paired(recording, robot, indices, times + peaks[camera].offset, limit)
        skipped |= left
    if disordered:
        message = (
            f"{counted(disordered, 'timestamp')} did not increase. The samples were put in order "
            "of time, and of equal timestamps the first was kept."
        )
        recording = recording.with_warnings(Notice("timestamps-reordered", message))
    return Timing(recording, peaks, timed, skipped)


def _samples_of(
    recording: Recording, by_view: Mapping[int, PoseCandidates], camera: int
) -> tuple[list[int], Array]:
    """A camera's views that have no station yet, and their times."""
    views = recording.views
    indices = [n for n in sorted(by_view) if views[n].camera == camera and views[n].station is None]
    return indices, np.array([views[index].time for index in indices], float)


def _paired(
    recording: Recording, robot: Trajectory, indices: list[int], moments: Array, limit: int
) -> tuple[Recording, dict[int, Notice]]:
    """With up to `limit` of these views at their nearest stations, and why the others are not."""
    margin = 2.0 * VELOCITY_WINDOW
    covered = robot.covers(moments - margin, moments + margin)
    nearest = robot.nearest(moments)
    # The velocity needs samples on both sides, which says nothing against the recording.
    is_near = np.abs([recording.stations[n].time or 0.0 for n in nearest] - moments) <= margin
    usable = [number for number in increasing(moments).tolist() if covered[number]]
    chosen = set(usable[:: max(-(-len(usable) // limit), 1)])
    views, skipped = list(recording.views), {}
    for number, station in enumerate(nearest.tolist()):
        index = indices[number]
        if number in chosen:
            views[index] = replace(views[index], station=station)
        elif covered[number] or is_near[number]:
            skipped[index] = Notice("thinned", "its neighbours in time stand for it")
        else:
            reason = "the robot's trajectory ends or has a gap there"
            skipped[index] = Notice("no-robot-pose", reason)
    return replace(recording, views=views), skipped


def resample(recording: Recording, timing: Timing) -> tuple[Recording, Clock, Mapping[int, Notice]]:
    """Give each timed view a station of its own, interpolated at its time."""
    robot = _trajectory(recording)
    views, offsets = list(recording.views), timing.offsets
    stations = list(recording.stations) if len(timing.timed) < len(views) else []
    moments = np.array([(views[i].time or 0.0) + offsets[views[i].camera] for i in timing.timed])
    samples = list(zip(timing.timed, moments.tolist(), robot.at(moments), strict=True))
    if recording.robot_odometry:  # its stations are chained in their order
        samples.sort(key=lambda sample: sample[1])
    for index, moment, pose in samples:
        views[index] = replace(views[index], station=len(stations))
        stations.append(SampledStation(pose, time=moment, camera=views[index].camera))
    resampled = replace(recording, stations=stations, views=views, robot_pose_file=None)
    return resampled, Clock(robot, offsets), timing.skipped


def _best_offset(
    recording: Recording, robot: Trajectory, by_view: Mapping[int, PoseCandidates], camera: int
) -> Peak:
    """Of the peaks, the one at which the whole poses fit best."""
    name, given = recording.cameras[camera].name, recording.cameras[camera].clock_offset
    indices, times = _samples_of(recording, by_view, camera)
    poses = np.array([by_view[index].poses[0] for index in indices])
    if len(np.unique(times)) < _MIN_SAMPLES:
        if given is not None:
            return Peak(given, np.inf)
        raise UndeterminedError(
            f"{name}: {counted(len(times), 'timestamped pose')} cannot determine a clock offset. "
            "Record 20 seconds or more of varied motion, or give --clock-offset.",
            code="too-few-views",
        )
    peaks = find_peaks(robot, Trajectory(times, poses), given)
    if not peaks:
        raise UndeterminedError(
            f"{name}: its poses and the robot's cover no common time"
            f"{'' if given is None else f' at a clock offset of {given:g} s'}. Check that both "
            "files have times in seconds, and that --clock-offset is robot time minus camera time.",
            code="no-clock-offset",
        )
    if peaks[0].gain < CLOCK.clear_gain and len(others := _other_angles(recording, camera)) > 1:
        # The first reading of the angles may be the wrong one.
        found = [
            find_peaks(
                Trajectory(robot.times, ours[robot.samples]), Trajectory(times, theirs), given
            )
            for ours, theirs in others[1:]
        ]
        peaks += max(found, key=lambda more: more[0].gain)[:2]
    if given is not None and peaks[0].gain < CLOCK.min_gain:
        return Peak(given, np.inf)

    def disagreement(peak: Peak) -> float:
        paired = _paired(recording, robot, indices, times + peak.offset, _TRIED_SAMPLES)[0]
        pairs = [
            pair
            for pair in across_drift(paired, pairs_of(paired, by_view))
            if pair.camera == camera and pair.reported
        ]
        if not pairs or len(pairs[0].views) < _MIN_SAMPLES:
            return np.inf
        trials = allowed_trials(paired, pairs[0], files_of(paired, pairs[0]))
        return leader(winners(trials)).disagreement

    if len(peaks) == 1:
        return peaks[0]
    scores = np.array([disagreement(peak) for peak in peaks])
    return peaks[int(np.argmax(scores <= MISFIT.equally_good * scores.min()))]


def _other_angles(recording: Recording, camera: int) -> list[tuple[Array, Array]]:
    """The robot's and the sensor's poses, in the usual readings that turn differently."""
    if not recording.robot_pose_file or camera not in recording.target_pose_files:
        return []
    files = recording.robot_pose_file, recording.target_pose_files[camera]
    ours, theirs = (turning_differently(file.readings)[:_TRIED_READINGS] for file in files)
    return list(product(ours, theirs))


@contextmanager
def naming_offsets(timing: Timing | None) -> Iterator[None]:
    """Add the clock offsets to a refusal, because a wrong one can be its cause."""
    try:
        yield
    except CalibrationError as error:
        if timing is None:
            raise
        names = [camera.name for camera in timing.recording.cameras]
        for camera, peak in timing.peaks.items():
            if peak.gain < CLOCK.min_gain and error.code == "inconsistent-poses":
                raise UndeterminedError(
                    f"{names[camera]}: its turning matches the robot's at no clock offset. The "
                    f"best one, {peak.offset:.3f} s, does not fit. Check that both files cover the "
                    "same motion with times in seconds, and that the tool turns at a varying rate. "
                    "If you know the offset, give --clock-offset.",
                    code="no-clock-offset",
                ) from None
        offsets = listing(f"{peak.offset:.3f} s for {names[n]}" for n, peak in timing.peaks.items())
        separator = "\n" if "\n" in str(error) else " "
        raise type(error)(
            f"{error}{separator}The poses were paired at a clock offset of {offsets} (robot time "
            "minus camera time). If that is wrong, give --clock-offset.",
            code=error.code,
        ) from None
