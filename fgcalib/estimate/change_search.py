"""Searching a solution's residuals for a camera or a target that moved in its mount.

An offset of one frame at each station is a variable that the model lacks. The linear system
gives its gradient and information with all other variables integrated out, and so the Bayes
factor of each kind of motion, without solving again.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from fgcalib.common.geometry import Array
from fgcalib.estimate.thresholds import CHANGES
from fgcalib.graph.keys import Key
from fgcalib.graph.model import Model
from fgcalib.graph.noise import creep_groups
from fgcalib.solve.linear import LinearSolution
from fgcalib.solve.problem import Problem

_SEARCH_EPOCHS = 12
# The sizes of motion that the Bayes factors average over, per axis: metres, and metres a radian.
_SIZES = np.geomspace(2e-5, 2e-2, 13)
_LEVERS = (0.1, 0.5, 2.5)


class Candidate(NamedTuple):
    """A motion that the residuals suggest."""

    evidence: float
    """The log of its Bayes factor."""
    frame: int
    station: int | None
    """The first one after a jump. None for creep."""
    sigmas: tuple[float, float]
    """The likeliest size per axis, in rotation and translation: of the jump, or of all creep."""


class _Offsets(NamedTuple):
    """For an offset of one frame from each station on."""

    stations: list[int]
    gradients: Array
    information: Array
    """As if the shared variables were known."""
    coupling: Array
    """With the shared variables."""
    response: Array
    """The coupling times their covariance."""


def movable_frames(model: Model) -> list[int]:
    """The keys of the cameras and targets that the views show."""
    views = model.views.values()
    return sorted({key for v in views for key in (Key.CAMERA(v.camera), Key.TARGET(v.target))})


def candidates(
    problem: Problem, solution: LinearSolution, prior_age: float = 0.0
) -> list[Candidate]:
    """Each frame's likeliest jump and its creep, the most probable first.

    `prior_age` is how many stations before the first one the model's prior was true.
    """
    model, found = solution.system.graph.model, []
    for frame, offsets in _offsets(solution, movable_frames(model)):
        steps = model.steps.get(frame, ())
        jumps = [step.station for step in steps if step.jump_sigmas]
        found += _jump(solution, frame, offsets, jumps)
        # Creep whose rate is estimated has nothing more to find.
        is_open = len(jumps) == len(steps) or creep_groups(frame)[0] in problem.held_noise
        if is_open and len(offsets.stations) >= CHANGES.min_creep_stations:
            found.append(_creep(frame, offsets, prior_age))
    return sorted(found, key=lambda c: CHANGES.jump_handicap * (c.station is not None) - c.evidence)


def _offsets(solution: LinearSolution, frames: Sequence[int]) -> Iterator[tuple[int, _Offsets]]:
    system, model = solution.system, solution.system.graph.model
    factors: dict[int, list[int]] = {}
    seen: dict[int, set[int]] = {frame: set() for frame in frames}
    for number, label in enumerate(system.graph.labels):
        if label.is_of_view:
            view = model.views[label.subject]
            factors.setdefault(view.station or 0, []).append(number)
            seen[Key.CAMERA(view.camera)].add(view.station or 0)
            seen[Key.TARGET(view.target)].add(view.station or 0)
        elif label.is_of_station:
            factors.setdefault(label.subject, []).append(number)
    terms: dict[int, list[tuple[Array, ...]]] = {frame: [] for frame in frames}
    for station in sorted(factors, reverse=True):
        rows = np.concatenate([system.rows_of(number) for number in factors[station]])
        parts = {
            f: solution.posterior.slices[model.frame_at(f, station)]
            for f in frames
            if station in seen[f]
        }
        columns = [n for part in parts.values() for n in range(part.start, part.stop)]
        gradients, couplings, responses = solution.normal_rows(rows, np.array(columns, np.intp))
        for number, (frame, part) in enumerate(parts.items()):
            own = slice(6 * number, 6 * number + 6)
            terms[frame].append(
                (gradients[own], couplings[own, part], couplings[own], responses[own])
            )
    for frame in frames:
        sums = (np.array([*accumulate(each)][::-1]) for each in zip(*terms[frame], strict=True))
        yield frame, _Offsets(sorted(seen[frame]), *sums)


def _jump(
    solution: LinearSolution, frame: int, offsets: _Offsets, known: Sequence[int]
) -> list[Candidate]:
    least, count = CHANGES.min_jump_stations, len(offsets.stations)
    borders = [count, *np.searchsorted(offsets.stations, known)]
    borders += [] if solution.system.graph.model.prior else [0]
    splits = [n for n in range(count) if all(abs(n - border) >= least for border in borders)]
    if not splits:
        return []
    explained = offsets.response[splits] @ offsets.coupling[splits].swapaxes(1, 2)
    evidences = _evidences(offsets.gradients[splits], offsets.information[splits] - explained)
    split = splits[int(evidences.max(axis=(0, 2)).argmax())]
    return [Candidate(_log_mean(evidences), frame, offsets.stations[split], _likeliest(evidences))]


def _creep(frame: int, offsets: _Offsets, prior_age: float) -> Candidate:
    count = len(offsets.stations)
    starts = np.unique(np.linspace(0, count, _SEARCH_EPOCHS, endpoint=False).astype(int))
    times = np.array(offsets.stations, float)[starts]
    durations = np.diff(times, prepend=times[0] - prior_age)
    roots = np.repeat(np.sqrt(durations / durations.sum()), 6)
    size = 6 * len(starts)
    together = offsets.information[np.maximum.outer(starts, starts)].swapaxes(1, 2)
    coupling, response = (a[starts].reshape(size, -1) for a in (offsets.coupling, offsets.response))
    information = together.reshape(size, size) - response @ coupling.T
    gradient = offsets.gradients[starts].ravel() * roots
    evidences = _evidences(gradient[None], (information * np.outer(roots, roots))[None])
    return Candidate(_log_mean(evidences), frame, None, _likeliest(evidences))


def _evidences(gradients: Array, information: Array) -> Array:
    """(levers, hypotheses, sizes): log Bayes factors of offsets with isotropic Gaussian priors."""
    evidences = []
    for lever in _LEVERS:
        units = np.tile(np.repeat([1.0 / lever, 1.0], 3), gradients.shape[1] // 6)
        strengths, axes = np.linalg.eigh(information * np.outer(units, units))
        pulls = np.einsum("nij,ni->nj", axes, gradients * units)[..., None] * _SIZES
        growth = 1.0 + np.maximum(strengths, 0.0)[..., None] * _SIZES**2
        evidences.append(0.5 * (pulls**2 / growth - np.log(growth)).sum(axis=1))
    return np.array(evidences)


def _log_mean(logs: Array) -> float:
    return float(logs.max() + np.log(np.exp(logs - logs.max()).mean()))


def _likeliest(evidences: Array) -> tuple[float, float]:
    lever, _, size = np.unravel_index(evidences.argmax(), evidences.shape)
    return float(_SIZES[size] / _LEVERS[lever]), float(_SIZES[size])
