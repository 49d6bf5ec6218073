"""The rig between its reports: stations at the times of views."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fgcalib.common.geometry import Array, invert
from fgcalib.data.frame_tree import FrameTree
from fgcalib.data.recording import Recording
from fgcalib.errors import InputError
from fgcalib.initialise.pairs import reports_of
from fgcalib.robot.clock import Clock, SampledStation
from fgcalib.robot.station import Station
from fgcalib.robot.trajectory import Trajectory

MIN_SAMPLES = 10
_PATH_INTERVAL = 0.5  # seconds. A base drives one arc in so short a time.


def link_trajectories(recording: Recording) -> dict[str, Trajectory]:
    """Of each moving link, by its child's name."""
    times = np.array([station.time for station in recording.stations], float)
    is_seen = np.array([not station.lost for station in recording.stations])
    if np.isnan(times).any() or len(np.unique(times[is_seen])) < MIN_SAMPLES:
        raise InputError(
            "Views without a station are placed by their time, so the robot poses need "
            f"timestamps, at least {MIN_SAMPLES} different ones."
        )
    reports = reports_of(recording)
    return {child: Trajectory(times, poses, is_seen) for child, poses in reports.items()}


def carrying_motion(
    recording: Recording, links: Mapping[str, Trajectory], camera: str, target: str
) -> Trajectory:
    """How these two parent frames move against each other, as far as the angles go.

    A fixed link between two moving ones is not known yet. It is taken at its prior, or as no turn,
    which gives the right angles for an arm that stands upright on its base.
    """
    tree, robot = FrameTree.of(recording), links["tool"]
    poses = np.broadcast_to(np.eye(4), robot.poses.shape)
    for number, inverted in (
        tree.path(target, camera) if tree.moves(target, camera) else tree.path("base", "tool")
    ):
        link = tree.links[number]
        fixed = link.prior.pose if link.prior else np.eye(4)
        pose = links[link.child].poses if link.child in links else fixed
        poses = poses @ (invert(pose) if inverted else pose)
    return robot.with_poses(poses)


def resampled(
    recording: Recording, timed: Sequence[int], offsets: Mapping[int, float]
) -> tuple[Recording, Clock]:
    """With a station for each frame of the `timed` views, interpolated at its time."""
    links, views = link_trajectories(recording), list(recording.views)
    frames = {
        n: ((views[n].time or 0.0) + offsets[views[n].camera], views[n].camera) for n in timed
    }
    jitters = {frame: views[index].jitter or 0.0 for index, frame in frames.items()}
    taken = sorted(set(frames.values()))
    moments: list[tuple[float, int | None]] = [*taken]
    if FrameTree.of(recording).numbers("odometry"):  # a long step needs its path
        for (earlier, _), (later, _) in pairwise(taken):
            moments += [(time, None) for time in path_times(earlier, later)]
        moments.sort(key=lambda moment: moment[0])
    stations = list(recording.stations) if len(timed) < len(views) else []
    numbers = {moment: len(stations) + number for number, moment in enumerate(moments)}
    sampled = stations_at(recording, links, np.array([time for time, _ in moments]))
    stations += [
        station
        if camera is None
        else SampledStation(
            **vars(station), trajectories=links, camera=camera, jitter=jitters[time, camera]
        )
        for station, (time, camera) in zip(sampled, moments, strict=True)
    ]
    for index, frame in frames.items():
        views[index] = replace(views[index], station=numbers[frame])
    recording = replace(
        recording, stations=stations, views=views, robot_pose_file=None, link_pose_files={}
    )
    return recording, Clock(offsets, (taken[0][0], taken[-1][0]), any(jitters.values()))


def path_times(earlier: float, later: float) -> list[float]:
    """The moments between two views that tell which way a base took."""
    count = int(np.ceil((later - earlier) / _PATH_INTERVAL))
    return list(np.linspace(earlier, later, count + 1)[1:-1].tolist())


def stations_at(
    recording: Recording, links: Mapping[str, Trajectory], times: Array
) -> list[Station]:
    """The rig at these times, from the trajectories of the recording's stations."""
    poses, joints = {child: link.at(times) for child, link in links.items()}, {}
    for link in FrameTree.of(recording).links:
        if link.kinematics:
            log = links[link.child]
            values = np.array(
                [recording.stations[n].of_link(link.child).joints for n in log.samples]
            )
            joints[link.child] = link.kinematics.interpolated(times, log.times, values)

            poses[link.child] = link.kinematics.forward(joints[link.child])
    return [
        Station(
            poses["tool"][number],
            joints["tool"][number] if "tool" in joints else None,
            float(times[number]),
            links={child: each[number] for child, each in poses.items() if child != "tool"},
            covariances=recording.stations[nearest].covariances,
            link_joints={child: each[number] for child, each in joints.items() if child != "tool"},
        )
        for number, nearest in enumerate(links["tool"].nearest(times).tolist())
    ]
