"""A tool's tip as a rig: a sensor at the tip, which always finds the pivot at its own origin."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array, invert, make_pose
from fgcalib.common.messages import counted, degrees, direction, millimetres
from fgcalib.common.statistics import isotropic
from fgcalib.data.frame_tree import ARM
from fgcalib.data.recording import PosePrior, Target, View
from fgcalib.errors import InputError, Notice, UndeterminedError
from fgcalib.estimate.first_noise import with_noise_priors
from fgcalib.estimate.thresholds import PIVOT
from fgcalib.estimate.widen import widen
from fgcalib.graph.keys import Key
from fgcalib.graph.model import Model
from fgcalib.graph.noise import ROBOT_GROUPS, ROBOT_ROTATION, ROBOT_TRANSLATION, noise_covariance
from fgcalib.initialise.motion import rotation_spread
from fgcalib.initialise.pivot import PivotFit
from fgcalib.links.kinds import links_of
from fgcalib.links.thresholds import TYPICAL_NOISE
from fgcalib.robot.repeats import first_visits
from fgcalib.robot.station import Station
from fgcalib.sensors.poses import PoseSensor
from fgcalib.solve.batch import solve, solve_again
from fgcalib.solve.problem import Problem, Solution
from fgcalib.targets import parse_target
from fgcalib.targets.kinds import targets_of

_EXACT, _FREE = 1e-6, 100.0  # radians and metres


class PivotSolution(NamedTuple):
    points: Array
    """The tip, then the pivot."""
    covariance: Array
    noise_covariance: Array
    used: list[int]
    warnings: list[Notice]


def solve_pivot(stations: dict[int, Station], start: PivotFit) -> PivotSolution:
    """The tip that scatters least, which is the right one for poses as this tracker reports them.

    A fit with noise in the marker's rotation relies on its positions instead. The tracker's
    systematic errors move the two differently, so the covariance is that of their mixture.
    """
    by_marker = _with_marker_noise(stations, start)
    problem, levels = by_marker.problem, by_marker.problem.noise
    at_tip = replace(
        problem,
        model=replace(problem.model, declared_noise={}, typical_noise={}),
        noise={ROBOT_ROTATION: _EXACT, ROBOT_TRANSLATION: start.typical + _EXACT},
        held_noise=frozenset([ROBOT_ROTATION]),
    )
    keys, rows = (Key.CAMERA(0), Key.TARGET(0)), np.r_[3:6, 9:12]
    fits = [widen(fit)[0] for fit in (solve_again(at_tip), by_marker)]
    points, other = (np.concatenate([fit.state[key][:3, 3] for key in keys]) for fit in fits)
    covariance = np.mean([fit.posterior.joint(keys)[np.ix_(rows, rows)] for fit in fits], axis=0)
    gap, used = points - other, sorted(problem.model.views)
    warnings = _swing_warnings(np.array([stations[row].base_from_tool for row in used]))
    if gap[:3] @ np.linalg.solve(covariance[:3, :3], gap[:3]) > PIVOT.max_gap_sigmas**2:
        message = (
            "The marker's positions and its rotations put the tip at places that are "
            f"{millimetres(float(np.linalg.norm(gap[:3])))} apart, and the covariance allows for "
            "both. The tool bends, the marker is not as the tracker knows it, or the tracker "
            "distorts. Press lightly, check the spheres, and work nearer to the tracker."
        )
        warnings.append(Notice("pivot-inconsistent", message))
    noise = noise_covariance(ROBOT_GROUPS, levels, {})
    return PivotSolution(points, covariance + np.outer(gap, gap) / 2.0, noise, used, warnings)


def _with_marker_noise(stations: dict[int, Station], start: PivotFit) -> Solution:
    """The tip is the position of camera 0, and the pivot that of target 0."""
    poses = np.array([station.base_from_tool for station in stations.values()])
    check_swing(poses[start.inliers], start.typical)
    tip, pivot = (make_pose(np.eye(3), point) for point in (start.tip, start.pivot))
    views = {
        row: View(
            f"pose {row}",
            row,
            camera_from_target=make_pose(invert(pose)[:3, :3], np.zeros(3)),
            covariance=isotropic(_FREE, _EXACT),
        )
        for row, pose in zip(stations, poses, strict=True)
    }
    model = Model(
        [PoseSensor("tip", prior=PosePrior(tip, isotropic(_EXACT, _FREE)), index=0)],
        targets_of([Target("pivot", board=parse_target("point"))]),
        stations,
        views,
        links_of(ARM),
        first_visits=first_visits(dict(zip(stations, poses, strict=True))),
    )
    state = {Key.CAMERA(0): tip, Key.TARGET(0): pivot}
    state |= {Key.REPORT.at(0, row): pose for row, pose in zip(stations, poses, strict=True)}
    levels = TYPICAL_NOISE.pose[0], max(start.typical / 2.0, 10.0 * _EXACT)
    model = with_noise_priors(model)
    noise = {**dict(zip(ROBOT_GROUPS, levels, strict=True)), **model.declared_noise}
    wrong = (row for row, is_inlier in zip(stations, start.inliers, strict=True) if not is_inlier)
    problem = Problem(model, state, noise).rejecting(dict.fromkeys(wrong, ""), "pose-mismatch")
    solution = solve(problem)
    check_swing(
        np.array([stations[row].base_from_tool for row in solution.model.views]), start.typical
    )
    return solution


def check_count(count: int) -> None:
    if count < PIVOT.min_poses:
        raise UndeterminedError(
            f"Only {counted(count, 'pose')} can be used. At least {PIVOT.min_poses} are needed, "
            "and 20 or more are advisable.",
            code="too-few-views",
        )


def check_swing(poses: Array, scatter: float) -> None:
    """Raises unless the poses turn far enough about two axes, and about one point."""
    check_count(len(poses))
    spreads, axes = rotation_spread(poses)
    if spreads[0] < PIVOT.min_swing:
        raise UndeterminedError(
            f"The poses swing {direction(axes[0], 'tool')} by only {degrees(spreads[0])}, which is "
            "too little to tell the tip's position along it. Keep the tip in place, and tilt the "
            "tool by 20° or more to all sides.",
            code="small-swing",
        )
    travel = float(np.linalg.norm(poses[:, :3, 3].std(axis=0)))
    if scatter > max(PIVOT.max_scatter_share * travel, PIVOT.max_scatter):
        raise InputError(
            f"These poses do not turn about one point: the best tip still moves by "
            f"{millimetres(scatter)}. Keep the tip in a divot while you turn the tool. Check that "
            "the poses are the tool's, and declare their format if they have angles.",
            code="no-pivot",
        )


def _swing_warnings(poses: Array) -> list[Notice]:
    spreads, axes = rotation_spread(poses)
    message = (
        f"The poses swing {direction(axes[0], 'tool')} by only {degrees(spreads[0])}, so a tip "
        "that slips or rolls in its divot would move the result much along it. Tilt by 20° or more."
    )
    return [Notice("weak-motion", message)] if spreads[0] < PIVOT.weak_swing else []
