"""Views and robot poses on different clocks: the offset, and the robot's pose at each view."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from fgcalib.common.geometry import Array, Indices, pose_difference
from fgcalib.common.messages import counted, listing
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import Recording
from fgcalib.errors import CalibrationError, Notice, UndeterminedError
from fgcalib.graph.sensor import PoseCandidates
from fgcalib.initialise.clock_search import Peak, find_peaks
from fgcalib.initialise.pairs import across_drift, pairs_of
from fgcalib.initialise.pose_files import allowed_trials, files_of
from fgcalib.initialise.sampling import MIN_SAMPLES, carrying_motion, link_trajectories
from fgcalib.initialise.thresholds import CLOCK, MISFIT
from fgcalib.initialise.trials import leader, turning_differently, winners
from fgcalib.robot.trajectory import VELOCITY_WINDOW, Trajectory

# Neighbouring samples have similar errors, so more of them add time and no information.
_MAX_SAMPLES = 400
_MAX_MOTIONS = 120
_MIN_IMAGES, _IMAGE_RATE = 120, 1.5  # a long run gets so many a second
_TRIED_SAMPLES = 60
_TRIED_READINGS = 5
_THINNED = Notice("thinned", "its neighbours in time stand for it")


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


def pair_by_time(recording: Recording, by_view: Mapping[int, PoseCandidates]) -> Timing | None:
    """Find the coarse offsets and choose views. None if every view has its station."""
    timed = [index for index, view in enumerate(recording.views) if view.station is None]
    if not timed:
        return None
    links = link_trajectories(recording)
    peaks: dict[int, Peak] = {}
    skipped: dict[int, Notice] = {}
    disordered = int(np.count_nonzero(np.diff([s.time or 0.0 for s in recording.stations]) <= 0))
    for camera in sorted({recording.views[index].camera for index in timed}):
        indices, times = _samples_of(recording, by_view, camera)
        targets = np.array([recording.views[index].target for index in indices], np.intp)
        parents = [recording.targets[target].parent for target in targets.tolist()] or ["base"]
        moved = max(sorted(set(parents)), key=parents.count)
        robot = carrying_motion(recording, links, recording.cameras[camera].parent, moved)
        peaks[camera] = _best_offset(recording, robot, by_view, camera, moved)
        for target in set(targets.tolist()):
            disordered += int(np.count_nonzero(np.diff(times[targets == target]) <= 0))
        limit = _most_frames(recording, indices, times)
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


def _most_frames(recording: Recording, indices: list[int], times: Array) -> int:
    if not indices:
        return 1
    if recording.is_scene(recording.views[indices[0]]):
        return _MAX_SAMPLES
    if recording.views[indices[0]].pixels is not None:
        return int(np.clip(_IMAGE_RATE * np.ptp(times), _MIN_IMAGES, _MAX_SAMPLES))
    drifts = recording.cameras[recording.views[indices[0]].camera].drifts
    return _MAX_MOTIONS if drifts or FrameTree.of(recording).numbers("odometry") else _MAX_SAMPLES


def _spread(robot: Trajectory, moments: Array, limit: int, *, averages: bool) -> Indices:
    """Up to `limit` of these ascending moments.

    A sensor whose noise `averages` gains from each. An image at an unchanged pose only repeats the
    robot's error, so images are spread along the path, and a rest gets one.
    """
    if averages or len(moments) < 2:
        return np.arange(len(moments))[:: max(-(-len(moments) // limit), 1)]
    poses = robot.at(moments)
    steps = np.linalg.norm(pose_difference(poses[:-1], poses[1:]).reshape(-1, 2, 3), axis=2)
    path = np.cumsum([0.0, *(steps / (steps.sum(axis=0) + 1e-9)).sum(axis=1)])
    return np.unique(np.floor(path / (path[-1] + 1e-9) * limit), return_index=True)[1]


def _paired(
    recording: Recording, robot: Trajectory, indices: list[int], moments: Array, limit: int
) -> tuple[Recording, dict[int, Notice]]:
    """With the views of up to `limit` frames at their nearest stations, and why others are not."""
    margin = 2.0 * VELOCITY_WINDOW
    covered = robot.covers(moments - margin, moments + margin)
    nearest = robot.nearest(moments)
    # The velocity needs samples on both sides, which says nothing against the recording.
    is_near = np.abs([recording.stations[n].time or 0.0 for n in nearest] - moments) <= margin
    frames = np.unique(moments[covered])
    # A scene's keyframes were chosen so that its tracks link them.
    views = list(recording.views)
    averages = all(views[n].pixels is None or recording.is_scene(views[n]) for n in indices)
    is_chosen = np.isin(moments, frames[_spread(robot, frames, limit, averages=averages)])
    # Of equal timestamps for one target, the first is kept.
    first = {
        (moments[n], recording.views[indices[n]].target): n
        for n in np.flatnonzero(is_chosen)[::-1].tolist()
    }
    chosen = set(first.values())
    skipped = {}
    for number, station in enumerate(nearest.tolist()):
        index = indices[number]
        if number in chosen:
            views[index] = replace(views[index], station=station)
        elif covered[number] or is_near[number]:
            skipped[index] = _THINNED
        else:
            reason = "the robot's trajectory ends or has a gap there"
            skipped[index] = Notice("no-robot-pose", reason)
    return replace(recording, views=views), skipped


def _best_offset(
    recording: Recording,
    robot: Trajectory,
    by_view: Mapping[int, PoseCandidates],
    camera: int,
    parent: str,
) -> Peak:
    """Of the peaks, the one at which the whole poses fit best. `robot` moves the frame `parent`."""
    name, given = recording.cameras[camera].name, recording.cameras[camera].clock_offset
    indices, times = _samples_of(recording, by_view, camera)
    poses = np.array([by_view[index].poses[0] for index in indices])
    if len(np.unique(times)) < MIN_SAMPLES:
        if given is not None:
            return Peak(given, np.inf)
        raise UndeterminedError(
            f"{name}: {counted(len(times), 'timestamped pose')} cannot determine a clock offset. "
            "Record 20 seconds or more of varied motion, or give --clock-offset.",
            code="too-few-views",
        )
    targets = np.array([recording.views[index].target for index in indices])
    own = [targets == n for n, target in enumerate(recording.targets) if target.parent == parent]
    seen = [Trajectory(times[rows], poses[rows]) for rows in own if len(set(times[rows])) > 1]
    peaks = find_peaks(robot, seen, given) if seen else []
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
            find_peaks(robot.with_poses(ours[robot.samples]), [Trajectory(times, theirs)], given)
            for ours, theirs in others[1:]
        ]
        peaks += max(found, key=lambda more: more[0].gain)[:2]
    if given is not None and peaks[0].gain < CLOCK.min_gain:
        return Peak(given, np.inf)
    is_open = given is None and peaks[0].gain < CLOCK.clear_gain
    if is_open and np.mean(robot.covers(times, times)) > CLOCK.whole_cover:
        peaks.append(Peak(0.0, peaks[0].gain))  # a steady turn tells nothing against one clock

    def disagreement(peak: Peak) -> float:
        paired = _paired(recording, robot, indices, times + peak.offset, _TRIED_SAMPLES)[0]
        pairs = [
            pair
            for pair in across_drift(paired, pairs_of(paired, by_view))
            if pair.camera == camera and pair.reported
        ]
        if not pairs or len(pairs[0].views) < MIN_SAMPLES:
            return np.inf
        trials = allowed_trials(paired, pairs[0], files_of(paired, pairs[0]))
        return leader(winners(trials)).disagreement

    if len(peaks) == 1:
        return peaks[0]
    # A motion that repeats, or is mirrored, fits at several offsets. Then clocks that nearly agree
    # are the likeliest, and next to them, logs that cover each other.
    peaks.sort(key=lambda peak: abs(peak.offset) > CLOCK.search_radius)
    covered = np.array([np.mean(robot.covers(*[times + peak.offset] * 2)) for peak in peaks])
    doubts = (covered < CLOCK.whole_cover * covered.max()).astype(float)
    doubts += [abs(peak.offset) > CLOCK.search_radius for peak in peaks]
    scores = np.array([disagreement(peak) for peak in peaks]) * MISFIT.equally_good**doubts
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


def thinned_motions(recording: Recording) -> dict[int, Notice]:
    """Of a long log in which both sides drift and pair row by row, the views that are not needed.

    The rows between the others still tell the path.
    """
    skipped: dict[int, Notice] = {}
    for number, camera in enumerate(recording.cameras):
        views = [
            n for n, v in enumerate(recording.views) if v.camera == number and v.station is not None
        ]
        if camera.drifts and recording.robot_odometry and len(views) > _MAX_SAMPLES:
            chosen = set(views[:: -(-len(views) // _MAX_MOTIONS)])
            skipped |= {index: _THINNED for index in views if index not in chosen}
    return skipped
