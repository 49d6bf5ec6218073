"""What a new view says against a belief, worked out before anything is changed."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fgcalib.common.geometry import Array, invert, rotation_angle
from fgcalib.errors import Notice
from fgcalib.graph.build import Graph
from fgcalib.graph.keys import Key, retracted
from fgcalib.graph.model import Group
from fgcalib.online.belief import (
    Belief,
    Evidence,
    Linearised,
    Sample,
    dense_rows,
    graph_of,
    linearise,
    qr_triangle,
)
from fgcalib.online.sighting import Sighting, sight, sight_as_expected
from fgcalib.targets.board import Symmetry

# As in a batch run: real robots have longer tails than a Gaussian.
_NEVER_SURPRISING = 60.0
_FALSE_ALARM = 1e-5
_CURVED = np.radians(0.3)  # a station that turns further than this is linearised again
_HOPELESS = 1e4


@dataclass(frozen=True, eq=False)
class Finding:
    sample: Sample
    """With its board turned the right way."""
    seen: Array
    """camera_from_target."""
    surprise: float
    """The chi-square of its pose against the belief, with six degrees of freedom."""
    pose_rows: Array
    """Whitened ``[A | b]``: what its pose says about the shared variables."""
    rows: Array
    """Likewise for all that it says, which includes the lens."""
    station: Array
    """The best estimate of the true base_from_tool."""
    evidence: Evidence
    linear: Linearised
    """The factors of the view and of its station."""


def surprise_limit(count: int) -> float:
    """The chi-square past which a view contradicts a belief that rests on `count` views."""
    limit = 6.0 * float(special.fdtri(6, 3.0 * max(count - 3, 1), 1.0 - _FALSE_ALARM))
    return max(limit, _NEVER_SURPRISING)


def look_at(
    belief: Belief, sample: Sample, symmetries: list[Symmetry]
) -> tuple[Sighting, Finding] | Notice:
    """A view's sighting and what it says, or why it cannot be used."""
    try:
        sighting = sight_as_expected(belief, sample, symmetries) or sight(belief, sample)
        if isinstance(sighting, Notice):
            return sighting
        return sighting, examine(belief, sighting, symmetries)
    except np.linalg.LinAlgError:
        return Notice("bad-view", "it does not tell where the target is")


def examine(belief: Belief, sighting: Sighting, symmetries: list[Symmetry]) -> Finding:
    """Take the sighting in the way that is nearest to what is expected, and compare the two."""
    sample, turn, poses = sighting.sample, 0, sighting.poses
    if len(symmetries) > 1:
        turns = invert(np.array([own.true_from_detected for own in symmetries]))
        poses = (poses[:, None] @ turns).reshape(-1, 4, 4)
    choice = 0
    if len(poses) > 1:
        choice = int(rotation_angle(invert(belief.expected(sample.reported)) @ poses).argmin())
    if symmetries and (turn := choice % len(symmetries)):
        ids = symmetries[turn].true_ids[sample.view.point_ids]
        sample = replace(sample, view=replace(sample.view, point_ids=ids), turn=turn)
    seen = poses[choice]
    station = belief.station_for(seen)
    finding = linearised(belief, sample, seen, station)
    # A small marker tells its tilt poorly, and the robot then moves it well away from `seen`.
    misfit = _misfit(finding)
    for _ in range(3 if sample.view.pixels is not None else 0):
        if (
            finding.surprise > _HOPELESS
            or rotation_angle(invert(station) @ finding.station) < _CURVED
        ):
            break
        station = finding.station
        finding = linearised(belief, sample, seen, station)
        finding = replace(finding, surprise=finding.surprise + max(_misfit(finding) - misfit, 0.0))
    return finding


def _misfit(finding: Finding) -> float:
    """The pixels' chi-square that no change of the view's pose removes."""
    rest = finding.rows[6:, -1]
    return float(rest @ rest)


def linearised(belief: Belief, sample: Sample, seen: Array, station: Array) -> Finding:
    key, covariance = Key.STATION(sample.number), belief.posterior.shared_covariance
    state = {**belief.state, key: station}
    graph = graph_of(belief.model, state, belief.noise.levels, [sample])
    linear = linearise(graph)
    system = dense_rows(linear, {key: 6, **belief.posterior.shared})

    # The view fixes the station. What remains of the robot's report is the innovation.
    triangle, robot = qr_triangle(system[:-6]), system[-6:]
    through = np.linalg.solve(triangle[:6, :6].T, robot[:, :6].T).T
    spread = np.linalg.cholesky(np.eye(6) + through @ through.T)
    pose_rows = np.linalg.solve(spread, robot[:, 6:] - through @ triangle[:6, 6:])

    own, shared, b = system[:, :6], system[:, 6:-1], system[:, -1]
    weights = np.linalg.inv(np.eye(len(b)) + shared @ covariance @ shared.T)
    weighted = own.T @ weights
    gain = np.linalg.solve(weighted @ own, weighted)
    remaining = weights - weighted.T @ gain
    return Finding(
        sample,
        seen,
        chi_square(pose_rows, covariance),
        pose_rows,
        np.vstack([pose_rows, triangle[6:, 6:]]),
        retracted({key: station}, {key: gain @ b})[key],
        _evidence(graph, remaining @ b, np.diag(remaining)),
        linear,
    )


def chi_square(rows: Array, covariance: Array) -> float:
    """Of whitened rows ``[A | b]`` on variables that are themselves uncertain."""
    slope, b = rows[:, :-1], rows[:, -1]
    return float(b @ np.linalg.solve(np.eye(len(b)) + slope @ covariance @ slope.T, b))


def _evidence(graph: Graph, residuals: Array, redundancies: Array) -> Evidence:
    evidence: dict[Group, tuple[float, float]] = {}
    end = 0
    for index, entry in enumerate(graph.entries):
        start, end = end, end + graph.factors.at(index).dim()
        size = (end - start) // max(len(entry.groups), 1)
        for number, group in enumerate(entry.groups):
            rows = slice(start + number * size, start + (number + 1) * size)
            squares, redundancy = evidence.get(group, (0.0, 0.0))
            evidence[group] = (
                squares + float(residuals[rows] @ residuals[rows]) * graph.noise[group] ** 2,
                redundancy + float(redundancies[rows].sum()) + (entry.observations or size) - size,
            )
    return evidence
