"""A new view's innovation: its difference from the prediction, before the belief changes."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fgcalib.common.geometry import Array, invert, rotation_angle
from fgcalib.common.significance import SIGNIFICANCE
from fgcalib.errors import Notice
from fgcalib.graph.build import Graph
from fgcalib.graph.keys import Key, retracted
from fgcalib.graph.model import NoiseGroup
from fgcalib.online.belief import (
    Belief,
    Keyframe,
    Linearised,
    ResidualSums,
    dense_rows,
    graph_of,
    linearise,
    qr_triangle,
)
from fgcalib.online.locate import LocatedKeyframe, locate_keyframe, locate_near_prediction
from fgcalib.online.thresholds import TRACKING
from fgcalib.targets.board import Symmetry

_RELINEARISE_ANGLE = np.radians(0.3)  # a station that turns further than this is linearised again
_GROSS_CHI_SQUARE = 1e4


@dataclass(frozen=True, eq=False)
class Innovation:
    keyframe: Keyframe
    """With its board turned the right way."""
    seen: Array
    """camera_from_target."""
    chi_square: float
    """The chi-square of its pose against the belief, with six degrees of freedom."""
    pose_rows: Array
    """Whitened ``[A | b]``: what its pose says about the shared variables."""
    rows: Array
    """Likewise for all that it says, which includes the lens."""
    station: Array
    """The best estimate of the true base_from_tool."""
    sums: ResidualSums
    linear: Linearised
    """The factors of the view and of its station."""


def innovation_gate(count: int) -> float:
    """The chi-square past which a view contradicts a belief that rests on `count` views."""
    limit = 6.0 * float(
        special.fdtri(6, 3.0 * max(count - 3, 1), 1.0 - SIGNIFICANCE.online_outlier)
    )
    return max(limit, TRACKING.min_outlier_chi_square)


def locate_and_compare(
    belief: Belief, keyframe: Keyframe, symmetries: list[Symmetry]
) -> tuple[LocatedKeyframe, Innovation] | Notice:
    """A view's target pose and its innovation, or why it cannot be used."""
    try:
        located = locate_near_prediction(belief, keyframe, symmetries) or locate_keyframe(
            belief, keyframe
        )
        if isinstance(located, Notice):
            return located
        return located, innovation_of(belief, located, symmetries)
    except np.linalg.LinAlgError:
        return Notice("bad-view", "it does not tell where the target is")


def innovation_of(
    belief: Belief, located: LocatedKeyframe, symmetries: list[Symmetry]
) -> Innovation:
    """Of the view's candidate poses, take the nearest to the prediction, and compare the two."""
    keyframe, turn, poses = located.keyframe, 0, located.poses
    if len(symmetries) > 1:
        turns = invert(np.array([symmetry.true_from_detected for symmetry in symmetries]))
        poses = (poses[:, None] @ turns).reshape(-1, 4, 4)
    choice = 0
    if len(poses) > 1:
        choice = int(rotation_angle(invert(belief.expected(keyframe.reported)) @ poses).argmin())
    if symmetries and (turn := choice % len(symmetries)):
        ids = symmetries[turn].true_ids[keyframe.view.point_ids]
        keyframe = replace(keyframe, view=replace(keyframe.view, point_ids=ids), turn=turn)
    seen = poses[choice]
    station = belief.station_for(seen)
    innovation = linearised(belief, keyframe, seen, station)
    # A small marker tells its tilt poorly, and the robot then moves it well away from `seen`.
    misfit = _misfit(innovation)
    for _ in range(3 if keyframe.view.pixels is not None else 0):
        if (
            innovation.chi_square > _GROSS_CHI_SQUARE
            or rotation_angle(invert(station) @ innovation.station) < _RELINEARISE_ANGLE
        ):
            break
        station = innovation.station
        innovation = linearised(belief, keyframe, seen, station)
        innovation = replace(
            innovation, chi_square=innovation.chi_square + max(_misfit(innovation) - misfit, 0.0)
        )
    return innovation


def _misfit(innovation: Innovation) -> float:
    """The pixels' chi-square that no change of the view's pose removes."""
    rest = innovation.rows[6:, -1]
    return float(rest @ rest)


def linearised(belief: Belief, keyframe: Keyframe, seen: Array, station: Array) -> Innovation:
    key, covariance = Key.STATION(keyframe.number), belief.posterior.shared_covariance
    state = {**belief.state, key: station}
    graph = graph_of(belief.model, state, belief.noise.levels, [keyframe])
    linear = linearise(graph)
    system = dense_rows(linear, {key: 6, **belief.posterior.shared})

    # The view fixes the station. What remains of the robot's report is the innovation.
    triangle, robot = qr_triangle(system[:-6]), system[-6:]
    through = np.linalg.solve(triangle[:6, :6].T, robot[:, :6].T).T
    spread = np.linalg.cholesky(np.eye(6) + through @ through.T)
    pose_rows = np.linalg.solve(spread, robot[:, 6:] - through @ triangle[:6, 6:])

    by_station, shared, b = system[:, :6], system[:, 6:-1], system[:, -1]
    weights = np.linalg.inv(np.eye(len(b)) + shared @ covariance @ shared.T)
    weighted = by_station.T @ weights
    gain = np.linalg.solve(weighted @ by_station, weighted)
    remaining = weights - weighted.T @ gain
    return Innovation(
        keyframe,
        seen,
        innovation_chi_square(pose_rows, covariance),
        pose_rows,
        np.vstack([pose_rows, triangle[6:, 6:]]),
        retracted({key: station}, {key: gain @ b})[key],
        _residual_sums(graph, remaining @ b, np.diag(remaining)),
        linear,
    )


def innovation_chi_square(rows: Array, covariance: Array) -> float:
    """Of whitened rows ``[A | b]`` on variables that are themselves uncertain."""
    slope, b = rows[:, :-1], rows[:, -1]
    return float(b @ np.linalg.solve(np.eye(len(b)) + slope @ covariance @ slope.T, b))


def _residual_sums(graph: Graph, residuals: Array, redundancies: Array) -> ResidualSums:
    sums: dict[NoiseGroup, tuple[float, float]] = {}
    end = 0
    for index, label in enumerate(graph.labels):
        start, end = end, end + graph.factors.at(index).dim()
        size = (end - start) // max(len(label.groups), 1)
        for number, group in enumerate(label.groups):
            rows = slice(start + number * size, start + (number + 1) * size)
            squares, redundancy = sums.get(group, (0.0, 0.0))
            sums[group] = (
                squares + float(residuals[rows] @ residuals[rows]) * graph.noise[group] ** 2,
                redundancy + float(redundancies[rows].sum()) + (label.observations or size) - size,
            )
    return sums
